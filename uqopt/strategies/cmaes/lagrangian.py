"""An adaptive augmented Lagrangian for told constraints."""

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import HUGE, SMALLEST
from uqopt.strategies.told import capped

_SAMPLES_PER_UNKNOWN = 3
# The share of the way to the new estimates that gamma and log omega go in a generation.
_RATE = 0.3
# Samples this many typical deviations from the median are stand-ins for failures.
_OUTLIER = 1e6
# For an output that is 0 throughout. Its square, times any other output, is still a float.
_LEAST_SPREAD = 1e-30
# A penalty stiffens slowly, so as not to overshoot, and relaxes about as fast.
_STIFFENING, _RELAXING, _STIFFEST = 1.3, 0.8, 1e6


@attrs.define(eq=False)
class Lagrangian:
    """H = f + sum_j gamma_j g_j + omega_j g_j^2 / 2, an inequality's g_j cut off at -gamma/omega.

    With the right multipliers `gamma`, its minimum is the constrained one, and it is smooth there.
    They are estimated by regression on the latest samples: the classical update
    gamma += omega g lags behind a population, and can drive it round in a cycle.
    """

    equality: BoolArray
    gamma: FloatArray
    omega: FloatArray
    # Raises the penalty of a constraint for as long as whole generations lie beyond it.
    stiffness: FloatArray
    # The latest values and constraints, shape (k, 1 + m).
    samples: FloatArray

    @classmethod
    def of(cls, equality: BoolArray) -> "Lagrangian":
        m = len(equality)
        return cls(equality, np.zeros(m), np.zeros(m), np.ones(m), np.empty((0, 1 + m)))

    def __call__(self, f: FloatArray, g: FloatArray) -> FloatArray:
        """H for values (k,) and constraints (k, m)."""
        with np.errstate(over="ignore", invalid="ignore"):
            g = np.where(self.equality, g, np.maximum(g, -self.gamma / self.omega))
            merit: FloatArray = f + g @ self.gamma + g**2 @ self.omega / 2
        return merit

    def adapt(self, f: FloatArray, g: FloatArray, dim: int) -> None:
        """Learn from a generation's values (k,) and constraints (k, m)."""
        kept = max(len(f), _SAMPLES_PER_UNKNOWN * (dim + 2))
        g = capped(g)
        self.samples = np.concatenate([self.samples, np.column_stack([capped(f), g])])[-kept:]
        centred = _without_outliers(self.samples - np.median(self.samples, axis=0))
        spreads = np.abs(centred).mean(axis=0)
        spreads = np.where(spreads > 0, spreads, np.abs(self.samples).mean(axis=0) + _LEAST_SPREAD)
        spreads = np.maximum(spreads, SMALLEST)
        scaled = (centred - centred.mean(axis=0)) / spreads

        # A constraint counts if it was lately broken, or still pushes and is within reach.
        highest = g.max(axis=0)
        near = self.equality | (self.samples[:, 1:].max(axis=0) > 0)
        with np.errstate(over="ignore"):
            near |= (self.gamma + self.omega * highest > 0) & (highest > -3 * spreads[1:])
        multipliers = _flattening(scaled, near, self.equality)
        # What no multiplier can cancel is the scale on which a penalty has to act.
        remainder = np.abs(scaled[:, 0] + scaled[:, 1:] @ multipliers).mean()

        beyond = (g > 0).all(axis=0) | (self.equality & (g < 0).all(axis=0))
        self.stiffness = np.clip(
            self.stiffness * np.where(beyond, _STIFFENING, _RELAXING), 1, _STIFFEST
        )
        unit = capped(spreads[0] / spreads[1:])
        with np.errstate(over="ignore"):
            omega = 2 * self.stiffness * max(remainder, 1e-2) * unit / spreads[1:]
        # A multiplier from far larger values would take hundreds of generations to fade.
        gamma = np.clip(self.gamma, -1e3 * unit, 1e3 * unit)
        self.gamma = (1 - _RATE) * gamma + _RATE * multipliers * unit
        omega = np.clip(omega, HUGE**-2, HUGE**2)
        self.omega = np.where(self.omega > 0, self.omega ** (1 - _RATE) * omega**_RATE, omega)


def _without_outliers(centred: FloatArray) -> FloatArray:
    """The rows of `centred` (k, 1 + m) that are of the size of most."""
    sizes = np.abs(centred)
    typical = np.median(sizes, axis=0)
    usual = ((sizes <= _OUTLIER * typical) | (typical == 0)).all(axis=1)
    return centred[usual] if usual.sum() >= 2 else centred


def _flattening(samples: FloatArray, near: BoolArray, equality: BoolArray) -> FloatArray:
    """The multipliers of the `near` constraints with which f + gamma'g varies least."""
    near = near.copy()
    while True:
        multipliers = np.zeros(len(near))
        if near.any():
            g, f = samples[:, 1:][:, near], samples[:, 0]
            multipliers[near] = np.linalg.lstsq(g, -f, rcond=1e-6)[0]
        wrong_sign = np.where(equality, 0.0, multipliers)
        if wrong_sign.min() >= 0:
            return multipliers
        near[wrong_sign.argmin()] = False
