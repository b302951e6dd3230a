"""The stationary families, as functions k(t) of the distance t = rate |x - x'| / theta."""

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from scipy.special import gammainc

from uqopt_kernels._checks import Array

Decay: TypeAlias = Callable[[Array], Array]  # exp(-t), in place

# Entries from which a matrix repays the table of exp, which has 2^10 nodes a unit up to its end.
TABLE_MIN_ENTRIES = 2**15
TABLE_BITS, TABLE_END = 10, 64
# As arrays, since converting a float takes as long as adding it to a small matrix.
ONE, THIRD = np.array(1.0), np.array(1 / 3)


@attrs.frozen
class RadialProfile:
    """One family. Each function works elementwise on t >= 0."""

    rate: float
    # (t, work, out, decay): writes k to out, and overwrites t and work
    fill: Callable[[Array, Array, Array, Decay], None]
    slope: Callable[[Array], Array]  # -k'(t) / t; 0 at a kink
    complement: Callable[[Array], Array]  # 1 - k(t), without cancellation

    def value(self, t: Array) -> Array:
        out = np.empty_like(t)
        self.fill(t.copy(), out, out, direct_decay)
        return out


def decay_for(entries: int) -> Decay:
    """The quickest way to exp(-t) for a matrix of this size."""
    return tabulated_decay if entries >= TABLE_MIN_ENTRIES and not _exp_is_fast() else direct_decay


def direct_decay(t: Array) -> Array:
    return np.exp(np.negative(t, out=t), out=t)


def tabulated_decay(t: Array) -> Array:
    """exp(-t) = exp(-node) exp(r), with a cubic for the small rest r; good to a relative 3e-15."""
    if t.max() > TABLE_END:
        return direct_decay(t)
    # Adding this rounds t to the nearest node, whose number is then the sum's lowest bits.
    shift = np.float64(2 ** (52 - TABLE_BITS))
    r = t + shift
    nodes = r.view(np.int64) - shift.view(np.int64)
    r -= shift
    r -= t
    np.add(r, 3.0, out=t)  # 6 exp(r) = ((r + 3) r + 6) r + 6
    t *= r
    t += 6.0
    t *= r
    t += 6.0
    t *= _table().take(nodes, out=r, mode="wrap")  # the mode that copies nothing
    return t


@functools.cache
def _table() -> Array:
    nodes = np.linspace(0, TABLE_END, (TABLE_END << TABLE_BITS) + 1, dtype=np.float64)
    return direct_decay(nodes) / 6


@functools.cache
def _exp_is_fast() -> bool:
    """numpy's exp of doubles beats the table only with AVX-512."""
    loops = np.lib.introspect.opt_func_info("^exp$", "float64").get("exp", {})
    return any(loop["current"].startswith(("AVX512", "X86_V4")) for loop in loops.values())


def _over(numerator: Array, t: Array) -> Array:
    return np.divide(numerator, t, out=np.zeros_like(t), where=t > 0)


def _linear(t: Array, work: Array, out: Array, decay: Decay) -> None:
    """max(0, 1 - t)"""
    np.maximum(np.subtract(1.0, t, out=work), 0.0, out=out)


def _exponential(t: Array, work: Array, out: Array, decay: Decay) -> None:
    """exp(-t)"""
    out[...] = decay(t)


def _gaussian(t: Array, work: Array, out: Array, decay: Decay) -> None:
    """exp(-t^2)"""
    out[...] = decay(np.square(t, out=t))


def _matern_3_2(t: Array, work: Array, out: Array, decay: Decay) -> None:
    """(1 + t) exp(-t)"""
    np.add(t, ONE, work)
    np.multiply(work, decay(t), out=out)


def _matern_5_2(t: Array, work: Array, out: Array, decay: Decay) -> None:
    """(1 + t + t^2 / 3) exp(-t)"""
    np.multiply(t, THIRD, work)
    work += ONE
    work *= t
    work += ONE
    np.multiply(work, decay(t), out=out)


GAUSSIAN = RadialProfile(
    math.sqrt(1 / 2),
    _gaussian,
    slope=lambda t: 2 * np.exp(-t * t),
    complement=lambda t: -np.expm1(-t * t),
)
PROFILES = {
    "linear": RadialProfile(
        1.0,
        _linear,
        slope=lambda t: _over(np.where(t < 1, 1.0, 0.0), t),
        complement=lambda t: np.minimum(t, 1.0),
    ),
    "exponential": RadialProfile(
        1.0,
        _exponential,
        slope=lambda t: _over(np.exp(-t), t),
        complement=lambda t: -np.expm1(-t),
    ),
    "gaussian": GAUSSIAN,
    "matern-3_2": RadialProfile(
        math.sqrt(3),
        _matern_3_2,
        slope=lambda t: np.exp(-t),
        complement=lambda t: gammainc(2, t),
    ),
    "matern-5_2": RadialProfile(
        math.sqrt(5),
        _matern_5_2,
        slope=lambda t: (1 + t) / 3 * np.exp(-t),
        complement=lambda t: gammainc(3, t) + t * t / 6 * np.exp(-t),
    ),
}
