"""The non-stationary kernels, which are functions of the dot product x.x'."""

from collections.abc import Iterator

import attrs
import numpy as np

from uqopt_kernels._checks import Array, vector
from uqopt_kernels._tiles import assemble


class DotProduct:
    """The linear kernel x.x'. The others override `transform` and its derivatives."""

    def transform(self, dots: Array, out: Array) -> None:
        """Write the kernel's values to `out`; `dots` may be overwritten."""
        out[...] = dots

    def slope(self, dots: Array) -> Array:
        """The derivative of `transform`."""
        return np.ones_like(dots)

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        return iter(())

    def matrix(self, x1: Array, x2: Array) -> Array:
        def fill(rows: slice, columns: slice, a: Array, b: Array, out: Array) -> None:
            self.transform(np.matmul(x1[rows], x2[columns].T, out=a), out)

        return assemble(fill, len(x1), len(x2), symmetric=x1 is x2)

    def x_gradient(self, x1: Array, x2: Array, out: Array) -> None:
        np.multiply(self.slope(x1 @ x2.T), x2.T[:, None, :], out=out)


@attrs.frozen
class Polynomial(DotProduct):
    """(x.x' + d)^p."""

    d: float
    p: int

    @classmethod
    def from_theta(cls, theta: object) -> "Polynomial":
        what = "(d, p) with d >= 0 and a whole p >= 1 for the polynomial family"
        d, p = vector("theta", theta, (2,), what).tolist()
        if d < 0 or p < 1 or not p.is_integer():
            raise ValueError(f"theta: expected {what}, got ({d:g}, {p:g})")
        return cls(d, int(p))

    def transform(self, dots: Array, out: Array) -> None:
        dots += self.d
        np.power(dots, self.p, out=out)

    def slope(self, dots: Array) -> Array:
        return self.p * (dots + self.d) ** (self.p - 1)

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        yield self.slope(x1 @ x2.T)
        yield np.zeros((len(x1), len(x2)))  # p is whole, and cannot vary


@attrs.frozen
class Sigmoid(DotProduct):
    """tanh(x.x' / a + b)."""

    a: float
    b: float

    @classmethod
    def from_theta(cls, theta: object) -> "Sigmoid":
        what = "(a, b) with a > 0 and b <= 0 for the sigmoid family"
        a, b = vector("theta", theta, (2,), what).tolist()
        if a <= 0 or b > 0:
            raise ValueError(f"theta: expected {what}, got ({a:g}, {b:g})")
        return cls(a, b)

    def transform(self, dots: Array, out: Array) -> None:
        dots /= self.a
        dots += self.b
        np.tanh(dots, out=out)

    def slope(self, dots: Array) -> Array:
        values: Array = np.tanh(dots / self.a + self.b)
        return (1 - values * values) / self.a

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        dots = x1 @ x2.T
        slope = self.slope(dots)
        yield -slope * dots / self.a
        yield slope * self.a
