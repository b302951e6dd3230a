"""Estimating the optimum of a noisy objective from the history alone."""

import numpy as np

from uqopt.arrays import FloatArray
from uqopt.history import History
from uqopt.scaling import Scaling

# The work is bounded by looking at the latest evaluations only.
_MOST_POINTS = 2000
_MOST_CANDIDATES = 200


def estimate_optimum(
    scaling: Scaling,
    history: History,
    sign: float,
    constraint_tol: float,
    given: FloatArray | None,
) -> tuple[FloatArray, float] | None:
    """The feasible point whose neighbours have the best mean value, and that mean.

    With a `given` point, only its value is estimated. None if there is nothing to go by.
    """
    usable = np.flatnonzero(history.violation <= constraint_tol)[-_MOST_POINTS:]
    if not usable.size:
        return None
    points, values = history.x[usable], sign * history.fun[usable]
    x = scaling.to_scaled(points)
    count = int(np.ceil(np.sqrt(len(x))))

    def local_mean(centre: FloatArray) -> tuple[float, FloatArray]:
        near = np.argpartition(((x - centre) ** 2).sum(axis=1), count - 1)[:count]
        return float(values[near].mean()), x[near].mean(axis=0)

    if given is not None:
        return given, sign * local_mean(scaling.to_scaled(given[None])[0])[0]
    candidates = values.argsort(kind="stable")[:_MOST_CANDIDATES]
    value, centroid = min((local_mean(x[row]) for row in candidates), key=lambda pair: pair[0])
    # An evaluated point, since the centroid itself may break a constraint.
    return points[((x - centroid) ** 2).sum(axis=1).argmin()], sign * value
