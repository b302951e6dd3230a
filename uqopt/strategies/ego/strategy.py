"""Efficient Global Optimization (Jones, Schonlau and Welch, 1998), with local steps."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, flag, look_up, number, whole
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.models import ObjectiveModel, can_model, ran
from uqopt.strategies.ego.region import Box, allowed, farthest, fill_gap, first_design
from uqopt.strategies.ego.state import EGOState, NoGain
from uqopt.strategies.ego.steps import COARSE, FINE, Steps
from uqopt.surrogates.infill import CRITERIA, Differenced, UserCriterion
from uqopt.surrogates.selection import WarpedProcess, select

CYCLE = ("global", "local")
SLOW_CYCLE = ("global", "rival", "rival", "local")  # once the best point improves only a little
RECHECK = 8  # once the best point has settled, a local step is tried at every so many points
MOST_IDLE = 4  # results that one update counts at most, so that one large batch is no stall
FINISH = 0.1  # the last share of the budget, in which local steps come first
_PROBABILITY = number(0, 1, ends="()")


def _infill(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        look_up(field.name, value, CRITERIA)


def _max_risk(owner: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    if value is None or callable(value):
        return
    several = isinstance(value, list | tuple) or np.ndim(value) == 1
    if several and len(value) != 2:
        raise ValueError(expected(field.name, "a number, (first, last) or a function", value))
    for risk in value if several else [value]:
        _PROBABILITY(owner, field, risk)


@attrs.define(kw_only=True, eq=False)
class EGO(Optimizer[EGOState]):
    """Fit Kriging models to the results, and run the point that promises most.

    Added points take the place of the first design, and enter the models as its own results do.

    Args:
        infill: What a point promises: "ei" (expected improvement), "pi" (probability of
            improvement), "lcb" (lower confidence bound), "prediction", or an elementwise function
            `(mean, std, best)` of transformed values in about [0, 1], to be maximised.
        max_risk: Prefer points whose probability of no improvement is below this. A pair
            `(first, last)` goes linearly from the first design's end to the budget's. A function
            gives the cap from the number of points that have been proposed.
        design_size: Space-filling points before the first model; by default a quarter of the
            budget, within dim + 1 and 10 dim.
        local_steps: Take turns with steps on models of a neighbourhood. Not under noise.
        model_size: The most points that a model is fitted to.

    Examples:
        >>> from uqopt import EGO
        >>> EGO(bounds=[(0, 5)], budget=10, rng=1).run(lambda x: (x[0] - 2) ** 2).x.round(1)
        array([2.])
    """

    capabilities: ClassVar[Capabilities] = Capabilities(choices=True, plans_by_budget=True)

    infill: str | UserCriterion = attrs.field(default="ei", validator=_infill)
    max_risk: float | Sequence[float] | Callable[[int], float] | None = attrs.field(
        default=None, validator=_max_risk
    )
    design_size: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    local_steps: bool = attrs.field(default=True, validator=flag)
    model_size: int = attrs.field(default=200, validator=whole(10))

    def model(self) -> ObjectiveModel:
        """A model of the objective from the results so far. Making it does not change the run.

        Returns:
            A model whose `predict` takes points, and answers, in the user's units.

        Raises:
            ValueError: If fewer than 3 runs have succeeded.
        """
        state: EGOState | None = self.progress.state
        if state is None or state.results is None or ran(state.results).sum() < 3:
            raise ValueError(
                "EGO has no model yet: it needs 3 successful results, with none of their batch out"
            )
        rows = self._steps(state, state.results).whole_rows
        choices = ChoiceColumns.of(self.domain)
        x, y = choices.embed(state.results.x[rows]), state.results.values[rows]
        widths = choices.embed_widths(state.box.widths)
        # Always the Matern kernel: the Gaussian's standard deviation is often far too small.
        matern = select(x, y, widths, [], noisy=bool(self.noisy), cold=True)[0]
        sign = -1.0 if self.maximize else 1.0
        return ObjectiveModel(WarpedProcess.of(x, y, matern), self.domain.scaling, sign, choices)

    def start(self) -> EGOState:
        self._risk_cap(self._design_size())  # Refuses a faulty schedule before the first run.
        return EGOState(Box.first(self.domain))

    def propose(self) -> FloatArray:
        state, steps, points = self.state, self._steps_if_modelled(), []
        for _ in range(int(max(min(self.batch_size or 1, self._left()), 1))):
            if (point := self._next_point(steps)) is None:
                break
            state.pending[state.proposed] = point
            state.proposed += 1
            points.append(point)
        return np.reshape(points, (-1, self.domain.dim))

    def update(self, generation: Generation) -> None:
        for position in generation.numbers.tolist():
            self.state.pending.pop(position, None)
        self.state.idle += min(len(generation), MOST_IDLE)
        self.learn(generation)

    def learn(self, added: Generation) -> None:
        state = self.state
        results = state.record_results(added)
        if self.noisy and (steps := self._steps_if_modelled()) is not None:
            state.estimate = steps.estimate()
        if ran(results)[top := results.order.item(0)]:
            state.box = state.box.grown(self.domain, results.x[top])

    def results_needed(self) -> int:
        return 1

    def recommend(self) -> tuple[FloatArray, float] | None:
        return self.state.estimate

    def default_stop(self) -> StoppingCriterion:
        if self.budget is None:
            return NoGain(20 + 10 * self.domain.dim)
        return Never() if self.noisy else NoGain(100 + 10 * self.domain.dim)

    def _left(self) -> float:
        """The evaluations of the budget that are neither made nor pending."""
        return (self.budget or math.inf) - self.progress.nfev - len(self.state.pending)

    def _design_size(self) -> int:
        if self.design_size is not None:
            return self.design_size
        dim, budget = self.domain.dim, self.budget or 20 * self.domain.dim
        return max(min(max(budget // 4, dim + 1), 10 * dim, budget // 2), 3)

    def _risk_cap(self, proposed: int) -> float | None:
        """`max_risk` for the step that follows so many `proposed` points."""
        schedule = self.max_risk
        if callable(schedule):
            risk = schedule(proposed)
            _PROBABILITY(self, attrs.fields(EGO).max_risk, risk)
            return risk
        if schedule is None or np.ndim(schedule) == 0:
            return cast(float | None, schedule)
        if self.budget is None:
            raise ValueError("max_risk: a pair (first, last) needs a budget to be spread over")
        design = self._design_size()
        return float(
            np.interp(proposed, [design, max(self.budget - 1, design + 1)], np.asarray(schedule))
        )

    def _next_point(self, steps: Steps | None) -> FloatArray | None:
        state, domain, taken = self.state, self.domain, self.state.taken_points()
        if not state.proposed and domain.x0_given:
            x0 = domain.snap(domain.x0[None])
            if (point := farthest(state.box, x0[allowed(domain, x0)], taken)) is not None:
                return point
        point = None
        if len(taken) < self._design_size():
            if state.design is None:
                state.design = first_design(domain, state.box, self._design_size(), self.rng)
            point = farthest(state.box, state.design, taken)
        elif steps is not None:
            offers = (step() for step in self._turn(steps))
            point = next((offer for offer in offers if offer is not None), None)
        if point is None:
            point = fill_gap(domain, state.box, taken, self.rng)
        if point is None and self.noisy:
            point = fill_gap(domain, state.box, state.pending_points(), self.rng)
        return point

    def _turn(self, steps: Steps) -> list[Callable[[], FloatArray | None]]:
        """The kinds of step to try for the next point, in order."""
        proposed = self.state.proposed
        finishing = self.budget is not None and self._left() <= FINISH * self.budget
        cycle = ("local",) if finishing else SLOW_CYCLE if self.state.slow else CYCLE
        kind = "global" if self.noisy or not self.local_steps else cycle[proposed % len(cycle)]
        local = [] if self.state.settled and (proposed + 1) % RECHECK else [steps.local_step]
        return {
            "global": [steps.global_step],
            "local": [*local, steps.rival_step, steps.global_step],
            "rival": [steps.rival_step, *local, steps.global_step],
        }[kind]

    def _steps_if_modelled(self) -> Steps | None:
        results = self.state.results
        if results is None or not can_model(results, self.domain):
            return None
        return self._steps(self.state, results)

    def _steps(self, state: EGOState, results: Generation) -> Steps:
        infill = self.infill
        return Steps(
            state,
            results,
            self.domain,
            self.rng,
            criterion=CRITERIA[infill] if isinstance(infill, str) else Differenced(infill),
            max_risk=self._risk_cap(state.proposed),
            model_size=self.model_size,
            noisy=bool(self.noisy),
            resolution=COARSE if self.local_steps else FINE,
        )
