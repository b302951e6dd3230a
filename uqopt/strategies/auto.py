"""The default strategy: a plan of stages, made from the problem and then from the results."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.exit_reasons import ExitReason
from uqopt.generation import WORST, Generation, Standing
from uqopt.methods import strategy_class
from uqopt.optimizer import Optimizer
from uqopt.stopping import Defaults, Never, StoppingCriterion, ValueTolerance
from uqopt.strategies.auto_parts.coordinate_search import CoordinateSearch
from uqopt.strategies.auto_parts.handover import (
    AtItsLimit,
    Retracing,
    Sluggish,
    iterates_of,
    last_stride,
    shape_from,
)
from uqopt.strategies.cmaes import default_population
from uqopt.strategies.cmaes.covariance import FullCovariance
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.restarting import MOST_BARREN, SettledAbove, random_start
from uqopt.strategies.told import has_told_constraints

# Beyond this, fitting a model for each run takes too long.
_MOST_VARIABLES_FOR_A_MODEL = 150
# Within both of these, Kriging is level with a descent overall, and better where optima are many.
_MOST_VARIABLES_FOR_KRIGING, _MOST_KRIGING_RUNS_A_VARIABLE = 3, 20
# From this batch size on, a population uses a round better than a line search does.
_WIDE_BATCH = 4
_MOST_DOUBLINGS = 8
# So many more searches that end at the best value show that there is no other optimum.
_CONFIRMATIONS = 16
_ENDS_OF_A_STAGE_ONLY = (ExitReason.BUDGET, ExitReason.EXHAUSTED)


@attrs.define(eq=False, kw_only=True)
class AutoState(CompositeState):
    # What the outcomes have turned out to hold.
    constrained: bool = False
    residuals: bool = False
    # Whether this stage's descent is by least squares. It must not change while the stage runs.
    fitting: bool = False
    # How often the population has doubled, and how many in a row took no run.
    doublings: int = 0
    barren: int = 0
    # By the stages' names.
    runs: dict[str, int] = attrs.Factory(dict)
    spent: dict[str, int] = attrs.Factory(dict)
    # The best result when the last stage ended, the stage that found it, and how many others did.
    record: Standing = WORST
    holder: str = ""
    confirmations: int = 0
    # How the searches that reached it ended.
    ending: ExitReason = ExitReason.STALL
    # Whether a population has ended at another optimum.
    rivals: bool = False
    # A typical size of the values, by which two near 0 are told apart.
    scale: float = 0.0
    # Every result so far, kept while Kriging may yet take over.
    gathered: Generation | None = None


@attrs.define(kw_only=True, eq=False)
class Auto(Composite[AutoState]):
    """Runs the strategies that suit the problem, each for as long as it pays.

    It tests for separability, descends by gradients, polishes where that stalls, and then divides
    the budget between growing populations and fresh descents. `Result.stages` says what ran.
    Unless `x0` is given, it starts from the best added point.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(plans_by_budget=True)
    fills_batches: ClassVar[bool] = True

    def start(self) -> AutoState:
        return AutoState()

    def next_stage(self, ended: Stage | None) -> Stage | None:
        if ended is None:
            if self._differentiable:
                return Stage("coordinates", None if self.domain.x0_given else self.progress.best_x)
            return self._kriging() or self._population()
        state, improved = self.state, self._take_stock(ended)
        state.fitting = state.residuals and not (state.constrained or self.maximize)
        if self._finished(improved):
            self.halt(state.ending)
            return None
        if ended.name == "coordinates" and ended.progress.state.phase != "lines":
            return self._kriging() or self._descent() or self._population()
        # Under noise, narrow steps would see nothing else.
        if self.progress.feasible and not self.noisy and self._left_unfinished(ended, improved):
            return self._polish(ended)
        return self._multistart() or self._population()

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        state = self.state
        if stage.name == "coordinates":
            return CoordinateSearch, {}
        if stage.name == "kriging":
            method = "ego"
        elif stage.name in ("descent", "multistart"):
            method = "least-squares" if state.fitting else "quasi-newton"
        else:
            modelled = self.domain.dim <= _MOST_VARIABLES_FOR_A_MODEL
            method = "surrogate-cmaes" if modelled else "cmaes"
        return strategy_class(method), {}

    def update(self, generation: Generation) -> None:
        state = self.state
        state.constrained = has_told_constraints(generation, self.domain.known)
        state.residuals = generation.residuals.size > 0
        if not state.scale and self.progress.feasible:
            state.scale = abs(self.progress.best_standing[1])
        self._gather(generation)
        super().update(generation)

    def learn(self, added: Generation) -> None:
        self._gather(added)
        super().learn(added)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    @property
    def _differentiable(self) -> bool:
        """Whether difference steps may be taken: they would break known constraints."""
        return not (self.domain.has_integers or self.domain.known or self.noisy)

    @property
    def _tiny(self) -> bool:
        dim, budget = self.domain.dim, self.budget or math.inf
        few = dim <= _MOST_VARIABLES_FOR_KRIGING and budget <= _MOST_KRIGING_RUNS_A_VARIABLE * dim
        return few and self.domain.finite

    def _gather(self, results: Generation) -> None:
        state = self.state
        if self._tiny and (state.stage is None or state.stage.name == "coordinates"):
            state.gathered = results if state.gathered is None else state.gathered.join(results)

    def _kriging(self) -> Stage | None:
        """EGO for the rest of a tiny budget, unless the outcomes have a structure to exploit."""
        state, left = self.state, (self.budget or 0) - self.progress.nfev
        known, state.gathered = state.gathered, None
        if not self._tiny or state.constrained or state.residuals:
            return None
        return Stage("kriging", budget=max(1, left), known=known)

    def _descent(self) -> Stage | None:
        """A gradient search from the best point."""
        state, best = self.state, self.progress.best_x
        wide = (self.batch_size or 1) >= _WIDE_BATCH and not (state.constrained or state.residuals)
        if wide or best is None:
            return None
        stop = Never() if state.constrained or state.residuals else AtItsLimit()
        return Stage("descent", best, options={"stop": stop}, budget=1000 * self.domain.dim)

    def _left_unfinished(self, ended: Stage, improved: bool) -> bool:
        """Whether a stage may have stopped short of the optimum near the best point."""
        if ended.name == "descent":
            return ExitReason.CONVERGED not in ended.reasons
        return ended.name in ("coordinates", "kriging") or (ended.name == "multistart" and improved)

    def _polish(self, ended: Stage) -> Stage:
        """A narrow CMA-ES around the best point, in the shape that a descent has found."""
        iterates = iterates_of(ended.progress)
        steps = np.full(self.domain.dim, last_stride(iterates))
        # Few simulators are exact to the last digit, which the default criteria wait for.
        settled = ValueTolerance(rtol=1e-12, generations=6 + 2 * self.domain.dim)
        stage = Stage("polish", self.progress.best_x, steps, {"stop": Defaults() | settled})
        if (shape := shape_from(iterates)) is not None:
            self.build(stage).state.distribution.covariance = FullCovariance.of(shape)
        return stage

    def _multistart(self) -> Stage | None:
        """A descent from anywhere: for half the runs, or a tenth once a population does better."""
        state, progress = self.state, self.progress
        share = 0.1 if state.holder == "population" else 0.5
        due = state.spent.get("multistart", 0) < share * progress.nfev
        tried = "population" in state.runs or state.constrained or state.residuals
        if not (self._differentiable and tried and due):
            return None
        stop: StoppingCriterion = Never()
        if progress.feasible and not state.residuals:
            stop = Sluggish(progress.best_standing[1])
            stop = stop if state.constrained else stop | AtItsLimit()
        stop |= self._retracing()
        start = random_start(self.domain, self.rng)
        return Stage("multistart", start, options={"stop": stop}, budget=150 * self.domain.dim)

    def _population(self) -> Stage:
        """CMA-ES at full width: first from the best point, then from anywhere, ever larger."""
        domain, runs = self.domain, self.state.runs.get("population", 0)
        start = random_start(domain, self.rng) if runs else self.progress.best_x
        if domain.known:
            start = domain.x0 if start is None else start
            start = domain.project(start[None], inequalities=True)[0]
        smallest = max(default_population(domain.dim), 2 * (self.batch_size or 1))
        size = smallest * 2**self.state.doublings
        stage = Stage("population", start, options={"population": size})
        if self.progress.feasible and not self.noisy:
            stage.options["stop"] = (
                Defaults() | SettledAbove(self.progress.best_standing[1], 20) | self._retracing()
            )
        return stage

    def _retracing(self) -> StoppingCriterion:
        """Ends a search that returns to an optimum at which another has converged."""
        x, state = self.progress.best_x, self.state
        if x is None or not (self.progress.feasible and state.ending.converged):
            return Never()
        return Retracing(x, state.record[1])

    def _take_stock(self, ended: Stage) -> bool:
        """Note what a stage took and found; say whether it set a clearly better record."""
        state, best = self.state, self.progress.best_standing
        state.runs[ended.name] = state.runs.get(ended.name, 0) + 1
        state.spent[ended.name] = state.spent.get(ended.name, 0) + ended.progress.nfev
        if ended.name == "population":
            state.barren = 0 if ended.progress.nfev else state.barren + 1
            state.doublings = min(state.doublings + (not state.barren), _MOST_DOUBLINGS)
        improved = not self._same(best, state.record)
        if improved:
            state.holder, state.confirmations, state.ending = ended.name, -1, ExitReason.STALL
        rule = None if improved else self._retracing()
        returned = isinstance(rule, Retracing) and rule.has_arrived(ended.progress)
        if returned or self._same(ended.progress.best_standing, best):
            state.confirmations += 1
            if not state.ending.converged and ended.reasons[0] not in _ENDS_OF_A_STAGE_ONLY:
                state.ending = ended.reasons[0]
        elif ended.name == "population":
            state.rivals = True
        state.record = best
        return improved

    def _same(self, first: Standing, second: Standing) -> bool:
        close = math.isclose(first[1], second[1], rel_tol=1e-9, abs_tol=1e-18 * self.state.scale)
        return first[0] == second[0] and close

    def _finished(self, improved: bool) -> bool:
        state = self.state
        if state.barren >= MOST_BARREN:
            return True
        if self.budget is None:
            # Under noise a new record is luck, and no reason to go on.
            return "population" in state.runs and (self.noisy or not improved)
        return state.confirmations >= _CONFIRMATIONS and not state.rivals
