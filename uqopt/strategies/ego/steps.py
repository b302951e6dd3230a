"""EGO's steps: over the whole box, next to the best point, and in a rival basin."""

import functools
import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.acquisition import Acquisition, FailureModel
from uqopt.strategies.ego.models import Hyperparameters, Models, ran
from uqopt.strategies.ego.region import SAME, allowed
from uqopt.strategies.ego.search import AcquisitionSearch
from uqopt.strategies.ego.state import EGOState, negligible_gain
from uqopt.surrogates.infill import Criterion, log_expected_improvement
from uqopt.surrogates.subsets import basin_bottoms, near_and_far, nearest, thin

# A model takes only the best of points that are closer than this share of its box. A cluster
# would shorten the length scales of the whole box; its detail is left to the local model.
COARSE, FINE = 1e-3, 1e-6
SLOW = 1e-3  # a gain below this share of the transformed values' range is no longer urgent


@attrs.define(eq=False)
class Steps:
    """Makes points from one set of results. Each step gives None if it has no point to offer."""

    state: EGOState
    results: Generation
    domain: Domain
    rng: np.random.Generator
    criterion: Criterion
    max_risk: float | None
    model_size: int
    noisy: bool
    resolution: float

    @functools.cached_property
    def choices(self) -> ChoiceColumns:
        return ChoiceColumns.of(self.domain)

    @functools.cached_property
    def ranked(self) -> IntArray:
        """The rows of the results that have numbers, the best first."""
        return self.results.order[ran(self.results)[self.results.order]]

    @functools.cached_property
    def whole_rows(self) -> IntArray:
        """The rows from which the whole box is modelled, the best first."""
        rows, unit = self.ranked, self._unit(self.results.x)
        if not self.noisy:
            rows = rows[thin(unit[rows], self.resolution)]
        centre = self._unit(self._centre())
        return rows[np.sort(near_and_far(unit[rows], centre, self.model_size))]

    @functools.cached_property
    def whole(self) -> Models:
        """The models of the whole box."""
        state, rows = self.state, self.whole_rows
        return state.whole.models(
            self.results, rows, self.domain, state.box.widths, noisy=self.noisy
        )

    def estimate(self) -> tuple[FloatArray, float] | None:
        """The point with the least prediction among those that seem feasible, and that value."""
        objective, embed = self.whole.objective, self.choices.embed
        x = self.results.x[self.whole_rows]
        met = (each.met(embed(x)) for each in self.whole.limits)
        x = x[np.all([allowed(self.domain, x), *met], 0)]
        if not len(x):
            return None
        means = objective.process.mean(embed(x))
        point, acquisition = x[means.argmin()], self._acquisition(self.whole, None)
        better = AcquisitionSearch(
            acquisition, self.domain, self.state.box, point
        ).predicted_optimum()
        if better is not None and objective.process.mean(embed(better[None])) < means.min():
            point = better
        return point, objective.warp.inverse(objective.process.mean(embed(point[None]))).item()

    def global_step(self) -> FloatArray | None:
        """The point of the whole box that promises most."""
        state = self.state
        best = self._feasible_value(self.ranked[0])
        if self.noisy:
            best = None if state.estimate is None else state.estimate[1]
        avoided = state.pending_points() if self.noisy else state.taken_points()
        return AcquisitionSearch(
            self._acquisition(self.whole, best),
            self.domain,
            state.box,
            self._centre(),
            lambda x: state.box.gaps(x, avoided) > self.resolution,
        ).maximum(self.rng)

    def local_step(self) -> FloatArray | None:
        """A point next to the best one, unless its gain would be negligible."""
        state, row = self.state, self.ranked[0]
        point, gain = self._step_from(row, state.local)
        if self.results.feasible[row]:
            state.slow = self._is_slow(row, gain)
            state.settled = gain <= negligible_gain(self.results)
        return None if state.settled else point

    def rival_step(self) -> FloatArray | None:
        """A point next to the bottom of the best other basin whose search has not slowed down."""
        rows = self.whole_rows[self.results.feasible[self.whole_rows]]
        x = self.choices.embed(self.results.x[rows])
        bottoms = rows[basin_bottoms(self.whole.objective.process, x, self._widths)]
        for row in [row for row in bottoms[1:].tolist() if row not in self.state.spent][:2]:
            point, gain = self._step_from(row, self.state.rival)
            if not self._is_slow(row, gain):
                return point
            self.state.spent.append(row)
        return None

    def _neighbourhood(self, row: int, kept: Hyperparameters) -> tuple[Models, float]:
        """Models of the points nearest to `row`, and how far to trust them, in widths.

        The radius shrinks as points gather, but never below twice the last successful move.
        """
        whole, dim = self.state.box, self.domain.dim
        x = self.choices.embed(self.results.x)
        offsets = (x[self.ranked] - x[row]) / self._widths
        near = np.sort(nearest(offsets, np.zeros(x.shape[1]), min(6 * dim + 4, self.model_size)))
        rows, offsets = self.ranked[near], offsets[near]
        distances = np.maximum(np.sort(np.linalg.norm(offsets, axis=1)), SAME)
        next_best = min((rows == row).argmax() + 1, len(rows) - 1)
        crowding = distances[min(2 * dim, len(rows) - 1)] / math.sqrt(dim)
        radius = max(crowding, 2 * np.abs(offsets[next_best]).max())

        rows = rows[thin(offsets, FINE * distances[-1])]
        widths = min(2 * distances[-1], 1) * whole.widths
        return kept.models(self.results, rows, self.domain, widths, noisy=False, growth=1), radius

    def _step_from(self, row: int, kept: Hyperparameters) -> tuple[FloatArray | None, float]:
        """A step within the neighbourhood of `row`, and its expected gain on that value."""
        whole, centre = self.state.box, self.results.x[row]
        models, radius = self._neighbourhood(row, kept)
        reach = np.maximum(radius * whole.widths, self.domain.spacing(centre))
        # Any other option is a whole width away.
        reach[self.choices.columns] = np.inf if radius >= 1 else self.choices.spacing / 4
        box = whole.around(centre, reach)
        value, taken = self._feasible_value(row), self.state.taken_points()
        search = AcquisitionSearch(
            self._acquisition(models, value),
            self.domain,
            box,
            centre,
            lambda x: whole.gaps(x, taken) > max(SAME, FINE * radius),
        )
        point = search.predicted_optimum() if models.limits else None
        point = search.maximum(self.rng) if point is None else point
        if point is None or value is None:
            return point, 0.0
        objective, level = models.objective, models.objective.level(value)
        predicted = objective.process.predict(self.choices.embed(point[None]))
        log_gain = log_expected_improvement(*predicted, level)[0]
        before, after = objective.warp.inverse(np.array([level, level - math.exp(log_gain[0])]))
        return point, float(before - after)

    def _is_slow(self, row: int, gain: float) -> bool:
        value, objective = self.results.values.item(row), self.whole.objective
        return objective.level(value + gain) - objective.level(value) < SLOW

    @property
    def _widths(self) -> FloatArray:
        """Those of the whole box, for embedded points."""
        return self.choices.embed_widths(self.state.box.widths)

    def _unit(self, x: FloatArray) -> FloatArray:
        return self.state.box.in_widths(x) if self.choices else self.state.box.unit(x)

    def _centre(self) -> FloatArray:
        estimate = self.state.estimate
        return self.results.x[self.ranked[0]] if estimate is None else estimate[0]

    def _feasible_value(self, row: int) -> float | None:
        return self.results.values.item(row) if self.results.feasible[row] else None

    def _acquisition(self, models: Models, best: float | None) -> Acquisition:
        x, failed = self.choices.embed(self.results.x), self.results.failed
        return Acquisition(
            self.criterion,
            models.objective.process,
            None if best is None else models.objective.level(best),
            models.limits,
            FailureModel(x[self.ranked], x[failed], self._widths) if failed.any() else None,
            self.max_risk,
            self.choices,
        ).expecting(self.state.pending_points())
