"""What the readers of outputs share."""

import contextlib
import math
import re
import reprlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

from uqopt.simulators.numerals import parse_local
from uqopt.simulators.text import InputError

T = TypeVar("T")


class Unreadable(InputError):
    """An output that is not there, or is not a number. `problem` is the same for all its kind."""

    def __init__(self, detail: str, problem: str = "is missing") -> None:
        super().__init__(detail)
        self.problem = problem


def take(items: Sequence[T], position: int, count: int | str | None, what: str) -> Sequence[T]:
    """`count` items, or one, or "all", from `position` on. `what` has {} for a position."""
    start = position - 1 if position > 0 else len(items) + position
    stop = len(items) if isinstance(count, str) else start + (count or 1)
    if not 0 <= start < stop <= len(items):
        lacking = stop if 0 <= start < len(items) else position
        raise Unreadable(f"no {what.replace('{}', str(lacking), 1)} (there are {len(items)})")
    return items[start:stop]


def finite(value: float | None, shown: object) -> float:
    if value is None:
        raise Unreadable(f"got {reprlib.repr(shown)}", "is not a number")
    if not math.isfinite(value):
        raise Unreadable(f"got {reprlib.repr(shown)}", "is not a finite number")
    return value


def spells_number(field: str, decimal: str | None) -> bool:
    return any(_parse(field, mark) is not None for mark in decimal or ".,")


def field_number(field: str, decimal: str | None) -> float:
    if not field:
        raise Unreadable("the field is blank")
    if decimal is None and "," in field and spells_number(field, decimal):
        raise Unreadable(f"{field[:60]!r} has a comma; set `decimal`", "is not a number")
    return finite(_parse(field, decimal or "."), field)


def _parse(field: str, mark: str) -> float | None:
    # A full stop after a number's own point ends a sentence.
    return parse_local(field.removesuffix(".") if mark in field[:-1] else field, mark)


@contextlib.contextmanager
def in_line(text: str, position: int, below: int = 0) -> Iterator[None]:
    """Add to a fault the number of the line that lies so far `below` that of `position`."""
    try:
        yield
    except Unreadable as error:
        line = text.count("\n", 0, position) + 1 + below
        raise Unreadable(f"{error} (line {line})", error.problem) from None


def phrase(text: str) -> str:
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
