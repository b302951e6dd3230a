"""The constants of CMA-ES (Hansen 2016), and their defaults."""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.strategies.cmaes.covariance import Covariance

# The unnormalised weight of rank i among mu parents in a population of lam.
RECOMBINATIONS: dict[str, Callable[[FloatArray, int, int], FloatArray]] = {
    "equal": lambda i, mu, lam: np.ones_like(i),
    "linear": lambda i, mu, lam: mu + 0.5 - i,
    "rank": lambda i, mu, lam: mu + 1 - i,
    "superlinear": lambda i, mu, lam: math.log(max(mu, lam / 2) + 0.5) - np.log(i),
}


def default_population(dim: int) -> int:
    return 4 + math.floor(3 * math.log(dim))


@attrs.frozen(eq=False)
class Parameters:
    """`weights` has one entry for each rank: `mu` that sum to 1, then negative ones or zeros."""

    mu: int
    weights: FloatArray
    # Derived from them once: the positive ones alone; and cmu w_i (times n if negative), then c1.
    positive: FloatArray
    rates: FloatArray
    weight_sum: float
    mueff: float
    cs: float
    ds: float
    cc: float
    c1: float
    cmu: float
    chi: float
    # Generations between two factorisations of C, in which it changes by about 1/n.
    laziness: int


@functools.lru_cache(maxsize=64)
def make_parameters(
    n: int,
    lam: int,
    mu: int,
    recombination: str,
    active: bool,
    diagonal: bool,
    pairing: tuple[bool, bool],
    overrides: tuple[float | None, ...],
) -> Parameters:
    """The constants in `n` dimensions.

    `pairing` says whether the sampler is mirrored and orthogonal; `overrides` holds cs, ds, cc, c1
    and cmu, each None for its default.
    """
    cs, ds, cc, c1, cmu = overrides
    ranks = np.arange(1.0, lam + 1)
    positive = RECOMBINATIONS[recombination](ranks[:mu], mu, lam)
    positive /= positive.sum()
    mueff = 1 / float(positive @ positive)

    if cs is None:
        cs = (mueff + 2) / (n + mueff + 5)
    if ds is None:
        usual = (lam, mu, recombination) == (default_population(n), lam // 2, "superlinear")
        ds = cs + _damping(n, lam, mueff, *(pairing if usual else (False, False)))
    if cc is None:
        cc = (4 + mueff / n) / (n + 4 + 2 * mueff / n)
    speed = (n + 1.5) / 3 if diagonal else 1.0
    if c1 is None:
        c1 = min(1 - (cmu or 0.0), speed * 2 / ((n + 1.3) ** 2 + mueff))
    if cmu is None:
        cmu = min(1 - c1, speed * 2 * (mueff - 2 + 1 / mueff) / ((n + 2) ** 2 + mueff))
    if c1 + cmu > 1 + 1e-12:
        raise ValueError(
            f"c_rank_one and c_rank_mu: expected a sum of at most 1, got {c1:g} + {cmu:g}"
        )

    negative = np.minimum(RECOMBINATIONS["superlinear"](ranks[mu:], mu, lam), 0.0)
    if active and cmu > 0 and negative.any():
        mueff_negative = negative.sum() ** 2 / (negative @ negative)
        total = min(1 + c1 / cmu, 1 + 2 * mueff_negative / (mueff + 2), (1 - c1 - cmu) / (n * cmu))
        negative *= total / -negative.sum()
    else:
        negative[:] = 0.0

    weights = np.concatenate([positive, negative])
    weights.flags.writeable = False
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    laziness = 1 if diagonal else max(1, round(1 / (n * max(c1 + cmu, 1e-9))))
    rates = np.concatenate([cmu * positive, cmu * n * negative, [c1]])
    derived = np.maximum(weights, 0.0), rates, float(weights.sum())
    return Parameters(mu, weights, *derived, mueff, cs, ds, cc, c1, cmu, chi, laziness)


def _damping(n: int, lam: int, mueff: float, mirrored: bool, orthogonal: bool) -> float:
    """ds - cs. The forms for mirrored samplers (Wang 2018) hold at the default population only."""
    if mirrored and orthogonal:
        return 1.49 - 0.6314 * (math.sqrt((mueff + 0.1572) / (n + 1.647)) + 0.869)
    if mirrored:
        return 1.032 - 0.7821 * mueff / lam
    return 1 + 2 * max(0.0, math.sqrt((mueff - 1) / (n + 1)) - 1)


@attrs.define(eq=False)
class Distribution:
    """N(mean, sigma^2 C), with the two evolution paths, after `t` updates."""

    mean: FloatArray
    sigma: float
    covariance: Covariance
    ps: FloatArray
    pc: FloatArray
    t: int = 0

    @property
    def std(self) -> FloatArray:
        """The standard deviation of each variable."""
        return self.sigma * np.sqrt(self.covariance.variances)

    def colour(self, z: FloatArray) -> FloatArray:
        """The points m + sigma A z for standard normal vectors `z`, shape (k, dim)."""
        return self.mean + self.covariance.colour(self.sigma * z)

    def whiten(self, x: FloatArray) -> FloatArray:
        """The inverse of `colour`."""
        return self.covariance.whiten((x - self.mean) / self.sigma)

    def rescale(self, factors: FloatArray) -> None:
        """Multiply each variable's standard deviation by its factor."""
        self.covariance.rescale(factors)
        self.pc = self.pc * np.minimum(factors, 1.0)

    def update(
        self, x: FloatArray, p: Parameters, foreign: BoolArray | None, stratified: bool
    ) -> None:
        """One generation, from its points `x`, best first.

        `foreign` marks points that were not drawn from this distribution just as they are;
        `stratified` says that the samples are correlated, without being mirrored.
        """
        n = len(self.mean)
        self.t += 1
        y = (x - self.mean) / self.sigma
        z = self.covariance.whiten(y)
        z2 = np.vecdot(z, z) + 1e-300
        if foreign is not None:
            # Such a step may be of any length; cut it to a plausible one (Hansen 2011).
            longest = math.sqrt(n) + 2 * n / (n + 2)
            cut = np.where(foreign, np.minimum(1.0, longest / np.sqrt(z2)), 1.0)
            y, z, z2 = y * cut[:, None], z * cut[:, None], z2 * cut**2

        mean_y, mean_z = p.positive.dot(y), p.positive.dot(z)
        if stratified:
            # Samples with a mean correlation rho < 0 partly cancel, and would shrink sigma.
            rho = (float(np.square(z.sum(axis=0)).sum() / z2.sum()) - 1) / (len(z) - 1)
            mean_z /= math.sqrt(max(1 + (p.mueff - 1) * rho, 0.1))
        self.mean = self.mean + self.sigma * mean_y
        self.ps = (1 - p.cs) * self.ps + math.sqrt(p.cs * (2 - p.cs) * p.mueff) * mean_z
        ps_norm = math.sqrt(self.ps.dot(self.ps))
        # h stalls pc while sigma is far too small, so that C does not grow in its place.
        h = ps_norm / math.sqrt(1 - (1 - p.cs) ** (2 * self.t)) < (1.4 + 2 / (n + 1)) * p.chi
        self.pc = (1 - p.cc) * self.pc + h * math.sqrt(p.cc * (2 - p.cc) * p.mueff) * mean_y

        # C <- decay C + c1 pc pc' + cmu sum w_i y_i y_i', negative w_i times n / |z_i|^2
        decay = 1 - p.c1 - p.cmu * p.weight_sum + p.c1 * (1 - h) * p.cc * (2 - p.cc)
        rates = p.rates.copy()
        rates[p.mu : -1] /= z2[p.mu :]
        self.covariance.update(decay, np.concatenate((y, self.pc[None])), rates, p.laziness)

        self.sigma *= math.exp(min(1.0, p.cs / p.ds * (ps_norm / p.chi - 1)))
