"""The columns of a table that a simulator printed, where they are known by their position.

Counting words finds a column only while every row has one word in each. A blank cell, a name with
a space or two fields that touch upset the count, and then the other rows show where columns lie.
"""

import functools
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import TypeAlias

import attrs

from uqopt.simulators.reading import Unreadable, take
from uqopt.simulators.words import (
    NARROWEST_FIELD,
    Word,
    cut,
    is_number,
    is_rule,
    is_statement,
    is_summary,
    joined,
    may_be_range,
    may_end_at,
    phrases,
    runs_together,
    split,
    texts,
    within_limit,
)

# The cells of one row. None is a blank one.
Cells: TypeAlias = list[Word | None]

_EMPTY_CELL = re.compile(r", *,|; *;|\| +\||\S\|\|\S")
# How many lines on either side of one are consulted about its columns.
NEIGHBOURS = 20


def adjoining(
    lines: Sequence[str], first: int, last: int, decimal: str | None, top: int = 0
) -> tuple[int, int, str]:
    """The first and last of the lines of numbers round these rows, and the line above them."""

    def belongs(index: int) -> bool:
        words = texts(lines[index], decimal) if top <= index < len(lines) else []
        has_number = any(is_number(word) or runs_together(word) for word in words)
        return has_number and not is_summary(words[0]) and bool(lines[index].strip("* "))

    highest, lowest = first - NEIGHBOURS, last + NEIGHBOURS
    while first > highest and belongs(first - 1):
        first -= 1
    while last < lowest and belongs(last + 1):
        last += 1
    above = [line for line in lines[max(0, first - 2) : first] if not is_rule(line)]
    return first, last, "".join(above[-1:])


@attrs.frozen(slots=False)
class Block:
    """Neighbouring lines of numbers, and the line above them, which may hold their titles."""

    lines: Sequence[str]
    above: str = ""
    decimal: str | None = None

    def field(self, row: int, column: int, *, alone: bool) -> Word:
        """The word in a column, counted from 1 or from -1.

        A row that is read `alone`, or with rows that are alike, may have been counted by its own
        words, such as those of its label.
        """
        words, what = self._rows[row], "column {} under the heading"
        self.check(row, column)
        if self._grid is None:
            self._check_count(row, column, alone)
            return take(words, column, None, what)[0]

        cells = self._grid[row]
        if all(cells):
            self._check_titles(row, column)
        counted = self._counted(row, column)
        if counted and is_number(counted.text) and self._goes_by_words(row, column, alone):
            return counted
        if (cell := take(cells, column, None, what)[0]) is None:
            raise Unreadable(f"column {column} is blank")
        return cell

    def are_alike(self, rows: Sequence[int], column: int) -> bool:
        """Whether counting the words of each of these rows leads to one and the same column."""
        counted = [word for row in rows if (word := self._counted(row, column))]
        if len(rows) == 1 or len(counted) < len(rows):
            return len(rows) == 1
        if self._grid is None:
            return len({self._counts[row] for row in rows}) == 1
        grid = [self._grid[row] for row in rows]
        places = {c.index(w) if w in c else None for c, w in zip(grid, counted, strict=True)}
        is_one_column = len(places) == 1 and (
            None not in places or all(map(counted[0].lines_up, counted))
        )
        return is_one_column and not any(self._passes_blank(row, column) for row in rows)

    def _passes_blank(self, row: int, column: int) -> bool:
        """Whether a number is lacking on the way to a column. A short name lacks none."""
        pairs = zip(self.cells(row), self._text_columns, strict=True)
        filled = [cell or is_text for cell, is_text in pairs]
        return not all(filled[:column] if column > 0 else filled[column:])

    def _counted(self, row: int, column: int) -> Word | None:
        words = self._rows[row]
        return words[column - (column > 0)] if abs(column) <= len(words) else None

    def _goes_by_words(self, row: int, column: int, alone: bool) -> bool:
        """Whether the row's own words count, and not the columns that all the rows show."""
        words, cells, index = self._rows[row], self.cells(row), column - (column > 0)
        label, states = words[0].text, is_statement(self.lines[row])
        if column < 0 and (states or (not cells[-1] and not self._titled and self._is_ragged_list)):
            return True
        if abs(column) > len(cells) or self._text_columns[index]:
            if column > 0 and not alone:
                number = words[index].text
                raise Unreadable(f"the rows differ in their number of words before {number!r}")
            return True
        # A row that ends early may be meant to: one under no titles, or a closing one with a name.
        closes = row == len(self._rows) - 1 and not is_number(label)
        ends_early = column < 0 and not cells[-1] and (closes or not self._titled)
        if not (alone and (not self._passes_blank(row, column) or ends_early or is_summary(label))):
            return False
        cell = cells[index]
        if ends_early or (cell and cell != words[index] and is_number(cell.text)):
            warnings.warn(
                f"`column` = {column} counts the words of the row {label!r}, which do not match "
                "the columns of the other rows. Check that the right one is read.",
                stacklevel=2,
            )
        return True

    def cells(self, row: int) -> Cells:
        return self._grid[row] if self._grid else list(self._rows[row])

    def cells_from(self, row: int, start: int) -> Cells:
        """The cells of a row that follow its label, which ends at the character `start`."""
        words, grid = self._rows[row], self._grid
        is_table = grid and (self._titled or sum(map(all, grid)) > 1 or self._delimited())
        if grid and is_table and words and not is_summary(words[0].text):
            label, *cells = grid[row]
            if label and label.end <= start and not all(cells):
                return cells
        return [word for word in words if word.start >= start]

    def check(self, row: int, column: int, start: int = 0) -> None:
        """Refuse to count across a word that may be one field or several."""
        words = [word for word in self._rows[row] if word.start >= start]
        for word in words[:column] if column > 0 else words[column:]:
            is_last = abs(column) <= len(words) and word == words[column - (column > 0)]
            if runs_together(word.text):
                raise Unreadable(
                    f"numbers run together in {word.text[:60]!r}, and no other row shows where "
                    "they end. Cut them apart with `regex`, as in '^.{10}(.{10})'"
                )
            if not is_last and self._has_unknown_width(row, word):
                raise Unreadable(
                    f"{word.text[:60]!r} may be one field or several, so column {column} is in "
                    "doubt. Count from the other end, or use `regex`"
                )
        self._check_title_ends(words)

    @functools.cached_property
    def _titles(self) -> list[Word]:
        found = re.finditer(r"[^\s|]+", self.above.replace("#", " ", 1))
        return [joined(run) for run in phrases(Word(each[0], *each.span()) for each in found)]

    @functools.cached_property
    def _rows(self) -> list[list[Word]]:
        """The words of each line. Those that fill several columns of the fullest row are cut."""
        rows: list[list[Word]] = [[] for _ in self.lines]
        words = (
            (i, word) for i, line in enumerate(self.lines) for word in split(line, self.decimal)
        )
        for index, word in within_limit(words, sum(map(len, self.lines))):
            rows[index].append(word)
        clear = [row for row in rows if not any(runs_together(word.text) for word in row)]
        fullest = max(clear, key=_count_fields, default=[])
        for guide in (fullest, self._titles):
            ends = {word.end for word in guide}
            for index, row in enumerate(rows):
                label = _label_size(row)
                # The 2 of "Well 2" stands in no column.
                label += any(
                    _numbers_a_name(*pair, ends)
                    for pair in itertools.pairwise(row[label - 1 : label + 1])
                )
                wanted = len(guide) - (_label_size(guide) - 1) * (guide is fullest)
                is_short = _count(row) - label + 1 < wanted
                is_delimited = re.search(r"[\t,;]", self.lines[index])
                if is_short and not is_delimited and all(word.end in ends for word in row[label:]):
                    parted = cut(row, ends)
                    # Titles alone are no reason to cut what is a number as it stands.
                    lost = [word.text for word in set(row) - set(parted)]
                    if guide is fullest or not any(is_number(t) and t[0] != "*" for t in lost):
                        rows[index] = parted if _is_like(parted, row, guide) else row
        return rows

    @functools.cached_property
    def _counts(self) -> list[int]:
        return list(map(_count, self._rows))

    @functools.cached_property
    def _grid(self) -> list[Cells] | None:
        """The cells of all rows, if delimiters or alignment show them."""
        if len({tuple(word.end for word in row) for row in self._rows}) == 1 and not any(
            _EMPTY_CELL.search(line) or "\t\t" in line for line in self.lines
        ):
            return None
        columns = self._delimited() or self._aligned()
        if columns is None:
            return None
        grid: list[Cells] = [[] for _ in self._rows]
        for column in columns:
            sizes = {len(cell) for cell in column if cell}
            for cells, cell in zip(grid, column, strict=True):
                if len(sizes) == 1:
                    cells += cell or [None] * max(sizes)
                elif sum(is_number(word.text) for word in cell) > 1:
                    return None
                else:  # A number may have a remark after it.
                    cells.append(cell[0] if cell and is_number(cell[0].text) else None)
                    if cell and not cells[-1]:
                        cells[-1] = joined(cell)
        return grid

    def _delimited(self) -> list[list[list[Word]]] | None:
        """For each column, the words of each row."""
        for delimiter in ";|,\t":
            counts = {line.count(delimiter) for line in self.lines}
            if len(counts) > 1 or counts == {0}:
                continue
            if any(delimiter in word.text for row in self._rows for word in row):
                continue
            titled = self.above.count(delimiter) in counts
            rows = []
            for line, words in zip(self.lines, self._rows, strict=True):
                cells: list[list[Word]] = [[] for _ in range(max(counts) + 1)]
                index = position = 0
                for word in words:
                    index += line.count(delimiter, position, word.start)
                    cells[index].append(word)
                    position = word.end
                rows.append(cells)
            columns = [list(column) for column in zip(*rows, strict=True)]
            names = self.above.split(delimiter) if titled else [""] * len(columns)
            # Bars frame a table, tabs indent and align it, and a delimiter may end each line.
            return [
                column
                for index, (column, name) in enumerate(zip(columns, names, strict=True))
                if any(column)
                or name.strip()
                or (0 < index < len(columns) - 1 and _parts_cells(delimiter, self.lines[0]))
            ]
        return None

    def _aligned(self) -> list[list[list[Word]]] | None:
        spans: list[list[int]] = []
        for start, end in sorted({(word.start, word.end) for row in self._rows for word in row}):
            if spans and start < spans[-1][1]:
                spans[-1][1] = max(spans[-1][1], end)
            else:
                spans.append([start, end])
        place = {at: index for index, span in enumerate(spans) for at in range(*span)}
        found: list[list[list[Word]]] = [[[] for _ in self._rows] for _ in spans]
        for index, row in enumerate(self._rows):
            for word in row:
                found[place[word.start]][index].append(word)

        columns = found[:1]
        for column in found[1:]:
            if _continues(columns[-1], column):
                columns[-1] = [a + b for a, b in zip(columns[-1], column, strict=True)]
            elif not self._is_remark(column, last=column is found[-1]):
                columns.append(column)
        for column in columns:
            first, *others = (joined(cell) for cell in column if cell)
            if not all(map(first.lines_up, others)):
                return None
            if any(len(cell) > 1 and is_number(joined(cell[:1]).text) for cell in column):
                return None
            if any(_is_name_and_number(cell) for cell in column):
                return None
        has_full_row = any(map(all, zip(*columns, strict=True)))
        return columns if has_full_row or self._titled else None

    def _is_remark(self, column: list[list[Word]], *, last: bool) -> bool:
        """Whether some rows have a flag or a word here that belongs to no column."""
        filled = [joined(cell) for cell in column if cell]
        if len(filled) == len(column):
            return False
        if any(is_number(word.text) and word.text != "*" for cell in column for word in cell):
            return False
        if last:
            return True
        if self._titled and any(title.overlaps(filled[0]) for title in self._titles):
            return False
        return 2 * len(filled) < len(column) or not any(map(str.isalnum, filled[0].text))

    @functools.cached_property
    def _titled(self) -> bool:
        """Whether each number stands in line with a title of its own."""
        for row in self._rows:
            numbers = [word for word in row[1:] if is_number(word.text)]
            over = set(map(self._title_over, numbers))
            if None in over or len(over) < len(numbers):
                return False
        return len(self._titles) > 1 and max(self._counts) > 1

    @functools.cached_property
    def _titles_by_anchor(self) -> dict[tuple[str, int], Word]:
        return {anchor: title for title in self._titles for anchor in title.anchors}

    def _title_over(self, word: Word) -> Word | None:
        """The first title that it lines up with. A table may have thousands."""
        titles = filter(None, map(self._titles_by_anchor.get, word.anchors))
        return min(titles, key=lambda title: title.start, default=None)

    @functools.cached_property
    def _text_columns(self) -> list[bool]:
        return [
            any(column) and not any(cell and is_number(cell.text) for cell in column)
            for column in zip(*self._grid or [], strict=True)
        ]

    @functools.cached_property
    def _is_ragged_list(self) -> bool:
        """Whether the rows end early by design, as in a triangular matrix or a wrapped list."""
        counts = self._counts
        return counts[0] != counts[-1] and counts in (sorted(counts), sorted(counts, reverse=True))

    def _check_title_ends(self, words: Sequence[Word]) -> None:
        """Where the numbers end with their titles, refuse one that has a title's end within it."""
        titles = {title.end: title.text for title in self._titles[1:]}
        if any("." in w.text and w.end not in titles and is_number(w.text) for w in words[1:]):
            return
        for word in words:
            is_titled = word.end in titles and titles[word.end][0] not in "(["
            for end in range(word.start, word.end) if is_titled else ():
                if end in titles and may_end_at(word, end):
                    raise Unreadable(
                        f"{word.text[:60]!r} may be two fields that touch, as the title "
                        f"{titles[end]!r} ends within it. Use `regex`, as in '^.{{10}}(.{{10}})'"
                    )

    def _has_unknown_width(self, row: int, word: Word) -> bool:
        words = self._rows[row]
        is_range = may_be_range(word.text) and word != words[0]
        if not is_range and not word.text.startswith("**"):
            return False
        if len(words) == len(self._titles) or (self._grid and all(self._grid[row])):
            return False
        if is_range:
            return all(is_number(other.text) for other in words[1:] if other != word)
        widths = [b.end - a.end for a, b in itertools.pairwise(words) if b.text[0] != "*"]
        return len(word.text) >= 2 * max([NARROWEST_FIELD, min(widths, default=0)])

    @functools.cached_property
    def _usual_count(self) -> int:
        return max(sorted(set(self._counts), reverse=True), key=self._counts.count)

    def _check_count(self, row: int, column: int, alone: bool) -> None:
        """Where the rows do not show the columns, refuse one whose words cannot be relied on."""
        words, count = self._rows[row], self._counts[row]
        if column == 1 or abs(column) > len(words) or (alone and is_summary(words[0].text)):
            return
        word = words[column - (column > 0)]
        if count != self._usual_count and column > 0 and is_number(word.text):
            usual = self._rows[self._counts.index(self._usual_count)]
            is_short = _numbers_in(words) < _numbers_in(usual)
            short_of_titles = is_short and count < self._usual_count == len(split(self.above))
            if short_of_titles or not (alone or self._is_triangle):
                raise Unreadable(
                    f"the row has {count} fields where others have {self._usual_count}, and they "
                    f"are not aligned, so column {column} is in doubt"
                )
        self._check_titles(row, column)

    @functools.cached_property
    def _is_triangle(self) -> bool:
        steps = {b - a for a, b in itertools.pairwise(self._counts)}
        return len(self._counts) > 2 and steps in ({1}, {-1})

    def _check_titles(self, row: int, column: int) -> None:
        """Refuse to count past a title that has nothing under it in any row."""
        words = self._rows[row]
        if not self._titled or abs(column) > len(words) or is_summary(words[0].text):
            return
        word = words[column - (column > 0)]
        for title in self._empty_titles:
            if words[0].end <= title.start < word.end if column > 0 else title.end > word.start:
                raise Unreadable(
                    f"no field stands under {title.text!r}, so column {column} is in doubt. "
                    "Name the column with `csv`, or count from the other end"
                )

    @functools.cached_property
    def _empty_titles(self) -> list[Word]:
        """Those with no word of their own, though one from the next column may reach under them."""
        words = [word for row in self._rows for word in row]
        loose = [word for word in words if not self._title_over(word)]
        anchors = {anchor for word in words for anchor in word.anchors}
        return [
            title
            for title in self._titles
            if anchors.isdisjoint(title.anchors) and not any(map(title.overlaps, loose))
        ]


def _count(words: Sequence[Word]) -> int:
    """The number of words up to the last number. Those after it are remarks."""
    for index in range(len(words), 0, -1):
        if is_number(words[index - 1].text) or runs_together(words[index - 1].text):
            return index
    return 0


def _label_size(words: Sequence[Word]) -> int:
    """How many words the first field has: several where it is a name such as "Old Mill"."""
    first = next(iter(phrases(words)), [])
    is_text = [not (is_number(word.text) or runs_together(word.text)) for word in first]
    return max(1, [*is_text, False].index(False))


def _numbers_a_name(name: Word, word: Word, ends: set[int]) -> bool:
    is_attached = word.start == name.end + 1 and not is_number(name.text)
    return is_attached and word.text.isdigit() and word.end not in ends


def _count_fields(words: Sequence[Word]) -> int:
    return _count(words) - _label_size(words) + 1


def _is_name_and_number(cell: Sequence[Word]) -> bool:
    """Whether these are two cells that a longer name in another row spans, unlike "Well 2"."""
    is_apart = len(phrases(cell)) > 1
    return len(cell) > 1 and is_number(cell[-1].text) and (is_apart or "." in cell[-1].text)


def _numbers_in(words: Sequence[Word]) -> int:
    return sum(is_number(word.text) for word in words)


def _is_like(parted: Sequence[Word], row: Sequence[Word], guide: Sequence[Word]) -> bool:
    """Whether each new piece has a decimal point only if the number in the guide has one."""
    over = {word.end: word.text for word in guide if is_number(word.text)}
    whole = set(row)
    return not over or all(
        word in whole
        or (
            word.end in over
            and (word.text[0] == "*" or ("." in word.text) == ("." in over[word.end]))
        )
        for word in parted
    )


def _parts_cells(delimiter: str, line: str) -> bool:
    return delimiter != "\t" and " || " not in line


def _continues(left: list[list[Word]], right: list[list[Word]]) -> bool:
    """Whether two columns are one of names, of which some have a further word."""
    pairs = [(a[-1], b[0]) for a, b in zip(left, right, strict=True) if a and b]
    rarer = min(sum(map(bool, left)), sum(map(bool, right)))
    are_counts = all(cell and cell[0].text.isdigit() for cell in right)
    return (
        0 < len(pairs) == rarer
        and not are_counts
        and all(
            b.start - a.end == 1
            and not is_number(a.text)
            and (b.text.isdigit() or not is_number(b.text))
            for a, b in pairs
        )
    )
