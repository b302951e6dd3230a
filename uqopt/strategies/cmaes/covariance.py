"""The covariance matrix of CMA-ES, diagonal or full. Vectors are rows, shape (k, dim)."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import FARTHEST

# The smallest share of a variable's variance that the others may leave unexplained.
_LEAST_INDEPENDENCE = 1e-14
_SMALL_MATRIX = 48  # Up to this size, a product or an inverse costs mostly its call.
_MOST_DEFERRED = 20  # More would be no faster, and swell the stored state.


@attrs.define(eq=False)
class DiagonalCovariance:
    """C = diag(variances), at O(dim) a vector."""

    variances: FloatArray

    def colour(self, z: FloatArray) -> FloatArray:
        """y = A z, with C = A A'."""
        return z * np.sqrt(self.variances)

    def whiten(self, y: FloatArray) -> FloatArray:
        """z = A^-1 y."""
        return y / np.sqrt(self.variances)

    def update(self, decay: float, y: FloatArray, weights: FloatArray, laziness: int) -> None:
        """C <- decay C + sum_i weights_i y_i y_i'."""
        self.variances = np.maximum(decay * self.variances + weights @ y**2, 1e-8 * self.variances)

    def rescale(self, factors: FloatArray) -> None:
        """Multiply each variable's standard deviation by its factor."""
        self.variances = self.variances * factors**2


@attrs.define(eq=False)
class FullCovariance:
    """C with its Cholesky factor A, which is renewed only now and then.

    Unlike an eigendecomposition, the factor is as accurate whatever the scales of the variables.

    Attributes:
        matrix: C, but for the `deferred` updates.
        inverse: A^-1, once it has been needed.
        age: The updates since A was renewed.
        deferred: The arguments of the updates that a large matrix has yet to take in. One large
            product is several times faster than many thin ones.
        diagonal: That of C with them, if there are any.
    """

    matrix: FloatArray
    factor: FloatArray
    inverse: FloatArray | None = None
    age: int = 0
    deferred: list[tuple[float, FloatArray, FloatArray]] = attrs.Factory(list)
    diagonal: FloatArray | None = None

    @classmethod
    def of(cls, matrix: FloatArray) -> "FullCovariance":
        covariance = cls(matrix.copy(), matrix)
        covariance.factorise()
        return covariance

    @property
    def variances(self) -> FloatArray:
        return self.matrix.diagonal() if self.diagonal is None else self.diagonal

    def inverse_factor(self) -> FloatArray:
        """A^-1."""
        if self.inverse is None:
            self.inverse = _invert_lower(self.factor)
        return self.inverse

    def colour(self, z: FloatArray) -> FloatArray:
        """y = A z, with C = A A'."""
        y: FloatArray = z.dot(self.factor.T)
        return y

    def whiten(self, y: FloatArray) -> FloatArray:
        """z = A^-1 y."""
        z: FloatArray = y.dot(self.inverse_factor().T)
        return z

    def update(self, decay: float, y: FloatArray, weights: FloatArray, laziness: int) -> None:
        """C <- decay C + sum_i weights_i y_i y_i'; A follows once in `laziness` updates."""
        if len(self.matrix) <= _SMALL_MATRIX:
            self.matrix *= decay
            self.matrix += (y.T * weights).dot(y)
        else:
            self.diagonal = decay * self.variances + weights.dot(y * y)
            self.deferred.append((decay, y, weights))
            if len(self.deferred) >= _MOST_DEFERRED:
                self._catch_up()
        self.age += 1
        # Negative weights keep C positive only as measured with an up-to-date factor.
        variances = self.variances
        if self.age >= laziness or variances.item(variances.argmin()) <= 0:
            self.factorise()

    def _catch_up(self) -> None:
        """Take the deferred updates into the matrix."""
        if not self.deferred:
            return
        decays, steps, weights = zip(*self.deferred[::-1], strict=True)
        # Each update has faded by the decays of the later ones.
        fading = np.cumprod((1.0, *decays))
        faded = np.concatenate([f * w for f, w in zip(fading, weights, strict=False)])
        y = np.concatenate(steps)
        y *= np.sqrt(np.abs(faded))[:, None]
        # numpy does half the work for the product of an array with its own transpose.
        good, bad = y[faded > 0], y[faded < 0]
        self.matrix = fading[-1] * self.matrix + good.T.dot(good) - bad.T.dot(bad)
        self.deferred, self.diagonal = [], None

    def rescale(self, factors: FloatArray) -> None:
        """Multiply each variable's standard deviation by its factor."""
        self.matrix *= np.outer(factors, factors)
        self.deferred = [(decay, y * factors, weights) for decay, y, weights in self.deferred]
        self.diagonal = None if self.diagonal is None else self.diagonal * factors**2
        self.factor = self.factor * factors[:, None]
        self.inverse = None if self.inverse is None else self.inverse / factors

    def follow(self, hessian: FloatArray, rate: float) -> None:
        """Move the shape, but not the volume, a share `rate` of the way to hessian^-1."""
        whitened = self.factor.T @ hessian @ self.factor
        if not np.isfinite(whitened).all():
            return
        curvatures, axes = np.linalg.eigh(whitened)
        if curvatures[-1] > 0:
            logs = np.log(np.maximum(np.abs(curvatures) / curvatures[-1], 1e-6))
            logs = np.clip(logs - logs.mean(), -2, 2)
            stretch = (axes * np.exp(-rate * (logs - logs.mean()) / 2)) @ axes.T
            stretch = self.factor @ stretch @ self.inverse_factor()
            self._catch_up()
            self.matrix = stretch @ self.matrix @ stretch.T
            self.factorise()

    def factorise(self) -> None:
        """Renew A, first mending a C that rounding has left singular or indefinite."""
        self._catch_up()
        try:
            factor = np.linalg.cholesky(self.matrix)
            independence = factor.diagonal() ** 2 / self.variances
            sound = independence.item(independence.argmin()) > _LEAST_INDEPENDENCE
        except np.linalg.LinAlgError:
            sound = False
        if not sound:
            self.matrix = _conditioned(self.matrix)
            factor = np.linalg.cholesky(self.matrix)
        self.factor = np.asarray(factor, dtype=np.float64)
        self.inverse, self.age = None, 0


Covariance = DiagonalCovariance | FullCovariance


def _conditioned(matrix: FloatArray) -> FloatArray:
    """`matrix`, with the eigenvalues of its correlations raised to a safe floor."""
    scales = np.sqrt(np.maximum(np.abs(matrix.diagonal()), FARTHEST**-2))
    outer = np.outer(scales, scales)
    values, vectors = np.linalg.eigh(matrix / outer)
    floor = 4 * _LEAST_INDEPENDENCE * max(values[-1], 1.0)
    mended: FloatArray = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T * outer
    return mended


def _invert_lower(factor: FloatArray) -> FloatArray:
    """The inverse of a lower triangular matrix, by halves: numpy has only the general one."""
    if len(factor) <= _SMALL_MATRIX:
        # Transposed, so that elimination exchanges no rows, whatever their scales.
        return np.ascontiguousarray(np.linalg.inv(factor.T).T, dtype=np.float64)
    half = len(factor) // 2
    inverse = np.zeros_like(factor)
    top = inverse[:half, :half] = _invert_lower(factor[:half, :half])
    bottom = inverse[half:, half:] = _invert_lower(factor[half:, half:])
    inverse[half:, :half] = -bottom @ factor[half:, :half] @ top
    return inverse
