"""Steps in making a proposal that several strategies share."""

import numpy as np

from uqopt.bounds import Reflection
from uqopt.common.arrays import FloatArray
from uqopt.common.limits import TINY
from uqopt.domain import Domain

# Below this many integer steps, a step size hardly ever changes a rounded variable.
_FROZEN = 0.25


def scatter(
    domain: Domain, rng: np.random.Generator, n: int, attempt: int = 0, kind: str = "auto"
) -> FloatArray:
    """A first population, shape (n, dim), of the `kind` "uniform" or "normal".

    A normal one lies about `x0`, and is wider with each `attempt` that found only failures.
    "auto" is uniform in a finite box, unless `sigma0` was given.
    """
    if kind == "uniform" or (kind == "auto" and domain.finite and not domain.sigma0_given):
        return rng.uniform(domain.lower, domain.upper, (n, domain.dim))
    spread = domain.sigma0 * 1.2 ** min(attempt, 50)
    x = domain.x0 + spread * rng.standard_normal((n, domain.dim))
    # Clipped, the points would pile up on the bounds.
    return Reflection().repair(x, domain.lower, domain.upper)


def onto_constraints(domain: Domain, x: FloatArray) -> FloatArray:
    """Points (k, dim) in the box, those that break a known constraint moved onto its boundary.

    A strategy that only ranked them last would shrink its steps at the boundary, and stop there
    short of the optimum.
    """
    if not domain.known.n_ineq:
        return x
    broken = domain.violation(x) > 0
    x = x.copy()
    x[broken] = domain.project(x[broken], inequalities=True)
    return x


def inside_planes(
    domain: Domain, rng: np.random.Generator, x: FloatArray, points: FloatArray, ineq: FloatArray
) -> FloatArray:
    """The point `x`, moved just inside the told inequalities that it is predicted to break.

    The prediction is from planes fitted to their values `ineq` (k, m) at nearby `points` (k, dim).
    If it breaks none, `x` itself is returned.
    """
    ineq = ineq - domain.constraint_tol  # A parent within the tolerance must not be out of reach.
    centre, level = points.mean(axis=0), ineq.mean(axis=0)
    slopes = np.linalg.lstsq(points - centre, ineq - level, rcond=1e-8)[0].T
    predicted = level + slopes @ (x - centre)
    # A constraint that no point has broken is not in the way, whatever its plane says.
    broken = (predicted > 0) & (ineq > 0).any(axis=0)
    if not broken.any():
        return x
    # Overshooting allows for curvature, but any fixed share would cost more than the last gains.
    overshoot = 10 ** rng.uniform(-4, 0)
    step = np.linalg.lstsq(slopes[broken], -(1 + overshoot) * predicted[broken], rcond=1e-8)[0]
    farthest = np.abs(points - x).max()
    return domain.clip(x + step * min(1.0, farthest / max(np.abs(step).max(), TINY)))


def nudge_integers(
    domain: Domain, rng: np.random.Generator, x: FloatArray, centre: FloatArray, std: FloatArray
) -> FloatArray:
    """Now and then move samples `x` by one step in integers that `std` is too small to move."""
    if not domain.has_integers:
        return x
    spacing = domain.spacing(centre)
    frozen = std < _FROZEN * spacing
    chance = 0.2 / max(1, frozen.sum())
    steps = rng.choice([-1, 0, 1], size=x.shape, p=[chance / 2, 1 - chance, chance / 2])
    moved = domain.clip(domain.snap(x) + steps * spacing)
    return np.where(frozen & (steps != 0), moved, x)
