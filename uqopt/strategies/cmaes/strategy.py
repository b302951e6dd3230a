"""`CMAES`: the textbook algorithm, with the extensions that a simulator's problem calls for."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.bounds import BoundsHandler, Penalization, Search, as_handler
from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.checks import check_whole, expected, flag, float_array, number, one_of, whole
from uqopt.domain import Domain
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.cmaes import safeguards, sampling, selection
from uqopt.strategies.cmaes.algorithm import (
    RECOMBINATIONS,
    Distribution,
    Parameters,
    default_population,
    make_parameters,
)
from uqopt.strategies.cmaes.categories import Categories
from uqopt.strategies.cmaes.covariance import Covariance, DiagonalCovariance, FullCovariance
from uqopt.strategies.cmaes.lagrangian import Lagrangian
from uqopt.strategies.cmaes.noise import NoiseControl, NoiseDominates, step_factor
from uqopt.strategies.gaussian import GaussianStrategy, as_sampler
from uqopt.strategies.told import (
    breaks_known,
    has_told_constraints,
    only_failures,
    told_equality,
    told_outputs,
)
from uqopt_sampling import SAMPLERS, NormalSampler

_PATH_RATE = number(0, 1, ends="(]", optional=True)
_COVARIANCE_RATE = number(0, 1, optional=True)
_QUASI_RANDOM = type(SAMPLERS["quasi-random"])


def _diagonal(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        check_whole(field.name, value, 0)


@attrs.define(eq=False)
class CMAState:
    distribution: Distribution
    population: int
    proposed: int = 0
    # Proposals with a smaller number came from an earlier distribution.
    first_fresh: int = 0
    # The number of the latest proposal that was placed rather than drawn.
    injected: int = -1
    # Whether the bounds handler has cut the latest generation off at the box.
    truncated: bool = False
    supply: sampling.SampleBuffer = attrs.Factory(sampling.SampleBuffer)
    handler_memory: dict[str, FloatArray] = attrs.Factory(dict)
    lagrangian: Lagrangian | None = None
    noise: NoiseControl | None = None
    # Under plus selection, the points that compete with the next generation.
    elite: Generation | None = None
    # The bytes of the latest points from this distribution, and their y and z.
    drawn: tuple[bytes, FloatArray, FloatArray] | None = None
    categories: Categories | None = None


@attrs.define(kw_only=True, eq=False)
class CMAES(GaussianStrategy[CMAState]):
    """The covariance matrix adaptation evolution strategy.

    An added point that is better than all so far becomes the mean, unless results are out or the
    objective is noisy. A given `x0` is kept for the first generation.

    Args:
        population: lambda; by default 4 + floor(3 ln n).
        parents: mu; by default half the population.
        recombination: The parents' weights: "superlinear", "linear", "rank" or "equal".
        selection: "comma", or "plus", with which the parents compete with their offspring.
        covariance: The first C: samples start with the covariance diag(sigma0) C diag(sigma0).
        active: Also shrink the covariance along the worst steps.
        diagonal: Keep the covariance diagonal: always if true, or for so many generations.
        sampler: "independent", "quasi-random", "mirrored", "orthogonal", "mirrored-orthogonal",
            or a `NormalSampler`.
        bounds_handler: "penalization", "resampling", "reflection", "clipping", or a handler.
        damping: ds, of the step size.
        c_sigma: cs, the learning rate of the step size's path.
        c_path: cc, that of the covariance's path.
        c_rank_one: c1, that of the covariance from its path.
        c_rank_mu: cmu, that of the covariance from the generation.

    Examples:
        >>> optimizer = CMAES([3.0, 4.0], sigma0=1.0, budget=600, rng=1)
        >>> while not optimizer.done:
        ...     batch = optimizer.ask()
        ...     optimizer.tell(batch, ((batch.x - [1, 2]) ** 2).sum(axis=1))
        >>> optimizer.result.x.round(3)
        array([1., 2.])
    """

    capabilities: ClassVar[Capabilities] = Capabilities(choices=True)
    _follows_handler: ClassVar[bool] = False

    population: int | None = attrs.field(default=None, validator=whole(2, optional=True))
    parents: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    recombination: str = attrs.field(default="superlinear", validator=one_of(*RECOMBINATIONS))
    selection: str = attrs.field(default="comma", validator=one_of("comma", "plus"))
    covariance: ArrayLike | None = None
    active: bool = attrs.field(default=True, validator=flag)
    diagonal: bool | int = attrs.field(default=False, validator=_diagonal)
    sampler: NormalSampler = attrs.field(
        default=SAMPLERS["mirrored-orthogonal"], converter=as_sampler
    )
    bounds_handler: BoundsHandler = attrs.field(default=Penalization(), converter=as_handler)
    damping: float | None = attrs.field(default=None, validator=number(0, ends="()", optional=True))
    c_sigma: float | None = attrs.field(default=None, validator=_PATH_RATE)
    c_path: float | None = attrs.field(default=None, validator=_PATH_RATE)
    c_rank_one: float | None = attrs.field(default=None, validator=_COVARIANCE_RATE)
    c_rank_mu: float | None = attrs.field(default=None, validator=_COVARIANCE_RATE)

    def supports(self) -> Capabilities:
        # Plus selection would keep a lucky value for ever.
        plus = self.selection == "plus"
        return attrs.evolve(self.capabilities, noise=False) if plus else self.capabilities

    def start(self) -> CMAState:
        domain, population = self.domain, self._first_population
        most = (population + 1) // 2 if self.sampler.mirrored else population
        if self.parents is not None and self.parents > most:
            why = "one of each mirrored pair" if self.sampler.mirrored else "the population"
            raise ValueError(expected("parents", f"at most {most} ({why})", self.parents))
        given = None if self.covariance is None else _checked_covariance(self.covariance, domain)
        variances = np.ones(domain.dim) if given is None else given.diagonal()
        sigma0 = np.minimum(domain.sigma0, safeguards.widest_steps(domain) / np.sqrt(variances))
        sigma = float(sigma0.max())
        scales = sigma0 / sigma
        covariance: Covariance = DiagonalCovariance(variances * scales**2)
        if not self.diagonal:
            shape = np.eye(domain.dim) if given is None else given
            covariance = FullCovariance.of(shape * np.outer(scales, scales))
        self.state = CMAState(Distribution.first(domain.x0.copy(), sigma, covariance), population)
        self._parameters(population)  # Refuses rates that do not go together.
        if domain.has_integers and (choices := ChoiceColumns.of(domain)):
            categories = self.state.categories = Categories.uniform(choices)
            if domain.x0_given:
                categories.favour(domain.x0)
            categories.pin(self.state.distribution)
        return self.state

    def propose(self) -> FloatArray:
        state = self.state
        z = state.supply.take(self.sampler, state.population, self.domain.dim, self.rng)
        y, drawn = state.distribution.sample(z)
        state.proposed, state.drawn = state.proposed + len(z), (drawn.tobytes(), y, z)
        x = self.confine(drawn, self._draw)
        state.truncated = x is not drawn and not np.array_equal(x, drawn)
        if state.categories is not None:
            return state.categories.sample(x, state.proposed - len(x), self.rng)
        return x

    def update(self, generation: Generation) -> None:
        state, progress, size = self.state, self.progress, len(generation)
        if state.categories is not None:
            generation = state.categories.as_drawn(generation)
        if size < (state.noise.base_population if state.noise else state.population):
            return  # Stragglers that came in after a stop: too few to rank.
        if generation.failed[generation.order.item(0)] or only_failures(generation, progress):
            safeguards.retreat(state.distribution, progress.best_x, self.domain)
        else:
            pool = generation if state.elite is None else generation.join(state.elite)
            x, foreign = self._samples(pool)
            p = self._parameters(size)
            y, z = self._steps(x, foreign)
            order = self._select(pool, x, p)
            y, z = y.take(order, axis=0), z.take(order, axis=0)
            if type(self.sampler) is _QUASI_RANDOM:
                z = sampling.lengthened_for_strata(z, p)
            state.distribution.update(y, z, p)
            if not progress.varied and progress.feasible:
                safeguards.leave_plateau(state.distribution, p)
            if self.noisy:
                self._control_noise(generation)
        state.first_fresh, state.drawn = state.proposed, None
        self._constrain()

    def learn(self, added: Generation) -> None:
        state, top = self.state, added.order[0]
        if self.selection == "plus":
            pool = added if state.elite is None else added.join(state.elite)
            best = pool.order[: self._parameters(state.population).mu]
            state.elite = selection.elite_of(pool, pool.proposed, best)
        started, results_are_out = state.distribution.t > 0, state.first_fresh < state.proposed
        if results_are_out or (self.noisy if started else self.domain.x0_given):
            return
        if added.standing(top) < self.progress.best_standing:
            state.distribution.mean = added.x[top].copy()
            if state.categories is not None:
                state.categories.favour(added.x[top])
                state.categories.pin(state.distribution)

    def results_needed(self) -> int | None:
        return self.state.population

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        distribution = self.state.distribution
        mean = distribution.mean
        return mean if self.domain.contains(mean) else self.repair(mean[None])[0], distribution.std

    def recommend(self) -> tuple[FloatArray, float] | None:
        state = self.state
        mean = None if state.noise is None else state.noise.average_mean()
        if mean is None or state.lagrangian is not None:
            return None
        mean = mean if state.categories is None else state.categories.likeliest(mean)
        return None if breaks_known(self.domain, mean) else (mean, math.nan)

    def default_stop(self) -> StoppingCriterion:
        return self._stop_for(self._first_population)

    def _stop_for(self, runs: int) -> StoppingCriterion:
        """The default criteria, for updates of about so many `runs`."""
        stop = self.standard_stop(runs)
        return stop | NoiseDominates() if self.noisy and self.budget is None else stop

    @property
    def _first_population(self) -> int:
        return self.population or default_population(self.domain.dim)

    def _parameters(self, lam: int) -> Parameters:
        """The constants for a generation of `lam` points."""
        state, n = self.state, self.domain.dim
        mu = max(1, self.parents * lam // self._first_population) if self.parents else lam // 2
        # The active update would mistake a tail that the box has cut off for a bad direction.
        active = self.active and not state.truncated
        diagonal = isinstance(state.distribution.covariance, DiagonalCovariance)
        rates = self.c_sigma, self.damping, self.c_path, self.c_rank_one, self.c_rank_mu
        p = make_parameters(n, lam, mu, self.recombination, active, diagonal, *rates)
        # The smaller damping needs whole pairs that are ranked truly, and among themselves.
        paired = self.sampler.mirrored and not (state.truncated or self.noisy)
        usual = (default_population(n), lam // 2, "superlinear", "comma", None)
        if paired and (lam, mu, self.recombination, self.selection, self.damping) == usual:
            return sampling.damped_for_mirrors(p, n, self.sampler.orthogonal)
        return p

    def _draw(self, count: int) -> FloatArray:
        """Independent points, beside those of a generation."""
        return self.state.distribution.sample(self.rng.standard_normal((count, self.domain.dim)))[1]

    def _samples(self, pool: Generation) -> tuple[FloatArray, BoolArray | None]:
        """The points to learn from, and which of them were not drawn like that, if any."""
        state, domain, numbers = self.state, self.domain, pool.numbers
        x, foreign = pool.proposed, None
        if self.bounds_handler.keeps_repair and not domain.contains(x):
            x, foreign, state.truncated = self.repair(x), domain.outside(x), True
        if domain.has_integers:
            evaluated = pool.x if state.categories is None else np.where(domain.choice, x, pool.x)
            x = safeguards.with_whole_steps(x, evaluated, self.distribution()[0], domain)
        oldest = min(numbers.item(0), numbers.item(-1))  # The elite comes last.
        if oldest < state.first_fresh or state.injected >= state.first_fresh:
            stale = (numbers < state.first_fresh) | (numbers == state.injected)
            foreign = stale if foreign is None else foreign | stale
        return x, foreign

    def _steps(self, x: FloatArray, foreign: BoolArray | None) -> tuple[FloatArray, FloatArray]:
        """The y and z of the points `x`."""
        drawn = self.state.drawn
        if drawn is not None and drawn[0] == x.tobytes():
            return drawn[1:]
        y, z = self.state.distribution.steps_to(x)
        return (y, z) if foreign is None else safeguards.shortened(y, z, foreign)

    def _select(self, pool: Generation, x: FloatArray, p: Parameters) -> IntArray:
        """The rows of `x` that get the weights, best first. The penalties adapt to them."""
        state, domain, distribution = self.state, self.domain, self.state.distribution
        told = has_told_constraints(pool, domain.known)
        values = self._lagrangian_values(pool) if told else pool.values
        if domain.scaling.bounded:
            search = Search(
                distribution.mean, distribution.std, p.mueff, domain.lower, domain.upper
            )
            penalty = self.bounds_handler.penalty(x, values, search, state.handler_memory)
            values = values if penalty is None else values + penalty
        if told or domain.known:
            order = selection.rank_constrained(pool, values, x, distribution.std, domain)
        else:
            order = pool.order if values is pool.values else pool.rank(values)
        if state.categories is not None:
            state.categories.update(pool.x, order[: p.mu], p.positive[: p.mu])
        if self.sampler.mirrored:
            order = sampling.winners_first(order, pool.numbers)
        if self.selection == "plus":
            state.elite = selection.elite_of(pool, x, order[: p.mu])
            order = selection.best_and_worst(order, p.mu, len(p.weights))
        return order

    def _lagrangian_values(self, pool: Generation) -> FloatArray:
        state, known = self.state, self.domain.known
        f, g, run = pool.values, told_outputs(pool, known)[:, 1:], ~np.isnan(pool.values)
        if run.sum() < 2:
            return f
        state.lagrangian = state.lagrangian or Lagrangian.of(told_equality(pool, known))
        state.lagrangian.adapt(f[run], g[run], self.domain.dim)
        return state.lagrangian(f, g)

    def _control_noise(self, generation: Generation) -> None:
        state, values = self.state, generation.values[~np.isnan(generation.values)]
        if values.size:
            state.noise = state.noise or NoiseControl(state.population)
            population = state.noise.observe(values, self.distribution()[0], state.population)
            state.distribution.sigma *= step_factor(state.population, population)
            state.population = population

    def _constrain(self) -> None:
        """Keep the distribution on the known equalities, and its steps within their limits."""
        distribution, domain = self.state.distribution, self.domain
        if domain.known.n_eq:
            safeguards.onto_equalities(distribution, domain)
        if self.diagonal is not True and distribution.t == self.diagonal > 0:
            distribution.covariance = FullCovariance.of(np.diag(distribution.covariance.variances))
        if not safeguards.is_sound(distribution):
            self.halt(ExitReason.NUMERICAL)
        elif domain.scaling.bounded or domain.has_integers:
            mueff = self._parameters(self.state.population).mueff if domain.has_integers else 0.0
            safeguards.limit_steps(distribution, domain, mueff)
            if self.state.categories is not None:
                self.state.categories.pin(distribution)


def _checked_covariance(covariance: ArrayLike, domain: Domain) -> FloatArray:
    """The `covariance` option, over the free variables."""
    matrix, free = float_array("covariance", covariance), domain.scaling.free
    if not domain.sigma0_given:
        raise ValueError("covariance is relative to sigma0: give sigma0=1 if it is in your units")
    if matrix.shape == (len(free), len(free)):
        matrix = matrix[np.ix_(free, free)]
    if matrix.shape != (domain.dim, domain.dim):
        raise ValueError(expected("covariance", f"shape {len(free), len(free)}", matrix.shape))
    if np.isfinite(matrix).all() and (matrix.diagonal() > 0).all():
        std = np.sqrt(matrix.diagonal())
        correlation = matrix / std / std[:, None]
        # To within the rounding of a matrix that was printed.
        symmetric = np.allclose(correlation, correlation.T, atol=1e-4)
        if symmetric and np.linalg.eigvalsh(correlation)[0] > -1e-8:
            return matrix
    raise ValueError(expected("covariance", "a symmetric positive definite matrix", matrix))
