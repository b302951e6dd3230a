"""A Gaussian process for mixed variables, cheap enough to be fitted for every run.

With z a point's offset from the centre, each variable's columns times its sensitivity, the
covariance is a weighted sum of

    z'w, (z'w)^2, sum z_i^2 w_i^2, |z|^2 |w|^2    a quadratic,
    a Matern 5/2 kernel of |z - w|                what the quadratic misses,
    for each variable, a term of its own          such as a catalogue's prices,

and of errors, some of which grow with a run's distance from the best value. A choice has a column
for each option. The weights and sensitivities take one step up the likelihood at each fit.
"""

import math

import attrs
import numpy as np
from scipy.linalg import lapack

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.surrogates.selection import WARP_MARGIN
from uqopt.surrogates.warping import Warp

# Normal priors of logarithms. First those that all variables share: of the quadratic's four weights
# and Matern's, of the growing and the constant error, and of Matern's inverse length.
_USUAL = np.array([0.0, -1.5, -1.0, -1.0, -1.0, -5.0, -8.0, -0.5])
_SPREAD = np.array([2.0, 3.0, 3.0, 3.0, 5.0, 5.0, 6.0, 0.7])
_USUAL_OWN, _SPREAD_OWN, _SPREAD_SENSITIVITY = -3.0, 4.0, 1.0
# The least and the largest step of a logarithm.
_STEPS = 0.05, 1.0
_JITTER = 1e-11
_FITS_A_WARP = 8


@attrs.frozen(eq=False)
class Features:
    """k points as a model takes them.

    Attributes:
        offsets: From the centre, of about size 1, shape (k, p).
        knots: For each variable, the weights of its nearest knots or options, shape (k, q).
    """

    offsets: FloatArray
    knots: FloatArray


@attrs.define(eq=False)
class ModelParameters:
    """What is kept from one fit to the next.

    Attributes:
        logs: Of the shared weights, then of the sensitivities, then of the own terms' weights.
        steps, signs: Of each one's last change (Riedmiller and Braun 1993).
        bends: Of each output's `Warp`.
    """

    logs: FloatArray
    steps: FloatArray
    signs: FloatArray
    bends: dict[int, float] = attrs.Factory(dict)
    fits: int = 0

    @classmethod
    def usual(cls, dim: int) -> "ModelParameters":
        logs = _prior(dim)[0]
        return cls(logs, np.full_like(logs, _STEPS[1] / 2), np.zeros_like(logs))

    def climb(self, gradient: FloatArray) -> None:
        """Step along the signs of the log likelihood's `gradient`, with the prior's added."""
        mean, spread = _prior((len(self.logs) - len(_USUAL)) // 2)
        signs = np.sign(np.nan_to_num(gradient) - (self.logs - mean) / spread**2)
        self.steps = np.clip(self.steps * np.where(signs == self.signs, 1.3, 0.5), *_STEPS)
        self.logs = np.clip(self.logs + signs * self.steps, mean - 5 * spread, mean + 5 * spread)
        self.signs, self.fits = signs, self.fits + 1


def _prior(dim: int) -> tuple[FloatArray, FloatArray]:
    mean = np.concatenate([_USUAL, np.zeros(dim), np.full(dim, _USUAL_OWN)])
    spreads = np.repeat([_SPREAD_SENSITIVITY, _SPREAD_OWN], dim)
    return mean, np.append(_SPREAD, spreads)


class MixedModel:
    """Models of m outputs that share their hyperparameters. Making one improves these.

    Args:
        features: Of the n runs, the centre first.
        y: Their outputs, shape (n, m), none of them constant.
        outputs: A number for each, under which its warp is kept.
        owners: The variable of each column of `features.offsets`, and of `features.knots`.
        relative: Whether errors may grow with the distance from the least value.

    Attributes:
        warps: Of the outputs. Predictions are of the warped ones.
    """

    def __init__(
        self,
        features: Features,
        y: FloatArray,
        outputs: list[int],
        owners: tuple[IntArray, IntArray],
        parameters: ModelParameters,
        *,
        relative: bool,
    ) -> None:
        shared, dim = len(_USUAL), (len(parameters.logs) - len(_USUAL)) // 2
        numbers = np.exp(parameters.logs)
        self._weights, errors, self._rate = numbers[:5], numbers[5:7], math.sqrt(5) * numbers[7]
        self._sensitivity = numbers[shared : shared + dim][owners[0]]
        self._own = numbers[shared + dim :][owners[1]]
        z = self._z = features.offsets * self._sensitivity
        self._knots = (features.knots * self._own).T

        self.warps = [
            Warp(float(column.min()), float(column.max()), parameters.bends.get(output, 0.0))
            for column, output in zip(y.T, outputs, strict=True)
        ]
        warped = np.column_stack(
            [warp(column) for warp, column in zip(self.warps, y.T, strict=True)]
        )
        growth = warped[:, 0] ** 2 / np.mean(warped[:, 0] ** 2) * relative
        terms, distance, decay = self._terms(z)
        covariance = np.tensordot(self._weights, terms, 1) + features.knots @ self._knots
        self._level = 10 * float(covariance.diagonal().mean())  # of the unknown constant
        covariance += self._level
        covariance.flat[:: len(y) + 1] += errors[0] * growth + errors[1] + _JITTER * self._level
        self._whiten = _inverse_factor(covariance)

        if parameters.fits % _FITS_A_WARP == 0:
            self.warps = [self._likeliest_warp(column) for column in y.T]
            parameters.bends |= {o: w.bend for o, w in zip(outputs, self.warps, strict=True)}
            warped = np.column_stack([w(column) for w, column in zip(self.warps, y.T, strict=True)])
        self._mean = warped.mean(axis=0)
        white = self._whiten @ (warped - self._mean)
        self._scale = np.sqrt((white**2).sum(axis=0) / (len(y) - 1))
        self._alpha = self._whiten.T @ white

        # The log likelihood changes by sum(sway * dK).
        scaled = self._alpha / self._scale
        sway = (scaled @ scaled.T - y.shape[1] * self._whiten.T @ self._whiten) / 2
        linear, cross, separable, isotropic, matern = self._weights
        self._slope = -matern * self._rate**2 * (1 + distance) * decay / 3  # by |z - w|^2 / 2
        pull, squares = sway * self._slope, z**2
        by_inner = sway * (linear + 2 * cross * terms[0]) - pull
        by_column = 2 * (z * (by_inner @ z)).sum(axis=0) + 2 * pull.sum(axis=0) @ squares
        by_column += 4 * separable * (squares * (sway @ squares)).sum(axis=0)
        by_column += 4 * isotropic * (sway @ squares.sum(axis=1)) @ squares
        by_knot = self._own * (features.knots * (sway @ features.knots)).sum(axis=0)
        gradient = [
            self._weights * np.tensordot(terms, sway, 2),
            errors * [sway.diagonal() @ growth, sway.trace()],
            [np.vdot(pull, distance**2) / self._rate**2],
            np.bincount(owners[0], by_column, dim),
            np.bincount(owners[1], by_knot, dim),
        ]
        parameters.climb(np.concatenate(gradient))
        self._from_centre = decay[0]

    def predict(self, features: Features) -> tuple[FloatArray, FloatArray]:
        """The means and the standard deviations at k points, each of shape (k, m)."""
        z = features.offsets * self._sensitivity
        covariance = np.tensordot(self._weights, self._terms(z)[0], 1)
        covariance += features.knots @ self._knots + self._level
        linear, cross, separable, isotropic, matern = self._weights
        squares = z * z
        length = squares.sum(axis=1)
        prior = length * (linear + (cross + isotropic) * length) + matern + self._level
        prior += separable * np.vecdot(squares, squares) + features.knots**2 @ self._own
        white = covariance @ self._whiten.T
        variance = np.maximum(prior - np.vecdot(white, white), 1e-14 * prior)
        return self._mean + covariance @ self._alpha, np.sqrt(variance)[:, None] * self._scale

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The first output's gradient and Hessian at the centre, by `Features.offsets`."""
        linear, cross, separable, isotropic, matern = self._weights
        z, alpha, slope = self._z, self._alpha[:, 0], self._slope[0]
        gradient = (alpha * (linear - slope)) @ z
        bend = 2 * cross + matern * self._rate**4 * self._from_centre / 3
        along = alpha @ z**2
        diagonal = 2 * separable * along + 2 * isotropic * along.sum() + alpha @ slope
        hessian = (z.T * (alpha * bend)) @ z + np.diag(diagonal)
        return gradient * self._sensitivity, hessian * np.outer(*[self._sensitivity] * 2)

    def _terms(self, z: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The five kernels between `z` and the runs; Matern's distance; and its exponential."""
        w = self._z
        terms = np.empty((5, len(z), len(w)))
        ours, theirs = np.vecdot(z, z)[:, None], np.vecdot(w, w)
        inner = np.matmul(z, w.T, out=terms[0])
        np.square(inner, out=terms[1])
        np.matmul(z * z, (w * w).T, out=terms[2])
        np.multiply(ours, theirs, out=terms[3])
        distance = self._rate * np.sqrt(np.abs(ours + theirs - 2 * inner))
        decay = np.exp(-distance)
        np.multiply(1 + distance * (1 + distance / 3), decay, out=terms[4])
        return terms, distance, decay

    def _likeliest_warp(self, y: FloatArray) -> Warp:
        def likelihood(warp: Warp) -> float:
            warped = warp(y)
            white = self._whiten @ (warped - warped.mean())
            misfit = (len(y) - 1) / 2 * math.log(white @ white)
            return warp.log_jacobian(y) - misfit - WARP_MARGIN * bool(warp.bend)

        return max(Warp.candidates(y), key=likelihood)


def _inverse_factor(covariance: FloatArray) -> FloatArray:
    """The inverse of the Cholesky factor, with as much added to the diagonal as that takes."""
    boost = 1e-10
    while (factored := lapack.dpotrf(covariance, lower=True))[1]:
        covariance.flat[:: len(covariance) + 1] *= 1 + boost
        boost *= 100
    return np.asarray(lapack.dtrtri(factored[0], lower=True)[0])
