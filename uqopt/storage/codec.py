"""Plain data as JSON and one block of bytes. Decoding runs no code from the file."""

import collections
import dataclasses
import enum
import functools
import importlib
import json
import math
import sys
import types
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from uqopt.storage.database import MALFORMED
from uqopt.transient import Transient

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_NUMERIC_KINDS = "biufcU"


class UnusableState(Exception):
    """The stored state does not fit this program's classes."""


def encode(value: object) -> tuple[str, bytes]:
    """`value` as a JSON tree, and the bytes of its arrays."""
    data = bytearray()
    try:
        return json.dumps(_encode(value, data, "state"), separators=(",", ":")), bytes(data)
    except RecursionError:
        raise TypeError("state: expected plain data to store, got some that holds itself") from None


def decode(tree: str, data: bytes) -> Any:
    """The value that `encode` was given, to the last bit."""
    try:
        return _decode(json.loads(tree), data)
    except MALFORMED as error:
        raise UnusableState(f"it is malformed: {error!r}") from error


def _encode(value: Any, data: bytearray, path: str) -> Any:
    """Scalars and lists stand for themselves; all else is a dict whose key is its tag."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_encode(item, data, path) for item in value]
    if kind is bytes:
        data += value
        return {"bytes": [len(data) - len(value), len(data)]}
    if kind is complex:
        return {"complex": [value.real, value.imag]}
    if kind is np.str_:
        return str(value)
    # A subclass, such as a masked array, would lose what it adds.
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in _NUMERIC_KINDS:
        # The memory order is kept, since it decides the order in which BLAS adds.
        order: Any = "F" if np.isfortran(np.asarray(value)) else "C"
        start = len(data)
        data += value.tobytes(order)
        tag = "array" if isinstance(value, np.ndarray) else "scalar"
        return {tag: [value.dtype.str, value.shape, order, start]}
    if _COLLECTIONS.get(kind.__name__) is kind:
        return {kind.__name__: _encode(list(value), data, path)}
    if kind is dict:
        return {"dict": _encode([list(pair) for pair in value.items()], data, path)}
    if kind is collections.deque:
        return {"deque": [_encode(list(value), data, path), value.maxlen]}
    if kind is types.SimpleNamespace:
        return {"namespace": _encode(vars(value), data, path)}
    if kind is Transient:
        return {"transient": None}
    if isinstance(value, enum.Enum):
        return {"enum": [kind.__module__, kind.__qualname__, value.name]}
    if (names := _field_names(kind)) is not None:
        _refuse_undeclared(value, names, path)
        fields = {name: _encode(getattr(value, name), data, f"{path}.{name}") for name in names}
        return {"record": [kind.__module__, kind.__qualname__, fields]}
    raise TypeError(
        f"{path}: expected plain data (arrays, numbers, strings, lists, dicts, and attrs classes "
        f"or dataclasses of them) to store, got a {kind.__qualname__}. "
        "What can be rebuilt belongs in a Transient."
    )


def _refuse_undeclared(record: object, names: list[str], path: str) -> None:
    """An attribute that is no field would silently be missing after a resume."""
    for name in getattr(record, "__dict__", ()):
        cached = isinstance(getattr(type(record), name, None), functools.cached_property)
        if name not in names and not cached and not name.startswith("__"):
            raise TypeError(
                f"{path}.{name}: expected a field of {type(record).__qualname__} to store, "
                "got an attribute that its class does not declare"
            )


def _decode(node: Any, data: bytes) -> Any:
    if isinstance(node, list):
        return [_decode(item, data) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    match tag:
        case "bytes":
            return data[content[0] : content[1]]
        case "array" | "scalar":
            dtype, shape, order, start = content
            if np.dtype(dtype).kind not in _NUMERIC_KINDS or min(shape, default=0) < 0:
                raise ValueError(content)
            flat = np.frombuffer(data, dtype, math.prod(map(int, shape)), start)
            array = flat.reshape(shape, order=order).copy(order)
            return array if tag == "array" else array[()]
        case "complex":
            return complex(*content)
        case "dict":
            return dict(_decode(content, data))
        case "deque":
            return collections.deque(_decode(content[0], data), content[1])
        case "namespace":
            return types.SimpleNamespace(**_decode(content, data))
        case "transient":
            return Transient()
        case "enum":
            return _find_class(content[0], content[1], None)[content[2]]
        case "record":
            return _decode_record(*content, data)  # type: ignore[call-arg]
    return _COLLECTIONS[tag](_decode(content, data))


def _decode_record(module: str, name: str, fields: dict[str, Any], data: bytes) -> Any:
    kind = _find_class(module, name, list(fields))
    values = {field: _decode(node, data) for field, node in fields.items()}
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    record = object.__new__(kind)
    for field, value in values.items():
        object.__setattr__(record, field, value)
    return record


def _field_names(kind: Any) -> list[str] | None:
    if attrs.has(kind):
        return [field.name for field in attrs.fields(kind)]
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def _find_class(module: str, name: str, fields: list[str] | None) -> Any:
    """The record class with these `fields`, or the enum if None. Only uqopt is imported for it."""
    for kind in _classes_called(module, name):
        if issubclass(kind, enum.Enum) if fields is None else _field_names(kind) == fields:
            return kind
    raise UnusableState(f"the class {name} is not defined, or its fields have changed")


def _classes_called(module: str, name: str) -> Iterator[type]:
    if module.startswith("uqopt.") and module not in sys.modules and "__" not in module:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise UnusableState(f"the module {module} is gone") from error
    found = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if isinstance(found, type):
        yield found
    # A class defined in a function, or moved to another module. Later definitions come first.
    unseen: list[type] = [object]
    namesakes = []
    while unseen:
        kind = unseen.pop()
        if kind.__qualname__ == name:
            namesakes.append(kind)
        unseen += type.__subclasses__(kind)
    yield from sorted(namesakes, key=lambda kind: kind.__module__ != module)
