"""The trust region, and the search within it for the step that a model likes best."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import TINY
from uqopt.domain import Domain
from uqopt.surrogates.quadratic import trust_region_step

# Reshaping stretches no axis beyond this, so that a variable without effect is not sent far away.
_LONGEST = 3.0
_MOST_ELONGATION = 1e7
# Where the slope outweighs the curvature, the shape does not matter.
_SLOPE_WEIGHT = 0.3
# A constraint that is this near, in radii, is active.
_ACTIVE = 1e-6


@attrs.frozen(eq=False)
class Region:
    """An ellipsoid, as the image of the unit ball under x = centre + z `axes`.

    Attributes:
        lengths: Of the semi-axes, shape (dim,).
        directions: Theirs, as orthonormal rows, shape (dim, dim).
    """

    centre: FloatArray
    lengths: FloatArray
    directions: FloatArray

    @property
    def radius(self) -> float:
        """That of a ball of the same volume."""
        return math.exp(np.log(self.lengths).sum() / len(self.lengths))

    @property
    def axes(self) -> FloatArray:
        return self.lengths[:, None] * self.directions

    @property
    def extent(self) -> FloatArray:
        """How far it reaches in each variable, shape (dim,)."""
        return np.sqrt(self.lengths**2 @ self.directions**2)

    def point(self, z: FloatArray) -> FloatArray:
        return self.centre + (z * self.lengths) @ self.directions

    def offset(self, x: FloatArray) -> FloatArray:
        return (x - self.centre) @ self.directions.T / self.lengths

    def scaled(self, factor: float) -> "Region":
        return Region(self.centre, factor * self.lengths, self.directions)

    def reshaped(self, gradient: FloatArray, hessian: FloatArray, rate: float) -> "Region":
        """Moved by the share `rate` towards the shape of a model's level sets, at equal volume."""
        curvatures, turn = np.linalg.eigh(hessian)
        curvatures = np.abs(curvatures) + _SLOPE_WEIGHT * np.hypot.reduce(gradient, initial=0.0)
        logs = np.log(np.maximum(curvatures, 1e-4 * curvatures.max() + TINY))
        logs = np.clip(logs - logs.mean(), -4, 4)
        stretch = np.exp(-rate * (logs - logs.mean()) / 2)
        _, lengths, directions = np.linalg.svd((turn * stretch).T @ self.axes)
        lengths = np.minimum(lengths, max(self.lengths.max(), _LONGEST))
        return Region(self.centre, np.maximum(lengths, lengths[0] / _MOST_ELONGATION), directions)


@attrs.frozen(eq=False)
class Limits:
    """m constraints `value + z gradient + z' hessian z / 2`, to be at most 0, or 0 if `equality`.

    The shapes are (m,), (dim, m), (m, dim, dim) and (m,).
    """

    value: FloatArray
    gradient: FloatArray
    hessian: FloatArray
    equality: BoolArray

    def __call__(self, z: FloatArray) -> FloatArray:
        return self.value + z @ self.gradient + self.hessian @ z @ z / 2

    def jacobian(self, z: FloatArray) -> FloatArray:
        return self.gradient.T + self.hessian @ z

    def excess(self, z: FloatArray) -> FloatArray:
        values = self(z)
        return np.where(self.equality, values, np.maximum(values, 0))


@attrs.frozen(eq=False)
class Step:
    """A subproblem's solution.

    Attributes:
        multipliers: Of the `Limits`, shape (m,).
        normals: Of all constraints that are active but the region's edge, shape (a, dim).
    """

    z: FloatArray
    multipliers: FloatArray
    normals: FloatArray


class Subproblem:
    """Minimises over the part of a region that the box and the known constraints allow.

    Args:
        wall: A plane (normal, level) with z normal <= level, beyond which runs fail; or None.
    """

    def __init__(
        self, region: Region, domain: Domain, wall: tuple[FloatArray, float] | None = None
    ) -> None:
        self.region, self.domain = region, domain
        extent = region.extent
        rows = (region.axes / extent).T
        room = np.concatenate([domain.upper - region.centre, region.centre - domain.lower])
        rows, levels = np.vstack([rows, -rows]), room / np.tile(extent, 2)
        if wall is not None:
            rows, levels = np.vstack([rows, wall[0]]), np.append(levels, wall[1])
        self._rows, self._levels = rows[levels < 4], levels[levels < 4]

    @functools.cached_property
    def tangents(self) -> FloatArray:
        """The projector onto the directions that the known equalities leave free."""
        domain = self.domain
        if not domain.known.n_eq:
            return np.eye(domain.dim)
        return free_directions(self._known_jacobian(np.zeros(domain.dim))[domain.known.n_ineq :])

    def point(self, z: FloatArray) -> FloatArray:
        """The point at `z`, exactly on any bound that it all but touches, and feasible."""
        domain, x, near = self.domain, self.region.point(z), 1e-9 * self.region.extent
        x = np.where(x < domain.lower + near, domain.lower, x)
        x = np.where(x > domain.upper - near, domain.upper, x)
        return domain.project(x[None], inequalities=True)[0] if domain.known else x

    def towards(self, z: FloatArray) -> FloatArray:
        """The allowed point that goes farthest along `z`, and is no farther away."""
        length = float(np.linalg.norm(z))
        if self._allows(z):
            return self.point(z)
        downhill = -z / (length + TINY)
        return self.point(
            self._slsqp(lambda u: (float(downhill @ u), downhill), 0 * z, None, length, 1e-4).z
        )

    def minimize(
        self,
        gradient: FloatArray,
        hessian: FloatArray,
        limits: Limits | None = None,
        radius: float = 1.0,
    ) -> Step:
        """The least of a quadratic within `radius`.

        If `limits` cannot be met there, most of the radius goes to meeting them as well as
        possible, and the rest to the quadratic (Omojokun 1989).
        """
        dim = len(gradient)
        z = trust_region_step(gradient, hessian, radius)
        if self._allows(z) and (limits is None or not limits.excess(z).any()):
            return Step(z, np.zeros(0 if limits is None else len(limits.value)), np.empty((0, dim)))
        start = np.zeros(dim)
        if limits is not None and limits.excess(start).any():
            start = self._restore(limits, 0.8 * radius)
            limits = attrs.evolve(limits, value=limits.value - limits.excess(start))
        size = float(np.abs(gradient).max() + 1e-3 * np.abs(hessian).max()) or 1.0

        def quadratic(z: FloatArray) -> tuple[float, FloatArray]:
            bend = hessian @ z
            return float((gradient + bend / 2) @ z) / size, (gradient + bend) / size

        step = self._slsqp(quadratic, start, limits, radius)
        return attrs.evolve(step, multipliers=size * step.multipliers)

    def _restore(self, limits: Limits, radius: float) -> FloatArray:
        """The step that leaves the least sum of squared excesses."""
        start = np.zeros(self.domain.dim)
        size = float(np.linalg.norm(limits.excess(start)))

        def squares(z: FloatArray) -> tuple[float, FloatArray]:
            excess = limits.excess(z)
            return float(excess @ excess) / (2 * size), excess @ limits.jacobian(z) / size

        return self._slsqp(squares, start, None, radius, tolerance=1e-10 * min(size, 1.0)).z

    def _allows(self, z: FloatArray) -> bool:
        if (self._rows @ z > self._levels).any():
            return False
        known = self.domain.known
        return not known or not (known.n_eq or (self._known(z) > 0).any())

    def _known(self, z: FloatArray) -> FloatArray:
        """The known inequalities and equalities, in about radii."""
        # They are evaluated within the box only. Beyond it, SLSQP needs them to go on smoothly.
        x = self.region.point(z)
        values = np.hstack(self.domain.constraints(x[None]))[0]
        beyond = self._known_slopes @ (x - self.domain.clip(x))
        return np.asarray(np.clip((values + beyond) / self._known_sizes, -1e6, 1e6))

    def _known_jacobian(self, z: FloatArray) -> FloatArray:
        slopes = self._slopes_at(self.region.point(z)) if z.any() else self._known_slopes
        return slopes @ self.region.axes.T / self._known_sizes[:, None]

    def _slopes_at(self, x: FloatArray) -> FloatArray:
        return np.nan_to_num(self.domain.jacobian(self.domain.clip(x)), posinf=0.0, neginf=0.0)

    @functools.cached_property
    def _known_slopes(self) -> FloatArray:
        return self._slopes_at(self.region.centre)

    @functools.cached_property
    def _known_sizes(self) -> FloatArray:
        sizes = np.hypot.reduce(self._known_slopes @ self.region.axes.T, axis=1, initial=0.0)
        return np.where(sizes > 0, sizes, 1.0)

    def _slsqp(
        self,
        objective: Callable[[FloatArray], tuple[float, FloatArray]],
        start: FloatArray,
        limits: Limits | None,
        radius: float,
        tolerance: float = 1e-11,
    ) -> Step:
        from scipy.optimize import minimize

        known, told = self.domain.known, 0 if limits is None else len(limits.value)

        # The told constraints, the known ones, the planes, and the region's edge.
        def values(z: FloatArray) -> FloatArray:
            parts = [] if limits is None else [limits(z)]
            parts += [self._known(z)] if known else []
            edge = (z @ z / radius - radius) / 2
            return np.concatenate([*parts, self._rows @ z - self._levels, [edge]])

        def jacobian(z: FloatArray) -> FloatArray:
            parts = [] if limits is None else [limits.jacobian(z)]
            parts += [self._known_jacobian(z)] if known else []
            return np.concatenate([*parts, self._rows, z[None] / radius])

        equal = np.zeros(told + known.n_ineq + known.n_eq + len(self._rows) + 1, dtype=bool)
        equal[:told] = False if limits is None else limits.equality
        equal[told + known.n_ineq :][: known.n_eq] = True
        constraints: list[dict[str, Any]] = [
            {
                "type": kind,
                "fun": lambda z, rows=rows: -values(z)[rows],
                "jac": lambda z, rows=rows: -jacobian(z)[rows],
            }
            for kind, rows in (("eq", equal), ("ineq", ~equal))
            if rows.any()
        ]
        options = {"maxiter": 40, "ftol": tolerance}
        with np.errstate(all="ignore"):
            found = minimize(
                objective, start, jac=True, method="SLSQP", constraints=constraints, options=options
            )
        z = found.x if np.abs(found.x).max() < 1e3 * radius else start
        z = z * radius / max(radius, float(np.linalg.norm(z)))
        multipliers = np.zeros(len(equal))
        multipliers[np.argsort(~equal, kind="stable")] = np.nan_to_num(found.multipliers)
        active = (equal | (values(z) > -_ACTIVE))[:-1]
        return Step(z, multipliers[:told].clip(-1e6, 1e6), jacobian(z)[:-1][active])


def free_directions(normals: FloatArray) -> FloatArray:
    """The projector onto the directions that are orthogonal to all `normals` (a, dim)."""
    identity = np.eye(normals.shape[1])
    return identity - np.linalg.pinv(normals, rcond=1e-8) @ normals if len(normals) else identity


def wall_between(good: FloatArray, failed: FloatArray) -> tuple[FloatArray, float] | None:
    """The plane that parts the offsets of good and failed runs by the widest margin, if any does.

    Its normal joins the nearest points of the two convex hulls.
    """
    from scipy.optimize import nnls

    heavy = 100 * max(np.abs(good).max(), np.abs(failed).max())
    is_good = np.arange(len(good) + len(failed)) < len(good)
    points = np.vstack([-good, failed]).T
    matrix = np.vstack([points, heavy * is_good, heavy * ~is_good])
    target = np.append(np.zeros(len(points)), [heavy, heavy])
    try:
        normal = points @ nnls(matrix, target)[0]
    except RuntimeError:  # It has not converged.
        return None
    normal /= np.linalg.norm(normal) + TINY
    last_good, first_failed = (good @ normal).max(), (failed @ normal).min()
    return (normal, (last_good + first_failed) / 2) if last_good < first_failed else None
