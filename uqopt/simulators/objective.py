"""The step from a run's named outputs to what the optimizer is told."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array, number
from uqopt.outcomes import Failure, Outcome, Told, normalise
from uqopt.simulators.measured import Measured

_FINITE = number(ends="()", optional=True)


@attrs.frozen(kw_only=True)
class Limit:
    """A constraint on an output, or on each element of a vector. Excess is divided by `scale`."""

    lower: float | None = attrs.field(default=None, validator=_FINITE)
    upper: float | None = attrs.field(default=None, validator=_FINITE)
    equal: float | None = attrs.field(default=None, validator=_FINITE)
    scale: float = attrs.field(default=1.0, validator=number(0, math.inf, ends="()"))

    def __attrs_post_init__(self) -> None:
        if (self.equal is None) == (self.lower is None and self.upper is None):
            raise ValueError("expected lower, upper or both, or else equal")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(expected("lower", f"at most upper = {self.upper:g}", self.lower))

    def ineq(self, values: FloatArray) -> list[FloatArray]:
        below = [] if self.lower is None else [(self.lower - values) / self.scale]
        above = [] if self.upper is None else [(values - self.upper) / self.scale]
        return below + above

    def eq(self, values: FloatArray) -> list[FloatArray]:
        return [] if self.equal is None else [(values - self.equal) / self.scale]


def _targets(match: Mapping[str, Measured | ArrayLike] | None) -> dict[str, Measured]:
    if not isinstance(match, Mapping | None):
        raise TypeError(expected("match", "a dict of targets by output name", match))
    return {
        name: target if isinstance(target, Measured) else Measured(target)
        for name, target in (match or {}).items()
    }


def _limits(given: Mapping[str, Limit] | None) -> dict[str, Limit]:
    limits = {} if given is None else given
    if not isinstance(limits, Mapping) or not all(isinstance(v, Limit) for v in limits.values()):
        raise TypeError(expected("constraints", "a dict of Limit by output name", given))
    return dict(limits)


@attrs.frozen(kw_only=True)
class Objective:
    """What is wanted of the outputs: one of `minimize`, `maximize` and `match`, and constraints.

    Args:
        minimize: The name of an output.
        maximize: The name of an output. Its value is told as it is, so give the optimizer
            `maximize=objective.maximizes`.
        match: Targets by output name, for least squares: numbers, vectors or `Measured`.
        constraints: A `Limit` by output name.
    """

    minimize: str | None = None
    maximize: str | None = None
    match: dict[str, Measured] = attrs.field(default=None, converter=_targets)
    constraints: dict[str, Limit] = attrs.field(default=None, converter=_limits)

    def __attrs_post_init__(self) -> None:
        goals = {"minimize": self.minimize, "maximize": self.maximize, "match": self.match or None}
        given = [key for key, goal in goals.items() if goal is not None]
        if len(given) != 1:
            got = " and ".join(given) or "none"
            raise ValueError(f"expected one of minimize, maximize and match, got {got}")
        for name in self.names:
            if not isinstance(name, str) or not name.strip():
                raise TypeError(expected(given[0], "the name of an output", name))

    @property
    def maximizes(self) -> bool:
        return self.maximize is not None

    @property
    def sizes(self) -> dict[str, int]:
        """How many numbers each output of the goal must have. Constraints take any number."""
        named = {name: 1 for name in (self.minimize, self.maximize) if name is not None}
        return named or {name: target.values.size for name, target in self.match.items()}

    @property
    def names(self) -> tuple[str, ...]:
        """The outputs that are needed."""
        return tuple(dict.fromkeys([*self.sizes, *self.constraints]))

    def outcome(self, outputs: Mapping[str, ArrayLike]) -> Told:
        """A number if that is all there is; else an `Outcome` with every output in its extras."""
        arrays = {name: float_array(name, value) for name, value in outputs.items()}
        vectors = {name: array.ravel() for name, array in arrays.items()}
        sizes = self.sizes
        for name in self.names:
            if name not in vectors:
                return Failure(f"output {name!r} is missing")
            if name in sizes and vectors[name].size != sizes[name]:
                counts = f"expected {sizes[name]} numbers, got {vectors[name].size}"
                return Failure(f"output {name!r} has the wrong length: {counts}")
            if not np.isfinite(vectors[name]).all():
                return Failure(f"output {name!r} is not a finite number")

        value = None if self.match else vectors[self.names[0]].item()
        if value is not None and len(outputs) == 1 and not self.constraints:
            return float(value)
        limits = self.constraints.items()
        with np.errstate(over="ignore"):
            ineq = [part for name, limit in limits for part in limit.ineq(vectors[name])]
            eq = [part for name, limit in limits for part in limit.eq(vectors[name])]
            residuals = [target.residuals(vectors[name]) for name, target in self.match.items()]
        return normalise(
            Outcome(
                value,
                ineq=np.concatenate([[], *ineq]),
                eq=np.concatenate([[], *eq]),
                residuals=np.concatenate(residuals) if residuals else None,
                extras={name: array.tolist() for name, array in arrays.items()},
            )
        )
