"""All that changes in a run of EGO."""

import sys

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.ranking import FEASIBLE, WORST, Standing
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.ego.models import Hyperparameters, ran
from uqopt.strategies.ego.region import Box

NEGLIGIBLE = 1e-10  # of the distance from the first results' median to the best value
ROUNDING = 16 * sys.float_info.epsilon
LESS_VIOLATING = 1e-3  # the share by which a violation must fall to count as a gain


@attrs.define(eq=False)
class EGOState:
    """EGO's results and plans.

    Attributes:
        box: Where it searches.
        results: All so far, added ones included.
        pending: The points that await a result, by their number.
        design: The first design, once it is drawn.
        whole, local, rival: The hyperparameters of the models of the whole box, of the best
            point's neighbourhood, and of another basin.
        slow: Whether the last local step at the best point promised little.
        settled: Whether it promised a negligible gain.
        spent: The rows of `results` at which the search of another basin has ended.
        record: The standing at the last gain that was not negligible.
        idle: The results since then.
        estimate: Under noise, the recommended point and its predicted value.
    """

    box: Box
    results: Generation | None = None
    pending: dict[int, FloatArray] = attrs.Factory(dict)
    proposed: int = 0
    design: FloatArray | None = None
    whole: Hyperparameters = attrs.Factory(Hyperparameters)
    local: Hyperparameters = attrs.Factory(Hyperparameters)
    rival: Hyperparameters = attrs.Factory(Hyperparameters)
    slow: bool = False
    settled: bool = False
    spent: list[int] = attrs.Factory(list)
    record: Standing = WORST
    idle: int = 0
    estimate: tuple[FloatArray, float] | None = None

    def record_results(self, new: Generation) -> Generation:
        """Keep `new`, note whether it is a gain, and return all results."""
        own = new.take(np.arange(len(new)))
        results = self.results = own if self.results is None else self.results.join(own)
        kind, measure = results.standing(results.order.item(0))
        margin = negligible_gain(results) if kind == FEASIBLE else LESS_VIOLATING * measure
        if (kind, measure + margin) < self.record:
            self.record, self.idle, self.settled = (kind, measure), 0, False
        return results

    def pending_points(self) -> FloatArray:
        """Shape (k, dim)."""
        return np.reshape(list(self.pending.values()), (-1, len(self.box.lower)))

    def taken_points(self) -> FloatArray:
        """Those with a result and the pending ones, shape (n, dim)."""
        pending = self.pending_points()
        return pending if self.results is None else np.vstack([self.results.x, pending])


def negligible_gain(results: Generation) -> float:
    """A gain on the best value that is not worth a run. It scales with the objective."""
    first = np.sort(results.values[ran(results)][: 10 * results.x.shape[1]])
    typical: float = first.item(len(first) // 2)
    best: float = results.values.item(results.order.item(0))
    return abs(NEGLIGIBLE * typical - NEGLIGIBLE * best) + ROUNDING * abs(best)


@attrs.frozen
class NoGain(StoppingCriterion):
    """Stop after so many `results` in a row without a gain. That is convergence only if the local
    model agrees that none is left.
    """

    results: int

    def check(self, progress: Progress) -> ExitReason | None:
        state: EGOState = progress.state
        if state.idle < self.results:
            return None
        return ExitReason.CONVERGED if state.settled else ExitReason.STALL
