"""The trust-region iteration: which point to run next, and what its result does to the region."""

import itertools
import math
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, Stall, StepTolerance, StoppingCriterion
from uqopt.strategies.local.trust_region.model import (
    ConstraintQuadratics,
    ObjectiveQuadratic,
    RegionModel,
)
from uqopt.strategies.local.trust_region.region import Region, Subproblem, wall_between
from uqopt.strategies.local.trust_region.regression import Offsets, Smoothness, fit
from uqopt.strategies.local.trust_region.runs import NearbyRuns, TrialPoint, usable
from uqopt.strategies.proposals import scatter

# The shares of a predicted gain below which a step has failed, and above which it has done well.
_POOR, _GOOD = 0.1, 0.7
# The next radius, over the step's length: after a good step, a poor one in two variables, and a
# failed run. A step counts as no shorter than `_SHORTEST` radii.
_GROWTH, _SHRINKAGE, _RETREAT, _SHORTEST = 2.0, 0.55, 0.6, 0.7
# The share of the way to the model's shape that the region goes at a step, in two variables.
# Residuals' planes hold in all directions alike, so their region has less need to follow.
_RESHAPING, _RESHAPING_FOR_RESIDUALS = 0.7, 0.1
# The error of a slope, over the least that a step's length allows, that calls for a geometry run.
_BLIND = 4.0
# The radii of further steps in a batch, and the distance of its other points from the step.
_OTHER_RADII, _SPREAD = (2.5, 0.4), 0.5
# So many models in a row must agree that no gain is left.
_CONFIRMATIONS = 3
_MOST_AVERAGED = 200
# While runs are out, a batch is renewed in so many parts, of no fewer points than this.
_PARTS = 4
# So many points that could not be moved onto the known constraints show that none can.
_MOST_PROJECTIONS = 20
_SMALLEST_RADIUS, _LARGEST_RADIUS = 1e-14, 1e30


@attrs.define(eq=False)
class TrustRegionState:
    """All that changes in a trust-region search.

    Attributes:
        runs: The usable runs near the centre.
        failures: The points of the latest failed runs, each after the count of results before it.
        pending: The points that await a result, by their number.
        proposed, results, models: Counts.
        modelled: The count of results at the last model.
        aim: The last model's optimum, around which spare workers are put.
        optima: Under noise, the value and point of each model's optimum since the last clear gain.
        smoothness, constraint_smoothness: Of the last models.
        noise_below: A `noise_length` that a test has shown to be too large.
        penalties: The merit function's weight on each told constraint.
        misses: How far each told constraint was from its prediction at the last step.
        poor: Whether the last step, since the last model, gained too little.
        reliability: The share of the latest steps that did not.
        level: The count of results when the centre's merit last changed by more than noise, and
            that merit.
        promise: The further gain that the last model thinks possible within the region.
        noise: The standard deviation of the jitter or rounding that it found in the values.
        settled: How many models in a row have promised less than they could tell from noise.
        noise_tested: Whether a run next to the centre has since borne out the noise.
    """

    region: Region
    runs: NearbyRuns | None = None
    failures: list[tuple[int, FloatArray]] = attrs.Factory(list)
    pending: dict[int, TrialPoint] = attrs.Factory(dict)
    proposed: int = 0
    results: int = 0
    models: int = 0
    modelled: int = 0
    aim: FloatArray | None = None
    optima: list[FloatArray] = attrs.Factory(list)
    smoothness: Smoothness = attrs.Factory(Smoothness)
    constraint_smoothness: Smoothness = attrs.Factory(Smoothness)
    noise_below: float = math.inf
    penalties: FloatArray | None = None
    misses: FloatArray | None = None
    poor: bool = False
    reliability: float = 1.0
    level: tuple[int, float] = (0, math.inf)
    promise: float = math.inf
    noise: float = 0.0
    settled: int = 0
    noise_tested: bool = False


@attrs.define(kw_only=True, eq=False)
class TrustRegion(Optimizer[TrustRegionState]):
    """Descends by quadratic models of the runs nearby, with no difference steps.

    It models the value, or each residual if outcomes have them, and each told constraint. It
    finds jitter and rounding by itself, and converges once no gain is left that they would not
    hide. It starts from the best of `x0` and the added points, all of which inform the models.
    It has no options of its own; `sigma0` is the first radius.

    Examples:
        >>> import uqopt
        >>> def rounded(x):
        ...     return round(3 + (x[0] - 1) ** 2 + 10 * (x[0] - x[1]) ** 2, 4)
        >>> uqopt.TrustRegion([4, -2], budget=60, rng=1).run(rounded).fun
        3.0
    """

    capabilities: ClassVar[Capabilities] = Capabilities(integers=False)

    def start(self) -> TrustRegionState:
        domain = self.domain
        lengths = np.minimum(domain.sigma0, (domain.upper - domain.lower) / 2)
        return TrustRegionState(Region(domain.x0.copy(), lengths, np.eye(domain.dim)))

    def propose(self) -> FloatArray:
        state, first = self.state, self.state.proposed
        # Where noise hides the gain, one more run changes a model too little to be worth a fit.
        wanted = 2 * self.domain.dim if self.noisy and state.promise < state.noise else 1
        for trial in itertools.islice(self._trials(), max(self._width, wanted)):
            state.pending[state.proposed] = trial
            state.proposed += 1
        points = [state.pending[number].x for number in range(first, state.proposed)]
        return np.reshape(points, (-1, self.domain.dim))

    def update(self, generation: Generation) -> None:
        state, new = self.state, self._record(generation)
        trials = [state.pending.pop(number) for number in generation.numbers.tolist()]
        good = usable(generation, self.domain)
        merits = np.full(len(trials), math.inf)
        if new is not None:
            merits[good] = new.merits(state.penalties)
        elif not state.models and state.runs is not None and len(state.failures) > len(state.runs):
            self._resize(_RETREAT * state.region.radius)
        if steps := [row for row, trial in enumerate(trials) if trial.purpose == "step"]:
            row = min(steps, key=merits.__getitem__)
            self._judge_step(trials[row], merits[row])
            if new is not None and good[row] and (predicted := trials[row].constraints) is not None:
                state.misses = np.nan_to_num(abs(new.constraints[good[:row].sum()] - predicted))
        for trial, value in zip(trials, generation.values.tolist(), strict=True):
            if trial.purpose == "noise":
                self._judge_noise(trial, value)

    def learn(self, added: Generation) -> None:
        state, before = self.state, self.state.region.centre
        self._record(added)
        if state.models and np.linalg.norm(state.region.offset(before)) > 4:
            # What has been learnt of the old neighbourhood does not hold for the new one.
            state.region = attrs.evolve(self.start().region, centre=state.region.centre)
            state.models, state.settled, state.smoothness, state.aim = 0, 0, Smoothness(), None

    def results_needed(self) -> int:
        return 1

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        return self.state.region.centre, self.state.region.extent

    def recommend(self) -> tuple[FloatArray, float] | None:
        optima = self.state.optima
        if not optima:
            return None
        mean = np.mean(optima[len(optima) // 3 :], axis=0)
        return self.domain.project(mean[None, 1:], inequalities=True)[0], float(mean[0])

    def default_stop(self) -> StoppingCriterion:
        if self.noisy and self.budget:
            return Never()
        return StepTolerance(1e-12) | Stall(100 + 30 * self.domain.dim)

    @property
    def _width(self) -> int:
        """The points to propose now. Any that waited long for a worker would be out of date."""
        size = self.batch_size or 1
        return max(size - len(self.state.pending), size // _PARTS, min(size, _PARTS))

    # What a result does to the region

    def _record(self, results: Generation) -> NearbyRuns | None:
        """Keep the results, move the centre to the best run, and return the usable ones."""
        state, good = self.state, usable(results, self.domain)
        state.failures += [(state.results, x) for x in results.x[~good]]
        del state.failures[: -50 - 2 * self.domain.dim]
        state.results += len(results)
        if not good.any():
            return None
        new = NearbyRuns.of(
            results if good.all() else results.take(good), self.domain, state.results
        )
        runs = state.runs = new if state.runs is None else state.runs.join(new)
        best = runs.best(state.penalties, self.constraint_tol)
        if runs.allowed[best]:
            state.region = attrs.evolve(state.region, centre=runs.x[best])
        return new

    def _judge_step(self, trial: TrialPoint, merit: float) -> None:
        """Resize the region by the share of the predicted gain that came true."""
        gained, expected = trial.merit - merit + trial.noise, trial.gain + trial.noise
        self.state.poor = -math.inf < gained < _POOR * expected
        if merit < math.inf:
            memory = 10 + 5 * self.domain.dim
            self.state.reliability += ((not self.state.poor) - self.state.reliability) / memory
        factor = max(_SHORTEST, trial.length * (_GROWTH if gained > _GOOD * expected else 1))
        if self.state.poor:
            # With more variables, more steps fail for want of runs and not for their length.
            factor *= _SHRINKAGE ** math.sqrt(2 / self.domain.dim)
        elif merit == math.inf:
            factor *= _RETREAT
        self._resize(factor * trial.radius)

    def _judge_noise(self, trial: TrialPoint, value: float) -> None:
        """Next to the centre, jitter is as large as anywhere, and rounding gives a tie."""
        state, surprise = self.state, abs(trial.merit - trial.gain - value)
        tied = math.isclose(value, trial.merit, rel_tol=1e-14)
        if not tied and surprise < trial.noise / 100:
            # It is a kink or a ripple, which a smaller region can follow.
            state.noise_below, state.settled = state.smoothness.noise_length / 10, 0
            state.smoothness = attrs.evolve(state.smoothness, noise_length=0.0)
            self._resize(state.region.radius / 4)
        else:
            state.noise_tested = not math.isnan(value)

    def _resize(self, radius: float) -> None:
        state, now = self.state, self.state.region.radius
        # A region within which all is noise would teach nothing.
        least = min(1.5 * state.smoothness.noise_length, 2 * now, 2.0)
        state.region = state.region.scaled(max(radius, least, _SMALLEST_RADIUS / 2) / now)

    # Which points to run

    def _trials(self) -> Iterator[TrialPoint]:
        """Points to run, the most useful first. Each is pending before the next is drawn."""
        state = self.state
        if not state.models:
            yield from self._first_design()
        if state.results > state.modelled and (model := self._model()) is not None:
            yield from self._suggestions(model)
        if self.progress.halted is None:
            yield from self._around_the_aim()

    def _first_design(self) -> Iterator[TrialPoint]:
        """The start, and a step along each variable of which the runs so far say too little."""
        state, domain = self.state, self.domain
        if state.runs is None or not state.runs.allowed.any():
            if not state.proposed:
                start = Subproblem(state.region, domain).point(np.zeros(domain.dim))
                state.region = attrs.evolve(state.region, centre=start)
                if self._is_new(start, 1e-9):
                    yield TrialPoint(start)
            if domain.known and state.results >= _MOST_PROJECTIONS and not self.progress.nfev:
                self.halt(ExitReason.EXHAUSTED)
                return
            while len(state.failures) > 2:
                x = scatter(domain, self.rng, 1, state.results // 2)
                yield TrialPoint((domain.project(x, inequalities=True) if domain.known else x)[0])
        subproblem = Subproblem(state.region, domain)
        while (point := self._axis_point(subproblem)) is not None:
            yield TrialPoint(point)

    def _axis_point(self, subproblem: Subproblem) -> FloatArray | None:
        """A point along the least explored variable: the other way, or nearer, after a failure."""
        state = self.state
        unknown = self._unexplored(subproblem, [trial.x for trial in state.pending.values()])
        axis = unknown.diagonal().round(6).argmax()
        if unknown[axis, axis] < 1e-3 or state.proposed > 8 * (self.domain.dim + state.results):
            return None
        for length in (1, -1, 0.4, -0.4, 0.15, -0.15, 0.05, -0.05):
            x = subproblem.towards(length * subproblem.tangents[axis])
            seen = np.linalg.norm(unknown @ state.region.offset(x))
            if seen > 0.2 * abs(length) * unknown[axis, axis] and self._is_new(x, 0.01):
                return x
        return None

    def _unexplored(self, subproblem: Subproblem, out: list[FloatArray]) -> FloatArray:
        """The projector onto the directions in which no run, nor a point of `out`, lies near."""
        region, runs = self.state.region, self.state.runs
        z = region.offset(np.vstack([*out, region.centre if runs is None else runs.x]))
        z = z @ subproblem.tangents
        distances = np.linalg.norm(z, axis=1, keepdims=True)
        near = 2 * math.sqrt(self.domain.dim)
        z /= np.maximum(np.minimum(distances, 1) + 1e-9, distances**2 / near)
        sizes, turn = np.linalg.eigh(z.T @ z)
        explored = turn[:, sizes > 0.01]
        return np.asarray(subproblem.tangents - explored @ explored.T)

    def _model(self) -> RegionModel | None:
        """The models of the runs near the centre, if these allow any."""
        state, domain, region = self.state, self.domain, self.state.region
        if state.runs is None or len(state.runs) < 2 or not state.runs.allowed.any():
            return None
        designing = not state.models and len(state.runs) <= 2 * domain.dim
        if designing and self._unexplored(Subproblem(region, domain), []).trace() > 0.5:
            return None
        if not _SMALLEST_RADIUS < region.radius < _LARGEST_RADIUS:
            self.halt(ExitReason.STEP_TOLERANCE if region.radius < 1 else ExitReason.NUMERICAL)
            return None
        runs = state.runs = state.runs.nearest(region, noisy=self.noisy)
        state.modelled, state.models, state.aim = state.results, state.models + 1, None
        if runs.tied:
            self._leave_plateau()
            return None

        smoothness = state.smoothness
        if self.noisy and not smoothness.noise_length:
            smoothness = attrs.evolve(smoothness, noise_length=region.radius)
        design = Offsets(region.offset(runs.x), region.axes / region.extent, region.radius)
        fitted = fit(design, runs.outputs, smoothness, state.models, state.noise_below)
        objective, constraints = ObjectiveQuadratic.of(fitted, runs), None
        runs = state.runs = attrs.evolve(runs, values=objective.values)
        if runs.constraints.size:
            constraints = ConstraintQuadratics.fit(
                design, runs, state.constraint_smoothness, state.models, state.misses
            )
            state.constraint_smoothness = constraints.smoothness
        subproblem = Subproblem(region, domain, self._wall(design))
        model = RegionModel(runs, objective, constraints, subproblem, state.penalties)

        state.smoothness, state.noise = fitted.smoothness, objective.noise
        state.penalties, state.promise = model.penalties, model.promise()
        state.aim = model.step.x
        if self.noisy:
            earlier = state.optima[-_MOST_AVERAGED:] if model.step.gain < state.noise else []
            state.optima = [*earlier, np.append(model.step.merit - model.step.gain, state.aim)]
        if not abs(model.step.merit - state.level[1]) < 2 * state.noise:
            state.level = state.results, model.step.merit
        # Only so many runs enter a model, so they may never average all doubt away.
        level = state.results - state.level[0] > 4 * (domain.dim + 2)
        level = level and model.step.gain < state.noise
        settled = (state.promise <= model.precision or level) and len(runs) > domain.dim + 2
        state.settled = state.settled + 1 if settled else 0
        state.noise_tested &= settled
        return model

    def _leave_plateau(self) -> None:
        """Look ever farther for a run that differs, and give up after a while."""
        state = self.state
        if self.progress.varied and state.models > 1:
            self.halt(ExitReason.VALUE_TOLERANCE)
        elif state.models > 10 + 2 * self.domain.dim:
            self.halt(ExitReason.FLAT)
        else:
            self._resize(min(1.5 * state.region.radius, 10.0))

    def _wall(self, design: Offsets) -> tuple[FloatArray, float] | None:
        """A plane beyond which runs seem to fail, if several have of late. One may be chance."""
        state, since = self.state, self.state.results - 4 * (self.domain.dim + 2)
        recent = [x for when, x in state.failures if when > since]
        # Before a wall may end the search, it must rest on more.
        least = 4 if state.settled else 2
        if len(recent) < least:
            return None
        good, failed = (
            z[np.linalg.norm(z, axis=1) < 8]
            for z in (design.z, state.region.offset(np.array(recent)))
        )
        return wall_between(good, failed) if len(failed) >= least else None

    def _suggestions(self, model: RegionModel) -> Iterator[TrialPoint]:
        """The model's step; or a run that improves the model, if the step cannot be trusted."""
        state, step, width = self.state, model.step, self._width
        trials = []
        if state.settled >= _CONFIRMATIONS and not (self.noisy and self.budget):
            if state.noise_tested or self.noisy or not model.is_noisy:
                self.halt(ExitReason.CONVERGED if self.progress.feasible else ExitReason.STALL)
                return
            if not any(trial.purpose == "noise" for trial in state.pending.values()):
                trials.append(model.noise_test())

        reach = max(step.length, 0.5)
        worthwhile = step.gain > 0.1 * model.precision
        worthwhile = worthwhile and self._is_new(step.x, 1e-6 * step.length, 0.2 * step.length)
        # In a batch, the other points see to the geometry.
        doubted = (state.poor or step.gain <= step.noise) and width + len(state.pending) == 1
        blind = doubted and model.overdetermined and model.least_known[1] > _BLIND * reach
        if worthwhile and not blind:
            radii = [r for r in _OTHER_RADII[: width // 2] if step.length > 0.9 * min(r, 1)]
            trials += [step, *(t for t in map(model.step_within, radii) if t.gain > 0)]
        elif not trials:
            trials = [TrialPoint(x) for x in model.geometry_points(reach) if self._is_new(x, 0.05)][
                :1
            ]

        state.poor = False
        if model.overdetermined:
            rate = _RESHAPING_FOR_RESIDUALS if model.runs.squares else _RESHAPING
            rate *= math.sqrt(2 * min(width, 4) / self.domain.dim)
            shape = model.objective.shape + model.constraint_curvature
            state.region = state.region.reshaped(model.objective.gradient, shape, min(rate, 1.0))
        if not worthwhile and all(trial.purpose != "step" for trial in state.pending.values()):
            self._resize(state.region.radius / 3 ** (width / (width + len(state.pending))))
        yield from (t for t in trials if t is trials[0] or self._is_new(t.x, 0.0, 0.05))

    def _around_the_aim(self) -> Iterator[TrialPoint]:
        """Points from which the next model learns the slopes where the centre is likely to go."""
        state, dim, region, spread = self.state, self.domain.dim, self.state.region, 1.0
        if state.aim is not None:
            spread = _SPREAD * float(np.clip(np.linalg.norm(region.offset(state.aim)), 0.2, 1))
            # Nearer than this, the points would differ by little but noise.
            spread = max(spread, min(2 * state.smoothness.noise_length / region.radius, 1.5))
            region = attrs.evolve(region, centre=state.aim)
        around = Subproblem(region, self.domain)
        for attempt in range(10 + 2 * (self.batch_size or 1) // dim):
            directions = np.linalg.qr(self.rng.standard_normal((dim, dim)))[0]
            lengths = spread * self.rng.uniform(0.5, 1, dim) * self.rng.choice([-1, 1], dim)
            for z in lengths[:, None] * directions:
                if self._is_new(x := around.point(z), 0.1 * spread * 0.5**attempt):
                    yield TrialPoint(x)

    def _is_new(self, x: FloatArray, gap: float, pending_gap: float = 0.0) -> bool:
        """Whether `x` is over `gap` radii from all runs, and `pending_gap` from those out."""
        state = self.state
        about = Region(x, state.region.lengths, state.region.directions)

        def clear_of(points: list[FloatArray], gap: float) -> bool:
            return not points or bool((about.offset(np.vstack(points)) ** 2).sum(1).min() > gap**2)

        done = [point for _, point in state.failures]
        if state.runs is not None and not (self.noisy and state.models):
            done.append(state.runs.x)
        out = [trial.x for trial in state.pending.values()]
        return clear_of(done, gap) and clear_of(out, max(gap, pending_gap))
