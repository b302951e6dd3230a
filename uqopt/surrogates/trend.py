"""The polynomial trend of a Kriging model."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import look_up

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
# A term is dropped if, on the data, less than this share of it is independent of earlier terms.
INDEPENDENCE = 1e-8


@attrs.frozen(eq=False)
class Trend:
    """P monomials z[first] * z[second] of z = (1, (x - centre) / scale). The first is 1."""

    centre: FloatArray
    scale: FloatArray
    first: IntArray
    second: IntArray

    @classmethod
    def for_points(cls, name: str, x: FloatArray) -> "Trend":
        """The terms of the trend `name` that the points `x` (n, d) can tell apart."""
        degree = look_up("trend", name, DEGREES)
        n, d = x.shape
        first, second = np.triu_indices(d + 1)
        count = (1, d + 1, len(first))[degree]
        widths = np.ptp(x, axis=0)
        centre, scale = x.min(axis=0) + widths / 2, np.where(widths > 0, widths / 2, 1.0)
        full = cls(centre, scale, first[:count], second[:count])
        if degree == 0:
            return full
        kept = _independent_columns(full.basis(x))
        if len(kept) >= n:
            raise ValueError(
                f"trend: a {name} trend in {d} variables has {count} terms and needs more "
                f"distinct points than that, got n_samples={n}"
            )
        return cls(centre, scale, first[kept], second[kept])

    def basis(self, x: FloatArray) -> FloatArray:
        """The terms at `x` (k, d), shape (k, P)."""
        if len(self.first) == 1:
            return np.ones((len(x), 1))
        z = self._coordinates(x)
        return z[:, self.first] * z[:, self.second]

    def gradient(self, x: FloatArray, coefficients: FloatArray) -> FloatArray:
        """The gradient (k, d) at `x` of the polynomial with `coefficients` (P,) or (k, P)."""
        if len(self.first) == 1:
            return np.zeros(x.shape)
        z = self._coordinates(x)
        unit = np.eye(z.shape[1])[:, 1:] / self.scale
        by_first = (coefficients * z[:, self.second]) @ unit[self.first]
        by_second = (coefficients * z[:, self.first]) @ unit[self.second]
        gradient: FloatArray = by_first + by_second
        return gradient

    def _coordinates(self, x: FloatArray) -> FloatArray:
        return np.column_stack([np.ones(len(x)), (x - self.centre) / self.scale])


def _independent_columns(matrix: FloatArray) -> list[int]:
    """Gram-Schmidt from the left, so that terms of low degree are the ones kept."""
    kept: list[int] = []
    q = np.empty((len(matrix), 0))
    for index, column in enumerate(matrix.T):
        rest = column - q @ (column @ q)
        rest -= q @ (rest @ q)
        if (length := np.linalg.norm(rest)) > INDEPENDENCE * np.linalg.norm(column):
            kept.append(index)
            q = np.column_stack([q, rest / length])
    return kept
