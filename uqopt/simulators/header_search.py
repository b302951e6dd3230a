"""Which of a file's first rows is the header of its table, and under which delimiter."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator
from typing import TypeAlias

from uqopt.common.checks import suggestion
from uqopt.simulators import aligned, delimited
from uqopt.simulators.row_kinds import is_units
from uqopt.simulators.text import MEGABYTE, InputError
from uqopt.simulators.words import fold, is_number, is_rule

# A delimiter, the numbers of rows and of lines above a row, and its cells.
TopRow: TypeAlias = tuple[str, int, int, tuple[str, ...]]

HEADER_SEARCH_ROWS = 100

# The first wins a tie: in a table of one column, a comma is not a delimiter.
_DELIMITERS = "\t;,|"


def top_rows(text: str) -> Iterator[TopRow]:
    """Under each delimiter, the first rows, with the numbers of rows and lines above each."""
    for number, line in enumerate(text[:MEGABYTE].split("\n")[:HEADER_SEARCH_ROWS]):
        yield " ", number, number, aligned.header_names(line)
    for delimiter in _DELIMITERS:
        reader, lines = delimited.reader(text[:MEGABYTE], delimiter, strict=False), 0
        try:
            for rows, raw in enumerate(itertools.islice(reader, HEADER_SEARCH_ROWS)):
                yield delimiter, rows, lines, delimited.trimmed(raw)
                lines = reader.line_num
        except csv.Error:
            continue


def find_header(top: list[TopRow], source: str, key: str | None) -> TopRow:
    found = [entry for entry in top if key is not None and fold(key) in map(fold, entry[3])]
    if found:
        return max(found, key=lambda entry: _likeness_to_header(entry, top))
    parted = [entry for entry in top if entry[0] != " " and entry[3]]
    if not parted:
        column = "" if key is None else f" with a column {key!r}"
        raise InputError(f"{source}: expected a header{column}, got an empty file")
    header = _unnamed_header(top)
    if key is not None:
        raise no_column(source, key, header[3])
    return header


def _unnamed_header(top: list[TopRow]) -> TopRow:
    """Under the delimiter that gives most cells, the first row that is as wide as most rows are."""

    def width(entry: TopRow) -> int:
        return sum(map(bool, entry[3]))

    by_delimiter: dict[str, list[TopRow]] = {}
    for entry in filter(width, top):
        by_delimiter.setdefault(entry[0], []).append(entry)
    spaced = by_delimiter.pop(" ", [])
    if any(_has_decimal_commas(each) for mark, each in by_delimiter.items() if mark != ","):
        by_delimiter.pop(",", None)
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


def _has_decimal_commas(rows: list[TopRow]) -> bool:
    """Whether a good part of the rows are like 1,5;2,5, of which commas would make more cells."""
    parted = (row[3] for row in rows if len(row[3]) > 1)
    found = sum(any("," in cell and is_number(cell) for cell in cells) for cells in parted)
    return 3 * found >= len(rows)


def _likeness_to_header(entry: TopRow, top: list[TopRow]) -> tuple[int, ...]:
    """A title or a logger's settings may hold the key too, as a word or among other cells."""
    delimiter, number, _, cells = entry
    rows = (row for row in top if row[0] == delimiter and row[1] > number and row[3])
    data = next((row for row in rows if re.match(r"[+-]?\.?\d", row[3][0] or row[3][-1])), None)
    # Of those above the same data the last is the header, unless it holds the units.
    place = (-data[1], not is_units(cells), number) if data else (-HEADER_SEARCH_ROWS, 0, -number)
    if delimiter == " ":
        return 0, *place
    return 1, min(len(cells), len(data[3])) if data else len(cells), *place, len(cells)


def no_column(source: str, name: str, header: tuple[str, ...]) -> InputError:
    shown = [cell[:60] for cell in header[:50] if cell]
    advice = suggestion(name, shown)
    with_unit = [cell for cell in shown if fold(re.split(r"[(\[/,]", cell)[0]) == fold(name)]
    if with_unit:
        advice = f"Did you mean {with_unit[0]!r}? Choose from: {', '.join(shown)}."
    return InputError(f"{source}: no column {name!r}. {advice}")
