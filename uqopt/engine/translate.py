"""From a strategy's proposals to points that can be run, and from their results back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from uqopt.arrays import FloatArray, pack, unpack
from uqopt.checks import expected
from uqopt.domain import Domain, ExactPoints
from uqopt.engine.agenda import Rows
from uqopt.engine.ledger import Ledger
from uqopt.generation import Generation, largest_excess
from uqopt.history import Evaluation, GenerationSummary, told_matrix
from uqopt.strategy import Strategy


def place(
    strategy: Strategy[Any], proposal: FloatArray | ExactPoints, first_number: int
) -> tuple[Rows, list[bytes], list[bool] | None]:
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
        return Rows(x, proposed, numbers, nothing, nothing, np.zeros(k)), packed, None

    inside = np.ones(k, dtype=bool) if outside is None else ~outside
    ineq, eq = np.full((k, domain.known.n_ineq), np.nan), np.full((k, domain.known.n_eq), np.nan)
    ineq[inside], eq[inside] = domain.known(points[inside])
    violation = largest_excess(ineq, eq)
    skip = ~inside | ((violation > domain.constraint_tol) & (not as_proposed))
    if outside is not None:
        # The violation out there is unknown, so any point in the box must rank before it.
        violation[outside] = 1e200 * (1 + np.abs(x - domain.clip(x)).max(axis=1))[outside]
        packed = [point if ok else b"" for point, ok in zip(packed, inside, strict=True)]
    return Rows(x, proposed, numbers, ineq, eq, violation), packed, skip.tolist()


def _repaired(strategy: Strategy[Any], x: FloatArray) -> FloatArray:
    given = strategy.repair(x.copy())
    repaired = np.asarray(given, dtype=np.float64)
    if repaired.shape != x.shape or not np.isfinite(repaired).all():
        what = f"finite points of shape {x.shape}"
        raise ValueError(expected(f"the repair of {type(strategy).__name__}", what, given))
    return repaired


def unproposed_rows(domain: Domain, evaluations: Sequence[Evaluation]) -> Rows:
    """Rows for evaluations that the strategy did not ask for."""
    points = unpack([each.point for each in evaluations], len(domain.scaling.space))
    x = domain.scaling.to_scaled(points)
    ineq, eq = domain.known(points)
    return Rows(x, x, np.full(len(x), -1), ineq, eq, largest_excess(ineq, eq))


def generation_of(
    rows: Rows, answers: Sequence[Evaluation | None], ledger: Ledger, cost: int
) -> Generation:
    """What the strategy is told about `rows`."""
    k, ineq, eq, violation = len(answers), rows.ineq, rows.eq, rows.violation
    values = np.array([math.nan if answer is None else answer.value for answer in answers])
    if ledger.sign < 0:
        values = -values
    failed = np.isnan(values)
    feasible = ~failed
    skipped = np.zeros(k, dtype=bool)
    residuals = np.empty((k, 0))
    if None in answers:
        skipped = np.array([answer is None for answer in answers])
        failed &= ~skipped
    if ledger.shape is not None and any(ledger.shape):
        n_ineq, n_eq, n_residuals = ledger.shape
        told_ineq, told_eq = told_matrix(answers, "ineq", n_ineq), told_matrix(answers, "eq", n_eq)
        violation = np.fmax(violation, largest_excess(told_ineq, told_eq))
        ineq, eq = np.hstack([ineq, told_ineq]), np.hstack([eq, told_eq])
        residuals = told_matrix(answers, "residuals", n_residuals)
    if ineq.size or eq.size:
        feasible &= violation <= ledger.constraint_tol
    return Generation(
        rows.x, rows.proposed, rows.numbers, values, failed, skipped, feasible, violation,
        ineq, eq, residuals, cost,
    )  # fmt: skip


def summarise(
    generation: Generation, centre: FloatArray, steps: FloatArray, sign: float
) -> GenerationSummary:
    """A generation's line in the history."""
    # Plain Python is several times faster than numpy's median at a population's size.
    values = sorted([value for value in generation.values.tolist() if value == value])
    middle = len(values) // 2
    median = values[middle] / 2 + values[~middle] / 2 if values else math.nan
    return GenerationSummary(
        np.asarray(centre, dtype=np.float64).tobytes(),
        np.asarray(steps, dtype=np.float64).tobytes(),
        sign * generation.values.item(generation.order.item(0)),
        sign * median,
    )
