"""The CSV file in which results come back: a column `id`, and the outputs by name."""

import itertools
import math
import re
import reprlib
from collections.abc import Iterable

import attrs

from uqopt.outcomes import Failure, Outcome, Told
from uqopt.simulators.objective import Objective, goal_sizes, needed_outputs
from uqopt.simulators.row_kinds import FAILED
from uqopt.simulators.tables import Row, Table, fold, read_table
from uqopt.simulators.text import InputError, PathLike

_ID = re.compile(r"'?([0-9]{1,18})(?:[.,]0{1,2})?")


@attrs.frozen
class Results:
    """A results file, read whole.

    Attributes:
        outcomes: By id, in the file's order.
        rows: The row of each of those ids, for messages.
        waiting: The ids that have an empty output cell, and so have not been run yet.
        echoes: By id, the cells of the variables' columns, where the file has those.
    """

    outcomes: dict[int, Told]
    rows: dict[int, int]
    waiting: tuple[int, ...]
    echoes: dict[int, dict[str, str]]


def read_results(
    path: PathLike,
    objective: Objective,
    *,
    variables: Iterable[str] = (),
    extras: Iterable[str] = (),
    decimal: str | None = None,
) -> Results:
    """Read every row, or raise an `InputError` that names row and column.

    A vector output has the columns `name[1]`, `name[2]` and so on. `extras` names outputs that
    the objective does not need, and that are kept where the file has them. The columns of
    `variables` are never taken for an output whose name differs in letter case only.
    """
    table = read_table(path, "id", decimal=decimal)
    extras = list(extras)
    echoed = _echoed(
        table,
        set(variables) - set(needed_outputs(objective)),
        [*needed_outputs(objective), *extras],
    )
    header = ("" if index in echoed.values() else name for index, name in enumerate(table.header))
    table = attrs.evolve(table, header=tuple(header))
    id_column = table.column("id")
    needed = {
        name: _columns(table, name) or table.column(name) for name in needed_outputs(objective)
    }
    for name, size in goal_sizes(objective).items():
        if (count := len(_indices(needed[name]))) != size:
            counts = f"expected {size} columns for output {name!r}, got {count}"
            raise InputError(f"{path}: {counts}. Give {column_span(name, size)}.")
    optional = {
        name: columns
        for name in extras
        if name not in needed and (columns := _columns(table, name) or table.find(name)) is not None
    }

    outcomes: dict[int, Told] = {}
    rows: dict[int, int] = {}
    echoes: dict[int, dict[str, str]] = {}
    waiting = []
    for row in table.data():
        if not (match := _ID.fullmatch(row.cells[id_column])):
            got = reprlib.repr(row.cells[id_column])
            raise table.error(row, id_column, f"expected an id from `uqopt ask`, got {got}")
        id_ = int(match[1])
        outcome = _outcome(table, row, objective, needed, optional)
        if outcome is None:
            waiting.append(id_)
        elif id_ not in outcomes:
            outcomes[id_], rows[id_] = outcome, row.number
            echoes[id_] = {name: row.cells[index] for name, index in echoed.items()}
        elif not same_result(outcomes[id_], outcome):
            raise table.error(row, id_column, f"id {id_} has another result in row {rows[id_]}")
    unanswered = tuple(i for i in dict.fromkeys(waiting) if i not in outcomes)
    return Results(outcomes, rows, unanswered, echoes)


def column_span(name: str, size: int) -> str:
    """The columns of an output of so many numbers, in words."""
    return name if size == 1 else f"{name}[1] to {name}[{size}]"


def same_result(first: Told, second: Told) -> bool:
    """Whether two reports of one run agree. Extras and reasons for failing do not count."""
    if isinstance(first, Failure) or isinstance(second, Failure):
        return isinstance(first, Failure) and isinstance(second, Failure)
    if isinstance(first, Outcome) and isinstance(second, Outcome):
        return _without_extras(first) == _without_extras(second)
    values = [told.value if isinstance(told, Outcome) else told for told in (first, second)]
    return values[0] == values[1]


def _echoed(table: Table, variables: set[str], outputs: list[str]) -> dict[str, int]:
    """The column of each variable that has one, be it in other letter case or with a unit."""
    echoed = {name: index for index, name in enumerate(table.header) if name in variables}
    taken = {"id", *map(fold, [*outputs, *echoed])}
    others = {fold(name): name for name in variables if fold(name) not in taken}
    for index, cell in enumerate(table.header):
        name = others.get(fold(cell)) or others.get(fold(re.sub(r" *[(\[]\D.*[)\]]$", "", cell)))
        if name and fold(cell) not in taken:
            echoed.setdefault(name, index)
    return echoed


def _without_extras(told: Outcome) -> Outcome:
    return Outcome(told.value, ineq=told.ineq, eq=told.eq, residuals=told.residuals)


def _columns(table: Table, name: str) -> list[int]:
    """The columns of a vector output, which are numbered from 1."""
    if table.find(f"{name}[0]") is not None:
        raise InputError(f"{table.source}: number the columns of {name!r} from {name}[1], not 0")
    found = (table.find(f"{name}[{position}]") for position in itertools.count(1))
    return [i for i in itertools.takewhile(lambda i: i is not None, found) if i is not None]


def _indices(columns: int | list[int]) -> list[int]:
    return [columns] if isinstance(columns, int) else columns


def _outcome(
    table: Table,
    row: Row,
    objective: Objective,
    needed: dict[str, int | list[int]],
    optional: dict[str, int | list[int]],
) -> Told | None:
    """What a row reports; None if it has not been run yet."""
    outputs: dict[str, float | list[float]] = {}
    for name, columns in (needed | optional).items():
        values = [_cell(table, row, index) for index in _indices(columns) if row.cells[index]]
        if any(map(math.isnan, values)):
            if name in needed:
                return Failure(f"reported as failed: no finite number for output {name!r}")
        elif len(values) == len(_indices(columns)):
            outputs[name] = values[0] if isinstance(columns, int) else values
    return objective.outcome(outputs) if needed.keys() <= outputs.keys() else None


def _cell(table: Table, row: Row, column: int) -> float:
    if row.cells[column].casefold() in FAILED:
        return math.nan
    return table.number(row, column, "a number, `failed` or an empty cell")
