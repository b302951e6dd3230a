"""The analyses that a study file can ask for, and what they have found."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.analysis.robust.design import RobustDesign, robust_result
from uqopt.analysis.robust.result import RobustResult
from uqopt.analysis.robust.runs import RobustRuns
from uqopt.analysis.robust.shared_runs import SharedRuns
from uqopt.analysis.uncertainty.inputs import Inputs
from uqopt.analysis.uncertainty.propagation import PropagationRuns
from uqopt.analysis.uncertainty.reliability import ReliabilityRuns
from uqopt.analysis.uncertainty.risk import Risk
from uqopt.analysis.uncertainty.sampling import SAMPLERS, SampleRuns
from uqopt.analysis.uncertainty.spread import Spread
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import look_up
from uqopt.engine import loading, settings, snapshot
from uqopt.engine.analysis import Analysis
from uqopt.engine.runner import Runner
from uqopt.evaluation.design import GivenDesign
from uqopt.exit_reasons import ExitReason
from uqopt.history import History, stacked_rows
from uqopt.optimizer import AskTell, runner_of
from uqopt.result import Result
from uqopt.simulators.objective import told_constraints
from uqopt.simulators.operations import FormulaError
from uqopt.simulators.tables import read_table
from uqopt.study.file import Study
from uqopt.study.keys import KEYS
from uqopt.study.opening import build_optimizer, reading
from uqopt.study.runs import entry_in

Findings: TypeAlias = Spread | Risk | RobustResult


class StudyTask(AskTell):
    """An analysis behind the calls by which a study is stepped or run."""

    def __init__(self, study: Study, planner: Analysis[Any]) -> None:
        self.planner, self.budget, self.stop = planner, planner.budget, None
        self.give_up_at, self.wall_time = study.give_up_after, study.wall_time or math.inf

    @property
    def batch_size(self) -> int | None:
        return self.planner.batch_size

    @batch_size.setter
    def batch_size(self, size: int | None) -> None:
        self.planner.batch_size = size

    def run(self, fun: Callable[..., Any], **options: Any) -> Result:
        """A callback is given this object, as an optimizer's is given the optimizer."""
        if callback := options.get("callback"):
            options["callback"] = lambda _: callback(self)
        return super().run(fun, **options)

    def _runner(self) -> Runner:
        return _LimitedRunner(self.planner, self.planner.runs, self)


@attrs.define(eq=False)
class _LimitedRunner(Runner):
    """An analysis has no stopping criterion, so the study's own limits are applied here."""

    task: StudyTask

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        reasons, log = super().stop_reasons(), self.runs.log
        if log.shape is None and log.nfail >= self.task.give_up_at:
            reasons += (ExitReason.ALL_FAILED,)
        return reasons + (ExitReason.WALL_TIME,) * (self.runs.elapsed() >= self.task.wall_time)


class _TableDesign(GivenDesign):
    task = "sample"

    def remark(self) -> str:
        return ""


def build_task(study: Study, **of_search: Any) -> StudyTask:
    """The analysis, not yet on its store. `of_search` is for a robust optimization's strategy."""
    question = study.question
    shared: dict[str, Any] = {"budget": study.budget, "batch_size": study.batch_size}
    planner: Analysis[Any]
    if question.table is not None:
        # Nothing is drawn, but the store keeps the seed for the tasks that may follow.
        rows, seed = _read_table(study), study.seed or 0
        return StudyTask(study, _TableDesign(study.space, rows, retry=False, rng=seed, **shared))
    shared["rng"] = study.seed
    try:
        if question.inputs is None:
            planner = _robust(study, shared | of_search)
        elif question.task == "sample":
            method = "sobol" if study.method == "auto" else study.method.lower()
            planner = SampleRuns(question.inputs, look_up("method", method, SAMPLERS), **shared)
        elif question.task == "propagate":
            planner = PropagationRuns(question.inputs, **shared)
        else:
            planner = _reliability(study, question.inputs, shared)
    except (TypeError, ValueError) as error:
        raise study.error(_table_at_fault(study, str(error)), str(error)) from None
    return StudyTask(study, planner)


def fewest_useful_runs(study: Study) -> int:
    """What is left of a budget is of no use below this: a robust design is rated by many runs."""
    if study.task != "optimize":
        return 1
    planner = runner_of(build_optimizer(study)).planner
    return planner.plan.samples if isinstance(planner, RobustRuns) else 1


def _table_at_fault(study: Study, message: str) -> str:
    key = "k" if "k or quantile" in message else message.partition(":")[0]
    tables = {
        "robust": KEYS["robust"],
        "options": study.options,
        "constraints": study.objective.constraints,
        "variables": ["bounds"],
    }
    return next((table for table, keys in tables.items() if key in keys), "study")


def read_findings(study: Study, task: StudyTask) -> Findings | None:
    """What the stored runs show, if they answer the file's question. Nothing is written."""
    planner = task.planner
    with reading(study) as db:
        if db is None:
            return None
        if changes := settings.changes(db, planner, study.scoring):
            warnings.warn(
                f"{study.path}: {'; '.join(changes[:3])}. There are no results until "
                "`uqopt run --revise` has brought the store up to date.",
                stacklevel=2,
            )
            return None
        settings.adopt(db, planner)
        runs = planner.runs
        loading.read_into(db, runs.log, runs.generations, runs.problem.scaling, since=-1)
        snapshot.restore(db, planner, {})
        planner.batch_size = db.get("batch_size") or planner.batch_size
    if runs.log.shape is None:
        return None
    if isinstance(planner, RobustRuns | SharedRuns):
        return robust_result(planner)
    if isinstance(planner, ReliabilityRuns):
        return planner.risk()
    if isinstance(planner, PropagationRuns) and planner.task == "propagate":
        return planner.spread(lambda history: quantities_of(study, history))
    return None


def quantities_of(study: Study, history: History) -> dict[str, FloatArray]:
    """Each output and formula, and a match's sum of squares, in each run; NaN where it has none."""
    quantities = study.scoring.quantities
    # A formula of nothing that varies is a constant with a name.
    formulas = [name for name in quantities.formulas if _varies(study, name)]
    found = _numbers(study, history, [*quantities.outputs, *formulas])
    matched = {"sum of squares": history.fun} if study.objective.match else {}
    return matched | {name: y for name, y in found.items() if not np.isnan(y).all()}


def _varies(study: Study, name: str) -> bool:
    quantities = study.scoring.quantities
    behind = quantities.variables_behind([name])
    return bool(quantities.outputs_behind([name])) or any(v.lower < v.upper for v in behind)


def _numbers(study: Study, history: History, names: list[str]) -> dict[str, FloatArray]:
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for x, extras, status in zip(history.x, history.extras, history.status, strict=True):
        values = study.scoring.quantities.values(study.space.params(x), extras or {})
        for name, column in columns.items():
            is_number = status == "ok" and not isinstance(values[name], FormulaError | str)
            column.append(values[name] if is_number else None)
    return {
        name: stacked_rows(column) if any(v is not None for v in column) else history.fun * np.nan
        for name, column in columns.items()
    }


def _margins(study: Study, history: History) -> FloatArray:
    limits = study.objective.constraints
    values = _numbers(study, history, list(limits))
    columns = [
        [told_constraints(limit, np.ravel(value))[0] for value in values[name]]
        for name, limit in limits.items()
    ]
    return -np.hstack(columns)


def _reliability(study: Study, inputs: Inputs, shared: dict[str, Any]) -> ReliabilityRuns:
    for name, limit in study.objective.constraints.items():
        if limit.equal is not None:
            raise ValueError(f"{name}: an equality fails almost surely. Give lower and upper.")
    # Other limits are another question, though the outcomes stay as they are.
    limits = {name: [each.lower, each.upper] for name, each in study.objective.constraints.items()}
    formulas = study.scoring.quantities.describe(limits)
    margins = functools.partial(_margins, study)
    return ReliabilityRuns(inputs, study.tolerance, margins, limits | formulas, **shared)


def _robust(study: Study, options: dict[str, Any]) -> Analysis[Any]:
    question = study.question
    assert question.design is not None
    names, given = question.design.names, question.distributions.items()
    if "reliability" in question.robust and all(
        limit.equal is not None for limit in study.objective.constraints.values()
    ):
        raise ValueError("reliability: needs [constraints] with lower or upper, which must hold")
    design = RobustDesign(
        question.x0,
        question.sigma0,
        bounds=question.design,
        perturbations={name: each for name, each in given if name in names},
        parameters={name: each for name, each in given if name not in names},
        maximize=study.objective.maximizes,
        noisy=study.noisy,
        constraint_tol=study.constraint_tol,
        **question.robust | options,
    )
    planner = runner_of(design).planner
    assert isinstance(planner, Analysis)
    return planner


def _read_table(study: Study) -> FloatArray:
    """The rows of a given design. A variable that has no column must be fixed."""
    assert study.question.table is not None
    first_free = next((each.name for each in study.space if each.lower < each.upper), None)
    table, rows = read_table(study.question.table, first_free), []
    places = [
        table.find(each.name) if each.lower == each.upper else table.column(each.name)
        for each in study.space
    ]
    for row in table.data():
        table.check(row)
        x = []
        for variable, place in zip(study.space, places, strict=True):
            entry = (
                variable.lower if place is None else entry_in(table, row, place, variable, False)
            )
            if place is not None and not variable.lower <= entry <= variable.upper:
                raise table.error(row, place, f"expected {variable.extent()}, got {entry:g}")
            x.append(entry)
        rows.append(x)
    if not rows:
        raise study.error("study", f"table: {study.question.table} has no rows")
    return np.asarray(np.array(rows) + 0.0)
