"""The runs of a robust design on one surrogate for all designs (after Moustapha et al., 2016).

Each round searches the surrogate for the best design, and runs the scenarios there about which it
is least sure. At first the search hopes for the best wherever there is doubt, which explores. The
last design is checked by fresh runs, and by runs at its limits.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from uqopt.analysis.robust.runs import Check, RobustPlan
from uqopt.analysis.robust.shared import (
    SAMPLING_ERROR,
    OutputModel,
    Rating,
    RunCoordinates,
    near_failed_runs,
    shares_of,
)
from uqopt.analysis.robust.statistic import Statistic
from uqopt.analysis.uncertainty.inputs import OverRange
from uqopt.analysis.uncertainty.margins import KernelChoices, MarginModel
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected
from uqopt.engine.analysis import Analysis
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.outcomes import Failure, Outcome
from uqopt.problem.problem import StudyProblem
from uqopt.result import Result
from uqopt.space import Real, Space, Variable
from uqopt.strategies.quasi_newton import QuasiNewton
from uqopt_sampling import space_filling

HOPE = 2.0  # in standard deviations of the surrogate, while it explores
CAUTION = 1.0  # the same, against the inequalities, afterwards
EXPLORING_SHARE = 0.6  # of the runs, at most
SETTLED = 0.02  # the doubt that no longer matters, over an output's scatter
RESOLUTION = 1e-4  # the same over its range in all runs, for an output that hardly scatters
CONFIRMATIONS = 2  # successive rounds without doubt that end each phase
LIMIT_RUNS = 8  # of the check
ALLOWANCE = 1.1  # the check accepts this multiple of the allowed probability of failure
GLOBAL_BUDGET = 100  # designs that the strategy rates on the surrogate, for each variable
NEAR = 0.1  # of each range, for a descent that has failed in all of it
SEARCHES = 3  # in one round, at most
REMEMBERED = 2  # earlier sets of scenarios
ROUND_GROWTH = 0.08


@attrs.define(eq=False)
class SharedState:
    """How far the search has come.

    Attributes:
        explored: How many space-filling runs have been proposed.
        scenarios: For each output, those of the latest designs.
        settled: Successive rounds in which no doubt mattered.
        reliabilities: For each inequality at the checked design: at worst, as predicted, at best.
        finished_under: The limit on the runs, when it ended for the `reasons`.
    """

    kernels: KernelChoices = attrs.Factory(KernelChoices)
    explored: int = 0
    is_exploring: bool = True
    search: Result | None = None
    scenarios: list[list[FloatArray]] = attrs.Factory(list)
    settled: int = 0
    check: Check | None = None
    reliabilities: FloatArray | None = None
    confirmed: bool = False
    reasons: tuple[ExitReason, ...] = ()
    finished_under: int | None = None


class SharedRuns(Analysis[SharedState]):
    """Carries out a `RobustPlan` on a surrogate."""

    task = "robust design"

    def __init__(self, plan: RobustPlan, problem: StudyProblem, **options: Any) -> None:
        for each in plan.uncertainty.design:
            if not np.isfinite([each.lower, each.upper]).all():
                what = f"two finite ends for {each.name!r}, within which the surrogate is fitted"
                raise ValueError(expected("bounds", what, (each.lower, each.upper)))
        self.plan, self.coordinates = plan, RunCoordinates(plan.uncertainty)
        self.first_runs = 3 * len(problem.space) + 6
        self.reserve = plan.check_samples + LIMIT_RUNS * (plan.reliability is not None)
        super().__init__(problem, answers_repeats=False, **options)

    @property
    def limit(self) -> int:
        """The budget, or without one the number of runs at which it gives up."""
        return int(self.budget or self.reserve + 20 * self.first_runs)

    def start(self) -> SharedState:
        if self.limit < (least := self.first_runs + self.reserve):
            what = f"at least {least}: {self.first_runs} runs for a surrogate, and the check's"
            raise ValueError(expected("budget", what, self.budget))
        return SharedState()

    def search_result(self) -> Result:
        """That of the latest search on the surrogate."""
        return self.state.search or self.plan.strategy(**self.plan.options, budget=1).result

    def propose(self) -> FloatArray:
        state, runs = self.state, self.applicable()
        left, at_once = self.limit - self.runs.log.nfev - self.reserve, self.batch_size or 1
        count = min(left, math.ceil(max(2, ROUND_GROWTH * len(runs)) / at_once) * at_once)
        good, state.check, state.reliabilities = (runs.status == "ok").sum(), None, None
        if not state.explored and left > 0:
            return self._filling(min(left, math.ceil(self.first_runs / at_once) * at_once))
        if good < self.first_runs / 2:
            return self._filling(count) if left > 0 else self._finish(ExitReason.BUDGET)
        if len(runs) >= EXPLORING_SHARE * (self.limit - self.reserve) or left <= 0:
            state.is_exploring = False
        models = self._models(runs, HOPE if state.is_exploring else -CAUTION)
        search, ratings, is_steady = self._search(runs, models)
        in_doubt = self._in_doubt(runs, ratings)
        state.settled = state.settled + 1 if is_steady and not any(in_doubt) else 0
        if state.is_exploring and state.settled >= CONFIRMATIONS:
            state.is_exploring, state.settled = False, CONFIRMATIONS - 1
        elif state.settled >= CONFIRMATIONS or left <= 0:
            if not search.success:
                return self._finish(ExitReason.NOTHING_FEASIBLE, *[ExitReason.BUDGET] * (left <= 0))
            if left < 0:  # A revised study may have spent what the check needs.
                return self._finish(ExitReason.BUDGET)
            return self._checking(search.recommended, models, ratings)
        chosen = [j for j, doubted in enumerate(in_doubt) if doubted or not any(in_doubt)]
        count = min(left, max(count, math.ceil(min(len(chosen), 4) / at_once) * at_once))
        return self._least_sure(search.recommended, models, ratings, chosen, count, jitter=0.3)

    def update(self, results: History) -> None:
        state, plan = self.state, self.plan
        plan.refuse_without_limits(results)
        if (check := state.check) is None:
            return
        fresh, runs = slice(plan.check_samples), self.applicable()
        check.values = self.runs.problem.sign * results.fun[fresh]
        check.reliability = float(results.feasible[fresh].mean())
        state.confirmed = bool(np.isnan(check.values).mean() <= max(plan.max_failed, 0.1))
        models = self._models(runs, hope=0.0)[1 : 1 + runs.ineq.shape[1]]
        ratings = [each.rate(check.design) for each in models]
        if plan.reliability is None:
            state.confirmed &= all(
                each.value <= 0.1 * each.scatter + self._slack for each in ratings
            )
        else:
            state.reliabilities = 1 - np.array([each.exceeding[::-1] for each in ratings])
            allowed = ALLOWANCE * (1 - plan.reliability)
            state.confirmed &= all(
                each.exceeding[1] <= allowed or each.value <= self._slack for each in ratings
            )
        if state.confirmed and state.settled >= CONFIRMATIONS:
            self._finish(ExitReason.CONVERGED)
        elif self.limit - self.runs.log.nfev <= self.reserve:
            self._finish(ExitReason.BUDGET)
        state.settled = 0

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        state = self.state
        # With a larger budget, what the budget had ended is taken up again.
        is_lifted = ExitReason.BUDGET in state.reasons and self.limit > (state.finished_under or 0)
        return () if is_lifted else state.reasons

    def settings(self) -> dict[str, Any]:
        return self.plan.settings() | {"samples": "a shared surrogate"}

    def remark(self) -> str:
        return self.plan.remark(self.state.check, self.runs.problem)

    @property
    def _slack(self) -> float:
        return self.runs.problem.constraint_tol

    def _finish(self, *reasons: ExitReason) -> FloatArray:
        self.state.reasons, self.state.finished_under = reasons, self.limit
        return np.empty((0, len(self.runs.problem.space)))

    def _filling(self, count: int) -> FloatArray:
        """Designs from all over the bounds, each under one scenario that may be far out."""
        state, uncertainty = self.state, self.plan.uncertainty
        first, state.explored, design = state.explored, state.explored + count, uncertainty.design
        shares = space_filling(state.explored, len(design) + uncertainty.dim, rng=self.runs.seed)
        of_design, of_inputs = np.hsplit(shares[first:], [len(design)])
        pairs = zip(design, of_design.T, strict=True)
        designs = np.column_stack([OverRange(each).ppf(column) for each, column in pairs])
        reach = max(2.5, float(ndtri(self.plan.reliability or 0.5)))
        scenarios = shares_of(reach * (2 * of_inputs - 1))
        return np.vstack([uncertainty.runs(designs[[i]], scenarios[[i]])[0] for i in range(count)])

    def _outputs(self, runs: History) -> FloatArray:
        """The objective as minimised, the inequalities and the equalities of the good runs."""
        columns = self.runs.problem.sign * runs.fun, runs.ineq, runs.eq
        return np.column_stack(columns).compress(runs.status == "ok", axis=0)

    def _models(self, runs: History, hope: float) -> list[OutputModel]:
        plan, kernels, good = self.plan, self.state.kernels, runs.status == "ok"
        t, y = self.coordinates.of_runs(runs.x), self._outputs(runs)
        kernels.refit(t[good], y, at_once=self.state.settled > 0)
        aims = [(plan.statistic, max(hope, 0.0))]
        of_limits = plan.statistic
        if plan.reliability is not None:  # The error of sampling is to fall on the safe side.
            of_limits = Statistic(0, 1 - (1 - plan.reliability) / (1 + SAMPLING_ERROR))
        aims += [(of_limits, hope)] * runs.ineq.shape[1]
        aims += [(Statistic(0, None), 0.0)] * runs.eq.shape[1]
        return [
            OutputModel(
                self.coordinates, MarginModel.of(model).avoiding(t[~good]), model.warp, *aim
            )
            for model, aim in zip(kernels.models(t[good], y), aims, strict=True)
        ]

    def _search(
        self, runs: History, models: list[OutputModel]
    ) -> tuple[Result, list[Rating], bool]:
        """The best design, its ratings, and whether they are those that the search expected."""
        state, plan, sign = self.state, self.plan, self.runs.problem.sign
        t, failed = self.coordinates.of_runs(runs.x), runs.status != "ok"
        is_lost = near_failed_runs(self.coordinates, t, failed, plan.max_failed)
        floors = RESOLUTION * np.ptp(self._outputs(runs), axis=0)
        limits = 1 + runs.ineq.shape[1]
        search = self.search_result()
        design = search.recommended if np.isfinite(search.recommended).all() else search.history.x0
        ratings = [each.rate(design) for each in models]
        state.scenarios = state.scenarios or [[] for _ in models]
        for attempt in range(SEARCHES):
            triples = zip(models, ratings, state.scenarios, strict=True)
            statistics = [model.carried(design, rating, old) for model, rating, old in triples]
            outcomes = functools.partial(_outcomes, statistics, is_lost, sign, limits)
            search = best_design(plan, outcomes, design, self.rng, is_global=not attempt)
            for earlier, rating in zip(state.scenarios, ratings, strict=True):
                earlier[:] = [rating.scenarios, *earlier][:REMEMBERED]
            if np.isfinite(search.recommended).all():
                design, state.search = search.recommended, search
            ratings = [each.rate(design) for each in models]
            foreseen = np.array([each(design[None])[0] for each in statistics])
            found, scatter = np.array([(each.value, each.scatter) for each in ratings]).T
            is_slack = np.maximum(found, foreseen) < -SETTLED * scatter
            is_slack[0] = is_slack[limits:] = False
            is_steady = np.all(is_slack | (np.abs(found - foreseen) <= SETTLED * scatter + floors))
            if is_steady or (state.is_exploring and not state.settled):
                break
        return attrs.evolve(search, recommended=design), ratings, bool(is_steady)

    def _in_doubt(self, runs: History, ratings: list[Rating]) -> list[bool]:
        floors = RESOLUTION * np.ptp(self._outputs(runs), axis=0)
        return [
            rating.doubt > SETTLED * rating.scatter + floor
            and not (0 < j <= runs.ineq.shape[1] and rating.value + 2 * HOPE * rating.doubt < 0)
            for j, (rating, floor) in enumerate(zip(ratings, floors, strict=True))
        ]

    def _least_sure(
        self,
        design: FloatArray,
        models: list[OutputModel],
        ratings: list[Rating],
        outputs: list[int],
        count: int,
        jitter: float,
    ) -> FloatArray:
        """Runs at the scenarios of these outputs in turn, each the least known of those left."""
        outputs, chosen = self.rng.permutation(outputs).tolist(), list[FloatArray]()
        for turn in range(count):
            u = ratings[j := outputs[turn % len(outputs)]].scenarios
            if turn >= len(outputs):  # A large batch needs more points than there are scenarios.
                u = u + jitter * self.rng.standard_normal(u.shape)
            margin = models[j].margin
            if chosen:
                margin = margin.avoiding(self.coordinates.under(np.array(chosen))(design[None]))
            chosen.append(u[margin.predict(self.coordinates.under(u)(design[None]))[1].argmax()])
        return self.plan.uncertainty.runs(design[None], shares_of(np.array(chosen)))[0]

    def _checking(
        self, design: FloatArray, models: list[OutputModel], ratings: list[Rating]
    ) -> FloatArray:
        points, self.state.check = self.plan.check_at(design, self.rng)
        if self.plan.reliability is None:
            return points
        # Fresh samples hardly ever come near a limit that holds 999 times in 1000.
        limits = [j for j, each in enumerate(models) if j and each.statistic.quantile is not None]
        limits.sort(key=lambda j: -ratings[j].exceeding[2])
        close = [j for j in limits[:LIMIT_RUNS] if ratings[j].exceeding[2] > 0] or limits[:1]
        on_limits = self._least_sure(design, models, ratings, close, LIMIT_RUNS, jitter=0.05)
        return np.vstack([points, on_limits])


def best_design(
    plan: RobustPlan,
    outcomes: Callable[[FloatArray], list[Any]],
    start: FloatArray,
    rng: np.random.Generator,
    *,
    is_global: bool,
) -> Result:
    """Search a surrogate with the plan's strategy, and then descend from its best and the start.

    The best design lies on its limits, which a descent reaches far more closely.
    """
    design = plan.uncertainty.design
    shared: dict[str, Any] = {"x0": start, "history": False, "noisy": False}
    shared["rng"] = int(rng.integers(2**63))
    budget = GLOBAL_BUDGET * (len(design) + 1) if is_global else 1
    searched = plan.strategy(**plan.options | shared, budget=budget)
    found = [searched.run(outcomes, vectorized=True, confirm_failures=False)]
    kept = "constraints", "constraint_tol", "maximize"
    shared |= {name: plan.options[name] for name in kept if name in plan.options}
    for x0 in np.unique([found[0].x, start], axis=0):
        # A long first step can end where a limit is broken and flat. Then it is kept near.
        for reach in (1.0, NEAR):
            space = Space(map(functools.partial(_around, reach=reach), design, x0.tolist()))
            if not (space.lower < space.upper).any():
                break
            descent = QuasiNewton(**shared | {"x0": x0}, bounds=space, budget=30 * (len(space) + 1))
            found.append(descent.run(outcomes, vectorized=True, confirm_failures=False))
            if found[-1].converged:
                break
    sign = -1 if plan.options.get("maximize") else 1
    usable = [each for each in found if not math.isnan(each.fun)] or found
    best = min(usable, key=lambda r: (not r.success, sign * r.fun if r.success else r.violation))
    names = "x", "fun", "success", "feasible", "violation", "recommended", "recommended_fun"
    return attrs.evolve(found[0], **{name: getattr(best, name) for name in names})


def _around(variable: Variable, entry: float, reach: float) -> Real:
    """The part of a variable's range within `reach` of its width; a discrete one stays put."""
    step = 0.0 if variable.discrete else reach * (variable.upper - variable.lower)
    low, high = max(variable.lower, entry - step), min(variable.upper, entry + step)
    return Real(variable.name, low, high, log=variable.log)


def _outcomes(
    statistics: list[Callable[[FloatArray], FloatArray]],
    is_lost: Callable[[FloatArray], BoolArray],
    sign: float,
    limits: int,
    designs: FloatArray,
) -> list[Outcome | Failure]:
    """The statistics up to `limits` are the objective and the inequalities."""
    rows = np.column_stack([each(designs) for each in statistics])
    return [
        Failure("runs near it failed")
        if lost
        else Outcome(sign * row[0], ineq=row[1:limits], eq=row[limits:])
        for row, lost in zip(rows, is_lost(designs), strict=True)
    ]
