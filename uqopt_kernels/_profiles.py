"""The stationary families, as functions k(t) of the distance t = rate |x - x'| / theta."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy.special import gammainc

from uqopt_kernels._checks import Array


@attrs.frozen
class Profile:
    """One family. Each function works elementwise on t >= 0."""

    rate: float
    fill: Callable[[Array, Array, Array], None]  # (t, work, out): k to out; overwrites t and work
    slope: Callable[[Array], Array]  # -k'(t) / t; 0 at a kink
    complement: Callable[[Array], Array]  # 1 - k(t), without cancellation

    def value(self, t: Array) -> Array:
        out = np.empty_like(t)
        self.fill(t.copy(), out, out)
        return out


def _decay(t: Array) -> Array:
    """exp(-t), in place."""
    return np.exp(np.negative(t, out=t), out=t)


def _over(numerator: Array, t: Array) -> Array:
    return np.divide(numerator, t, out=np.zeros_like(t), where=t > 0)


def _linear(t: Array, work: Array, out: Array) -> None:
    """max(0, 1 - t)"""
    np.maximum(np.subtract(1.0, t, out=work), 0.0, out=out)


def _exponential(t: Array, work: Array, out: Array) -> None:
    """exp(-t)"""
    np.exp(np.negative(t, out=work), out=out)


def _gaussian(t: Array, work: Array, out: Array) -> None:
    """exp(-t^2)"""
    _exponential(np.square(t, out=t), work, out)


def _matern_3_2(t: Array, work: Array, out: Array) -> None:
    """(1 + t) exp(-t)"""
    np.add(t, 1.0, out=work)
    np.multiply(work, _decay(t), out=out)


def _matern_5_2(t: Array, work: Array, out: Array) -> None:
    """(1 + t + t^2 / 3) exp(-t)"""
    np.multiply(t, 1 / 3, out=work)
    work += 1.0
    work *= t
    work += 1.0
    np.multiply(work, _decay(t), out=out)


GAUSSIAN = Profile(
    math.sqrt(1 / 2),
    _gaussian,
    slope=lambda t: 2 * np.exp(-t * t),
    complement=lambda t: -np.expm1(-t * t),
)
PROFILES = {
    "linear": Profile(
        1.0,
        _linear,
        slope=lambda t: _over(np.where(t < 1, 1.0, 0.0), t),
        complement=lambda t: np.minimum(t, 1.0),
    ),
    "exponential": Profile(
        1.0,
        _exponential,
        slope=lambda t: _over(np.exp(-t), t),
        complement=lambda t: -np.expm1(-t),
    ),
    "gaussian": GAUSSIAN,
    "matern-3_2": Profile(
        math.sqrt(3),
        _matern_3_2,
        slope=lambda t: np.exp(-t),
        complement=lambda t: gammainc(2, t),
    ),
    "matern-5_2": Profile(
        math.sqrt(5),
        _matern_5_2,
        slope=lambda t: (1 + t) / 3 * np.exp(-t),
        complement=lambda t: gammainc(3, t) + t * t / 6 * np.exp(-t),
    ),
}
