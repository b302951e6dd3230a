"""The `[variables]` of a study file."""

import math

import attrs
import numpy as np

from uqopt.checks import flag, number
from uqopt.cli.study_tables import Section
from uqopt.simulators.tables import fold
from uqopt.space import Integer, Real, Space, Variable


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
    entries, variables, starts, steps = [], [], [], []
    for name, section in table.sections():
        if fold(name) == "id":
            raise section.error("the name is taken by the column of ids; choose another")
        entry = section.build(_Entry, attrs.fields_dict(_Entry))
        with section.blame():
            kind = Integer if entry.integer else Real
            variable = kind(name, entry.lower, entry.upper, log=entry.log)
            start = centre(variable) if entry.start is None else float(entry.start)
            Space([variable]).check("start", np.array([[start]]))
        entries.append(entry)
        variables.append(variable)
        starts.append(start)
        steps.append(float(entry.sigma0 or _default_step(variable, start)))
    return (
        Space(variables),
        tuple(starts) if any(entry.start is not None for entry in entries) else None,
        tuple(steps) if any(entry.sigma0 is not None for entry in entries) else None,
    )


def centre(variable: Variable) -> float:
    """The middle of a variable's range: geometric on a log scale, and whole for an integer."""
    low, high = variable.low, variable.high
    if math.isinf(low) or math.isinf(high):
        raise ValueError("start: needed, since lower or upper is missing")
    middle = math.sqrt(low) * math.sqrt(high) if variable.log else low / 2 + high / 2
    return min(max(float(round(middle)) if isinstance(variable, Integer) else middle, low), high)


def _default_step(variable: Variable, start: float) -> float:
    """The step that an optimizer takes by default, in decades on a log scale."""
    low, high = variable.low, variable.high
    if variable.log:
        low, high, start = math.log10(low), math.log10(high), math.log10(start)
    return ((high - low) / 6 if math.isfinite(high - low) else 0.3 * abs(start)) or 1.0
