"""Numbers, limits and failures as people read them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from uqopt.cli.console import count
from uqopt.common.arrays import FloatArray
from uqopt.history import History
from uqopt.simulators import reasons
from uqopt.simulators.measured import pairing_of
from uqopt.simulators.objective import kind_of_times, told_constraints
from uqopt.simulators.times import written
from uqopt.space import Space, Variable
from uqopt.study import Study
from uqopt.study.entries import Label

Rows = list[tuple[str, str, str, str]]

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


def with_unit(text: str, label: Label) -> str:
    return f"{text} {label.unit}" if label.unit else text


def axis_label(name: str, label: Label) -> str:
    return f"{name} ({label.unit})" if label.unit else name


def variable_rows(study: Study, space: Space, x: FloatArray) -> Rows:
    """Each variable's value at `x`, its range, and its description."""
    rows = []
    for variable, entry in zip(space, x.tolist(), strict=True):
        label = study.labels.get(variable.name, Label())
        shown = with_unit(variable.text(entry), label)
        rows.append((variable.name, shown, _range(variable, entry), label.description or ""))
    return rows


def output_rows(study: Study, values: Mapping[str, Any], *, judged: bool = True) -> Rows:
    """The value of each output or formula, what is wanted of it, and its description."""
    rows = []
    for name, value in values.items():
        label = study.label(name)
        shown = "not read" if value is None else with_unit(numbers(value), label)
        if isinstance(value, list) and (kind := kind_of_times(study.objective, name)):
            shown = f"{written(value[0], kind)} to {written(value[-1], kind)} ({len(value)})"
        role = _role(study, name, value) if judged and not isinstance(value, str | None) else ""
        rows.append((name, shown, role, label.description or ""))
    return rows


def _range(variable: Variable, entry: float) -> str:
    """A variable's bounds and kind, and whether `entry` is at one of the bounds."""
    if variable.lower == variable.upper:
        return "fixed"
    is_long = variable.listed and variable.ordered and variable.size > _MOST_NUMBERS_SHOWN
    ends = f"{variable.lower:g} to {variable.upper:g}"
    remarks = {
        f"{variable.size:g} values from {ends}" if is_long else variable.extent(): True,
        "log": variable.log,
        "integer": variable.whole and not variable.listed,
        "at its lower bound": variable.ordered and entry == variable.lower,
        "at its upper bound": variable.ordered and entry == variable.upper,
    }
    return ", ".join(remark for remark, holds in remarks.items() if holds)


def _role(study: Study, name: str, value: Any) -> str:
    """What is wanted of an output, and whether `value` breaks its constraint."""
    objective, tolerance, roles = study.objective, study.constraint_tol, []
    if name in objective.names:
        larger = np.ravel(objective.maximizes)[objective.names.index(name)]
        roles.append("maximized" if larger else "minimized")
    if name in objective.match and (pairing := pairing_of(objective.match[name])):
        roles.append(f"matched along {pairing.at}")
    elif name in objective.match:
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
    cells = (
        [cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width]
        for row in rows
    )
    return [(indent + "  ".join(row)).rstrip() for row in cells]
