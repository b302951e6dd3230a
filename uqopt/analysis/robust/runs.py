"""The runs of a robust design: `samples` for each design that a search asks for, then the check's.

The search is an ordinary optimizer, driven by ask and tell, and rebuilt after a resume by replaying
what it was told.
"""

from typing import Any

import attrs
import numpy as np

from uqopt.analysis.robust.result import CHECK_GROUPS, estimate
from uqopt.analysis.robust.statistic import Statistic
from uqopt.analysis.robust.uncertainty import Uncertainty
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected, flag, number, whole
from uqopt.engine.analysis import Analysis
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Failure, Outcome
from uqopt.problem.problem import StudyProblem
from uqopt.result import Result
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


@attrs.frozen(kw_only=True, eq=False)
class RobustPlan:
    """What is uncertain, how a design is rated, and how the designs are searched.

    Attributes:
        limit_statistic: What must be at most 0 of each told inequality.
        strategy, options: The class of the search, and its keywords.
        described: The search as plain data, which a store compares when it is reopened.
    """

    uncertainty: Uncertainty
    statistic: Statistic
    samples: int = attrs.field(validator=whole(2))
    check_samples: int = attrs.field(validator=whole(2 * CHECK_GROUPS))
    max_failed: float = attrs.field(validator=number(0, 1, ends="[)"))
    strategy: type[Optimizer[Any]]
    options: dict[str, Any]
    described: dict[str, Any]
    reliability: float | None = attrs.field(validator=number(0.5, 1, ends="[)", optional=True))
    surrogate: bool = attrs.field(validator=flag)
    limit_statistic: Statistic = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        of_limits = self.statistic if self.reliability is None else Statistic(0, self.reliability)
        object.__setattr__(self, "limit_statistic", of_limits)
        needs = [("samples", self.statistic), ("samples", of_limits)] * (not self.surrogate)
        for name, statistic in [*needs, ("check_samples", self.statistic)]:
            if getattr(self, name) < (fewest := statistic.fewest_samples()):
                what = f"at least {fewest}, to resolve the {statistic.quantile:g} quantile"
                raise ValueError(expected(name, what, getattr(self, name)))

    def check_at(self, design: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, Check]:
        """The fresh runs at a design, and the `Check` that waits for them."""
        groups = np.array_split(np.arange(self.check_samples), CHECK_GROUPS)
        shares = np.vstack([self.uncertainty.fresh_shares(len(group), rng) for group in groups])
        points, clipped = self.uncertainty.runs(design[None], shares)
        return points, Check(design, clipped=float(clipped.mean()))

    def refuse_without_limits(self, results: History) -> None:
        if self.reliability is not None and "ok" in results.status and not results.ineq.size:
            raise ValueError(
                "reliability: it is about told inequalities, but the outcomes have none. "
                "Return Outcome(value, ineq=[...]). The results were kept."
            )

    def settings(self) -> dict[str, Any]:
        """What a store compares."""
        statistic = {"class": "Statistic", **attrs.asdict(self.statistic)}
        if self.reliability is not None:
            statistic |= {"class": "Reliability", "reliability": float(self.reliability)}
        return {
            "problem": {
                "search": self.described,
                "distributions": self.uncertainty.fingerprint(),
                "beyond_bounds": self.uncertainty.beyond_bounds,
            },
            "statistic": statistic,
            "samples": int(self.samples),
            "check_samples": int(self.check_samples),
            "max_failed": float(self.max_failed),
        }

    def remark(self, check: Check | None, problem: StudyProblem) -> str:
        what = "These are the single runs of a robust design, whose result `RobustDesign` gives."
        if check is None or check.values is None:
            return what
        variables = zip(self.uncertainty.design, check.design.tolist(), strict=True)
        design = ", ".join(f"{each.name} = {each.text(entry)}" for each, entry in variables)
        value = problem.sign * estimate(self.statistic, check.values)[0]
        statistic = self.statistic.describe(problem.maximize)
        return f"{what} Its best design is {design}, where the {statistic} is {value:.6g}."


class RobustRuns(Analysis[RobustState]):
    """Carries out a `RobustPlan`."""

    task = "robust design"

    def __init__(self, plan: RobustPlan, problem: StudyProblem, **options: Any) -> None:
        self.plan = plan
        super().__init__(problem, answers_repeats=not problem.noisy, **options)

    def start(self) -> RobustState:
        plan = self.plan
        least = plan.samples + plan.check_samples
        if self.budget is not None and self.budget < least:
            what = f"at least {least}: {plan.samples} samples of one design, and the check's"
            raise ValueError(expected("budget", what, self.budget))
        # From the study's seed, so that a revised study meets the same samples, and their runs.
        rng = np.random.default_rng(self.runs.seed)
        search_seed, common_seed, check_seed = rng.integers(2**63, size=3).tolist()
        return RobustState(search_seed, common_seed, check_seed)

    @property
    def search(self) -> Optimizer[Any]:
        """The optimizer of the designs, with all that it has been told."""
        return self.state.search.get(self._replay)

    def propose(self) -> FloatArray:
        state, plan, uncertainty = self.state, self.plan, self.plan.uncertainty
        if state.designs_at_once is None:
            state.designs_at_once = -(-(self.batch_size or 1) // plan.samples)
            state.search.value = None
        state.check = None
        if not self._search_is_over() and (batch := self.search.ask()):
            state.rounds.append(Round(batch.x, self.search.budget))
            shares = uncertainty.common_shares(plan.samples, state.common_seed)
            return uncertainty.runs(batch.x, shares)[0]
        self._search_is_over()  # An empty batch has ended it.
        result = self.search.result
        if not result.success:
            state.finished_under = self._terms()
            return np.empty((0, len(self.runs.problem.space)))
        rng = np.random.default_rng(state.check_seed)
        points, state.check = plan.check_at(result.recommended, rng)
        return points

    def update(self, results: History) -> None:
        state = self.state
        self.plan.refuse_without_limits(results)
        if state.check is not None:
            state.check.values = self.runs.problem.sign * results.fun
            state.check.reliability = float(results.feasible.mean())
            state.finished_under = self._terms()
            return
        search, latest = self.search, state.rounds[-1]
        rows = np.arange(len(results)).reshape(-1, self.plan.samples)
        latest.outcomes = [self._outcome(results, each) for each in rows]
        _tell(search, latest)
        if self._search_is_over() and not search.result.success:
            state.finished_under = self._terms()  # There is nothing to check.

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        # With another budget or criterion, the search is taken up again.
        return self.state.reasons if self.state.finished_under == self._terms() else ()

    def settings(self) -> dict[str, Any]:
        return self.plan.settings()

    def remark(self) -> str:
        return self.plan.remark(self.state.check, self.runs.problem)

    def search_result(self) -> Result:
        return self.search.result

    def _terms(self) -> Terms:
        return self.budget and int(self.budget), repr(self.plan.options["stop"])

    def _search_is_over(self) -> bool:
        """Give the search as many designs as leave room for the check; note why it ends, if so."""
        search, plan, affordable = self.search, self.plan, 1
        if self.budget is not None:
            affordable = (self.budget - self.runs.log.nfev - plan.check_samples) // plan.samples
        rated = search.result.nfev
        search.budget = self.budget and max(1, rated + max(0, affordable))
        self.state.reasons = search.result.reasons
        return bool(self.state.reasons)

    def _outcome(self, results: History, rows: IntArray) -> float | Outcome | Failure:
        """One design's outcome, from the `rows` of its runs."""
        statistic, sign = self.plan.statistic, self.runs.problem.sign
        good = rows[results.status[rows] == "ok"]
        failed = len(rows) - len(good)
        if failed > self.plan.max_failed * len(rows) or len(good) < 2:
            return Failure(f"{failed} of its {len(rows)} runs failed")
        value = sign * float(statistic(sign * results.fun[good]))
        if not (results.ineq.size or results.eq.size):
            return value
        ineq = self.plan.limit_statistic(results.ineq[good])
        return Outcome(value, ineq=ineq, eq=results.eq[good].mean(axis=0))

    def _replay(self) -> Optimizer[Any]:
        state, plan = self.state, self.plan
        first = self.budget and max(1, (self.budget - plan.check_samples) // plan.samples)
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
