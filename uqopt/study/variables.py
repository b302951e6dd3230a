"""The `[variables]` of a study file."""

import math

import attrs
import numpy as np

from uqopt.checks import flag, number
from uqopt.problem.scaling import make_scaling
from uqopt.simulators.tables import fold
from uqopt.space import Integer, Real, Space, Variable
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section


@attrs.frozen(kw_only=True)
class _Entry:
    lower: float = attrs.field(default=-math.inf, validator=number())
    upper: float = attrs.field(default=math.inf, validator=number())
    log: bool = attrs.field(default=False, validator=flag)
    integer: bool = attrs.field(default=False, validator=flag)
    start: float | None = attrs.field(default=None, validator=number(ends="()", optional=True))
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
            kind = Integer if entry.integer else Real
            variable = kind(name, entry.lower, entry.upper, log=entry.log)
            start = centre(variable) if entry.start is None else float(entry.start)
            Space([variable]).check("start", np.array([[start]]))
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
    """The middle of a variable's range: geometric on a log scale, and whole for an integer."""
    if math.isinf(variable.lower) or math.isinf(variable.upper):
        raise ValueError("start: needed, since lower or upper is missing")
    middle = float(make_scaling(None, None, [variable]).x0[0])
    return float(round(middle)) if isinstance(variable, Integer) else middle
