"""The last runs of a calibration: stencils for the errors, and the steps that their slopes give.

Under jitter a descent stalls early, or on a lucky run. A stencil's steps are long enough to see
through the jitter, so a Gauss-Newton step from it finds the optimum of the smooth model.

This is plain state that knows no search and no engine. Run `points`, and `record` their residuals,
until there are no points. The errors are then worked out from the history alone.
"""

import attrs
import numpy as np

from uqopt.analysis.calibration.linearisation import luck
from uqopt.analysis.calibration.stencil import (
    DifferenceRuns,
    gauss_newton_step,
    linearise,
    next_points,
)
from uqopt.common.arrays import FloatArray
from uqopt.problem.scaling import Scaling

_MOST_MOVES = 12
# Changes in the residuals' norm, in noise levels: about so many standard errors.
_NEGLIGIBLE, _NEAR, _FAR = 1e-3, 0.1, 3.0


@attrs.define(eq=False)
class Refinement:
    """Which runs to make next, in the scaled coordinates of p parameters.

    Attributes:
        runs: The stencil around the present estimate.
        suggested, given: As in `next_points`.
        moves_left: How often the estimate may yet move.
        points: The runs to make, shape (k, p).
        stepping: Whether they are trials of a Gauss-Newton step, and not part of the stencil.
        recentres: Whether that step is so long that a new stencil must follow it.
        rough_step_failed: Whether a step from this stencil's first slopes was in vain.
        settled: Whether the slopes show the optimum to be close by.
    """

    runs: DifferenceRuns
    suggested: FloatArray
    given: FloatArray
    moves_left: int
    points: FloatArray
    stepping: bool = False
    recentres: bool = False
    rough_step_failed: bool = False
    settled: bool = False

    @classmethod
    def begin(
        cls, runs: DifferenceRuns, suggested: FloatArray, given: FloatArray, *, moves: bool
    ) -> "Refinement":
        """Start from a stencil with no runs. Without `moves`, the estimate stays where it is."""
        points = next_points(runs, suggested, given, sharpen=False)
        return cls(runs, suggested, given, _MOST_MOVES * moves, points)

    def record(self, residuals: FloatArray, scaling: Scaling) -> None:
        """Take in the residuals at `points`, shape (k, n), with NaN where a run failed."""
        runs, points = self.runs, self.points
        self.points = points[:0]
        if not self.stepping:
            runs.record(points - runs.centre, residuals)
            self._plan()
            return
        with np.errstate(over="ignore"):
            squares = np.nan_to_num(np.sum(residuals**2, axis=1), nan=np.inf)
        best, self.stepping = squares.argmin(), False
        # The centre may owe its low value to luck.
        bar = runs.residuals @ runs.residuals + 3 * luck(linearise(runs.lines()), runs.residuals)
        if self.recentres and squares[best] < bar:
            reaches = [line.slope.apt_step if line.slope else 0.0 for line in runs.lines()]
            self.runs = DifferenceRuns.around(points[best], residuals[best], scaling)
            self.suggested, self.rough_step_failed = np.array(reaches), False
            self.moves_left -= 1
            self._plan()
        elif len(next_points(runs, self.suggested, self.given, sharpen=True)):
            self.rough_step_failed = True
            self._plan()

    def _plan(self) -> None:
        runs = self.runs
        self.points = next_points(runs, self.suggested, self.given, sharpen=False)
        if len(self.points):
            return
        self.points = next_points(runs, self.suggested, self.given, sharpen=True)
        plane = linearise(runs.lines())
        step = gauss_newton_step(runs, plane) * (self.moves_left > 0)
        change = np.linalg.norm(plane.jacobian @ step)
        noise = np.sqrt(np.mean(runs.residuals**2))
        far = change > _FAR * max(noise, plane.jitter)
        if len(self.points) and (self.rough_step_failed or not far):
            return  # Precise slopes are worth their runs only near the optimum.
        near = change <= max(_NEAR * noise, min(6 * plane.jitter, max(0.7 * noise, plane.jitter)))
        self.settled = bool(not far and self.moves_left and np.isfinite(plane.error).all())
        if change > _NEGLIGIBLE * noise and (np.abs(step) > 1e-14 * runs.size).any():
            fractions = [1.0, 0.4, 0.1] if far else [1.0]
            self.points = np.clip(runs.centre + np.outer(fractions, step), runs.lower, runs.upper)
            self.stepping = True
            self.recentres = not near
