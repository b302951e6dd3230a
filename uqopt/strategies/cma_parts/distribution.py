"""The search distribution of CMA-ES, and its update (Hansen 2016)."""

import math

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.strategies.cma_parts.covariance import Covariance
from uqopt.strategies.cma_parts.parameters import Parameters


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
