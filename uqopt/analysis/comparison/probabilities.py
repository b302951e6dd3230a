"""Probabilities estimated from repeated runs, with score intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uqopt.analysis.levels import half_width
from uqopt.common.arrays import FloatArray


class Probability(NamedTuple):
    """An estimated probability.

    Args:
        estimate: The probability.
        lower, upper: The ends of its confidence interval.
    """

    estimate: float
    lower: float
    upper: float

    def __str__(self) -> str:
        return f"{self.estimate:.2f} [{self.lower:.2f}, {self.upper:.2f}]"


def mean_chance(chances: FloatArray, level: float) -> Probability:
    """The mean of independent numbers in [0, 1], with Wilson's interval.

    Zeros and ones vary the most, so for numbers in between the interval errs on the safe side.
    """
    return _score_interval(float(chances.mean()), lambda p: p * (1 - p) / len(chances), level)


def chance_smaller(a: FloatArray, b: FloatArray, level: float) -> Probability:
    """P(A < B) + P(A = B) / 2 from independent samples, with Newcombe's (2006) interval."""
    m, n, ordered = len(a), len(b), np.sort(b)
    losses = (ordered.searchsorted(a, "left") + ordered.searchsorted(a, "right")).sum() / 2

    def variance(p: float) -> float:
        others = (m + n) / 2 - 1
        return p * (1 - p) * (1 + others * ((1 - p) / (2 - p) + p / (1 + p))) / (m * n)

    return _score_interval(1 - float(losses) / (m * n), variance, level)


def _score_interval(
    estimate: float, variance: Callable[[float], float], level: float
) -> Probability:
    """All p within z standard deviations, as they would be at p, of the estimate.

    Unlike an interval from the sample's own variance, it does not vanish when one side always wins.
    """
    from scipy.optimize import brentq

    z = half_width(level)

    def excess(p: float) -> float:
        return abs(p - estimate) - z * math.sqrt(variance(p))

    inside = min(max(estimate, 1e-12), 1 - 1e-12)
    low, high = (end if excess(end) < 1e-12 else brentq(excess, end, inside) for end in (0.0, 1.0))
    return Probability(estimate, float(low), float(high))
