"""An objective whose names may be formulas and variables, as well as outputs."""

import functools
import math
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.outcomes import Failure, Outcome, Told, Unscored, normalise
from uqopt.problem.problem import KEPT_OUTPUTS
from uqopt.simulators.formulas import Formula
from uqopt.simulators.objective import (
    Limit,
    Objective,
    goal_sizes,
    needed_outputs,
    told_constraints,
)
from uqopt.simulators.operations import FormulaError
from uqopt.simulators.quantities import Quantities, Values
from uqopt.space import Real, Space


@attrs.frozen(slots=False)
class Scorer:
    """Works out what an `Objective` names, and has it score that.

    Attributes:
        tells_known: Whether an outcome has the constraints on variables alone too.
    """

    objective: Objective
    quantities: Quantities
    tells_known: bool = True

    @classmethod
    def of_outputs(cls, objective: Objective) -> Self:
        """For an objective that names outputs only."""
        return cls(objective, Quantities(Space([Real("x")]), needed_outputs(objective)))

    @functools.cached_property
    def told(self) -> Objective:
        """The objective, with the constraints that an outcome has."""
        limits = self.objective.constraints.items()
        kept = {name: limit for name, limit in limits if self.tells_known or name not in self.known}
        return attrs.evolve(self.objective, constraints=kept)

    @functools.cached_property
    def known(self) -> list[str]:
        """The constrained quantities that depend on no output."""
        names = self.objective.constraints
        return [name for name in names if not self.quantities.outputs_behind([name])]

    @functools.cached_property
    def needed(self) -> dict[str, int | None]:
        """The outputs that an outcome needs, each with its number of numbers if that is set."""
        sizes = goal_sizes(self.objective)
        behind = self.quantities.outputs_behind(needed_outputs(self.objective))
        return {name: sizes.get(name) for name in behind}

    @functools.cached_property
    def derived(self) -> list[str]:
        """The names in an outcome that are not those of outputs."""
        return [name for name in needed_outputs(self.told) if name not in self.quantities.outputs]

    def known_constraints(self) -> list[dict[str, Any]]:
        """Those of `known`, in scipy's form."""
        constraints = []
        for name in self.known:
            quantities, limit = self.quantities.only([name]), self.objective.constraints[name]
            samples = quantities.samples(Formula.of_name(name))
            margin = _KnownMargin(name, quantities, limit, np.size(samples[0]) if samples else 1)
            constraints.append({"type": "ineq" if limit.equal is None else "eq", "fun": margin})
        return constraints

    def outcome(self, outputs: Mapping[str, ArrayLike], params: Mapping[str, Any]) -> Told:
        """What the optimizer is told. The values of formulas are extras, not outputs.

        A failure keeps the outputs, so that a revision can score them by a mended formula.
        """
        plain = not (self.derived or self.quantities.formulas)
        values = {} if plain else self.quantities.values(params, outputs)
        try:
            derived = {name: _numbers(name, values) for name in self.derived}
            outcome = self.told.outcome({**outputs, **derived})
        except FormulaError as error:
            outcome = Failure(str(error))
        if isinstance(outcome, Failure):
            return Failure(outcome.reason, extras={KEPT_OUTPUTS: outputs})
        if plain:
            return outcome
        scored = normalise(outcome)
        if isinstance(scored, Unscored):
            return Unscored.of(outputs or derived)
        assert isinstance(scored, Outcome)
        formulas = {name: values[name] for name in self.quantities.formulas}
        return Outcome(
            scored.value if scored.objectives is None else scored.objectives,
            ineq=scored.ineq,
            eq=scored.eq,
            residuals=scored.residuals,
            outputs=outputs,
            extras={name: each for name, each in formulas.items() if isinstance(each, int | float)},
        )

    def describe(self) -> dict[str, dict[str, Any]]:
        """What a store compares, to notice that its runs were scored otherwise."""
        quantities, names = self.quantities, needed_outputs(self.objective)
        direct = [n for n in names if n in quantities.space.names and n not in quantities.outputs]
        formulas = quantities.describe(names) | dict.fromkeys(sorted(direct), "the variable")
        return self.objective.describe() | ({"formulas": formulas} if formulas else {})


def _numbers(name: str, values: Values) -> Any:
    if isinstance(value := values[name], FormulaError):
        raise value
    if isinstance(value, str | None):
        raise FormulaError(f"{name!r} is not a number: got the label {value!r}")
    return np.asarray(value, dtype=np.float64)


@attrs.frozen
class _KnownMargin:
    """By how much a point meets a limit on a quantity of `size` numbers; NaN if it has no value."""

    name: str
    quantities: Quantities
    limit: Limit
    size: int

    def __call__(self, x: FloatArray) -> FloatArray:
        space = self.quantities.space
        # A search may look between two rows of a catalogue.
        params = {
            variable.name: variable.decode(variable.nearest(entry) if variable.listed else entry)
            for variable, entry in zip(space, x.tolist(), strict=True)
        }
        try:
            value = _numbers(self.name, self.quantities.values(params)).ravel()
        except FormulaError:
            value = np.empty(0)
        if value.size != self.size:
            value = np.full(self.size, math.nan)
        ineq, eq = told_constraints(self.limit, value)
        return np.concatenate([-ineq, eq])
