"""The (mu/mu_w, lambda)-CMA-ES, with the equation numbers of Hansen's (2016) tutorial.

Vectors are rows. A Cholesky factor A, with C = A A', stands for the tutorial's B D. This file is a
whole optimizer for a plain problem; all that `CMAES` does beyond it lies in the files beside it.

Examples:
    >>> from uqopt.strategies.cmaes.covariance import FullCovariance
    >>> rng, n = np.random.default_rng(1), 3
    >>> p = make_parameters(n, lam=8, mu=4)
    >>> search = Distribution.first(np.ones(n), 0.5, FullCovariance.of(np.eye(n)))
    >>> for _ in range(100):
    ...     z = rng.standard_normal((8, n))  # (38)
    ...     y, x = search.sample(z)
    ...     order = np.argsort((x**2).sum(axis=1))
    ...     search.update(y[order], z[order], p)
    >>> bool(np.abs(search.mean).max() < 1e-6)
    True
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import TINY
from uqopt.strategies.cmaes.covariance import Covariance

# The unnormalised weight of rank i among mu parents in a population of lam.
RECOMBINATIONS: dict[str, Callable[[FloatArray, int, int], FloatArray]] = {
    "equal": lambda i, mu, lam: np.ones_like(i),
    "linear": lambda i, mu, lam: mu + 0.5 - i,
    "rank": lambda i, mu, lam: mu + 1 - i,
    "superlinear": lambda i, mu, lam: math.log(max(mu, lam / 2) + 0.5) - np.log(i),  # (49)
}


@functools.cache
def default_population(n: int) -> int:
    """lambda in `n` dimensions."""
    return 4 + math.floor(3 * math.log(n))  # (48)


@attrs.frozen(eq=False)
class Parameters:
    """The constants of the tutorial's Table 1."""

    mu: int
    weights: FloatArray  # for each rank: mu that sum to 1, then negative ones or zeros
    positive: FloatArray  # the weights, with zeros for the negative ones
    rates: FloatArray  # of (47): cmu w_i, times n if negative; and then c1
    weight_sum: float
    mueff: float
    cs: float
    ds: float
    cc: float
    c1: float
    cmu: float
    chi: float  # the expected length of a standard normal vector
    laziness: int  # generations between two factorisations of C, in which it changes by about 1/n


@functools.lru_cache(maxsize=64)
def make_parameters(
    n: int,
    lam: int,
    mu: int,
    recombination: str = "superlinear",
    active: bool = True,
    diagonal: bool = False,
    cs: float | None = None,
    ds: float | None = None,
    cc: float | None = None,
    c1: float | None = None,
    cmu: float | None = None,
) -> Parameters:
    """The constants in `n` dimensions. A rate that is None gets its default."""
    # Selection and recombination
    ranks = np.arange(1.0, lam + 1)
    positive = RECOMBINATIONS[recombination](ranks[:mu], mu, lam)
    positive /= positive.sum()  # (53)
    mueff = 1 / float(positive @ positive)

    # Step-size control (55)
    if cs is None:
        cs = (mueff + 2) / (n + mueff + 5)
    if ds is None:
        ds = cs + (1 + 2 * max(0.0, math.sqrt((mueff - 1) / (n + 1)) - 1))
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

    # Covariance matrix adaptation. A diagonal has fewer entries, which can be learnt faster.
    speed = (n + 1.5) / 3 if diagonal else 1.0
    if cc is None:
        cc = (4 + mueff / n) / (n + 4 + 2 * mueff / n)  # (56)
    if c1 is None:
        c1 = min(1 - (cmu or 0.0), speed * 2 / ((n + 1.3) ** 2 + mueff))  # (57)
    if cmu is None:
        cmu = min(1 - c1, speed * 2 * (mueff - 2 + 1 / mueff) / ((n + 2) ** 2 + mueff))  # (58)
    if c1 + cmu > 1 + 1e-12:
        raise ValueError(
            f"c_rank_one and c_rank_mu: expected a sum of at most 1, got {c1:g} + {cmu:g}"
        )
    laziness = 1 if diagonal else max(1, round(1 / (n * max(c1 + cmu, 1e-9))))

    # The negative weights of the active update
    negative = np.minimum(RECOMBINATIONS["superlinear"](ranks[mu:], mu, lam), 0.0)
    if active and cmu > 0 and negative.any():
        mueff_negative = negative.sum() ** 2 / (negative @ negative)
        total = min(
            1 + c1 / cmu,  # (50)
            1 + 2 * mueff_negative / (mueff + 2),  # (51)
            (1 - c1 - cmu) / (n * cmu),  # (52)
        )
        negative *= total / -negative.sum()  # (53)
    else:
        negative[:] = 0.0

    weights = np.concatenate([positive, negative])
    weights.flags.writeable = False
    rates = np.concatenate([cmu * positive, cmu * n * negative, [c1]])
    derived = np.maximum(weights, 0.0), rates, float(weights.sum())
    return Parameters(mu, weights, *derived, mueff, cs, ds, cc, c1, cmu, chi, laziness)


@attrs.define(eq=False)
class Distribution:
    """N(mean, sigma^2 C), with the two evolution paths, after `t` updates."""

    mean: FloatArray
    sigma: float
    covariance: Covariance
    ps: FloatArray
    pc: FloatArray
    t: int = 0

    @classmethod
    def first(cls, mean: FloatArray, sigma: float, covariance: Covariance) -> "Distribution":
        """The distribution at the start, with empty paths."""
        return cls(mean, sigma, covariance, np.zeros_like(mean), np.zeros_like(mean))

    @property
    def std(self) -> FloatArray:
        """The standard deviation of each variable."""
        return self.sigma * np.sqrt(self.covariance.variances)

    def sample(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The steps y and the points x for standard normal vectors `z`, each of shape (k, n)."""
        y = self.covariance.colour(z)  # (39)
        return y, self.mean + self.sigma * y  # (40)

    def steps_to(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The y and z from which `sample` would make the points `x`."""
        y = (x - self.mean) / self.sigma
        return y, self.covariance.whiten(y)

    def update(self, y: FloatArray, z: FloatArray, p: Parameters) -> None:
        """Learn from one generation's steps, which are sorted best first."""
        n = len(self.mean)
        self.t += 1

        # Selection and recombination
        mean_y, mean_z = p.positive.dot(y), p.positive.dot(z)  # (41), and A^-1 times it
        self.mean = self.mean + self.sigma * mean_y  # (42)

        # Step-size control, with a growth of at most e in a generation
        self.ps = (1 - p.cs) * self.ps + math.sqrt(p.cs * (2 - p.cs) * p.mueff) * mean_z  # (43)
        ps_norm = math.sqrt(self.ps.dot(self.ps))
        self.sigma *= math.exp(min(1.0, p.cs / p.ds * (ps_norm / p.chi - 1)))  # (44)

        # Covariance matrix adaptation. h stalls pc while sigma is far too small.
        h = ps_norm / math.sqrt(1 - (1 - p.cs) ** (2 * self.t)) < (1.4 + 2 / (n + 1)) * p.chi
        self.pc = (1 - p.cc) * self.pc + h * math.sqrt(p.cc * (2 - p.cc) * p.mueff) * mean_y  # (45)
        rates, worst = p.rates.copy(), z[p.mu :]
        rates[p.mu : -1] /= np.vecdot(worst, worst) + TINY  # (46)
        # (47): C <- decay C + cmu sum w_i y_i y_i' + c1 pc pc'
        decay = 1 + p.c1 * (1 - h) * p.cc * (2 - p.cc) - p.c1 - p.cmu * p.weight_sum
        self.covariance.update(decay, np.concatenate((y, self.pc[None])), rates, p.laziness)
