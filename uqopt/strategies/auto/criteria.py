"""When `Auto` gives up a stage."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.problem.ranking import Standing
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, Verdict

# With fewer of its steps gaining what they should, a quadratic model does not fit the objective.
_RELIABLE = 0.4
# The share of its gap to the record that a descent must be closing.
_CATCHING_UP = 0.1


@attrs.frozen
class Unreliable(StoppingCriterion):
    """Stop a `TrustRegion` whose models have long been predicting poorly."""

    def check(self, progress: Progress) -> Verdict:
        return progress.state.reliability < _RELIABLE and ExitReason.STALL


@attrs.frozen
class OutOfReach(StoppingCriterion):
    """Stop a `TrustRegion` that neither has been closing its gap to `record`, nor expects to."""

    record: float

    def check(self, progress: Progress) -> Verdict:
        state, recent = progress.state, progress.recent
        latest = len(state.region.centre) + 1
        if state.models < latest or len(recent) <= latest:
            return None
        best = progress.best_standing[1]
        gains = min(recent[:-latest]) - best + state.promise
        return gains < _CATCHING_UP * (best - self.record) and ExitReason.STALL


@attrs.frozen(eq=False)
class BackAtTheBest(StoppingCriterion):
    """Stop a search that has come `within` a scaled distance of the best point `x`, with steps
    below `step`, and has not beaten its `value`.
    """

    x: FloatArray
    value: float
    within: float
    step: float

    def check(self, progress: Progress) -> Verdict:
        if progress.best_x is None or not (progress.feasible and progress.step < self.step):
            return None
        close = np.abs(progress.best_x - self.x).max() < self.within
        return bool(close and progress.best_standing[1] >= self.value) and ExitReason.STALL


@attrs.frozen
class Beaten(StoppingCriterion):
    """Stop a search as soon as it has done better than `record`."""

    record: Standing

    def check(self, progress: Progress) -> Verdict:
        return progress.best_standing < self.record and ExitReason.TARGET
