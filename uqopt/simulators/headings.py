"""The lines under a heading: which of them are a table's rows, and their fields in one column."""

import contextlib
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence

from uqopt.simulators import reasons
from uqopt.simulators.columns import NEIGHBOURS, Block, adjoining
from uqopt.simulators.reading import Unreadable, in_line, phrase, spells_number, take
from uqopt.simulators.row_kinds import MISSING, sums_up
from uqopt.simulators.times import moment_at
from uqopt.simulators.words import (
    Word,
    check_length,
    is_number,
    is_rule,
    is_statement,
    is_summary,
    may_end_at,
    pieces,
    runs_together,
    shape,
    split,
    texts,
)

_MOST_TITLE_LINES = 10
# Words that single spaces join, as "Pump 2", in a table whose columns stand further apart.
_NAME = re.compile(r"[^\W\d][^\s,;|]*(?: (?:[^\W\d][^\s,;|]*|\d+(?=  |\t| ?[,;|])))*")

# Numbers that touch, also where nothing shows how they part.
_DIGITS = re.compile(r"[-+.]?\d[-+.\dEeDd*]*\.[-+.\dEeDd*]*")
_FIELDS = re.compile(r"(?:\*|[-+.]?\d)[-+.\dEeDd*]*")


def spans(text: str, heading: str) -> Iterator[tuple[int, int]]:
    """The span from each heading up to the line of the next."""
    start = None
    for match in re.finditer(phrase(heading), text):
        if start is not None:
            yield start, text.rfind("\n", start, match.end()) + 1
        start = match.end()
    if start is not None:
        yield start, len(text)


class HeadedLines:
    """The lines from a heading, which is line 0, to the next such one.

    `column` is the one to read, and `times` says that it may hold dates or times.
    """

    def __init__(
        self,
        text: str,
        span: tuple[int, int],
        decimal: str | None,
        column: int,
        *,
        times: bool = False,
    ) -> None:
        start, stop = span
        self._text, self._start, self._column, self._decimal = text, start, column, decimal
        self._times = times
        body = text[text.rfind("\n", 0, start) + 1 : stop] if stop > start else ""
        self.lines = body.split("\n")
        self._filled = [index for index, line in enumerate(self.lines) if index and line.strip()]
        self._numbers_by_shape: dict[str, bool] = {}

    def in_line(self, row: int) -> contextlib.AbstractContextManager[None]:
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

    def table(self, line: int | None) -> list[int]:
        """The rows of the first table from the non-empty `line` on, with titles and rules skipped.

        Text that an empty line follows is a message in the table's place, so the search ends there.
        """
        first = take(self._filled, line or 1, None, "line {} under the heading")[0]
        rows: list[int] = []
        has_text = False
        for row in range(first, len(self.lines)):
            text = self.lines[row]
            if not text.strip():
                if rows or has_text:
                    break
            elif not is_rule(text.replace("*", "-")):
                has_text = True
                check_length(text)
                words = texts(text, self._decimal)
                if any(spells_number(w, self._decimal) or runs_together(w) for w in words):
                    rows.append(row)
        return rows

    def keys(self, rows: Sequence[int], column: int, names: Sequence[object]) -> dict[int, str]:
        """What the rows have in another column, if anything. `names` may span several words."""
        found = {}
        for row, word in self._words(rows, column, by_words=False, lenient=True):
            line = self.lines[row]
            name = _NAME.match(line, word.start)
            longer = (name and name[0]) or moment_at(line, word.start) or ""
            is_wanted = len(longer) > len(word.text) and longer in names
            bare = word.text.rstrip(" .:")  # Dots or a colon may lead from a name to its values.
            found[row] = longer if is_wanted else bare if bare in names else word.text
        return found

    def fields(self, rows: Sequence[int], *, by_words: bool = True) -> list[str]:
        """The text that each row has in the column. `by_words` lets a row's own words count."""
        return [
            (self._times and moment_at(self.lines[row], word.start)) or word.text
            for row, word in self._words(rows, self._column, by_words=by_words)
        ]

    def summaries(self, rows: Sequence[int]) -> list[str]:
        """The labels of the last rows, as far as those sum up the others."""
        named = self._label(rows[0])[:1].isalpha()
        labels = itertools.takewhile(
            lambda label: is_summary(label, among_names=named), map(self._label, reversed(rows))
        )
        found = list(labels)[::-1]
        return found if len(found) < len(rows) else []

    def note_sum(self, last: int, fields: Sequence[str]) -> None:
        """Leaving out a row for its value would let a vector's length change by chance."""
        if (label := self._label(last))[:1].isalpha() and sums_up(fields[-1], fields[:-1]):
            warnings.warn(
                f"the last row under the heading, {label!r}, is read as data, though it holds the "
                "sum or the mean of the others. If it is a summary, give `count` as a number.",
                stacklevel=2,
            )

    def _words(
        self, rows: Sequence[int], column: int, *, by_words: bool, lenient: bool = False
    ) -> Iterator[tuple[int, Word]]:
        for _, pairs in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
            run = [row for _, row in pairs]
            first, last, above = adjoining(self.lines, run[0], run[-1], self._decimal, top=1)
            # In the middle of a long table, one row stands for all that have its shape.
            samples: dict[str, int] = {}
            middle = run[NEIGHBOURS:-NEIGHBOURS]
            stand_ins = {row: samples.setdefault(shape(self.lines[row]), row) for row in middle}
            kept = [row for row in range(first, last + 1) if stand_ins.get(row, row) == row]
            block = Block([self.lines[row] for row in kept], above, self._decimal)
            places = {row: place for place, row in enumerate(kept) if run[0] <= row <= run[-1]}
            alone = by_words and block.are_alike(list(places.values()), column)
            words = {}
            for row, place in places.items():
                with contextlib.suppress(*[Unreadable] * lenient), self.in_line(row):
                    words[row] = block.field(place, column, alone=alone)
            for row in run:
                if row in words:
                    yield row, words[row]
                elif like := words.get(stand_ins.get(row, row)):
                    yield row, Word(self.lines[row][like.start : like.end], like.start, like.end)

    def _label(self, row: int) -> str:
        return re.sub(r"(?<![\s,;|])[\s,;|]++[-+.\d].*", "", self.lines[row].lstrip()).strip("| \t")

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
        if row > first and self._stands_under_titles(ours, first):
            return True
        # The row above may itself be blank where this one has its numbers.
        for earlier in self.lines[max(first, row - NEIGHBOURS) : max(first, row - 1)]:
            theirs += split(earlier, self._decimal)[1:]
        theirs = [piece for word in theirs for piece in pieces(word)]
        return any(runs_together(word.text) for word in ours) or any(
            (
                is_number(word.text)
                or word.text.casefold() in MISSING
                or _DIGITS.fullmatch(word.text)
            )
            and any(word.lines_up(each) and is_number(each.text) for each in theirs)
            for word in ours
        )

    def _stands_under_titles(self, words: Sequence[Word], first: int) -> bool:
        """Where the fields of the first row touch, only the titles show where columns end."""
        ends = {title.end for title in split(self.lines[max(first - 1, 0)], self._decimal)}
        touch = any(
            runs_together(word.text) or any(may_end_at(word, end) for end in ends)
            for word in split(self.lines[first], self._decimal)
        )
        return touch and any(_FIELDS.fullmatch(word.text) and word.end in ends for word in words)

    def _has_numbers(self, row: int) -> bool:
        """Whether a line's first word, or the one in the column, is a number."""
        key = shape(self.lines[row])
        if key not in self._numbers_by_shape:
            found, column = texts(self.lines[row], self._decimal), self._column
            ours = found[column - (column > 0) :][:1] if abs(column) <= len(found) else []
            self._numbers_by_shape[key] = any(
                spells_number(field, self._decimal) or runs_together(field)
                for field in found[:1] + ours
            ) or (self._times and self._has_time(row))
        return self._numbers_by_shape[key]

    def _has_time(self, row: int) -> bool:
        words, column = split(self.lines[row], self._decimal), self._column
        if abs(column) > len(words) or is_statement(self.lines[row]):
            return False
        return moment_at(self.lines[row], words[column - (column > 0)].start) is not None
