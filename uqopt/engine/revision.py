"""Asking another question of the stored runs: placing and scoring each of them anew."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqopt.common.arrays import pack
from uqopt.history import Runs
from uqopt.outcomes import (
    Failure,
    Outcome,
    Told,
    Unscored,
    normalise,
    numeric,
    objective_count,
    shape_of,
    with_objectives,
)
from uqopt.problem.problem import KEPT_OUTPUTS, Scoring, StudyProblem
from uqopt.space import Variable
from uqopt.storage.database import Database

Shape = tuple[int, int, int]


def locate(
    db: Database, problem: StudyProblem, inputs: Mapping[int, Mapping[str, Any]]
) -> dict[int, tuple[bytes, float]]:
    """By id, the point that inputs by name stand for, and its known violation: NaN if excluded."""
    space, names = problem.space, set(problem.space.names)
    with db.reading("an evaluation"):
        rows = [[_entry(variable, named) for variable in space] for named in inputs.values()]
    x = np.array(rows).reshape(len(inputs), len(space))
    violation = problem.known_violation(x)
    violation[np.array([not named.keys() <= names for named in inputs.values()], bool)] = np.nan
    return dict(zip(inputs, zip(pack(x), violation.tolist(), strict=True), strict=True))


def rescore(
    old: Runs,
    located: Mapping[int, tuple[bytes, float]],
    problem: StudyProblem,
    *,
    scoring: Scoring | None,
    scored_by: Mapping[str, Any] | None,
    old_objectives: Sequence[str],
    needs_values: bool,
    shape: Shape | None,
) -> Runs:
    """The runs as they stand under `problem` and `scoring`. What they gave is never dropped.

    Args:
        scored_by: The description of the scoring that they had so far, if they had one.
        old_objectives: The names of the several objectives that they had, if they had several.
        shape: The one that outcomes must have; by default that of the first which applies.
    """
    new = Runs()
    for row, id_ in enumerate(old.ids):
        (point, known), outcome = located[id_], old.outcome(row)
        unfit = None
        if scoring is not None:
            params = problem.space.params(np.frombuffer(point))
            outcome, unfit = _scored(outcome, params, scoring, scored_by)
        elif isinstance(outcome, Outcome) and tuple(old_objectives) != problem.objectives:
            outcome = _by_name(outcome, old_objectives, problem.objectives)
        if math.isnan(known):
            excluded = problem.exclusion(np.frombuffer(point))
        elif isinstance(outcome, Failure):
            excluded = None
        elif isinstance(outcome, Unscored) and needs_values:
            excluded = unfit or "it has no value of the objective"
        elif needs_values and objective_count(outcome) != (len(problem.objectives) or 1):
            excluded = "it has another number of objectives"
        else:
            shape = shape or shape_of(outcome)
            same = shape_of(outcome) == shape
            excluded = None if same else "it has another number of constraints or residuals"
        new.append(id_, point, outcome, known, old.added[row], excluded)
    return new


def same_scores(old: Runs, new: Runs) -> bool:
    """Whether the same runs apply, with the same values and violations but for rounding."""
    same_runs = list(map(bool, old.excluded)) == list(map(bool, new.excluded))
    before, now = ([runs.values, runs.violations] for runs in (old, new))
    return same_runs and np.allclose(before, now, rtol=1e-9, atol=0, equal_nan=True)


def report(changes: list[str], runs: Runs, withdrawn: int) -> list[str]:
    """What changed, and how many runs still apply, in sentences."""
    excluded = Counter(filter(None, runs.excluded))
    lines = [f"Revised: {'; '.join(changes)}."]
    lines.append(f"{len(runs) - excluded.total()} of {len(runs)} runs still apply.")
    for why, count in excluded.most_common():
        runs_that = "1 run is kept, and" if count == 1 else f"{count} runs are kept, and each"
        lines.append(f"{runs_that} is left out of the search because {why}.")
    if withdrawn:
        lines.append(f"Pending points that no longer apply were cancelled: {withdrawn}.")
    return lines


def _entry(variable: Variable, inputs: Mapping[str, Any]) -> float:
    try:
        return variable.encode(inputs[variable.name])
    except (KeyError, ValueError):
        return math.nan


def _by_name(outcome: Outcome, old: Sequence[str], new: Sequence[str]) -> Told:
    """The outcome with the `new` objectives, if it has outputs or objectives of those names."""
    named = [names if names[:1] != ("f1",) else () for names in (tuple(old), tuple(new))]
    outputs = dict(outcome.outputs or numeric(outcome.extras))
    if outcome.objectives is not None and len(named[0]) == len(outcome.objectives):
        outputs |= zip(named[0], outcome.objectives.tolist(), strict=True)
    parts: dict[str, Any] = {"ineq": outcome.ineq, "eq": outcome.eq, "extras": outcome.extras}
    if named[1] and outputs.keys() >= set(new):
        return with_objectives(Outcome(outcome.value, **parts, outputs=outputs), new)
    # With all names new, the objectives have been renamed. With some, they have been replaced.
    if set(named[0]) & set(named[1]):
        return Unscored(math.nan, outputs=outputs, extras=outcome.extras)
    return outcome


def _scored(
    old: Told, params: Mapping[str, Any], scoring: Scoring, scored_by: Mapping[str, Any] | None
) -> tuple[Told, str | None]:
    """The new outcome, and why it has no value, if it has none."""
    if isinstance(old, Failure):
        kept = (old.extras or {}).get(KEPT_OUTPUTS)
        new = normalise(scoring.outcome(numeric(kept), params)) if isinstance(kept, dict) else old
        return old if isinstance(new, Failure) else new, None
    outcome = old if isinstance(old, Outcome) else Outcome(old)
    outputs = dict(numeric(outcome.extras) if outcome.outputs is None else outcome.outputs)
    if not outputs and outcome.outputs is None:
        goal = (scored_by or {}).get("objective", {})
        if name := goal.get("minimize") or goal.get("maximize"):
            outputs = {name: outcome.value}
        elif outcome.residuals is not None and scored_by not in (None, scoring.describe()):
            outputs = {"residuals": outcome.residuals}  # They are against other data.
        else:
            return old, None  # It was told its value directly.
    new = normalise(scoring.outcome(outputs, params))
    if isinstance(new, Failure):
        if scored_by is None and not isinstance(old, Unscored):
            outputs.setdefault("value", outcome.value)
        return Unscored(math.nan, outputs=outputs, extras=outcome.extras), new.reason
    if isinstance(new, Unscored):
        return new, None
    new = new if isinstance(new, Outcome) else Outcome(new)
    parts: dict[str, Any] = {"ineq": new.ineq, "eq": new.eq, "residuals": new.residuals}
    value = new.value if new.objectives is None else new.objectives
    extras = {**(outcome.extras or {}), **(new.extras or {})}
    return Outcome(value, **parts, outputs=outputs, extras=extras), None
