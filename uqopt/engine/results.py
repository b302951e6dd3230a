"""Making a `Result`, from a live study or from a store."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, unpack
from uqopt.engine.log import EvaluationLog
from uqopt.engine.smoothing import estimate_optimum
from uqopt.exit_reasons import ExitReason
from uqopt.front import Front
from uqopt.history import GenerationSummary, History, Runs, objective_matrix
from uqopt.problem import dominance, ranking
from uqopt.problem.problem import StudyProblem
from uqopt.result import Result


@attrs.define(eq=False)
class BestRun:
    """The best of the runs in a log, brought up to date when it is asked for."""

    standing: ranking.Standing = ranking.WORST
    id: int = -1
    point: bytes = b""
    value: Any = math.nan
    violation: float = math.nan
    # With several objectives, the feasible runs that no other dominates.
    front: Runs = attrs.Factory(Runs)
    # How many rows of the log have been looked at.
    seen: int = 0

    def update(self, runs: Runs, problem: StudyProblem) -> "BestRun":
        """Look at the new rows. Of equals the first id wins, so their order does not matter."""
        first, self.seen = self.seen, len(runs)
        if first == self.seen:
            return self
        rows = np.argsort(runs.ids[first:])
        values = problem.sign * np.array(runs.values[first:])[rows]
        violation = np.array(runs.violations[first:])[rows]
        unranked = np.isnan(values) | np.isnan(violation)
        feasible = ~unranked & (violation <= problem.constraint_tol)
        if problem.objectives and (feasible.any() or self.front):
            return self._extend_front(runs.take((first + rows[feasible]).tolist()), problem)
        top = ranking.order(values, violation, feasible, unranked).item(0)
        best = ranking.standing(values.item(top), violation.item(top), feasible[top], unranked[top])
        row = first + rows.item(top)
        if (best, runs.ids[row]) < (self.standing, self.id):
            self.standing, self.id, self.point = best, runs.ids[row], runs.points[row]
            self.value, self.violation = runs.values[row], runs.violations[row]
            if problem.objectives:
                self.value = objective_matrix([runs.details[row]], len(problem.objectives))[0]
        return self

    def _extend_front(self, feasible: Runs, problem: StudyProblem) -> "BestRun":
        """The balanced point of the front stands for the best."""
        feasible.extend(self.front)
        runs = feasible.take(np.argsort(feasible.ids).tolist())
        values = problem.signs * objective_matrix(runs.details, len(problem.objectives))
        rows = dominance.nondominated(values)
        rows = rows[np.lexsort(values[rows].T[::-1])]
        self.front, row = runs.take(rows.tolist()), rows.item(dominance.balanced(values[rows]))
        self.standing, self.id, self.point = (
            (ranking.FEASIBLE, 0.0),
            runs.ids[row],
            runs.points[row],
        )
        self.value, self.violation = problem.signs * values[row], runs.violations[row]
        return self


@attrs.frozen(eq=False, kw_only=True)
class Summary:
    """What a result needs to know besides the runs.

    Attributes:
        has_best: Whether the task looks for a best run, as a plain design does not.
        remark: A sentence to go before the reasons' messages.
        estimate: The strategy's estimate of the optimum and its value, in the user's terms.
        least_violating: The least violating point that was not run, and its violation.
    """

    task: str
    reasons: tuple[ExitReason, ...]
    nit: int
    stages: tuple[str, ...]
    has_best: bool = True
    remark: str = ""
    estimate: tuple[FloatArray, float] | None = None
    least_violating: tuple[FloatArray, float] | None = None


def history_of(
    problem: StudyProblem,
    runs: Runs,
    generations: Sequence[GenerationSummary] = (),
    *,
    keeps_order: bool = False,
) -> History:
    scaling, tolerance, names = problem.scaling, problem.constraint_tol, problem.objectives
    return History(scaling, runs, generations, problem.maximize, tolerance, keeps_order, names)


def make_result(
    problem: StudyProblem,
    log: EvaluationLog,
    generations: Sequence[GenerationSummary],
    best: BestRun,
    summary: Summary,
    seed: int,
) -> Result:
    """The result so far."""
    scaling, not_run = problem.scaling, summary.least_violating
    success = best.standing[0] == ranking.FEASIBLE
    fun: Any = math.nan
    violation = math.nan
    if not summary.has_best:
        x, success = np.full(len(problem.space), math.nan), log.shape is not None
    elif not_run is not None and (ranking.INFEASIBLE, not_run[1]) < best.standing:
        x, violation = not_run[0].copy(), not_run[1]
    elif best.point:
        x, fun, violation = np.frombuffer(best.point).copy(), best.value, best.violation
    else:
        x = scaling.to_user(np.zeros((1, scaling.lower.size)))[0]
    history = history_of(problem, log.runs if log.keeps_history else Runs(), generations)

    front = _front(problem, best) if problem.objectives else None
    if front is not None:
        fun = np.full(len(front.names), fun)
    recommended, recommended_fun = x, fun
    if front is None and problem.noisy and success and summary.has_best:
        recommended, recommended_fun = _under_noise(problem, history, summary) or (x, fun)
    return Result(
        x=x,
        fun=fun,
        success=success,
        feasible=success,
        violation=violation,
        reasons=summary.reasons,
        nfev=log.nfev,
        nfail=log.nfail,
        nit=summary.nit,
        recommended=recommended.copy(),
        recommended_fun=recommended_fun,
        seed=seed,
        stages=summary.stages,
        history=history,
        front=front,
        task=summary.task,
        remark=summary.remark,
    )


def _front(problem: StudyProblem, best: BestRun) -> Front:
    runs, names = best.front, problem.objectives
    return Front(
        x=unpack(runs.points, len(problem.space)),
        fun=objective_matrix(runs.details, len(names)),
        ids=np.array(runs.ids, dtype=np.intp),
        balanced=runs.ids.index(best.id) if runs else None,
        names=names,
        maximize=tuple((problem.signs < 0).tolist()),
        space=problem.space,
    )


def _under_noise(
    problem: StudyProblem, history: History, summary: Summary
) -> tuple[FloatArray, float] | None:
    """The strategy's estimate, with what it lacks filled in from the history."""
    estimate = summary.estimate
    if estimate is not None and not math.isnan(estimate[1]):
        return estimate
    point = None if estimate is None else estimate[0]
    smoothed = estimate_optimum(
        problem.scaling, history, problem.sign, problem.constraint_tol, point
    )
    return smoothed or estimate
