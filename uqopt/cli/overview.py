"""How a study stands, read from its store without writing to it."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from uqopt.candidates import Candidate
from uqopt.cli import notes
from uqopt.cli.console import warn
from uqopt.cli.opening import build_optimizer
from uqopt.cli.study_file import Study
from uqopt.cli.wording import explain_stop
from uqopt.engine import settings
from uqopt.engine.loading import read_result
from uqopt.exit_reasons import ExitReason
from uqopt.result import Result
from uqopt.storage import lock, migration, tables
from uqopt.storage.database import Database


@attrs.frozen(eq=False)
class Overview:
    """A study's result so far.

    Attributes:
        study: The study file as it is now.
        result: The stored run; an empty one if the study has not `started`.
        pending: The points that are out.
        started: Whether there is a store.
        runner: Who is running the study, if anybody is.
        current: Whether the file's objective is the one that the results were judged by.
    """

    study: Study
    result: Result
    pending: list[Candidate] = attrs.Factory(list)
    started: bool = True
    runner: str | None = None
    current: bool = True

    @property
    def goal(self) -> str:
        """What the objective's value is called."""
        objective = self.study.objective
        if not self.current:
            return "objective"
        return objective.minimize or objective.maximize or "sum of squares"

    @property
    def state(self) -> str:
        """Why the study stopped, or else where it is."""
        if not self.started:
            return "The study has not started."
        if self.runner:
            return f"Running: {self.runner}."
        if self.result.reasons:
            return explain_stop(self.study, self.result)
        return "The study has not finished."

    def outputs(self) -> list[dict[str, Any]]:
        """The outputs of each finished run by name; none for a failed one."""
        history = self.result.history
        # A sole output is told as a plain number.
        return [
            dict(extras or ({} if np.isnan(value) else {self.goal: value}))
            for extras, value in zip(history.extras, history.fun.tolist(), strict=True)
        ]

    def best_run(self) -> tuple[int | None, dict[str, Any]]:
        """The id and the outputs of the run that gave the result, if there is one."""
        result, history = self.result, self.result.history
        same = (history.fun == result.fun) & (history.x == result.x).all(axis=1)
        for index in np.flatnonzero(same):
            outputs = history.extras[index] or {self.goal: result.fun}
            return int(history.ids[index]), dict(outputs)
        return None, {}


@contextlib.contextmanager
def reading(study: Study) -> Iterator[Database | None]:
    """The study's store in one read-only transaction; None before the study has started."""
    if not study.store.exists():
        yield None
        return
    with migration.reading(study.store) as db:
        yield None if db.is_new() else db


def read_overview(study: Study) -> Overview:
    with reading(study) as db:
        if db is None:
            return Overview(study, build_optimizer(study, store=None).result, started=False)
        if changed := notes.changed_objective(db, study):
            warn(changed)
        space, runner = settings.read_scaling(db).space, lock.holder(db)
        unfinished = tables.read_unfinished(db, space)
        result = read_result(db)
    pending = [
        Candidate(id_, point, space)
        for id_, status, point in sorted(unfinished)
        if status == "pending"
    ]
    result = _under_present_limits(study, result)
    return Overview(study, result, pending, runner=runner, current=not changed)


def _under_present_limits(study: Study, result: Result) -> Result:
    """`result` without the stops that have been lifted in the study file since."""
    best = result.fun if study.objective.maximizes else -result.fun
    target = study.target and (study.target if study.objective.maximizes else -study.target)
    lifted = {
        ExitReason.BUDGET: result.nfev < (study.budget or math.inf),
        ExitReason.MAX_ITERATIONS: result.nit < (study.max_iterations or math.inf),
        ExitReason.TARGET: target is None or best < target,
    }
    kept = tuple(reason for reason in result.reasons if not lifted.get(reason))
    if kept == (ExitReason.NOTHING_FEASIBLE,) or (
        kept == (ExitReason.ALL_FAILED,) and result.nfail < study.give_up_after
    ):
        kept = ()
    return attrs.evolve(result, reasons=kept)
