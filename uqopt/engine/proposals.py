"""From a strategy's proposals to points that can be run, and from their results back."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray, pack, unpack
from uqopt.common.checks import expected
from uqopt.domain import Domain, ExactPoints
from uqopt.engine.log import EvaluationLog
from uqopt.generation import Generation
from uqopt.history import GenerationSummary, objective_matrix, told_matrix
from uqopt.problem.problem import StudyProblem
from uqopt.problem.ranking import largest_excess
from uqopt.strategy import Strategy

# The violation outside the box is unknown, so any point in the box must rank before it.
_VIOLATION_OUTSIDE = 1e200


@attrs.define(eq=False)
class Proposals:
    """k proposed points, with what is known of them before they run. See `Generation`."""

    x: FloatArray
    proposed: FloatArray
    numbers: IntArray
    ineq: FloatArray
    eq: FloatArray
    violation: FloatArray

    def take(self, mask: BoolArray) -> "Proposals":
        return Proposals(*(column[mask] for column in attrs.astuple(self)))

    def join(self, other: "Proposals") -> "Proposals":
        pairs = zip(attrs.astuple(self), attrs.astuple(other), strict=True)
        return Proposals(*map(np.concatenate, pairs))


@attrs.define(eq=False)
class OpenProposals:
    """What a search keeps between a proposal and its update. A store saves it.

    Attributes:
        rows: The proposed points that await their update.
        least_violating: Of the points that were not run, as (violation, point).
        accounted: The runs that updates have been charged with.
        started: Whether the first proposal has been made, and with it `x0` queued.
    """

    rows: Proposals | None = None
    least_violating: tuple[float, bytes] | None = None
    next_number: int = 0
    accounted: int = 0
    started: bool = False


def place(
    strategy: Strategy[Any], proposal: FloatArray | ExactPoints, first_number: int
) -> tuple[Proposals, list[bytes], list[bool] | None]:
    """The rows for a proposal, its packed points in the user's units, and which are not to run.

    A point that stays outside the box has no place in the user's units, and is packed as b"".
    """
    domain = strategy.domain
    as_proposed = strategy.supports().needs_infeasible
    outside = None
    if isinstance(proposal, ExactPoints):
        points = proposal.x + 0.0
        proposed = x = domain.scaling.to_scaled(points)
    else:
        proposed = x = proposal
        if not domain.contains(x):
            x = _repaired(strategy, x)
            outside = None if domain.contains(x) else domain.outside(x)
        if domain.has_integers or domain.known.n_eq:
            moved = domain.project(x) if domain.known.n_eq and not as_proposed else domain.snap(x)
            x = moved if outside is None else np.where(outside[:, None], x, moved)
        points = domain.scaling.to_user(x)

    k, packed = len(x), pack(points)
    numbers = np.arange(first_number, first_number + k)
    if outside is None and not domain.known:
        nothing = np.empty((k, 0))
        return Proposals(x, proposed, numbers, nothing, nothing, np.zeros(k)), packed, None

    inside = np.ones(k, dtype=bool) if outside is None else ~outside
    ineq, eq = np.full((k, domain.known.n_ineq), np.nan), np.full((k, domain.known.n_eq), np.nan)
    ineq[inside], eq[inside] = domain.known(points[inside])
    violation = largest_excess(ineq, eq)
    skip = ~inside | ((violation > domain.constraint_tol) & (not as_proposed))
    if outside is not None:
        distance = np.abs(x - domain.clip(x)).max(axis=1)
        violation[outside] = _VIOLATION_OUTSIDE * (1 + distance[outside])
        packed = [point if ok else b"" for point, ok in zip(packed, inside, strict=True)]
    return Proposals(x, proposed, numbers, ineq, eq, violation), packed, skip.tolist()


def _repaired(strategy: Strategy[Any], x: FloatArray) -> FloatArray:
    given = strategy.repair(x.copy())
    repaired = np.asarray(given, dtype=np.float64)
    if repaired.shape != x.shape or not np.isfinite(repaired).all():
        what = f"finite points of shape {x.shape}"
        raise ValueError(expected(f"the repair of {type(strategy).__name__}", what, given))
    return repaired


def unproposed(domain: Domain, packed: list[bytes]) -> Proposals:
    """Rows for runs that the strategy did not ask for."""
    points = unpack(packed, len(domain.scaling.space))
    x = domain.scaling.to_scaled(points)
    ineq, eq = domain.known(points)
    return Proposals(x, x, np.full(len(x), -1), ineq, eq, largest_excess(ineq, eq))


def generation_of(
    rows: Proposals,
    answers: Sequence[int | None],
    log: EvaluationLog,
    problem: StudyProblem,
    cost: int,
) -> Generation:
    """What the strategy is told about `rows`, each answered by a row of the log or not run."""
    k, ineq, eq, violation, runs = len(answers), rows.ineq, rows.eq, rows.violation, log.runs
    values = np.array([math.nan if row is None else runs.values[row] for row in answers])
    failed = np.isnan(values)
    if problem.objectives:
        told = [None if row is None else runs.details[row] for row in answers]
        values = problem.signs * objective_matrix(told, len(problem.objectives))
    elif problem.maximize:
        values = -values
    feasible = ~failed
    skipped = np.zeros(k, dtype=bool)
    residuals = np.empty((k, 0))
    if None in answers:
        skipped = np.array([row is None for row in answers])
        failed &= ~skipped
    if log.shape is not None and any(log.shape):
        n_ineq, n_eq, n_residuals = log.shape
        details = [None if row is None else runs.details[row] for row in answers]
        told_ineq, told_eq = told_matrix(details, "ineq", n_ineq), told_matrix(details, "eq", n_eq)
        violation = np.fmax(violation, largest_excess(told_ineq, told_eq))
        ineq, eq = np.hstack([ineq, told_ineq]), np.hstack([eq, told_eq])
        residuals = told_matrix(details, "residuals", n_residuals)
    if ineq.size or eq.size:
        feasible &= violation <= problem.constraint_tol
    return Generation(
        rows.x, rows.proposed, rows.numbers, values, failed, skipped, feasible, violation,
        ineq, eq, residuals, cost,
    )  # fmt: skip


def summarise(
    generation: Generation, centre: FloatArray, steps: FloatArray, sign: float
) -> GenerationSummary:
    """A generation's line in the history."""
    best = median = math.nan
    if generation.values.ndim == 1:
        # Plain Python is several times faster than numpy's median at a population's size.
        told = generation.values.tolist()
        if values := sorted([value for value in told if value == value]):
            middle = len(values) // 2
            best, median = told[generation.order.item(0)], values[middle] / 2 + values[~middle] / 2
    mean, step = np.asarray(centre, dtype=np.float64), np.asarray(steps, dtype=np.float64)
    return GenerationSummary(mean.tobytes(), step.tobytes(), sign * best, sign * median)
