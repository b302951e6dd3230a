"""What a test problem consists of."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import attrs
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.outcomes import Outcome

Pair: TypeAlias = tuple[float | None, float | None]


def _pairs(bounds: Iterable[Pair]) -> tuple[Pair, ...]:
    return tuple(bounds)


def _read_only(point: ArrayLike) -> FloatArray:
    array = float_array("a point", point)
    array.flags.writeable = False
    return array


def _optional_point(point: ArrayLike | None) -> FloatArray | None:
    return None if point is None else _read_only(point)


@attrs.frozen(eq=False)
class Problem:
    """A function to minimise, with its known optimum. Call it on a point (d,), or on (k, d).

    Attributes:
        name: For tables and legends.
        objective: Maps points (..., d) to values (...).
        bounds: `(low, high)` pairs, with None for an open end.
        x_opt: A global minimiser, shape (d,).
        f_opt: The value there.
        constraints: Maps points (..., d) to g (..., m), feasible at g <= 0; None if there are
            none. Pass it on as `constraints=`, or evaluate `told` instead.
        x0: The customary start where a range is open; else None.
    """

    name: str
    objective: Callable[[FloatArray], Any] = attrs.field(repr=False)
    bounds: tuple[Pair, ...] = attrs.field(converter=_pairs, repr=False)
    x_opt: FloatArray = attrs.field(converter=_read_only, repr=False)
    f_opt: float = attrs.field(converter=float)
    constraints: Callable[[FloatArray], FloatArray] | None = attrs.field(default=None, repr=False)
    x0: FloatArray | None = attrs.field(default=None, converter=_optional_point, repr=False)

    @property
    def dim(self) -> int:
        """The number of variables, d."""
        return len(self.bounds)

    def __call__(self, x: ArrayLike) -> Any:
        """The value at a point (d,), or the values (k,) at points (k, d)."""
        return self.objective(self._points(x))

    def told(self, x: ArrayLike) -> Outcome | list[Outcome]:
        """The value and the constraints together, as a simulator would give them.

        Args:
            x: One point, shape (dim,), or many, shape (k, dim).

        Returns:
            An `Outcome` for one point, or a list of k.
        """
        points = self._points(x)
        if points.ndim == 1:
            return self._outcome(points)
        return [self._outcome(point) for point in points]

    def _outcome(self, point: FloatArray) -> Outcome:
        ineq = () if self.constraints is None else self.constraints(point)
        return Outcome(self.objective(point), ineq=ineq)

    def _points(self, x: ArrayLike) -> FloatArray:
        points = float_array("x", x)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dim:
            what = f"shape ({self.dim},) or (k, {self.dim}) for {self.name}"
            raise ValueError(expected("x", what, points.shape))
        return points
