"""What the readers of outputs share."""

import math
import reprlib
from collections.abc import Sequence
from typing import TypeVar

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
