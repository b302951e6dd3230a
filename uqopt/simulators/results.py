"""The CSV file in which results come back: a column `id`, and the outputs by name."""

import itertools
import math
import re
import reprlib
from collections.abc import Iterable
from typing import Self

import attrs

from uqopt.outcomes import Failure, Told, Unscored, same_result
from uqopt.simulators.objective import Objective
from uqopt.simulators.row_kinds import FAILED
from uqopt.simulators.scoring import Scorer
from uqopt.simulators.tables import Row, Table, read_table
from uqopt.simulators.text import InputError, PathLike
from uqopt.simulators.words import fold

_ID = re.compile(r"'?([0-9]{1,18})(?:[.,]0{1,2})?")


@attrs.frozen
class Results:
    """A results file, read whole.

    Attributes:
        outcomes: By id, in the file's order. Those that depend on the point too are `Unscored`.
        rows: The row of each of those ids, for messages.
        waiting: The ids that have an empty output cell, and so have not been run yet.
        echoes: By id, the cells of the variables' columns, where the file has those.
    """

    outcomes: dict[int, Told]
    rows: dict[int, int]
    waiting: tuple[int, ...]
    echoes: dict[int, dict[str, str]]


@attrs.frozen
class Columns:
    """Where a table has the variables and the outputs.

    Attributes:
        table: The table, with no names over the variables' columns.
        variables: The column of each variable that has one.
        outputs: The column of each output that it has; a list for a vector.
    """

    table: Table
    scoring: Scorer
    variables: dict[str, int]
    outputs: dict[str, int | list[int]]

    @classmethod
    def of(
        cls, table: Table, scoring: Scorer, variables: Iterable[str], extras: Iterable[str]
    ) -> Self:
        """Raises an `InputError` if an output that the objective needs has no column."""
        needed, variables = scoring.needed, set(variables)
        names = list(dict.fromkeys([*needed, *extras]))
        # Beside a variable of its name, an output has this prefix, or else takes the column.
        labels = {name: f"output.{name}" for name in names if _found(table, f"output.{name}")}
        echoed = _echoed(table, variables - (set(needed) - labels.keys()), names)
        header = ("" if i in echoed.values() else name for i, name in enumerate(table.header))
        table = attrs.evolve(table, header=tuple(header))
        outputs: dict[str, int | list[int]] = {}
        for name in names:
            label = labels.get(name, name)
            if name in needed or _found(table, label):
                outputs[name] = _columns(table, label) or table.column(label)
        for name, size in needed.items():
            if size is not None and (count := len(_indices(outputs[name]))) != size:
                counts = f"expected {size} columns for output {name!r}, got {count}"
                raise InputError(f"{table.source}: {counts}. Give {column_span(name, size)}.")
        return cls(table, scoring, echoed, outputs)

    def report(self, row: Row) -> Failure | dict[str, float | list[float]]:
        """The outputs that a row has in full, unless one that is needed is no finite number."""
        outputs: dict[str, float | list[float]] = {}
        for name, columns in self.outputs.items():
            indices = _indices(columns)
            values = [_cell(self.table, row, index) for index in indices if row.cells[index]]
            # A vector may be shorter than others in its table, unless its length is set.
            is_set = self.scoring.needed.get(name) or name in self.scoring.told.constraints
            whole = indices if is_set else indices[: len(values) or 1]
            if any(map(math.isnan, values)):
                if name in self.scoring.needed:
                    return Failure(f"reported as failed: no finite number for output {name!r}")
            elif all(row.cells[index] for index in whole):
                outputs[name] = values[0] if isinstance(columns, int) else values
        return outputs

    def outcome(self, row: Row) -> Told | None:
        """What a row reports; None if it has not been run yet."""
        if isinstance(outputs := self.report(row), Failure):
            return outputs
        if not outputs.keys() >= self.scoring.needed.keys():
            return None
        if self.scoring.quantities.formulas or self.scoring.derived:
            return Unscored.of(outputs)
        return self.scoring.outcome(outputs, {})


def read_results(
    path: PathLike,
    objective: Objective | Scorer,
    *,
    variables: Iterable[str] = (),
    extras: Iterable[str] = (),
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Results:
    """Read every row, or raise an `InputError` that names row and column.

    A vector output has the columns `name[1]`, `name[2]` and so on. `extras` names outputs that
    the objective does not need, and that are kept where the file has them. The columns of
    `variables` are never taken for an output whose name differs in letter case only.
    """
    table = read_table(path, "id", decimal=decimal, sheet=sheet)
    scoring = Scorer.of_outputs(objective) if isinstance(objective, Objective) else objective
    columns = Columns.of(table, scoring, variables, extras)
    id_column = columns.table.column("id")
    outcomes: dict[int, Told] = {}
    rows: dict[int, int] = {}
    echoes: dict[int, dict[str, str]] = {}
    waiting = []
    for row in table.data():
        if not (match := _ID.fullmatch(row.cells[id_column])):
            got = reprlib.repr(row.cells[id_column])
            raise table.error(row, id_column, f"expected an id from `uqopt ask`, got {got}")
        id_ = int(match[1])
        outcome = columns.outcome(row)
        if outcome is None:
            waiting.append(id_)
        elif id_ not in outcomes:
            outcomes[id_], rows[id_] = outcome, row.number
            echoes[id_] = {name: row.cells[index] for name, index in columns.variables.items()}
        elif not same_result(outcomes[id_], outcome):
            raise table.error(row, id_column, f"id {id_} has another result in row {rows[id_]}")
    unanswered = tuple(i for i in dict.fromkeys(waiting) if i not in outcomes)
    return Results(outcomes, rows, unanswered, echoes)


def column_span(name: str, size: int) -> str:
    """The columns of an output of so many numbers, in words."""
    return name if size == 1 else f"{name}[1] to {name}[{size}]"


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


def _columns(table: Table, name: str) -> list[int]:
    """The columns of a vector output, which are numbered from 1."""
    if table.find(f"{name}[0]") is not None:
        raise InputError(f"{table.source}: number the columns of {name!r} from {name}[1], not 0")
    found = (table.find(f"{name}[{position}]") for position in itertools.count(1))
    return [i for i in itertools.takewhile(lambda i: i is not None, found) if i is not None]


def _found(table: Table, name: str) -> bool:
    return bool(_columns(table, name)) or table.find(name) is not None


def _indices(columns: int | list[int]) -> list[int]:
    return [columns] if isinstance(columns, int) else columns


def _cell(table: Table, row: Row, column: int) -> float:
    if row.cells[column].casefold() in FAILED:
        return math.nan
    return table.number(row, column, "a number, `failed` or an empty cell")
