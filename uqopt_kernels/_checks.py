"""Checks of arguments, and of the memory that a result needs."""

import difflib
import math
import reprlib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import psutil
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# Smaller results are allocated without asking the system, which takes longer than filling some.
UNCHECKED_BYTES = 2**26
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def finite_array(name: str, value: object) -> Array:
    """`value` as finite floats, copied only if it has to be."""
    array = None
    with suppress(TypeError, ValueError):
        given = np.asarray(value)
        if value is not None and given.dtype.kind in "biufO":
            array = given.astype(np.float64, copy=False)
    if array is None:
        raise TypeError(
            f"{name}: expected real numbers in a regular array, got {reprlib.repr(value)}"
        )
    if not np.isfinite(array).all():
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
    return first, first if np.array_equal(first, second) else second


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


def allocate(*shape: int) -> Array:
    """An empty array. Systems that overcommit would grant any size, and kill the process later."""
    needed = 8 * math.prod(shape)
    if needed > UNCHECKED_BYTES and needed > (available := _available_bytes()):
        raise MemoryError(
            f"a result of shape {' x '.join(map(str, shape))} needs {needed / 1e9:,.1f} GB of "
            f"memory, and {available / 1e9:,.1f} GB is available: pass fewer points at a time"
        )
    return np.empty(shape)


def _available_bytes() -> int:
    limits = [int(psutil.virtual_memory().available)]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
