"""The (mu/mu_w, lambda)-CMA-ES (Hansen 2016)."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.bounds import BoundsHandler, Penalization, as_handler
from uqopt.capabilities import Capabilities
from uqopt.checks import check_whole, expected, flag, float_array, number, one_of, whole
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.cmaes.algorithm import (
    RECOMBINATIONS,
    Distribution,
    Parameters,
    default_population,
    make_parameters,
)
from uqopt.strategies.cmaes.covariance import DiagonalCovariance, FullCovariance
from uqopt.strategies.cmaes.noise import NoiseControl, NoiseDominates
from uqopt.strategies.cmaes.sampling import winners_first
from uqopt.strategies.cmaes.selection import rank
from uqopt.strategies.cmaes.state import CMAState
from uqopt.strategies.gaussian import GaussianStrategy, as_sampler
from uqopt.strategies.told import breaks_known, only_failures
from uqopt_sampling import SAMPLERS, NormalSampler

_PATH_RATE = number(0, 1, ends="(]", optional=True)
_COVARIANCE_RATE = number(0, 1, optional=True)
_WIDENING_UNDER_NOISE = 4.0


def _diagonal(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        check_whole(field.name, value, 0)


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
    """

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
        domain = self.domain
        population = self.population or default_population(domain.dim)
        most = (population + 1) // 2 if self.sampler.mirrored else population
        if self.parents is not None and self.parents > most:
            why = "one of each mirrored pair" if self.sampler.mirrored else "the population"
            raise ValueError(expected("parents", f"at most {most} ({why})", self.parents))
        given = None if self.covariance is None else self._given_covariance()
        variances = np.ones(domain.dim) if given is None else given.diagonal()
        sigma0 = np.minimum(domain.sigma0, self._widest() / np.sqrt(variances))
        sigma = float(sigma0.max())
        scales = sigma0 / sigma
        covariance: DiagonalCovariance | FullCovariance
        if self.diagonal:
            covariance = DiagonalCovariance(variances * scales**2)
        else:
            shape = np.eye(domain.dim) if given is None else given
            covariance = FullCovariance.of(shape * np.outer(scales, scales))
        paths = np.zeros(domain.dim), np.zeros(domain.dim)
        self.state = CMAState(Distribution(domain.x0.copy(), sigma, covariance, *paths), population)
        self._parameters(population)  # Refuses rates that do not go together.
        return self.state

    def _given_covariance(self) -> FloatArray:
        """The `covariance` option, checked, over the free variables."""
        matrix, free = float_array("covariance", self.covariance), self.domain.scaling.free
        if not self.domain.sigma0_given:
            raise ValueError(
                "covariance is relative to sigma0: give sigma0=1 if it is in your units"
            )
        if matrix.shape == (len(free), len(free)):
            matrix = matrix[np.ix_(free, free)]
        if matrix.shape != (self.domain.dim,) * 2:
            raise ValueError(expected("covariance", f"shape {(len(free),) * 2}", matrix.shape))
        if np.isfinite(matrix).all() and (matrix.diagonal() > 0).all():
            std = np.sqrt(matrix.diagonal())
            correlation = matrix / std / std[:, None]
            # To within the rounding of a matrix that was printed.
            if (
                np.allclose(correlation, correlation.T, atol=1e-4)
                and np.linalg.eigvalsh(correlation)[0] > -1e-8
            ):
                return matrix
        raise ValueError(expected("covariance", "a symmetric positive definite matrix", matrix))

    def _parameters(self, population: int) -> Parameters:
        """The constants for a generation of this size."""
        usual = self.population or default_population(self.domain.dim)
        # The smaller damping for mirrored samples needs whole pairs that are ranked truly.
        mirrored = (
            self.sampler.mirrored
            and self.selection == "comma"
            and not (self.state.truncated or self.noisy)
        )
        return make_parameters(
            self.domain.dim,
            population,
            max(1, self.parents * population // usual) if self.parents else population // 2,
            self.recombination,
            self.active and not self.state.truncated,
            isinstance(self.state.distribution.covariance, DiagonalCovariance),
            (mirrored, self.sampler.orthogonal),
            (self.c_sigma, self.damping, self.c_path, self.c_rank_one, self.c_rank_mu),
        )

    def propose(self) -> FloatArray:
        state, dim = self.state, self.domain.dim
        z = state.supply.take(self.sampler, state.population, dim, self.rng)
        state.proposed += len(z)
        colour = state.distribution.colour
        drawn = colour(z)
        x = self.confine(drawn, lambda n: colour(self.rng.standard_normal((n, dim))))
        state.truncated = x is not drawn and not np.array_equal(x, drawn)
        return x

    def update(self, generation: Generation) -> None:
        state = self.state
        if len(generation) < (state.noise.base_population if state.noise else state.population):
            return  # Stragglers that came in after a stop: too few to rank.
        if generation.failed[generation.order.item(0)] or only_failures(generation, self.progress):
            self._retreat()
        else:
            x, foreign = self._samples(generation)
            p = self._parameters(len(generation))
            pool = generation
            if state.elite is not None:
                pool, x = generation.join(state.elite), np.vstack([x, state.elite.proposed])
                foreign = np.zeros(len(generation), dtype=bool) if foreign is None else foreign
                foreign = np.pad(foreign, (0, len(state.elite)), constant_values=True)
            order = rank(pool, x, state, self.domain, self.bounds_handler, p.mueff)
            if self.sampler.mirrored:
                order = winners_first(order, pool.numbers)
            if self.selection == "plus":
                order = self._keep_elite(pool, x, order, len(generation), p.mu)
            foreign = None if foreign is None else foreign[order]
            stratified = self.sampler == SAMPLERS["quasi-random"]
            state.distribution.update(x.take(order, axis=0), p, foreign, stratified)
            if self.progress.feasible and not self.progress.varied:
                state.distribution.sigma *= math.exp(0.2 + p.cs / p.ds)  # Look beyond the plateau.
            if self.noisy:
                self._control_noise(generation)
        state.first_fresh = state.proposed
        self._keep_in_shape()

    def _keep_elite(
        self, pool: Generation, x: FloatArray, order: IntArray, size: int, mu: int
    ) -> IntArray:
        """Keep the `mu` best, and return them followed by the worst of the `size` offspring."""
        self._set_elite(attrs.evolve(pool, proposed=x), order[:mu])
        others = order[mu:][order[mu:] < size]
        return np.concatenate([order[:mu], others[len(others) - (size - mu) :]])

    def _set_elite(self, pool: Generation, rows: IntArray) -> None:
        elite = pool.take(rows[~pool.failed[rows]])
        elite.numbers = -2 * np.arange(1, len(elite) + 1)  # No two are a mirrored pair.
        self.state.elite = elite

    def learn(self, added: Generation) -> None:
        if self.selection == "plus":
            pool = added if self.state.elite is None else added.join(self.state.elite)
            self._set_elite(pool, pool.order[: self._parameters(self.state.population).mu])
        top, distribution = added.order[0], self.state.distribution
        started = distribution.t > 0
        results_are_out = self.state.first_fresh < self.state.proposed
        if results_are_out or (self.noisy if started else self.domain.x0_given):
            return
        if added.standing(top) < self.progress.best_standing:
            distribution.mean = added.x[top].copy()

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
        return None if breaks_known(self.domain, mean) else (mean, math.nan)

    def default_stop(self) -> StoppingCriterion:
        return self._stop_for(self.population or default_population(self.domain.dim))

    def _stop_for(self, runs: int) -> StoppingCriterion:
        """The default criteria, for updates of about so many `runs`."""
        stop = self.standard_stop(runs)
        return stop | NoiseDominates() if self.noisy and self.budget is None else stop

    def _samples(self, generation: Generation) -> tuple[FloatArray, BoolArray | None]:
        """The points to learn from, and which of them were not drawn like that, if any."""
        x, foreign = generation.proposed, None
        if self.bounds_handler.keeps_repair and not self.domain.contains(x):
            x, foreign = self.repair(x), self.domain.outside(x)
            self.state.truncated = True
        if self.domain.has_integers:
            # A step to another integer counts in full, or the mean would seldom follow it.
            centre = self.domain.snap(self.distribution()[0][None])
            moved = self.domain.integer & (generation.x != centre)
            moved &= (x >= self.domain.lower) & (x <= self.domain.upper)
            x = np.where(
                moved & (np.abs(generation.x - centre) > np.abs(x - centre)), generation.x, x
            )
        state, numbers = self.state, generation.numbers
        if numbers.item(0) < state.first_fresh or state.injected >= state.first_fresh:
            stale = (numbers < state.first_fresh) | (numbers == state.injected)
            foreign = stale if foreign is None else foreign | stale
        return x, foreign

    def _control_noise(self, generation: Generation) -> None:
        state, values = self.state, generation.values[~np.isnan(generation.values)]
        if values.size:
            state.noise = state.noise or NoiseControl(state.population)
            population = state.noise.observe(values, self.distribution()[0], state.population)
            if population > state.population:
                # Steps that have shrunk below the noise carry no signal, however many they are.
                state.distribution.sigma *= _WIDENING_UNDER_NOISE
            else:
                # Fewer parents average away less of a step, so the best step size is smaller.
                state.distribution.sigma *= math.sqrt(population / state.population)
            state.population = population

    def _retreat(self) -> None:
        """After nothing but failures: back to the best point, or farther out if there is none."""
        distribution, best = self.state.distribution, self.progress.best_x
        if best is None or breaks_known(self.domain, best):
            distribution.sigma *= 1.2
        else:
            distribution.mean = best.copy()
            distribution.sigma *= 0.7

    def _widest(self) -> FloatArray:
        """Steps beyond half the box only pile samples on its faces."""
        return (self.domain.upper - self.domain.lower) / 2

    def _keep_in_shape(self) -> None:
        """Keep the distribution on known equalities, narrower than the box, and not frozen."""
        distribution, domain = self.state.distribution, self.domain
        if domain.known.n_eq:
            projected = domain.project(distribution.mean[None])[0]
            movable = ~domain.integer & (domain.clip(distribution.mean) == distribution.mean)
            distribution.mean = np.where(movable, projected, distribution.mean)
        if self.diagonal is not True and distribution.t == self.diagonal > 0:
            distribution.covariance = FullCovariance.of(np.diag(distribution.covariance.variances))
        std = distribution.std
        if not (std.item(std.argmin()) > 1e-120 and 1e-120 < distribution.sigma < 1e120):
            self.halt(ExitReason.NUMERICAL)
        elif domain.scaling.bounded or domain.has_integers:
            wanted = np.minimum(std, self._widest())
            if domain.has_integers:
                # A floor in integer steps keeps each variable changing now and then.
                floor = min(0.2, self._parameters(self.state.population).mueff / domain.dim)
                wanted = np.maximum(wanted, floor * domain.spacing(distribution.mean))
            if np.count_nonzero(wanted != std):
                distribution.rescale(wanted / std)
