"""Where an output stands in what a simulator wrote."""

import collections
import contextlib
import itertools
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, TypeVar

import attrs

from uqopt.checks import one_of
from uqopt.simulators import fields, reasons
from uqopt.simulators.columns import Block, split
from uqopt.simulators.json_output import from_json
from uqopt.simulators.numerals import parse_local, parse_number
from uqopt.simulators.reading import Unreadable, finite, take
from uqopt.simulators.row_kinds import MISSING
from uqopt.simulators.tables import Row, Table, parse_table
from uqopt.simulators.text import InputError, without_colours
from uqopt.simulators.words import Word, is_number, is_rule, is_summary, runs_together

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
_MOST_TITLE_LINES = 10
# How many lines on either side of one are consulted about its columns.
_NEIGHBOURS = 20
# After a marker: a closing quote, = or :, and a row of dots that leads to a value on the same line.
_ANNOUNCEMENT = r"""(?:['"](?= *[=:]))?((?:[ \t=:]|\.(?: ?\.)++(?![\d.]|[ \t]*+(?:\n|\Z)))*+)"""
_REST = re.compile(r"(\n\s*+)?([^\n]+)")
# The 1 in "f(1) = 2" and "f-1 = 2" is a part of the name.
_INDEX = re.compile(r"(?: ?[(\[][\d, ]+[)\]]|[-.]\d+) *[=:]")
_IRREGULAR = re.compile(r"\s{3}|\t|[,;|] *[,;|]|\*\*|\.\d*[.-]")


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
        if self.regex is None:  # A pattern may have been written to match the codes.
            text = without_colours(text)
        if self.json is not None:
            values = from_json(text, self.json)
        elif self.csv is not None:
            values = self._from_csv(text, self.csv)
        else:
            values = self._find(text)
        if not values:
            raise Unreadable("no number")
        scalar = len(values) == 1 and self.count is None and self.occurrence != "all"
        return values[0] if scalar else values

    def _find(self, text: str) -> list[float]:
        values: list[float] = []
        if self.after is not None:
            for marker in self._choose(self._markers(text, self.after), f"marker {self.after!r}"):
                with _in_line(text, marker.end()):
                    values += map(self._number, self._along(text, marker))
        elif self.regex is not None:
            matches = re.finditer(self.regex, text, re.MULTILINE)
            for match in self._choose(matches, f"match of {self.regex!r}"):
                with _in_line(text, match.start()):
                    values += map(self._number, _groups(match))
        elif self.heading is not None:
            for span in self._choose(_sections(text, self.heading), f"heading {self.heading!r}"):
                values += self._under(text, *span)
        else:
            for number, line in enumerate(text.split("\n")):
                with _in_line(text, 0, number):
                    if re.search(r"[,;] *[,;]", line):
                        raise Unreadable("a cell is blank")
                    values += map(self._number, self._split(line))
        return values

    def _choose(self, found: Iterable[T], what: str) -> Sequence[T]:
        """A long log may have millions of matches, so only those in question are held."""
        wanted = self.occurrence or -1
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

    def _markers(self, text: str, marker: str) -> Iterator[re.Match[str]]:
        """Each marker that announces a value, unlike one in a sentence. The value follows it."""
        found, last, announces = False, None, marker.rstrip().endswith(("=", ":"))
        for last in re.finditer(_phrase(marker) + _ANNOUNCEMENT, text):
            end = last.end()
            if not (self.column or self.count or announces) and _INDEX.match(text, last.start(1)):
                continue
            if (
                last[1].strip(" \t.")
                or announces
                or any(map(self._is_number, self._rest(text[end : end + 100], 0)[:1]))
                or (last[1] and runs_together("".join(self._split(text[end : end + 100])[:1])))
            ):
                found = True
                yield last
        if last and not found:
            with _in_line(text, last.start()):
                raise Unreadable(
                    f"no number follows {marker!r} in {reasons.line_at(text, last.start())!r}. "
                    "Let `after` reach up to the number"
                )

    def _rest(self, text: str, start: int) -> list[str]:
        """The fields up to the line's end; if there are none, a next line of numbers alone."""
        match = _REST.match(text, start)
        found = self._split(match[2]) if match else []
        return found if match and (not match[1] or all(map(self._is_number, found))) else []

    def _along(self, text: str, marker: re.Match[str]) -> Sequence[str]:
        found = self._cells_after(text, marker) or self._rest(text, marker.end())
        taken = take(found, self.column or 1, self.count, "field {} after the marker")
        if self.count == "all":
            while taken[1:] and not taken[-1]:
                taken = taken[:-1]
            for index, field in enumerate(taken[1:], start=1):
                if field and not self._is_number(field) and not runs_together(field):
                    return taken[:index]
        return taken

    def _cells_after(self, text: str, marker: re.Match[str]) -> list[str]:
        """The fields after a marker, with "" for a blank one, if its line may have such."""
        start, label_end = text.rfind("\n", 0, marker.start()) + 1, marker.start(1)
        end = text.find("\n", label_end) % (len(text) + 1)
        if not _IRREGULAR.search(text, label_end, end) or not text[marker.end() : end].strip():
            return []
        offset = marker.end() - start
        if re.search(r"[^ \t]", marker[1]) or text[start : marker.start()].strip(" \t|"):
            # Not a row of a table: blank the text up to the value, and let the line stand alone.
            block = Block([" " * offset + text[marker.end() : end]], "", self.decimal)
            block.check(0, self.column or 1, offset)
            return [cell.text if cell else "" for cell in block.cells(0)]
        reach = (_NEIGHBOURS if self.occurrence != "all" else 2) * (end - start + 1)
        before = text[max(0, start - reach) : start].split("\n")[start > reach : -1]
        after = text[end + 1 : end + reach].split("\n")[: -1 if end + reach < len(text) else None]
        block, first = self._neighbours([*before, text[start:end], *after], [len(before)])
        block.check(len(before) - first, self.column or 1, offset)
        return [cell.text if cell else "" for cell in block.cells_from(len(before) - first, offset)]

    def _under(self, text: str, start: int, stop: int) -> list[float]:
        """The numbers of one column, in the section from a heading to the next such one."""
        lines = text[text.rfind("\n", 0, start) + 1 : stop].split("\n") if stop > start else [""]
        filled = [index for index, line in enumerate(lines) if index and line.strip()]
        line = self.line or 1
        if line < 0:
            first = next((i for i in filled if self._has_numbers(lines[i])), len(lines))
            filled = self._block(lines, first)
        chosen = take(filled, line, self.count, "line {} under the heading")
        if self.count == "all":
            chosen = _without_summaries(lines, self._block(lines, chosen[0]) or [chosen[0]])
        if self.line is None and not self._is_row(lines, chosen[0], chosen[0]):
            with _in_line(text, start, chosen[0]):
                self._point_past_titles([lines[i] for i in filled[:_MOST_TITLE_LINES]])
        values = []
        for _, pairs in itertools.groupby(enumerate(chosen), lambda pair: pair[1] - pair[0]):
            rows = [index for _, index in pairs]
            block, first = self._neighbours(lines, rows, top=1)
            for index in rows:
                with _in_line(text, start, index):
                    field = block.field(index - first, self.column or 1, alone=len(chosen) == 1)
                    values.append(self._number(field))
        return values

    def _neighbours(self, lines: list[str], rows: list[int], top: int = 0) -> tuple[Block, int]:
        """These rows amid the lines of numbers that adjoin them, and the index of the first."""

        def belongs(index: int) -> bool:
            words = self._split(lines[index]) if top <= index < len(lines) else []
            has_number = any(is_number(word) or runs_together(word) for word in words)
            return has_number and not is_summary(words[0]) and bool(lines[index].strip("* "))

        first, last = rows[0], rows[-1]
        while first > rows[0] - _NEIGHBOURS and belongs(first - 1):
            first -= 1
        while last < rows[-1] + _NEIGHBOURS and belongs(last + 1):
            last += 1
        above = [line for line in lines[max(0, first - 2) : first] if not is_rule(line)]
        return Block(lines[first : last + 1], "".join(above[-1:]), self.decimal), first

    def _point_past_titles(self, lines: list[str]) -> None:
        """Skipping text unasked might read another table, where this one has an error message."""
        for position, line in enumerate(lines, start=1):
            if self._has_numbers(line):
                got = reasons.line_at(lines[0], 0)
                advice = f"If that is a title, set `line` to {position}"
                raise Unreadable(f"got {got!r} under the heading. {advice}", "is not a number")

    def _block(self, lines: list[str], first: int) -> list[int]:
        """The lines from `first` up to an empty one, or one of text without the column's number."""
        last = first
        while last < len(lines) and self._is_row(lines, last, first):
            last += 1
        return list(range(first, last))

    def _is_row(self, lines: list[str], index: int, first: int) -> bool:
        """Whether a line has the column's number, or else a number under one of a row beside it."""
        if self._has_numbers(lines[index]):
            return True
        other = index - 1 if index > first else index + 1
        if other >= len(lines) or not lines[index].strip():
            return False
        (label, *ours), (other_label, *theirs) = (
            split(lines[each], self.decimal) or [Word("", 0, 0)] for each in (index, other)
        )
        if not ours and theirs and index > first and not is_number(other_label.text):
            # A name alone, between two rows with names, is a row of blank cells.
            is_name = label.text[:1].isalnum() and label.lines_up(other_label)
            return is_name and any(map(self._has_numbers, lines[index + 1 : index + 2]))
        if delimiters := [mark for mark in ",;|\t" if mark in lines[other]]:
            alike = all(lines[index].count(mark) == lines[other].count(mark) for mark in delimiters)
            if alike and any(is_number(word.text) for word in ours):
                return True
        return any(runs_together(word.text) for word in ours) or any(
            (is_number(word.text) or word.text.casefold() in MISSING)
            and any(word.lines_up(each) and is_number(each.text) for each in theirs)
            for word in ours
        )

    def _has_numbers(self, line: str) -> bool:
        found, column = self._split(line), self.column or 1
        ours = found[column - (column > 0) :][:1] if abs(column) <= len(found) else []
        return any(self._is_number(field) or runs_together(field) for field in found[:1] + ours)

    def _from_csv(self, text: str, name: str) -> list[float]:
        try:
            table = parse_table(text, "the table", name, decimal=self.decimal)
            column = table.column(name)
        except InputError as error:
            raise Unreadable(str(error)) from None
        rows = table.data() if self.line is None else [_row_at(table, self.line)]
        try:
            return [finite(table.number(row, column), row.cells[column]) for row in rows]
        except Unreadable:
            raise
        except InputError as error:
            raise Unreadable(str(error), "is not a number") from None

    def _split(self, line: str) -> list[str]:
        return [word.text for word in split(line, self.decimal)]

    def _parse(self, field: str, mark: str) -> float | None:
        # A full stop after a number's own point ends a sentence.
        return parse_local(field.removesuffix(".") if mark in field[:-1] else field, mark)

    def _is_number(self, field: str) -> bool:
        return any(self._parse(field, mark) is not None for mark in self.decimal or ".,")

    def _number(self, field: str) -> float:
        if not field:
            raise Unreadable("the field is blank")
        if self.decimal is None and "," in field and self._is_number(field):
            raise Unreadable(f"{field[:60]!r} has a comma; set `decimal`", "is not a number")
        return finite(self._parse(field, self.decimal or "."), field)


@contextlib.contextmanager
def _in_line(text: str, position: int, below: int = 0) -> Iterator[None]:
    """Add to a fault the number of the line that lies so far `below` that of `position`."""
    try:
        yield
    except Unreadable as error:
        line = text.count("\n", 0, position) + 1 + below
        raise Unreadable(f"{error} (line {line})", error.problem) from None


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


def _without_summaries(lines: list[str], rows: list[int]) -> list[int]:
    kept = list(rows)
    while kept and is_summary(re.sub(r"[\s,;|]+[-+.\d].*", "", lines[kept[-1]]).strip("| \t")):
        kept.pop()
    if not kept or kept == rows:
        return rows
    label = split(lines[rows[len(kept)]])[0].text
    warnings.warn(f"the row {label!r} under the heading is left out, as a summary", stacklevel=2)
    return kept


def _row_at(table: Table, line: int) -> Row:
    row = take(table.rows, line, None, "row {}")[0]
    data = [place for place, each in enumerate(table.rows, start=1) if each.kind == "data"]
    if row.kind == "header" and data and 0 < line < data[0]:
        advice = f"The first row of data is `line` = {data[0]}"
        raise Unreadable(f"row {row.number} belongs to the header. {advice}", "is not a number")
    if row.kind == "summary" and line == -1 and data:
        advice = f"The last row of data is `line` = {data[-1] - len(table.rows) - 1}."
        warnings.warn(f"`line` = -1 reads the table's summary. {advice}", stacklevel=2)
    return row


def _sections(text: str, heading: str) -> Iterator[tuple[int, int]]:
    """The span from each heading up to the line of the next."""
    start = None
    for match in re.finditer(_phrase(heading), text):
        if start is not None:
            yield start, text.rfind("\n", start, match.end()) + 1
        start = match.end()
    if start is not None:
        yield start, len(text)


def _phrase(text: str) -> str:
    """A pattern for `text` with any spacing between its words, and not within a longer word."""
    text = text.strip()
    first, *others = map(re.escape, words := text.split())
    # Looking behind from the end of the first word lets the search skip ahead to that word.
    start = rf"(?<!\w.{{{len(words[0])}}})" if re.match(r"\w", text) else ""
    end = r"(?!\w)" if re.match(r"\w", text[-1]) else ""
    # Nor within a longer number: "node 1" is not in "node 1.5", nor "2" in "0.2".
    start += rf"(?<!\d[.:].{{{len(words[0])}}})" if text[0].isdigit() else ""
    end += r"(?!\.\d)" if text[-1].isdigit() else ""
    return r"[ \t]+".join([first + start, *others]) + end
