"""The `[variables]` of a study file."""

import math
from decimal import Decimal
from typing import Any

import attrs
import numpy as np

from uqopt.common.checks import expected, flag, number
from uqopt.problem.scaling import make_scaling
from uqopt.simulators.words import fold
from uqopt.space import Choice, Discrete, Integer, Real, Space, Variable
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section

_MOST_STEPS = 100_000
# The keys that make no sense beside each of these.
_RULED_OUT = {
    "choices": ("values", "lower", "upper", "step", "log", "integer", "sigma0"),
    "values": ("lower", "upper", "step", "log", "integer"),
    "step": ("log",),
}


@attrs.frozen(kw_only=True)
class _Entry:
    lower: float = attrs.field(default=-math.inf, validator=number())
    upper: float = attrs.field(default=math.inf, validator=number())
    log: bool = attrs.field(default=False, validator=flag)
    integer: bool = attrs.field(default=False, validator=flag)
    step: float | None = attrs.field(default=None, validator=number(0, ends="()", optional=True))
    values: Any = None
    choices: Any = None
    start: Any = None
    sigma0: float | None = attrs.field(default=None, validator=number(0, ends="()", optional=True))


def read_variables(
    table: Section,
) -> tuple[Space, tuple[float, ...] | None, tuple[float, ...] | None]:
    """The space, `x0` and `sigma0`. Each of the last two is None if no variable sets it."""
    entries, variables, starts = [], [], []
    for name, section in table.sections():
        if fold(name) == "id":
            raise section.error("the name is taken by the column of ids; choose another")
        entry = section.build(_Entry, KEYS["variables.*"])
        with section.blame():
            for key in filter(section.values.__contains__, _RULED_OUT):
                for other in filter(section.values.__contains__, _RULED_OUT[key]):
                    raise ValueError(f"{other}: has no meaning beside {key}. Remove one of them")
            variable = _variable(name, entry)
            start = centre(variable) if entry.start is None else _start(variable, entry.start)
        entries.append(entry)
        variables.append(variable)
        starts.append(start)

    space = Space(variables)
    x0 = tuple(starts) if any(entry.start is not None for entry in entries) else None
    if all(entry.sigma0 is None for entry in entries):
        return space, x0, None
    defaults = make_scaling(starts, None, space).sigma0
    steps = (entry.sigma0 or default for entry, default in zip(entries, defaults, strict=True))
    return space, x0, tuple(map(float, steps))


def centre(variable: Variable) -> float:
    """The middle of a variable's range: geometric on a log scale, and one of its values."""
    if math.isinf(variable.lower) or math.isinf(variable.upper):
        raise ValueError("start: needed, since lower or upper is missing")
    return variable.nearest(variable.centre)


def _variable(name: str, entry: _Entry) -> Variable:
    for key, given in (("choices", entry.choices), ("values", entry.values)):
        if not isinstance(given, list | tuple | None):
            raise TypeError(expected(key, "a list in square brackets", given))
    if entry.choices is not None:
        return Choice(name, entry.choices)
    if entry.values is not None:
        return Discrete(name, entry.values)
    variable = (Integer if entry.integer else Real)(name, entry.lower, entry.upper, log=entry.log)
    return variable if entry.step is None else Discrete(name, _steps(entry, entry.step))


def _steps(entry: _Entry, step: float) -> list[float]:
    """From lower up to upper. They are added as decimals, so that three steps of 0.1 are 0.3."""
    if math.isinf(entry.upper - entry.lower):
        raise ValueError("step: needs both lower and upper")
    if entry.integer and step % 1:
        raise ValueError(expected("step", "a whole number, as integer is true", step))
    low, high, size = (Decimal(repr(each)) for each in (entry.lower, entry.upper, step))
    # A step such as a third is written with a last digit that may be too large.
    count = int((high - low) / size + Decimal("1e-9")) + 1
    if count > _MOST_STEPS:
        advice = ". For so fine a step, leave it out"
        raise ValueError(expected("step", f"at most {_MOST_STEPS} values", count) + advice)
    if count == 1 and low < high:
        raise ValueError(expected("step", f"at most upper - lower, which is {high - low}", step))
    is_whole = entry.integer or (isinstance(entry.lower, int) and isinstance(step, int))
    return [(int if is_whole else float)(min(low + i * size, high)) for i in range(count)]


def _start(variable: Variable, given: Any) -> float:
    if variable.ordered and (isinstance(given, bool) or not isinstance(given, int | float)):
        raise TypeError(expected("start", "a number", given))
    try:
        start = variable.encode(given)
    except ValueError as error:
        raise ValueError(f"start, {error}") from None
    Space([variable]).check("start", np.array([[start]]))
    return start
