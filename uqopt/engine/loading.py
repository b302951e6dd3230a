"""Reading a store without its strategy, and what is written down to make that possible."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.engine import settings, smoothing
from uqopt.engine.arguments import check_shapes
from uqopt.engine.log import EvaluationLog
from uqopt.engine.results import BestRun, Summary, make_result
from uqopt.exit_reasons import ExitReason
from uqopt.history import GenerationSummary
from uqopt.problem import dominance, ranking
from uqopt.problem.problem import StudyProblem, read_objectives
from uqopt.problem.scaling import Scaling
from uqopt.result import Result
from uqopt.space import Space
from uqopt.storage import tables
from uqopt.storage.database import Database
from uqopt.storage.migration import reading


def load_result(path: str | os.PathLike[str]) -> Result:
    """The result so far of the study in a store, with its whole history.

    The file is only read, so this works while the study goes on.

    Args:
        path: The store.

    Returns:
        The result. Its `task` says what the runs were made for. Where that is no search for a best
        run, as in `evaluate` and robust design, `x` and `fun` are NaN.

    Raises:
        StoreError: If the file is no store, is damaged, or has a later format.

    Examples:
        >>> import uqopt
        >>> _ = uqopt.minimize(sum, bounds=[(1, 5)] * 2, budget=12, rng=1, store="study.db")
        >>> result = uqopt.load_result("study.db")
        >>> result.nfev, result.fun
        (12, 2.0)
    """
    with reading(Path(path)) as db:
        if db.is_new():
            raise db.error("is empty: it is not a uqopt store, or its run has not begun")
        return read_result(db)


def read_result(db: Database, *, abridged: bool = False) -> Result:
    """If `abridged`, a search's history has only its failures and the runs that give the result.

    All else is the same, and a large store is read many times as fast.
    """
    scaling, log = settings.read_scaling(db), EvaluationLog()
    generations: list[GenerationSummary] = []
    with db.reading("its settings"):
        stored = db.get("settings")
        tolerance = float(stored["constraint_tol"])
        names, maximize = read_objectives(stored["objectives"] or 1, stored["maximize"])
        problem = StudyProblem(scaling, None, maximize, tolerance, bool(stored["noisy"]), names)
    summary = _read_summary(db, scaling.space)
    if abridged and summary.has_best:
        log.record(tables.read_chosen(db, scaling.space, _deciding_ids(db, problem)))
        log.nfev, log.nfail = tables.count_spent(db)
    else:
        read_into(db, log, generations, scaling, since=-1)
    best = BestRun().update(log.runs, problem)
    return make_result(problem, log, generations, best, summary, settings.read_seed(db))


def _deciding_ids(db: Database, problem: StudyProblem) -> list[int]:
    """The best run or the front, and the runs from which a noisy optimum is estimated."""
    ids, values, violations = tables.read_scores(db, len(problem.objectives) or 1)
    values, feasible = problem.signs * values, violations <= problem.constraint_tol
    if problem.objectives and feasible.any():
        return list(ids[feasible][dominance.nondominated(values[feasible])].tolist())
    best = ranking.order(values[:, 0], violations, feasible, np.zeros_like(feasible))[:1]
    latest = ids[feasible][-smoothing.MOST_POINTS :].tolist() if problem.noisy else []
    return [*ids[best].tolist(), *latest]


def read_into(
    db: Database,
    log: EvaluationLog,
    generations: list[GenerationSummary],
    scaling: Scaling,
    since: int,
) -> None:
    """Add all that was written after the revision `since`."""
    for runs in tables.read_finished(db, scaling.space, since):
        with db.reading("an evaluation"):
            outcomes = [runs.outcome(row) for row, why in enumerate(runs.excluded) if not why]
            check_shapes("its outcome", outcomes, log.shape)
        log.record(runs)
    if log.keeps_history:
        generations += tables.read_generations(db, scaling.lower.size, after=len(generations))


def write_summary(db: Database, summary: Summary) -> None:
    estimate, least = summary.estimate, summary.least_violating
    entry = {
        "reasons": [reason.name for reason in summary.reasons],
        "nit": summary.nit,
        "stages": summary.stages,
        "has_best": summary.has_best,
        "remark": summary.remark,
        "estimate": estimate and [estimate[0].tolist(), estimate[1]],
        "least_violating": least and [least[0].tolist(), least[1]],
    }
    db.put("summary", entry)


def write_reasons(db: Database, reasons: tuple[ExitReason, ...]) -> None:
    """Change the one part of the summary that a result can change without an update."""
    with db.reading("its summary"):
        entry = db.get("summary") | {"reasons": [reason.name for reason in reasons]}
    db.put("summary", entry)


def _read_summary(db: Database, space: Space) -> Summary:
    with db.reading("its summary"):
        entry = db.get("summary")
        return Summary(
            task=str(db.get("settings")["task"]),
            reasons=tuple(ExitReason[name] for name in entry["reasons"]),
            nit=int(entry["nit"]),
            stages=tuple(map(str, entry["stages"])),
            has_best=bool(entry["has_best"]),
            remark=str(entry["remark"]),
            estimate=_point_and_number(entry["estimate"], space),
            least_violating=_point_and_number(entry["least_violating"], space),
        )


def _point_and_number(entry: Any, space: Space) -> tuple[FloatArray, float] | None:
    if entry is None:
        return None
    point = np.array(entry[0], dtype=np.float64).reshape(len(space))
    space.check("x", point[None])
    return point, float(entry[1])
