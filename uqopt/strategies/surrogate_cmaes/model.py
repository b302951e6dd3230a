"""The quadratic model that `SurrogateCMAES` keeps of the latest evaluations."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import SMALLEST
from uqopt.domain import Domain
from uqopt.strategies.cmaes.algorithm import Distribution
from uqopt.strategies.cmaes.covariance import FullCovariance
from uqopt.strategies.cmaes.lagrangian import Lagrangian
from uqopt.surrogates.quadratic import Quadratic, richest_kind, terms, trust_region_step

# The archive is just large enough for its best share to determine the richest model.
_POINTS_PER_TERM, _SHARE_FITTED = 1.6, 0.75
_MOST_POINTS = 1000  # however large the population, to bound the cost of a fit
_HEAVIEST_WEIGHT = 20.0  # of the best point against the worst (Hansen 2019)
# The model's optimum is only one sample of a generation, so a rough one will do.
_ACTIVE_SET_ROUNDS, _ITERATIONS = 4, 15


@attrs.define(eq=False)
class Archive:
    """The latest points (k, dim), oldest first, with value and told constraints, (k, 1 + m)."""

    x: FloatArray
    y: FloatArray

    def add(self, x: FloatArray, y: FloatArray, population: int) -> None:
        """Take in points, and forget the oldest that a model no longer needs."""
        dim = x.shape[1]
        needed = math.ceil(_POINTS_PER_TERM * terms(dim, richest_kind(dim)))
        capacity = max(needed, min(population, _MOST_POINTS))
        # A repeated point, as on a bound or a lattice, would only weigh twice.
        kept = ~(self.x == x[-1]).all(axis=1)
        self.x = np.concatenate([self.x[kept], x])[-capacity:]
        self.y = np.concatenate([self.y[kept], y])[-capacity:]


@attrs.frozen(eq=False)
class LocalModel:
    """A quadratic in z = (x - centre) whitening, in which the search distribution was round.

    `whitening` is a matrix, or its diagonal.
    """

    quadratic: Quadratic
    centre: FloatArray
    whitening: FloatArray

    @classmethod
    def fit(cls, archive: Archive, merit: FloatArray, distribution: Distribution) -> "LocalModel":
        """Fit the points of the best `merit`, with weights that fall with their rank."""
        count, dim = archive.x.shape
        kind = richest_kind(dim, count)
        used = min(count, max(int(_SHARE_FITTED * count), math.ceil(1.1 * terms(dim, kind))))
        best = merit.argsort(kind="stable")[:used]
        centre, covariance = archive.x[best[0]].copy(), distribution.covariance
        if isinstance(covariance, FullCovariance):
            whitening = covariance.inverse_factor().T / distribution.sigma
        else:
            whitening = 1 / distribution.std
        z = _whiten(archive.x[best] - centre, whitening)
        weights = _HEAVIEST_WEIGHT - (_HEAVIEST_WEIGHT - 1) / max(used - 1, 1) * np.arange(used)
        return cls(Quadratic.fit(z, archive.y[best], weights, kind), centre, whitening)

    def __call__(self, x: FloatArray) -> FloatArray:
        """The predictions at points (k, dim), shape (k, 1 + m)."""
        return self.quadratic(_whiten(x - self.centre, self.whitening))

    def optimum(self, lagrangian: Lagrangian | None, radius: float, domain: Domain) -> FloatArray:
        """The model's best point in the box, within about `radius` of the centre in z."""
        gradient, hessian = self.derivatives(lagrangian)
        whitening, free = self.whitening, np.ones(len(gradient), dtype=bool)
        step = trust_region_step(gradient, hessian, radius)
        x = self.centre + (
            np.linalg.solve(whitening.T, step) if whitening.ndim == 2 else step / whitening
        )
        for _ in range(_ACTIVE_SET_ROUNDS):
            hit = (x < domain.lower) | (x > domain.upper)
            x, free = domain.clip(x), free & ~hit
            if not (hit.any() and free.any() and whitening.ndim == 2):
                break
            # Hold the variables that hit a bound, and solve again in the plane of the others.
            x = np.where(free, self.centre, x)
            basis, triangle = np.linalg.qr(whitening[free].T)
            slope = gradient + hessian @ ((x - self.centre) @ whitening)
            step = trust_region_step(slope @ basis, basis.T @ hessian @ basis, radius)
            x[free] += np.linalg.solve(triangle, step)
        return domain.clip(x)

    def derivatives(self, lagrangian: Lagrangian | None) -> tuple[FloatArray, FloatArray]:
        """The gradient and Hessian in z, at the centre, of the value or its Lagrangian."""
        quadratic = self.quadratic
        if lagrangian is None:
            return quadratic.derivatives(np.eye(quadratic.coefficients.shape[1])[0])
        force = lagrangian.gamma + lagrangian.omega * quadratic.coefficients[0, 1:]
        active = lagrangian.equality | (force > 0)
        gradient, hessian = quadratic.derivatives(np.append(1.0, force * active))
        normals = quadratic.coefficients[1 : quadratic.dim + 1, 1:]
        return gradient, hessian + (normals * lagrangian.omega * active) @ normals.T


def _whiten(shifted: FloatArray, whitening: FloatArray) -> FloatArray:
    return shifted @ whitening if whitening.ndim == 2 else shifted * whitening


def feasible_optimum(
    model: LocalModel, lagrangian: Lagrangian | None, radius: float, domain: Domain
) -> FloatArray:
    """The model's best point that meets the known constraints, within `radius` in z."""
    from scipy.optimize import minimize

    gradient, hessian = model.derivatives(lagrangian)
    slope = np.hypot.reduce(gradient, initial=0.0)
    # x = centre + u basis, with u = z / radius in the unit ball.
    whitening = model.whitening
    basis = radius * (np.linalg.inv(whitening) if whitening.ndim == 2 else np.diag(1 / whitening))

    def point(u: FloatArray) -> FloatArray:
        return domain.clip(model.centre + u @ basis)

    def jacobian(u: FloatArray) -> FloatArray:
        return domain.jacobian(point(u)) @ basis.T

    u = np.zeros(domain.dim)
    units = np.hypot.reduce(jacobian(u), axis=1, initial=SMALLEST)
    if not (0 < slope < math.inf and np.isfinite(hessian).all() and np.isfinite(units).all()):
        return model.centre
    gradient, hessian = gradient / slope, radius * hessian / slope

    def of_kind(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda u: -(np.hstack(domain.constraints(point(u)[None]))[0] / units)[rows],
            "jac": lambda u: -(jacobian(u) / units[:, None])[rows],
        }

    sizes = np.tile(np.hypot.reduce(basis, axis=0), 2)
    room = np.concatenate([model.centre - domain.lower, domain.upper - model.centre]) / sizes
    walls = np.vstack([basis.T, -basis.T]) / sizes[:, None]
    room, walls = room[room < 1], walls[room < 1]
    region = {
        "type": "ineq",
        "fun": lambda u: np.append(room + walls @ u, 1 - u @ u),
        "jac": lambda u: np.vstack([walls, -2 * u]),
    }
    n_ineq, n_eq = domain.known.n_ineq, domain.known.n_eq
    kinds = [of_kind("ineq", slice(n_ineq))] if n_ineq else []
    kinds += [of_kind("eq", slice(n_ineq, None))] if n_eq else []
    u = minimize(
        lambda u: (gradient @ u + u @ hessian @ u / 2, gradient + hessian @ u),
        u,
        jac=True,
        method="SLSQP",
        constraints=[region, *kinds],
        options={"maxiter": _ITERATIONS, "ftol": 1e-8},
    ).x
    if not u @ u < 4:
        return model.centre
    return np.asarray(domain.project(point(u)[None], inequalities=True)[0])
