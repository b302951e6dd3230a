"""A table's times or positions: in one column, or in a date's and a time's."""

import math
import re
from collections.abc import Sequence

from uqopt.simulators.tables import Row, Table
from uqopt.simulators.times import TimeError, Times, are_times, kind_of, parse_times
from uqopt.simulators.words import fold

_TIME_NAME = re.compile(
    r"(?:elapsed |local |utc )?"
    r"(?:time|date|date ?time|time ?stamp|zeit|datum|temps|heure|fecha|hora"
    r"|(?:second|minute|hour|day|year)s?)(?: ?[(\[/].*| \w{1,5})?"
)


def read_times(
    table: Table, rows: Sequence[Row], columns: Sequence[int], date_format: str | None
) -> Times:
    """The numbers, or else the times, that these columns hold together in each of the rows."""
    for row in rows:
        table.check(row)
    if len(columns) == 1:
        columns = _with_other_half(table, rows, columns[0])
    texts = _joined(rows, columns, in_order=date_format is None)
    if len(columns) == 1 and not (date_format or are_times(texts)):
        values = [table.number(row, columns[0], "a number, a date or a time") for row in rows]
        for row, text, value in zip(rows, texts, values, strict=True):
            if math.isnan(value):
                raise table.error(row, columns[0], f"expected a finite number, got {text[:60]!r}")
        return Times(values, "number")
    try:
        return parse_times(texts, date_format)
    except TimeError as error:
        raise table.error(rows[error.index], columns[0], str(error)) from None


def evident_time_column(table: Table, rows: Sequence[Row], other_than: int) -> str | None:
    """The name of a column that holds dates or times, or is named so and varies."""
    for index, name in enumerate(table.header):
        cells = [row.cells[index] for row in rows[:50]]
        if index == other_than or not name or len(cells) < 2:
            continue
        is_named = _TIME_NAME.fullmatch(fold(name)) or re.fullmatch(r"t(?:[ _(\[/].*)?", name)
        if all(map(kind_of, cells)) or (is_named and len(set(cells)) > 1):
            return name
    return None


def _with_other_half(table: Table, rows: Sequence[Row], column: int) -> list[int]:
    """A column of dates with the times of day that follow it, whichever of the two is given."""

    def holds(kind: str, index: int) -> bool:
        if not 0 <= index < len(table.header):
            return False
        cells = [row.cells[index] for row in rows[:50] if row.cells[index]]
        is_half = kind == "clock" or not any(":" in cell for cell in cells)
        return bool(cells) and is_half and all(kind_of(cell) == kind for cell in cells)

    pairs = [(column, column + 1), (column - 1, column), (column, column - 1), (column + 1, column)]
    found = ([date, time] for date, time in pairs if holds("date", date) and holds("clock", time))
    return next(found, [column])


def _joined(rows: Sequence[Row], columns: Sequence[int], *, in_order: bool) -> list[str]:
    """`in_order` takes three or more whole numbers for year, month, day, hour and so on."""
    parts = [[row.cells[column].removeprefix("'") for row in rows] for column in columns]
    if len(parts) == 2:
        if kind_of(parts[0][0]) == "clock":
            parts.reverse()
        # A date may be written on its day's first row alone.
        for index in range(1, len(rows)):
            parts[0][index] = parts[0][index] or parts[0][index - 1]
    texts = []
    for cells in zip(*parts, strict=True):
        if in_order and len(cells) > 2 and len(cells[0]) == 4 and all(map(str.isdecimal, cells)):
            year, month, day, hour, minute, second = [*cells, "0", "0", "0"][:6]
            texts.append(f"{year}-{month}-{day} {hour}:{minute:0>2}:{second:0>2}")
        else:
            texts.append(" ".join(cells))
    return texts
