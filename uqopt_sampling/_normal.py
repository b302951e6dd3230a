"""Samplers of standard normal vectors, from which evolution strategies make their steps."""

import abc
import functools
import types
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from uqopt_sampling._checks import FloatArray, check_whole

_SOBOL_BITS = 32


class NormalSampler(abc.ABC):
    """Draws vectors that are each N(0, I), though they may depend on each other.

    A sampler has no state: all its randomness comes from the generator that `draw` is given.

    Attributes:
        mirrored: rows 2i and 2i + 1 are each other's negatives. With an odd number of rows, the
            last one's mirror is left to the caller.
        orthogonal: the first `dim` directions of a draw are at right angles.
    """

    __slots__ = ()

    mirrored: ClassVar[bool] = False
    orthogonal: ClassVar[bool] = False

    @abc.abstractmethod
    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        """Draw vectors that are each standard normal.

        Args:
            n: how many.
            dim: their length.
            rng: the source of all randomness.

        Returns:
            A new array of shape (n, dim).
        """

    def draw_many(self, count: int, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        """Make several independent draws at once, which is faster for some samplers.

        Args:
            count: the number of draws.
            n, dim, rng: as for `draw`.

        Returns:
            An array of shape (count, n, dim).
        """
        check_whole("count", count, 1)
        return np.array([self.draw(n, dim, rng) for _ in range(count)], dtype=np.float64)


@attrs.frozen
class IndependentSampler(NormalSampler):
    """Independent vectors."""

    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        _check_draw(n, dim, rng)
        return rng.standard_normal((n, dim))


@attrs.frozen
class QuasiRandomSampler(NormalSampler):
    """The first n Sobol points, shifted at random and mapped by the normal quantile function."""

    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        from scipy.special import ndtri

        _check_draw(n, dim, rng)
        # A digital shift makes each point uniform and keeps one point in each stratum.
        shift = (rng.random(dim) * 2.0**_SOBOL_BITS).astype(np.uint32)
        # Shuffled, so that it is not always the same variables that move together.
        digits = _sobol_digits(int(n), int(dim)).take(rng.permutation(dim), axis=1) ^ shift
        # The centre of a cell is never 0 or 1, whose quantiles are infinite.
        normal: FloatArray = ndtri((digits + 0.5) * 2.0**-_SOBOL_BITS)
        return normal


@attrs.frozen
class MirroredSampler(NormalSampler):
    """Independent vectors, each followed by its negative."""

    mirrored: ClassVar[bool] = True

    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        _check_draw(n, dim, rng)
        return _with_mirrors(rng.standard_normal(((n + 1) // 2, dim)), n)


@attrs.frozen
class OrthogonalSampler(NormalSampler):
    """Up to `dim` vectors at right angles, of independent lengths; any more are independent."""

    orthogonal: ClassVar[bool] = True

    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        _check_draw(n, dim, rng)
        return _orthogonal_normal((n, dim), rng)


@attrs.frozen
class MirroredOrthogonalSampler(NormalSampler):
    """Orthogonal vectors, each followed by its negative."""

    mirrored: ClassVar[bool] = True
    orthogonal: ClassVar[bool] = True

    def draw(self, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        _check_draw(n, dim, rng)
        return _with_mirrors(_orthogonal_normal(((n + 1) // 2, dim), rng), n)

    def draw_many(self, count: int, n: int, dim: int, rng: np.random.Generator) -> FloatArray:
        check_whole("count", count, 1)
        _check_draw(n, dim, rng)
        return _with_mirrors(_orthogonal_normal((count, (n + 1) // 2, dim), rng), n)


# Stores record a sampler by the name of its class, so those names must stay.
SAMPLERS: Mapping[str, NormalSampler] = types.MappingProxyType(
    {
        "independent": IndependentSampler(),
        "quasi-random": QuasiRandomSampler(),
        "mirrored": MirroredSampler(),
        "orthogonal": OrthogonalSampler(),
        "mirrored-orthogonal": MirroredOrthogonalSampler(),
    }
)
"""The built-in samplers, by the names that a strategy's `sampler` takes."""


def _check_draw(n: int, dim: int, rng: np.random.Generator) -> None:
    check_whole("n", n, 0)
    check_whole("dim", dim, 1)
    # A seed would give the same vectors in every generation.
    if not isinstance(rng, np.random.Generator):
        raise TypeError(f"rng: expected a numpy.random.Generator, got {rng!r}")


def _with_mirrors(half: FloatArray, n: int) -> FloatArray:
    z = half.repeat(2, axis=-2)
    np.negative(half, out=z[..., 1::2, :])
    return z[..., :n, :]


def _orthogonal_normal(shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    z = rng.standard_normal(shape)
    head = z[..., : shape[-1], :]
    if 4 * head.shape[-2] <= shape[-1]:
        # So few vectors are nearly orthogonal already, and the Cholesky form of QR is as exact.
        gram = head @ head.mT
        lengths = np.sqrt(gram.diagonal(axis1=-2, axis2=-1))
        head[...] = lengths[..., None] * np.linalg.inv(np.linalg.cholesky(gram)) @ head
    elif head.shape[-2] > 1:
        q, r = np.linalg.qr(head.mT)
        # With the signs of R's diagonal, QR is Gram-Schmidt; without, some directions never come.
        signs = r.diagonal(axis1=-2, axis2=-1)
        head[...] = q.mT * np.copysign(np.sqrt(np.vecdot(head, head)), signs)[..., None]
    return z


@functools.lru_cache(maxsize=8)
def _sobol_digits(n: int, dim: int) -> NDArray[np.uint32]:
    """The first `n` Sobol points, as binary fractions of shape (n, dim)."""
    from scipy.stats import qmc

    points = qmc.Sobol(dim, scramble=False).random_base2(max(n - 1, 0).bit_length())[:n]
    digits: NDArray[np.uint32] = (points * 2.0**_SOBOL_BITS).astype(np.uint32)
    digits.flags.writeable = False
    return digits
