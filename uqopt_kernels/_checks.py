"""Checks of arguments."""

import difflib
import math
import reprlib
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def finite_array(name: str, value: object) -> Array:
    """`value` as finite floats, copied only if it has to be."""
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        got = reprlib.repr(value)
        raise TypeError(f"{name}: expected real numbers in a regular array, got {got}") from None
    # The sum of squares is the quicker test, but can overflow.
    if not (math.isfinite(np.vdot(array, array)) or np.isfinite(array).all()):
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name}: expected finite numbers, got NaN or infinity at index {index}")
    return array


def points(name: str, value: object) -> Array:
    """Points as an (N, M) array. A vector is N points of one variable."""
    array = finite_array(name, value)
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"{name}: expected shape (N, M) with M >= 1, or (N,), got {array.shape}")
    return array


def point_sets(x1: object, x2: object) -> tuple[Array, Array]:
    """Both sets of points; the same object twice if `x2` is None or equals `x1`."""
    first = points("x1", x1)
    if x2 is None:
        return first, first
    second = points("x2", x2)
    if second.shape[1] != first.shape[1]:
        raise ValueError(
            f"x2: expected as many columns as x1, of shape {first.shape}, got shape {second.shape}"
        )
    same = first.shape == second.shape and not np.count_nonzero(first != second)
    return first, first if same else second


def vector(name: str, value: object, sizes: Collection[int], what: str) -> Array:
    """A scalar, row or column with one of the given `sizes`, as a 1-D array."""
    array = finite_array(name, value)
    if array.size not in sizes or (array.ndim > 1 and array.size != max(array.shape)):
        raise ValueError(f"{name}: expected {what}, got shape {array.shape}")
    return array.ravel()


def nuggets(value: object, count: int) -> Array:
    """One nugget for all points, shape (1,), or one for each, shape (count,)."""
    nugget = vector("nugget", value, (1, count), f"a scalar or one value a point ({count})")
    if (nugget < 0).any():
        raise ValueError(f"nugget: expected values of at least 0, got {nugget.min():g}")
    return nugget


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """`value` in lower case, or an error that suggests the closest of `choices`."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"{name}: unknown value {value!r}. {hint}Choose from: {', '.join(choices)}.")
