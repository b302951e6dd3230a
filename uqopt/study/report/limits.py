"""Each constraint with its margin."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.simulators import Limit
from uqopt.study.file import Study
from uqopt.study.overview import Overview
from uqopt.study.report.markup import Marked, note, section, table
from uqopt.study.report.phrases import (
    DIGITS,
    amount,
    digits_for,
    exact,
    has_arbitrary_zero,
    percent,
    with_unit,
)
from uqopt.study.report.runs import Run, at_most, columns, good_rows

# An active constraint is nearer to its limit than both these shares: of the limit, and of the
# range of its values in the runs. The second alone, ten times as strict, decides for a limit of 0.
_OF_LIMIT, _OF_RANGE = 0.005, 0.01
_MOST_ENTRIES, _MOST_RUNS = 12, 2000


class Margin(NamedTuple):
    """How far an entry of a quantity is from the nearer end of its limit; negative if beyond it."""

    name: str
    label: str
    value: float
    end: float
    margin: float
    status: str  # "met", "active" or "not met"


def wanted(study: Study, name: str) -> str:
    """A constraint in words."""
    limit = study.objective.constraints[name]
    ends = {"at least": limit.lower, "at most": limit.upper, "equal to": limit.equal}
    text = ", ".join(f"{words} {exact(end)}" for words, end in ends.items() if end is not None)
    return with_unit(text, study.label(name))


def ends_of(study: Study, name: str) -> list[float]:
    """The limits of a quantity, if it has any."""
    limit = study.objective.constraints.get(name)
    ends = () if limit is None else (limit.lower, limit.upper, limit.equal)
    return [end for end in ends if end is not None]


def slack(limit: Limit, values: FloatArray) -> FloatArray:
    """The margin of each value, in its own units."""
    lower, upper = (limit.lower, limit.upper) if limit.equal is None else (limit.equal,) * 2
    above = math.inf if lower is None else values - lower
    return np.asarray(np.minimum(above, math.inf if upper is None else upper - values))


def margins_of(overview: Overview, run: Run) -> list[Margin]:
    """One for each entry of each constrained quantity that the run has."""
    study, found = overview.study, []
    limits = study.objective.constraints if overview.current else {}
    seen = columns(overview, at_most(good_rows(overview.result.history), _MOST_RUNS), limits)
    for name in filter(run.values.__contains__, limits):
        values, tolerance = np.ravel(run.values[name]), study.constraint_tol * limits[name].scale
        ranges = np.ravel(np.ptp(seen[name], axis=0)) if name in seen else np.zeros(len(values))
        for place, margin in enumerate(slack(limits[name], values).tolist()):
            value, spread = float(values[place]), float(ranges[place])
            end = min(ends_of(study, name), key=lambda each: abs(each - value))
            near = min(_OF_LIMIT * abs(end), _OF_RANGE * spread) if end else _OF_RANGE / 10 * spread
            status = "active" if margin <= max(near, tolerance) else "met"
            status = "not met" if margin < -tolerance else status
            label = f"{name}[{place + 1}]" if len(values) > 1 else name
            found.append(Margin(name, label, value, end, margin, status))
    return found


def margins_section(study: Study, margins: list[Margin], whose: str) -> str:
    """The table of `margins`, which are those of the design that `whose` names."""
    if not margins:
        return ""
    remark = (
        f"The values are those of {whose}. An active constraint is at, or all but at, its limit."
    )
    header = "Quantity", "Required", "Value", "Margin", "Status"
    return section("Constraints", table(header, _rows(study, margins)), note(remark))


def _rows(study: Study, margins: list[Margin]) -> Iterator[list[str | Marked]]:
    for name in dict.fromkeys(each.name for each in margins):
        entries, rest = [each for each in margins if each.name == name], []
        if len(entries) > _MOST_ENTRIES:
            entries.sort(key=lambda each: each.margin)
            entries, rest = entries[: _MOST_ENTRIES - 1], entries[_MOST_ENTRIES - 1 :]
        for each in entries:
            # Rounding must not make a value that is off its limit look as if it were at it.
            digits = DIGITS if each.status == "active" else digits_for(each.value, each.margin)
            margin = amount(study, name, each.margin, 3 - (each.status == "active"))
            has_ratio = each.end and not has_arbitrary_zero(study.label(name))
            if has_ratio and abs(share := each.margin / abs(each.end)) >= 1e-4:
                margin += f" ({percent(share)})"
            value = amount(study, name, each.value, digits)
            yield [each.label, wanted(study, name), value, margin, _marked(each.status)]
        if rest:
            least = f"{amount(study, name, rest[0].margin, 3)} or more"
            statuses = " or ".join(dict.fromkeys(each.status for each in rest))
            yield [f"{len(rest)} more of {name}", wanted(study, name), "", least, statuses]


def _marked(status: str) -> Marked:
    return Marked(status, {"active": "active", "not met": "broken"}.get(status, ""))


def sampled_limits_section(overview: Overview, remark: str) -> str:
    """For a study of many runs and no one design: how often each constraint was broken."""
    study, good = overview.study, good_rows(overview.result.history)
    limits, rows = study.objective.constraints, list[list[str | Marked]]()
    for name, values in columns(overview, good, limits).items():
        least = slack(limits[name], values).reshape(len(good), -1).min(axis=1)
        broken = int((least < -study.constraint_tol * limits[name].scale).sum())
        often = Marked(f"{broken} of {len(good)}", "broken" * bool(broken))
        rows.append([name, wanted(study, name), amount(study, name, least.min(), 3), often])
    header = "Quantity", "Required", "Least margin", "Runs that break it"
    return section("Constraints", table(header, rows), note(remark)) if rows else ""
