"""Mirrored, orthogonal and quasi-random samples in CMA-ES, and what they change in its update."""

import functools
import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected
from uqopt.common.limits import TINY
from uqopt.strategies.cmaes.algorithm import Parameters
from uqopt_sampling import NormalSampler

# Small draws cost mostly their call, so several generations are drawn at once, up to about
# this many numbers. More would only swell the stored state.
_GENERATIONS_AT_ONCE, _NUMBERS_AT_ONCE = 16, 30_000


@attrs.define(eq=False)
class SampleBuffer:
    """Draws that have not been used yet, shape (count, n, dim)."""

    stock: FloatArray | None = None
    # With an odd population, the mirror that is spent in the next generation.
    spare: FloatArray | None = None

    def take(
        self, sampler: NormalSampler, n: int, dim: int, rng: np.random.Generator
    ) -> FloatArray:
        """`n` vectors. In the sequence of all that are taken, 2i and 2i + 1 are mirrored pairs."""
        size = n + (sampler.mirrored and n % 2)
        if self.stock is None or not len(self.stock) or self.stock.shape[1] != size:
            count = min(_GENERATIONS_AT_ONCE, 1 + _NUMBERS_AT_ONCE // (size * dim))
            self.stock = sampler.draw_many(count, size, dim, rng)
            if self.stock.shape != (count, size, dim):
                name = f"{type(sampler).__name__}.draw()"
                raise ValueError(expected(name, f"shape {size, dim}", self.stock.shape[1:]))
        z: FloatArray = self.stock[0]
        self.stock = self.stock[1:]
        carried = self.spare is not None
        if self.spare is not None:
            z = np.concatenate((self.spare, z))
        self.spare = z[n : n + 1] if sampler.mirrored and (n - carried) % 2 else None
        return z[:n]


def winners_first(order: IntArray, numbers: IntArray) -> IntArray:
    """Pairwise selection: the worse of two mirrored samples ranks behind all the better ones.

    If both could be parents, their steps would cancel and the step size would shrink unduly.
    """
    winners: dict[int, int] = {}
    number = numbers.tolist()
    losers = [i for i in order.tolist() if winners.setdefault(number[i] >> 1, i) != i]
    return np.array([*winners.values(), *losers])


@functools.lru_cache(maxsize=64)
def damped_for_mirrors(p: Parameters, n: int, orthogonal: bool) -> Parameters:
    """With the smaller damping of Wang (2018), which holds at the default population only."""
    if orthogonal:
        damping = 1.49 - 0.6314 * (math.sqrt((p.mueff + 0.1572) / (n + 1.647)) + 0.869)
    else:
        damping = 1.032 - 0.7821 * p.mueff / len(p.weights)
    return attrs.evolve(p, ds=p.cs + damping)


def lengthened_for_strata(z: FloatArray, p: Parameters) -> FloatArray:
    """Ranked quasi-random vectors, the parents' as long as to add up like independent ones.

    With their mean correlation rho < 0 they partly cancel, and would shrink the step size.
    """
    rho = (float(np.square(z.sum(axis=0)).sum() / (np.vdot(z, z) + TINY)) - 1) / (len(z) - 1)
    return np.concatenate((z[: p.mu] / math.sqrt(max(1 + (p.mueff - 1) * rho, 0.1)), z[p.mu :]))
