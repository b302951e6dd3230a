"""The optimizer behind robust design, whose evaluations are the simulator's single runs.

So the budget, parallel runs, the store and ask/tell are the ordinary ones. The search over designs
is a second optimizer, driven by ask/tell, and rebuilt after a resume by replaying what it was told.
"""

from typing import Any

import attrs
import numpy as np

from uqopt.analysis.robust.result import CHECK_GROUPS
from uqopt.analysis.robust.statistic import Statistic
from uqopt.analysis.robust.uncertainty import Uncertainty
from uqopt.arrays import FloatArray
from uqopt.checks import expected, number, whole
from uqopt.domain import ExactPoints
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Failure, Outcome
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion
from uqopt.transient import Transient

Terms = tuple[int | None, str]  # the budget and the stopping criterion


@attrs.define(eq=False)
class Round:
    """One batch of designs, the search's budget when it was asked, and then their outcomes."""

    designs: FloatArray
    budget: int | None
    outcomes: list[float | Outcome | Failure] = attrs.Factory(list)


@attrs.define(eq=False)
class Check:
    """The fresh runs at the best design."""

    design: FloatArray
    values: FloatArray | None = None  # as minimised
    reliability: float = 0.0
    clipped: float = 0.0


@attrs.define(eq=False)
class RobustState:
    search_seed: int
    common_seed: int
    check_seed: int
    designs_at_once: int | None = None
    rounds: list[Round] = attrs.Factory(list)
    check: Check | None = None
    reasons: tuple[ExitReason, ...] = ()  # why the search ended
    finished_under: Terms | None = None
    search: Transient[Optimizer[Any]] = attrs.Factory(Transient)


@attrs.frozen
class _Finished(StoppingCriterion):
    """Fires after the check. With another budget or criterion, the search is taken up again."""

    terms: Terms

    def check(self, progress: Progress) -> tuple[ExitReason, ...] | None:
        state: RobustState = progress.state
        return state.reasons if state.finished_under == self.terms else None


class Plan:
    """What the runs are made from. Not an attrs class, so that a store does not look inside."""

    def __init__(
        self, uncertainty: Uncertainty, strategy: type[Optimizer[Any]], options: dict[str, Any]
    ) -> None:
        self.uncertainty, self.strategy, self.options = uncertainty, strategy, options


@attrs.define(kw_only=True, eq=False)
class RobustRuns(Optimizer[RobustState]):
    """Proposes `samples` runs for each design that the search asks for, and then the check's."""

    plan: Plan
    problem: dict[str, Any]  # the plan as plain data, which a store compares when it is reopened
    statistic: Statistic
    samples: int = attrs.field(validator=whole(2))
    check_samples: int = attrs.field(validator=whole(2 * CHECK_GROUPS))
    max_failed: float = attrs.field(validator=number(0, 1, ends="[)"))

    def start(self) -> RobustState:
        for name in ("samples", "check_samples"):
            if getattr(self, name) < (fewest := self.statistic.fewest_samples()):
                what = f"at least {fewest}, to resolve the {self.statistic.quantile:g} quantile"
                raise ValueError(expected(name, what, getattr(self, name)))
        least = self.samples + self.check_samples
        if self.budget is not None and self.budget < least:
            what = f"at least {least}: {self.samples} samples of one design, and the check's"
            raise ValueError(expected("budget", what, self.budget))
        search_seed, common_seed, check_seed = self.rng.integers(2**63, size=3).tolist()
        return RobustState(search_seed, common_seed, check_seed)

    @property
    def search(self) -> Optimizer[Any]:
        """The optimizer of the designs, with all that it has been told."""
        return self.state.search.get(self._replay)

    def propose(self) -> ExactPoints:
        state, uncertainty = self.state, self.plan.uncertainty
        if state.designs_at_once is None:
            state.designs_at_once = -(-(self.batch_size or 1) // self.samples)
            state.search.value = None
        state.check = None
        if not self._search_is_over() and (batch := self.search.ask()):
            state.rounds.append(Round(batch.x, self.search.budget))
            shares = uncertainty.common_shares(self.samples, state.common_seed)
            return ExactPoints(uncertainty.runs(batch.x, shares)[0])
        self._search_is_over()  # An empty batch has ended it.
        result = self.search.result
        if not result.success:
            self.halt(state.reasons[0])
            return ExactPoints(np.empty((0, len(self.domain.scaling.space))))
        rng = np.random.default_rng(state.check_seed)
        groups = np.array_split(np.arange(self.check_samples), CHECK_GROUPS)
        shares = np.vstack([uncertainty.fresh_shares(len(group), rng) for group in groups])
        points, clipped = uncertainty.runs(result.recommended[None], shares)
        state.check = Check(result.recommended, clipped=float(clipped.mean()))
        return ExactPoints(points)

    def update(self, generation: Generation) -> None:
        state = self.state
        if state.check is not None:
            state.check.values = generation.values
            state.check.reliability = float(generation.feasible.mean())
            state.finished_under = self._terms()
            return
        search, latest = self.search, state.rounds[-1]
        rows = np.arange(len(generation)).reshape(-1, self.samples)
        latest.outcomes = [self._outcome(generation.take(each)) for each in rows]
        _tell(search, latest)
        if self._search_is_over() and not search.result.success:
            state.finished_under = self._terms()  # There is nothing to check.

    def default_stop(self) -> StoppingCriterion:
        return _Finished(self._terms())

    def stages(self) -> list[str]:
        return [f"RobustDesign by {self.plan.strategy.__name__}"]

    def _terms(self) -> Terms:
        return self.budget and int(self.budget), repr(self.plan.options["stop"])

    def _search_is_over(self) -> bool:
        """Give the search as many designs as leave room for the check; note why it ends, if so."""
        search, affordable = self.search, 1
        if self.budget is not None:
            affordable = (self.budget - self.progress.nfev - self.check_samples) // self.samples
        rated = search.result.nfev
        search.budget = self.budget and max(1, rated + max(0, affordable))
        self.state.reasons = search.result.reasons
        return bool(self.state.reasons)

    def _outcome(self, runs: Generation) -> float | Outcome | Failure:
        """One design's outcome, from its runs."""
        good, failed = ~runs.failed, int(runs.failed.sum())
        if failed > self.max_failed * len(runs) or good.sum() < 2:
            return Failure(f"{failed} of its {len(runs)} runs failed")
        value = float(self.statistic(runs.values[good])) * (-1 if self.maximize else 1)
        if not (runs.ineq.size or runs.eq.size):
            return value
        return Outcome(value, ineq=self.statistic(runs.ineq[good]), eq=runs.eq[good].mean(axis=0))

    def _replay(self) -> Optimizer[Any]:
        state, plan = self.state, self.plan
        first = self.budget and max(1, (self.budget - self.check_samples) // self.samples)
        search = plan.strategy(
            **plan.options,
            budget=state.rounds[0].budget if state.rounds else first,
            batch_size=state.designs_at_once,
            rng=state.search_seed,
        )
        for each in state.rounds:
            search.budget = each.budget
            search.ask()
            if each.outcomes:
                _tell(search, each)
        return search


def _tell(search: Optimizer[Any], told: Round) -> None:
    pending = search.pending
    if np.array_equal(pending.x, told.designs):
        search.tell(pending, told.outcomes)
    else:
        # The replay took another course, as it may on another platform. No design is lost.
        search.cancel(pending)
        search.add(told.designs, told.outcomes)
