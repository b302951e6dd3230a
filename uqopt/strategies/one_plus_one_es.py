"""The (1+1)-ES with the one-fifth success rule (Rechenberg 1973; Kruisselbrink 2012)."""

import abc
import math
from typing import ClassVar, TypeVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import number, whole
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.ranking import FAILED, FEASIBLE, Standing
from uqopt.progress import Progress
from uqopt.stopping import Stagnation, StepTolerance, StoppingCriterion, ValueTolerance
from uqopt.strategies.one_plus_one import ParentState, SingleParentStrategy
from uqopt.strategies.proposals import inside_planes, onto_constraints
from uqopt.strategies.told import capped

# In units of sigma0: how far the steps grow while they find nothing but ties and failures.
_WIDEST_BLIND_STEP = 1e3
# Where f is not 0 at the optimum, ties in its last digit keep the steps from falling far below.
_ROUNDING_STEP = 1e-6
# Steps away from an active constraint fail at any length, so that too few would succeed and the
# step size would collapse. This share of them is turned round, to slide along it.
_TURNED_SHARE = 0.7


@attrs.define(eq=False)
class WalkState(ParentState):
    sigma: float = 1.0  # in units of sigma0
    unhindered: float = math.inf  # offspring since one failed or was infeasible
    # The latest points with their told inequalities, to which planes are fitted.
    told: list[tuple[FloatArray, FloatArray]] = attrs.Factory(list)


@attrs.frozen
class Settled(StoppingCriterion):
    """Stop when a walk's steps are negligible, or small and of no use for `generations`.

    Against a told constraint or a failing region, round steps can collapse short of the optimum.
    That is reported as a stall.
    """

    generations: int

    def check(self, progress: Progress) -> ExitReason | None:
        at_rest = progress.stagnation >= self.generations and progress.step < _ROUNDING_STEP
        if not (at_rest or StepTolerance().check(progress)):
            return None
        hindered = progress.state.unhindered < self.generations
        return ExitReason.STALL if hindered else ExitReason.STEP_TOLERANCE


WalkStateT = TypeVar("WalkStateT", bound=WalkState)


@attrs.define(kw_only=True, eq=False)
class IsotropicWalk(SingleParentStrategy[WalkStateT]):
    """One parent and one step size. A subclass says which offspring to accept, and adapts."""

    capabilities: ClassVar[Capabilities] = Capabilities(told_equalities=False)

    @abc.abstractmethod
    def _accepts(self, standing: Standing) -> bool:
        """Whether an offspring that did not fail takes the parent's place."""

    @abc.abstractmethod
    def _adapt(self, success: bool) -> float:
        """Count one offspring, and return the factor for the step size."""

    @abc.abstractmethod
    def _patience(self) -> float:
        """How many offspring a healthy search may need to set a record."""

    def _mutate(self, n: int) -> FloatArray:
        z = self.rng.standard_normal((n, self.domain.dim))
        return self.state.parent + self._step_sizes() * z

    def _step_sizes(self) -> FloatArray:
        return self.state.sigma * self.domain.sigma0

    def _next_point(self) -> FloatArray:
        state, x = self.state, super()._next_point()
        if len(state.told) > self.domain.dim + 1:
            x = self._along_told_constraints(self.repair(x)[0])[None]
        return onto_constraints(self.domain, self.repair(x)) if self.domain.known else x

    def _select(self, offspring: Generation, x: FloatArray) -> None:
        state, standing = self.state, offspring.standing(0)
        moved, failed = not np.array_equal(x, state.parent), standing[0] == FAILED
        ineq = offspring.ineq[0, self.domain.known.n_ineq :]
        if ineq.size and not np.isnan(ineq).any():
            state.told = [*state.told, (offspring.x[0], capped(ineq))][-2 * self.domain.dim - 2 :]
        blind = standing == state.standing
        # A step that was repaired back onto the parent is no tie.
        accepted = moved and not failed and self._accepts(standing)
        # While every run fails, the search widens as it does on a plateau.
        factor = self._adapt(accepted or (failed and blind))
        if factor < 1 or not (
            self._spans_the_box() or (blind and state.sigma > _WIDEST_BLIND_STEP)
        ):
            state.sigma *= factor
        state.unhindered = state.unhindered + 1 if standing[0] == FEASIBLE else 0
        if accepted:
            state.parent, state.standing = x.copy(), standing

    def default_stop(self) -> StoppingCriterion:
        if self.noisy:
            return super().default_stop()
        window = 10 + 30 * self.domain.dim
        stalled = Stagnation(3 * window + math.ceil(self._patience()))
        return Settled(2 * window) | ValueTolerance(generations=window) | stalled

    def _along_told_constraints(self, x: FloatArray) -> FloatArray:
        domain, state = self.domain, self.state
        points, ineq = (np.array(column) for column in zip(*state.told, strict=True))
        inside = inside_planes(domain, self.rng, x, points, ineq)
        if inside is not x or self.rng.random() > _TURNED_SHARE:
            return inside
        mirrored = domain.clip(2 * state.parent - x)
        inside = inside_planes(domain, self.rng, mirrored, points, ineq)
        return x if inside is mirrored else inside


@attrs.define(eq=False)
class OneFifthState(WalkState):
    trials: int = 0
    successes: int = 0


@attrs.define(kw_only=True, eq=False)
class OnePlusOneES(IsotropicWalk[OneFifthState]):
    """The simplest evolution strategy: one step size, steered so that one step in five succeeds.

    An added point that is better than the parent takes its place.

    Args:
        factor: c. The step size is multiplied by it after too few successes, else divided.
        period: G, the offspring between two such changes; by default max(5, n).
    """

    factor: float = attrs.field(default=0.85, validator=number(0, 1, ends="()"))
    period: int | None = attrs.field(default=None, validator=whole(1, optional=True))

    def start(self) -> OneFifthState:
        return OneFifthState(self.domain.x0.copy())

    def _accepts(self, standing: Standing) -> bool:
        return standing <= self.state.standing

    def _adapt(self, success: bool) -> float:
        state = self.state
        state.trials += 1
        state.successes += success
        if state.trials < self._period():
            return 1.0
        surplus = 5 * state.successes - state.trials  # has the sign of p_s - 1/5
        state.trials = state.successes = 0
        return 1 / self.factor if surplus > 0 else self.factor if surplus < 0 else 1.0

    def _patience(self) -> float:
        # From a very good start nothing succeeds until the steps have shrunk to match.
        return self._period() * math.log(_ROUNDING_STEP) / math.log(self.factor)

    def _period(self) -> int:
        return self.period or max(5, self.domain.dim)
