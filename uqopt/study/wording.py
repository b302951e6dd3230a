"""A study's state, variables, outputs and failures in words, for `status` and the report."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.front import Front
from uqopt.history import History
from uqopt.simulators import reasons
from uqopt.simulators.measured import pairing_of
from uqopt.simulators.objective import kind_of_times, told_constraints
from uqopt.simulators.times import written
from uqopt.space import Space, Variable
from uqopt.study.entries import Label
from uqopt.study.file import Study
from uqopt.study.overview import SEARCHES, Overview

Rows = list[tuple[str, str, str, str]]

_MOST_NUMBERS_SHOWN = 4


class FailureKind(NamedTuple):
    """Failed runs whose reasons begin alike, and the latest one's reason in full."""

    summary: str
    ids: list[int]
    latest: str


def count(n: int, noun: str) -> str:
    return f"{n} {noun}{'' if n == 1 else 's'}"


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


def facts(overview: Overview) -> list[tuple[str, str]]:
    """The state of the study in a few labelled lines."""
    study, result = overview.study, overview.result
    is_search = result.task in SEARCHES
    has_budget = is_search or overview.is_analysis
    runs = f"{result.nfev}" + (f" of {study.budget}" if study.budget and has_budget else "")
    runs += f" ({result.nfail} failed, {len(overview.pending)} pending)"
    if overview.added:
        runs += f", and {overview.added} added at no cost"
    rows = [("State", overview.state), ("Runs", runs)]
    if overview.is_analysis:
        rows.insert(0, ("Task", result.task))
    elif not is_search:
        rows.insert(0, ("Task", f"{result.task}, so the store holds no search for a best run"))
    elif overview.started:
        stages = ", ".join(dict.fromkeys(result.stages))
        rows.append(("Method", f"{stages} (seed {result.seed}, {count(result.nit, 'generation')})"))
    if result.front is None and not math.isnan(result.fun):
        verdict = "" if result.success else f", infeasible by {result.violation:.3g}"
        best = f"{overview.goal} = {result.fun:.10g}"
        rows.append(("Best", with_unit(best, study.label(overview.goal)) + verdict))
    return rows


def retry_advice(overview: Overview) -> list[str]:
    is_own = overview.result.task in SEARCHES or overview.is_analysis
    if not is_own or not (ids := overview.unmended()):
        return []
    return [f"`uqopt retry` is for the {count(len(ids), 'point')} that only ever failed."]


def front_table(
    study: Study, front: Front, most: int, write: Callable[[float], str] = "{:.6g}".format
) -> tuple[str, list[list[str]]]:
    """A title, and a header with a row for each point; of more than `most`, evenly chosen ones."""
    space, title = front.space, f"Front ({len(front)} designs; * is the balanced one)"
    shown = {*np.linspace(0, len(front) - 1, min(most, len(front))).round().astype(int).tolist()}
    shown.add(front.balanced)
    if len(shown) < len(front):
        title = f"Front ({len(shown)} of {len(front)} designs; * is the balanced one)"
    variables = [
        (column, each) for column, each in enumerate(space) if each.name not in front.names
    ]
    names = [*front.names, *(each.name for _, each in variables)]
    rows = [["id", *(axis_label(name, study.label(name)) for name in names)]]
    for row in sorted(shown):
        entries = ((each, front.x.item(row, column)) for column, each in variables)
        rows.append(
            [
                f"{front.ids[row]}{' *' * (row == front.balanced)}",
                *map(write, front.fun[row].tolist()),
                *(each.text(x) if each.discrete else write(x) for each, x in entries),
            ]
        )
    return title, rows
