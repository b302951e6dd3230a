"""The classes in a saved state: finding them again after they have changed, and rebuilding them.

A record is an instance of an attrs class, a dataclass or a named tuple.
"""

import dataclasses
import enum
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from uqopt.storage.format_1 import TAG_OF_CLASS
from uqopt.storage.tags import RETIRED, TAGS

_TAG_OF_PATH = {f"uqopt.{path}": tag for tag, path in TAGS.items()}
_SETTINGS = "uqopt.BoundsHandler", "uqopt.StoppingCriterion", "uqopt_sampling.NormalSampler"
# Their classes act on files and processes, so a stored state must not make a user's subclass.
_ACTING = tuple(f"uqopt.{name}." for name in ("cli", "evaluation", "simulators", "storage"))


class UnknownClass(Exception):
    """No class of this program fits the one that was saved."""


class RetiredClass(UnknownClass):
    """The saved class belonged to a search that this release does in another way."""


def stored_name(kind: type) -> tuple[str, str] | None:
    """("uqopt", its tag) for a class of ours, or None if it has none; else its module and name."""
    module, name = str(kind.__module__), kind.__qualname__
    if not module.startswith("uqopt."):
        return module, name
    tag = _TAG_OF_PATH.get(f"{module}:{name}")
    return None if tag is None else ("uqopt", tag)


def field_names(kind: Any) -> list[str] | None:
    """The fields of a record class; None for any other class."""
    if hasattr(kind, "__del__") or any(
        str(base.__module__).startswith(_ACTING) for base in kind.__mro__
    ):
        return None
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def is_setting(kind: type) -> bool:
    """Whether it is a plain subclass of a class that users extend to pass as an option."""
    bases = {f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in kind.__mro__}
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    return not (bases.isdisjoint(_SETTINGS) or has_slots or hasattr(kind, "__del__"))


def find_setting(module: str, name: str) -> Any:
    return _find(module, name, is_setting)


def find_enum(module: str, name: str) -> Any:
    return _find(module, name, lambda kind: issubclass(kind, enum.Enum))


def find_record(module: str, name: str, saved: set[str]) -> Any:
    """The class that had the fields `saved`. It may have lost some, or gained some with defaults.

    Not both, as that may be a field under a new name, whose value would silently be lost.
    """

    def fits(kind: type) -> bool:
        if (names := field_names(kind)) is None:
            return False
        gained = set(names) - saved
        return not gained or (saved <= set(names) and gained <= _defaults(kind).keys())

    return _find(module, name, fits)


def build(kind: Any, values: dict[str, Any]) -> Any:
    """A record with these values, and defaults for the rest. Its constructor is not called."""
    names = field_names(kind) or []
    defaults = _defaults(kind) if len(values) < len(names) else {}
    if issubclass(kind, tuple):
        return tuple.__new__(kind, map((defaults | values).get, names))
    record = object.__new__(kind)
    for name in names:
        value = values[name] if name in values else defaults[name]
        if isinstance(value, attrs.Factory):  # type: ignore[arg-type]
            value = value.factory(record) if value.takes_self else value.factory()
        object.__setattr__(record, name, value)
    return record


def _defaults(kind: Any) -> dict[str, Any]:
    """Each default by field name, as a value or an `attrs.Factory`."""
    if attrs.has(kind):
        return {f.name: f.default for f in attrs.fields(kind) if f.default is not attrs.NOTHING}
    if not dataclasses.is_dataclass(kind):
        return dict(getattr(kind, "_field_defaults", {}))
    defaults: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        if field.default_factory is not dataclasses.MISSING:
            defaults[field.name] = attrs.Factory(field.default_factory)
        elif field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
    return defaults


def _find(module: str, name: str, fits: Callable[[type], bool]) -> Any:
    if module.partition(".")[0] == "uqopt":
        candidates = _tagged(name if module == "uqopt" else TAG_OF_CLASS.get(name, ""))
    else:
        candidates = _users_classes(module, name)
    for kind in filter(fits, candidates):
        return kind
    raise UnknownClass(f"the class {name} is not defined, or its fields have changed")


def _tagged(tag: str) -> Iterator[type]:
    if tag in RETIRED:
        raise RetiredClass(f"this release no longer searches with {tag}")
    if tag in TAGS:
        module, name = TAGS[tag].split(":")
        yield getattr(importlib.import_module(f"uqopt.{module}"), name)


def _users_classes(module: str, name: str) -> Iterator[type]:
    """The candidates, likeliest first. Nothing is imported for them."""
    found = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if isinstance(found, type):
        yield found
    # A user's class has no tag, and one that is defined in a function is in no module either.
    # Later definitions come first.
    unseen: list[type] = [object]
    namesakes = []
    while unseen:
        kind = unseen.pop()
        if kind.__qualname__ == name and not str(kind.__module__).startswith("uqopt."):
            namesakes.append(kind)
        unseen += type.__subclasses__(kind)
    yield from sorted(namesakes, key=lambda kind: kind.__module__ != module)
