"""The fields that follow a marker, as in "peak = 1.05"."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence

from uqopt.simulators import reasons
from uqopt.simulators.columns import Block, adjoining
from uqopt.simulators.reading import Unreadable, in_line, phrase, spells_number, take
from uqopt.simulators.times import moment_at
from uqopt.simulators.words import is_plain, runs_together, texts

# After a marker: a closing quote, = or :, and a row of dots that leads to a value on the same line.
_ANNOUNCEMENT = r"""(?:['"](?= *[=:]))?((?:[ \t=:]|\.(?: ?\.)++(?![\d.]|[ \t]*+(?:\n|\Z)))*+)"""
_REST = re.compile(r"(\n\s*+)?([^\n]+)")
# The 1 in "f(1) = 2" and "f-1 = 2" is a part of the name.
_INDEX = re.compile(r"(?: ?[(\[][\d, ]+[)\]]|[-.]\d+) *[=:]")
_IRREGULAR = re.compile(r"\s{3}|\t|[,;|] *[,;|]|\*\*|\.\d*[.-]")
_WORDS_BEFORE = re.compile(r"(?:[^\W\d]\w*[ ./-])+\Z")
# With one of these before it, a marker still means the same quantity.
_SAME_QUANTITY = re.compile(
    r"\b(?:final|last|latest|current|new|updated|converged|best|optim\w+|resulting|computed"
    r"|calculated|the|with|an?|and|at|of|is|to|for|info)\b",
    re.IGNORECASE,
)
_LONGEST_NAME = 60


def find(
    text: str, marker: str, decimal: str | None, *, counts_fields: bool, times: bool
) -> Iterator[re.Match[str]]:
    """Each marker that announces a value, unlike one in a sentence. The value follows it."""
    found, last, announces = False, None, marker.rstrip().endswith(("=", ":"))
    for last in re.finditer(phrase(marker) + _ANNOUNCEMENT, text):
        if not (counts_fields or announces) and _INDEX.match(text, last.start(1)):
            continue
        is_announced = announces or last[1].strip(" \t.")
        if is_announced or _number_follows(last, decimal) or (times and moment_after(last)):
            found = True
            yield last
    if last and not found:
        with in_line(text, last.start()):
            raise Unreadable(
                f"no number follows {marker!r} in {reasons.line_at(text, last.start())!r}. "
                "Let `after` reach up to the number"
            )


def last_of_its_name(found: Iterable[re.Match[str]], marker: str) -> list[re.Match[str]]:
    """The last marker, passing over the end of a longer name: "total cost" is not "cost"."""
    own = last = None
    names = set()
    for last in found:
        if qualifier := _qualifier(last):
            names.add(qualifier.casefold())
        else:
            own = last
    if last is not None and last is not own and (own or len(names) > 1):
        name = _qualifier(last) + marker
        taken = "is passed over" if own else "is read, as the last of several such names"
        warnings.warn(
            f"`after` = {marker!r} is also the end of {name!r}, which {taken}. Give the whole "
            "name, or set `occurrence`.",
            stacklevel=2,
        )
        last = own or last
    return [last] if last else []


def fields_after(
    marker: re.Match[str], column: int, count: int | str | None, decimal: str | None, reach: int
) -> Sequence[str]:
    """`count` fields from `column` on. `reach` lines on either side may show blank ones."""
    found = _cells(marker, column, decimal, reach) or _rest(marker.string, marker.end(), decimal)
    taken = take(found, column, count, "field {} after the marker")
    if count == "all":
        while taken[1:] and not taken[-1]:
            taken = taken[:-1]
        for index, field in enumerate(taken[1:], start=1):
            may_be_numbers = re.match(r"\d+\*", field) or runs_together(field)
            if field and not spells_number(field, decimal) and not may_be_numbers:
                return taken[:index]
    return taken


def moment_after(marker: re.Match[str]) -> str | None:
    return moment_at(marker.string[marker.end() : marker.end() + 100].partition("\n")[0], 0)


def _number_follows(marker: re.Match[str], decimal: str | None) -> bool:
    ahead = marker.string[marker.end() : marker.end() + 100]
    first = "".join(_rest(ahead, 0, decimal)[:1])
    return spells_number(first, decimal) or bool(
        marker[1] and runs_together("".join(texts(ahead, decimal)[:1]))
    )


def _qualifier(marker: re.Match[str]) -> str:
    """The one or two words before a marker that make it the name of something else."""
    text, start = marker.string, marker.start()
    if not text[max(0, start - 2) : start].rstrip(" ./-").isalnum() or text[start].isdigit():
        return ""
    words = _WORDS_BEFORE.search(text[max(0, start - _LONGEST_NAME) : start])
    if not words or words[0].count(" ") > 2 or _SAME_QUANTITY.search(words[0]):
        return ""
    # After a number stands its unit, as in "3 kg cost = 5".
    is_unit = re.search(r"\d ?\Z", words.string[: words.start()]) and words[0].count(" ") == 1
    return "" if is_unit else words[0]


def _rest(text: str, start: int, decimal: str | None) -> list[str]:
    """The fields up to the line's end; if there are none, a next line of numbers alone."""
    match = _REST.match(text, start)
    if match is None:
        return []
    found = texts(match[2], decimal)
    return found if not match[1] or all(spells_number(each, decimal) for each in found) else []


def _cells(marker: re.Match[str], column: int, decimal: str | None, reach: int) -> list[str]:
    """The fields after a marker, with "" for a blank one, if its line may have such."""
    text = marker.string
    start, label_end = text.rfind("\n", 0, marker.start()) + 1, marker.start(1)
    end = text.find("\n", label_end) % (len(text) + 1)
    rest, offset = text[marker.end() : end], marker.end() - start
    if not _IRREGULAR.search(text, label_end, end) or not rest.strip():
        return []
    if marker[1].strip(" \t") or text[start : marker.start()].strip(" \t|"):
        # Not a row of a table: blank the text up to the value, and let the line stand alone.
        if is_plain(rest):
            return []
        block = Block([" " * offset + rest], "", decimal)
        block.check(0, column, offset)
        return [cell.text if cell else "" for cell in block.cells(0)]
    size = reach * (end - start + 1)
    before = text[max(0, start - size) : start].split("\n")[start > size : -1]
    after = text[end + 1 : end + size].split("\n")[: -1 if end + size < len(text) else None]
    if is_plain(rest) and "\t" not in text[label_end:end]:
        most = max((len(line[label_end - start :].split()) for line in before + after), default=0)
        if len(rest.split()) >= most:  # No other line has a field that this one lacks.
            return []
    lines, row = [*before, text[start:end], *after], len(before)
    first, last, above = adjoining(lines, row, row, decimal)
    block = Block(lines[first : last + 1], above, decimal)
    block.check(row - first, column, offset)
    return [cell.text if cell else "" for cell in block.cells_from(row - first, offset)]
