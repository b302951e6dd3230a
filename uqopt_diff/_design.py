"""The evaluations that a gradient takes, and the record of them."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_diff import _checks
from uqopt_diff._checks import BoolArray, FloatArray, IndexArray
from uqopt_diff._stencil import Stencil

Function: TypeAlias = Callable[[FloatArray], ArrayLike]

_OF_ONE_POINT = ". For a function f of one point, pass lambda rows: [f(x) for x in rows]"


@attrs.frozen(eq=False)
class Design:
    """The points that were evaluated, in order.

    Attributes:
        x: shape (k, M).
        y: the results, shape (k,) or (k, Nout).
        owner: the row of the gradient's `x` that each point served, shape (k,).
    """

    x: FloatArray
    y: FloatArray
    owner: IndexArray

    def __len__(self) -> int:
        return len(self.x)


@attrs.define
class Evaluator:
    """Evaluates stencils around `x`, of shape (N, M), and `x` itself at most once.

    Attributes:
        missing: the rows of `x` to evaluate along with the next stencil, shape (N,).
        at_x: the results at `x`, shape (N,) or (N, Nout), with NaN for those not evaluated.
    """

    fun: Function
    x: FloatArray
    missing: BoolArray
    at_x: FloatArray | None
    calls: list[Design] = attrs.Factory(list)

    def evaluate(self, stencil: Stencil) -> tuple[FloatArray, FloatArray]:
        """The results at the stencil's points and at x, from at most one call of `fun`."""
        rows = np.flatnonzero(self.missing)
        points = np.concatenate([self.x[rows], stencil.points])
        if len(points) == 0 and self.at_x is not None:
            return self.at_x[:0], self.at_x
        y = _checks.outputs("fun", self.fun(points.copy()), len(points), _OF_ONE_POINT)
        if self.at_x is None:
            self.at_x = np.full((len(self.x), *y.shape[1:]), np.nan)
        _checks.check_same_outputs("fun" if self.calls else "values", self.at_x, y)
        self.at_x = self.at_x.reshape(len(self.x), *y.shape[1:])
        self.at_x[rows] = y[: len(rows)]
        self.missing = np.zeros_like(self.missing)
        self.calls.append(Design(points, y, np.concatenate([rows, stencil.owner])))
        return y[len(rows) :], self.at_x

    def design(self) -> Design:
        """All that has been evaluated."""
        outputs = () if self.at_x is None else self.at_x.shape[1:]
        return Design(
            np.concatenate([self.x[:0], *(call.x for call in self.calls)]),
            np.concatenate([np.empty((0, *outputs)), *(call.y for call in self.calls)]),
            np.concatenate([np.empty(0, np.intp), *(call.owner for call in self.calls)]),
        )
