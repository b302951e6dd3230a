"""Points that are waiting for a result."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray, unpack
from uqopt.space import Space


@attrs.frozen(repr=False)
class Candidate:
    """One point to evaluate. Tell its result by the candidate itself, or by its `id`."""

    id: int
    _point: bytes
    _space: Space = attrs.field(eq=False)

    @property
    def x(self) -> FloatArray:
        """The point in the user's units, shape (d,). Each access gives a new array."""
        return np.frombuffer(self._point).copy()

    @property
    def params(self) -> dict[str, Any]:
        """The point by name, with an `int` for an `Integer` and the option for a `Choice`."""
        return self._space.params(self.x)

    def __repr__(self) -> str:
        return f"Candidate(id={self.id}, params={self.params})"


@attrs.frozen(repr=False)
class Batch(Sequence[Candidate]):
    """A sequence of candidates, which are made only when one is looked at."""

    _ids: tuple[int, ...]
    _points: tuple[bytes, ...]
    _space: Space = attrs.field(eq=False)

    @property
    def ids(self) -> IntArray:
        """The candidates' ids, shape (k,)."""
        return np.array(self._ids, dtype=np.intp)

    @property
    def x(self) -> FloatArray:
        """The points in the user's units, shape (k, d). Each access gives a new array."""
        return unpack(self._points, len(self._space))

    def __len__(self) -> int:
        return len(self._ids)

    @overload
    def __getitem__(self, index: int) -> Candidate: ...

    @overload
    def __getitem__(self, index: slice) -> "Batch": ...

    def __getitem__(self, index: int | slice) -> "Candidate | Batch":
        if isinstance(index, slice):
            return Batch(self._ids[index], self._points[index], self._space)
        return Candidate(self._ids[index], self._points[index], self._space)

    def __iter__(self) -> Iterator[Candidate]:
        for id_, point in zip(self._ids, self._points, strict=True):
            yield Candidate(id_, point, self._space)

    def __repr__(self) -> str:
        return f"Batch(ids={list(self._ids)})"
