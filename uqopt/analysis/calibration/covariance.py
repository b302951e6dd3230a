"""The covariance of least-squares estimates, and which of them have none."""

import attrs
import numpy as np

from uqopt.analysis.calibration.linearisation import Linearisation, linearise
from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.history import History
from uqopt.scaling import Scaling

# A direction counts once the residuals' slope along it is this many times the slope's error.
_RESOLVED = 10.0


@attrs.define(eq=False)
class Uncertainty:
    """What the runs near the best one say about the d parameters. The masks have shape (d,).

    Attributes:
        covariance: For residuals of unit variance, shape (d, d); 0 for a parameter that is held.
        rank: How many independent directions were fitted.
        at_bound: Held, since they sit on a bound.
        unidentifiable: The residuals stay the same along a direction that moves them.
        undetermined: The runs are too few, too far or too rough to tell.
        remaining: By how much a Gauss-Newton step would lower the sum of squares.
    """

    covariance: FloatArray
    rank: int
    at_bound: BoolArray
    unidentifiable: BoolArray
    undetermined: BoolArray
    remaining: float = 0.0


def uncertainty_at(history: History, best: int) -> Uncertainty:
    """Linearise the residuals at row `best` of `history`. Integer variables are held."""
    space, x = history.space, history.x[best]
    scaling = Scaling(space, history.x0, history.sigma0)
    fitted = scaling.free & ~space.integer
    columns, within = np.flatnonzero(fitted), fitted[scaling.free]
    d, residuals = len(space), history.residuals[best]
    found = Uncertainty(np.zeros((d, d)), columns.size, *np.zeros((3, d), dtype=bool))
    if not columns.size:
        return found

    rows = np.isfinite(history.fun) & (history.x[:, ~fitted] == x[~fitted]).all(axis=1)
    rows[best] = False
    u = scaling.to_scaled(x[None])[0, within]
    length = np.maximum(1.0, np.abs(u))
    unit = (scaling.sigma0 * np.where(space.log, x * np.log(10), 1.0))[fitted] * length
    # Differences of the user's values, which are exact where the scaled ones are rounded.
    moves = (history.x[rows] - x)[:, fitted] / unit
    plane = linearise(moves, history.residuals[rows] - residuals)
    below, above = (x - space.lower)[fitted] / unit, (space.upper - x)[fitted] / unit
    held = np.minimum(below, above) < 1e-9
    if plane is not None:
        # An interior solver stops a hair short of the bound that the residuals press it to.
        squares = np.maximum(np.sum(plane.jacobian**2, axis=0), 1e-300)
        newton = -(residuals @ plane.jacobian) / squares
        room = np.where(newton < 0, below, above)
        held |= (room < 1e-3) & (np.abs(newton) > 10 * room)
    found.at_bound[columns[held]] = True
    found.rank = int(np.count_nonzero(~held))
    if plane is None:
        found.undetermined[columns[~held]] = True
    elif found.rank:
        inside = Linearisation(plane.jacobian[:, ~held], plane.error[~held])
        _invert(inside, residuals, columns[~held], unit[~held], found)
    return found


def _invert(
    plane: Linearisation,
    residuals: FloatArray,
    columns: IntArray,
    unit: FloatArray,
    found: Uncertainty,
) -> None:
    """Fill in `found` from the pseudo-inverse over the directions that are resolved."""
    p = columns.size
    padding = ((0, max(p - residuals.size, 0)), (0, 0))
    u, singular, vt = np.linalg.svd(np.pad(plane.jacobian / plane.error, padding), False)
    resolved = singular > _RESOLVED
    root = vt[resolved].T / singular[resolved]
    # The Jacobian's errors leak into the null space by about `root`; much more is a true share.
    share = np.linalg.norm(vt[~resolved], axis=0)
    involved = share > np.minimum(_RESOLVED * np.linalg.norm(root, axis=1), 0.5 / np.sqrt(p))
    norms = np.linalg.norm(plane.jacobian, axis=0)
    sharp = plane.error < 1e-3 * np.maximum(norms, 0.1 * norms.max()) if norms.any() else True
    blurred = bool((involved & ~np.asarray(sharp)).any())
    if blurred:
        # A direction that is not truly flat adds to every parameter's error.
        found.undetermined[columns] = True
        return
    found.unidentifiable[columns[involved]] = True
    found.rank = int(resolved.sum())
    root *= (unit / plane.error)[:, None]
    found.covariance[np.ix_(columns, columns)] = root @ root.T
    found.remaining = float(np.sum((residuals @ u[: residuals.size, resolved]) ** 2))
