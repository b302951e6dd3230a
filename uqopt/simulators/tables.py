"""CSV tables: read as people save them, written so that no text becomes a formula."""

import csv
import functools
import io
import itertools
import re
import reprlib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TextIO

import attrs

from uqopt.checks import suggestion
from uqopt.simulators.numerals import parse_local
from uqopt.simulators.text import MEGABYTE, InputError, PathLike, read_text

if TYPE_CHECKING:
    from _csv import Reader

TABLE_LIMIT = 64 * MEGABYTE
HEADER_SEARCH_ROWS = 100

# The first wins a tie: in a table of one column, a comma is not a delimiter.
_DELIMITERS = "\t;,| "
_FORMULA_STARTS = ("=", "+", "-", "@")


@attrs.frozen
class Row:
    """The cells of one row, and its number as a spreadsheet shows it."""

    number: int
    cells: tuple[str, ...]


@attrs.frozen(slots=False)
class Table:
    """The rows under a header, without the empty ones. `source` names the table in errors."""

    source: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    delimiter: str
    decimal: str | None = None

    def find(self, name: str) -> int | None:
        """The index of a column. Letter case and spacing count only to tell two columns apart."""
        exact, folded = self._columns
        found = exact.get(name) or folded.get(fold(name), [])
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
        cell = row.cells[column].removeprefix("'")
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
                if len(readings := _readings(cell)) == 1:
                    shown.update(readings)
        return marks


def fold(name: str) -> str:
    """A name without its letter case, spacing and way of composing accents."""
    visible = name.replace("\u200b", "").replace("_", " ").lstrip("'# ")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def read_table(path: PathLike, key: str, *, decimal: str | None = None) -> Table:
    """The table in a file whose header has a column `key`."""
    return parse_table(read_text(path, TABLE_LIMIT)[0], str(path), key, decimal=decimal)


def parse_table(text: str, source: str, key: str, *, decimal: str | None = None) -> Table:
    """The table in `text` whose header has a column `key`. What stands above it is a title."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal: expected '.' or ',', got {decimal!r}")
    delimiter, title_rows, title_lines = _find_header(text, source, key)
    body = text.split("\n", title_lines)[-1]
    header: tuple[str, ...] = ()
    rows = []
    number = title_rows
    try:
        for number, raw in enumerate(_reader(body, delimiter, strict=True), start=title_rows + 1):
            cells = _trimmed(raw)
            if not header:
                header = cells[1:] if delimiter == " " and cells[:1] == ("#",) else cells
            elif number == title_rows + 2 and _is_units(cells):
                continue
            elif cells and cells != header and not _is_comment(cells):
                if len(cells) > len(header):
                    raise InputError(
                        f"{source}, row {number}: {len(cells)} cells under a header of "
                        f"{len(header)}. Name each column, and quote cells with {delimiter!r}."
                    )
                rows.append(Row(number, cells + ("",) * (len(header) - len(cells))))
    except csv.Error as error:
        raise InputError(f"{source}, row {number + 1}: {error}. Check its quotes.") from None
    return Table(source, header, tuple(rows), delimiter, decimal)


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


def _trimmed(raw: list[str]) -> tuple[str, ...]:
    cells = [cell.replace("\u200b", "").strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _is_comment(cells: tuple[str, ...]) -> bool:
    return len(cells) == 1 and re.match(r"#( |$)|```", cells[0]) is not None


def _is_units(cells: tuple[str, ...]) -> bool:
    """Whether each cell is a unit in brackets, or a dash for none. A lone dash is a value."""
    return cells != ("-",) and all(re.fullmatch(r"-?|[\[(](\D.*|1/.*)?[\])]", c) for c in cells)


def _top_rows(text: str) -> Iterator[tuple[str, int, int, tuple[str, ...]]]:
    """Under each delimiter, the first rows, with the numbers of rows and lines above each."""
    for delimiter in _DELIMITERS:
        reader, lines = _reader(text[:MEGABYTE], delimiter, strict=False), 0
        try:
            for rows, raw in enumerate(itertools.islice(reader, HEADER_SEARCH_ROWS)):
                yield delimiter, rows, lines, _trimmed(raw)
                lines = reader.line_num
        except csv.Error:
            continue


def _find_header(text: str, source: str, key: str) -> tuple[str, int, int]:
    """The delimiter, and the numbers of rows and lines above the header."""
    top = list(_top_rows(text))
    found = [entry for entry in top if fold(key) in map(fold, entry[3])]
    if found:
        # A title may hold the key as a word, or as one of fewer cells than the header has.
        return max(found, key=lambda entry: (entry[0] != " ", len(entry[3])))[:3]
    widest = max((cells for delimiter, *_, cells in top if delimiter != " "), key=len, default=())
    if not widest:
        raise InputError(f"{source}: expected a header with a column {key!r}, got an empty file")
    raise _no_column(source, key, widest)


def _no_column(source: str, name: str, header: tuple[str, ...]) -> InputError:
    shown = [cell[:60] for cell in header[:50] if cell]
    return InputError(f"{source}: no column {name!r}. {suggestion(name, shown)}")
