"""Designs side by side: their variables, and what they gave."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.simulators.objective import kind_of_times, series_outputs
from uqopt.simulators.times import written
from uqopt.space import Space, Variable
from uqopt.study.file import Study
from uqopt.study.overview import Overview
from uqopt.study.report import pictures
from uqopt.study.report.limits import ends_of, wanted
from uqopt.study.report.markup import Marked, gallery, section, table
from uqopt.study.report.phrases import (
    DIGITS,
    amount,
    digits_for,
    entry,
    has_arbitrary_zero,
    number,
    percent,
    setting,
    with_unit,
)

_MOST_LISTED = 24  # entries of a vector; a longer one is drawn
_MOST_DRAWN = 6


class ShownDesign(NamedTuple):
    """A column of the tables. `outputs` is empty if the design was not run."""

    heading: str
    x: FloatArray
    outputs: Mapping[str, Any]


def variables_table(
    study: Study,
    space: Space,
    designs: Sequence[ShownDesign],
    more: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """The last design is the answer. `more` are further columns by heading."""
    more, rows = more or {}, list[list[str | Marked]]()
    for i, each in enumerate(space):
        *others, best = (setting(study, each, design.x.item(i)) for design in designs)
        label = study.labels.get(each.name)
        cells = [*(column[i] for column in more.values()), extent(study, each)]
        description = (label and label.description) or ""
        rows.append([each.name, *others, Marked(best, "strong"), *cells, description])
    return table(
        ["Variable", *(each.heading for each in designs), *more, "Range", ""],
        rows,
        "designs" * (not more),
    )


def extent(study: Study, variable: Variable) -> str:
    """The values that a variable may have."""
    if variable.size == 1:
        return "fixed"
    if not variable.ordered:
        return variable.extent()
    low, high = entry(variable, variable.lower), setting(study, variable, variable.upper)
    if math.isinf(variable.lower) and math.isinf(variable.upper):
        return "any"
    return f"{low} to {high}" + f", {variable.size} values" * variable.listed


def outputs_table(overview: Overview, designs: Sequence[ShownDesign]) -> str:
    """The outputs and formulas, the objectives first, and a picture of each long vector."""
    study, designs = overview.study, [each for each in designs if each.outputs]
    if not designs:
        return ""
    objective, best = study.objective, designs[-1].outputs
    apart = (*objective.match, *series_outputs(objective)) if overview.current else ()
    names = [name for name in dict.fromkeys([*objective.names, *best]) if name in best]
    rows: list[list[str | Marked]] = []
    for name in (names := [name for name in names if name not in apart]):
        values: list[Any] = [each.outputs.get(name) for each in designs]
        digits, change = DIGITS, ""
        if len(values) > 1 and all(isinstance(each, float | int) for each in values):
            digits = digits_for(values[-1], values[-1] - values[0])
            if (share := relative_change(study, name, values[0], values[-1])) is not None:
                change = "+" * (share > 0) + percent(share)
        *others, last = (_written(study, name, each, digits) for each in values)
        role = _role(study, name) if overview.current else ""
        description = study.label(name).description or ""
        rows.append([name, *others, Marked(last, "strong"), change, role, description])
    header = ["Result", *(each.heading for each in designs), "Change", "Goal", ""]
    long = [name for name in names if np.size(best[name]) > _MOST_LISTED]
    return table(header, rows, "designs") + gallery(_drawn(overview, designs, long[:_MOST_DRAWN]))


def relative_change(study: Study, name: str, before: float, after: float) -> float | None:
    """None where a percentage would mislead: at 0, across it, for a vast change, or in dB or °C."""
    if has_arbitrary_zero(study.label(name)):
        return None
    if before <= 0 or after <= 0 or not 0.005 < after / before < 10:
        return None
    return after / before - 1


def _written(study: Study, name: str, value: Any, digits: int) -> str:
    if value is None:
        return "none"
    if not isinstance(value, list):
        return amount(study, name, value, digits)
    entries = np.ravel(value).tolist()
    if kind := kind_of_times(study.objective, name):
        return f"{written(entries[0], kind)} to {written(entries[-1], kind)}"
    if len(entries) <= _MOST_LISTED:
        return with_unit("; ".join(map(number, entries)), study.label(name))
    ends = number(np.nanmin(entries)), amount(study, name, np.nanmax(entries))
    return f"{len(entries)} values from {ends[0]} to {ends[1]}"


def _role(study: Study, name: str) -> str:
    objective, roles = study.objective, []
    if name in objective.names:
        larger = np.ravel(objective.maximizes)[objective.names.index(name)]
        roles.append("maximize" if larger else "minimize")
    if name in objective.constraints:
        roles.append(wanted(study, name))
    return ", ".join(roles)


def _drawn(overview: Overview, designs: Sequence[ShownDesign], names: list[str]) -> Iterator[str]:
    for name in names:
        vectors = {each.heading: each.outputs[name] for each in designs if name in each.outputs}
        limits = ends_of(overview.study, name)
        draw = functools.partial(pictures.draw_vector, name=name, vectors=vectors, limits=limits)
        yield pictures.figure(overview, f"All values of {name}", draw)


def in_full(space: Space, x: FloatArray) -> str:
    """The design with every digit, since a rounded one may break a constraint."""
    rows = [(name, str(value)) for name, value in space.params(x).items()]
    is_rounded = any(not each.discrete and each.size > 1 for each in space)
    return section("The design with all its digits", table((), rows), level=3) if is_rounded else ""
