"""Population control under noise, after Hellwig and Beyer (2016)."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, Verdict

_GROWTH = 1.5  # of the population, after a window without progress
_LARGEST_FACTOR = 200  # on the first population, so that a run without a budget ends
_WIDENING = 4.0  # of the step size, with that growth


@attrs.define(eq=False)
class NoiseControl:
    """Grows the population while noise hides all progress, and averages the means meanwhile."""

    base_population: int
    # The generations' medians since the last decision.
    medians: list[float] = attrs.Factory(list)
    # The means since progress was last seen, weighted by their populations.
    mean_sum: FloatArray | float = 0.0
    weight: float = 0.0

    def observe(self, values: FloatArray, mean: FloatArray, population: int) -> int:
        """Take in a generation's values and the new mean; return the next population."""
        self.medians.append(float(np.median(values)))
        # Later means weigh more, so that the average keeps up with a drift too slow to detect.
        keep = 1 - 1 / (3 + len(mean) / 2 + self.weight / population / 3)
        self.mean_sum = keep * self.mean_sum + population * mean
        self.weight = keep * self.weight + population
        if len(self.medians) < 10 + len(mean):
            return population
        falling, self.medians = _falls(np.array(self.medians)), []
        if falling:
            self.mean_sum, self.weight = population * mean, population
            return max(self.base_population, round(population / math.sqrt(_GROWTH)))
        return min(round(population * _GROWTH), _LARGEST_FACTOR * self.base_population)

    def average_mean(self) -> FloatArray | None:
        return np.asarray(self.mean_sum / self.weight) if self.weight else None


@attrs.frozen
class NoiseDominates(StoppingCriterion):
    """Stop CMA-ES once noise has driven its population to the largest size."""

    def check(self, progress: Progress) -> Verdict:
        noise, population = progress.state.noise, progress.state.population
        largest = math.inf if noise is None else _LARGEST_FACTOR * noise.base_population
        return population >= largest and ExitReason.STALL


def step_factor(population: int, next_population: int) -> float:
    """The factor on the step size when the population changes."""
    if next_population > population:
        return _WIDENING  # Steps that have shrunk below the noise carry no signal, however many.
    # Fewer parents average away less of a step, so the best step size is smaller.
    return math.sqrt(next_population / population)


def _falls(series: FloatArray) -> bool:
    """The Mann-Kendall test for a downward trend, at about the 1% level."""
    n = len(series)
    score = np.triu(np.sign(series[None, :] - series[:, None])).sum()
    return bool(score < -2.3 * math.sqrt(n * (n - 1) * (2 * n + 5) / 18))
