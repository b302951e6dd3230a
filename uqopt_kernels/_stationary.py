"""The built-in stationary kernels: ellipsoidal and separable."""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist, pdist, squareform

from uqopt_kernels._checks import Array
from uqopt_kernels._distances import FAR, KERNEL_TOLERANCE, SquaredDistances
from uqopt_kernels._profiles import GAUSSIAN, Decay, RadialProfile, decay_for
from uqopt_kernels._tiles import TILE_ENTRIES, assemble

MAX_PRODUCT_ERROR = 1e-9  # beyond it, every pair with a kernel above 0 counts as close
FLOAT = np.dtype(np.float64)
TRIANGLE_POINTS = range(64, 640)  # the Gram matrices that are quickest as one packed triangle


def small_matrix(
    profile: RadialProfile, x1: ArrayLike, x2: ArrayLike | None, theta: ArrayLike | None
) -> Array | None:
    """The ellipsoidal kernel of unchecked arguments; None unless they are small and ordinary.

    Checks and tiles would take longer than such a matrix does.
    """
    try:
        a, scales = np.asarray(x1), np.asarray(theta)
        b = a if x2 is None else np.asarray(x2)
        (n, dim), (m, _) = a.shape, b.shape
        triangle = x2 is None and n in TRIANGLE_POINTS
        if not (0 < n * m <= TILE_ENTRIES or triangle):
            return None
        if not (a.dtype is b.dtype is FLOAT and scales.dtype.kind in "fi" and scales.ndim < 2):
            return None
        listed = scales.tolist() if scales.size > 1 else [scales.item()] * dim
        if not (min(listed) > 1 / FAR and sum(listed) < FAR):
            return None
        w = [(scale / profile.rate) ** -2 for scale in listed]
        s = pdist(a, "sqeuclidean", w=w) if triangle else cdist(a, b, "sqeuclidean", w=w)
    except (TypeError, ValueError):
        return None
    # This also finds NaN and infinity among the points.
    if not s.item(s.argmax()) < FAR**2:
        return None
    values: Array = np.empty(s.shape)
    _from_squares(profile, s, values, values, decay_for(n * m))
    if triangle:
        values = squareform(values, checks=False)
        values.ravel()[:: n + 1] = 1.0
    return values


def _from_squares(profile: RadialProfile, s: Array, work: Array, out: Array, decay: Decay) -> None:
    if profile is GAUSSIAN:
        out[...] = decay(s)
    else:
        profile.fill(np.sqrt(s, out=s), work, out, decay)


@attrs.frozen(eq=False)
class Stationary:
    """What the two kinds share. `theta` has shape (M,)."""

    profile: RadialProfile
    theta: Array

    @property
    def lengths(self) -> Array:
        return self.theta / self.profile.rate

    def slopes(self, x1: Array, x2: Array) -> Array:
        """-2 dK / d(t_m^2), t_m being variable m's scaled lag; broadcasts to (M, N1, N2)."""
        raise NotImplementedError

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        """dK / d theta_m = slope t_m^2 / theta_m, each (N1, N2) and overwritten by the next."""
        out = np.empty((len(x1), len(x2)))
        slopes = np.broadcast_to(self.slopes(x1, x2), (len(self.theta), *out.shape))
        for m, length in enumerate(self.lengths):
            np.subtract.outer(x1[:, m], x2[:, m], out=out)
            out *= 1 / length
            out *= out
            out *= slopes[m]
            out *= 1 / self.theta[m]
            yield out

    def x_gradient(self, x1: Array, x2: Array, out: Array) -> None:
        """dK / d x1_m = -slope t_m / length_m, written to `out` (M, N1, N2)."""
        lengths = self.lengths[:, None, None]
        np.subtract(x2.T[:, None, :], x1.T[:, :, None], out=out)
        out /= lengths
        out *= self.slopes(x1, x2)
        out /= lengths


class Ellipsoidal(Stationary):
    """k(|(x - x') / theta|)."""

    def matrix(self, x1: Array, x2: Array) -> Array:
        # The Gaussian's relative error equals the error in s, however far apart the points are.
        max_error = KERNEL_TOLERANCE if self.profile is GAUSSIAN else MAX_PRODUCT_ERROR
        squared, decay = (
            SquaredDistances(x1, x2, self.lengths, max_error),
            decay_for(len(x1) * len(x2)),
        )

        def fill(rows: slice, columns: slice, a: Array, b: Array, out: Array) -> None:
            squared.fill(rows, columns, a)
            _from_squares(self.profile, a, b, out, decay)

        return assemble(fill, len(x1), len(x2), symmetric=x1 is x2)

    def slopes(self, x1: Array, x2: Array) -> Array:
        t = np.empty((len(x1), len(x2)))
        SquaredDistances(x1, x2, self.lengths, KERNEL_TOLERANCE).fill(slice(None), slice(None), t)
        return self.profile.slope(np.sqrt(t, out=t))

    def semivariogram(self, lags: Array) -> Array:
        t = np.hypot.reduce(lags / self.lengths, axis=1, initial=0.0)
        return self.profile.complement(np.minimum(t, FAR))


class Separable(Stationary):
    """The product over the variables of k(|x_m - x'_m| / theta_m)."""

    def matrix(self, x1: Array, x2: Array) -> Array:
        first, second = np.ascontiguousarray(x1.T), np.ascontiguousarray(x2.T)
        decay = decay_for(len(x1) * len(x2))

        def fill(rows: slice, columns: slice, a: Array, b: Array, out: Array) -> None:
            product = np.ones_like(a)
            for u, v, length in zip(first, second, self.lengths, strict=True):
                np.abs(np.subtract.outer(u[rows], v[columns], out=a), out=a)
                a *= 1 / length
                self.profile.fill(np.minimum(a, FAR, out=a), b, b, decay)
                product *= b
            out[...] = product

        return assemble(fill, len(x1), len(x2), symmetric=x1 is x2)

    def slopes(self, x1: Array, x2: Array) -> Array:
        t = np.minimum(np.abs(x1.T[:, :, None] - x2.T[:, None]) / self.lengths[:, None, None], FAR)
        factors = self.profile.value(t)
        # Where a factor is 0 so is its slope, and the product of the others does not matter.
        others: Array = np.zeros_like(t)
        np.divide(factors.prod(axis=0), factors, out=others, where=factors > 0)
        return self.profile.slope(t) * others

    def semivariogram(self, lags: Array) -> Array:
        total = np.zeros(len(lags))
        for part in self.profile.complement(np.minimum(np.abs(lags) / self.lengths, FAR).T):
            total += (1 - total) * part  # 1 - (1 - total) (1 - part)
        return total
