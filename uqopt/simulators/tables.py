"""Tables in CSV files and workbooks: read as people save them, and written as plain text."""

import csv
import functools
import io
import itertools
import math
import re
import reprlib
import statistics
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO, TypeAlias

import attrs

from uqopt.common.checks import expected, suggestion
from uqopt.simulators import aligned, workbooks
from uqopt.simulators.numerals import PLAIN, parse_local
from uqopt.simulators.row_kinds import Kind, classify, is_units
from uqopt.simulators.text import (
    MEGABYTE,
    InputError,
    PathLike,
    as_text,
    read_bytes,
    without_colours,
)
from uqopt.simulators.words import is_number, is_rule

if TYPE_CHECKING:
    from _csv import Reader

# A delimiter, the numbers of rows and of lines above a row, and its cells.
_TopRow: TypeAlias = tuple[str, int, int, tuple[str, ...]]

TABLE_LIMIT = 64 * MEGABYTE
HEADER_SEARCH_ROWS = 100

# The first wins a tie: in a table of one column, a comma is not a delimiter.
_DELIMITERS = "\t;,|"
_SHEET = ""
_FORMULA_STARTS = ("=", "+", "-", "@")
_TOO_MANY = "more cells than the header has."
_UNEVEN_TABS = "fewer tabs than the header has. Part the columns with one tab each."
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
            raise _no_column(self.source, name, self.header)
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


def fold(name: str) -> str:
    """A name without its letter case, spacing and way of composing accents."""
    visible = name.replace("\u200b", "").replace("_", " ").lstrip("'# ")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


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
    delimiter, title_rows, title_lines = _find_header(list(_top_rows(text)), source, key)[:3]
    split = _spaced_rows if delimiter == " " else _delimited_rows
    rows = split(text.split("\n", title_lines)[-1], delimiter, source, title_rows + 1)
    return _table(rows, source, key, delimiter, decimal)


def check_sheet(sheet: object) -> None:
    if not (sheet is None or isinstance(sheet, str) or (type(sheet) is int and sheet > 0)):
        raise ValueError(expected("sheet", "a name, or a number from 1", sheet))


def _sheet_rows(
    sheets: dict[str, workbooks.Sheet], source: str, key: str | None
) -> tuple[str, list[Row]]:
    """The name for errors, and the rows from the header on, of the one sheet with the table."""
    found, faults = {}, []
    for name, cells in sheets.items():
        if not (rows := list(map(_trimmed, cells))):
            continue
        margin = min((_indent(row) for row in rows if sum(map(bool, row)) > 1), default=0)
        rows = [row[min(margin, _indent(row)) :] if row else row for row in rows]
        top = [(_SHEET, index, index, row) for index, row in enumerate(rows[:HEADER_SEARCH_ROWS])]
        try:
            first = _find_header(top, f"{source}, sheet {name!r}", key)[1]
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
        found = [Row(row.number, _trimmed(row.cells[: len(top.cells)])) for row in found]
    header = top.cells
    if found and _is_bracketed_units(found[0].cells):
        del found[0]
    found = [
        row for row in found if row.cells and row.cells != header and not _is_comment(row.cells)
    ]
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


def _delimited_rows(text: str, delimiter: str, source: str, first: int) -> list[Row]:
    """The header and all rows under it. `first` is the header's number."""
    rows: list[Row] = []
    try:
        for number, raw in enumerate(_reader(text, delimiter, strict=True), start=first):
            cells = _trimmed(raw)
            header = rows[0].cells if rows else cells
            # Tabs that only align a table are as many as each cell needs.
            shifted = (
                delimiter == "\t"
                and len(raw) < len(header)
                and any(c and not name for name, c in zip(header[1:], cells[1:], strict=False))
            )
            rows.append(Row(number, cells, _UNEVEN_TABS if shifted else ""))
    except csv.Error as error:
        raise InputError(f"{source}, row {first + len(rows)}: {error}. Check its quotes.") from None
    return rows


def _spaced_rows(text: str, _delimiter: str, _source: str, first: int) -> list[Row]:
    header, *lines = text.split("\n")
    names, rows = aligned.parse(header, lines)
    return [
        Row(number, _trimmed(cells), doubt)
        for number, (cells, doubt) in enumerate([(names, ""), *rows], start=first)
    ]


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write numbers in full, None as an empty cell, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    for row in itertools.chain([header], rows):
        writer.writerow(_inert(cell) if isinstance(cell, str) else cell for cell in row)


def _inert(text: str) -> str:
    # A spreadsheet set to another delimiter starts a new cell after a semicolon or a tab.
    text = re.sub(r"([;\t\r\n][ \"]*)(?=[=+\-@])", r"\1'", text).replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def _readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that makes a number of it."""
    values = {mark: parse_local(cell, mark) for mark in ".,"}
    return {mark: value for mark, value in values.items() if value is not None}


def _reader(text: str, delimiter: str, *, strict: bool) -> "Reader":
    text = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _trimmed(raw: Sequence[str]) -> tuple[str, ...]:
    cells = [cell.replace("\u200b", "").strip() if type(cell) is str else cell for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _is_comment(cells: tuple[str, ...]) -> bool:
    pattern = r"# |#$|```" if len(cells) == 1 else r"# (?!\d+$)"
    return cells[0].startswith(("#", "`")) and re.match(pattern, cells[0]) is not None


def _is_bracketed_units(cells: tuple[str, ...]) -> bool:
    """Whether each cell is a unit in brackets, or a dash for none. A lone dash is a value."""
    return cells != ("-",) and all(re.fullmatch(r"-?|[\[(](\D.*|1/.*)?[\])]", c) for c in cells)


def _top_rows(text: str) -> Iterator[_TopRow]:
    """Under each delimiter, the first rows, with the numbers of rows and lines above each."""
    for number, line in enumerate(text[:MEGABYTE].split("\n")[:HEADER_SEARCH_ROWS]):
        yield " ", number, number, aligned.header_names(line)
    for delimiter in _DELIMITERS:
        reader, lines = _reader(text[:MEGABYTE], delimiter, strict=False), 0
        try:
            for rows, raw in enumerate(itertools.islice(reader, HEADER_SEARCH_ROWS)):
                yield delimiter, rows, lines, _trimmed(raw)
                lines = reader.line_num
        except csv.Error:
            continue


def _find_header(top: list[_TopRow], source: str, key: str | None) -> _TopRow:
    found = [entry for entry in top if key is not None and fold(key) in map(fold, entry[3])]
    if found:
        return max(found, key=lambda entry: _likeness_to_header(entry, top))
    delimited = [entry for entry in top if entry[0] != " " and entry[3]]
    if not delimited:
        column = "" if key is None else f" with a column {key!r}"
        raise InputError(f"{source}: expected a header{column}, got an empty file")
    if key is not None:
        raise _no_column(source, key, max((entry[3] for entry in delimited), key=len))
    return _unnamed_header(top)


def _unnamed_header(top: list[_TopRow]) -> _TopRow:
    """Under the delimiter that gives most cells, the first row that is as wide as most rows are."""

    def width(entry: _TopRow) -> int:
        return sum(map(bool, entry[3]))

    by_delimiter: dict[str, list[_TopRow]] = {}
    for entry in filter(width, top):
        by_delimiter.setdefault(entry[0], []).append(entry)
    spaced = by_delimiter.pop(" ", [])
    rows = max(by_delimiter.values(), key=lambda each: statistics.median_high(map(width, each)))
    usual = statistics.median_high(map(width, rows))
    numeric = [i for i, row in enumerate(spaced) if i and any(map(is_number, row[3]))]
    if usual == 1 and numeric and width(first := spaced[numeric[0]]) > 1:
        above = [row for row in spaced[: numeric[0]] if width(row) >= width(first)]
        names = [row for row in above if not (is_units(row[3]) or is_rule(" ".join(row[3])))]
        if above:
            return (names or above)[-1]
    wide = [row for row in rows if width(row) >= usual]
    # A title may have as many commas. Then the header is the next row, unless that has the units.
    texts = [not any(map(is_number, row[3])) for row in wide[:3]]
    is_title = texts[1:] == [True, False] and width(wide[0]) != usual == width(wide[1])
    return wide[1] if is_title and not is_units(wide[1][3]) else wide[0]


def _likeness_to_header(entry: _TopRow, top: list[_TopRow]) -> tuple[int, ...]:
    """A title or a logger's settings may hold the key too, as a word or among other cells."""
    delimiter, number, _, cells = entry
    rows = (row for row in top if row[0] == delimiter and row[1] > number and row[3])
    data = next((row for row in rows if re.match(r"[+-]?\.?\d", row[3][0] or row[3][-1])), None)
    # Of those above the same data the last is the header, unless it holds the units.
    place = (-data[1], not is_units(cells), number) if data else (-HEADER_SEARCH_ROWS, 0, -number)
    if delimiter == " ":
        return 0, *place
    return 1, min(len(cells), len(data[3])) if data else len(cells), *place, len(cells)


def _no_column(source: str, name: str, header: tuple[str, ...]) -> InputError:
    shown = [cell[:60] for cell in header[:50] if cell]
    return InputError(f"{source}: no column {name!r}. {suggestion(name, shown)}")
