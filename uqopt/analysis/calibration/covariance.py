"""How the estimates follow the observations, and which of them have no error."""

import attrs
import numpy as np

from uqopt.analysis.calibration.linearisation import Linearisation
from uqopt.analysis.calibration.neighbourhood import Neighbourhood
from uqopt.common.arrays import BoolArray, FloatArray, IntArray

# A direction counts once the residuals' slope along it is this many times the slope's error. A
# random error spreads over all n residuals, so with many of them little of it lies along the slope.
_RESOLVED, _RESOLVED_AMONG_MANY = 10.0, 4.0
_TOUCHING = 0.05  # a bound or constraint this many standard errors away may be holding the fit


@attrs.define(eq=False)
class FitErrors:
    """What the runs near an estimate say about the d parameters. The masks have shape (d,).

    Attributes:
        influence: The estimates' slopes in the n residuals, shape (d, n); 0 for one that is held.
        leverage: Each observation's share in its own prediction, shape (n,).
        rank: How many independent directions were fitted.
        at_bound: Held, since they sit on a bound, or inequalities leave them no freedom.
        unidentifiable: The residuals stay the same along a direction that moves them.
        undetermined: The runs are too few, too far or too rough to tell.
        blurred: The cause of that: those whose slopes are unknown, or too rough to tell apart.
        active: How many inequality constraints hold the fit.
        remaining: By how much a Gauss-Newton step would lower the sum of squares.
    """

    influence: FloatArray
    leverage: FloatArray
    rank: int
    at_bound: BoolArray
    unidentifiable: BoolArray
    undetermined: BoolArray
    blurred: BoolArray
    active: int = 0
    remaining: float = 0.0


def errors_of(near: Neighbourhood, residuals: FloatArray) -> FitErrors:
    """Invert the linear model along the directions that bounds and constraints leave free."""
    d, n, columns = near.fitted.size, residuals.size, np.flatnonzero(near.fitted)
    found = FitErrors(np.zeros((d, n)), np.zeros(n), 0, *np.zeros((4, d), dtype=bool))
    plane = near.plane or Linearisation(np.zeros((n, columns.size)), np.full(columns.size, np.inf))
    # Lengths that change the residuals alike, so that nothing below depends on a unit.
    norms = plane.norms
    typical = np.max(norms * near.size, initial=0.0) or 1.0
    length = np.divide(1.0, norms, out=near.size / typical, where=norms > 0)
    noise = max(
        float(np.sqrt(np.mean(residuals**2))), 1e-9 * np.min(near.size / length, initial=typical)
    )

    # A solver may stop a hair short of the bound that the residuals press it to.
    newton = -(residuals @ plane.jacobian) * length**2
    room = np.where(newton < 0, near.below, near.above)
    held = np.minimum(near.below, near.above) < 1e-9 * np.minimum(near.size, noise * length)
    held |= (room < _TOUCHING * noise * length) & (np.abs(newton) > 10 * room)

    normals = np.nan_to_num(near.normals * length)[:, ~held]
    steepness = np.linalg.norm(normals, axis=1)
    touching = ~near.equality & (near.limits >= -_TOUCHING * noise * steepness) & (steepness > 0)
    normals /= np.where(steepness > 0, steepness, 1.0)[:, None]
    free = _null_space(normals[near.equality | touching])
    pinned, determined = (
        np.linalg.norm(each, axis=1) < 1e-7 for each in (free, _null_space(normals[near.equality]))
    )
    found.active, found.rank = int(touching.sum()), free.shape[1]
    found.at_bound[columns[held]] = True
    found.at_bound[columns[~held][pinned & ~determined]] = True

    moving = np.flatnonzero(~held)[~pinned]
    found.blurred[columns[moving]] = np.isinf(plane.error[moving])
    if found.blurred.any():
        found.undetermined[columns[moving]] = True
    elif found.rank:
        error = np.maximum(plane.error * length, 1e-10)[moving]
        inside = Linearisation((plane.jacobian * length)[:, moving], error, planned=plane.planned)
        # The slope of a parameter that has next to no effect is sharp if it is surely that small.
        effects = (norms * near.size)[moving]
        least = effects[error < 1e-3].min() if (error < 1e-3).any() else 0.0
        sharp = (error < 1e-3) | ((error > 0.1) & (error * effects < 1e-4 * least))
        _invert(inside, free[~pinned], sharp, residuals, columns[moving], found)
        found.influence[columns] *= (near.unit * length)[:, None]
    return found


def _null_space(normals: FloatArray) -> FloatArray:
    """Orthonormal columns along all constraints, whose gradients are the rows, of length 1."""
    if not normals.size:
        return np.eye(normals.shape[1])
    _, singular, vt = np.linalg.svd(normals)
    return np.asarray(vt[np.count_nonzero(singular > 1e-8) :].T)


def _invert(
    plane: Linearisation,
    free: FloatArray,
    sharp: BoolArray,
    residuals: FloatArray,
    columns: IntArray,
    found: FitErrors,
) -> None:
    """Fill in `found` from the pseudo-inverse over the `free` directions that are resolved."""
    # In these coordinates the Jacobian's error is about 1 along every direction.
    basis = np.linalg.qr(plane.error[:, None] * free)[0]
    padding = ((0, max(basis.shape[1] - residuals.size, 0)), (0, 0))
    u, singular, vt = np.linalg.svd(np.pad(plane.jacobian / plane.error @ basis, padding), False)
    needed = max(_RESOLVED_AMONG_MANY, _RESOLVED * min(1.0, 2 / np.sqrt(residuals.size)))
    directions, resolved = basis @ vt.T, singular > (needed if plane.planned else _RESOLVED)
    root, u = directions[:, resolved] / singular[resolved], u[: residuals.size, resolved]
    # The Jacobian's errors leak into the null space by about `root`; much more is a true share.
    share = np.linalg.norm(directions[:, ~resolved], axis=1)
    leak = np.minimum(_RESOLVED * np.linalg.norm(root, axis=1), 0.5 / np.sqrt(columns.size))
    involved = (share > leak) & ~resolved.all()
    # With fewer observations than directions, some are flat however rough the slopes are.
    if (involved & ~sharp).any() and resolved.sum() < residuals.size:
        # A direction that is not truly flat adds to every parameter's error.
        found.undetermined[columns], found.blurred[columns[involved]] = True, True
        return
    found.unidentifiable[columns[involved]] = True
    found.rank = int(resolved.sum())
    found.influence[columns] = root / plane.error[:, None] @ u.T
    found.leverage = np.sum(u**2, axis=1)
    found.remaining = float(np.sum((residuals @ u) ** 2))
