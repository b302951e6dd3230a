"""The runs around an estimate that its errors need: which to make next, and what they show."""

from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.differences import Line
from uqopt.analysis.calibration.linearisation import Linearisation
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected, float_array, look_up
from uqopt.problem.scaling import Scaling

StepsLike: TypeAlias = ArrayLike | Mapping[str, float] | None

_MOST_ROUNDS = 10
FIRST_STEP = 1e-5  # of a parameter's size
_WANTED = 0.05  # the relative error that the slopes may leave in a standard error


@attrs.define(eq=False)
class DifferenceRuns:
    """Runs that differ from a centre in one of p parameters, in scaled coordinates.

    Attributes:
        centre, residuals: The point, shape (p,), and its residuals, shape (n,).
        lower, upper: The bounds, shape (p,).
        size, farthest: As in `Line`, shape (p,).
        moves: The k runs' distances from the centre, shape (k, p).
        changes: Their residuals less the centre's, shape (k, n); NaN where a run failed.
        rounds: How many sets of runs have been recorded.
    """

    centre: FloatArray
    residuals: FloatArray
    lower: FloatArray
    upper: FloatArray
    size: FloatArray
    farthest: FloatArray
    moves: FloatArray
    changes: FloatArray
    rounds: int = 0

    @classmethod
    def around(
        cls, centre: FloatArray, residuals: FloatArray, scaling: Scaling
    ) -> "DifferenceRuns":
        """A stencil with no runs yet."""
        lower, upper, size = scaling.lower, scaling.upper, sizes_at(centre, scaling)
        farthest = np.minimum(np.maximum(0.5 * size, 1.0), (upper - lower) / 2)
        nothing = np.empty((0, centre.size)), np.empty((0, residuals.size))
        return cls(centre, residuals, lower, upper, size, farthest, *nothing)

    def record(self, moves: FloatArray, residuals: FloatArray) -> None:
        """Take in runs at `moves` (k, p) from the centre, with NaN residuals if they failed."""
        self.moves = np.vstack([self.moves, moves])
        self.changes = np.vstack([self.changes, residuals - self.residuals])
        self.rounds += 1

    def rows(self, index: int) -> IntArray:
        """The runs that move this parameter."""
        return np.flatnonzero(self.moves[:, index])

    def lines(self) -> list[Line]:
        """One for each parameter."""
        misfit = float(np.hypot.reduce(self.residuals, initial=0.0))
        lengths = self.centre - self.lower, self.upper - self.centre, self.size, self.farthest
        return [
            Line(self.moves[self.rows(i), i], self.changes[self.rows(i)], misfit, *each)
            for i, each in enumerate(np.column_stack(lengths).tolist())
        ]


def sizes_at(point: FloatArray, scaling: Scaling) -> FloatArray:
    """A guess at each parameter's scale, scaled: its magnitude, unless its range says less."""
    free = scaling.free
    x = scaling.to_user_unrounded(point[None])[0]
    magnitude = np.where(scaling.space.log, 0.5, np.maximum(np.abs(x), np.abs(scaling.x0)))
    magnitude = magnitude[free] / scaling.sigma0[free]
    size = np.minimum(np.where(magnitude > 0, magnitude, 1.0), np.maximum(6.0, np.abs(point)))
    return np.asarray(np.minimum(size, scaling.upper - scaling.lower))


def scaled_steps(steps: StepsLike, scaling: Scaling) -> list[float]:
    """The user's steps, checked and scaled, with 0 where there is none; empty if none at all."""
    if steps is None:
        return []
    names, chosen = scaling.space.names, np.zeros(len(scaling.space))
    if isinstance(steps, Mapping) or hasattr(steps, "iloc"):
        by_name: dict[str, Any] = dict(cast(Any, steps))
        positions = {name: index for index, name in enumerate(names)}
        places = [look_up("steps", name, positions) for name in by_name]
        values = float_array("steps", list(by_name.values()))
    else:
        places, values = list(range(len(names))), float_array("steps", steps)
    if values.shape not in ((), (len(places),)) or not ((values > 0) & (values < np.inf)).all():
        what = f"a positive number, {len(names)} of them, or a dict of some by name"
        raise ValueError(expected("steps", what, steps))
    chosen[places] = values
    return list(map(float, chosen[scaling.free] / scaling.sigma0[scaling.free]))


def next_points(
    stencil: DifferenceRuns, suggested: FloatArray, given: FloatArray, *, sharpen: bool
) -> FloatArray:
    """The points to run next, shape (k, p); none once more runs would not improve the errors.

    Args:
        stencil: The runs so far.
        suggested: Steps to begin with, shape (p,); 0 where nothing is known.
        given: The user's steps, which are taken as they are; NaN where there is none.
        sharpen: Whether slopes that are good enough for a step are to be improved.
    """
    if stencil.rounds >= _MOST_ROUNDS:
        return np.empty((0, stencil.centre.size))
    lines, points = stencil.lines(), []
    first = np.where(suggested > 0, suggested, FIRST_STEP * stencil.size)
    plane = linearise(lines)
    too_rough = plane.error_shares() > _WANTED / np.sqrt(len(lines))
    for index, line in enumerate(lines):
        if not np.isnan(given[index]):
            steps = np.empty(0) if line.slopes else line.first_steps(given[index], 4)
        elif not line.steps.size:
            steps = line.first_steps(first[index], 2)
        else:
            steps = line.next_steps(sharpen=sharpen and too_rough[index])
        moved = np.tile(stencil.centre, (len(steps), 1))
        moved[:, index] += steps
        points.append(moved[moved[:, index] != stencil.centre[index]])
    return np.asarray(np.clip(np.vstack(points), stencil.lower, stencil.upper))


def linearise(lines: list[Line]) -> Linearisation:
    """The Jacobian from each parameter's line. The error is infinite where a line does not tell."""
    jacobian = np.zeros((lines[0].changes.shape[1], len(lines)))
    error = np.full(len(lines), np.inf)
    for index, line in enumerate(lines):
        if line.slope is not None:
            jacobian[:, index], error[index] = line.slope.value, line.slope.error
        elif line.flat:
            error[index] = 0.0
    jitters = [line.jitter for line in lines if line.slope is not None]
    return Linearisation(jacobian, error, float(np.median(jitters)) if jitters else 0.0, True)


def gauss_newton_step(stencil: DifferenceRuns, plane: Linearisation) -> FloatArray:
    """The move within the bounds to the least squares of the linear model, shape (p,)."""
    from scipy.optimize import lsq_linear

    norms, step = plane.norms, np.zeros(stencil.centre.size)
    known, misfit = norms > 0, np.linalg.norm(stencil.residuals)
    if not (known.any() and misfit):
        return step
    # Further rows forbid a move along the directions in which the slopes are mostly error.
    jacobian, error = plane.jacobian[:, known], plane.error[known]
    _, singular, vt = np.linalg.svd(np.vstack([jacobian / error, np.eye(error.size)]), False)
    held = vt[singular < 3] * error / norms[known]
    matrix = np.vstack([jacobian / norms[known], held / np.linalg.norm(held, axis=1)[:, None]])
    unit = misfit / norms[known]
    box = [(bound - stencil.centre)[known] / unit for bound in (stencil.lower, stencil.upper)]
    target = np.pad(-stencil.residuals / misfit, (0, len(held)))
    step[known] = lsq_linear(matrix, target, box, method="bvls").x * unit
    return np.asarray(step / max(1.0, np.max(np.abs(step) / (2 * stencil.farthest))))
