"""Plain data as JSON and one block of bytes. Decoding runs no code from the file."""

import collections
import enum
import functools
import json
import math
import re
import types
from typing import Any

import attrs
import numpy as np

from uqopt.storage import records
from uqopt.storage.database import MALFORMED
from uqopt.transient import Transient

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_NUMERIC_KINDS = "biufcU"
_NUMERIC_TYPE = re.compile(rf"[<>|][{_NUMERIC_KINDS}]\d+")


class UnusableState(Exception):
    """The stored state does not fit this program's classes."""


class OutdatedState(UnusableState):
    """The stored state is that of a search which this release does in another way."""


class _Unstorable(Exception):
    """A value that would not come back. The `path` to it grows as the error travels outwards."""

    path = ""


def encode(value: object, name: str = "state") -> tuple[str, bytes]:
    """`value` as a JSON tree, and the bytes of its arrays. Errors call it `name`."""
    data = bytearray()
    try:
        return json.dumps(_encode(value, data), separators=(",", ":")), bytes(data)
    except RecursionError:
        raise TypeError("state: expected plain data to store, got some that holds itself") from None
    except _Unstorable as error:
        raise TypeError(f"{name}{error.path}: {error}") from None


def decode(tree: str, data: bytes) -> Any:
    """The value that `encode` was given, to the last bit."""
    try:
        return _Decoder(data, left=len(data)).decode(json.loads(tree))
    except records.RetiredClass as error:
        raise OutdatedState(str(error)) from error
    except records.UnknownClass as error:
        raise UnusableState(str(error)) from error
    except MALFORMED as error:
        raise UnusableState(f"it is malformed: {error!r:.200}") from error


def _encode(value: Any, data: bytearray) -> Any:
    """Scalars and lists stand for themselves; all else is a dict whose key is its tag."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_part(item, data, "[{}]", index) for index, item in enumerate(value)]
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
        return {kind.__name__: _encode(list(value), data)}
    if kind is dict:
        return {"dict": [[_encode(k, data), _part(v, data, "[{!r}]", k)] for k, v in value.items()]}
    if kind is collections.deque:
        return {"deque": [_encode(list(value), data), value.maxlen]}
    if kind is types.SimpleNamespace:
        return {"namespace": _fields(value, list(vars(value)), data)}
    if kind is Transient:
        return {"transient": None}
    if isinstance(value, enum.Enum) and value.name in kind.__members__:
        return {"enum": [*_name(kind), value.name]}
    if (names := records.field_names(kind)) is not None:
        _refuse_undeclared(value, names)
        return {"record": [*_name(kind), _fields(value, names, data)]}
    if records.is_setting(kind):
        return {
            "setting": [*_name(kind), _fields(value, list(getattr(value, "__dict__", ())), data)]
        }
    got = kind.__qualname__ + (f" of {value.dtype}" if kind is np.ndarray else "")
    advice = "What can be rebuilt belongs in a Transient."
    raise _Unstorable(
        "expected plain data (arrays, numbers, strings, lists, dicts, and attrs classes or "
        f"dataclasses of them) to store, got a {got}. "
        + ("Draw from self.rng." if kind is np.random.Generator else advice)
    )


def _name(kind: type) -> tuple[str, str]:
    if (name := records.stored_name(kind)) is None:
        raise _Unstorable(f"expected plain data to store, got uqopt's untagged {kind.__qualname__}")
    return name


def _part(value: Any, data: bytearray, step: str, key: object) -> Any:
    try:
        return _encode(value, data)
    except _Unstorable as error:
        error.path = step.format(key) + error.path
        raise


def _fields(record: object, names: list[str], data: bytearray) -> dict[str, Any]:
    return {name: _part(getattr(record, name), data, ".{}", name) for name in names}


def _refuse_undeclared(record: object, names: list[str]) -> None:
    """An attribute that is no field would silently be missing after a resume."""
    for name in getattr(record, "__dict__", ()):
        cached = isinstance(getattr(type(record), name, None), functools.cached_property)
        if name not in names and not cached and not name.startswith("__"):
            error = _Unstorable(
                f"expected a field of {type(record).__qualname__} to store, "
                "got an attribute that its class does not declare"
            )
            error.path = f".{name}"
            raise error


@attrs.define
class _Decoder:
    data: bytes
    # The bytes not yet used. A tree that used some twice could fill the memory from a small file.
    left: int
    classes: dict[tuple[str, ...], Any] = attrs.Factory(dict)

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(item) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        match tag:
            case "bytes":
                return self._take(*content)
            case "array":
                return self._array(*content)
            case "scalar":
                return self._array(*content)[()]
            case "complex":
                return complex(*content)
            case "dict":
                return dict(self.decode(content))
            case "deque":
                return collections.deque(self.decode(content[0]), content[1])
            case "namespace":
                return types.SimpleNamespace(**{k: self.decode(v) for k, v in content.items()})
            case "transient":
                return Transient()
            case "enum":
                return self._member(*content)
            case "record":
                return self._record(*content)
            case "setting":
                module, name, fields = content
                setting = object.__new__(records.find_setting(module, name))
                for field, each in fields.items():
                    vars(setting)[field] = self.decode(each)
                return setting
        return _COLLECTIONS[tag](self.decode(content))

    def _take(self, start: int, end: int) -> bytes:
        self.left -= end - start
        if not 0 <= start <= end <= len(self.data) or self.left < 0:
            raise ValueError("it refers to more data than there is")
        return self.data[start:end]

    def _array(self, dtype: str, shape: list[int], order: Any, start: int) -> Any:
        if not _NUMERIC_TYPE.fullmatch(dtype) or len(shape) > 64 or min(shape, default=0) < 0:
            raise ValueError(dtype, shape)
        size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
        flat = np.frombuffer(self._take(start, start + size), dtype)
        return flat.reshape(shape, order=order).copy(order)

    def _member(self, module: str, name: str, member: str) -> Any:
        if (module, name) not in self.classes:
            self.classes[module, name] = records.find_enum(module, name)
        return self.classes[module, name][member]

    def _record(self, module: str, name: str, fields: dict[str, Any]) -> Any:
        key = module, name, "fields", *fields
        if key not in self.classes:
            self.classes[key] = records.find_record(module, name, set(fields))
        kind = self.classes[key]
        kept = fields.keys() & (records.field_names(kind) or ())
        return records.build(kind, {field: self.decode(fields[field]) for field in kept})
