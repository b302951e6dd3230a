"""Numbers, limits and failures as people read them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from uqopt.cli.console import count
from uqopt.history import History
from uqopt.simulators import Objective, reasons
from uqopt.simulators.objective import told_constraints
from uqopt.space import Integer, Variable

_MOST_NUMBERS_SHOWN = 4
_MOST_KINDS_SHOWN = 10


class FailureKind(NamedTuple):
    """Failed runs whose reasons begin alike, and the latest one's reason in full."""

    summary: str
    ids: list[int]
    latest: str


def numbers(value: Any) -> str:
    """A number, or the start of a vector."""
    if not isinstance(value, list):
        return f"{value:.10g}" if isinstance(value, float) else str(value)
    shown = ", ".join(f"{each:.6g}" for each in np.ravel(value)[:_MOST_NUMBERS_SHOWN])
    return f"[{shown}]" if len(value) <= _MOST_NUMBERS_SHOWN else f"[{shown}, ...] ({len(value)})"


def variable_range(variable: Variable, value: float) -> str:
    """A variable's bounds and kind, and whether `value` is at one of the bounds."""
    if variable.lower == variable.upper:
        return "fixed"
    remarks = {
        f"{variable.lower:g} to {variable.upper:g}": True,
        "log": variable.log,
        "integer": isinstance(variable, Integer),
        "at its lower bound": value == variable.lower,
        "at its upper bound": value == variable.upper,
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
        ineq, eq = told_constraints(limit, np.ravel(value))
        if np.any(ineq > tolerance) or np.any(abs(eq) > tolerance):
            roles.append("not met")
    return ", ".join(roles)


def failure_kinds(history: History) -> list[FailureKind]:
    """The failures grouped by reason, the most frequent first."""
    groups: dict[str, dict[int, str]] = {}
    for id_, reason in zip(history.ids.tolist(), history.reason, strict=True):
        if reason is not None:
            groups.setdefault(reasons.summary(reason), {})[id_] = reason
    kinds = [FailureKind(key, list(group), group[max(group)]) for key, group in groups.items()]
    return sorted(kinds, key=lambda kind: -len(kind.ids))


def failure_lines(history: History) -> list[str]:
    kinds, lines = failure_kinds(history), []
    for kind in kinds[:_MOST_KINDS_SHOWN]:
        lines += [
            f"  {count(len(kind.ids), 'run')}: {kind.summary}",
            f"    latest, id {kind.ids[-1]}: {kind.latest}",
        ]
    if rest := kinds[_MOST_KINDS_SHOWN:]:
        lines.append(f"  and {count(len(rest), 'more kind')}; `uqopt export` lists every reason")
    return lines


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Rows of cells as lines, in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
