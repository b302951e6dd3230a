"""Options as a MATLAB user writes them: in any letter case, with doubles for whole numbers."""

import contextlib
import math
import numbers
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, TypeAlias

import numpy as np

from uqopt.checks import check_whole, expected, look_up, suggestion

OptionsLike: TypeAlias = Mapping[str, Any] | list[Any] | None


def is_empty(value: object) -> bool:
    """Whether `value` stands for MATLAB's []."""
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, Sized) and len(value) == 0)


def as_whole(value: Any) -> Any:
    """`value` as an int if it is a whole float; anything else is left for a check to refuse."""
    return int(value) if isinstance(value, float | np.floating) and value.is_integer() else value


def choose(name: str, value: object, *choices: str) -> str:
    """The one of `choices` that `value` is in some letter case."""
    key = value.lower() if isinstance(value, str) else value
    return look_up(name, key, {choice: choice for choice in choices})


class Options:
    """One structure of options, with the manual's defaults for those that are missing or empty."""

    def __init__(
        self, given: OptionsLike, defaults: Mapping[str, Any], label: str = "options"
    ) -> None:
        self.label, self._values = label, dict(defaults)
        if is_empty(given):
            return
        if not isinstance(given, Mapping):
            raise TypeError(expected(label, "a dict", given))
        names, seen = {name.lower(): name for name in defaults}, set()
        for key, value in given.items():
            name = names.get(str(key).lower())
            if name is None:
                raise ValueError(f"{label}: unknown option {key!r}. {suggestion(key, defaults)}")
            if name in seen:
                raise ValueError(f"{label}: expected {name} once, got it again as {key!r}")
            seen.add(name)
            if not is_empty(value):
                self._values[name] = value

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def path(self, name: str) -> str:
        return f"{self.label}.{name}"

    def fill(self, name: str, default: object) -> None:
        """Set a default that depends on other options."""
        if self[name] is None:
            self._values[name] = default

    def count(self, name: str, minimum: int = 1) -> int:
        value = as_whole(self[name])
        check_whole(self.path(name), value, minimum)
        return int(value)

    def limit(self, name: str) -> int:
        """A count that may be infinite."""
        endless = isinstance(self[name], numbers.Real) and self[name] == math.inf
        return sys.maxsize // 2 if endless else self.count(name)

    def number(self, name: str, minimum: float = 0.0) -> float:
        value = self[name]
        if not isinstance(value, numbers.Real):
            raise TypeError(expected(self.path(name), "a number", value))
        if not float(value) >= minimum:
            raise ValueError(expected(self.path(name), f"a number of at least {minimum:g}", value))
        return float(value)

    def logical(self, name: str) -> bool:
        value = self[name]
        if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
            raise TypeError(expected(self.path(name), "True or False", value))
        return bool(value)

    def choice(self, name: str, *choices: str) -> str:
        return choose(self.path(name), self[name], *choices)

    def structure(self, name: str, fields: Iterable[str]) -> "Options":
        """A nested structure, whose fields are None unless given."""
        return Options(self[name], dict.fromkeys(fields), self.path(name))

    def keywords(self, names: Mapping[str, str]) -> dict[str, Any]:
        """The options that are set, under the keywords that `names` maps to them."""
        return {key: self[name] for key, name in names.items() if self[name] is not None}

    def paths(self, names: Mapping[str, str]) -> dict[str, str]:
        """What `renamed` needs for errors about those keywords."""
        return {key: self.path(name) for key, name in names.items()}


@contextlib.contextmanager
def renamed(names: Mapping[str, str]) -> Iterator[None]:
    """Have an error about one of uqopt's keywords name the manual's argument instead."""
    try:
        yield
    except (TypeError, ValueError) as error:
        head, colon, rest = str(error).partition(": ")
        keywords = head.split(" and ")
        if colon and all(keyword in names for keyword in keywords):
            error.args = (" and ".join(names[keyword] for keyword in keywords) + colon + rest,)
        raise
