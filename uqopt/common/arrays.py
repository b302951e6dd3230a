"""Array types, and points packed as bytes."""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]


def pack(x: FloatArray) -> list[bytes]:
    """Each row of `x` as bytes, which are immutable, hashable and exact."""
    rows: list[Any] = np.ascontiguousarray(x).view(_row_type(x.shape[1])).ravel().tolist()
    return rows


@functools.cache
def _row_type(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, 8 * size))


def unpack(points: Sequence[bytes], size: int) -> FloatArray:
    """The new array of shape (len(points), size) that `pack` made `points` from."""
    return np.frombuffer(bytearray().join(points)).reshape(len(points), size)
