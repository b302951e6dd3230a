"""The optimum of a local model under the known constraints, which cost no run to look at."""

import math

import numpy as np

from uqopt.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.strategies.cma_parts.lagrangian import Lagrangian
from uqopt.strategies.cma_parts.local_model import LocalModel

_ITERATIONS = 15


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
    units = np.hypot.reduce(jacobian(u), axis=1, initial=1e-150)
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
