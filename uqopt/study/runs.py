"""A study's runs as one CSV table: written by `export`, and taken in by `add`."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, TextIO

import attrs
import numpy as np

from uqopt.engine.arguments import ShapeError
from uqopt.engine.runner import Runner
from uqopt.optimizer import runner_of
from uqopt.outcomes import Failure, Told, Unscored, normalise
from uqopt.simulators import InputError
from uqopt.simulators.delimited import write_csv
from uqopt.simulators.echoes import entry_of_label
from uqopt.simulators.results import Columns
from uqopt.simulators.row_kinds import FAILED
from uqopt.simulators.tables import Row, Table, read_table
from uqopt.simulators.text import PathLike
from uqopt.simulators.words import fold
from uqopt.space import Space, Variable
from uqopt.study.file import Study
from uqopt.study.opening import open_study
from uqopt.study.overview import Overview
from uqopt.study.question import NoGoal
from uqopt.study.stepping import Intake

# Before the name of a variable that the study had once, and has no more.
_FORMER = "input."
# A spreadsheet that saves a number again keeps at least nine digits of it.
_RESAVED = 1e-8


def write_history(stream: TextIO, overview: Overview) -> None:
    """The columns are `id`, the variables, the outputs as `tell` reads them, and the verdicts."""
    history = overview.result.history
    space, ids = history.space, history.ids.tolist()
    inputs = [
        overview.inputs.get(id_) or space.params(x) for id_, x in zip(ids, history.x, strict=True)
    ]
    variables = list(dict.fromkeys([*space.names, *(name for run in inputs for name in run)]))
    named = overview.outputs()
    outputs = [dict(_cells(run)) for run in named]
    names = list(dict.fromkeys(name for run in outputs for name in run))
    if overview.current:  # An output that no run has yet gets its columns too.
        present, needed = {name for run in named for name in run}, overview.study.scoring.needed
        for name in overview.study.outputs:
            if name not in present and (name in needed or not present):
                size = needed.get(name) or 1
                names += [name] if size == 1 else dict(_cells({name: [0] * size}))
    verdicts = {
        "fun": history.fun.tolist(),
        "status": history.status.tolist(),
        "violation": history.violation.tolist(),
        "reason": history.reason,
    }
    if (front := overview.result.front) is not None:
        del verdicts["fun"]  # The objectives are among the outputs.
        marks = dict.fromkeys(front.ids.tolist(), "yes")
        marks |= {front.ids.item(row): "balanced" for row in [front.balanced] if row is not None}
        verdicts["front"] = list(map(marks.get, ids))
    if isinstance(overview.study.objective, NoGoal):  # Its runs are not judged.
        verdicts["violation"] = [None] * len(ids)
    if any(history.excluded):
        verdicts["excluded"] = history.excluded
    header = ["id", *(name if name in space.names else _FORMER + name for name in variables)]
    header += [f"output.{name}" if name in space.names else name for name in names]
    taken = set(map(fold, header))
    header += [f"run.{name}" if name in taken else name for name in verdicts]
    rows = (
        [id_, *map(given.get, variables), *map(run.get, names), *verdict]
        for id_, given, run, *verdict in zip(ids, inputs, outputs, *verdicts.values(), strict=True)
    )
    # NaN is the one value that differs from itself.
    write_csv(stream, header, ([cell if cell == cell else None for cell in row] for row in rows))


def _cells(outputs: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in outputs.items():
        if isinstance(value, list):
            items = enumerate(np.ravel(value).tolist(), start=1)
            yield from ((f"{name}[{place}]", each) for place, each in items)
        else:
            yield name, value


class _RunInFile(NamedTuple):
    """A row of a file. `outcome` is None if it has not been run yet.

    `unfit` says why it cannot be scored, if so.
    """

    id: int | None
    x: list[float]
    outcome: Told | None
    unfit: str | None = None


def add_runs(
    study: Study, *paths: PathLike, decimal: str | None = None, sheet: str | int | None = None
) -> Intake:
    """Take in runs made elsewhere, at no cost in budget. Adding a run twice adds it once.

    Args:
        study: From `read_study`. Its store is made if it does not exist.
        *paths: CSV files with the variables and the outputs by name, as `uqopt export` writes
            them. A run outside the variables' ranges is kept, and excluded from the search.
        decimal: The decimal mark, if a file leaves it open.
        sheet: The sheet of each workbook, by its name or its number from 1, if it has several.

    Returns:
        The counts of rows.

    Raises:
        InputError: If a file cannot be read. Nothing is stored then.
    """
    sources = {str(path): path for path in paths}.values()
    tables = [read_table(path, None, decimal=decimal, sheet=sheet) for path in sources]
    rows = [run for table in tables for run in _read_runs(study, table)]
    finished = [run for run in rows if run.outcome is not None]
    runner = runner_of(open_study(study))
    runs = [_as_stored(runner, run) for run in finished]
    x = np.array([run.x for run in runs]).reshape(-1, len(study.space)) + 0.0
    try:
        outcomes, unfit = [run.outcome for run in runs], [run.unfit for run in runs]
        new = runner.add(x, outcomes, once=True, unfit=unfit) if runs else 0
    except ShapeError as error:
        fault = f"a constrained output has another length than in the study's runs ({error})"
        raise InputError(f"{', '.join(map(str, sources))}: {fault}. Nothing was stored.") from None
    log = runner.runs.log.runs
    added = range(len(log) - new, len(log))
    failed, excluded = sum(map(log.failed, added)), sum(bool(log.excluded[row]) for row in added)
    runner.settle()
    return Intake(new, failed, len(runs) - new, len(rows) - len(runs), excluded)


def _as_stored(runner: Runner, run: _RunInFile) -> _RunInFile:
    """The stored run of the same id in place of `run`, if only rounding tells them apart."""
    log = runner.runs.log
    if run.id is None or (row := log.row_of(run.id)) is None:
        return run
    x, value = np.frombuffer(log.runs.points[row]).tolist(), log.runs.values[row]
    told = getattr(run.outcome, "value", math.nan)
    if np.allclose([*run.x, told], [*x, value], rtol=_RESAVED, atol=0, equal_nan=True):
        stored = log.runs.outcome(row)
        if type(stored) is type(run.outcome) and not run.unfit:
            return _RunInFile(run.id, x, stored)
    return run


def _read_runs(study: Study, table: Table) -> Iterator[_RunInFile]:
    names = set(study.space.names)
    header = [cell.removeprefix(_FORMER) for cell in table.header]
    former = [i for i, cell in enumerate(table.header) if cell != header[i] not in names]
    header = [new if new in names else old for new, old in zip(header, table.header, strict=True)]
    table = attrs.evolve(table, header=tuple(header))
    columns = Columns.of(table, study.scoring, names, study.outputs)
    places = [columns.variables.get(name) for name in study.space.names]
    for name, place in zip(study.space.names, places, strict=True):
        if place is None:
            table.column(name)  # It raises with a suggestion, unless an output has the column.
            raise InputError(
                f"{table.source}: name the column of the output {name!r} output.{name}"
            )
    taken = set(map(fold, [*names, *study.outputs, *study.scoring.quantities.formulas]))
    verdicts = {
        name: table.find(f"run.{name}" if name in taken else name)
        for name in ("id", "status", "reason", "excluded")
    }

    strangers = []
    for row in table.data():
        table.check(row)
        said = {key: "" if i is None else row.cells[i] for key, i in verdicts.items()}
        if any(row.cells[i] for i in former):
            strangers.append(row.number)
            continue
        x = [
            entry_in(table, row, columns.variables[variable.name], variable, bool(said["excluded"]))
            for variable in study.space
        ]
        id_ = int(said["id"]) if said["id"].isdecimal() and len(said["id"]) < 19 else None
        has_failed = said["status"].casefold() in FAILED
        report = Failure("reported as failed") if has_failed else columns.report(row)
        if isinstance(report, Failure):
            yield _RunInFile(id_, x, Failure(said["reason"].removeprefix("'") or report.reason))
        else:
            yield _RunInFile(id_, x, *_scored(study, x, report, bool(said["excluded"])))
    if strangers:
        warnings.warn(
            f"{table.source}: {len(strangers)} of the rows, from row {strangers[0]} on, were not "
            "added: they have an input that is no variable of the study "
            f"({table.header[former[0]]}).",
            stacklevel=3,
        )


def _scored(
    study: Study, x: list[float], outputs: dict[str, Any], excluded: bool
) -> tuple[Told | None, str | None]:
    """A row's outcome, or None if it has not been run yet; and why it cannot be scored, if so."""
    if not (outputs.keys() >= study.scoring.needed.keys() or (excluded and outputs)):
        return None, None
    outcome = normalise(study.scoring.outcome(outputs, study.space.params(np.array(x))))
    applies = not excluded and study.space.holds(np.array(x)).all()
    if isinstance(outcome, Failure) and outputs and not applies:
        return Unscored.of(outputs), outcome.reason
    return outcome, None


def entry_in(table: Table, row: Row, column: int, variable: Variable, excluded: bool) -> float:
    """A variable's entry of `x`. Only a run that is marked as `excluded` may have none."""
    cell = row.cells[column]
    try:
        if not variable.ordered:
            return entry_of_label(cell, variable)
        if math.isnan(value := table.number(row, column)):
            raise ValueError(f"expected a finite number, got {cell!r}")
        entry = variable.encode(value)
        if not excluded and variable.discrete and variable.lower <= entry <= variable.upper:
            Space([variable]).check("value", np.array([[entry]]))
    except ValueError as error:
        if excluded:
            return math.nan
        raise (
            error if isinstance(error, InputError) else table.error(row, column, str(error))
        ) from None
    return entry
