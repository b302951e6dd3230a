"""An adaptive augmented Lagrangian for told constraints (Atamna, Auger and Hansen 2016)."""

import math

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray

_DAMPING = 3.0


@attrs.define(eq=False)
class Lagrangian:
    """H = f + sum_j gamma_j g_j + omega_j g_j^2 / 2, an inequality's g_j cut off at -gamma/omega.

    Its minimum moves to the constrained one as the multipliers `gamma` converge, without the
    penalty factors `omega` having to grow without bound. Vectors have one entry a constraint.
    """

    equality: BoolArray
    gamma: FloatArray
    omega: FloatArray
    # f and g at the previous generation's centre.
    last: tuple[float, FloatArray] | None = None

    @classmethod
    def fitted_to(cls, f: FloatArray, g: FloatArray, equality: BoolArray) -> "Lagrangian":
        """One whose penalties vary about as much as `f` does over the samples, shape (k, m)."""
        omega = (float(_spread(f)) or 1.0) / np.where(_spread(g) > 0, _spread(g), 1.0) ** 2
        return cls(equality, np.zeros(g.shape[1]), omega)

    def __call__(self, f: FloatArray, g: FloatArray) -> FloatArray:
        """H for values (k,) and constraints (k, m)."""
        g = np.where(self.equality, g, np.maximum(g, -self.gamma / self.omega))
        with np.errstate(over="ignore", invalid="ignore"):
            merit: FloatArray = f + g @ self.gamma + g**2 @ self.omega / 2
        return merit

    def adapt(self, f: FloatArray, g: FloatArray, dim: int) -> None:
        """Learn from a generation, whose medians stand for the values at its centre."""
        centre_f, centre_g = float(np.median(f)), np.median(g, axis=0)
        active = self.equality | (centre_g > -self.gamma / self.omega)
        if self.last is not None:
            last_f, last_g = self.last
            before, now = self(np.array([last_f, centre_f]), np.array([last_g, centre_g]))
            too_weak = self.omega * centre_g**2 < 3 * abs(now - before) / dim
            too_slow = 5 * np.abs(centre_g - last_g) < np.abs(last_g)
            chi = 2 ** (1 / math.sqrt(dim) / 2)
            factors = np.where(too_weak | too_slow, chi**0.25, 1 / chi)
            self.omega = np.clip(np.where(active, self.omega * factors, self.omega), 1e-100, 1e100)
        gamma = self.gamma + self.omega * centre_g / _DAMPING
        self.gamma = np.where(self.equality, gamma, np.maximum(gamma, 0.0))
        self.last = centre_f, centre_g


def _spread(values: FloatArray) -> FloatArray:
    """The mean absolute deviation from the median, of each column."""
    spread: FloatArray = np.abs(values - np.median(values, axis=0)).mean(axis=0)
    return spread
