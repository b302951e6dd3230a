"""All that is needed to judge a run."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected
from uqopt.outcomes import Told
from uqopt.problem.constraints import KnownConstraints
from uqopt.problem.ranking import largest_excess
from uqopt.problem.scaling import Scaling
from uqopt.space import Space

# The extra in which a run that failed only at being scored keeps its outputs.
KEPT_OUTPUTS = "outputs"


@runtime_checkable
class Scoring(Protocol):
    """The step from a run's named outputs to its outcome, as a simulator has one."""

    def outcome(self, outputs: Mapping[str, ArrayLike], params: Mapping[str, Any]) -> Told:
        """The outcome of a run at `params`, or a `Failure` that says what is unfit."""

    def describe(self) -> dict[str, dict[str, Any]]:
        """Tables of JSON values, which differ whenever outcomes would."""


@attrs.frozen(eq=False)
class StudyProblem:
    """The variables, the known constraints, and the sense of the objective.

    Attributes:
        known: None where the constraints are not at hand, as in a store that is only read.
        objectives: The names of several objectives; empty if there is one.
        maximize: Whether larger is better; with several objectives, for each.
    """

    scaling: Scaling
    known: KnownConstraints | None = None
    maximize: Any = False
    constraint_tol: float = 1e-6
    noisy: bool = False
    objectives: tuple[str, ...] = ()

    @classmethod
    def of_space(cls, space: Space, **settings: Any) -> "StudyProblem":
        """The problem of a task that has neither a start nor step sizes."""
        origin = np.array([variable.nearest(0.0) for variable in space])
        return cls(Scaling(space, origin, np.ones(len(space))), **settings)

    @property
    def space(self) -> Space:
        return self.scaling.space

    @property
    def sign(self) -> float:
        """What a value is multiplied by to be minimised."""
        return -1.0 if self.maximize else 1.0

    @property
    def signs(self) -> FloatArray:
        """As `sign`, for each of several objectives."""
        return np.where(self.maximize, -1.0, 1.0)

    def known_violation(self, x: FloatArray) -> FloatArray:
        """The largest excess over a known constraint at points (k, d); NaN outside the space."""
        inside = self.space.holds(x).all(axis=1)
        violation = np.where(inside, 0.0, np.nan)
        if self.known:
            violation[inside] = largest_excess(*self.known(x[inside]))
        return violation

    def exclusion(self, x: FloatArray) -> str:
        """Why a run at the point `x`, whose known violation is NaN, does not apply."""
        for variable, value, held in zip(self.space, x, self.space.holds(x), strict=True):
            if variable.listed and not held:
                return f"its {variable.name!r} is not on the list"
            if np.isnan(value):
                return f"it has no value for the variable {variable.name!r}"
            if not held:
                return f"it is outside the range of {variable.name!r}"
        return "it has an input that is no variable of the study"


def read_objectives(objectives: Any, maximize: Any) -> tuple[tuple[str, ...], Any]:
    """A `StudyProblem`'s `objectives` and `maximize`, from the arguments of these names."""
    if isinstance(objectives, list | tuple):
        names = tuple(objectives)
        named = names and all(isinstance(name, str) and name for name in names)
        if not named or len(set(names)) < len(names):
            raise ValueError(expected("objectives", "a count, or distinct names", objectives))
    else:
        check_whole("objectives", objectives, 1)
        names = tuple(f"f{number}" for number in range(1, objectives + 1))
    senses = [maximize] * len(names) if np.ndim(maximize) == 0 else list(maximize)
    if not all(isinstance(sense, bool | np.bool_) for sense in senses):
        raise TypeError(expected("maximize", "True or False", maximize))
    if len(senses) != len(names):
        what = f"True or False, or one for each of the {len(names)} objectives"
        raise ValueError(expected("maximize", what, maximize))
    return (names, tuple(map(bool, senses))) if len(names) > 1 else ((), bool(senses[0]))
