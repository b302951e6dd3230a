"""EGO's models of the objective and the told constraints, and the one that a user is given."""

from typing import Literal, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.checks import expected, float_array
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.problem.scaling import Scaling
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.acquisition import ConstraintModel
from uqopt.strategies.told import told_equality, told_outputs
from uqopt.surrogates.selection import KernelFit, WarpedProcess, most_likely, select

# Hyperparameters are refitted once the number of results has grown by this factor, so with
# every result at first; and from a cold start at the second factor.
REFIT_GROWTH = 1.02
COLD_GROWTH = 1.25


def ran(results: Generation) -> BoolArray:
    """Which of the results have numbers."""
    return ~(results.failed | results.skipped)


def can_model(results: Generation, domain: Domain) -> bool:
    """Whether there are enough numbers for a model, and they differ."""
    columns = told_outputs(results, domain.known)[ran(results)]
    return len(columns) >= 3 and bool((columns != columns[0]).any())


@attrs.frozen(eq=False)
class Models:
    """The models of all outputs, fitted to the same points."""

    outputs: list[WarpedProcess]
    equality: BoolArray  # of each told constraint

    @property
    def objective(self) -> WarpedProcess:
        return self.outputs[0]

    @property
    def limits(self) -> list[ConstraintModel]:
        return [
            ConstraintModel(model.process, model.level(0.0), equality)
            for model, equality in zip(self.outputs[1:], self.equality.tolist(), strict=True)
        ]


@attrs.define(eq=False)
class Hyperparameters:
    """Each output's fits, and how many results there were at the last fit and the last cold one."""

    fits: list[list[KernelFit]] = attrs.Factory(list)
    fitted_at: int = 0
    cold_at: int = 0

    def models(
        self,
        results: Generation,
        rows: IntArray,
        domain: Domain,
        widths: FloatArray,
        *,
        noisy: bool,
        growth: float = REFIT_GROWTH,
    ) -> Models:
        """Models of the `rows` of `results`, with the hyperparameters refitted if that is due.

        They take points as `ChoiceColumns.embed` gives them.
        """
        choices = ChoiceColumns.of(domain)
        x, widths, count = (
            choices.embed(results.x[rows]),
            choices.embed_widths(widths),
            len(results),
        )
        columns = told_outputs(results, domain.known)[rows].T
        if count > growth * self.fitted_at:
            cold = count >= COLD_GROWTH * self.cold_at
            self.fits = [
                select(x, y, widths, last, noisy=noisy, cold=cold)
                for y, last in zip(columns, self.fits or [[]] * len(columns), strict=True)
            ]
            self.fitted_at, self.cold_at = count, count if cold else self.cold_at
        pairs = zip(columns, self.fits, strict=True)
        models = [WarpedProcess.of(x, y, most_likely(fits)) for y, fits in pairs]
        return Models(models, told_equality(results, domain.known))


@attrs.frozen(eq=False, repr=False)
class ObjectiveModel:
    """A Kriging model that takes points and gives values in the user's units and sign."""

    _model: WarpedProcess
    _scaling: Scaling
    _sign: float
    _choices: ChoiceColumns

    @overload
    def predict(self, x: ArrayLike, return_std: Literal[False] = False) -> FloatArray: ...
    @overload
    def predict(self, x: ArrayLike, return_std: Literal[True]) -> tuple[FloatArray, FloatArray]: ...
    def predict(
        self, x: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The prediction (k,) at `x` (k, d) within the bounds; on request with its std (k,).

        If the values were transformed, these are the median and half the width of the 68% interval.
        """
        points, space = float_array("x", x), self._scaling.space
        if points.ndim != 2 or points.shape[1] != len(space):
            raise ValueError(expected("x", f"shape (k, {len(space)})", points.shape))
        space.check("x", points)
        mean, std = self._model.process.predict(
            self._choices.embed(self._scaling.to_scaled(points))
        )
        inverse = self._model.warp.inverse
        median = self._sign * inverse(mean)
        return (median, (inverse(mean + std) - inverse(mean - std)) / 2) if return_std else median

    def leave_one_out_error(self) -> float:
        """The mean squared leave-one-out error over the variance of the values: 0 is perfect."""
        process, warp = self._model.process, self._model.warp
        values = warp.inverse(process.y) / warp.half_range
        predicted = warp.inverse(process.leave_one_out()[0]) / warp.half_range
        return float(np.mean((predicted - values) ** 2) / (np.var(values) or 1.0))

    def __repr__(self) -> str:
        process = self._model.process
        return f"ObjectiveModel({len(process.y)} points, family={process.kernel['family']!r})"
