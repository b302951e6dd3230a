"""Where an output stands in what a simulator wrote."""

import collections
import itertools
import math
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Literal, TypeVar

import attrs

from uqopt.checks import one_of
from uqopt.simulators import fields, markers, sections
from uqopt.simulators.columns import NEIGHBOURS, texts
from uqopt.simulators.json_output import from_json
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.reading import Unreadable, field_number, finite, in_line, take
from uqopt.simulators.tables import Row, Table, parse_table
from uqopt.simulators.text import InputError, without_colours
from uqopt.simulators.words import is_number

T = TypeVar("T")

# The ways to find an output, and the options that each takes.
_WAYS = {
    "after": {"occurrence", "column", "count", "decimal"},
    "regex": {"occurrence", "decimal"},
    "heading": {"occurrence", "line", "column", "count", "decimal"},
    "json": set(),
    "csv": {"line", "decimal"},
}
_OPTIONS = ("occurrence", "line", "column", "count", "decimal")


@attrs.frozen(kw_only=True)
class Output:
    """One number or a vector, found in one of five ways. With none, the text is only numbers.

    Positions count from 1, and negative ones from the end.

    Args:
        file: A file in the run's folder; standard output by default.
        after: A marker, which the number follows on its line.
        regex: A regular expression whose groups are the numbers.
        heading: Text in the line above a block of numbers.
        json: A path of keys and list indices (from 0), such as "modes.0.frequency".
        csv: The name of a column.
        occurrence: Which marker, match or heading to take, or "all". The last by default.
        line: The non-empty line under the heading (1 by default), or the CSV's row (all).
        column: The field after the marker, or in the line under the heading. 1 by default.
        count: Read a vector: so many fields after the marker or lines under the heading, or "all".
        decimal: The decimal mark, "." or ",".
    """

    file: str | None = attrs.field(default=None, validator=fields.optional_inner_path)
    after: str | None = attrs.field(default=None, validator=fields.optional_text)
    regex: str | None = attrs.field(default=None, validator=fields.optional_pattern)
    heading: str | None = attrs.field(default=None, validator=fields.optional_text)
    json: str | None = attrs.field(default=None, validator=fields.optional_text)
    csv: str | None = attrs.field(default=None, validator=fields.optional_text)
    occurrence: int | Literal["all"] | None = attrs.field(
        default=None, validator=fields.position(negative=True, every=True)
    )
    line: int | None = attrs.field(default=None, validator=fields.position(negative=True))
    column: int | None = attrs.field(default=None, validator=fields.position(negative=True))
    count: int | Literal["all"] | None = attrs.field(
        default=None, validator=fields.position(every=True)
    )
    decimal: str | None = attrs.field(
        default=None, validator=attrs.validators.optional(one_of(".", ","))
    )

    def __attrs_post_init__(self) -> None:
        ways = [way for way in _WAYS if getattr(self, way) is not None]
        if len(ways) > 1:
            raise ValueError(f"expected one of {', '.join(_WAYS)}, got {' and '.join(ways)}")
        for option in _OPTIONS:
            allowed = _WAYS[ways[0]] if ways else {"decimal"}
            if getattr(self, option) is not None and option not in allowed:
                users = [way for way, options in _WAYS.items() if option in options]
                raise ValueError(f"{option}: goes only with {' or '.join(users)}")

    def read(self, text: str) -> float | list[float]:
        """The output in `text`. Raises `InputError` if it is missing or not finite."""
        return read_output(self, text, Use())


@attrs.frozen(kw_only=True)
class Use:
    """What the objective does with an output, as far as that bears on reading it.

    Attributes:
        length: The number of values in its target, if it is matched with one by position.
        constrained: Whether it has a limit.
    """

    length: int | None = None
    constrained: bool = False


@attrs.define
class _Found:
    """Numbers, and by index the labels of those that stand in summary rows and may be NaN."""

    values: list[float] = attrs.Factory(list)
    summaries: dict[int, str] = attrs.Factory(dict)


def read_output(output: Output, text: str, use: Use) -> float | list[float]:
    if output.regex is None:  # A pattern may have been written to match the codes.
        text = without_colours(text)
    if output.json is not None:
        values = from_json(text, output.json)
    elif output.csv is not None:
        values = _settle_summaries(_from_csv(output, text, output.csv), use)
    elif output.heading is not None:
        values = _settle_summaries(_under_heading(output, text, output.heading), use)
    elif output.after is not None:
        values = _after_marker(output, text, output.after)
    elif output.regex is not None:
        values = _from_matches(output, text, output.regex)
    else:
        values = _whole_text(text, output.decimal)
    if not values:
        raise Unreadable("no number")
    scalar = len(values) == 1 and output.count is None and output.occurrence != "all"
    return values[0] if scalar else values


def _choose(found: Iterable[T], occurrence: int | str | None, what: str) -> Sequence[T]:
    """A long log may have millions of matches, so only those in question are held."""
    wanted = occurrence or -1
    if isinstance(wanted, str):
        held = list(found)
    elif wanted > 0:
        held = list(itertools.islice(found, min(wanted, sys.maxsize)))
    else:
        held = list(collections.deque(found, min(-wanted, sys.maxsize)))
    if not held:
        raise Unreadable(f"no {what}")
    if isinstance(wanted, str):
        return held
    return take(held, wanted, None, f"occurrence {{}} of the {what}")


def _whole_text(text: str, decimal: str | None) -> list[float]:
    values: list[float] = []
    for number, line in enumerate(text.split("\n")):
        with in_line(text, 0, number):
            if re.search(r"[,;] *[,;]", line):
                raise Unreadable("a cell is blank")
            values += [field_number(field, decimal) for field in texts(line, decimal)]
    return values


def _after_marker(output: Output, text: str, marker: str) -> list[float]:
    column, count, decimal = output.column, output.count, output.decimal
    found: Iterable[re.Match[str]]
    found = markers.find(text, marker, decimal, counts_fields=bool(column or count))
    if output.occurrence is None:
        found = markers.last_of_its_name(found, marker)
    reach = 2 if output.occurrence == "all" else NEIGHBOURS
    values: list[float] = []
    for match in _choose(found, output.occurrence, f"marker {marker!r}"):
        with in_line(text, match.end()):
            after = markers.fields_after(match, column or 1, count, decimal, reach)
            values += [field_number(field, decimal) for field in after]
    return values


def _from_matches(output: Output, text: str, pattern: str) -> list[float]:
    values: list[float] = []
    matches = re.finditer(pattern, text, re.MULTILINE)
    for match in _choose(matches, output.occurrence, f"match of {pattern!r}"):
        with in_line(text, match.start()):
            values += [field_number(group, output.decimal) for group in _groups(match)]
    return values


def _under_heading(output: Output, text: str, heading: str) -> _Found:
    found = _Found()
    for span in _choose(sections.spans(text, heading), output.occurrence, f"heading {heading!r}"):
        section = sections.Section(text, span, output.column or 1, output.decimal)
        rows = section.rows(output.line, output.count)
        summaries = section.summaries(rows) if output.count == "all" else {}
        cells = section.fields(rows[: len(rows) - len(summaries)])
        if output.count == "all" and not summaries:
            section.note_sum(rows[-1], cells)
        for place, row in enumerate(rows):
            if place in summaries:
                found.summaries[len(found.values)] = summaries[place]
            try:
                cell = cells[place] if place < len(cells) else section.fields([row])[0]
                found.values.append(field_number(cell, output.decimal))
            except Unreadable:
                if place not in summaries:
                    with section.in_line(row):
                        raise
                found.values.append(math.nan)
    return found


def _from_csv(output: Output, text: str, name: str) -> _Found:
    try:
        table = parse_table(text, "the table", name, decimal=output.decimal)
        column = table.column(name)
    except InputError as error:
        raise Unreadable(str(error)) from None
    whole = output.line is None
    found = _Found()
    for row in table.data(summaries=True) if output.line is None else [_row_at(table, output.line)]:
        if is_summary := whole and row.kind == "summary":
            label = next(filter(None, row.cells), "")[:60]
            found.summaries[len(found.values)] = "" if is_number(label) else label
        try:
            found.values.append(finite(table.number(row, column), row.cells[column]))
        except InputError as error:
            if not is_summary:
                problem = error.problem if isinstance(error, Unreadable) else "is not a number"
                raise Unreadable(str(error), problem) from None
            found.values.append(math.nan)
    return found


def _settle_summaries(found: _Found, use: Use) -> list[float]:
    """The numbers without summaries, unless a target counts those in, or a limit may bound them."""
    if not found.summaries:
        return found.values
    label = found.summaries[min(found.summaries)]
    row = f"the row {label!r}" if label else "the last row"
    if all(map(math.isfinite, found.values)):
        if use.length == len(found.values):
            return found.values
        if use.constrained and use.length is None:
            advice = "To leave it out, give `count` as a number, or constrain a formula."
            warnings.warn(f"{row} is a summary, and is constrained too. {advice}", stacklevel=4)
            return found.values
    warnings.warn(f"{row} of an output's table is left out, as a summary", stacklevel=4)
    return [value for index, value in enumerate(found.values) if index not in found.summaries]


def _groups(match: re.Match[str]) -> list[str]:
    """The groups of a match, unless one of them is only a part of the number that stands there."""
    text, pattern, found = match.string, match.re.pattern, []
    by_width = re.search(r"\{\d+\}|\.{3}", pattern) is not None
    for index in range(1, match.re.groups + 1) or [0]:
        if (group := match[index]) is None:
            continue
        start, end = match.span(index)
        head = tail = None
        if (
            not by_width
            and re.match(r"[\d.]", group)
            and not re.search(r"(?:-\??|\\\.)\(", pattern)
        ):
            before = text[max(0, start - 30) : start]
            head = re.search(r"(?:(?<![\w.)-])-?[\d.]+(?:[eEdD][+-]?)?|(?<![\w.)-])-)\Z", before)
            head = head if head and head[0].strip(".") else None
        if end == match.end() or re.search(r"\)\.[*+]\$?$", pattern):
            digits = "" if by_width else r"\d*" if "." in group else r"\d*(?:\.\d+)?"
            tail = re.match(digits + r"(?:[eEdD][+-]?\d+)?", text[end : end + 30])
        whole = (head[0] if head else "") + group + (tail[0] if tail else "")
        if is_number(group) and is_number(whole) and parse_number(whole) != parse_number(group):
            fault = f"the pattern takes {group!r} out of {whole!r}. Let its group take all of it"
            raise Unreadable(rf"{fault}, as (\S+) does", "is cut short")
        found.append(group)
    return found


def _row_at(table: Table, line: int) -> Row:
    row = take(table.rows, line, None, "row {}")[0]
    data = [place for place, each in enumerate(table.rows, start=1) if each.kind in ("data", "sum")]
    if row.kind == "header" and data and 0 < line < data[0]:
        advice = f"The first row of data is `line` = {data[0]}"
        raise Unreadable(f"row {row.number} belongs to the header. {advice}", "is not a number")
    if row.kind == "summary" and line == -1 and data:
        advice = f"The last row of data is `line` = {data[-1] - len(table.rows) - 1}."
        warnings.warn(f"`line` = -1 reads the table's summary. {advice}", stacklevel=2)
    return row
