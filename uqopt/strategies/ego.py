"""Efficient Global Optimization (Jones, Schonlau and Welch, 1998), with local steps."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.arrays import FloatArray, IntArray
from uqopt.capabilities import Capabilities
from uqopt.checks import flag, look_up, number, whole
from uqopt.exit_reasons import ExitReason
from uqopt.generation import FEASIBLE, WORST, Generation, Standing
from uqopt.optimizer import Optimizer
from uqopt.progress import Progress
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.ego_acquisition import Acquisition, Failures
from uqopt.strategies.ego_models import Hyperparameters, Models, outputs, ran
from uqopt.strategies.ego_region import SAME, Box, allowed, farthest, fill_gap, first_design
from uqopt.strategies.ego_search import Search
from uqopt.surrogates.infill import CRITERIA, Differenced, UserCriterion
from uqopt.surrogates.subsets import near_and_far, nearest, thin

RESOLUTION = 1e-3  # of a model, as a share of its box
NEGLIGIBLE = 1e-10
FINISH = 0.1


@attrs.define(eq=False)
class EGOState:
    box: Box
    results: Generation | None = None
    pending: dict[int, FloatArray] = attrs.Factory(dict)
    proposed: int = 0
    design: FloatArray | None = None
    whole: Hyperparameters = attrs.Factory(Hyperparameters)
    local: Hyperparameters = attrs.Factory(Hyperparameters)
    idle: int = 0
    record: Standing = WORST
    settled: bool = False
    estimate: tuple[FloatArray, float] | None = None


@attrs.frozen
class NoGain(StoppingCriterion):
    """Stop when so many results in a row have brought no gain worth the name."""

    results: int

    def check(self, progress: Progress) -> ExitReason | None:
        if progress.state.idle < self.results:
            return None
        return ExitReason.CONVERGED if progress.state.settled else ExitReason.STALL


def _infill(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        look_up(field.name, value, CRITERIA)


@attrs.define(kw_only=True, eq=False)
class EGO(Optimizer[EGOState]):
    """Fit Kriging models to all results, and run the point that promises most."""

    capabilities: ClassVar[Capabilities] = Capabilities(plans_by_budget=True)

    infill: str | UserCriterion = attrs.field(default="ei", validator=_infill)
    max_risk: float | None = attrs.field(
        default=None, validator=number(0, 1, ends="()", optional=True)
    )
    design_size: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    local_steps: bool = attrs.field(default=True, validator=flag)
    model_size: int = attrs.field(default=200, validator=whole(10))

    def start(self) -> EGOState:
        return EGOState(Box.first(self.domain))

    def propose(self) -> FloatArray:
        state, points = self.state, []
        for _ in range(self.batch_size or 1):
            if (point := self._next_point()) is None:
                break
            state.pending[state.proposed] = point
            state.proposed += 1
            points.append(point)
        return np.reshape(points, (-1, self.domain.dim))

    def update(self, generation: Generation) -> None:
        for position in generation.numbers.tolist():
            self.state.pending.pop(position, None)
        self.state.idle += len(generation)
        self.learn(generation)

    def learn(self, added: Generation) -> None:
        state = self.state
        results = state.results = (
            added.take(np.arange(len(added)))
            if state.results is None
            else state.results.join(added)
        )
        top = results.order.item(0)
        kind, measure = results.standing(top)
        if ran(results)[top]:
            state.box = state.box.grown(self.domain, results.x[top])
        margin = self._negligible(results) if kind == FEASIBLE else 1e-3 * measure
        if (kind, measure + margin) < state.record:
            state.record, state.idle, state.settled = (kind, measure), 0, False
        if self.noisy and self._can_model(results):
            state.estimate = self._estimate(results, self._whole_models(results))

    def results_needed(self) -> int:
        return 1

    def recommend(self) -> tuple[FloatArray, float] | None:
        return self.state.estimate

    def default_stop(self) -> StoppingCriterion:
        if self.budget is None:
            return NoGain(20 + 10 * self.domain.dim)
        return Never() if self.noisy else NoGain(100 + 10 * self.domain.dim)

    def _negligible(self, results: Generation) -> float:
        values = results.values[ran(results)]
        typical = np.sort(values[: 10 * self.domain.dim])
        best = results.values.item(results.order.item(0))
        return abs(NEGLIGIBLE * typical.item(len(typical) // 2) - NEGLIGIBLE * best)

    def _design_size(self) -> int:
        if self.design_size is not None:
            return self.design_size
        dim, budget = self.domain.dim, self.budget or 20 * self.domain.dim
        return max(min(max(budget // 4, dim + 1), 10 * dim, budget // 2), 3)

    def _can_model(self, results: Generation) -> bool:
        columns = outputs(results, self.domain)[0][ran(results)]
        return len(columns) >= 3 and bool((columns != columns[0]).any())

    def _next_point(self) -> FloatArray | None:
        state, domain, results = self.state, self.domain, self.state.results
        pending = np.reshape(list(state.pending.values()), (-1, domain.dim))
        taken = pending if results is None else np.vstack([results.x, pending])
        if not state.proposed and domain.x0_given:
            x0 = domain.snap(domain.x0[None])
            if (point := farthest(state.box, x0[allowed(domain, x0)], taken)) is not None:
                return point
        point = None
        if len(taken) < self._design_size():
            if state.design is None:
                state.design = first_design(domain, state.box, self._design_size(), self.rng)
            point = farthest(state.box, state.design, taken)
        elif results is not None and self._can_model(results):
            avoided = pending if self.noisy else taken
            finishing = self.budget is not None and state.proposed >= (1 - FINISH) * self.budget
            if self.local_steps and not self.noisy and (state.proposed % 2 or finishing):
                point = self._local_step(results, pending, avoided)
            if point is None:
                point = self._global_step(results, pending, avoided)
        if point is None:
            point = fill_gap(domain, state.box, taken, self.rng)
        if point is None and self.noisy:
            point = fill_gap(domain, state.box, pending, self.rng)
        return point

    def _ranked_rows(self, results: Generation) -> IntArray:
        return results.order[ran(results)[results.order]]

    def _centre(self, results: Generation) -> FloatArray:
        estimate = self.state.estimate
        return results.x[self._ranked_rows(results)[0]] if estimate is None else estimate[0]

    def _resolution(self) -> float:
        return RESOLUTION if self.local_steps else RESOLUTION**2

    def _whole_models(self, results: Generation) -> Models:
        box, rows = self.state.box, self._ranked_rows(results)
        if not self.noisy:
            rows = rows[thin(box.unit(results.x[rows]), self._resolution())]
        centre = box.unit(self._centre(results))
        rows = rows[near_and_far(box.unit(results.x[rows]), centre, self.model_size)]
        return self.state.whole.models(results, rows, self.domain, box.widths, noisy=self.noisy)

    def _estimate(self, results: Generation, models: Models) -> tuple[FloatArray, float] | None:
        x = models.objective.process.x
        for limit in models.limits:
            x = x[limit.met(x)] if len(x) else x
        x = x[allowed(self.domain, x)]
        if not len(x):
            return None
        means = models.objective.process.mean(x)
        return x[means.argmin()], models.objective.warp.inverse(means).item(means.argmin())

    def _acquisition(self, results: Generation, models: Models, pending: FloatArray) -> Acquisition:
        state, objective = self.state, models.objective
        best = state.estimate[1] if state.estimate else None
        if not self.noisy and results.feasible.any():
            best = results.values.item(results.order.item(0))
        failures, process = None, objective.process
        if results.failed.any():
            failures = Failures(
                results.x[ran(results)], results.x[results.failed], state.box.widths
            )
        criterion = (
            CRITERIA[self.infill] if isinstance(self.infill, str) else Differenced(self.infill)
        )
        level = None if best is None else objective.level(best)
        return Acquisition(
            criterion, process, level, models.limits, failures, self.max_risk
        ).expecting(pending)

    def _global_step(
        self, results: Generation, pending: FloatArray, avoided: FloatArray
    ) -> FloatArray | None:
        box, gap = self.state.box, self._resolution()
        acquisition = self._acquisition(results, self._whole_models(results), pending)
        search = Search(
            acquisition,
            self.domain,
            box,
            self._centre(results),
            lambda x: box.gaps(x, avoided) > gap,
        )
        return search.maximum(self.rng)

    def _local_step(
        self, results: Generation, pending: FloatArray, avoided: FloatArray
    ) -> FloatArray | None:
        state, domain, centre = self.state, self.domain, self._centre(results)
        rows = self._ranked_rows(results)
        unit, middle = state.box.unit(results.x[rows]), state.box.unit(centre)
        near = nearest(unit, middle, min(6 * domain.dim + 4, self.model_size))
        distances = np.maximum(np.linalg.norm(unit[near] - middle, axis=1), SAME)
        radius = distances[min(2 * domain.dim, len(near) - 1)]
        near = np.sort(near)
        rows = rows[near[thin(unit[near], 1e-6 * distances[-1])]]
        widths = min(2 * distances[-1], 1) * state.box.widths
        models = state.local.models(results, rows, domain, widths, noisy=False, growth=1)
        box = state.box.around(
            centre,
            np.maximum(radius * state.box.widths / math.sqrt(domain.dim), domain.spacing(centre)),
        )
        acquisition = self._acquisition(results, models, pending)
        gap = max(SAME, 1e-6 * radius)
        search = Search(
            acquisition, domain, box, centre, lambda x: state.box.gaps(x, avoided) > gap
        )
        point = search.predicted_optimum() if acquisition.limits else None
        if point is None:
            point = search.maximum(self.rng)
        if point is not None and results.feasible.any():
            mean, std = models.objective.process.predict(point[None])
            hoped = models.objective.warp.inverse(mean - std).item()
            if results.values.item(results.order.item(0)) - hoped <= self._negligible(results):
                state.settled = True
                return None
        return point
