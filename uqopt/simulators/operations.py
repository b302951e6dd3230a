"""The operators and functions of formulas, on numbers, vectors and labels."""

import functools
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.simulators.text import InputError

# An int, a float, a label, or a vector of floats or of truth values.
Value: TypeAlias = Any

_ANY_NUMBER = range(1, 10**6)


class FormulaError(InputError):
    """A formula that cannot be read, or has no value."""


class Operation(NamedTuple):
    """`counts` are its numbers of arguments, and `whole` says when its result is an integer.

    That is "always" if its value allows, "kept" from integers, or never.
    """

    function: Callable[..., Any]
    counts: Sequence[int] = (1,)
    whole: str = ""


def numbers(user: str, value: Value) -> FloatArray:
    if isinstance(value, str):
        raise FormulaError(f"{user} needs a number, got the text {value[:60]!r}")
    return np.asarray(value, dtype=np.float64)


def apply(name: str, arguments: Sequence[Value], strict: bool) -> Value:
    """The result of an operator or a function. If `strict`, it must be finite."""
    if name in ("==", "!=") and all(isinstance(each, str) for each in arguments):
        return int((arguments[0] == arguments[1]) == (name == "=="))
    operation = _OPERATIONS[name]
    arrays = [numbers(name, each) for each in arguments]
    lengths = {array.size for array in arrays[name == "interp" :]} - {1}
    if len(lengths) > 1:
        got = " and ".join(map(str, sorted(lengths)))
        raise FormulaError(f"{name} needs vectors of one length, got {got} numbers")
    if 0 in lengths and name not in ("sum", "len", "any", "all"):
        raise FormulaError(f"{name} needs numbers, got an empty vector")
    result = np.asarray(operation.function(*arrays))
    if strict and not np.isfinite(result).all():
        if name in ("/", "//", "%") and not arrays[1].all():
            raise FormulaError("division by zero")
        shown = [reprlib.repr(np.asarray(each).tolist()) for each in arguments]
        written = f"{name}({', '.join(shown)})" if name in FUNCTIONS else f" {name} ".join(shown)
        raise FormulaError(f"{written} is not a finite number")
    if result.ndim:
        return result
    number = float(result) + 0.0  # -0.0 + 0.0 is 0.0
    whole = operation.whole == "always" or (
        operation.whole == "kept" and all(isinstance(each, int) for each in arguments)
    )
    return int(number) if whole and number.is_integer() and abs(number) < 2**53 else number


def subscript(vector: Value, first: Value, last: Value = None) -> Value:
    """One element, those from `first` to `last`, or those where a condition holds."""
    items = np.atleast_1d(numbers("[ ]", vector))
    if last is None and getattr(first, "dtype", None) == np.bool_:
        if first.size != items.size:
            raise FormulaError(f"a condition on {first.size} numbers cannot pick from {items.size}")
        return items[first]
    start = _offset(first, items.size)
    return items.item(start) if last is None else items[start : _offset(last, items.size) + 1]


def _offset(position: Value, size: int) -> int:
    number = numbers("[ ]", position)
    if number.ndim or not (1 <= abs(number) <= size and number == np.round(number)):
        raise FormulaError(
            f"expected a position from 1 to {size}, or from -1 for the last, "
            f"got {reprlib.repr(np.asarray(position).tolist())}"
        )
    return int(number) - 1 if number > 0 else size + int(number)


def _vector(*items: FloatArray) -> FloatArray:
    if any(item.ndim for item in items):
        raise FormulaError("a list holds numbers, not vectors")
    return np.array(items)


def _extreme(of_two: np.ufunc) -> Operation:
    """Of one vector, its extreme; of several arguments, that of each element."""

    def extreme(*arrays: FloatArray) -> Any:
        return functools.reduce(of_two, arrays) if arrays[1:] else of_two.reduce(arrays[0].ravel())

    return Operation(extreme, _ANY_NUMBER, "kept")


def _round(x: FloatArray, digits: Any = 0) -> Any:
    """Halves go away from zero, as in a spreadsheet."""
    scale = 10.0 ** np.round(digits)
    return np.sign(x) * np.floor(abs(x) * scale + 0.5) / scale


def _series(user: str, xs: FloatArray, ys: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The points of a curve, with `xs` rising."""
    if not xs.size == ys.size > 1:
        got = f"{xs.size} and {ys.size}"
        raise FormulaError(f"{user} needs two vectors of one length, got {got} numbers")
    xs, ys = (xs, ys) if xs[0] <= xs[-1] else (xs[::-1], ys[::-1])
    if not (np.diff(xs) >= 0).all():
        raise FormulaError(f"{user} needs positions that only rise or only fall")
    return xs, ys


def _interpolate(x: FloatArray, xs: FloatArray, ys: FloatArray) -> Any:
    xs, ys = _series("interp(x, xs, ys)", xs, ys)
    if (outside := x[(x < xs[0]) | (x > xs[-1])]).size:
        span = f"{xs[0]:g} to {xs[-1]:g}"
        raise FormulaError(f"interp does not extrapolate: {outside[0]:g} is outside {span}")
    return np.interp(x, xs, ys)


def _integrate(ys: FloatArray, xs: FloatArray) -> Any:
    _series("integrate(ys, xs)", xs, ys)
    return np.trapezoid(ys, xs)


_PLAIN = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh radians degrees"

FUNCTIONS = {name: Operation(getattr(np, name)) for name in _PLAIN.split()} | {
    "ln": Operation(np.log),
    "atan2": Operation(np.atan2, (2,)),
    "hypot": Operation(np.hypot, (2,)),
    "pow": Operation(np.power, (2,), "kept"),
    "abs": Operation(np.abs, whole="kept"),
    "sign": Operation(np.sign, whole="always"),
    "floor": Operation(np.floor, whole="always"),
    "ceil": Operation(np.ceil, whole="always"),
    "round": Operation(_round, (1, 2), "always"),
    "clip": Operation(np.clip, (3,), "kept"),
    "if": Operation(np.where, (3,)),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "sum": Operation(np.sum, whole="kept"),
    "mean": Operation(np.mean),
    "median": Operation(np.median),
    "std": Operation(np.std),
    "rms": Operation(lambda v: np.sqrt(np.mean(v**2))),
    "len": Operation(np.size, whole="always"),
    "any": Operation(np.any, whole="always"),
    "all": Operation(np.all, whole="always"),
    "argmin": Operation(lambda v: np.argmin(v) + 1, whole="always"),
    "argmax": Operation(lambda v: np.argmax(v) + 1, whole="always"),
    "diff": Operation(lambda v: np.diff(v.ravel())),
    "cumsum": Operation(np.cumsum),
    "interp": Operation(_interpolate, (3,)),
    "integrate": Operation(_integrate, (2,)),
}

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "%": np.mod, "^": np.power}
_DECISIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_OPERATIONS = {
    **FUNCTIONS,
    **{name: Operation(function, whole="kept") for name, function in _ARITHMETIC.items()},
    **{name: Operation(function, whole="always") for name, function in _DECISIONS.items()},
    "/": Operation(np.divide),
    "//": Operation(np.floor_divide, whole="always"),
    "[]": Operation(_vector),
}
