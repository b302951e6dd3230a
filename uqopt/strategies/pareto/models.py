"""Kriging models of all objectives and told constraints, and what they make of new points."""

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.domain import Domain
from uqopt.problem.projection import ConstrainedBox
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.region import Box
from uqopt.strategies.pareto.evolution import Population
from uqopt.surrogates.selection import WarpedProcess

# Of an output's range: how near to 0 a predicted equality must be after its projection.
_EQUALITY_TOLERANCE = 1e-3
# Rounding makes a smooth model rough at the smallest steps.
_DIFFERENCE = 1e-4


@attrs.frozen(eq=False)
class FrontModels:
    """The models, the objectives' first, and the runs that say where the simulator fails.

    Attributes:
        equality: Which of the told constraints are equalities.
        floors: For each objective, a value that it is taken not to go below.
        x, failed: Runs nearby, and which of them failed.
    """

    outputs: list[WarpedProcess]
    equality: BoolArray
    floors: FloatArray
    x: FloatArray
    failed: BoolArray
    domain: Domain
    box: Box
    choices: ChoiceColumns = attrs.Factory(
        lambda self: ChoiceColumns.of(self.domain), takes_self=True
    )

    def rate(self, x: FloatArray, optimism: float) -> Population:
        """The points, moved onto the predicted equalities, with their predicted outcomes.

        Args:
            optimism: By how many standard deviations the objectives are taken to be better than
                predicted. Without any, a point must clear each inequality by one.
        """
        m = len(self.outputs) - len(self.equality)
        x = self._onto_equalities(x) if self.equality.any() else x
        inputs, violation = self.choices.embed(x), np.zeros(len(x))
        values = [
            model.warp.inverse(_shifted(model, inputs, -optimism)) for model in self.outputs[:m]
        ]
        for model, equality in zip(self.outputs[m:], self.equality, strict=True):
            margin = 0.0 if equality or optimism else 1.0
            excess = _shifted(model, inputs, margin) - model.level(0.0)
            violation += np.maximum(np.abs(excess) - _EQUALITY_TOLERANCE if equality else excess, 0)
        if self.domain.known:
            known = self.domain.violation(x)
            broken = known > self.domain.constraint_tol
            # Worse than any that is only predicted, as such a point will not be run.
            violation[broken] = 1e6 * (1 + np.arctan(known[broken]))
        if self.failed.any():
            distances = cdist(self.box.in_widths(x), self.box.in_widths(self.x))
            violation += self.failed[distances.argmin(axis=1)]
        return Population(x, np.maximum(np.column_stack(values), self.floors), violation)

    def _onto_equalities(self, x: FloatArray) -> FloatArray:
        domain, first = self.domain, len(self.outputs) - len(self.equality)
        models = [self.outputs[first + index] for index in np.flatnonzero(self.equality)]

        def values(points: FloatArray) -> FloatArray:
            inputs = self.choices.embed(points)
            told = [model.process.mean(inputs) - model.level(0.0) for model in models]
            return np.column_stack([*told, domain.constraints(points)[1]])

        equality = np.ones(len(models) + domain.known.n_eq, dtype=bool)
        limits = self.box.lower, self.box.upper
        box = ConstrainedBox(
            values, equality, *limits, ~domain.integer, _EQUALITY_TOLERANCE, _DIFFERENCE
        )
        return box.project(x, most_steps=4)


def _shifted(model: WarpedProcess, inputs: FloatArray, deviations: float) -> FloatArray:
    if not deviations:
        return model.process.mean(inputs)
    mean, std = model.process.predict(inputs)
    return mean + deviations * std
