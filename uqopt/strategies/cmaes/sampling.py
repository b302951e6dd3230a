"""Standard normal vectors for one generation after another, and the selection of mirrored ones."""

import attrs
import numpy as np

from uqopt.arrays import FloatArray, IntArray
from uqopt.checks import expected
from uqopt_sampling import NormalSampler

# Small draws cost mostly their call, so about this many numbers are drawn at once.
_NUMBERS_AT_ONCE = 3000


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
            count = min(16, 1 + _NUMBERS_AT_ONCE // (size * dim))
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
