"""The cells of a table with a header, where only spaces part its columns."""

import re

from uqopt.simulators.delimited import trimmed
from uqopt.simulators.words import (
    Word,
    cut,
    is_number,
    is_plain,
    is_rule,
    joined,
    phrases,
    pieces,
    runs_together,
)

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\S+')
_WHOLE_NUMBERS = re.compile(r"\d++-\d++")
_ROWS_SAMPLED = 200


def split(line: str) -> list[Word]:
    """The words of a line. Quotes hold several together."""
    return [
        Word(match[0] if match[1] is None else match[1].replace('""', '"').strip(), *match.span())
        for match in _WORD.finditer(line.replace("\u200b", "").expandtabs())
    ]


def header_names(line: str) -> tuple[str, ...]:
    """All that may be a name in a header: its words, and the runs of them."""
    words = _titles(line)
    runs = [joined(run) for run in phrases(words) if len(run) > 1]
    return tuple(word.text for word in words + runs)


def parse(text: str) -> list[tuple[tuple[str, ...], str]]:
    """The cells of the header and of each row, and what, if anything, puts them in doubt."""
    header, *lines = text.split("\n")
    sample = [
        row
        for line in lines[:_ROWS_SAMPLED]
        if (row := split(line))
        and any(is_number(word.text) for word in row)
        and not line.lstrip().startswith("#")
    ]
    names = _names(_titles(header), sample)
    full = [row for row in sample if len(row) == len(names)]
    is_aligned = all(_under(names, row) is not None for row in full)
    cells = [([name.text for name in names], "")]
    for line in lines:
        if is_plain(line) and len(numbers := line.split()) == len(names):
            cells.append((numbers, ""))
        elif line.lstrip().startswith(("# ", "```")) or line.strip() == "#" or is_rule(line):
            cells.append(([line.strip()], ""))
        else:
            cells.append(_cells(names, split(line), is_aligned=is_aligned, confirmed=bool(full)))
    return [(trimmed(row), doubt) for row, doubt in cells]


def _titles(line: str) -> list[Word]:
    words = split(line)
    return words[1:] if words and words[0].text == "#" else words


def _names(words: list[Word], rows: list[list[Word]]) -> list[Word]:
    """The header's words, joined into names as the rows under them bear out."""
    runs = [joined(run) for run in phrases(words)]
    if len(runs) == len(words) or not rows:
        return words
    counts = {len(row) for row in rows}
    if counts == {len(words)} and all(
        len(phrases(row)) == 1 or all(_under(words, row, exactly=True) or [""]) for row in rows
    ):
        return words
    if len(runs) > 1 and all(_under(runs, row) or _under(runs, _parted(runs, row)) for row in rows):
        return runs
    with_units: list[Word] = []
    for word in words:
        if with_units and re.fullmatch(r"\(.*\)|\[.*\]", word.text):
            word = joined([with_units.pop(), word])
        with_units.append(word)
    grouped = _grouped(words, max(rows, key=len))
    if 1 < len(grouped) < len(words) and all(_under(grouped, row, exactly=True) for row in rows):
        return grouped
    for names in (with_units, words, runs):
        if len(names) == max(counts):
            return names
    return runs if len(runs) in counts and len(runs) > 1 else words


def _grouped(words: list[Word], row: list[Word]) -> list[Word]:
    """The header's words, parted only where a cell of `row` is aligned with the break."""
    ends, starts = {word.end for word in row}, {word.start for word in row}
    names: list[Word] = []
    for word in words:
        is_break = not names or names[-1].end in ends or word.start in starts
        if not is_break and word.start - names[-1].end == 1:
            word = joined([names.pop(), word])
        names.append(word)
    return names


def _under(names: list[Word], row: list[Word], *, exactly: bool = False) -> list[str] | None:
    """The cell under each name, or None if a word stands under no name or under two."""
    cells: list[list[Word]] = [[] for _ in names]
    for run in phrases(row):
        whole = [index for index, name in enumerate(names) if name.overlaps(joined(run))]
        over: list[int] = []
        for word in run:
            # A label may be longer than its title.
            label = over if over and not is_number(cells[over[0]][0].text) else []
            over = (
                whole if len(whole) == 1 else [i for i in whole if names[i].overlaps(word)] or label
            )
            if len(over) != 1:
                return None
            cells[over[0]].append(word)
    for name, cell in zip(names, cells, strict=True):
        if len(cell) > 1 and (len(phrases(cell)) > 1 or all(is_number(w.text) for w in cell)):
            return None
        if cell and (exactly or len(cell) > 1) and not name.lines_up(joined(cell)):
            return None
    return [joined(cell).text if cell else "" for cell in cells]


def _parted(names: list[Word], row: list[Word]) -> list[Word]:
    """A row's words, with the numbers that touch cut apart."""
    parted = [piece for word in row for piece in pieces(word)]
    if any(runs_together(word.text) or _WHOLE_NUMBERS.fullmatch(word.text) for word in parted):
        return cut(parted, {name.end for name in names})
    return parted


def _has_long_label(names: list[Word], row: list[Word]) -> bool:
    """Whether an aligned row begins with a label of several words, which upsets their count."""
    label, *others = phrases(row)
    if not others or len(label) < 2 or is_number(label[0].text) or len(phrases(names)[0]) > 1:
        return False
    return "." not in label[1].text and not label[1].lines_up(names[1])


def _cells(
    names: list[Word], row: list[Word], *, is_aligned: bool, confirmed: bool
) -> tuple[list[str], str]:
    if len(row) == len(names) and all(is_number(word.text) for word in row):
        return [word.text for word in row], ""
    parted = _parted(names, row)
    if len(row) < len(names) or (parted != row and _under(names, parted, exactly=True)):
        row = parted
    texts = [word.text for word in row]
    if not row or (len(row) == len(names) and all(map(is_number, texts))):
        return texts, ""
    is_spaced = len(phrases(row)) > 1 or len(phrases(names)) > 1 or row[0].start > 0
    if is_spaced and (cells := _under(names, row, exactly=not (is_aligned and confirmed))):
        return cells, ""
    runs = [joined(run).text for run in phrases(row)]
    if len(row) > len(names) == len(runs) > 1:
        return runs, ""
    if len(row) == len(names) and _has_long_label(names, row):
        return texts, "its cells do not stand under their names. Part them with commas."
    if len(row) >= len(names) or (len(row) == 1 and row[0].start < names[0].end):
        return texts, ""
    return texts, (
        f"{len(row)} cells under a header of {len(names)} words, and they are not aligned with it. "
        "Part the columns with commas, or mark a blank cell and quote a name that has spaces."
    )
