"""The user's own stationary kernels. Their derivatives are centered differences."""

import inspect
from collections.abc import Callable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_kernels._checks import Array, finite_array
from uqopt_kernels._distances import SquaredDistances
from uqopt_kernels._stationary import scaled_gaps
from uqopt_kernels._tiles import assemble

STEP = 6e-6  # of theta: the cube root of the machine precision


def takes_points(function: Callable[..., ArrayLike]) -> bool:
    """Whether `function` has the form f(x1, x2, theta) rather than k(h)."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return False
    for count in (1, 3):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count == 3
    raise TypeError(f"family: expected a function k(h) or f(x1, x2, theta), got one of {signature}")


@attrs.frozen(eq=False)
class Custom:
    """A kernel from k(h), or from f(x1, x2, theta) if `of_points`. `theta` has shape (M,)."""

    function: Callable[..., ArrayLike]
    theta: Array
    separable: bool
    of_points: bool

    def matrix(self, x1: Array, x2: Array) -> Array:
        def fill(rows: slice, columns: slice, a: Array, b: Array, out: Array) -> None:
            out[...] = self._tile(x1[rows], x2[columns], a)

        # The user's function need not be safe to call from several threads.
        return assemble(fill, len(x1), len(x2), symmetric=x1 is x2, threads=False)

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        for step in np.diag(STEP * self.theta):
            above = attrs.evolve(self, theta=self.theta + step).matrix(x1, x2)
            below = attrs.evolve(self, theta=self.theta - step).matrix(x1, x2)
            yield (above - below) / (2 * step.sum())

    def x_gradient(self, x1: Array, x2: Array, out: Array) -> None:
        # A stationary kernel can be moved to the origin, where a small step is not rounded away.
        u, v = x1 - x1[0], x2 - x1[0]
        for m, step in enumerate(np.diag(STEP * self.theta)):
            out[m] = (self.matrix(u + step, v) - self.matrix(u - step, v)) / (2 * step[m])

    def semivariogram(self, lags: Array) -> Array:
        origin = np.zeros((1, lags.shape[1]))
        return (self.matrix(origin, origin) - self.matrix(lags, origin)).ravel()

    def _tile(self, x1: Array, x2: Array, work: Array) -> Array:
        if self.separable:
            product = np.ones_like(work)
            for u, v, theta in zip(x1.T, x2.T, self.theta, strict=True):
                product *= self._factor(u, v, theta, work)
            return product
        if self.of_points:
            return self._call(work.shape, x1.copy(), x2.copy(), self.theta.copy())
        SquaredDistances(x1, x2, self.theta, max_error=0.0).fill(slice(None), slice(None), work)
        return self._call(work.shape, np.sqrt(work, out=work))

    def _factor(self, u: Array, v: Array, theta: float, work: Array) -> Array:
        if not self.of_points:
            return self._call(work.shape, scaled_gaps(u, v, theta, work))
        # Two pairs first: a function that crosses its arguments would exhaust memory on a tile's.
        self._call((2,), u[[0, -1]], v[[0, -1]], theta)
        values = self._call((work.size,), np.repeat(u, len(v)), np.tile(v, len(u)), theta)
        return values.reshape(work.shape)

    def _call(self, shape: tuple[int, ...], *arguments: object) -> Array:
        values = finite_array("family's result", self.function(*arguments))
        if values.shape != shape:
            raise ValueError(
                f"family's result: expected one value a pair of points, shape {shape}, "
                f"got shape {values.shape}"
            )
        return values
