"""Comparing vectors of objectives, (n, m), that are all to be minimised.

Nothing here depends on their units. moocore is imported on first use, as few searches need it.
"""

import numpy as np

from uqopt.common.arrays import FloatArray, IntArray

# The reference point of a hypervolume, with the front scaled to the unit cube.
REFERENCE = 1.1
# The exact hypervolume takes of the order of n^(m - 2) steps, so beyond this it is sampled.
_MOST_EXACT_OBJECTIVES, _DIRECTIONS = 4, 512


def nondominated(values: FloatArray) -> IntArray:
    """The rows that no other is at least as good as in every column; of equal ones, the first."""
    import moocore

    distinct = np.sort(np.unique(values, axis=0, return_index=True)[1])
    return distinct[moocore.is_nondominated(values[distinct])] if len(distinct) else distinct


def order(values: FloatArray) -> IntArray:
    """The rows by their level of dominance, and within one the least crowded first (Deb, 2002)."""
    import moocore

    levels = moocore.pareto_rank(values) if len(values) else np.zeros(0, dtype=np.intp)
    return np.lexsort((-crowding_distance(values, levels), levels))


def crowding_distance(values: FloatArray, levels: IntArray) -> FloatArray:
    """How far apart each row's neighbours on its level are; infinite at the ends of a level."""
    distance = np.zeros(len(values))
    for column in normalised(values).T:
        rows = np.lexsort((column, levels))
        inner = levels[rows[2:]] == levels[rows[:-2]]
        gaps = np.full(len(rows), np.inf)
        gaps[1:-1] = np.where(inner, column[rows[2:]] - column[rows[:-2]], np.inf)
        distance[rows] += gaps
    return distance


def normalised(values: FloatArray, front: FloatArray | None = None) -> FloatArray:
    """`values` on a scale from the best to the worst in `front`, which by default they are."""
    front = values if front is None else front
    # Halves, so that no difference overflows.
    low, high = front.min(axis=0, initial=np.inf) / 2, front.max(axis=0, initial=-np.inf) / 2
    return np.asarray((values / 2 - low) / np.where(high > low, high - low, 1.0))


def balanced(front: FloatArray) -> int:
    """The row whose worst normalised value is least, and of those the one with the least sum."""
    unit = normalised(front)
    return int(np.lexsort((unit.sum(axis=1), unit.max(axis=1)))[0])


def hypervolume(unit: FloatArray) -> float:
    """The volume between normalised values and the reference point."""
    import moocore

    unit = unit[(unit < REFERENCE).all(axis=1)]
    if not len(unit):
        return 0.0
    reference = np.full(unit.shape[1], REFERENCE)
    if unit.shape[1] > _MOST_EXACT_OBJECTIVES and len(unit) > 50:
        return float(moocore.hv_approx(unit, ref=reference, nsamples=_DIRECTIONS))
    return float(moocore.hypervolume(unit, ref=reference))


def hypervolume_gain(point: FloatArray, unit: FloatArray) -> float:
    """What a normalised `point` adds to the hypervolume of `unit`."""
    import moocore

    box = float(np.maximum(REFERENCE - point, 0).prod())
    # The part of its box that they cover already. Few of them matter to that.
    covered = np.maximum(unit, point)
    covered = covered[(covered < REFERENCE).all(axis=1)]
    if not (box and len(covered)):
        return box
    if len(point) > 3:
        covered = moocore.filter_dominated(covered)
    return box - float(moocore.hypervolume(covered, ref=np.full(len(point), REFERENCE)))
