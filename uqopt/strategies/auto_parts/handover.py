"""What `Auto` reads from a gradient search: when to give it up, and the shape that it found."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, Verdict
from uqopt.strategies.local.curvature import Iterate, inverse_hessian
from uqopt.strategies.local.program import QuasiNewtonNotes

_ITERATIONS_JUDGED = 4
_LEAST_SHARE_CLOSED = 0.02
# A distance in scaled coordinates, where the first steps are 1.
_CLOSE = 0.003


@attrs.frozen
class Sluggish(StoppingCriterion):
    """Stop a quasi-Newton search whose last iterations closed little of its gap to `incumbent`."""

    incumbent: float

    def check(self, progress: Progress) -> Verdict:
        iterates = iterates_of(progress)
        if len(iterates) <= _ITERATIONS_JUDGED or not progress.feasible:
            return None
        old, new = iterates[-1 - _ITERATIONS_JUDGED], iterates[-1]
        slow = abs(old.value - new.value) < _LEAST_SHARE_CLOSED * (new.value - self.incumbent)
        return slow and ExitReason.STALL


@attrs.frozen
class AtItsLimit(StoppingCriterion):
    """Stop a quasi-Newton search once forward differences have taken it as far as they can.

    Centered ones cost twice as much, and gain little on a function that is not quite smooth.
    """

    def check(self, progress: Progress) -> Verdict:
        notes = progress.state.notes
        return notes is not None and notes.slopes.centered and ExitReason.STALL


@attrs.frozen(eq=False)
class Retracing(StoppingCriterion):
    """Stop a search that is closing in on the best point `x`, and has not beaten its `value`."""

    x: FloatArray
    value: float

    def check(self, progress: Progress) -> Verdict:
        return progress.step < _CLOSE and self.has_arrived(progress) and ExitReason.STALL

    def has_arrived(self, progress: Progress) -> bool:
        if progress.best_x is None or not progress.feasible:
            return False
        close = np.abs(progress.best_x - self.x).max() < _CLOSE
        return bool(close and progress.best_standing[1] >= self.value)


def iterates_of(progress: Progress) -> list[Iterate]:
    """The latest points at which a search took a gradient, oldest first; none if it takes none."""
    notes = getattr(progress.state, "notes", None)
    return notes.iterates if isinstance(notes, QuasiNewtonNotes) else []


def last_stride(iterates: Sequence[Iterate]) -> float:
    """How far the last iterations moved, as a step size for each variable."""
    if len(iterates) < 2:
        return 1e-4
    moved = iterates[-1].x - iterates[-_ITERATIONS_JUDGED - 1 :][0].x
    return min(max(math.sqrt(np.mean(moved**2)), 1e-6), 1.0)


def shape_from(iterates: Sequence[Iterate]) -> FloatArray | None:
    """A covariance of mean variance 1 that follows the objective's curvature, if any was seen."""
    if not iterates:
        return None
    objective_only = np.eye(iterates[0].outputs.size)[0]
    inverse = inverse_hessian(iterates, objective_only, np.ones(iterates[0].x.size))
    if inverse is None or not np.trace(inverse) > 0:
        return None
    variances, axes = np.linalg.eigh(inverse)
    shape: FloatArray = (axes * np.maximum(variances / variances.mean(), 1e-8)) @ axes.T
    return shape
