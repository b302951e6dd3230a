"""Infill criteria: how much a point promises, given a prediction. Larger is better.

Each takes the mean and the standard deviation, (k,), and the best value so far. It returns its
value and the derivatives by the mean and by the standard deviation, each (k,).
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.common.limits import HUGE

Score: TypeAlias = tuple[FloatArray, FloatArray, FloatArray]
Criterion: TypeAlias = Callable[[FloatArray, FloatArray, float], Score]
UserCriterion: TypeAlias = Callable[[FloatArray, FloatArray, float], ArrayLike]

CONFIDENCE = 2.0  # standard deviations
ASYMPTOTIC = -1e3  # below this u, the series for the improvement is the more exact
DIFFERENCE_STEP = 1e-4  # in standard deviations


def _hazard(u: FloatArray) -> FloatArray:
    """phi(u) / Phi(u), also where both underflow."""
    ratio: FloatArray = math.sqrt(2 / math.pi) / erfcx(-np.minimum(u, 30) / math.sqrt(2))
    return ratio


def log_expected_improvement(mean: FloatArray, std: FloatArray, best: float) -> Score:
    """log(std (u Phi(u) + phi(u))), with u = (best - mean) / std."""
    u = (best - mean) / std
    hazard, far = _hazard(u), np.minimum(u, ASYMPTOTIC)
    gain = np.where(u > ASYMPTOTIC, u + hazard, (2 / far**2 - 1) / far)  # EI / (std Phi(u))
    return np.log(std * gain) + log_ndtr(u), -1 / (std * gain), hazard / (std * gain)


def log_probability_below(mean: FloatArray, std: FloatArray, best: float) -> Score:
    """log Phi(u), with u = (best - mean) / std."""
    u = (best - mean) / std
    slope = -_hazard(u) / std
    return log_ndtr(u), slope, slope * u


def lower_confidence_bound(mean: FloatArray, std: FloatArray, best: float) -> Score:
    """How far mean - 2 std is below the best."""
    return best - mean + CONFIDENCE * std, -np.ones_like(mean), np.full_like(std, CONFIDENCE)


def prediction(mean: FloatArray, std: FloatArray, best: float) -> Score:
    """How far the mean is below the best."""
    return best - mean, -np.ones_like(mean), np.zeros_like(std)


CRITERIA: dict[str, Criterion] = {
    "ei": log_expected_improvement,
    "pi": log_probability_below,
    "lcb": lower_confidence_bound,
    "prediction": prediction,
}


@attrs.frozen
class Differenced:
    """A user's criterion, with derivatives by central differences."""

    function: UserCriterion

    def __call__(self, mean: FloatArray, std: FloatArray, best: float) -> Score:
        h = DIFFERENCE_STEP * std
        means = np.concatenate([mean, mean + h, mean - h, mean, mean])
        stds = np.concatenate([std, std, std, std + h, std - h])
        values = float_array("the value of infill", self.function(means, stds, best))
        if values.shape != means.shape:
            raise ValueError(expected("infill", f"to return shape {means.shape}", values.shape))
        values = np.clip(np.nan_to_num(values, nan=-HUGE), -HUGE, HUGE)
        value, higher, lower, wider, narrower = values.reshape(5, -1)
        return value, (higher - lower) / (2 * h), (wider - narrower) / (2 * h)
