"""The cross-entropy method (Kroese, Porotsky and Rubinstein 2006), and EMNA."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.bounds import BoundsHandler, Resampling, Search, as_handler
from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, flag, number, whole
from uqopt.common.limits import SMALLEST
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.progress import Progress
from uqopt.stopping import StepTolerance, StoppingCriterion, Verdict
from uqopt.strategies.gaussian import GaussianStrategy
from uqopt.strategies.proposals import nudge_integers
from uqopt.strategies.told import only_failures


@attrs.frozen
class Truncation(BoundsHandler):
    """Marks that the normal distribution is truncated to the box, so nothing needs repair."""

    def repair(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return np.clip(x, lower, upper)


def _handler(handler: str | BoundsHandler) -> BoundsHandler:
    return Truncation() if handler == "truncation" else as_handler(handler)


@attrs.define(eq=False)
class CrossEntropyState:
    mean: FloatArray
    sigma: FloatArray
    handler_memory: dict[str, FloatArray] = attrs.Factory(dict)
    # Whether the last generation had infeasible points.
    hindered: bool = False


@attrs.define(eq=False)
class FullCovarianceState(CrossEntropyState):
    root: FloatArray = attrs.field(kw_only=True)  # S, symmetric, with C = S S


@attrs.frozen
class StallAtConstraint(StoppingCriterion):
    """Stop when the search is up against a constraint, and `generations` have brought no gain.

    The elite then spreads along the constraint, so the steps would hardly shrink.
    """

    generations: int = 30

    def check(self, progress: Progress) -> Verdict:
        return progress.state.hindered and progress.stall >= self.generations and ExitReason.STALL


def _covariance_root(points: FloatArray) -> FloatArray:
    """The symmetric root of C = (1/k) sum (x - mean)(x - mean)', for points (k, dim)."""
    _, lengths, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    root: FloatArray = axes.T * lengths @ axes / math.sqrt(len(points))
    return root


@attrs.define(kw_only=True, eq=False)
class CrossEntropy(GaussianStrategy[CrossEntropyState]):
    """Fit a normal distribution to the best points of each generation, with smoothing.

    The best point so far, an added one too, attracts the mean.

    Args:
        population: Points in a generation.
        elite_fraction: The share of them that the distribution is fitted to; at least two points.
        alpha: The weight of the elite's mean against the best point.
        beta: The weight of the elite's spread against the last one, at first.
        q: How long that weight lasts: it decays like `beta q / t`. Infinite keeps it constant.
        full_covariance: Fit the correlations too, to at least dim + 1 points. With `alpha=1`,
            `beta=1` and an infinite `q` this is EMNA (Larranaga and Lozano 2002).
        bounds_handler: By default "truncation": samples come from the truncated distribution.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(told_equalities=False)
    _follows_handler: ClassVar[bool] = False

    population: int = attrs.field(default=100, validator=whole(2))
    elite_fraction: float = attrs.field(default=0.05, validator=number(0, 1, ends="(]"))
    alpha: float = attrs.field(default=0.4, validator=number(0, 1))
    beta: float = attrs.field(default=0.4, validator=number(0, 1))
    q: float = attrs.field(default=10, validator=number(0, ends="(]"))
    full_covariance: bool = attrs.field(default=False, validator=flag)
    bounds_handler: BoundsHandler = attrs.field(default=Truncation(), converter=_handler)

    @property
    def _elite_size(self) -> int:
        fewest = self.domain.dim + 1 if self.full_covariance else 2
        # Rounded first, because 0.07 * 100 exceeds 7 in floating point.
        return max(fewest, math.ceil(round(self.elite_fraction * self.population, 9)))

    def start(self) -> CrossEntropyState:
        mean, sigma = self.domain.x0.copy(), self.domain.sigma0.copy()
        if not self.full_covariance:
            return CrossEntropyState(mean, sigma)
        if self.population <= self.domain.dim + 1:
            what = f"more than {self.domain.dim + 1} points, to fit a full covariance to the best"
            raise ValueError(expected("population", what, self.population))
        return FullCovarianceState(mean, sigma, root=np.diag(sigma))

    def propose(self) -> FloatArray:
        x = self.confine(self._draw(self.population), self._draw)
        return nudge_integers(self.domain, self.rng, x, self.state.mean, self.state.sigma)

    def update(self, generation: Generation) -> None:
        state, domain, t = self.state, self.domain, self.progress.nit
        if self.progress.best_x is None or only_failures(generation, self.progress):
            return  # Nothing but failures so far: there is no elite.
        state.hindered = not (generation.feasible | generation.failed).all()
        x = self._repaired(generation) if self.bounds_handler.keeps_repair else generation.proposed
        search = Search(state.mean, state.sigma, self._elite_size, domain.lower, domain.upper)
        penalty = self.bounds_handler.penalty(x, generation.values, search, state.handler_memory)
        order = (
            generation.order if penalty is None else generation.rank(generation.values + penalty)
        )
        elite = x[order[~generation.failed[order]][: self._elite_size]]
        if len(elite) < 2:
            state.mean = self.progress.best_x.copy()
            return
        beta_t = self.beta - self.beta * (1 - 1 / t) ** self.q
        best = self.progress.best_x
        state.mean = self.alpha * elite.mean(axis=0) + (1 - self.alpha) * best
        if isinstance(state, FullCovarianceState):
            # Smoothing the root, not C, gives the rule below when there is one variable.
            state.root = beta_t * _covariance_root(elite) + (1 - beta_t) * state.root
            state.sigma = np.linalg.norm(state.root, axis=0)
        else:
            state.sigma = beta_t * elite.std(axis=0) + (1 - beta_t) * state.sigma

    def results_needed(self) -> int:
        return self.population

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        return self.state.mean, self.state.sigma

    def default_stop(self) -> StoppingCriterion:
        # The smoothing makes sigma fall only like t^(-beta q), so a finer tolerance costs dearly.
        stop = self.standard_stop(self.population) | StepTolerance(1e-5)
        return stop if self.budget else stop | StallAtConstraint()

    def _draw(self, n: int) -> FloatArray:
        mean, sigma, domain = self.state.mean, self.state.sigma, self.domain
        if isinstance(self.state, FullCovarianceState):
            return self._draw_correlated(n, self.state.root)
        if not isinstance(self.bounds_handler, Truncation):
            return mean + sigma * self.rng.standard_normal((n, domain.dim))
        from scipy.special import ndtr, ndtri

        # The inverse CDF. The mean is in the box, so neither end is far out in one tail.
        spread = np.maximum(sigma, SMALLEST)
        low, high = ndtr((domain.lower - mean) / spread), ndtr((domain.upper - mean) / spread)
        quantiles = np.clip(self.rng.uniform(low, high, (n, domain.dim)), 1e-16, 1 - 1e-16)
        return domain.clip(mean + sigma * ndtri(quantiles))

    def _draw_correlated(self, n: int, root: FloatArray) -> FloatArray:
        def draw(k: int) -> FloatArray:
            return self.state.mean + self.rng.standard_normal((k, self.domain.dim)) @ root

        if not isinstance(self.bounds_handler, Truncation):
            return draw(n)
        # A correlated normal has no inverse CDF by coordinates, so it is truncated by rejection.
        return Resampling().sample(draw(n), self.domain.lower, self.domain.upper, draw)
