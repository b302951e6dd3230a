"""CMA-ES in which a quadratic model ranks most of each generation (after Hansen 2019)."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.checks import number
from uqopt.generation import Generation
from uqopt.problem.constraints import KnownConstraints
from uqopt.stopping import StoppingCriterion, ValueTolerance
from uqopt.strategies.cmaes import CMAES
from uqopt.strategies.cmaes.covariance import FullCovariance
from uqopt.strategies.cmaes.strategy import CMAState
from uqopt.strategies.surrogate_cmaes.model import Archive, LocalModel, feasible_optimum
from uqopt.strategies.told import capped, has_told_constraints, told_outputs
from uqopt.surrogates.quadratic import FULL, kendall_tau

_FEWEST_TO_FIT = 4
# Fewer values agree with a model by chance, and the cost grows with the square of their number.
_FEWEST_TO_JUDGE, _MOST_TO_JUDGE = 15, 200
# How far the model's optimum may lie from the best point, relative to a sample's usual distance.
_TRUST_RADIUS = 0.7
# The share of the way to the model's curvature that C goes in a generation.
# It does so only if the model ranks its whole archive with the second number as Kendall's tau.
_CURVATURE_RATE, _CURVATURE_AGREEMENT = 0.1, 0.8


@attrs.define(eq=False)
class Screening:
    """Each array has one row for each sample.

    Attributes:
        samples: As drawn.
        x: Where each would be evaluated.
        violation: Of the known constraints.
        runnable: Which meet them.
        asked_as: The number of the proposal that each was, or -1.
        results: For those that have come back.
    """

    samples: FloatArray
    x: FloatArray
    violation: FloatArray
    runnable: BoolArray
    asked_as: IntArray
    results: Generation | None = None

    def collect(self, generation: Generation) -> None:
        """Keep the results that are for these samples."""
        own = (generation.numbers[:, None] == self.asked_as).any(axis=1)
        if own.any():
            mine = generation if own.all() else generation.take(own)
            self.results = mine if self.results is None else self.results.join(mine)

    def completed(
        self,
        results: Generation,
        model: LocalModel | None,
        known: KnownConstraints,
        first_number: int,
    ) -> Generation:
        """The whole generation, for ranking only.

        With a `model`, its values stand for all, so that its bias favours none that was not run.
        """
        size, told = len(self.x), told_outputs(results, known)
        rows = (results.numbers[:, None] == self.asked_as).argmax(axis=1)
        skipped, failed = ~self.runnable, np.zeros(size, dtype=bool)
        failed[rows], skipped[rows] = results.failed, results.skipped
        if model is None:
            y = np.full((size, told.shape[1]), np.nan)
            y[rows] = told
        else:
            y = model(self.x)
        y[failed | skipped] = np.nan
        first_equality = 1 + results.ineq.shape[1] - known.n_ineq
        return Generation(
            x=self.x,
            proposed=self.samples,
            numbers=np.arange(first_number, first_number + size),
            values=y[:, 0],
            failed=failed,
            skipped=skipped,
            feasible=~(failed | skipped),
            violation=self.violation,
            ineq=np.hstack([np.zeros((size, known.n_ineq)), y[:, 1:first_equality]]),
            eq=np.hstack([np.zeros((size, known.n_eq)), y[:, first_equality:]]),
            residuals=np.empty((size, 0)),
            cost=0,
        )


@attrs.define(eq=False)
class SurrogateState(CMAState):
    archive: Archive | None = None
    model: LocalModel | None = None
    screening: Screening | None = None
    asked: int = 0


@attrs.define(kw_only=True, eq=False)
class SurrogateCMAES(CMAES):
    """CMA-ES that runs only as many points of a generation as a quadratic model needs to rank it.

    It takes the options of `CMAES` but plus selection, and fills `batch_size`. Added points also
    enter the model. `nit` counts the rounds of runs, of which a generation has one or more.

    Args:
        agreement: The rank correlation (Kendall's tau) between the model and the latest values
            at which the model is trusted.
    """

    # Its model would read an order into the options.
    capabilities: ClassVar[Capabilities] = Capabilities(choices=False)

    agreement: float = attrs.field(default=0.85, validator=number(-1, 1))

    @property
    def _own(self) -> SurrogateState:
        state: SurrogateState = self.progress.state
        return state

    def start(self) -> SurrogateState:
        if self.selection == "plus":
            raise ValueError('selection="plus" would keep the values of a model: use CMAES for it')
        state = super().start()
        return SurrogateState(state.distribution, state.population)

    def propose(self) -> FloatArray:
        state, width = self._own, self.batch_size or 1
        screening = state.screening = state.screening or self._next_generation()
        asked = screening.asked_as >= 0
        # If all break a known constraint, their results come back at once, at no cost.
        waiting = np.flatnonzero(~asked & (screening.runnable | ~screening.runnable.any()))
        if state.model is not None:
            waiting = waiting[self._merit(state.model(screening.x[waiting])).argsort(kind="stable")]
        lacking = _FEWEST_TO_FIT - (0 if state.archive is None else len(state.archive.x))
        wanted = max(1 + len(asked) // 50, lacking, math.ceil(np.count_nonzero(asked) / 2))
        if not screening.runnable.any():
            wanted = len(asked)
        chosen = waiting[: math.ceil(wanted / width) * width]
        screening.asked_as[chosen] = state.asked + np.arange(len(chosen))
        x = screening.x[chosen]
        if idle := -len(x) % width if len(x) else width:
            # These serve the model only, and can of course be the best so far.
            x = np.concatenate([x, self._placed(self._draw(idle))])
        state.asked += len(x)
        return x

    def update(self, generation: Generation) -> None:
        state, screening = self._own, self._own.screening
        self._remember(generation)
        if screening is None:
            return
        screening.collect(generation)
        if (results := screening.results) is None:
            return
        all_run = len(results) >= (np.count_nonzero(screening.runnable) or len(screening.x))
        if all_run or self._can_rank(results):
            model, first = None if all_run else state.model, state.proposed - len(screening.x)
            state.screening = None
            super().update(screening.completed(results, model, self.domain.known, first))
            self._follow_curvature()

    def learn(self, added: Generation) -> None:
        super().learn(added)
        self._remember(added)

    def results_needed(self) -> int:
        return 1

    def default_stop(self) -> StoppingCriterion:
        # A round is as little as one run, or on a plateau as much as half a generation.
        tied = ValueTolerance(generations=10 + 2 * self.domain.dim)
        return self._stop_for(runs=3) | tied

    def _next_generation(self) -> Screening:
        state, domain = self._own, self.domain
        if self.population is None:
            state.population = max(state.population, 2 * (self.batch_size or 1))
        samples = super().propose()
        if state.model is not None:
            radius = _TRUST_RADIUS * math.sqrt(domain.dim)
            optimum = feasible_optimum if domain.known else LocalModel.optimum
            # Derivatives that are not finite, as of an undefined constraint, give no step.
            with np.errstate(all="ignore"):
                samples[-1] = optimum(state.model, state.lagrangian, radius, domain)
            state.injected = state.proposed - 1
        x = self._placed(samples)
        violation = domain.violation(x) if domain.known else np.zeros(len(x))
        if not domain.contains(x):
            violation[domain.outside(x)] = math.inf
        return Screening(
            samples, x, violation, violation <= self.constraint_tol, np.full(len(x), -1)
        )

    def _placed(self, samples: FloatArray) -> FloatArray:
        domain = self.domain
        x = samples if domain.contains(samples) else self.repair(samples)
        if not (domain.has_integers or domain.known.n_eq):
            return x
        moved = domain.project(x) if domain.known.n_eq else domain.snap(x)
        return np.where(domain.outside(x)[:, None], x, moved)

    def _remember(self, results: Generation) -> None:
        state = self._own
        rows = results.order[::-1]  # The best is forgotten last.
        rows = rows[~np.isnan(results.values[rows])]
        if rows.size:
            x, y = results.x[rows], capped(told_outputs(results, self.domain.known)[rows])
            archive = state.archive = state.archive or Archive(x[:0], y[:0])
            archive.add(x, y, state.population)
            if len(archive.x) >= _FEWEST_TO_FIT:
                state.model = LocalModel.fit(archive, self._merit(archive.y), state.distribution)

    def _merit(self, y: FloatArray) -> FloatArray:
        lagrangian = self.state.lagrangian
        return y[:, 0] if lagrangian is None else lagrangian(y[:, 0], y[:, 1:])

    def _agreement(self, latest: int) -> float:
        """Kendall's tau between the model and the `latest` values."""
        archive, model = self._own.archive, self._own.model
        if archive is None or model is None:
            return -math.inf
        rows = slice(-min(latest, _MOST_TO_JUDGE), None)
        return kendall_tau(self._merit(archive.y[rows]), self._merit(model(archive.x[rows])))

    def _can_rank(self, results: Generation) -> bool:
        told = has_told_constraints(results, self.domain.known)
        if (told and self.state.lagrangian is None) or np.isnan(results.values).all():
            return False
        latest = max(_FEWEST_TO_JUDGE, min(1.2 * len(results), 0.75 * self.state.population))
        return self._agreement(int(latest)) >= self.agreement

    def _follow_curvature(self) -> None:
        """Turn C towards the inverse Hessian of a full model that ranks its whole archive well."""
        state, model = self._own, self._own.model
        covariance = state.distribution.covariance
        if model is None or model.quadratic.kind != FULL or model.whitening.ndim == 1:
            return
        if (
            isinstance(covariance, FullCovariance)
            and self._agreement(_MOST_TO_JUDGE) >= _CURVATURE_AGREEMENT
        ):
            with np.errstate(over="ignore", invalid="ignore"):  # `follow` ignores such a Hessian.
                hessian = model.derivatives(state.lagrangian)[1]
                covariance.follow(model.whitening @ hessian @ model.whitening.T, _CURVATURE_RATE)
