"""A table of parts, of which a variable picks one row."""

import collections
import math
import re
import unicodedata
from typing import Self

import attrs

from uqopt.simulators.row_kinds import MISSING
from uqopt.simulators.tables import Row, Table, read_table
from uqopt.simulators.text import InputError, PathLike
from uqopt.simulators.words import is_number
from uqopt.space import Choice, Discrete

Cell = int | float | str | None

_CURRENCIES = "$\u20ac\xa3\xa5"
_UNIT = re.compile(r" *[(\[](?P<unit>.*)[)\]]$")


@attrs.frozen
class Catalogue:
    """A table of parts, such as a price list of pipes. Make one with `read`.

    Attributes:
        keys: What a variable holds for each row: its number in the column `order`, or its label.
        columns: The cells of each column, by the name that formulas use; None where one is empty.
        order: The column that sorts the rows, or None if they have no order.
    """

    keys: tuple[int | float | str, ...]
    columns: dict[str, tuple[Cell, ...]]
    order: str | None = None

    @classmethod
    def read(
        cls,
        path: PathLike,
        order: str | None = None,
        *,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> Self:
        """Read a table with a header, and a row for each part.

        Args:
            path: A CSV file or a workbook.
            order: A column of distinct numbers, such as a size. Without one, a row is labelled by
                its first cell of text, or by as many as it takes to tell the rows apart.
            decimal: The decimal mark, if the file leaves it open.
            sheet: The workbook's sheet, by its name or its number from 1, if it has several.

        Returns:
            The catalogue. A column `Price (EUR/m)` is named `Price`, and `wall mm` is `wall_mm`.

        Raises:
            InputError: If the file cannot be read, has no row, or has two that are alike.
        """
        table = read_table(path, None, decimal=decimal, sheet=sheet)
        plain = tuple(attrs.evolve(row, cells=tuple(map(_plain, row.cells))) for row in table.rows)
        table = attrs.evolve(table, rows=plain)
        if not (rows := table.data()):
            raise InputError(f"{path}: expected a row for each part under the header, got none")
        names = _names(table)
        columns = {name: _cells(table, rows, index) for index, name in names.items()}
        if order is None:
            return cls(
                _labels(table, rows, {i: columns[name] for i, name in names.items()}), columns
            )
        by_name = {name.lower(): index for index, name in names.items()}
        index = by_name[order.lower()] if order.lower() in by_name else table.column(order)
        sizes = columns[names[index]]
        first_with: dict[Cell, Row] = {}
        for row, size in zip(rows, sizes, strict=True):
            if not isinstance(size, int | float):
                table.number(row, index, "a number to order the rows by")
                raise table.error(row, index, "expected a finite number to order the rows by")
            if (other := first_with.setdefault(size, row)) is not row:
                advice = "Order by another column, or leave `order` out."
                raise table.error(row, index, f"{size} is in row {other.number} too. {advice}")
        return cls(tuple(size for size in sizes if size is not None), columns, names[index])

    def variable(self, name: str) -> Discrete | Choice:
        """The variable that picks a row: a `Discrete` if there is an order, else a `Choice`.

        Args:
            name: The variable's name.

        Returns:
            A variable whose values are the `keys`.
        """
        if self.order is None:
            return Choice(name, self.keys)
        return Discrete(name, [key for key in self.keys if not isinstance(key, str)])


def _plain(cell: str) -> str:
    """A price without its currency sign."""
    bare = cell.strip(_CURRENCIES + " \xa0")
    return bare if bare != cell and is_number(bare) else cell


def _names(table: Table) -> dict[int, str]:
    """The name of each column that has one. It keeps its unit only to differ from another."""

    def as_name(text: str) -> str:
        return "_".join(re.findall(r"\w+", unicodedata.normalize("NFC", text)))

    short = [as_name(_UNIT.sub("", cell)) or as_name(cell) for cell in table.header]
    counts = collections.Counter(short)
    names = {
        index: name if counts[name] == 1 else as_name(table.header[index])
        for index, name in enumerate(short)
        if name
    }
    for name, count in collections.Counter(names.values()).items():
        if count > 1:
            raise InputError(f"{table.source}: the header has {count} columns named {name!r}")
    return names


def _cells(table: Table, rows: list[Row], column: int) -> tuple[Cell, ...]:
    """Each number as a number, an `int` if all are whole. Part codes such as 007 are text."""
    cells: list[Cell] = []
    for row in rows:
        table.check(row)
        text = row.cells[column].removeprefix("'")
        if re.fullmatch(r"0\d+", text) or not is_number(text):
            cells.append(text or None)
        else:
            cells.append(value if math.isfinite(value := table.number(row, column)) else None)
    if numbers := [cell for cell in cells if isinstance(cell, float)]:
        cells = [None if str(cell).casefold() in MISSING else cell for cell in cells]
    if all(number.is_integer() and abs(number) < 2**53 for number in numbers):
        return tuple(int(cell) if isinstance(cell, float) else cell for cell in cells)
    return tuple(cells)


def _labels(table: Table, rows: list[Row], cells: dict[int, tuple[Cell, ...]]) -> tuple[str, ...]:
    """Text comes first, as a number such as a price may change under a row that stays."""
    columns = sorted(cells, key=lambda index: not all(isinstance(c, str) for c in cells[index]))
    labels = [""] * len(rows)
    for index in columns:
        parts = (row.cells[index].removeprefix("'") for row in rows)
        labels = [f"{label} {part}".strip() for label, part in zip(labels, parts, strict=True)]
        if all(labels) and len(set(labels)) == len(rows):
            return tuple(labels)
    first = {label: place for place, label in reversed(list(enumerate(labels))) if label}
    twin = next(row for place, row in enumerate(rows) if first.get(labels[place]) != place)
    raise InputError(
        f"{table.source}, row {twin.number}: it has no label, or repeats an earlier row"
    )
