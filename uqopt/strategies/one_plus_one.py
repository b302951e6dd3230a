"""What the strategies with one parent and one offspring share."""

import abc
from typing import ClassVar, TypeVar

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.generation import Generation
from uqopt.problem.ranking import INFEASIBLE, WORST, Standing
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.gaussian import GaussianStrategy
from uqopt.strategies.proposals import nudge_integers
from uqopt.strategies.told import breaks_known

# Under noise, the parent is measured again after this many offspring in a row have lost to it.
_LOSSES_BEFORE_DOUBT = 5


@attrs.define(eq=False)
class ParentState:
    parent: FloatArray
    standing: Standing = attrs.field(default=WORST, kw_only=True)
    parent_asked: bool = attrs.field(default=False, kw_only=True)
    # Under noise: the offspring until the parent is measured again.
    trust: int = attrs.field(default=_LOSSES_BEFORE_DOUBT, kw_only=True)


ParentStateT = TypeVar("ParentStateT", bound=ParentState)


@attrs.define(kw_only=True, eq=False)
class SingleParentStrategy(GaussianStrategy[ParentStateT]):
    """Evaluates the start, and then one offspring of the parent at a time.

    An added point that is better than the parent takes its place. The parent always stays in the
    box, so a handler's penalty has nothing to act on.
    """

    _follows_handler: ClassVar[bool] = False

    @abc.abstractmethod
    def _mutate(self, n: int) -> FloatArray:
        """`n` offspring of the parent, shape (n, dim)."""

    @abc.abstractmethod
    def _step_sizes(self) -> FloatArray:
        """The standard deviation of each variable of an offspring, shape (dim,)."""

    @abc.abstractmethod
    def _select(self, offspring: Generation, x: FloatArray) -> None:
        """Learn from the result for one offspring, which was evaluated at `x`, shape (dim,)."""

    def propose(self) -> FloatArray:
        state = self.state
        if self.noisy and state.trust <= 0:
            # A lucky value would otherwise beat every offspring, and the steps would collapse.
            state.trust = _LOSSES_BEFORE_DOUBT
            return state.parent[None]
        return self._next_point()

    def _next_point(self) -> FloatArray:
        """The start, or else an offspring, shape (1, dim)."""
        state = self.state
        if not state.parent_asked:
            state.parent_asked = True
            return state.parent[None]
        x = self.confine(self._mutate(1), self._mutate)
        if self.domain.has_integers:
            x = nudge_integers(self.domain, self.rng, x, state.parent, self._step_sizes())
        return x

    def update(self, generation: Generation) -> None:
        for index, x in enumerate(self._repaired(generation)):
            one = generation if len(generation) == 1 else generation.take([index])
            state, parent = self.state, self.state.parent
            if one.numbers[0] == 0:
                self._adopt(one)
            elif self.noisy and np.array_equal(one.proposed[0], parent):
                state.standing = state.standing if one.failed[0] else one.standing(0)
            else:
                if self.domain.known and state.standing[0] == INFEASIBLE:
                    one = self._favouring_runs(one, x)
                self._select(one, x)
                if self.noisy and not one.skipped[0]:
                    self.state.trust = state.trust - 1 if self.state.parent is parent else 0

    def learn(self, added: Generation) -> None:
        self._adopt(added)

    def results_needed(self) -> int:
        return 1

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        return self.state.parent, self._step_sizes()

    def default_stop(self) -> StoppingCriterion:
        return self.standard_stop(population=1)

    def _spans_the_box(self) -> bool:
        """Whether larger steps are of no use. Ties are successes, so on a plateau they grow."""
        return bool((self._step_sizes() > self.domain.upper - self.domain.lower).all())

    def _favouring_runs(self, offspring: Generation, x: FloatArray) -> Generation:
        """Have a point that was run beat one that was not, whose told violation is unknown."""
        state, parent_was_run = self.state, not breaks_known(self.domain, self.state.parent)
        if offspring.skipped[0] and parent_was_run:
            return attrs.evolve(offspring, violation=2 * state.standing[1] + offspring.violation)
        if not (parent_was_run or offspring.skipped[0] or offspring.feasible[0]):
            state.parent, state.standing = x.copy(), offspring.standing(0)
        return offspring

    def _adopt(self, results: Generation) -> None:
        top = results.order[0]
        if results.standing(top) < self.state.standing:
            self.state.parent, self.state.standing = results.x[top].copy(), results.standing(top)
