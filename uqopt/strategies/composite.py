"""Strategies that run others, one after another."""

import abc
import logging
import math
import statistics
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.domain import ExactPoints
from uqopt.engine import steering
from uqopt.engine.search import Nest
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.progress import Progress, notice
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.restarting import random_start
from uqopt.transient import Transient

_LOGGER = logging.getLogger("uqopt")
_INHERITED = ("constraint_tol", "maximize", "noisy", "batch_size", "history")
_VALUES_COMPARED = 30


@attrs.define(eq=False)
class Stage:
    """One run of a nested strategy, as plain data.

    Attributes:
        name: Tells `Composite.strategy_for` which strategy it is.
        x0, sigma0: Its start and step sizes, scaled; None for the composite's own.
        options: Its keywords, as far as they are plain data.
        budget: The stage ends once it has taken this many evaluations.
        known: Results that the strategy learns before it starts; for the first, by default all
            that were added.
        why: The reason for it, in words, for the log.
        progress: How far it has come, with its state.
        reasons: Why it ended; empty while it runs.
    """

    name: str
    x0: FloatArray | None = None
    sigma0: FloatArray | None = None
    options: dict[str, Any] = attrs.Factory(dict)
    budget: int | None = None
    known: Generation | None = None
    why: str = ""
    progress: Progress = attrs.field(init=False, factory=Progress)
    reasons: tuple[ExitReason, ...] = attrs.field(init=False, default=())
    _live: Transient[tuple[Optimizer[Any], StoppingCriterion]] = attrs.field(
        init=False, factory=Transient
    )


def build_stage(
    owner: Optimizer[Any],
    stage: Stage,
    strategy: type[Optimizer[Any]],
    options: dict[str, Any],
    rng: np.random.Generator | None = None,
) -> Optimizer[Any]:
    """A `strategy` on the problem of `owner`, working on the progress and state of `stage`."""
    domain = owner.domain
    if stage.x0 is not None:
        domain = attrs.evolve(domain, x0=stage.x0.copy(), x0_given=True)
    if stage.sigma0 is not None:
        domain = attrs.evolve(domain, sigma0=stage.sigma0.copy(), sigma0_given=True)
    stage.progress.maximize = owner.maximize is True
    shared = {name: getattr(owner, name) for name in _INHERITED}
    shared["budget"] = stage.budget
    nest = Nest(domain, rng or owner.rng, stage.progress)
    return strategy(bounds=nest, **(shared | options | stage.options))


@attrs.define(eq=False)
class ProposalCounts:
    """Counts of proposed points, by which a stage's results are numbered as its own."""

    proposed: int = 0
    answered: int = 0
    # Those proposed before the latest stage.
    earlier: int = 0
    # Points that only fill a batch: how many are out, and how many there have been before.
    filling: int = 0
    filled: int = 0


@attrs.define(eq=False)
class Recommendation:
    """Which stage to take the recommendation from under noise: the one with the lowest values."""

    # The running stage's latest feasible values.
    latest: list[float] = attrs.Factory(list)
    # Of the stages that have ended: the lowest level, and that stage's recommendation.
    kept_level: float = math.inf
    kept: tuple[FloatArray, float] | None = None

    @property
    def level(self) -> float:
        return statistics.median_high(self.latest) if self.latest else math.inf


@attrs.define(eq=False, kw_only=True)
class CompositeState:
    """The part of a composite's state that its base class keeps. Subclass it to keep more.

    Attributes:
        stage: The latest stage; None before the first.
        names: The class of the strategy of each stage so far.
    """

    stage: Stage | None = attrs.field(init=False, default=None)
    names: list[str] = attrs.field(init=False, factory=list)
    _tally: ProposalCounts = attrs.field(init=False, factory=ProposalCounts)
    _contest: Recommendation = attrs.field(init=False, factory=Recommendation)
    # Points that were added before the first stage.
    _unseen: Generation | None = attrs.field(init=False, default=None)


CompositeStateT = TypeVar("CompositeStateT", bound=CompositeState)


@attrs.define(kw_only=True, eq=False)
class Composite(Optimizer[CompositeStateT]):
    """Runs strategies in stages that share one budget, history, generator and store.

    A subclass writes `start`, `next_stage` and `strategy_for`.

    Attributes:
        fills_batches: Whether random points make up `batch_size` while a stage asks for fewer.
            Set it on the class.
    """

    fills_batches: ClassVar[bool] = False

    @abc.abstractmethod
    def next_stage(self, ended: Stage | None) -> Stage | None:
        """Choose what to run next.

        Args:
            ended: The stage that has just ended; None at first.

        Returns:
            The next stage, or None to stop, by default for the reason that `ended` did.
        """

    @abc.abstractmethod
    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        """Say which strategy runs a stage.

        Args:
            stage: One that `next_stage` gave.

        Returns:
            The class, and any keywords besides `stage.options`.
        """

    @property
    def current(self) -> Optimizer[Any] | None:
        """The strategy of the latest stage, with its `state` and `progress`."""
        stage = self.state.stage
        return None if stage is None else self._live(stage)[0]

    def propose(self) -> FloatArray | ExactPoints:
        counts = self.state._tally
        while (stage := self._running_stage()) is not None:
            strategy, criterion = self._live(stage)
            proposal = steering.propose(strategy)
            if len(proposal) or counts.answered < counts.proposed:
                counts.proposed += len(proposal)
                return self._filled(proposal, strategy)
            stage.reasons = steering.verdict(strategy, criterion) or (ExitReason.EXHAUSTED,)
            if counts.proposed == counts.earlier and stage.progress.halted is None:
                break  # Another stage would have nothing to offer either.
        return np.empty((0, self.domain.dim))

    def update(self, generation: Generation) -> None:
        stage, counts, choice = self.state.stage, self.state._tally, self.state._contest
        numbers = generation.numbers - counts.filled
        if counts.filling:
            own = generation.take(np.arange(len(generation) - counts.filling))
            generation, numbers = attrs.evolve(own, cost=generation.cost), numbers[: len(own)]
            counts.filled, counts.filling = counts.filled + counts.filling, 0
        counts.answered += len(generation)
        if stage is None:
            return
        strategy, criterion = self._live(stage)
        if stage.reasons:
            notice(stage.progress, generation)
            return
        own = attrs.evolve(generation, numbers=numbers - counts.earlier)
        steering.update(strategy, own, criterion.memory)
        if self.noisy and self.domain.objectives == 1:
            choice.latest += own.values[own.feasible].tolist()
            del choice.latest[:-_VALUES_COMPARED]
        stage.reasons = steering.verdict(strategy, criterion)
        if stage.budget is not None and stage.progress.nfev >= stage.budget:
            stage.reasons += (ExitReason.BUDGET,)

    def learn(self, added: Generation) -> None:
        state = self.state
        if self.current is not None:
            steering.learn(self.current, added)
        else:
            state._unseen = added if state._unseen is None else state._unseen.join(added)

    def results_needed(self) -> int | None:
        # A stage hands over only when all its results are in.
        stage = self.state.stage
        return None if stage is None or stage.reasons else self._live(stage)[0].results_needed()

    def repair(self, x: FloatArray) -> FloatArray:
        return super().repair(x) if self.current is None else self.current.repair(x)

    def distribution(self) -> tuple[FloatArray, FloatArray] | None:
        return None if self.current is None else self.current.distribution()

    def recommend(self) -> tuple[FloatArray, float] | None:
        choice = self.state._contest
        if self.current is None or choice.kept_level < choice.level:
            return choice.kept
        return self.current.recommend()

    def supports(self) -> Capabilities:
        current = None if self.progress.state is None else self.current
        if current is not None and current.supports().needs_infeasible:
            return attrs.evolve(self.capabilities, needs_infeasible=True)
        return self.capabilities

    def stages(self) -> list[str]:
        return self.state.names

    def build(self, stage: Stage, rng: np.random.Generator | None = None) -> Optimizer[Any]:
        """Make the strategy of a stage, as for a look at it before it runs.

        Args:
            stage: The stage.
            rng: A generator to use in place of the search's own.

        Returns:
            The strategy, which works on the stage's progress and state.
        """
        return build_stage(self, stage, *self.strategy_for(stage), rng)

    def _filled(
        self, proposal: FloatArray | ExactPoints, strategy: Optimizer[Any]
    ) -> FloatArray | ExactPoints:
        idle = -len(proposal) % (self.batch_size or 1) if self.fills_batches else 0
        if not idle or isinstance(proposal, ExactPoints) or strategy.results_needed():
            return proposal
        best = self.progress.best_x
        if self.remembers and best is not None and np.array_equal(proposal, best[None]):
            return proposal  # A stage's start, which the history answers without a round.
        self.state._tally.filling = idle
        return np.vstack([proposal, *(random_start(self.domain, self.rng) for _ in range(idle))])

    def _live(self, stage: Stage) -> tuple[Optimizer[Any], StoppingCriterion]:
        # The first `run` may set `batch_size` after a stage has begun.
        if stage._live.value is None or (self.batch_size and not stage._live.value[0].batch_size):
            strategy = self.build(stage)
            stage._live.value = strategy, steering.criterion_of(strategy)
        return stage._live.value

    def _running_stage(self) -> Stage | None:
        state, ended = self.state, self.state.stage
        counts, choice = state._tally, state._contest
        if ended is not None and not ended.reasons:
            return ended
        stage = self.next_stage(ended)
        if stage is None:
            last = ExitReason.EXHAUSTED if ended is None else ended.reasons[0]
            self.halt(self.progress.halted or last)
            return None
        if choice.level < choice.kept_level:
            choice.kept, choice.kept_level = self.recommend(), choice.level
        state.stage, counts.earlier, choice.latest = stage, counts.proposed, []
        if stage.known is None:
            stage.known = state._unseen
        state._unseen = None
        strategy = self._live(stage)[0]
        state.names.append(type(strategy).__name__)
        self._log_start(stage, ended)
        if stage.known is not None and len(stage.known):
            steering.learn(strategy, stage.known)
        stage.known = None
        return stage

    def _log_start(self, stage: Stage, ended: Stage | None) -> None:
        names = self.state.names
        why = [stage.why] if stage.why else []
        if ended is not None:
            reasons = ", ".join(reason.name for reason in ended.reasons)
            why.append(f"{names[-2]} ended ({reasons}) after {ended.progress.nfev} runs")
        _LOGGER.info(
            "%s begins stage %d, %s, after %d runs: %s.",
            *(type(self).__name__, len(names), names[-1], self.progress.nfev),
            "; ".join(why) or "it comes first",
        )
