"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), with an adaptive step size."""

import math
import statistics

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import number
from uqopt.generation import Generation
from uqopt.problem.ranking import FEASIBLE, Standing
from uqopt.strategies.one_plus_one_es import IsotropicWalk, WalkState

_WARM_UP = 10  # changes in value, whose median sets the first temperature
_TARGET_ACCEPTANCE = 0.2  # as in the one-fifth rule
_MOST_TIES = 10  # in a row, after which the walk is adrift on a plateau


@attrs.define(eq=False)
class AnnealingState(WalkState):
    temperature: float = 0.0
    changes: list[float] = attrs.Factory(list)  # the first |df|, which set the temperature
    ties: int = 0  # in a row


@attrs.define(kw_only=True, eq=False)
class SimulatedAnnealing(IsotropicWalk[AnnealingState]):
    """A random walk that takes a step uphill with probability exp(-df / T), as T falls.

    An added point that is better than the current one takes its place.

    Args:
        temperature: The first T, in the objective's units. By default it is found from the first
            ten changes in value: their median is accepted half of the time.
        cooling: The factor by which T falls in n steps, for n variables. Closer to 1 searches
            more widely, and takes longer.
    """

    temperature: float | None = attrs.field(
        default=None, validator=number(0, ends="()", optional=True)
    )
    cooling: float = attrs.field(default=0.95, validator=number(0, 1, ends="()"))

    def start(self) -> AnnealingState:
        return AnnealingState(self.domain.x0.copy(), temperature=float(self.temperature or 0))

    def _mutate(self, n: int) -> FloatArray:
        # Cauchy steps (Szu and Hartley 1987): a few are long enough to reach another basin.
        z = self.rng.standard_normal((n, self.domain.dim))
        steps = z / np.abs(self.rng.standard_normal((n, 1)))
        return self.state.parent + self._step_sizes() * steps

    def _accepts(self, standing: Standing) -> bool:
        state = self.state
        if not standing[0] == state.standing[0] == FEASIBLE:
            return standing <= state.standing
        change = standing[1] - state.standing[1]
        state.ties = 0 if change else state.ties + 1
        if self._warming_up() and 0 < abs(change) < math.inf:
            state.changes.append(abs(change))
            state.temperature = statistics.median(state.changes) / math.log(2)
        # Metropolis: T times a unit exponential exceeds df with probability exp(-df / T).
        return change <= state.temperature * self.rng.standard_exponential()

    def _adapt(self, success: bool) -> float:
        n = self.domain.dim
        if not self._warming_up():
            self.state.temperature *= self.cooling ** (1 / n)
        return math.exp((success - _TARGET_ACCEPTANCE) / (n + 2))

    def _select(self, offspring: Generation, x: FloatArray) -> None:
        super()._select(offspring, x)
        state, best_x, best = self.state, self.progress.best_x, self.progress.best_standing
        if self.noisy or best_x is None or not best < state.standing:
            return
        # In equilibrium the walk is about n T / 2 above the bottom of its basin. Far more than
        # that above the best point, it has frozen in a worse basin.
        frozen = state.standing[1] - best[1] > (self.domain.dim + 10) * state.temperature
        if frozen or state.ties >= _MOST_TIES:
            state.parent, state.standing, state.ties = best_x.copy(), best, 0

    def _patience(self) -> float:
        # A hot walk sets no records, so it has stalled only after cooling by many decades.
        return self.domain.dim * math.log(1e-14) / math.log(self.cooling)

    def _warming_up(self) -> bool:
        return self.temperature is None and len(self.state.changes) < _WARM_UP
