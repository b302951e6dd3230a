"""The search for the best fit: a trust-region descent, and others from afar that confirm it."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.analysis.calibration.descent import Descent, Dithering, off_zero
from uqopt.analysis.calibration.estimation import exceeds_noise
from uqopt.analysis.calibration.sizing import Sizing
from uqopt.analysis.calibration.stencil import FIRST_STEP, sizes_at
from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.methods import Method, strategy_class
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import WORST
from uqopt.stopping import Never, Stall, StoppingCriterion
from uqopt.strategies.auto.criteria import OutOfReach, Unreliable
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.least_squares import fitting_steps

# Runs, each times the number of parameters plus 1.
_DESCENT, _SHORT_DESCENT, _SAMPLE, _EVOLUTION = 60, 25, 2, 60
_FOR_THE_ERRORS, _LEAST_FOR_THE_ERRORS = 14, 10
_UNBUDGETED = 500  # what a doubtful fit may take when no budget is given
# Restarts end once so many descents have reached the optimum, or none has beaten it in `_PATIENCE`
# runs. A suspect one also gets what the budget has beyond `_AMPLE`, for up to `_MOST_DESCENTS`.
_HITS, _PATIENCE, _AMPLE, _MOST_DESCENTS = 3, 25, 100, 30
_HITS_IF_POOR, _DESCENTS_IF_POOR = 8, 20
_SAME_OPTIMUM = 1e-5  # relative difference in the sum of squares
_ROUNDING = 1e-9  # less noise than this in it is that of arithmetic
_LONGEST_STEP = 0.02  # of a parameter's size, for the first differences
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


@attrs.define(eq=False, kw_only=True)
class FitSearchState(CompositeState):
    """What the descents have found.

    Attributes:
        best, stage_best: The best result of all, and of the latest stage.
        first_value: The first sum of squares.
        optimum: The best result at which a descent has ended.
        hits, descents: How many descents have ended there, and anywhere.
        found_after: The runs until the first of them ended.
        samples: How many sets of starts have been drawn.
        revived: Whether starts next to the optimum have been tried.
        verdict: How the descent to the optimum ended.
        noise: The jitter or rounding that it found in the sum of squares.
        noise_lengths: The steps below which that hides the residuals' curvature, shape (dim,).
        shortened: The factors by which `Sizing` has corrected the step sizes, shape (dim,).
        doubt: "poor" if it found no optimum or one that explains little; "suspect" if it stalled,
            or the residuals are unlike noise; or else "none".
    """

    best: Generation | None = None
    stage_best: Generation | None = None
    first_value: float = math.nan
    optimum: Generation | None = None
    hits: int = 0
    descents: int = 0
    found_after: int = 0
    samples: int = 0
    revived: bool = False
    verdict: ExitReason = ExitReason.BUDGET
    noise: float = 0.0
    noise_lengths: FloatArray | float = 0.0
    shortened: FloatArray | float = 1.0
    doubt: str = "poor"


@attrs.define(kw_only=True, eq=False)
class FitSearch(Composite[FitSearchState]):
    """Descends from `x0`, and then from other starts. It leaves some budget for the errors.

    Args:
        method: A strategy to run in place of the descents; "auto" for none.
        noise_known: Whether the residuals are in standard deviations.
        variation: The sum of squares of a model that predicts the data's mean.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        integers=False, needs_residuals=True, plans_by_budget=True
    )

    method: Method = "auto"
    noise_known: bool = False
    variation: float = math.inf

    def start(self) -> FitSearchState:
        strategy_class(self.method)
        return FitSearchState()

    def update(self, generation: Generation) -> None:
        super().update(generation)
        self._note(generation)
        stage, last = self.state.stage, self.state.stage_best
        if stage and stage.name == "revival":
            starts = [
                generation.take([row]) for row in generation.order if generation.feasible[row]
            ]
            self.state.stage_best = next((e for e in starts if not self._has_returned(e)), None)
        if stage and stage.name == "restart" and last and not stage.reasons:
            behind = self.state.optimum and last.standing(0) > self.state.optimum.standing(0)
            if self._has_returned(last):
                stage.reasons = (ExitReason.STALL,)
            elif behind and stage.progress.nfev >= _SHORT_DESCENT * (self.domain.dim + 1):
                stage.reasons = (ExitReason.BUDGET,)

    def learn(self, added: Generation) -> None:
        super().learn(added)
        self._note(added)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def stages(self) -> list[str]:
        names = [name for name in self.state.names if name not in ("_Points", "Sizing")]
        return ["TrustRegion" if name == "Descent" else name for name in names]

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        if stage.name in ("start", "sample", "revival", "sizing"):
            return (Sizing if stage.name == "sizing" else _Points), {}
        methods = {"evolve": "cmaes", "polish": "least-squares", "method": self.method}
        if stage.name in methods:
            return strategy_class(methods[stage.name]), {}
        # In a curved valley many steps fail, and yet a descent gains.
        size = self.domain.dim + 1
        stop = Stall(100 + 30 * size) | (Unreliable() & Stall(4 * size)) | Dithering(6 * size)
        optimum = self.state.optimum
        if stage.name == "restart" and optimum is not None and optimum.feasible[0]:
            stop |= OutOfReach(optimum.values.item(0))
        # Given a budget, it would spend it all on averaging a noisy model.
        return Descent, {"stop": stop, "budget": None}

    def next_stage(self, ended: Stage | None) -> Stage | None:
        state = self.state
        last, state.stage_best = state.stage_best, None
        if ended is None:
            return self._first_stage()
        if ended.name == "start" and last is not None and not self.domain.known.n_eq:
            options = {"residuals": last.residuals[0], "guessed": self._guessed()}
            return Stage("sizing", last.x[0], self._steps_at(last.x[0]), options)
        if ended.name in ("start", "sizing") and state.best is not None:
            if ended.sigma0 is not None:
                state.shortened = ended.progress.state.steps / ended.sigma0
            return self._stage_from("descent", state.best, _DESCENT, "it comes first")
        if ended.name in ("descent", "polish"):
            last = state.best  # They began there.
        if ended.name not in ("sample", "revival", "evolve") and last is not None:
            self._judge(ended, last)
        if stage := self._following(ended, last):
            return stage
        self.halt(state.verdict)
        return None

    def conclusion(self) -> str:
        """Why the search has ended, in sentences."""
        state = self.state
        if state.optimum is None or not state.verdict.converged:
            return ""
        rounding = _ROUNDING * state.optimum.values.item(0)
        precision = f", about {state.noise:.2g} in the sum of squares" * (state.noise > rounding)
        gain = f"No gain is left above the model's precision{precision}."
        if state.descents == 1:
            return gain
        return f"{gain} Of {state.descents} descents, {state.hits} ended at this optimum."

    def suggested_steps(self, x: FloatArray) -> FloatArray:
        """The first difference steps at the scaled point `x`."""
        size = sizes_at(x, self.domain.scaling)
        # A few residuals may hide their rounding by chance, so their steps must be clear of it.
        few = self.state.best is not None and self.state.best.residuals.size < 8
        least = FIRST_STEP * size * (100 if few else 1)
        steps = np.clip(2.7 * self.state.noise_lengths, least, _LONGEST_STEP * size)
        return np.asarray(np.maximum(steps, 1e-9 * np.abs(x)))

    def _first_stage(self) -> Stage:
        """It is shown all runs that there are, and starts from the best."""
        best = self.state.best
        if self.method != "auto":
            return Stage("method", budget=self._allowance(math.inf))
        if best is None and self._guessed().any():
            start = self.domain.project(self.domain.x0[None], inequalities=True)
            return Stage("start", options={"points": start})
        x = self.domain.x0 if best is None else best.x[0]
        return Stage("descent", x, self._steps_at(x), budget=self._allowance(_DESCENT))

    def _following(self, ended: Stage, last: Generation | None) -> Stage | None:
        """The stage after `ended`, whose best result is `last`."""
        state, size = self.state, self.domain.dim + 1
        if state.best is None:
            return self._sample() if self.budget or self._room() > 0 else None
        unconverged = state.descents and not state.verdict.converged
        if ended.name == "method" and unconverged:
            runs = min(
                self._room() / size + _FOR_THE_ERRORS - _LEAST_FOR_THE_ERRORS, _SHORT_DESCENT
            )
            stage = self._stage_from("descent", state.best, 1, "the method has not converged")
            return attrs.evolve(stage, budget=int(runs * size)) if runs > 3 else None
        if self._room() <= 0:
            return None
        hard = state.doubt == "poor" and state.samples % 4 == 0
        if last is not None and ended.name == "sample" and hard:
            return self._stage_from("evolve", last, _EVOLUTION, "descents alone leave doubt")
        if last is not None and ended.name in ("sample", "revival", "evolve"):
            return self._stage_from("restart", last, _DESCENT, "the optimum is unconfirmed")
        stuck = ended.reasons[0] is ExitReason.STALL or ended.progress.nfev >= _DESCENT * size
        leading = state.found_after == self.progress.nfev and unconverged
        free = not (state.best.ineq.size or state.best.eq.size or self.noisy)
        if stuck and leading and free and ended.name in ("descent", "restart"):
            why = "differences can follow a valley that is too narrow for the models"
            return self._stage_from("polish", state.best, _DESCENT, why)
        if state.verdict is ExitReason.BUDGET and self.method == "auto":
            stage = self._stage_from("descent", state.best, _DESCENT, "it has not converged")
            if ended.name == "descent":
                stage.x0, stage.sigma0, stage.known = ended.x0, ended.sigma0, None
                stage.progress.state = attrs.evolve(ended.progress.state, proposed=0)
            return stage
        if not self._wants_restart():
            return None
        if state.doubt != "none" and not state.revived and self._guessed().any():
            return self._revival(state.best)
        return self._sample()

    def _note(self, results: Generation) -> None:
        state, top = self.state, results.take([results.order.item(0)])
        if top.standing(0) == WORST or top.skipped[0]:
            return
        if state.best is None:
            state.first_value = top.values.item(0)
        for name in ("best", "stage_best"):
            if getattr(state, name) is None or top.standing(0) < getattr(state, name).standing(0):
                setattr(state, name, top)

    def _margin(self, optimum: Generation) -> float:
        """The least difference from its sum of squares that means anything."""
        return max(_SAME_OPTIMUM * abs(optimum.values.item(0)), 4 * self.state.noise)

    def _has_returned(self, result: Generation) -> bool:
        """Whether it predicts what the optimum does, to about a standard error, and no better.

        Unlike a distance between points, that holds along a ridge, and with terms swapped.
        """
        optimum = self.state.optimum
        if optimum is None or self.state.verdict is ExitReason.BUDGET or not result.feasible[0]:
            return False
        best, margin = optimum.residuals[0], self._margin(optimum)
        if result.values.item(0) < optimum.values.item(0) - margin or not optimum.feasible[0]:
            return False
        with np.errstate(over="ignore"):
            return bool(np.sum((result.residuals[0] - best) ** 2) <= np.mean(best**2) + margin)

    def _judge(self, ended: Stage, last: Generation) -> None:
        """Count a descent, and if it led to a new optimum, judge that."""
        state, optimum, value = self.state, self.state.optimum, last.values.item(0)
        independent = ended.name == "restart"
        state.descents += independent or optimum is None
        level = False
        if optimum is not None:
            alike = last.feasible[0] == optimum.feasible[0]
            level = alike and abs(value - optimum.values.item(0)) <= self._margin(optimum)
            again = level or self._has_returned(last)
            # A suspect fit that is the same far away may lie on a plateau.
            near = (np.abs(last.x - optimum.x) < self._steps_at(optimum.x[0])).all()
            counts = independent and (near or state.doubt != "suspect")
            state.hits += bool(again and counts)
            worse = not level and last.standing(0) > optimum.standing(0)
            if worse or (again and state.verdict.converged):
                return
        state.optimum, state.verdict = last, ended.reasons[0]
        if not level:
            state.hits, state.found_after, state.revived = 1, self.progress.nfev, False
        if isinstance(descent := self.current, Descent):
            state.noise, state.noise_lengths = descent.state.noise, descent.noise_lengths
        r = last.residuals[0] / (math.sqrt(abs(value)) or 1.0)
        # Neighbouring residuals of pure noise have a correlation of about 1 / sqrt(n).
        patterned = r[1:] @ r[:-1] > 3 / math.sqrt(r.size)
        too_large = self.noise_known and exceeds_noise(value, r.size - self.domain.dim)
        suspect = patterned or too_large
        astray = not (state.verdict.converged or state.verdict is ExitReason.STALL)
        # A descent that takes long to gain little is on its way to infinity, or in the noise.
        slow = level or (
            optimum and suspect and value > (1 - 0.1 / r.size) * optimum.values.item(0)
        )
        if slow and astray and ended.progress.nfev >= _DESCENT * (self.domain.dim + 1):
            state.verdict = ExitReason.STALL
        poor = astray or value > self.variation / 2 or not last.feasible[0]
        state.doubt = (
            "poor" if poor else "suspect" if suspect or not state.verdict.converged else "none"
        )

    def _wants_restart(self) -> bool:
        state = self.state
        exact = state.best is not None and state.best.values.item(0) <= _EXACT * state.first_value
        if exact or self.method != "auto" or (state.doubt == "none" and self.budget is None):
            return False
        if state.doubt == "poor":
            return state.hits < _HITS_IF_POOR or state.descents < _DESCENTS_IF_POOR
        size, spent = self.domain.dim + 1, self.progress.nfev - state.found_after
        if state.doubt == "none":
            return state.hits < _HITS and spent < _PATIENCE * size
        # Where there are several optima, residuals unlike noise may well mean the wrong one.
        confirmed = state.hits >= _HITS + state.descents - state.hits
        patient = spent < _PATIENCE * size or self._room() > _AMPLE * size
        return patient and not confirmed and state.descents < _MOST_DESCENTS

    def _room(self) -> float:
        """The runs left for searching, once the errors have their share."""
        size = self.domain.dim + 1
        if self.budget is None:
            return _UNBUDGETED * size - self.progress.nfev
        reserve = _FOR_THE_ERRORS * size
        if self.state.verdict is ExitReason.BUDGET:
            reserve = min(reserve, 2 * self.budget // 5)
        return self.budget - self.progress.nfev - reserve

    def _allowance(self, runs: float) -> int:
        return int(max(1, min(runs * (self.domain.dim + 1), self._room())))

    def _stage_from(self, name: str, start: Generation, runs: float, why: str) -> Stage:
        x = start.x[0]
        return Stage(name, x, self._steps_at(x), budget=self._allowance(runs), known=start, why=why)

    def _steps_at(self, x: FloatArray) -> FloatArray:
        """The default step sizes for a start at `x`: on an open range they go with its size."""
        ratio = np.abs(1 + x / self._zero_distance())
        steps = np.where(ratio > 1e-4, ratio, 1.0) * fitting_steps(self.domain)
        steps = steps * self.state.shortened
        return np.where(np.isinf(self.domain.upper - self.domain.lower), steps, steps.clip(max=1))

    def _guessed(self) -> BoolArray:
        """The parameters whose step size comes from the size of their start."""
        return np.isfinite(self._zero_distance()) & (not self.domain.sigma0_given)

    def _zero_distance(self) -> FloatArray:
        """How far `x0` is from the user's 0, scaled; infinite where that sets no scale."""
        domain, scaling = self.domain, self.domain.scaling
        x0, log = scaling.x0[scaling.free], scaling.space.log[scaling.free]
        open_ = np.isinf(domain.upper - domain.lower) | (fitting_steps(domain) < 1)
        relative = open_ & (x0 != 0) & ~log
        return np.where(relative, x0 / scaling.sigma0[scaling.free], np.inf)

    def _revival(self, best: Generation) -> Stage:
        """The optimum, with each parameter in turn decades nearer to 0.

        A rate that has grown until its term vanished leaves a plateau, which this gets off.
        """
        self.state.revived, zero = True, self._zero_distance()
        x, moved = best.x[0], np.eye(self.domain.dim)[self._guessed()]
        size = np.where(self._guessed(), x + zero, 0.0)
        points = np.vstack([x - moved * size * share for share in (0.9, 0.99, 0.999)])
        points = off_zero(self.domain).clip(points[: self._allowance(3)])
        return Stage("revival", options={"points": self.domain.project(points, inequalities=True)})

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
        x *= np.where(state.shortened < 0.01, state.shortened, 1.0)
        x[:, closed] = rng.uniform(domain.lower[closed], domain.upper[closed], x[:, closed].shape)
        x = off_zero(domain).clip(x)
        return Stage("sample", options={"points": domain.project(x, inequalities=True)})
