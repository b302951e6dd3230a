"""Quadratic models about a centre, from however many runs lie near it.

Each output is taken to be a plane, plus higher Taylor terms with normal priors, plus errors:

    y(z) = a + g'z + second-order terms + third and fourth + roughness(z) + noise.

The model is the posterior mean of the terms up to the second. Without the rest, that is Powell's
(2004) interpolation with the Hessian of least Frobenius norm. The rest lets any number of runs
take part, each with the weight that its distance deserves. Their sizes are chosen by restricted
likelihood, which is how jitter and rounding are found.

Offsets z are in the coordinates of the trust region, where it is the unit ball.
"""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import HUGE, TINY

# Prior variances, relative to that of any one second derivative: of a curvature that is the same
# in all directions of the region, and of one along a single variable.
_ISOTROPIC, _SEPARABLE = 1.0, 16.0
# Roughness has a variance that grows as this power of the squared distance: between those of the
# second and third order. Below its least, the likelihood is too flat to be climbed.
_ROUGHNESS_POWER, _LEAST_ROUGHNESS = 2.5, 1e-4
# The log likelihood by which noise must explain the runs better to be believed.
_NOISE_EVIDENCE = 2.0
# A run whose slope from the centre is so many times the median's is given little weight,
# and at so many times that again, none to speak of.
_OUTLYING, _ABSURD = 20.0, 1e6
# The usual `Smoothness.length`, in first steps, and the weight of that belief.
_USUAL_LENGTH, _LENGTH_PRIOR = 10.0, 0.1


@attrs.frozen
class Smoothness:
    """How far outputs are from quadratic. Distances are in scaled coordinates.

    Attributes:
        length: The distance at which third-order terms are as large as the second.
        noise_length: The distance at which second-order terms are as large as the noise; 0 if
            there is no noise.
        roughness: The variance of what no polynomial follows, such as kinks, over that of the
            second-order terms at the region's edge.
    """

    length: float = _USUAL_LENGTH
    noise_length: float = 0.0
    roughness: float = _LEAST_ROUGHNESS


@attrs.frozen(eq=False)
class Offsets:
    """The k runs that a model is fitted to, the centre first and then by distance.

    Attributes:
        z: Their offsets, shape (k, dim).
        variables: Maps an offset to the change in each variable, as a share of the region's
            extent in it, shape (dim, dim).
        radius: The region's, in scaled coordinates.
    """

    z: FloatArray
    variables: FloatArray
    radius: float


@attrs.frozen(eq=False)
class Quadratics:
    """Models of m outputs.

    Attributes:
        value: At the centre, shape (m,).
        gradient: Shape (dim, m).
        slope_factor: S, shape (dim, dim + 1): an output's gradient has covariance scale^2 S S'.
        scale: The size of each output's second-order terms, shape (m,).
        noise: The standard deviation of each output's noise, shape (m,).
        errors: What was taken for noise in each run, shape (k, m).
    """

    design: Offsets
    smoothness: Smoothness
    value: FloatArray
    gradient: FloatArray
    slope_factor: FloatArray
    scale: FloatArray
    noise: FloatArray
    errors: FloatArray
    _weights: FloatArray

    def hessian(self, mix: FloatArray) -> FloatArray:
        """The Hessian of the outputs' sum with the weights `mix` (m,)."""
        z, variables, weights = self.design.z, self.design.variables, self._weights @ mix
        general = (z.T * weights) @ z
        separable = (variables * (weights @ (z @ variables) ** 2)) @ variables.T
        isotropic = general.trace() * np.eye(len(general))
        hessian: FloatArray = 2 * (general + _ISOTROPIC * isotropic + _SEPARABLE * separable)
        return hessian


def fit(
    design: Offsets, y: FloatArray, last: Smoothness, turn: int, noise_below: float
) -> Quadratics:
    """Models of the outputs `y` (k, m), which should be in comparable units.

    The smoothness climbs the likelihood by a few trials from `last`; `turn` says which. Its
    `noise_length` stays below `noise_below`.
    """
    regression = _Regression(design, y)
    radius = design.radius
    best = regression.solve(
        Smoothness(
            min(max(last.length, 0.2 * radius), 1e8 * radius),
            min(last.noise_length, 4 * radius, noise_below),
            last.roughness,
        )
    )
    if regression.freedom < 2:
        return regression.models(best)

    def climb(**change: float) -> bool:
        nonlocal best
        if (smoothness := attrs.evolve(best.smoothness, **change)) == best.smoothness:
            return False
        trial = regression.solve(smoothness)
        if better := trial.likelihood > best.likelihood:
            best = trial
        return better

    length, noise_length, roughness = attrs.astuple(best.smoothness)
    sign = 1 if turn % 2 else -1
    climb(length=length * 2.0**sign)
    if not noise_length:
        near = radius * np.linalg.norm(design.z[design.z.shape[1]])
        climb(noise_length=min(near * (0.5, 0.15, 0.04, 1.5)[turn % 4], noise_below))
    elif not climb(noise_length=min(noise_length * 1.6**sign, noise_below)) and turn % 3 == 2:
        climb(noise_length=0.0)
    climb(roughness=min(max(roughness / 5.0**sign, _LEAST_ROUGHNESS), 10.0))
    return regression.models(best)


@attrs.frozen(eq=False)
class _RegressionSolution:
    """The covariance K = L L', and the plane's basis F in L^-1 F = Q R as LAPACK keeps it."""

    smoothness: Smoothness
    likelihood: float
    cholesky: FloatArray
    qr: FloatArray
    reflectors: FloatArray


class _Regression:
    """Generalized least squares for the plane, with all else in the covariance."""

    def __init__(self, design: Offsets, y: FloatArray) -> None:
        z, (k, dim) = design.z, design.z.shape
        self.design, self.y, self.freedom = design, y, k - dim - 1
        self.plane = np.column_stack([np.ones(k), z])
        inner, along = z @ z.T, (z @ design.variables) ** 2
        squares = inner.diagonal()
        self.second = inner**2 + _ISOTROPIC * np.outer(squares, squares)
        self.second += _SEPARABLE * along @ along.T
        self.third = self.second * inner
        self.fourth = self.second**2 / (2 + 2 * _ISOTROPIC)
        self.rough = squares**_ROUGHNESS_POWER

        changes = y - y[0]
        slopes = np.hypot.reduce(changes, axis=1, initial=0.0) / (squares**0.5 + squares + 1e-20)
        typical = np.sort(slopes)[(k + 1) // 2] or math.inf
        outlying = np.maximum(slopes / np.maximum(_OUTLYING * typical, slopes / HUGE**2), 1)
        # So that one absurd output does not push all others below the smallest float.
        changes /= np.maximum(outlying / _ABSURD, 1)[:, None]
        # The least doubt is for the rounding of the covariance itself.
        self.doubt = np.minimum(outlying, _ABSURD) ** 2 - 1 + 1e-13
        self.unit = float(np.abs(changes).max()) or 1.0
        self.changes = few = changes / self.unit
        if y.shape[1] > k:
            # The likelihood depends on the outputs only through Y Y'.
            few = np.asarray(np.linalg.qr(few.T, mode="r")).T
        self.columns = np.hstack([self.plane, few])
        self.least_variance = 1e-14 * squares[1] ** 2 + 1e-40

    def solve(self, smoothness: Smoothness) -> _RegressionSolution:
        from scipy.linalg import lapack

        k, terms = self.plane.shape
        decay = (self.design.radius / smoothness.length) ** 2
        covariance = self.second + decay * (self.third + decay * self.fourth)
        variances = covariance.diagonal().copy()
        errors = smoothness.roughness * self.rough + self._noise(smoothness) + self.least_variance
        doubt, failed = self.doubt, True
        while failed:
            covariance.flat[:: k + 1] = variances * (1 + doubt) + errors
            cholesky, failed = lapack.dpotrf(covariance.T, lower=True)
            doubt = 100 * doubt
        whitened = self._whiten(cholesky, self.columns)
        # Where the runs say nothing of a slope, it is 0, and very uncertain.
        whitened[k:, 1:terms] = 1e-7 * np.eye(terms - 1)
        qr, reflectors = lapack.dgeqrf(whitened[:, :terms])[:2]
        misfit = _rotate(qr, reflectors, whitened[:, terms:])[terms:]
        likelihood = (
            -self.freedom / 2 * math.log(np.vdot(misfit, misfit) + TINY)
            - np.log(np.abs(np.concatenate([cholesky.diagonal(), qr.diagonal()]))).sum()
            - _NOISE_EVIDENCE * bool(smoothness.noise_length)
            - _LENGTH_PRIOR * math.log(smoothness.length / _USUAL_LENGTH) ** 2 / 2
        )
        return _RegressionSolution(smoothness, likelihood, cholesky, qr, reflectors)

    def models(self, solution: _RegressionSolution) -> Quadratics:
        from scipy.linalg import lapack

        terms, cholesky = self.plane.shape[1], solution.cholesky
        rotated = _rotate(solution.qr, solution.reflectors, self._whiten(cholesky, self.changes))
        inverse = lapack.dtrtri(np.triu(solution.qr[:terms]))[0]
        plane = inverse @ rotated[:terms]
        weights = lapack.dpotrs(cholesky, self.changes - self.plane @ plane, lower=True)[0]
        scale = self.unit * np.linalg.norm(rotated[terms:], axis=0) / max(self.freedom, 1) ** 0.5
        noise = self._noise(solution.smoothness)
        return Quadratics(
            self.design,
            solution.smoothness,
            value=self.y[0] + self.unit * plane[0],
            gradient=self.unit * plane[1:],
            slope_factor=inverse[1:],
            scale=scale,
            noise=scale * math.sqrt(noise),
            errors=self.unit * noise * weights,
            weights=self.unit * weights,
        )

    def _noise(self, smoothness: Smoothness) -> float:
        return (smoothness.noise_length / self.design.radius) ** 4

    def _whiten(self, cholesky: FloatArray, columns: FloatArray) -> FloatArray:
        """L^-1 `columns`, above a row of zeros for the prior of each slope."""
        from scipy.linalg import lapack

        whitened = np.zeros((len(columns) + self.design.z.shape[1], columns.shape[1]), order="F")
        whitened[: len(columns)] = lapack.dtrtrs(cholesky, columns, lower=True)[0]
        return whitened


def _rotate(qr: FloatArray, reflectors: FloatArray, columns: FloatArray) -> FloatArray:
    """Q' `columns`."""
    from scipy.linalg import lapack

    rotated: FloatArray = lapack.dormqr("L", "T", qr, reflectors, columns, 64 * columns.shape[1])[0]
    return rotated
