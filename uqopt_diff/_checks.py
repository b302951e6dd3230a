"""The arguments of the differencing functions, checked and brought to one shape."""

import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IndexArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]


def numbers(name: str, value: object, *, finite: bool = True) -> FloatArray:
    """A float copy of `value`."""
    try:
        array = np.asarray(value).astype(np.float64, casting=_casting(value))
    except (TypeError, ValueError) as error:
        got = reprlib.repr(value)
        raise TypeError(f"{name}: expected an array of real numbers, got {got}") from error
    if finite:
        require(name, "finite numbers", array, np.isfinite(array))
    return array


def _casting(value: object) -> Any:
    """Text and complex numbers are refused; objects such as None and Fraction are converted."""
    return "unsafe" if np.asarray(value).dtype == object else "same_kind"


def require(name: str, what: str, array: FloatArray, good: BoolArray) -> None:
    """Refuse `array` unless all is `good`, naming the first entry that is not."""
    if not good.all():
        index = np.argwhere(~good)[0].tolist()
        where = f" at {index}" if index else ""
        raise ValueError(f"{name}: expected {what}, got {array[tuple(index)]}{where}")


def points(x: object) -> FloatArray:
    """One point of shape (M,), or several of shape (N, M)."""
    array = np.atleast_1d(numbers("x", x))
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"x: expected shape (M,) or (N, M), not empty, got {array.shape}")
    return array


def per_variable(name: str, value: object, x: FloatArray) -> FloatArray:
    """A number, one for each variable or one for each entry of `x`, in the shape of `x`."""
    array = numbers(name, value)
    try:
        return np.broadcast_to(array, x.shape)
    except ValueError:
        what = f"a number, or one for each of the {x.shape[-1]} variables"
        raise ValueError(f"{name}: expected {what}, got shape {array.shape}") from None


def deviations(std: object, x: FloatArray) -> FloatArray:
    """Standard deviations in the shape of `x`, with 1 in place of 0."""
    array = per_variable("std", std, x)
    require("std", "no negative number", array, array >= 0)
    return np.where(array == 0, 1.0, array)


def limits(bounds: Any, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The lower and upper bounds, each of shape (M,), between which `x` must lie."""
    dim = x.shape[-1]
    if bounds is None:
        bounds = (None, None)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = np.array(bounds, dtype=object)
    if pairs.shape not in {(2,), (1, 2), (dim, 2)}:
        what = f"one (low, high) pair, or one for each of the {dim} variables"
        raise ValueError(f"bounds: expected {what}, got {reprlib.repr(bounds)}")
    is_open = np.array([end is None for end in pairs.flat]).reshape(pairs.shape)
    ends = numbers("bounds", np.where(is_open, [-np.inf, np.inf], pairs), finite=False)
    lower, upper = np.broadcast_to(ends, (dim, 2)).T
    for i in np.flatnonzero(~(lower <= upper)):
        raise ValueError(
            f"bounds: expected low <= high, got ({lower[i]}, {upper[i]}) for variable {i}"
        )
    require("x", "a point within the (low, high) pairs of bounds", x, (lower <= x) & (x <= upper))
    return lower, upper


def outputs(name: str, values: object, count: int, hint: str = "") -> FloatArray:
    """A function's results at `count` points: shape (count,) or (count, Nout)."""
    array = numbers(name, values, finite=False)
    if array.ndim not in (1, 2) or len(array) != count or 0 in array.shape[1:]:
        raise ValueError(
            f"{name}: expected one result for each of {count} points (rows), in shape "
            f"({count},) or ({count}, Nout), got shape {array.shape}{hint}"
        )
    return array


def outputs_at(name: str, values: object, x: FloatArray) -> FloatArray:
    """Results at `x`, shape (N,) or (N, Nout); those of one point may come without that axis."""
    array = numbers(name, values, finite=False)
    count = len(np.atleast_2d(x))
    if count == 1 and (array.ndim == 0 or (array.ndim == 1 and len(array) != 1)):
        array = array[np.newaxis]
    return outputs(name, array, count)


def columns(values: FloatArray) -> FloatArray:
    """Results in shape (k, Nout), with NaN for each that is not finite."""
    table = values if values.ndim == 2 else values[:, np.newaxis]
    return np.where(np.isfinite(table), table, np.nan)


def check_same_outputs(name: str, values: FloatArray, reference: FloatArray) -> None:
    """Refuse results with another number of outputs than `reference`."""
    got, wanted = (array.shape[1] if array.ndim == 2 else 1 for array in (values, reference))
    if got != wanted:
        raise ValueError(f"{name}: expected {wanted} outputs a point, as elsewhere, got {got}")
