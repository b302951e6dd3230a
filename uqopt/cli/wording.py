"""Numbers, limits and tables as people read them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uqopt.simulators import Objective
from uqopt.space import Integer, Variable

_MOST_NUMBERS_SHOWN = 6


def numbers(value: Any) -> str:
    """A number, or the start of a vector."""
    if not isinstance(value, list):
        return f"{value:.10g}" if isinstance(value, float) else str(value)
    shown = ", ".join(f"{each:.6g}" for each in np.ravel(value)[:_MOST_NUMBERS_SHOWN])
    return f"[{shown}]" if len(value) <= _MOST_NUMBERS_SHOWN else f"[{shown}, ...] ({len(value)})"


def variable_range(variable: Variable, value: float) -> str:
    """A variable's bounds and kind, and whether `value` is at one of the bounds."""
    if variable.low == variable.high:
        return "fixed"
    remarks = {
        f"{variable.low:g} to {variable.high:g}": True,
        "log": variable.log,
        "integer": isinstance(variable, Integer),
        "at its lower bound": value == variable.low,
        "at its upper bound": value == variable.high,
    }
    return ", ".join(remark for remark, holds in remarks.items() if holds)


def output_role(objective: Objective, name: str, value: Any, tolerance: float) -> str:
    """What is wanted of an output, and whether `value` breaks its constraint."""
    roles = []
    if name in (objective.minimize, objective.maximize):
        roles.append("maximized" if objective.maximizes else "minimized")
    if name in objective.match:
        target = objective.match[name].values.tolist()
        roles.append(f"target {numbers(target if len(target) > 1 else target[0])}")
    if limit := objective.constraints.get(name):
        ends = {"at least": limit.lower, "at most": limit.upper, "equal to": limit.equal}
        roles += [f"{words} {end:g}" for words, end in ends.items() if end is not None]
        values = np.ravel(value)
        if any(
            np.any(part > tolerance) for part in [*limit.ineq(values), *np.abs(limit.eq(values))]
        ):
            roles.append("not met")
    return ", ".join(roles)


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Rows of cells as lines, in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
