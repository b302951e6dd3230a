"""Two searches side by side, for more workers than one of them can put to use."""

from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.engine import steering
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.cmaes import default_population
from uqopt.strategies.composite import Stage, build_stage
from uqopt.strategies.restarts import Restarts
from uqopt.surrogates.quadratic import FULL, terms
from uqopt.transient import Transient

# While runs are out, a batch is renewed in so many parts.
_PARTS = 16
# A descent gains much from so many workers, or one for each term of its model; then ever less.
_WORKERS_FOR_A_DESCENT = 16
# Points that differ by less than this, in first steps, belong to one optimum.
_SAME_BASIN = 0.05


@attrs.define(eq=False)
class Member:
    """One of the searches, and its points on their way.

    Attributes:
        waiting: Those that it has proposed, and that no worker has been free for.
        sent: How many have gone out.
        out: For each that awaits its result, its own number by that in the portfolio.
        results: Those that it has yet to learn from.
    """

    stage: Stage
    waiting: FloatArray
    sent: int = 0
    out: dict[int, int] = attrs.Factory(dict)
    results: Generation | None = None
    live: Transient[Optimizer[Any]] = attrs.field(init=False, factory=Transient)


@attrs.define(eq=False)
class PortfolioState:
    main: Member
    side: Member
    proposed: int = 0
    # The stages of the main searches that have ended.
    earlier: list[str] = attrs.Factory(list)


@attrs.define(kw_only=True, eq=False)
class Portfolio(Optimizer[PortfolioState]):
    """Runs the strategy `main`, and restarts of CMA-ES on the workers that it can spare.

    The two share no results, which would draw them into one basin. Added points go to `main`.
    It ends with `main`, unless CMA-ES has done better elsewhere: `main` then starts anew there.
    """

    main: type[Optimizer[Any]]

    def start(self) -> PortfolioState:
        nothing = np.empty((0, self.domain.dim))
        return PortfolioState(Member(Stage("main"), nothing), Member(Stage("side"), nothing))

    def propose(self) -> FloatArray:
        main, side, size = self.state.main, self.state.side, self.batch_size or 1
        wanted = max(size - len(main.out) - len(side.out), size // _PARTS, 1)
        first = self._send(main, min(wanted, size - self._spare - len(main.out)))
        if main.stage.reasons and self._outdone:
            self.state.earlier += self._strategy(main).stages()
            self.state.main = Member(Stage("main", self.progress.best_x), main.waiting)
        elif main.stage.reasons:
            self.halt(main.stage.reasons[0])
            return first
        return np.vstack([first, self._send(side, wanted - len(first))])

    def update(self, generation: Generation) -> None:
        cost = generation.cost
        for member in (self.state.main, self.state.side):
            rows = [row for row, n in enumerate(generation.numbers.tolist()) if n in member.out]
            if not rows:
                continue
            own = generation.take(rows)
            own.numbers = np.array([member.out.pop(number) for number in own.numbers.tolist()])
            own.cost = min(cost, int(np.count_nonzero(~own.skipped)))
            cost -= own.cost
            member.results = own if member.results is None else member.results.join(own)

    def learn(self, added: Generation) -> None:
        steering.learn(self._strategy(self.state.main), added)

    def results_needed(self) -> int:
        return 1

    def distribution(self) -> tuple[FloatArray, FloatArray] | None:
        return self._strategy(self.state.main).distribution()

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def stages(self) -> list[str]:
        state = self.state
        side = ["CMAES alongside"] if state.side.sent else []
        return [*state.earlier, *self._strategy(state.main).stages(), *side]

    @property
    def _spare(self) -> int:
        """The workers that CMA-ES always has. It also gets those that `main` leaves idle."""
        needed = max(terms(self.domain.dim, FULL), _WORKERS_FOR_A_DESCENT)
        return max((self.batch_size or 1) - needed, 0) // 2

    @property
    def _outdone(self) -> bool:
        """Whether there is a better point than that of `main`, in another basin."""
        ours, theirs = self.progress, self.state.main.stage.progress
        if ours.best_x is None or theirs.best_x is None:
            return ours.feasible
        far = np.abs(ours.best_x - theirs.best_x).max() > _SAME_BASIN
        return bool(far) and ours.best_standing < theirs.best_standing

    def _strategy(self, member: Member) -> Optimizer[Any]:
        def build() -> Optimizer[Any]:
            if member is self.state.main:
                options = {
                    "batch_size": (self.batch_size or 1) - self._spare,
                    "budget": self.budget,
                }
                return build_stage(self, member.stage, self.main, options)
            population = max(self._spare, default_population(self.domain.dim))
            own = {"batch_size": None, "options": {"population": population}}
            return build_stage(self, member.stage, Restarts, own)

        return member.live.get(build)

    def _send(self, member: Member, count: int) -> FloatArray:
        """Up to `count` of the member's points, which are out from now on."""
        state, points = self.state, member.waiting[:0]
        while len(points) < count and (len(member.waiting) or self._refill(member)):
            part, member.waiting = np.split(member.waiting, [count - len(points)])
            member.out |= {state.proposed + i: member.sent + i for i in range(len(part))}
            state.proposed, member.sent = state.proposed + len(part), member.sent + len(part)
            points = np.vstack([points, part])
        return points

    def _refill(self, member: Member) -> bool:
        """Let the member learn and propose, as far as it can while some of its runs are out."""
        strategy, stage, results = self._strategy(member), member.stage, member.results
        needed = strategy.results_needed() if member.out else 1
        if results is not None and needed and len(results) >= needed:
            member.results = None
            in_order = attrs.evolve(results.take(results.numbers.argsort()), cost=results.cost)
            steering.update(strategy, in_order, memory=1)
        if stage.reasons or (member.out and not strategy.results_needed()):
            return False
        member.waiting = np.asarray(steering.propose(strategy))
        if not (len(member.waiting) or member.out):
            stage.reasons = (stage.progress.halted or ExitReason.EXHAUSTED,)
        return len(member.waiting) > 0
