"""Increasing transformations of an output, which make it look more like a Gaussian process."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import TINY

# The likelihood grows without limit as a logarithm's pole nears the extreme value. So the pole
# keeps at least this share of the distance from the extreme to the nearest quartile.
POLE_DISTANCE = 0.1
STEEPEST = 1e12  # the most that a tangent's slope differs from 1, as a factor
STRENGTHS = 6  # tried for the logarithm that spreads low values; half as many for its mirror image


@attrs.frozen
class Warp:
    """Maps [low, high] onto [0, 1]: first linearly to u, then to log(1 + b u) / log(1 + b).

    A `bend` b of 0 is linear. A negative one gives the mirror image, which spreads high values.
    """

    low: float
    high: float
    bend: float = 0.0

    @classmethod
    def candidates(cls, y: FloatArray) -> list["Warp"]:
        """The linear map of `y` (n,), then logarithms of several strengths."""
        linear = cls(float(y.min()), float(y.max()))
        if linear.low == linear.high:
            return [linear]
        u = linear(y)
        bends = [*_strengths(u, STRENGTHS), *-_strengths(1 - u, STRENGTHS // 2)]
        return [linear, *(attrs.evolve(linear, bend=float(bend)) for bend in bends)]

    @property
    def half_range(self) -> float:
        """Half, so that it is finite for any two floats."""
        return self.high / 2 - self.low / 2 or abs(self.low) / 2 or 1.0

    def __call__(self, y: FloatArray) -> FloatArray:
        """The transformed values. Outside [low, high] the map goes on along its tangents."""
        u = self._unit(y)
        if not self.bend:
            return u
        inside, b = np.clip(u, 0, 1), abs(self.bend)
        z = np.log1p(b * self._mirror(inside)) / math.log1p(b)
        return self._mirror(z) + (u - inside) * self._end_slope(inside)

    def inverse(self, z: FloatArray) -> FloatArray:
        """The values that are mapped to `z`."""
        u = z
        if self.bend:
            inside, b = np.clip(z, 0, 1), abs(self.bend)
            u = self._mirror(np.expm1(self._mirror(inside) * math.log1p(b)) / b)
            u += (z - inside) / self._end_slope(inside)
        return 2 * (self.low / 2 + u * self.half_range)

    def log_jacobian(self, y: FloatArray) -> float:
        """The sum of log dz/du over `y` (n,), which makes likelihoods of z comparable."""
        if not self.bend:
            return 0.0
        return float(self._log_slope(self._unit(y)).sum())

    def _log_slope(self, u: FloatArray) -> FloatArray:
        b = abs(self.bend)
        return math.log(b / math.log1p(b)) - np.log1p(b * self._mirror(u))

    def _end_slope(self, end: FloatArray) -> FloatArray:
        return np.clip(np.exp(self._log_slope(end)), 1 / STEEPEST, STEEPEST)

    def _unit(self, y: FloatArray) -> FloatArray:
        return (y / 2 - self.low / 2) / self.half_range

    def _mirror(self, u: FloatArray) -> FloatArray:
        return u if self.bend > 0 else 1 - u


def _strengths(u: FloatArray, count: int) -> FloatArray:
    above = np.sort(u[u > 0])
    quartile = max(above[len(above) // 4], TINY)
    return np.geomspace(1, 1 / (POLE_DISTANCE * quartile), count)
