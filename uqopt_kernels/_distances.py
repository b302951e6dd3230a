"""Squared scaled distances, by one matrix product wherever its rounding error allows."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from uqopt_kernels._checks import Array

KERNEL_TOLERANCE = 4e-13  # the error that the matrix product may cause in a kernel's value
PRODUCT_MIN_POINTS = 64  # in each set; with fewer, preparing the product costs more than it saves
PRODUCT_MIN_ENTRIES = 2**15
PRODUCT_ROWS = 16  # OpenBLAS takes twice the time an entry for a product of more rows
MAX_REPAIRED_SHARE = 1 / 32  # of a tile; with more close pairs it is all computed directly
FAR = 1e100  # a scaled distance at which every kernel is 0, and whose square is finite
EPSILON = float(np.finfo(np.float64).eps)


class SquaredDistances:
    """s = |(x - x') / lengths|^2 between the rows of `x1` (N1, M) and of `x2` (N2, M).

    The expansion |u|^2 + |v|^2 - 2 u.v about the points' centre is fast, and has an absolute
    error e that grows with their spread. That changes a kernel by at most e / (2 sqrt(s)), so
    pairs that are too close for the tolerance are computed again from their differences.
    `max_error` is the largest e at which the expansion is used at all.
    """

    def __init__(self, x1: Array, x2: Array, lengths: Array, max_error: float) -> None:
        # Scaling by a power of two is exact, so differences keep all their digits, and the
        # lengths that remain are near 1 whatever the units.
        self.lengths, exponent = np.frexp(lengths)
        self.x1, self.x2 = np.ldexp(x1, -exponent), np.ldexp(x2, -exponent)
        self.factors: tuple[Array, Array] | None = None
        self.close = 0.0
        n1, n2 = len(x1), len(x2)
        if min(n1, n2) >= PRODUCT_MIN_POINTS and n1 * n2 >= PRODUCT_MIN_ENTRIES:
            self._expand(max_error)

    def fill(self, rows: slice, columns: slice, out: Array) -> None:
        """Write a tile of s to `out`, which is contiguous."""
        x1, x2 = self.x1[rows], self.x2[columns]
        if self.factors is not None:
            left, right = self.factors[0][rows], self.factors[1][:, columns]
            n, stack = len(left) - len(left) % PRODUCT_ROWS, (-1, PRODUCT_ROWS)
            np.matmul(
                left[:n].reshape(*stack, len(right)), right, out=out[:n].reshape(*stack, len(x2))
            )
            np.matmul(left[n:], right, out=out[n:])
            if out.min() > self.close:
                return
            close = np.flatnonzero(out <= self.close)
            if len(close) <= MAX_REPAIRED_SHARE * out.size:
                i, j = np.divmod(close, len(x2))
                lags = (x1[i] - x2[j]) / self.lengths
                out[i, j] = np.einsum("pm,pm->p", lags, lags)
                return
        cdist(x1, x2, "sqeuclidean", w=self.lengths**-2, out=out)
        np.minimum(out, FAR**2, out=out)

    def _expand(self, max_error: float) -> None:
        centre = self.x2.mean(axis=0)
        u, v = (self.x1 - centre) / self.lengths, (self.x2 - centre) / self.lengths
        uu, vv = np.einsum("nm,nm->n", u, u), np.einsum("nm,nm->n", v, v)
        reach = min(math.sqrt(uu.max()) + math.sqrt(vv.max()), FAR)
        error = math.sqrt(u.shape[1] + 2) * EPSILON * reach**2
        if error < max_error:
            self.close = max((error / (2 * KERNEL_TOLERANCE)) ** 2, 100 * error)
            self.factors = (
                np.column_stack([-2 * u, uu, np.ones(len(u))]),
                np.ascontiguousarray(np.vstack([v.T, np.ones(len(v)), vv])),
            )
