"""Reading the arguments of `tell`, `cancel` and `add`, before anything is changed."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from uqopt.candidates import Batch, Candidate
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.engine.planner import Planner
from uqopt.outcomes import (
    Failure,
    Outcome,
    Told,
    Unscored,
    is_vector,
    normalise,
    objective_count,
    shape_of,
    with_objectives,
)
from uqopt.space import Space, in_order

Which: TypeAlias = Candidate | int | np.integer[Any] | Iterable[Candidate | int | np.integer[Any]]

_FLOATS = float, np.float64


def read_ids(which: Which) -> list[int]:
    """The distinct ids that `which` names."""
    if isinstance(which, Batch):
        return list(which._ids)
    ids = []
    for item in which if _several(which) else [which]:  # type: ignore[union-attr]
        if isinstance(item, Candidate):
            ids.append(item.id)
        elif isinstance(item, numbers.Integral) and not isinstance(item, bool):
            ids.append(int(item))
        else:
            raise TypeError(expected("which", "a Candidate or its id, or several", item))
    if len(set(ids)) < len(ids):
        repeated = Counter(ids).most_common(1)[0][0]
        raise ValueError(f"which: expected each id once, got id {repeated} repeatedly")
    return ids


def read_outcomes(name: str, outcomes: Any, count: int) -> list[Told]:
    """Exactly `count` outcomes, with NaN and the like turned into failures."""
    if isinstance(outcomes, set | frozenset):
        raise TypeError(expected(name, "outcomes in the order of their points", outcomes))
    if isinstance(outcomes, np.ndarray) and outcomes.ndim == 1:
        items = outcomes.tolist()
    else:
        items = list(outcomes) if _several(outcomes) else [outcomes]
    if len(items) != count:
        what = f"{count} outcome{'s' * (count != 1)}, one for each point"
        hint = ". For constraints or residuals, use uqopt.Outcome" if count == 1 else ""
        raise ValueError(expected(name, what, len(items)) + hint)
    return [
        float(item) if type(item) in _FLOATS and math.isfinite(item) else normalise(item)
        for item in items
    ]


def read_outcomes_of(
    planner: Planner, name: str, outcomes: Any, count: int
) -> tuple[list[Told], bool]:
    """The outcomes if they suit `planner`, and whether all of them are plain numbers."""
    if names := planner.runs.problem.objectives:
        return _read_vectors(name, outcomes, count, names), False
    if type(outcomes) is np.ndarray and outcomes.shape == (count,) and outcomes.dtype.char == "d":
        values = outcomes.tolist()
        if math.isfinite(sum(values)):
            return values, True
    told = read_outcomes(name, outcomes, count)
    kinds = set(map(type, told))
    if Unscored in kinds and planner.needs_values:
        named = next(each.extras for each in told if isinstance(each, Unscored))
        advice = ". Give named outputs as uqopt.Outcome(value, outputs=...)"
        raise TypeError(expected(name, "a number, an Outcome, a Failure or None", named) + advice)
    if Outcome in kinds and planner.needs_values:
        _check_counts(name, told, 1)
    return told, kinds == {float}


def _read_vectors(name: str, outcomes: Any, count: int, names: tuple[str, ...]) -> list[Told]:
    if count == 1 and is_vector(outcomes):
        outcomes = [outcomes]
    if _several(outcomes) and not isinstance(outcomes, set | frozenset):
        outcomes = [Outcome(each) if is_vector(each) else each for each in outcomes]
    told = [with_objectives(each, names) for each in read_outcomes(name, outcomes, count)]
    _check_counts(name, told, len(names))
    return told


def _check_counts(name: str, outcomes: list[Told], wanted: int) -> None:
    for outcome in outcomes:
        got = 0 if isinstance(outcome, Unscored) else objective_count(outcome)
        if got != wanted and not isinstance(outcome, Failure):
            what = f"{wanted} objectives" if wanted > 1 else "one objective"
            advice = f". For a front, pass objectives={got}" if wanted == 1 else ""
            raise ValueError(expected(name, what, got) + advice)


class ShapeError(ValueError):
    """An outcome with other numbers of constraints or residuals than the first."""


def check_shapes(name: str, outcomes: list[Told], shape: tuple[int, int, int] | None) -> None:
    """Refuse outcomes that differ in shape from the first good one."""
    for outcome in outcomes:
        if not isinstance(outcome, Failure):
            got = shape_of(outcome)
            shape = shape or got
            if got != shape:
                parts = "{} ineq, {} eq and {} residuals"
                raise ShapeError(
                    f"{name}: expected {parts.format(*shape)}, as in the first good outcome, "
                    f"got {parts.format(*got)}"
                )


def read_points(x: Any, space: Space) -> FloatArray:
    """Points of shape (k, d) within the space; one point may come as shape (d,)."""
    points = float_array("x", in_order(space, "x", x))
    if not points.size or points.shape == (len(space),):
        points = points.reshape(-1, len(space))
    if points.ndim != 2 or points.shape[1] != len(space):
        raise ValueError(expected("x", f"shape (k, {len(space)})", points.shape))
    space.check("x", points)
    return points + 0.0


def _several(value: object) -> bool:
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0:
        return False
    return hasattr(value, "__iter__")
