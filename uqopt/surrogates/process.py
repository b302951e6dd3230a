"""A Gaussian process conditioned on data, at given hyperparameters.

Notation: R = L L' is the correlation matrix with its nugget, F the trend's basis at the data,
L^-1 F = Q T, beta the trend's coefficients, and alpha = R^-1 (y - F beta).
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.surrogates.trend import Trend
from uqopt_kernels import kernel_matrix, semivariogram, theta_gradient, x_gradient

EPSILON = float(np.finfo(np.float64).eps)
JITTER_GROWTH = 4.0
MAX_JITTER = 1e-6  # far above rounding: a matrix that needs more is indefinite
BLOCK_ENTRIES = 2**20  # predictions are made in blocks, so that memory stays flat

Family = str | Callable[..., ArrayLike]


class KernelOptions(TypedDict):
    theta: FloatArray
    family: Family
    kind: str


class Prediction(NamedTuple):
    """Mean and standard deviation, (k,), and their gradients, (k, d)."""

    mean: FloatArray
    std: FloatArray
    mean_gradient: FloatArray
    std_gradient: FloatArray


class GaussianProcess:
    """Universal Kriging of `y` (n,) at `x` (n, d), in the units of both. Treat it as frozen.

    Args:
        theta: Length scales, (d,).
        nugget: The noise variance as a share of the process variance. On top of it comes
            `jitter`: the least that lets R be factorised, from its rounding error upwards.
        trend: "constant", "linear" or "quadratic", or another model's `trend`.
        process_std: The process's standard deviation; estimated from the data if None.

    Attributes:
        log_likelihood: The log density of `y`, maximised over beta and the process variance.
            Add the log Jacobian to compare transformations of `y`.
        restricted_likelihood: The log likelihood with beta integrated out, up to a constant.
            Fits maximise it, since it allows for the degrees of freedom that the trend takes.
    """

    def __init__(
        self,
        x: FloatArray,
        y: FloatArray,
        theta: FloatArray,
        nugget: float = 0.0,
        *,
        family: Family = "matern-5_2",
        kind: str = "ellipsoidal",
        trend: str | Trend = "constant",
        process_std: float | None = None,
    ) -> None:
        self.x, self.y = np.array(x, dtype=float), np.array(y, dtype=float)
        self.theta, self.nugget = np.array(theta, dtype=float), nugget
        self.kernel = KernelOptions(theta=self.theta, family=family, kind=kind)
        self.trend = trend if isinstance(trend, Trend) else Trend.for_points(trend, self.x)
        self._r = kernel_matrix(self.x, **self.kernel)
        self._l, self.jitter = _factorise(self._r, nugget)

        self._f = self.trend.basis(self.x)
        self._q, t = np.linalg.qr(self._solve(self._f))
        self._t_inverse = np.linalg.inv(t)
        self._log_det_t = float(np.log(np.abs(t.diagonal())).sum())
        self._regress(process_std)

    def with_values(self, y: FloatArray) -> "GaussianProcess":
        """The model of other values `y` (n,) at the same points. It needs no new factorisation."""
        other = copy.copy(self)
        other.y = np.array(y, dtype=float)
        other._regress(None)
        return other

    def _regress(self, process_std: float | None) -> None:
        """Work out all that depends on `y`."""
        # beta and alpha belong to y scaled to [0, 1], so that no square overflows.
        self._scale = float(np.ptp(self.y) or abs(self.y[0]) or 1.0)
        whitened = self._solve((self.y - self.y.min()) / self._scale)
        self._beta = self._t_inverse @ (whitened @ self._q)
        residual = whitened - self._q @ (whitened @ self._q)
        self._alpha = self._solve(residual, transposed=True)

        n, freedom = len(self.y), max(len(self.y) - len(self._beta), 1)
        squares = max(float(residual @ residual), n * EPSILON**2)
        self._variance = squares / freedom
        estimate = self._scale * math.sqrt(self._variance)
        self.process_std = estimate if process_std is None else process_std
        log_det_l = float(np.log(self._l.diagonal()).sum())
        log_variance = math.log(2 * math.pi * squares / n) + 2 * math.log(self._scale)
        self.log_likelihood = -n / 2 * (log_variance + 1) - log_det_l
        self.restricted_likelihood = -freedom / 2 * math.log(squares) - log_det_l - self._log_det_t

    @property
    def noise_std(self) -> float:
        """The standard deviation of the noise in `y`."""
        return self.process_std * math.sqrt(self.nugget)

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at `x` (k, d), shape (k,)."""
        return np.concatenate([self._mean(self._anchor(block)) for block in self._blocks(x)])

    def predict(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the standard deviation, without the noise, at `x` (k, d); each (k,)."""
        anchors = map(self._anchor, self._blocks(x))
        parts = [(self._mean(anchor), self._spread(anchor)[0]) for anchor in anchors]
        mean, spread = np.concatenate(parts, axis=1)
        return mean, self.process_std * spread

    def predict_with_gradients(self, x: FloatArray) -> Prediction:
        """As `predict`, with the gradients of both by `x`."""
        parts = [self._with_gradients(block) for block in self._blocks(x)]
        if len(parts) == 1:
            return parts[0]
        return Prediction(*map(np.concatenate, zip(*parts, strict=True)))

    def covariance(self, x: FloatArray) -> FloatArray:
        """The covariance of the predictions at `x` (k, d), shape (k, k)."""
        v = self._solve(kernel_matrix(x, self.x, **self.kernel).T)
        w = self._q.T @ v - (self.trend.basis(x) @ self._t_inverse).T
        covariance: FloatArray = kernel_matrix(x, **self.kernel) - v.T @ v + w.T @ w
        covariance *= self.process_std**2
        np.fill_diagonal(covariance, self.predict(x)[1] ** 2)
        return covariance

    def condition(self, x: FloatArray, y: FloatArray | None = None) -> "GaussianProcess":
        """A model that also knows `y` (k,) at `x` (k, d), with the same hyperparameters.

        Without `y` it pretends that the prediction came true: the mean stays, and the standard
        deviation falls around `x`.
        """
        return GaussianProcess(
            np.vstack([self.x, x]),
            np.append(self.y, self.mean(x) if y is None else y),
            self.theta,
            self.nugget,
            family=self.kernel["family"],
            kind=self.kernel["kind"],
            trend=self.trend,
            process_std=self.process_std,
        )

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Each y's prediction from the others, and its error's standard deviation; each (n,).

        The trend is estimated anew, the hyperparameters are not (Dubrule, 1983). A point without
        which the trend is undetermined gets NaN.
        """
        inverse = self._solve(np.eye(len(self.x)))
        precision = ((inverse - self._q @ (self._q.T @ inverse)) ** 2).sum(axis=0)
        precision[precision <= 1e-24 * (inverse**2).sum(axis=0)] = np.nan
        return self.y - self._scale * self._alpha / precision, self.process_std / np.sqrt(precision)

    def likelihood_gradient(self) -> FloatArray:
        """The gradient of `restricted_likelihood` by (log theta, log nugget), shape (d + 1,)."""
        # It is sum(W * dR) / 2, W = alpha alpha' / variance + Z Z' - R^-1, Z = L'^-1 Q. dpotri
        # gives one triangle of R^-1; dR is symmetric, so that triangle can count twice.
        triangle = lapack.dpotri(self._l, lower=True)[0].T
        z = self._solve(self._q, transposed=True)
        columns = np.column_stack([self._alpha / math.sqrt(self._variance), z])
        weights = columns @ (columns.T / 2)
        by_nugget = weights.trace() - triangle.trace() / 2
        weights -= triangle  # the diagonal does not depend on theta
        by_theta = theta_gradient(self.x, weights=weights, **self.kernel)
        return np.append(by_theta * self.theta, by_nugget * self.nugget)

    def _blocks(self, x: FloatArray) -> list[FloatArray]:
        size = max(1, BLOCK_ENTRIES // self.x.size)
        return [x[i : i + size] for i in range(0, max(len(x), 1), size)]

    def _solve(self, right: FloatArray, *, transposed: bool = False) -> FloatArray:
        """L^-1 right, or L'^-1 right."""
        solution: FloatArray = lapack.dtrtrs(self._l, right, lower=True, trans=transposed)[0]
        return solution

    def _anchor(self, x: FloatArray) -> "_Anchor":
        r = kernel_matrix(x, self.x, **self.kernel)
        nearest = r.argmax(axis=1)
        gamma = semivariogram(x - self.x[nearest], **self.kernel)
        diagonal = self.nugget + self.jitter
        r -= self._r[nearest]
        r[np.arange(len(x)), nearest] = -gamma - diagonal
        return _Anchor(nearest, r, self.trend.basis(x) - self._f[nearest], 2 * gamma + diagonal)

    def _mean(self, anchor: "_Anchor") -> FloatArray:
        change = anchor.basis @ self._beta + anchor.correlation @ self._alpha
        mean: FloatArray = self.y[anchor.nearest] + self._scale * change
        return mean

    def _spread(self, anchor: "_Anchor") -> tuple[FloatArray, FloatArray, FloatArray]:
        """std / process_std (k,), and the terms v (k, n) and w (k, P) of its square."""
        v = self._solve(anchor.correlation.T).T
        w = v @ self._q - anchor.basis @ self._t_inverse
        variance = anchor.variance - np.vecdot(v, v) + np.vecdot(w, w)
        # The jitter alone leaves this much, so anything less is rounding.
        return np.sqrt(np.maximum(variance, self.jitter / len(self.x))), v, w

    def _with_gradients(self, x: FloatArray) -> Prediction:
        anchor = self._anchor(x)
        spread, v, w = self._spread(anchor)
        weights = self._solve((v - w @ self._q.T).T, transposed=True).T  # of each y in the mean
        weights[np.arange(len(x)), anchor.nearest] += 1
        dr = x_gradient(x, self.x, **self.kernel)
        mean_gradient = self.trend.gradient(x, self._beta) + np.einsum("knd,n->kd", dr, self._alpha)
        half_variance_gradient = -np.einsum("knd,kn->kd", dr, weights)
        half_variance_gradient -= self.trend.gradient(x, w @ self._t_inverse.T)
        return Prediction(
            self._mean(anchor),
            self.process_std * spread,
            self._scale * mean_gradient,
            self.process_std * half_variance_gradient / spread[:, None],
        )


class _Anchor(NamedTuple):
    """New points, described by how each differs from its nearest data point.

    Predicting that difference is the same as predicting the value, but avoids the usual
    1 - r' R^-1 r, which next to the data is all rounding error.
    """

    nearest: IntArray  # (k,)
    correlation: FloatArray  # r(x) - R[nearest], (k, n)
    basis: FloatArray  # f(x) - F[nearest], (k, P)
    variance: FloatArray  # the difference's prior variance, (k,)


def _factorise(r: FloatArray, nugget: float) -> tuple[FloatArray, float]:
    """L and the jitter. The nugget and the jitter are added to the diagonal of `r` in place."""
    diagonal = r.diagonal() + nugget
    # Rounding its entries moves the eigenvalues of R by about sqrt(n) epsilon. A factorisation
    # with less jitter than that succeeds by luck alone.
    jitter = math.ceil(2 * math.sqrt(len(r))) * EPSILON
    while jitter <= MAX_JITTER:
        np.fill_diagonal(r, diagonal + jitter)
        factor, failed = lapack.dpotrf(r.T, lower=True, clean=True)
        if not failed:
            return factor, jitter
        jitter *= JITTER_GROWTH
    raise ValueError("family: expected a positive semidefinite kernel, got an indefinite matrix")
