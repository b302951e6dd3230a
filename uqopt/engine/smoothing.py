"""Estimating the optimum of a noisy objective from the history alone."""

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.history import History
from uqopt.problem.scaling import Scaling

# The work is bounded by looking at the latest evaluations only.
MOST_POINTS = 2000
_MOST_CANDIDATES = 200
_SIMILAR_MISFIT = 1.22


def estimate_optimum(
    scaling: Scaling,
    history: History,
    sign: float,
    constraint_tol: float,
    given: FloatArray | None,
) -> tuple[FloatArray, float] | None:
    """The feasible point whose neighbours have the best mean value, and the value there.

    With a `given` point, only its value is estimated. None if there is nothing to go by.
    """
    usable = np.flatnonzero(history.violation <= constraint_tol)[-MOST_POINTS:]
    if not usable.size:
        return None
    # In this unit, sums of even the largest floats do not overflow.
    unit = sign * (float(np.abs(history.fun[usable]).max()) or 1.0)
    points, values = history.x[usable], history.fun[usable] / unit
    x = scaling.to_scaled(points)
    count = int(np.ceil(np.sqrt(len(x))))

    def local_mean(centre: FloatArray) -> tuple[float, FloatArray]:
        near = np.argpartition(((x - centre) ** 2).sum(axis=1), count - 1)[:count]
        return float(values[near].mean()), x[near].mean(axis=0)

    if given is None:
        candidates = values.argsort(kind="stable")[:_MOST_CANDIDATES]
        _, centroid = min((local_mean(x[row]) for row in candidates), key=lambda pair: pair[0])
        # An evaluated point, since the centroid itself may break a constraint.
        given = points[((x - centroid) ** 2).sum(axis=1).argmin()]
    centre = scaling.to_scaled(given[None])[0]
    return given, unit * _value_at_zero(x - centre, values, local_mean(centre)[0])


def _value_at_zero(offsets: FloatArray, values: FloatArray, nearby: float) -> float:
    """The intercept of a local quadratic without cross terms; with too few points, `nearby`.

    A local mean is too high at a minimum, by the curvature. Of the nearest half of the points, the
    nearest quarter and so on, the most are taken that a quadratic fits about as well as any fewer.
    """
    order = (offsets**2).sum(axis=1).argsort(kind="stable")
    terms, fits = 2 * offsets.shape[1] + 1, []
    while len(order := order[: len(order) // 2]) >= 2 * terms + 10:
        z = offsets[order] / np.maximum(np.abs(offsets[order]).max(axis=0), 1e-300)
        design = np.column_stack([np.ones(len(z)), z, z**2])
        inverse = np.linalg.pinv(design, 1e-8)
        y = values[order] - nearby
        # The root of the mean square, by a way in which small values do not underflow.
        misfit = np.hypot.reduce(y - design @ (inverse @ y)) / np.sqrt(len(z) - terms)
        # Otherwise it extrapolates, and is noisier than a single evaluation.
        if inverse[0] @ inverse[0] <= 1:
            fits.append((misfit, nearby + float(inverse[0] @ y)))
    for misfit, value in fits:
        if misfit <= _SIMILAR_MISFIT * min(fits)[0]:
            return value
    return nearby
