"""Linear and quadratic models, fitted by weighted least squares."""

import functools
import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.limits import HUGE

LINEAR, DIAGONAL, FULL = range(3)
# Beyond this, a full model's fit takes longer than most runs gain from it.
_MOST_VARIABLES_FOR_FULL = 24


def terms(dim: int, kind: int) -> int:
    """The number of coefficients of a model."""
    return (dim + 1, 2 * dim + 1, (dim + 1) * (dim + 2) // 2)[kind]


def richest_kind(dim: int, points: float = np.inf) -> int:
    """The richest model that so many points determine with a little to spare."""
    kinds = (FULL, DIAGONAL) if dim <= _MOST_VARIABLES_FOR_FULL else (DIAGONAL,)
    return next((kind for kind in kinds if points >= 1.1 * terms(dim, kind)), LINEAR)


@attrs.frozen(eq=False)
class Quadratic:
    """Models of m outputs as functions of z, with coefficients of shape (terms, m)."""

    kind: int
    dim: int
    coefficients: FloatArray

    @classmethod
    def fit(cls, z: FloatArray, y: FloatArray, weights: FloatArray, kind: int) -> "Quadratic":
        """Fit outputs `y` (k, m) at points `z` (k, dim); `weights` multiply the residuals."""
        design = _features(z, kind) * weights[:, None]
        # The normal equations are several times faster than an orthogonal factorisation. Scaled
        # columns, a small ridge and one step of refinement make them accurate enough.
        gram = design.T @ design
        scales = 1 / np.sqrt(gram.diagonal() + HUGE**-2)
        gram *= np.outer(scales, scales)
        gram.flat[:: len(gram) + 1] += 1e-12
        target = (y - y[0]) * weights[:, None]
        from scipy.linalg import lapack

        factor, _ = lapack.dpotrf(gram, overwrite_a=True)
        coefficients = np.zeros((len(gram), y.shape[1]))
        for _ in range(2):
            gradient = scales[:, None] * (design.T @ (target - design @ coefficients))
            coefficients += scales[:, None] * lapack.dpotrs(factor, gradient)[0]
        coefficients[0] += y[0]
        return cls(kind, z.shape[1], np.nan_to_num(coefficients))

    def __call__(self, z: FloatArray) -> FloatArray:
        """The outputs at points (k, dim), shape (k, m)."""
        return _features(z, self.kind) @ self.coefficients

    def derivatives(self, mix: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient at z = 0 and the Hessian of the outputs' sum with the weights `mix`."""
        dim, coefficients = self.dim, self.coefficients @ mix
        hessian = np.zeros((dim, dim))
        if self.kind == FULL:
            hessian[_pairs(dim)] = coefficients[dim + 1 :]
        elif self.kind == DIAGONAL:
            np.fill_diagonal(hessian, coefficients[dim + 1 :])
        return coefficients[1 : dim + 1], hessian + hessian.T


@functools.lru_cache(maxsize=8)
def _pairs(dim: int) -> tuple[IntArray, IntArray]:
    rows, columns = np.triu_indices(dim)
    return rows, columns


def _features(z: FloatArray, kind: int) -> FloatArray:
    k, dim = z.shape
    features = np.empty((terms(dim, kind), k))
    features[0], features[1 : dim + 1] = 1.0, z.T
    linear = features[1 : dim + 1]
    if kind == FULL:
        rows, columns = _pairs(dim)
        np.multiply(linear[rows], linear[columns], out=features[dim + 1 :])
    elif kind == DIAGONAL:
        np.square(linear, out=features[dim + 1 :])
    return features.T


def trust_region_step(gradient: FloatArray, hessian: FloatArray, radius: float) -> FloatArray:
    """The step of length at most about `radius` that minimises a quadratic."""
    length = float(np.hypot.reduce(gradient, initial=0.0))
    if not (0 < length < math.inf and np.isfinite(hessian).all()):
        return np.zeros_like(gradient)
    diagonal = np.count_nonzero(hessian) == np.count_nonzero(hessian.diagonal())
    curvatures, axes = (hessian.diagonal(), None) if diagonal else np.linalg.eigh(hessian)
    slopes = (gradient if axes is None else gradient @ axes) / length
    sharpest = math.sqrt(HUGE) * length
    curvatures = np.clip(curvatures, -sharpest, sharpest) / length
    # Newton's method on 1/|step(shift)| = 1/radius, which is nearly linear, from below.
    shift = max(0.0, float((np.abs(slopes) / radius - curvatures).max()))
    for _ in range(5):
        shifted = np.maximum(curvatures + shift, np.abs(slopes) / radius + 1 / HUGE)
        step: FloatArray = -slopes / shifted
        length = math.sqrt(step @ step)
        if length < 1.05 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step**2 / shifted).sum()
    return step if axes is None else axes @ step


def kendall_tau(first: FloatArray, second: FloatArray) -> float:
    """The rank correlation, from -1 to 1; 0 if either side is all ties.

    At these sizes it is many times faster than scipy's, whose import alone is slow.
    """
    a, b = (
        np.subtract(values[:, None] > values, values[:, None] < values, dtype=float)
        for values in (first, second)
    )
    return float(np.vdot(a, b) / max(1.0, math.sqrt(np.vdot(a, a) * np.vdot(b, b))))
