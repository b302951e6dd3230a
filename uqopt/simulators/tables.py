"""A table in a text file or a workbook, read as people save it."""

import functools
import math
import re
import reprlib
import warnings

import attrs

from uqopt.common.checks import expected
from uqopt.simulators import aligned, delimited, workbooks
from uqopt.simulators.delimited import trimmed
from uqopt.simulators.header_search import HEADER_SEARCH_ROWS, find_header, no_column, top_rows
from uqopt.simulators.numerals import PLAIN, parse_local
from uqopt.simulators.row_kinds import Kind, classify
from uqopt.simulators.text import (
    MEGABYTE,
    InputError,
    PathLike,
    as_text,
    read_bytes,
    without_colours,
)
from uqopt.simulators.words import fold, is_number

TABLE_LIMIT = 64 * MEGABYTE
# A row takes far more memory than its text, and a short one is filled up to the header's width.
ROW_LIMIT = 2_000_000
LINE_LIMIT = 4 * MEGABYTE

_SHEET = ""
_TOO_MANY = "more cells than the header has."
_NOTES = {
    "summary": "left out, as a summary or a footnote and not data",
    "odd": "taken for data, though the other rows begin with a number or a time",
    "sum": "taken for data, though it holds the sum or the mean of the rows above",
}


@attrs.frozen
class Row:
    """The cells of one row, and its number as a spreadsheet shows it.

    `doubt` says why the cells may not be under their names, and is empty if they are.
    """

    number: int
    cells: tuple[str, ...]
    doubt: str = ""
    kind: Kind = "data"


@attrs.frozen(slots=False)
class Table:
    """The rows under a header, without the empty ones. `source` names the table in errors."""

    source: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str
    decimal: str | None = None

    def data(self, *, summaries: bool = False) -> list[Row]:
        """The rows without those of units and settings. Summaries are noted, unless asked for."""
        kinds = {"data", "odd", "sum"} | ({"summary"} if summaries else set())
        for kind, note in _NOTES.items():
            rows = [row for row in self.rows if row.kind == kind]
            if rows and not (summaries and kind == "summary"):
                numbers = ", ".join(str(row.number) for row in rows[:10])
                label = next(filter(None, rows[0].cells))[:60] if any(rows[0].cells) else ""
                # The label alone is shown, so that a simulator's table is noted once, not each run.
                shown = "" if is_number(label) else f" ({label!r})"
                where = f"{self.source}, row{'s' * (len(rows) > 1)} {numbers}{shown}"
                warnings.warn(f"{where}: {note}", stacklevel=3)
        return [row for row in self.rows if row.kind in kinds]

    def check(self, row: Row) -> None:
        """Refuse a row whose cells cannot be matched with the header's names."""
        if row.doubt:
            raise InputError(f"{self.source}, row {row.number}: {row.doubt}")

    def find(self, name: str) -> int | None:
        """The index of a column. Letter case and spacing count only to tell two columns apart."""
        exact, folded = self._columns
        found = exact.get(name) or folded.get(fold(name), [])
        if not found and self.delimiter == " ":  # As "flow" names the column "flow (L/s)".
            found = [
                i for i, cell in enumerate(self.header) if fold(cell.split(" ")[0]) == fold(name)
            ]
        if len(found) > 1:
            raise InputError(f"{self.source}: the header has {len(found)} columns named {name!r}")
        return found[0] if found else None

    def column(self, name: str) -> int:
        """`find`, for a column that must be there."""
        index = self.find(name)
        if index is None:
            raise no_column(self.source, name, self.header)
        return index

    def number(self, row: Row, column: int, what: str = "a number") -> float:
        """The number in a cell, NaN if it is not finite. Anything else is an error."""
        self.check(row)
        if isinstance(cell := row.cells[column], workbooks.NumberCell):
            return cell.value if math.isfinite(cell.value) else math.nan
        cell = cell.removeprefix("'")
        is_doubtful = cell[-4:-3] == "." or (self.decimal == "," and "." in cell)  # As 1.234 is.
        if not is_doubtful and PLAIN.fullmatch(cell) and math.isfinite(value := float(cell)):
            return value
        readings = _readings(cell)
        if self.decimal:
            readings = {mark: value for mark, value in readings.items() if mark == self.decimal}
        if not readings:
            raise self.error(row, column, f"expected {what}, got {reprlib.repr(cell)}")
        if len(readings) == 1 or not ("." in cell or "," in cell):
            return next(iter(readings.values()))
        mark = "." if "." in cell else ","
        if self._is_decimal_mark(mark, column):
            return readings[mark]
        raise self.error(
            row,
            column,
            f"{cell!r} may be {readings['.']:g} or {readings[',']:g}. Write it with another number "
            "of decimals and no thousands separator, or set the decimal mark with `decimal`.",
        )

    def error(self, row: Row, column: int, message: str) -> InputError:
        return InputError(
            f"{self.source}, row {row.number}, column {self.header[column]!r}: {message}"
        )

    def _is_decimal_mark(self, mark: str, column: int) -> bool:
        """Whether the mark in 1.234 or 1,234 is decimal, going by the cells that leave no doubt."""
        if mark == "." and self.delimiter == ",":
            return "," not in self._marks[column]
        shown = self._marks[column] or set().union(*self._marks)
        return shown == {mark} if shown else mark == "." or self.delimiter == ";"

    @functools.cached_property
    def _columns(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        """The indices under each name as written, and as folded. A vector may have thousands."""
        exact: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for index, cell in enumerate(self.header):
            exact.setdefault(cell, []).append(index)
            folded.setdefault(fold(cell), []).append(index)
        return exact, folded

    @functools.cached_property
    def _marks(self) -> list[set[str]]:
        """For each column, the decimal marks of the cells that can be read in one way only."""
        marks: list[set[str]] = [set() for _ in self.header]
        for row in self.rows:
            for shown, cell in zip(marks, row.cells, strict=True):
                is_typed = not isinstance(cell, workbooks.NumberCell)
                if is_typed and len(readings := _readings(cell)) == 1:
                    shown.update(readings)
        return marks


def read_table(
    path: PathLike, key: str | None, *, decimal: str | None = None, sheet: str | int | None = None
) -> Table:
    """The table in a text file or a workbook whose header has a column `key`."""
    data = read_bytes(path, TABLE_LIMIT)
    content = data if workbooks.is_workbook(data) else as_text(data, path)[0]
    return parse_table(content, str(path), key, decimal=decimal, sheet=sheet)


def parse_table(
    content: str | bytes,
    source: str,
    key: str | None,
    *,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """The table in a text, or in a workbook's bytes. What stands above its header is a title.

    The header has a column `key`; for None, it is the first row as wide as most. `sheet` is a name
    or a number from 1, and is needed where several sheets have such a table.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal: expected '.' or ',', got {decimal!r}")
    check_sheet(sheet)
    if isinstance(content, bytes):
        source, rows = _sheet_rows(workbooks.read_sheets(content, source, sheet), source, key)
        return _table(rows, source, key, _SHEET, decimal)
    if sheet is not None:
        raise InputError(f"{source}: `sheet` is set, but this is text and not a workbook")
    text = without_colours(content)
    _check_size(text, source)
    delimiter, title_rows, title_lines = find_header(list(top_rows(text)), source, key)[:3]
    body, first = text.split("\n", title_lines)[-1], title_rows + 1
    found = (
        aligned.parse(body) if delimiter == " " else delimited.parse(body, delimiter, source, first)
    )
    rows = [Row(number, cells, doubt) for number, (cells, doubt) in enumerate(found, start=first)]
    return _table(rows, source, key, delimiter, decimal)


def _check_size(text: str, source: str) -> None:
    if text.count("\n") > ROW_LIMIT:
        raise InputError(f"{source}: has more than the limit of {ROW_LIMIT:,} lines")
    if re.search(rf"^[^\n]{{{LINE_LIMIT + 1}}}", text, re.MULTILINE):
        raise InputError(f"{source}: has a line over the limit of {LINE_LIMIT // MEGABYTE} MB")


def check_sheet(sheet: object) -> None:
    if not (sheet is None or isinstance(sheet, str) or (type(sheet) is int and sheet > 0)):
        raise ValueError(expected("sheet", "a name, or a number from 1", sheet))


def _sheet_rows(
    sheets: dict[str, workbooks.Sheet], source: str, key: str | None
) -> tuple[str, list[Row]]:
    """The name for errors, and the rows from the header on, of the one sheet with the table."""
    found, faults = {}, []
    for name, cells in sheets.items():
        if not (rows := list(map(trimmed, cells))):
            continue
        margin = min((_indent(row) for row in rows if sum(map(bool, row)) > 1), default=0)
        rows = [row[min(margin, _indent(row)) :] if row else row for row in rows]
        top = [(_SHEET, index, index, row) for index, row in enumerate(rows[:HEADER_SEARCH_ROWS])]
        try:
            first = find_header(top, f"{source}, sheet {name!r}", key)[1]
            found[name] = [Row(n, row) for n, row in enumerate(rows[first:], start=first + 1)]
        except InputError as error:
            faults.append(str(error))
    if len(found) > 1:
        what = "a table" if key is None else f"a column {key!r}"
        names = ", ".join(map(repr, list(found)[:20]))
        raise InputError(f"{source}: the sheets {names} each have {what}. Choose one with `sheet`.")
    if not found:
        raise InputError("\n".join(faults[:5]) or f"{source}: expected a table, got an empty sheet")
    ((name, table),) = found.items()
    return f"{source}, sheet {name!r}", table


def _indent(cells: tuple[str, ...]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def _table(
    lines: list[Row], source: str, key: str | None, delimiter: str, decimal: str | None
) -> Table:
    top, *found = lines
    if delimiter == _SHEET:  # A remark beside the table shifts no cell, as it might in a text.
        found = [Row(row.number, trimmed(row.cells[: len(top.cells)])) for row in found]
    header = top.cells
    if found and _is_bracketed_units(found[0].cells):
        del found[0]
    found = [
        row for row in found if row.cells and row.cells != header and not _is_comment(row.cells)
    ]
    if sum(len(header) - len(row.cells) for row in found) > workbooks.CELL_LIMIT:
        raise InputError(
            f"{source}: under a header of {len(header):,} columns, its rows lack more than the "
            f"limit of {workbooks.CELL_LIMIT:,} cells"
        )
    padded = [row.cells + ("",) * (len(header) - len(row.cells)) for row in found]
    table = Table(source, header, (), delimiter, decimal)
    names = [fold(name) for name in header]
    wanted = header[-1] if key is None else key
    index = names.index(fold(wanted)) if fold(wanted) in names else table.column(wanted)
    kinds = classify(padded, index)
    rows = []
    for row, cells, kind in zip(found, padded, kinds, strict=True):
        if len(row.cells) > len(header) and kind not in ("header", "summary"):
            raise InputError(
                f"{source}, row {row.number}: {len(row.cells)} cells under a header of "
                f"{len(header)}. Name each column, and quote cells with {delimiter!r}."
            )
        doubt = row.doubt or (_TOO_MANY if len(row.cells) > len(header) else "")
        rows.append(Row(row.number, cells[: len(header)], doubt, kind))
    data = [row for row in rows if row.kind == "data"]
    if data and all(row.doubt for row in data):  # No row bears out the header.
        table.check(data[0])
    return attrs.evolve(table, rows=tuple(rows))


def _readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that makes a number of it."""
    values = {mark: parse_local(cell, mark) for mark in ".,"}
    return {mark: value for mark, value in values.items() if value is not None}


def _is_comment(cells: tuple[str, ...]) -> bool:
    pattern = r"# |#$|```" if len(cells) == 1 else r"# (?!\d+$)"
    return cells[0].startswith(("#", "`")) and re.match(pattern, cells[0]) is not None


def _is_bracketed_units(cells: tuple[str, ...]) -> bool:
    """Whether each cell is a unit in brackets, or a dash for none. A lone dash is a value."""
    return cells != ("-",) and all(re.fullmatch(r"-?|[\[(](\D.*|1/.*)?[\])]", c) for c in cells)
