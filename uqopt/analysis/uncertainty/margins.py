"""Kriging of margins, which fail at 0 and below, and the runs that best settle their signs."""

import math

import attrs
import numpy as np
from scipy.special import ndtr

from uqopt.common.arrays import FloatArray
from uqopt.surrogates.process import GaussianProcess
from uqopt.surrogates.selection import KernelFit, WarpedProcess, most_likely, select

# The band of doubt about a prediction, in standard deviations. It is wider than the 2 of a 95%
# interval, as Kriging takes its hyperparameters for known.
DOUBT = 3.0
WIDTH = 8.0  # of each coordinate, to which the prior of the length scales refers
REFIT_GROWTH = 1.1  # of the runs, between two searches for the hyperparameters
COLD_GROWTH = 1.4  # and between two that owe nothing to the last


@attrs.define(eq=False)
class KernelChoices:
    """Those of each output's candidate models, and how many runs they were fitted to."""

    fits: list[list[KernelFit]] = attrs.Factory(list)
    runs: int = 0
    runs_at_cold_start: int = 0

    def refit(self, t: FloatArray, y: FloatArray, *, at_once: bool = False) -> None:
        """Fit to the outputs `y` (n, m) at `t` (n, d), if the runs have grown by enough."""
        if len(self.fits) != y.shape[1]:
            self.fits, self.runs = [[] for _ in y.T], 0
        if len(t) >= REFIT_GROWTH * self.runs or (at_once and len(t) > self.runs):
            widths = np.full(t.shape[1], WIDTH)
            if cold := len(t) >= COLD_GROWTH * self.runs_at_cold_start:
                self.runs_at_cold_start = len(t)
            pairs = zip(y.T, self.fits, strict=True)
            self.fits = [select(t, v, widths, last, noisy=True, cold=cold) for v, last in pairs]
            self.runs = len(t)

    def models(self, t: FloatArray, y: FloatArray) -> list[WarpedProcess]:
        pairs = zip(y.T, self.fits, strict=True)
        return [WarpedProcess.of(t, values, most_likely(fits)) for values, fits in pairs]


@attrs.frozen(eq=False)
class MarginModel:
    """A process that is at most `level` where the margin fails.

    Attributes:
        caution: How much larger its leave-one-out errors are than it expects; at least 1.
    """

    process: GaussianProcess
    level: float
    caution: float

    @classmethod
    def of(cls, model: WarpedProcess, threshold: float = 0.0) -> "MarginModel":
        process = model.process
        mean, std = process.leave_one_out()
        misses = math.sqrt(np.nanmean(((mean - process.y) / std) ** 2))
        return cls(process, model.level(threshold), max(1.0, misses))

    @property
    def noise_variance(self) -> float:
        return (self.caution * self.process.noise_std) ** 2

    def predict(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The margin on the process's scale, and its standard deviation; each (k,)."""
        mean, std = self.process.predict(t)
        return mean - self.level, self.caution * std

    def avoiding(self, t: FloatArray) -> "MarginModel":
        """The same prediction, with no doubt left at the points `t`."""
        return attrs.evolve(self, process=self.process.condition(t)) if len(t) else self


def band(margins: list[MarginModel], t: FloatArray) -> FloatArray:
    """The least of the margins at `t` (k, d): at worst, as predicted, and at best; (3, k)."""
    sides = np.array([[-DOUBT], [0], [DOUBT]])
    predictions = (each.predict(t) for each in margins)
    return np.asarray(np.min([mean + sides * std for mean, std in predictions], axis=0))


def most_telling(margins: list[MarginModel], t: FloatArray, count: int) -> list[int]:
    """Which `count` of the equally likely points `t` (k, d) to run.

    Each is the one whose result removes the most variance at the points whose sign is in doubt,
    given those chosen before it. So a batch spreads over the limit state and over its regions.
    """
    covariances = [each.process.covariance(t) * each.caution**2 for each in margins]
    means = [each.process.mean(t) - each.level for each in margins]
    chosen: list[int] = []
    for _ in range(min(count, len(t))):
        gain = np.zeros(len(t))
        for margin, mean, covariance in zip(margins, means, covariances, strict=True):
            variance = np.maximum(covariance.diagonal(), 1e-14 * margin.process.process_std**2)
            observed = variance + margin.noise_variance
            explained = np.minimum(covariance**2 / np.outer(observed, variance), 1)
            # Heavier tails than the normal's, since the doubt reaches further than that expects.
            doubt = 1e-12 + ndtr(-np.abs(mean) / np.sqrt(variance) * 2 / DOUBT)
            gain += (1 - np.sqrt(1 - explained)) @ doubt
        gain[chosen] = -1
        chosen.append(best := int(gain.argmax()))
        for margin, covariance in zip(margins, covariances, strict=True):
            least = 1e-14 * margin.process.process_std**2
            seen = max(covariance[best, best], least) + margin.noise_variance
            covariance -= np.outer(covariance[best], covariance[best] / seen)
    return chosen
