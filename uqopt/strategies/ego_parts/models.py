"""EGO's results, and the models of the objective and the told constraints fitted to them."""

import attrs

from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.strategies.ego_parts.acquisition import Limit
from uqopt.strategies.told import told_equality, told_outputs
from uqopt.surrogates.selection import Fit, WarpedProcess, most_likely, select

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
    def limits(self) -> list[Limit]:
        return [
            Limit(model.process, model.level(0.0), equality)
            for model, equality in zip(self.outputs[1:], self.equality.tolist(), strict=True)
        ]


@attrs.define(eq=False)
class Hyperparameters:
    """Each output's fits, and how many results there were at the last fit and the last cold one."""

    fits: list[list[Fit]] = attrs.Factory(list)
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
        """Models of the `rows` of `results`, with the hyperparameters refitted if that is due."""
        x, count = results.x[rows], len(results)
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
