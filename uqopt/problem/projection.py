"""Moving points onto constraints by Newton's method, all of them at once."""

from collections.abc import Callable

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray

_NEWTON_STEPS = 30
_HALVINGS = 12
# About the root of the rounding error, which is how well differences give a Jacobian.
_DIFFERENCE = 1e-7


@attrs.frozen(eq=False)
class ConstrainedBox:
    """m constraints on points in a box.

    Attributes:
        values: Gives the constraints, shape (k, m), at points (k, dim).
        equality: Which of them must be 0, rather than at most 0.
        movable: Which variables may change.
        tolerance: Within it, a step that does not help is not worth halving.
        difference: The relative step for derivatives.
    """

    values: Callable[[FloatArray], FloatArray]
    equality: BoolArray
    lower: FloatArray
    upper: FloatArray
    movable: BoolArray
    tolerance: float
    difference: float = _DIFFERENCE

    def jacobians(self, x: FloatArray) -> FloatArray:
        """The derivatives (k, m, dim), by forward differences that stay in the box."""
        k, dim = x.shape
        h = np.minimum(self.difference * np.maximum(1.0, np.abs(x)), (self.upper - self.lower) / 4)
        h = np.where(x + h > self.upper, -h, h)
        stencil = x[:, None] + np.eye(dim + 1, dim, -1) * h[:, None]
        values = self.values(stencil.reshape(-1, dim)).reshape(k, dim + 1, len(self.equality))
        with np.errstate(invalid="ignore"):
            return np.asarray((values[:, 1:] - values[:, :1]).swapaxes(1, 2) / h[:, None])

    def project(self, start: FloatArray, most_steps: int = _NEWTON_STEPS) -> FloatArray:
        """Nearby points that meet the constraints, or the nearest to that which were found."""
        x, excess = start.copy(), self._excess(start)
        active, rows = np.tile(self.equality, (len(x), 1)), np.arange(len(x))
        for _ in range(most_steps):
            # Down to rounding and not to the tolerance, or the remainder would act as noise on f.
            rows = rows[excess[rows].any(axis=1) & np.isfinite(excess[rows]).all(axis=1)]
            if not rows.size:
                break
            jacobians = self.jacobians(x[rows])
            finite = np.isfinite(jacobians).all(axis=(1, 2))
            rows, jacobians = rows[finite], jacobians[finite]
            active |= excess != 0
            # Each row's Euclidean length, kept above 0, and with no squares that could overflow.
            weights = 1 / np.hypot.reduce(jacobians, axis=2, initial=1e-150)
            normals = jacobians * (weights * active[rows])[..., None]
            steps = self._newton_steps(x[rows], normals, weights * excess[rows])
            rows = self._search_lines(x, excess, rows, steps, weights)
        return x

    def _excess(self, x: FloatArray) -> FloatArray:
        values = self.values(x)
        return np.where(self.equality, values, np.maximum(values, 0))

    def _newton_steps(self, x: FloatArray, normals: FloatArray, excess: FloatArray) -> FloatArray:
        """The shortest steps that remove `excess` to first order without pushing at a bound."""
        movable = np.tile(self.movable, (len(x), 1))
        while True:
            inverses = np.linalg.pinv(normals * movable[:, None], _DIFFERENCE)
            steps: FloatArray = -(inverses @ excess[..., None])[..., 0] * movable
            blocked = ((x <= self.lower) & (steps < 0)) | ((x >= self.upper) & (steps > 0))
            if not blocked.any():
                return steps
            movable &= ~blocked

    def _search_lines(
        self,
        x: FloatArray,
        excess: FloatArray,
        rows: IntArray,
        steps: FloatArray,
        weights: FloatArray,
    ) -> IntArray:
        """Move `rows` of `x` and `excess` by their steps, halved until they help; say which did."""
        error = np.abs(excess[rows])
        moved, trying = np.zeros(len(rows), dtype=bool), steps.any(axis=1)
        for halving in range(_HALVINGS):
            if not (at := np.flatnonzero(trying)).size:
                break
            trial = np.clip(x[rows[at]] + steps[at] / 2**halving, self.lower, self.upper)
            new = self._excess(trial)
            better = (weights[at] * np.abs(new)).sum(axis=1) < (weights * error)[at].sum(axis=1)
            x[rows[at[better]]], excess[rows[at[better]]] = trial[better], new[better]
            moved[at[better]] = True
            trying &= ~moved & (error.max(axis=1) > self.tolerance)
        return rows[moved]
