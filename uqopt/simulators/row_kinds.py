"""Which rows of a table are data, and which belong to its header or sum it up."""

import math
import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from uqopt.simulators.numerals import parse_local
from uqopt.simulators.times import kind_of
from uqopt.simulators.words import Word, is_number, is_rule, is_summary, may_be_range, pieces

# An "odd" row is data, but has text where all the others have their time or number.
# A "sum" is the last row of data, which has a name like the others but also their sum or mean.
Kind: TypeAlias = Literal["data", "odd", "sum", "header", "summary"]
Cells: TypeAlias = tuple[str, ...]

MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "n.a.", "nan", "-nan", "null", "none", "-", "\u2013", "\u2014"]
)
FAILED = frozenset(["failed", "fail", "failure"])

_MOST_HEADER_ROWS = 30
_MOST_FOOTER_ROWS = 30
_DATE_OR_TIME = re.compile(r"\d{1,4}[-/.:]\d{1,2}\b|\d{1,2}[- ][A-Za-z]{3}|[A-Z][a-z]{2} \d")
_UNIT = re.compile(
    r"[\[(].*[\])]|%|\xb0.*|deg.*|(?:[^\W\d]|1/)\S*[/^\xb2\xb3\xb7*]\S*|1/\S+"
    r"|[^\W\d]\w*(?: [^\W\d]+-\d)+"
    r"|[pnu\xb5\u03bcmcdhkMG]?(?:m|g|s|A|K|mol|Hz|Nm?|Pa|J|Wh?|V|F|H|S|T|[Ll]|bar|[Oo]hm|\u03a9)\d?"
    r"|(?i:h|hrs?|hours?|min|minutes?|sec|seconds?|d|days?|y|yr|years?|c|t|in|ft|feet|met(?:er|re)s?"
    r"|lbf?|psi|ksi|atm|rad|rpm|db|pp[mb]|cfs|cms|cmh|lps|gpm|mgd|ntu|percent|units?|a\.u\.)"
)
_ABOUT_A_COLUMN = re.compile(
    r"(?:units?|serial|s/n|sensor|channel|logger|instrument|interval|offset|gain|scale|range"
    r"|resolution|accuracy|calibration|height|depth|elevation|station|site|type|decimals)\b",
    re.IGNORECASE,
)


def is_units(cells: Cells) -> bool:
    """Whether the cells are units, with a dash, a 1 or nothing for a column that has none."""
    units = [cell for cell in cells if cell != "1" and cell.casefold() not in MISSING]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def classify(rows: Sequence[Cells], key: int) -> list[Kind]:
    """The kind of each row under a header. `key` is the index of the column that is wanted."""
    kinds: list[Kind] = [
        "header" if _is_rule(row, index) else "data" for index, row in enumerate(rows)
    ]
    body = [index for index, kind in enumerate(kinds) if kind == "data"]
    stamped = _stamped_columns([rows[index] for index in body], key)

    head = _header_length([rows[index] for index in body[:_MOST_HEADER_ROWS]], key, stamped)
    repeated = {rows[index] for index in body[:head]}  # Joined files repeat their headers.
    for index in body:
        if rows[index] in repeated:
            kinds[index] = "header"
    body = [index for index in body if kinds[index] == "data"]

    labels = {index: _label(rows[index]) for index in body}
    named = all(label[:1].isalpha() for label in labels.values())
    summaries = {i for i in body if labels[i] and is_summary(labels[i], among_names=named)}
    if len(summaries) == len(body):  # A table of statistics has nothing else to read.
        return kinds
    for _ in range(_MOST_FOOTER_ROWS):
        if len(body) < 2:
            break
        last = rows[body[-1]]
        unstamped = bool(stamped) and not any(_is_value(last[column]) for column in stamped)
        is_footnote = unstamped and not any(map(_is_value, last)) and _has_text(last, stamped)
        may_sum = unstamped or any(map(is_summary, last))
        is_total = may_sum and sums_up(last[key], [rows[index][key] for index in body[:-1]])
        if not (body[-1] in summaries or is_footnote or is_total):
            break
        kinds[body.pop()] = "summary"
    for index in body:
        if not labels[index]:
            continue
        is_odd = _has_text(rows[index], stamped[:1]) and stamped[0] == 0
        word = labels[index].casefold().partition(" ")[0]
        if (is_odd and (word == "n" or is_summary(word))) or (
            index in summaries and "total" in word
        ):
            kinds[index] = "summary"
        elif is_odd:
            kinds[index] = "odd"
    column = [rows[index][key] for index in body]
    is_named = bool(body) and kinds[body[-1]] == "data" and labels[body[-1]][:1].isalpha()
    if is_named and key > 0 and sums_up(column[-1], column[:-1]):
        kinds[body[-1]] = "sum"
    return kinds


def _is_rule(row: Cells, index: int) -> bool:
    # Below the header, dashes in a table of one column stand in for a number.
    return (
        not row[0][:1].isdigit()
        and is_rule(" ".join(row))
        and (len(row) > 1 or index == 0)
        and any(len(cell) > 2 for cell in row)
    )


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return cell.casefold() not in MISSING and (
        is_number(cell) or bool(_DATE_OR_TIME.match(cell) or kind_of(cell))
    )


def _holds_numbers_that_touch(cell: str) -> bool:
    parts = pieces(Word(cell, 0, len(cell)))
    return len(parts) > 1 and all(is_number(part.text) for part in parts) and not may_be_range(cell)


def _has_text(row: Cells, columns: Sequence[int]) -> bool:
    return any(
        row[column].casefold() not in MISSING | FAILED and not _is_value(row[column])
        for column in columns
    )


def _label(row: Cells) -> str:
    """The first cell that is filled, unless the row has a time or number ahead of it."""
    first = next((cell for cell in row if cell), "")
    return "" if first[:1].isdigit() or _is_value(first) else first


def _stamped_columns(rows: Sequence[Cells], key: int) -> list[int]:
    """The columns beside `key` that hold numbers or times in most rows that hold any."""
    sample = [row for row in rows[:200] if any(map(_is_value, row)) and not _is_about(row)]
    return [
        column
        for column in range(min(map(len, rows), default=0))
        if column != key and 2 * sum(_is_value(row[column]) for row in sample) >= len(sample) > 0
    ]


def _is_about(row: Cells) -> bool:
    return is_summary(row[0]) or _ABOUT_A_COLUMN.match(row[0]) is not None


def _header_length(rows: Sequence[Cells], key: int, stamped: Sequence[int]) -> int:
    """How many of the first rows say what the columns are: units, and a logger's settings."""
    length = 0
    for index, row in enumerate(rows):
        values = [cell for cell in row if _is_value(cell)]
        is_labelled = stamped[:1] == [0] and _has_text(row, [0])
        if any(cell.casefold() in FAILED or _holds_numbers_that_touch(cell) for cell in row):
            break
        if values:
            if is_labelled and (_is_about(row) or (set(values) == {"1"} and is_units(row))):
                length = index + 1
            elif not is_labelled:  # Otherwise a row of units may yet follow.
                break
        elif (
            _has_text(row, stamped)
            or (_has_text(row, [key]) and is_units((row[key],)))
            or (length and (not row[0] or len(row) == 1) and _has_text(row, range(len(row))))
        ):
            length = index + 1
        else:
            break
    return length


def sums_up(cell: str, above: Sequence[str]) -> bool:
    """Whether a cell is the sum or the mean of those above, to the digits that it shows."""
    for mark in ".,":
        value = parse_local(cell, mark)
        numbers = [x for each in above if (x := parse_local(each, mark)) and math.isfinite(x)]
        filled = sum(map(_is_value, above))
        if value and len(set(numbers)) > 1:
            total, unit = sum(numbers), 10.0 ** -len(re.sub(r"\D.*", "", cell.partition(mark)[2]))
            tolerance = min(unit / 2, 1e-3 * abs(value)) + 1e-12 * abs(value)
            if min(abs(value - total), abs(value - total / max(filled, 1))) <= tolerance:
                return True
    return False
