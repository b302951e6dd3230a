"""The step from a run's named outputs to what the optimizer is told."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array, number
from uqopt.outcomes import Failure, NamedValue, Outcome, Told, normalise
from uqopt.simulators.measured import (
    Measured,
    digest,
    pairing_of,
    predictions,
    warn_of_unused_key,
    weighted_residuals,
    without_summaries,
)
from uqopt.simulators.pairing import Unpaired
from uqopt.simulators.times import TimeKind

_FINITE = number(ends="()", optional=True)


@attrs.frozen(kw_only=True)
class Limit:
    """A constraint on an output, or on each element of a vector.

    Args:
        lower: The least value that is allowed.
        upper: The greatest.
        equal: The one value that is allowed, in place of both.
        scale: What the excess is divided by, to put different units on one footing.
    """

    lower: float | None = attrs.field(default=None, validator=_FINITE)
    upper: float | None = attrs.field(default=None, validator=_FINITE)
    equal: float | None = attrs.field(default=None, validator=_FINITE)
    scale: float = attrs.field(default=1.0, validator=number(0, math.inf, ends="()"))

    def __attrs_post_init__(self) -> None:
        if (self.equal is None) == (self.lower is None and self.upper is None):
            raise ValueError("expected lower, upper or both, or else equal")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(expected("lower", f"at most upper = {self.upper:g}", self.lower))


def told_constraints(limit: Limit, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """An output's part of an outcome's `ineq` and `eq`."""
    none = np.empty(0)
    below = none if limit.lower is None else limit.lower - values
    above = none if limit.upper is None else values - limit.upper
    beside = none if limit.equal is None else values - limit.equal
    return np.concatenate([below, above]) / limit.scale, beside / limit.scale


def _targets(match: Mapping[str, Measured | ArrayLike] | None) -> dict[str, Measured]:
    if not isinstance(match, Mapping | None):
        raise TypeError(expected("match", "a dict of targets by output name", match))
    return {
        name: target if isinstance(target, Measured) else Measured(target)
        for name, target in (match or {}).items()
    }


def _one_or_several(names: Any) -> Any:
    """A list of one name is that name, so that a store sees no difference."""
    if not isinstance(names, list | tuple):
        return names
    return list(names) if len(names) > 1 else next(iter(names), None)


def _listed(names: Any) -> list[str]:
    return names if isinstance(names, list) else [] if names is None else [names]


def _limits(given: Mapping[str, Limit] | None) -> dict[str, Limit]:
    limits = {} if given is None else given
    if not isinstance(limits, Mapping) or not all(isinstance(v, Limit) for v in limits.values()):
        raise TypeError(expected("constraints", "a dict of Limit by output name", given))
    return dict(limits)


@attrs.frozen(kw_only=True)
class Objective:
    """What is wanted of the outputs: `minimize` and `maximize`, or else `match`; and constraints.

    Args:
        minimize: The name of an output, or a list of them.
        maximize: The same. Values are told as they are, so give the optimizer
            `maximize=objective.maximizes`, and with several also `objectives=objective.names`.
        match: Targets by output name, for least squares: numbers, vectors or `Measured`.
        constraints: A `Limit` by output name.
    """

    minimize: str | list[str] | None = attrs.field(default=None, converter=_one_or_several)
    maximize: str | list[str] | None = attrs.field(default=None, converter=_one_or_several)
    match: dict[str, Measured] = attrs.field(default=None, converter=_targets)
    constraints: dict[str, Limit] = attrs.field(default=None, converter=_limits)

    def __attrs_post_init__(self) -> None:
        goals = {"minimize": self.minimize, "maximize": self.maximize, "match": self.match or None}
        given = [key for key, goal in goals.items() if goal is not None]
        if len(given) != 1 and given != ["minimize", "maximize"]:
            got = " and ".join(given) or "none"
            raise ValueError(f"expected one of minimize, maximize and match, got {got}")
        for name in (*self.names, *self.match, *self.constraints):
            if not (isinstance(name, str) and name.strip()):
                raise TypeError(expected(given[0], "the name of an output", name))
        if len(set(self.names)) < len(self.names):
            raise ValueError(expected(" and ".join(given), "each name once", list(self.names)))
        for name, target in self.match.items():
            warn_of_unused_key(target, name)
            if (pairing := pairing_of(target)) and pairing.at == name:
                raise ValueError(f"at: expected the output with the times of {name!r}, got itself")

    @property
    def names(self) -> tuple[str, ...]:
        """Those to be minimized, and then those to be maximized."""
        return (*_listed(self.minimize), *_listed(self.maximize))

    @property
    def maximizes(self) -> bool | tuple[bool, ...]:
        """What to give the optimizer as `maximize`: with several objectives, a flag for each."""
        flags = tuple(name in _listed(self.maximize) for name in self.names)
        return flags if len(flags) > 1 else self.maximize is not None

    def outcome(self, outputs: Mapping[str, ArrayLike]) -> Told:
        """Score a run.

        Args:
            outputs: Its numbers and vectors, by name.

        Returns:
            A number if that is all there is; else an `Outcome` with every output. A `Failure` if
            an output that is needed is missing or does not fit.
        """
        arrays = {name: float_array(name, value) for name, value in outputs.items()}
        vectors = {name: array.ravel() for name, array in arrays.items()}
        for name in self.match.keys() & vectors.keys():
            vectors[name] = without_summaries(self.match[name], vectors[name])
        sizes = goal_sizes(self)
        for name in needed_outputs(self):
            if name not in vectors:
                return Failure(f"output {name!r} is missing")
            if name in sizes and vectors[name].size != sizes[name]:
                counts = f"expected {sizes[name]} numbers, got {vectors[name].size}"
                return Failure(f"output {name!r} has the wrong length: {counts}")
            if not np.isfinite(vectors[name]).all():
                return Failure(f"output {name!r} is not a finite number")

        values = [vectors[name].item() for name in self.names]
        if values and len(outputs) == 1 and not self.constraints:
            return NamedValue(values[0], self.names[0])
        residuals = []
        with np.errstate(over="ignore"):
            told = [told_constraints(each, vectors[key]) for key, each in self.constraints.items()]
            for name, target in self.match.items():
                try:
                    residuals.append(weighted_residuals(target, predictions(target, name, vectors)))
                except Unpaired as error:
                    return Failure(f"output {name!r} {error}")
        return normalise(
            Outcome(
                values[0] if len(values) == 1 else values or None,
                ineq=np.concatenate([[], *(ineq for ineq, _ in told)]),
                eq=np.concatenate([[], *(eq for _, eq in told)]),
                residuals=np.concatenate(residuals) if residuals else None,
                outputs=arrays,
            )
        )

    def describe(self) -> dict[str, dict[str, Any]]:
        """What a store compares, to notice that its runs were scored otherwise."""
        goal = {"minimize": self.minimize, "maximize": self.maximize}
        goal |= {f"match.{name}": digest(target) for name, target in self.match.items()}
        return {
            "objective": {key: value for key, value in goal.items() if value is not None},
            "constraints": {name: attrs.asdict(each) for name, each in self.constraints.items()},
        }


def goal_sizes(objective: Objective) -> dict[str, int]:
    """How many numbers each output of the goal must have, if that is fixed."""
    named = dict.fromkeys(objective.names, 1)
    match = objective.match.items()
    return named or {name: each.values.size for name, each in match if not pairing_of(each)}


def series_outputs(objective: Objective) -> tuple[str, ...]:
    """The outputs that are matched by time or position, and their times: of any length."""
    pairings = {name: pairing_of(target) for name, target in objective.match.items()}
    pairs = [(name, pairing.at) for name, pairing in pairings.items() if pairing]
    return tuple(dict.fromkeys(name for pair in pairs for name in pair))


def kind_of_times(objective: Objective, name: str) -> TimeKind | None:
    """That of the observations' dates or times, if the output `name` holds the same for a run."""
    for pairing in filter(None, map(pairing_of, objective.match.values())):
        if pairing.at == name and pairing.key.kind != "number" and pairing.reads_times:
            return "date" if pairing.shift else pairing.key.kind
    return None


def needed_outputs(objective: Objective) -> tuple[str, ...]:
    goal = [*goal_sizes(objective), *series_outputs(objective), *getattr(objective, "observed", ())]
    return tuple(dict.fromkeys([*goal, *objective.constraints]))
