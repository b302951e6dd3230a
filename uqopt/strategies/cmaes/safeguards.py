"""What CMA-ES needs beyond a plain problem: foreign steps, integers, the box and failures."""

import math

import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import FARTHEST, TINY
from uqopt.domain import Domain
from uqopt.strategies.cmaes.algorithm import Distribution, Parameters
from uqopt.strategies.told import breaks_known

# The factors on sigma after a generation of failures. Widening is the slower, as it is blind.
_WIDENING, _NARROWING = 1.2, 0.7
# The most that an integer's standard deviation is held up to, in steps: it then changes in about
# one sample of 80.
_INTEGER_FLOOR = 0.2


def shortened(y: FloatArray, z: FloatArray, foreign: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The steps, with those that were not drawn as they are cut to a plausible length.

    Late, repaired and injected steps may be of any length (Hansen 2011).
    """
    n = y.shape[1]
    longest = math.sqrt(n) + 2 * n / (n + 2)
    cut = np.where(foreign, np.minimum(1.0, longest / np.sqrt(np.vecdot(z, z) + TINY)), 1.0)
    return y * cut[:, None], z * cut[:, None]


def with_whole_steps(
    x: FloatArray, evaluated: FloatArray, mean: FloatArray, domain: Domain
) -> FloatArray:
    """The samples `x`, a step to another integer counted in full, or the mean would seldom move."""
    centre = domain.snap(mean[None])
    moved = domain.integer & (evaluated != centre) & (x >= domain.lower) & (x <= domain.upper)
    return np.where(moved & (np.abs(evaluated - centre) > np.abs(x - centre)), evaluated, x)


def retreat(distribution: Distribution, best: FloatArray | None, domain: Domain) -> None:
    """After nothing but failures: back to the `best` point, or farther out if there is none."""
    if best is None or breaks_known(domain, best):
        distribution.sigma *= _WIDENING
    else:
        distribution.mean = best.copy()
        distribution.sigma *= _NARROWING


def leave_plateau(distribution: Distribution, p: Parameters) -> None:
    """Widen the steps by more than the step-size control can narrow them."""
    distribution.sigma *= math.exp(0.2 + p.cs / p.ds)


def onto_equalities(distribution: Distribution, domain: Domain) -> None:
    """Move the mean onto the known equalities, in its continuous variables within the box."""
    mean = distribution.mean
    movable = ~domain.integer & (domain.clip(mean) == mean)
    distribution.mean = np.where(movable, domain.project(mean[None])[0], mean)


def is_sound(distribution: Distribution) -> bool:
    """Whether the steps have neither collapsed nor diverged."""
    sigma, variances = distribution.sigma, distribution.covariance.variances
    least = math.sqrt(max(variances.item(variances.argmin()), 0.0))
    return 1 / FARTHEST < sigma < FARTHEST and sigma * least > 1 / FARTHEST


def widest_steps(domain: Domain) -> FloatArray:
    """Steps beyond half the box only pile samples on its faces."""
    return (domain.upper - domain.lower) / 2


def limit_steps(distribution: Distribution, domain: Domain, mueff: float) -> None:
    """Keep each variable's steps narrower than the box, and an integer's from freezing."""
    std = distribution.std
    wanted = np.minimum(std, widest_steps(domain))
    if domain.has_integers:
        floor = min(_INTEGER_FLOOR, mueff / domain.dim)
        wanted = np.maximum(wanted, floor * domain.spacing(distribution.mean))
    if np.count_nonzero(wanted != std):
        factors = wanted / std
        distribution.covariance.rescale(factors)
        distribution.pc = distribution.pc * np.minimum(factors, 1.0)
