"""The Jacobian at a point, with its error, from whatever runs lie around that point.

The runs are regressed on a plane. What the plane misses is modelled as a random polynomial, which
nearby runs share, plus independent noise. So a difference stencil counts for what it is worth, even
one taken a little way off, and a cloud of samples does too.
"""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray

_RADII = 10.0 ** np.arange(-10, 2)
_MOST_RUNS = 400
_SPARE_RUNS = 2  # beyond those that fix the plane, to show its error
_LEAST_ERROR = 1e-10  # relative
_EPSILON = float(np.finfo(float).eps)


@attrs.frozen(eq=False)
class Linearisation:
    """The slopes of n residuals in p parameters.

    Attributes:
        jacobian: Shape (n, p).
        error: The estimated norm of each column's error, shape (p,).
        jitter: The norm of the error in one run's residuals, from rounding or the model's solver.
        planned: Whether it comes from a stencil, whose errors are mostly random, and not smooth.
    """

    jacobian: FloatArray
    error: FloatArray
    jitter: float = 0.0
    planned: bool = False

    @property
    def norms(self) -> FloatArray:
        """Those of the columns, shape (p,)."""
        return np.asarray(np.hypot.reduce(self.jacobian, axis=0, initial=0.0))

    def error_shares(self) -> FloatArray:
        """By what fraction each column's error can change the standard errors, shape (p,)."""
        known, shares = self.norms > 0, np.zeros(self.error.size)
        if known.any():
            whitened = self.jacobian[:, known] / self.error[known]
            _, singular, vt = np.linalg.svd(np.vstack([whitened, np.eye(known.sum())]), False)
            shares[known] = np.linalg.norm(vt.T / singular, axis=1)
        return shares


def luck(plane: Linearisation, residuals: FloatArray) -> float:
    """The standard deviation that the model's jitter gives the sum of squares."""
    each = plane.jitter / np.sqrt(residuals.size)
    return float(2 * each * np.linalg.norm(residuals) + each * plane.jitter)


def regress(moves: FloatArray, changes: FloatArray) -> Linearisation | None:
    """Fit `changes` (k, n) of the residuals to `moves` (k, p) from the point, which are scaled.

    None if the moves do not span all p directions with a few to spare.
    """
    distance = np.linalg.norm(moves, axis=1)
    # A short move that changed nothing was lost in rounding, and would pass for a slope of 0.
    useful = np.flatnonzero(changes.any(axis=1) | (distance > 1e-3))
    useful = useful[distance[useful].argsort(kind="stable")]
    shell = np.searchsorted(_RADII, distance[useful])
    rows, found = np.empty(0, dtype=np.intp), []
    for index in np.unique(shell[shell < _RADII.size]):
        members: IntArray = useful[shell == index][: 5 * (moves.shape[1] + 2)]
        rows = np.append(rows, members)
        if len(rows) >= moves.shape[1] + _SPARE_RUNS:
            found += _fit_plane(moves[rows], changes[rows])
        if found and len(rows) > _MOST_RUNS:
            break
    chosen = None
    for each in reversed(found):
        if chosen is None or (
            np.log(each.error / chosen.error).sum() < 0 and not _contradicts(chosen, each)
        ):
            chosen = each
    return chosen


def _contradicts(wide: Linearisation, narrow: Linearisation) -> bool:
    """Whether the narrow slopes are far too steep, as those of a jitter that is smooth close up."""
    trusted = wide.error < 0.1 * wide.norms
    return bool(trusted.all() and (narrow.norms > 3 * wide.norms + 3 * narrow.error).any())


def _fit_plane(moves: FloatArray, changes: FloatArray) -> list[Linearisation]:
    """The fit at the likeliest ratio of noise to curvature, if there is any."""
    from scipy.linalg import solve_triangular

    radius, size = np.linalg.norm(moves, axis=1).max(), np.abs(changes).max() or 1.0
    if not radius:
        return []
    d, y = moves / radius, changes / size
    inner = d @ d.T
    curvature = inner**2 + min(radius, 1.0) ** 2 * inner**3
    curvature += np.diag(np.diag(inner) ** 2 * (1e-13 + (radius**2 * np.diag(inner)) ** 2))
    dof = len(d) - d.shape[1]
    fits = []
    for noise in 10.0 ** np.arange(-16, 5, 2):
        # The point's own noise enters every change.
        factor = np.linalg.cholesky(curvature + noise**2 * (1 + np.eye(len(d))))
        a, b = (solve_triangular(factor, each, lower=True) for each in (d, y))
        norms = np.linalg.norm(a, axis=0)
        if not norms.all():
            return []
        u, singular, vt = np.linalg.svd(a / norms, full_matrices=False)
        if singular[-1] < 1e-12:
            continue
        inverse = vt.T / singular / norms[:, None]
        variance = max(np.sum((b - u @ (u.T @ b)) ** 2) / dof, 1e-300)
        # Minus twice the restricted log-likelihood.
        logs = np.log(np.diag(factor)).sum() + np.log(singular * norms).sum()
        slopes, error = inverse @ (u.T @ b), np.sqrt(variance) * np.linalg.norm(inverse, axis=1)
        # The parameters are themselves rounded. Runs that repeat each other hide that from the
        # scatter, so it is carried through the weight that each run has in each slope.
        weights = solve_triangular(factor, u @ inverse.T, lower=True, trans="T")
        rounding = _EPSILON / radius * np.linalg.norm(slopes, axis=1)
        error = np.maximum(error * (1 + 10 / dof**2), rounding * np.linalg.norm(weights, axis=0))
        fits.append((dof * np.log(variance) + 2 * logs, slopes, error, noise * np.sqrt(variance)))
    if not fits:
        return []
    _, slopes, error, jitter = min(fits, key=lambda fit: fit[0])
    norms = np.linalg.norm(slopes, axis=1)
    error = np.maximum(error, _LEAST_ERROR * np.maximum(norms, 1e-6 * (norms.max() or 1.0)))
    return [Linearisation(slopes.T * size / radius, error * size / radius, jitter * size)]
