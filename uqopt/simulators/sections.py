"""The lines under a heading: which of them are a table's rows, and their fields in one column."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager

from uqopt.simulators import reasons
from uqopt.simulators.columns import NEIGHBOURS, Block, adjoining, split, texts
from uqopt.simulators.reading import Unreadable, in_line, phrase, spells_number, take
from uqopt.simulators.row_kinds import MISSING, sums_up
from uqopt.simulators.words import Word, is_number, is_statement, is_summary, runs_together, shape

_MOST_TITLE_LINES = 10


def spans(text: str, heading: str) -> Iterator[tuple[int, int]]:
    """The span from each heading up to the line of the next."""
    start = None
    for match in re.finditer(phrase(heading), text):
        if start is not None:
            yield start, text.rfind("\n", start, match.end()) + 1
        start = match.end()
    if start is not None:
        yield start, len(text)


class Section:
    """The lines from a heading, which is line 0, to the next such one. `column` is to be read."""

    def __init__(self, text: str, span: tuple[int, int], column: int, decimal: str | None) -> None:
        start, stop = span
        self._text, self._start, self._column, self._decimal = text, start, column, decimal
        body = text[text.rfind("\n", 0, start) + 1 : stop] if stop > start else ""
        self.lines = body.split("\n")
        self._filled = [index for index, line in enumerate(self.lines) if index and line.strip()]
        self._numbers_by_shape: dict[str, bool] = {}

    def in_line(self, row: int) -> AbstractContextManager[None]:
        return in_line(self._text, self._start, row)

    def rows(self, line: int | None, count: int | str | None) -> Sequence[int]:
        """The indices of `count` lines, from the non-empty `line` on."""
        filled: Sequence[int] = self._filled
        if line is not None and line < 0:
            filled = self._block(next(filter(self._has_numbers, filled), len(self.lines)))
        chosen = take(filled, line or 1, count, "line {} under the heading")
        if count == "all":
            chosen = self._block(chosen[0]) or [chosen[0]]
        if line is None and not self._is_row(chosen[0], chosen[0]):
            with self.in_line(chosen[0]):
                self._point_past_titles()
        return chosen

    def fields(self, rows: Sequence[int]) -> list[str]:
        """The text that each of these rows has in the column."""
        found: list[str] = []
        for _, pairs in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
            found += self._adjacent_fields([row for _, row in pairs])
        return found

    def summaries(self, rows: Sequence[int]) -> dict[int, str]:
        """The labels of the last rows that sum up the others, by their places in `rows`."""
        named = self._label(rows[0])[:1].isalpha()
        labels = itertools.takewhile(
            lambda label: is_summary(label, among_names=named), map(self._label, reversed(rows))
        )
        found = {len(rows) - 1 - back: label for back, label in enumerate(labels)}
        return found if len(found) < len(rows) else {}

    def note_sum(self, last: int, fields: Sequence[str]) -> None:
        """Leaving out a row for its value would let a vector's length change by chance."""
        if (label := self._label(last))[:1].isalpha() and sums_up(fields[-1], fields[:-1]):
            warnings.warn(
                f"the last row under the heading, {label!r}, is read as data, though it holds the "
                "sum or the mean of the others. If it is a summary, give `count` as a number.",
                stacklevel=2,
            )

    def _adjacent_fields(self, rows: list[int]) -> list[str]:
        first, last, above = adjoining(self.lines, rows[0], rows[-1], self._decimal, top=1)
        # In the middle of a long table, one row stands for all that have its shape.
        samples: dict[str, int] = {}
        middle = rows[NEIGHBOURS:-NEIGHBOURS]
        stand_ins = {row: samples.setdefault(shape(self.lines[row]), row) for row in middle}
        kept = [row for row in range(first, last + 1) if stand_ins.get(row, row) == row]
        block = Block([self.lines[row] for row in kept], above, self._decimal)
        places = {row: place for place, row in enumerate(kept) if rows[0] <= row <= rows[-1]}
        by_words = block.are_alike(list(places.values()), self._column)
        words = {}
        for row, place in places.items():
            with self.in_line(row):
                words[row] = block.field(place, self._column, alone=by_words)
        return [
            words[row].text if row in words else self.lines[row][slice(*words[stand_ins[row]][1:])]
            for row in rows
        ]

    def _label(self, row: int) -> str:
        return re.sub(r"[\s,;|]+[-+.\d].*", "", self.lines[row].lstrip()).strip("| \t")

    def _point_past_titles(self) -> None:
        """Skipping text unasked might read another table, where this one has an error message."""
        for position, row in enumerate(self._filled[:_MOST_TITLE_LINES], start=1):
            if self._has_numbers(row):
                got = reasons.line_at(self.lines[self._filled[0]], 0)
                advice = f"If that is a title, set `line` to {position}"
                raise Unreadable(f"got {got!r} under the heading. {advice}", "is not a number")

    def _block(self, first: int) -> range:
        """The lines from `first` up to an empty one, or one of text without the column's number."""
        last = first
        while last < len(self.lines) and self._is_row(last, first):
            last += 1
        return range(first, last)

    def _is_row(self, row: int, first: int) -> bool:
        """Whether a line has the column's number, or else a number under one of a row beside it."""
        if self._has_numbers(row):
            return True
        other = row - 1 if row > first else row + 1
        if other >= len(self.lines) or not self.lines[row].strip():
            return False
        line, other_line = self.lines[row], self.lines[other]
        (label, *ours), (other_label, *theirs) = (
            split(each, self._decimal) or [Word("", 0, 0)] for each in (line, other_line)
        )
        is_last = row + 1 == len(self.lines) or not self._has_numbers(row + 1)
        if row > first:
            closes = is_summary(self._label(row)) or (is_last and is_number(other_label.text))
            if is_statement(line) or (closes and label.text[:1].isalpha()):
                return False
            if not ours and theirs and not is_number(other_label.text):
                # A name alone, between two rows with names, is a row of blank cells.
                return label.text[:1].isalnum() and label.lines_up(other_label) and not is_last
        if delimiters := [mark for mark in ",;|\t" if mark in other_line]:
            alike = all(line.count(mark) == other_line.count(mark) for mark in delimiters)
            if alike and any(is_number(word.text) for word in ours):
                return True
        return any(runs_together(word.text) for word in ours) or any(
            (is_number(word.text) or word.text.casefold() in MISSING)
            and any(word.lines_up(each) and is_number(each.text) for each in theirs)
            for word in ours
        )

    def _has_numbers(self, row: int) -> bool:
        """Whether a line's first word, or the one in the column, is a number."""
        key = shape(self.lines[row])
        if key not in self._numbers_by_shape:
            found, column = texts(self.lines[row], self._decimal), self._column
            ours = found[column - (column > 0) :][:1] if abs(column) <= len(found) else []
            self._numbers_by_shape[key] = any(
                spells_number(field, self._decimal) or runs_together(field)
                for field in found[:1] + ours
            )
        return self._numbers_by_shape[key]
