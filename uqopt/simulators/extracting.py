"""An `Output`'s numbers, out of a text or a workbook."""

import collections
import contextlib
import functools
import itertools
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import attrs

from uqopt.simulators import headings, keyed_rows, markers
from uqopt.simulators.columns import NEIGHBOURS
from uqopt.simulators.json_output import json_items, json_number
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.reading import Unreadable, field_number, finite, in_line, phrase, take
from uqopt.simulators.tables import Row, Table, parse_table
from uqopt.simulators.text import InputError, decode, without_colours
from uqopt.simulators.time_columns import read_times
from uqopt.simulators.times import TimeError, Times, are_times, kind_of, parse_times
from uqopt.simulators.words import is_number, texts, within_limit
from uqopt.simulators.workbooks import is_workbook

if TYPE_CHECKING:
    from uqopt.simulators.outputs import Output

T = TypeVar("T")


@attrs.frozen(kw_only=True)
class Use:
    """What the objective does with an output, as far as that bears on reading it.

    Attributes:
        length: The number of values in its target, if it is matched with one by position.
        constrained: Whether it has a limit.
        key: The observations' times, if it holds the simulator's own, and those may be dates.
    """

    length: int | None = None
    constrained: bool = False
    key: Times | None = None


class _Printed(NamedTuple):
    """Some text in the line so far `below` that of `position`, and its label if it is a summary."""

    text: str
    position: int
    below: int = 0
    summary: str | None = None


def read_output(output: "Output", content: str | bytes, use: Use) -> float | list[float]:
    if isinstance(content, bytes) and not (output.csv and is_workbook(content)):
        if is_workbook(content):
            raise Unreadable("only `csv` reads a workbook", "cannot be read")
        content = decode(content)[0]
    if output.csv is not None:
        values = _from_table(output, content, output.csv, use)
    else:
        assert isinstance(content, str)
        # A pattern may have been written to match the codes.
        values = _from_text(output, content if output.regex else without_colours(content), use)
    if not values:
        raise Unreadable("no number")
    is_listed = output.where is not None and isinstance(output.where["equals"], list | tuple)
    is_vector = output.count is not None or output.occurrence == "all" or is_listed
    return values if is_vector or len(values) > 1 else values[0]


def _from_text(output: "Output", text: str, use: Use) -> list[float]:
    times = output.date_format is not None or use.key is not None
    if output.json is not None:
        items = json_items(text, output.json)
        if times and all(isinstance(item, str) for item in items) and _are_times(output, items):
            with _unreadable():
                return _seconds(parse_times(items, output.date_format), use)
        return list(map(json_number, items))
    if output.heading is not None:
        found = _under_heading(output, text, output.heading, times)
    elif output.after is not None:
        found = _after_marker(output, text, output.after, times)
    elif output.regex is not None:
        found = _from_matches(output, text, output.regex)
    else:
        found = _whole_text(text, output.decimal)

    fields = list(found if output.regex else within_limit(found, len(text)))
    data = [field for field in fields if field.summary is None]
    if times and _are_times(output, [field.text for field in data]):
        try:
            return _seconds(parse_times([field.text for field in data], output.date_format), use)
        except TimeError as error:
            with in_line(text, *data[error.index][1:3]):
                raise Unreadable(str(error), "is not a time") from None
    values = []
    for field in fields:
        try:
            values.append(field_number(field.text, output.decimal))
        except Unreadable as error:
            if field.summary is None:
                with in_line(text, field.position, field.below):
                    raise Unreadable(f"{error}{_time_hint(field.text)}", error.problem) from None
            values.append(math.nan)
    return _settle_summaries(values, [field.summary for field in fields], use)


def _are_times(output: "Output", found: Sequence[str]) -> bool:
    return bool(found) and (output.date_format is not None or are_times(found))


def _time_hint(text: str) -> str:
    advice = ". To match it with plain numbers set `time_unit`, and for a date `origin`"
    return advice if kind_of(text) else ""


def _seconds(times: Times, use: Use) -> list[float]:
    offsets = [times.offset, use.key.offset] if use.key and use.key.kind == "date" else []
    if None in offsets and any(offsets):
        warnings.warn(
            "of the observations' times and the simulator's, only one side states its time zone. "
            "The other is taken to be UTC.",
            stacklevel=1,
        )
    return times.values


@contextlib.contextmanager
def _unreadable(problem: str = "is not a time") -> Iterator[None]:
    try:
        yield
    except Unreadable:
        raise
    except (InputError, TimeError) as error:
        raise Unreadable(str(error), problem) from None


def _choose(
    found: Iterable[T], occurrence: int | str | None, what: str, hint: Callable[[], str] = str
) -> Sequence[T]:
    """A long log may have millions of matches, so only those in question are held."""
    wanted = occurrence or -1
    if isinstance(wanted, str):
        held = list(found)
    elif wanted > 0:
        held = list(itertools.islice(found, min(wanted, sys.maxsize)))
    else:
        held = list(collections.deque(found, min(-wanted, sys.maxsize)))
    if not held:
        raise Unreadable(f"no {what}{hint()}")
    if isinstance(wanted, str):
        return held
    return take(held, wanted, None, f"occurrence {{}} of the {what}")


def _case_hint(text: str, words: str) -> str:
    match = re.search(phrase(words), text, re.IGNORECASE)
    differs = match and match[0].split() != words.split()
    return f" (letter case counts, and it has {match[0]!r})" if match and differs else ""


def _whole_text(text: str, decimal: str | None) -> Iterator[_Printed]:
    for number, line in enumerate(text.split("\n")):
        if re.search(r"[,;] *[,;]", line):
            with in_line(text, 0, number):
                raise Unreadable("a cell is blank")
        yield from (_Printed(field, 0, number) for field in texts(line, decimal))


def _after_marker(output: "Output", text: str, marker: str, times: bool) -> Iterator[_Printed]:
    column, count, decimal = output.column, output.count, output.decimal
    found: Iterable[re.Match[str]]
    found = markers.find(text, marker, decimal, counts_fields=bool(column or count), times=times)
    if output.occurrence is None:
        found = markers.last_of_its_name(found, marker)
    hint = functools.partial(_case_hint, text, marker)
    reach = 2 if output.occurrence == "all" else NEIGHBOURS
    for match in _choose(found, output.occurrence, f"marker {marker!r}", hint):
        end = match.end()
        if times and not (column or count) and (moment := markers.moment_after(match)):
            yield _Printed(moment, end)
            continue
        with in_line(text, end):
            after = markers.fields_after(match, column or 1, count, decimal, reach)
        yield from (_Printed(field, end) for field in after)


def _from_matches(output: "Output", text: str, pattern: str) -> Iterator[_Printed]:
    matches = re.finditer(pattern, text, re.MULTILINE)
    for match in _choose(matches, output.occurrence, f"match of {pattern!r}"):
        with in_line(text, match.start()):
            groups = _groups(match)
        yield from (_Printed(group, match.start()) for group in groups)


def _under_heading(output: "Output", text: str, heading: str, times: bool) -> Iterator[_Printed]:
    spans, hint = headings.spans(text, heading), functools.partial(_case_hint, text, heading)
    for span in _choose(spans, output.occurrence, f"heading {heading!r}", hint):
        section = headings.HeadedLines(text, span, output.decimal, output.column or 1, times=times)
        if output.where is not None:
            yield from _keyed_fields(output, section, output.where, span[0])
            continue
        rows = section.rows(output.line, output.count)
        summaries = section.summaries(rows) if output.count == "all" else []
        data = rows[: len(rows) - len(summaries)]
        cells = section.fields(data)
        if output.count == "all" and not summaries:
            section.note_sum(rows[-1], cells)
        yield from (_Printed(cell, span[0], row) for cell, row in zip(cells, data, strict=True))
        for row, label in zip(rows[len(data) :], summaries, strict=True):
            cell = ""
            with contextlib.suppress(Unreadable):
                (cell,) = section.fields([row])
            yield _Printed(cell, span[0], row, label)


def _keyed_fields(
    output: "Output", section: headings.HeadedLines, where: keyed_rows.Where, start: int
) -> Iterator[_Printed]:
    def number(key: str) -> float | None:
        with contextlib.suppress(Unreadable):
            return field_number(key, output.decimal)
        return None

    keys = section.keys(section.table(output.line), where["column"], keyed_rows.wanted(where))
    rows = list(keys)
    with section.in_line(0):
        groups = keyed_rows.matching(where, [(key, number(key)) for key in keys.values()])
    for places in groups:
        chosen = [rows[place] for place in places]
        cells = section.fields(chosen, by_words=False)
        if output.count is None:
            with section.in_line(chosen[-1]):
                cells = _one_of(cells, keys[chosen[0]])
        yield from (_Printed(cell, start, row) for cell, row in zip(cells, chosen, strict=False))


def _one_of(cells: list[T], key: str) -> list[T]:
    if len(set(cells)) > 1:
        advice = "To read them all, set `count` to 'all'"
        raise Unreadable(
            f"{len(cells)} rows have the key {key!r}, and differ. {advice}", "is in doubt"
        )
    return cells[:1]


def _from_table(output: "Output", content: str | bytes, name: str, use: Use) -> list[float]:
    with _unreadable("is missing"):
        table = parse_table(content, "the table", name, decimal=output.decimal, sheet=output.sheet)
        column = table.column(name)
        if output.where is not None:
            rows = _keyed_rows(table, output.where, column, every=output.count is not None)
        else:
            rows = (
                table.data(summaries=True) if output.line is None else [_row_at(table, output.line)]
            )
    whole = output.line is None and output.where is None
    labels = [_label(row) if whole and row.kind == "summary" else None for row in rows]
    data = [row for row, label in zip(rows, labels, strict=True) if label is None]
    if data and (output.date_format is not None or use.key is not None):
        with _unreadable():
            return _seconds(read_times(table, data, [column], output.date_format), use)
    values = []
    for row, label in zip(rows, labels, strict=True):
        try:
            values.append(finite(table.number(row, column), row.cells[column]))
        except InputError as error:
            if label is None:
                problem = error.problem if isinstance(error, Unreadable) else "is not a number"
                raise Unreadable(f"{error}{_time_hint(row.cells[column])}", problem) from None
            values.append(math.nan)
    return _settle_summaries(values, labels, use)


def _keyed_rows(table: Table, where: keyed_rows.Where, column: int, *, every: bool) -> list[Row]:
    def number(row: Row) -> float | None:
        return table.number(row, index) if is_number(row.cells[index]) and by_number else None

    if isinstance(given := where["column"], str):
        index = table.column(given)
    else:
        index = take(range(len(table.header)), given, None, "column {}")[0]
    by_number = not all(isinstance(value, str) for value in keyed_rows.wanted(where))
    rows = [row for row in table.rows if row.kind != "header"]
    found = []
    for places in keyed_rows.matching(where, [(row.cells[index], number(row)) for row in rows]):
        chosen = [rows[place] for place in places]
        if not every:
            _one_of([row.cells[column] for row in chosen], chosen[0].cells[index])
        found += chosen if every else chosen[:1]
    return found


def _label(row: Row) -> str:
    label = next(filter(None, row.cells), "")[:60]
    return "" if is_number(label) else label


def _settle_summaries(values: list[float], labels: list[str | None], use: Use) -> list[float]:
    """The numbers without summaries, unless a target counts those in, or a limit may bound them.

    `labels` has None for each row of data.
    """
    label = next((each for each in labels if each is not None), None)
    if label is None:
        return values
    row = f"the row {label!r}" if label else "the last row"
    if all(map(math.isfinite, values)):
        if use.length == len(values):
            return values
        if use.constrained and use.length is None:
            advice = "To leave it out, give `count` as a number, or constrain a formula."
            warnings.warn(f"{row} is a summary, and is constrained too. {advice}", stacklevel=1)
            return values
    warnings.warn(f"{row} of an output's table is left out, as a summary", stacklevel=1)
    return [value for value, label in zip(values, labels, strict=True) if label is None]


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
