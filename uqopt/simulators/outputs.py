"""Where an output stands in what a simulator wrote."""

import collections
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, TypeVar

import attrs

from uqopt.checks import one_of
from uqopt.simulators import fields, reasons
from uqopt.simulators.json_output import from_json
from uqopt.simulators.numerals import parse_local
from uqopt.simulators.reading import Unreadable, finite, take
from uqopt.simulators.tables import parse_table
from uqopt.simulators.text import InputError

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
# Full fixed-width fields touch, as in 1.0E+00-2.0E+00.
_TOUCHING = re.compile(r"([\d.][EeDd][+-]\d\d)(?=[+-][\d.])")
# After a marker: a closing quote, = or :, and a row of dots that leads to a value on the same line.
_ANNOUNCEMENT = r"""(?:['"](?= *[=:]))?((?:[ \t=:]|\.(?: ?\.)++(?![\d.]|[ \t]*+(?:\n|\Z)))*+)"""
_REST = re.compile(r"(\n\s*+)?([^\n]+)")
_WORD = re.compile(r"[^\s;|=()\[\]{}]+")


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
        if self.json is not None:
            values = from_json(text, self.json)
        elif self.csv is not None:
            values = self._from_csv(text, self.csv)
        else:
            values = [self._number(field) for field in self._find(text)]
        if not values:
            raise Unreadable("no number")
        scalar = len(values) == 1 and self.count is None and self.occurrence != "all"
        return values[0] if scalar else values

    def _find(self, text: str) -> list[str]:
        if self.after is not None:
            starts = self._choose(self._markers(text, self.after), f"marker {self.after!r}")
            return [field for start in starts for field in self._along(text, start)]
        if self.regex is not None:
            matches = re.finditer(self.regex, text, re.MULTILINE)
            return [
                group
                for match in self._choose(matches, f"match of {self.regex!r}")
                for group in match.groups() or [match[0]]
                if group is not None
            ]
        if self.heading is not None:
            spans = self._choose(_sections(text, self.heading), f"heading {self.heading!r}")
            return [field for start, stop in spans for field in self._under(text[start:stop])]
        return self._split(text)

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

    def _markers(self, text: str, marker: str) -> Iterator[int]:
        """Where the value starts after each marker that announces one, unlike one in a sentence."""
        found, last, announces = False, None, marker.rstrip().endswith(("=", ":"))
        for last in re.finditer(_phrase(marker) + _ANNOUNCEMENT, text):
            end = last.end()
            if (
                last[1].strip(" \t.")
                or announces
                or any(map(self._is_number, self._rest(text[end : end + 100], 0)[:1]))
            ):
                found = True
                yield end
        if last and not found:
            raise Unreadable(
                f"no number follows {marker!r} in {reasons.line_at(text, last.start())!r}. "
                "Let `after` reach up to the number"
            )

    def _rest(self, text: str, start: int) -> list[str]:
        """The fields up to the line's end; if there are none, a next line of numbers alone."""
        match = _REST.match(text, start)
        found = self._split(match[2]) if match else []
        return found if match and (not match[1] or all(map(self._is_number, found))) else []

    def _along(self, text: str, start: int) -> Sequence[str]:
        found = self._rest(text, start)
        taken = take(found, self.column or 1, self.count, "field {} after the marker")
        if self.count == "all":
            words = [i for i, field in enumerate(taken) if i and not self._is_number(field)]
            return taken[: min(words, default=None)]
        return taken

    def _under(self, section: str) -> list[str]:
        """The fields of one column. `section` runs from a heading to the next such one."""
        lines = section.split("\n")[1:]
        filled = [index for index, line in enumerate(lines) if line.strip()]
        line = self.line or 1
        if line < 0:
            first = next((i for i in filled if self._has_numbers(lines[i])), len(lines))
            filled = self._block(lines, first)
        chosen = take(filled, line, self.count, "line {} under the heading")
        if self.count == "all":
            chosen = self._block(lines, chosen[0]) or chosen[:1]
        if self.line is None and not self._has_numbers(lines[chosen[0]]):
            self._point_past_titles([lines[i] for i in filled[:_MOST_TITLE_LINES]])
        where = "column {} under the heading"
        return [take(self._split(lines[i]), self.column or 1, None, where)[0] for i in chosen]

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
        while last < len(lines) and self._has_numbers(lines[last]):
            last += 1
        return list(range(first, last))

    def _has_numbers(self, line: str) -> bool:
        found, column = self._split(line), self.column or 1
        ours = found[column - (column > 0) :][:1] if abs(column) <= len(found) else []
        return any(map(self._is_number, found[:1] + ours))

    def _from_csv(self, text: str, name: str) -> list[float]:
        try:
            table = parse_table(text, "the table", name, decimal=self.decimal)
            column = table.column(name)
        except InputError as error:
            raise Unreadable(str(error)) from None
        rows = table.rows if self.line is None else take(table.rows, self.line, None, "row {}")
        try:
            return [finite(table.number(row, column), row.cells[column]) for row in rows]
        except Unreadable:
            raise
        except InputError as error:
            raise Unreadable(str(error), "is not a number") from None

    def _split(self, text: str) -> list[str]:
        """The fields of a text. A comma parts two of them unless it may be within a number."""
        found: list[str] = []
        for word in _WORD.findall(_TOUCHING.sub(r"\1 ", text)):
            word = word.strip(",")
            whole = "," not in word or self._is_number(word)
            found += filter(None, [word] if whole else word.split(","))
        return found

    def _parse(self, field: str, mark: str) -> float | None:
        # A full stop after a number's own point ends a sentence.
        return parse_local(field.removesuffix(".") if mark in field[:-1] else field, mark)

    def _is_number(self, field: str) -> bool:
        return any(self._parse(field, mark) is not None for mark in self.decimal or ".,")

    def _number(self, field: str) -> float:
        if self.decimal is None and "," in field and self._is_number(field):
            raise Unreadable(f"{field[:60]!r} has a comma; set `decimal`", "is not a number")
        return finite(self._parse(field, self.decimal or "."), field)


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
    return r"[ \t]+".join([first + start, *others]) + end
