"""Whether a results file's value of a variable is the one that was asked for."""

import math
import re
from typing import Literal

from uqopt.simulators.numerals import parse_local
from uqopt.space import Variable

# Of the value and of the range. A rig that is set by hand comes about so near.
_NEAR = 0.01
# Of the range. Rounding that moves a point further makes another design of it.
_COARSEST_ROUNDING = 0.1
# Below this, a spreadsheet may show a bare 0.
_TINY = 0.005

_UNIT = re.compile(r"(?<=\d) *[^\d\s.,]\D*$")


def compare(cell: str, asked: float, variable: Variable) -> Literal["same", "near", "other"]:
    """The same is `asked` to the digits that the cell shows, or a cell with no number in it."""
    if not variable.ordered:
        return "same" if _is_label(cell, asked, variable) else "other"
    text, verdicts = _UNIT.sub("", cell.removeprefix("'").replace("\u2212", "-")), set()
    for mark in ".,":
        told = parse_local(text, mark)
        if told is None or not math.isfinite(told):
            continue
        error, share = abs(told - asked), _share_of_range(told, asked, variable)
        last_digit = _last_digit(text, mark)
        is_rounded = error <= last_digit / 2 + 1e-12 * abs(asked)
        if variable.listed and variable.nearest(told) != asked:
            is_rounded = False  # It is nearer to another value of the list.
        if is_rounded and (share <= _COARSEST_ROUNDING or (told == 0 and error < _TINY)):
            return "same"
        is_close = error <= _NEAR * abs(asked) and share <= _NEAR
        verdicts.add(is_close and not variable.discrete)
    return "same" if not verdicts else "near" if any(verdicts) else "other"


def _is_label(cell: str, asked: object, variable: Variable) -> bool:
    try:
        return not cell or entry_of_label(cell, variable) == variable.encode(asked)
    except ValueError:
        return False


def entry_of_label(cell: str, variable: Variable) -> float:
    """A choice's entry of `x`. A label that looks like a formula is written after an apostrophe."""
    try:
        return variable.parse(cell)
    except ValueError:
        return variable.parse(cell.removeprefix("'"))


def _last_digit(text: str, mark: str) -> float:
    """The value of a 1 in the last place that is written."""
    mantissa, exponent = (*re.split(r"[edq]", text.lower(), maxsplit=1), "0")[:2]
    decimals = len(mantissa.partition(mark)[2].strip())
    return float(f"1e{int(exponent) - decimals}")


def _share_of_range(told: float, asked: float, variable: Variable) -> float:
    low, high = variable.lower, variable.upper
    if told == asked or low == high:
        return 0.0
    if variable.log:
        return abs(math.log(told / asked)) / math.log(high / low) if told > 0 else math.inf
    return abs(told - asked) / (high - low)
