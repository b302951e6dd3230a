"""A polynomial chaos whose coefficients are random, so that few runs can carry very many terms.

The coefficient of the product of orthonormal polynomials p_ik(x_i) has a prior variance in
proportion to the product of weights w_ik. The sum over all products is then a Gaussian process
with the kernel prod_i (1 + K_i), K_i = sum_k w_ik p_ik p_ik' (Durrande et al., 2013). The weights
maximise the likelihood, which takes the place of a selection of terms.
"""

import math

import attrs
import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from uqopt.common.arrays import FloatArray

DEGREE = 10
# The prior: log w_ik = common level + level_i - (common decay + decay_i) (k - 1) + own_ik, with
# these standard deviations for the parts.
LEVEL_SPREAD = 3.0
DECAY_SPREAD = 0.7
OWN_SPREAD = 1.5
LEAST_NUGGET = 1e-9
MAX_EVALUATIONS = 80


@attrs.frozen(eq=False)
class Polynomials:
    """Orthonormal polynomials of degree 1 and up, as a three-term recurrence."""

    centres: list[float]
    norms: list[float]

    @classmethod
    def of(cls, nodes: FloatArray, weights: FloatArray) -> "Polynomials":
        """Those of a discrete distribution, by Stieltjes' procedure."""
        centres, norms = [], [0.0]
        before, last = np.zeros_like(nodes), np.ones_like(nodes)
        for _ in range(DEGREE):
            centre = float(weights @ (nodes * last**2))
            following = (nodes - centre) * last - norms[-1] * before
            if (norm := math.sqrt(weights @ following**2)) < 1e-6:
                break  # There are no more distinct nodes.
            centres.append(centre)
            norms.append(norm)
            before, last = last, following / norm
        return cls(centres, norms)

    def __call__(self, x: FloatArray) -> FloatArray:
        """Their values at `x` (k,), shape (k, DEGREE)."""
        p = np.zeros((DEGREE + 2, len(x)))
        p[1] = 1
        for k, centre in enumerate(self.centres):
            p[k + 2] = ((x - centre) * p[k + 1] - self.norms[k] * p[k]) / self.norms[k + 1]
        return p[2:].T


class Chaos:
    """The model of `y` (n,), which is not constant, at `x` (n, d).

    Attributes:
        residuals: Each y less its prediction from the others at the fitted weights, (n,).
        noise_std: The scatter of y that it puts down to no input.
    """

    def __init__(self, bases: list[Polynomials], x: FloatArray, y: FloatArray) -> None:
        self._bases, self._centre, self._scale = bases, float(y.mean()), float(y.std())
        self._p, self._y = self._polynomials(x), (y - self._centre) / self._scale
        dim = len(bases)
        start = np.zeros(3 + dim * (2 + DEGREE))
        start[:3] = math.log(1e-3), -math.log(dim), 1.0
        bounds = [(math.log(LEAST_NUGGET), 3), (-12, 2), (0, 6)] + [(-6, 6)] * (len(start) - 3)
        options = {"maxfun": MAX_EVALUATIONS, "ftol": 1e-5, "maxcor": 30}
        best = minimize(self._loss, start, jac=True, bounds=bounds, options=options).x
        self._weights = self._weights_of(best)
        inverse = _invert(self._kernel(self._p, self._weights), math.exp(best[0]))[0]
        self._alpha = inverse @ self._y
        self.noise_std = self._scale * math.sqrt(math.exp(best[0]) * self._y @ self._alpha / len(y))
        self.residuals: FloatArray = self._scale * self._alpha / inverse.diagonal()

    def mean(self, x: FloatArray) -> FloatArray:
        """The prediction at `x` (k, d), shape (k,)."""
        blocks = np.array_split(x, 1 + len(x) * len(self._y) // 2**16)
        parts = [self._kernel(self._polynomials(b), self._weights) @ self._alpha for b in blocks]
        return self._centre + self._scale * np.concatenate(parts)

    def sobol_indices(self) -> FloatArray:
        """The first-order and the total indices, shape (2, d), in closed form."""
        alpha, scaled = self._alpha, self._p * self._weights[:, None, :]
        excess = np.zeros((len(alpha), len(alpha)))  # the product less 1, which keeps its digits
        for p in scaled:
            excess += (1 + excess) * (p @ p.T)
        first = [np.sum((alpha @ p) ** 2) for p in scaled]
        total = [alpha @ ((1 + excess) * (m := p @ p.T) / (1 + m)) @ alpha for p in scaled]
        return np.asarray(np.array([first, total]) / (alpha @ excess @ alpha))

    def _polynomials(self, x: FloatArray) -> FloatArray:
        return np.array([basis(column) for basis, column in zip(self._bases, x.T, strict=True)])

    def _weights_of(self, parameters: FloatArray) -> FloatArray:
        own = parameters[3:].reshape(len(self._bases), -1)
        level = parameters[1] + LEVEL_SPREAD * own[:, :1]
        decay = parameters[2] + DECAY_SPREAD * own[:, 1:2]
        logs = level - decay * np.arange(DEGREE) + OWN_SPREAD * own[:, 2:]
        return np.asarray(np.exp(np.minimum(logs, 5)))

    def _kernel(self, polynomials: FloatArray, weights: FloatArray) -> FloatArray:
        kernel = np.ones((polynomials.shape[1], len(self._y)))
        for new, known, w in zip(polynomials, self._p, weights, strict=True):
            factor = (new * w) @ known.T
            factor += 1
            kernel *= factor
        return kernel

    def _loss(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        """Minus the log posterior, with the variance concentrated out, and its gradient."""
        n, weights, nugget = len(self._y), self._weights_of(parameters), math.exp(parameters[0])
        kernel = self._kernel(self._p, weights)
        inverse, log_det = _invert(kernel, nugget)
        alpha = inverse @ self._y
        variance = self._y @ alpha / n
        by_entry = (inverse - np.outer(alpha, alpha / variance)) / 2
        by_nugget = nugget * by_entry.trace()
        by_entry *= kernel
        by_log = weights * [
            (p * ((by_entry / (1 + (p * w) @ p.T)) @ p)).sum(axis=0)
            for p, w in zip(self._p, weights, strict=True)
        ]
        by_level, by_decay = by_log.sum(axis=1), -by_log @ np.arange(DEGREE)
        parts = [LEVEL_SPREAD * by_level, DECAY_SPREAD * by_decay, OWN_SPREAD * by_log]
        own = parameters[3:]
        by_own = np.column_stack(parts).ravel() + own
        loss = (n * math.log(variance) + log_det + own @ own) / 2
        gradient = np.append([by_nugget, by_level.sum(), by_decay.sum()], by_own)
        return float(loss / n), gradient / n


def _invert(kernel: FloatArray, nugget: float) -> tuple[FloatArray, float]:
    """The inverse with the nugget on the diagonal, and the log determinant."""
    jitter = 1e-13
    while True:
        diagonal = np.diag(nugget + jitter * kernel.diagonal())
        factor, failed = lapack.dpotrf(kernel + diagonal, lower=True, clean=True)
        if not failed:
            triangle = lapack.dpotri(factor, lower=True)[0]
            return triangle + np.tril(triangle, -1).T, 2 * float(np.log(factor.diagonal()).sum())
        if (jitter := 100 * jitter) > 1:
            raise np.linalg.LinAlgError("the kernel matrix is not finite")
