"""The search behind `calibrate`: least squares, restarts, and the runs for the errors."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.estimation import exceeds_noise
from uqopt.analysis.calibration.refinement import Refinement
from uqopt.analysis.calibration.stencil import FIRST_STEP, DifferenceRuns, sizes_at
from uqopt.analysis.options import Adjustable
from uqopt.arrays import FloatArray
from uqopt.capabilities import Capabilities
from uqopt.checks import expected, float_array, look_up
from uqopt.exit_reasons import ExitReason
from uqopt.generation import WORST, Generation
from uqopt.methods import Method, strategy_class
from uqopt.optimizer import Optimizer
from uqopt.problem.scaling import Scaling
from uqopt.progress import Progress
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.least_squares import fitting_steps

StepsLike: TypeAlias = ArrayLike | Mapping[str, float] | None

# Runs, each times the number of parameters plus 1.
_FIRST_DESCENT, _LATER_DESCENT, _SAMPLE, _EVOLUTION, _FINISH = 300, 60, 3, 60, 14
_UNBUDGETED = 500  # what a doubtful fit may take when no budget is given
# Restarts end once the best optimum has been reached so often, or a sound one is unbeaten so long.
_HITS, _HITS_IN_DOUBT, _DESCENTS = 4, 8, 20
_SAME_OPTIMUM = 1e-5  # relative difference in the sum of squares
_EXACT = 1e-24  # relative to the first sum of squares


@attrs.define(kw_only=True, eq=False)
class _Points(Optimizer[int]):
    """Runs the given points, shape (k, dim), as one batch."""

    points: FloatArray

    def start(self) -> int:
        return 0

    def propose(self) -> FloatArray:
        return self.points

    def update(self, generation: Generation) -> None:
        self.halt(ExitReason.EXHAUSTED)


@attrs.define(kw_only=True, eq=False)
class _ErrorRuns(Optimizer[Refinement]):
    """Runs what a `Refinement` from `best` asks for. `suggested` and `given` are as there."""

    capabilities: ClassVar[Capabilities] = Capabilities(needs_infeasible=True)

    best: Generation
    suggested: FloatArray
    given: FloatArray

    def start(self) -> Refinement:
        best = self.best
        runs = DifferenceRuns.around(best.x[0], best.residuals[0], self.domain.scaling)
        return Refinement.begin(runs, self.suggested, self.given, moves=not _constrained(best))

    def propose(self) -> FloatArray:
        return self.state.points

    def update(self, generation: Generation) -> None:
        self.state.record(generation.residuals, self.domain.scaling)
        if not len(self.state.points):
            self.halt(ExitReason.EXHAUSTED)


def _constrained(results: Generation | None) -> bool:
    return results is not None and results.ineq.size + results.eq.size > 0


@attrs.define(eq=False, kw_only=True)
class SearchState(CompositeState):
    """The state of a `Calibration`.

    Attributes:
        best, stage_best: The best result of all, and of the latest stage.
        first_value: The first sum of squares.
        optimum: The least sum of squares at which a descent has ended.
        hits, descents: How many descents have ended there, and anywhere.
        samples: How many sets of starts have been drawn.
        verdict: How the descent to the best point ended.
        doubtful: Whether it ended unconverged, on a plateau, or with residuals unlike noise.
        planned_for: The budget under which the closing stages were begun.
        planned_steps: The user's difference steps at that time, as in `_Finished`.
        apt_steps: The difference steps at which the descent to the best point ended.
    """

    best: Generation | None = None
    stage_best: Generation | None = None
    first_value: float = math.nan
    optimum: float = math.inf
    hits: int = 0
    descents: int = 0
    samples: int = 0
    verdict: ExitReason = ExitReason.BUDGET
    doubtful: bool = True
    planned_for: int | None = None
    planned_steps: list[float] = attrs.Factory(list)
    apt_steps: FloatArray | None = None

    def closed(self, budget: int | None, steps: list[float]) -> bool:
        """Whether the closing stages have run, under these settings."""
        stage = self.stage
        ended = stage is not None and stage.name == "jacobian" and bool(stage.reasons)
        unchanged = (self.planned_for, self.planned_steps) == (budget, steps)
        return ended and unchanged


@attrs.frozen
class _Finished(StoppingCriterion):
    """Fires after the closing stages, unless the budget or the steps have been changed since.

    `steps` are the user's, scaled, with 0 where there is none; empty if there are none at all.
    """

    budget: int | None
    steps: list[float] = attrs.Factory(list)

    def check(self, progress: Progress) -> ExitReason | None:
        state: SearchState = progress.state
        return state.verdict if state.closed(self.budget, self.steps) else None


@attrs.define(kw_only=True, eq=False)
class Calibration(Composite[SearchState]):
    """Descends from `x0`, then from other starts, and ends with a stencil at the best point.

    Args:
        method: A strategy to run in place of the descents; "auto" for none.
        noise_known: Whether the residuals are in standard deviations.
        variation: The sum of squares of a model that predicts the data's mean.
        data_and_noise: Their checksum, so that a store made with other data is refused.
        steps: The user's difference steps for the errors.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        integers=False, needs_residuals=True, plans_by_budget=True
    )

    method: Method = "auto"
    noise_known: bool = False
    variation: float = math.inf
    data_and_noise: str = ""
    steps: Adjustable[StepsLike] = attrs.Factory(lambda: Adjustable(None))

    def start(self) -> SearchState:
        strategy_class(self.method)
        self._given_steps()
        return SearchState()

    def update(self, generation: Generation) -> None:
        super().update(generation)
        self._note(generation)
        state, stage = self.state, self.state.stage
        settled = stage and stage.reasons and getattr(stage.progress.state, "settled", False)
        if settled and state.verdict is ExitReason.BUDGET:
            state.verdict = ExitReason.CONVERGED

    def learn(self, added: Generation) -> None:
        super().learn(added)
        self._note(added)

    def default_stop(self) -> StoppingCriterion:
        return _Finished(self.budget, self._given_steps())

    def stages(self) -> list[str]:
        return [name for name in self.state.names if not name.startswith("_")]

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        local = strategy_class("quasi-newton" if _constrained(self.state.best) else "least-squares")
        others = {"evolve": "cmaes", "method": self.method}
        if stage.name in others:
            return strategy_class(others[stage.name]), {}
        if stage.name in ("descend", "polish"):
            return local, {"stop": Never()} if stage.name == "polish" else {}
        return (_Points if "points" in stage.options else _ErrorRuns), {}

    def next_stage(self, ended: Stage | None) -> Stage | None:
        state = self.state
        last, state.stage_best = state.stage_best, None
        if ended is None:
            start = self.domain.project(self.domain.x0[None], inequalities=True)
            return Stage("start", options={"points": start})
        if state.closed(self.budget, self._given_steps()):
            ended.reasons = (state.verdict,)
            return None
        if ended.name == "jacobian" and state.planned_for == self.budget:
            return self._jacobian(ended)  # Only the steps have changed.
        slopes = getattr(getattr(ended.progress.state, "notes", None), "slopes", None)
        if slopes and state.best and ended.progress.best_standing == state.best.standing(0):
            # A short polish may end before it has measured the noise.
            before = state.apt_steps if ended.name == "polish" else None
            state.apt_steps = np.maximum(slopes.steps, 0.0 if before is None else before)
        if ended.name in ("descend", "method") and last is not None:
            self._judge(ended, last)
        if ended.name == "polish":
            return self._jacobian(ended)
        if self._room() > 0:
            if ended.name == "start" and self.method != "auto":
                return Stage("method", budget=self._allowance(math.inf), known=last)
            if last is not None and ended.name == "sample" and state.samples % 4 == 0:
                return self._stage_from("evolve", last, _EVOLUTION)
            if last is not None and ended.name in ("start", "sample", "evolve"):
                runs = _LATER_DESCENT if state.descents else _FIRST_DESCENT
                return self._stage_from("descend", last, runs)
            if state.best is not None and state.verdict is ExitReason.BUDGET and state.descents % 2:
                return self._stage_from("descend", state.best, _FIRST_DESCENT)
            if self._wants_restart():
                return self._sample()
        return self._close(ended)

    def _note(self, results: Generation) -> None:
        state, top = self.state, results.take([results.order.item(0)])
        if top.standing(0) == WORST or top.skipped[0]:
            return
        if state.best is None:
            state.first_value = top.values.item(0)
        for name in ("best", "stage_best"):
            if getattr(state, name) is None or top.standing(0) < getattr(state, name).standing(0):
                setattr(state, name, top)

    def _judge(self, ended: Stage, last: Generation) -> None:
        """Count a descent, and if it led to the best point, judge that point."""
        state, value = self.state, last.values.item(0)
        state.descents += 1
        again = math.isclose(value, state.optimum, rel_tol=_SAME_OPTIMUM)
        state.hits += again
        if state.best is not None and last.standing(0) <= state.best.standing(0):
            state.optimum, state.hits = value, state.hits if again else 1
            state.verdict = ended.reasons[0]
            r = last.residuals[0] / (math.sqrt(abs(value)) or 1.0)
            # Neighbouring residuals of pure noise have a correlation of about 1 / sqrt(n).
            patterned = r[1:] @ r[:-1] > 3 / math.sqrt(r.size)
            too_large = self.noise_known and exceeds_noise(value, r.size - self.domain.dim)
            notes = getattr(ended.progress.state, "notes", None)
            plateau = getattr(notes, "degenerate", False)
            poor = value > self.variation / 2
            state.doubtful = any((not state.verdict.converged, patterned, too_large, plateau, poor))

    def _wants_restart(self) -> bool:
        state = self.state
        if state.best is None:
            return True
        if self.method != "auto" or state.best.values.item(0) <= _EXACT * state.first_value:
            return False
        if state.doubtful:
            return state.hits < _HITS_IN_DOUBT or state.descents < _DESCENTS
        return self.budget is not None and state.hits < _HITS and state.descents < _DESCENTS

    def _room(self) -> float:
        """The runs left for searching, once the closing stages have their share."""
        size = self.domain.dim + 1
        if self.budget is None:
            return _UNBUDGETED * size - self.progress.nfev
        reserve = _FINISH * size
        if not self.state.descents:
            reserve = min(reserve, 2 * self.budget // 5)
        return self.budget - self.progress.nfev - reserve

    def _allowance(self, runs: float) -> int:
        return int(max(1, min(runs * (self.domain.dim + 1), self._room())))

    def _stage_from(self, name: str, start: Generation, runs: float) -> Stage:
        x = start.x[0]
        return Stage(name, x, self._steps_at(x), budget=self._allowance(runs), known=start)

    def _steps_at(self, x: FloatArray) -> FloatArray:
        """The default step sizes for a start at `x`: on an open range they go with its size."""
        ratio = np.abs(1 + x / self._zero_distance())
        steps = np.where(ratio > 1e-4, ratio, 1.0) * fitting_steps(self.domain)
        return np.where(np.isinf(self.domain.upper - self.domain.lower), steps, steps.clip(max=1))

    def _zero_distance(self) -> FloatArray:
        """How far `x0` is from the user's 0, scaled; infinite where that sets no scale."""
        domain, scaling = self.domain, self.domain.scaling
        x0, log = scaling.x0[scaling.free], scaling.space.log[scaling.free]
        open_ = np.isinf(domain.upper - domain.lower) | (fitting_steps(domain) < 1)
        relative = open_ & (x0 != 0) & ~log
        return np.where(relative, x0 / scaling.sigma0[scaling.free], np.inf)

    def _sample(self) -> Stage:
        """Points all over a closed range; on an open one, from close to decades off `x0`."""
        domain, rng, state = self.domain, self.rng, self.state
        state.samples += 1
        shape = (self._allowance(_SAMPLE), domain.dim)
        z = rng.standard_normal(shape) * (0.5, 1.5, 3.0)[state.samples % 3]
        zero, closed = self._zero_distance(), np.isfinite(domain.upper - domain.lower)
        if state.samples % 2:
            closed &= np.isinf(zero)  # Loose bounds count as open in every other set.
        x = np.where(np.isinf(zero), 3 * z, np.where(np.isinf(zero), 0.0, zero) * np.expm1(z))
        x[:, closed] = rng.uniform(domain.lower[closed], domain.upper[closed], x[:, closed].shape)
        return Stage("sample", options={"points": domain.project(x, inequalities=True)})

    def _close(self, ended: Stage) -> Stage | None:
        state, dim = self.state, self.domain.dim
        state.planned_for = self.budget
        if state.best is None:
            return self._sample() if self.budget is not None else None
        stage = self._stage_from("polish", state.best, 1)
        left = math.inf if self.budget is None else self.budget - self.progress.nfev
        left -= (_FINISH - 4) * (dim + 1) if not _constrained(state.best) else 6 * dim
        stage.budget = int(min(_LATER_DESCENT * (dim + 1), left))
        return stage if stage.budget > 3 * (dim + 1) else self._jacobian(ended)

    def _jacobian(self, ended: Stage) -> Stage | None:
        state = self.state
        if state.best is None:
            return None
        if ended.name == "polish" and ended.reasons[0].converged:
            state.verdict = ended.reasons[0]
        state.planned_steps = self._given_steps()
        given = np.array(state.planned_steps or np.zeros(self.domain.dim))
        options: dict[str, Any] = {
            "best": state.best,
            "suggested": self._suggested_steps(state.best),
        }
        options |= {"given": np.where(given > 0, given, np.nan), "stop": Never()}
        return Stage("jacobian", options=options)

    def _suggested_steps(self, best: Generation) -> FloatArray:
        x, apt = best.x[0], self.state.apt_steps
        size = sizes_at(x, self.domain.scaling)
        steps = np.clip(2.7 * (0.0 if apt is None else apt), FIRST_STEP * size, 0.1 * size)
        return np.asarray(np.maximum(steps, 1e-9 * np.abs(x)))

    def _given_steps(self) -> list[float]:
        return _scaled_steps(self.steps.value, self.domain.scaling)


def _scaled_steps(steps: StepsLike, scaling: Scaling) -> list[float]:
    """The user's steps, checked, as `_Finished` holds them."""
    if steps is None:
        return []
    names, chosen = scaling.space.names, np.zeros(len(scaling.space))
    if isinstance(steps, Mapping) or hasattr(steps, "iloc"):
        by_name: dict[str, Any] = dict(cast(Any, steps))
        positions = {name: index for index, name in enumerate(names)}
        places = [look_up("steps", name, positions) for name in by_name]
        values = float_array("steps", list(by_name.values()))
    else:
        places, values = list(range(len(names))), float_array("steps", steps)
    if values.shape not in ((), (len(places),)) or not ((values > 0) & (values < np.inf)).all():
        what = f"a positive number, {len(names)} of them, or a dict of some by name"
        raise ValueError(expected("steps", what, steps))
    chosen[places] = values
    return list(map(float, chosen[scaling.free] / scaling.sigma0[scaling.free]))
