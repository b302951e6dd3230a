"""Choosing the points that a model is fitted to."""

import numpy as np
from scipy.spatial import KDTree

from uqopt.arrays import FloatArray, IntArray
from uqopt_sampling import subsample_kmeans, subsample_random

CLUSTERED = 4  # k-means sees at most this many points for each that it picks


def thin(x: FloatArray, resolution: float) -> IntArray:
    """The rows of `x` (n, d) that are not within `resolution` of an earlier one that is kept."""
    tree, kept = KDTree(x), np.ones(len(x), dtype=bool)
    crowded = tree.query(x, k=2)[0][:, 1] <= resolution
    for row in np.flatnonzero(crowded):
        if kept[row]:
            kept[tree.query_ball_point(x[row], resolution)] = False
            kept[row] = True
    return np.flatnonzero(kept)


def nearest(x: FloatArray, centre: FloatArray, count: int) -> IntArray:
    """The `count` rows of `x` (n, d) that are nearest to `centre`, the nearest first."""
    return np.argsort(np.linalg.norm(x - centre, axis=1), kind="stable")[:count]


def near_and_far(x: FloatArray, centre: FloatArray, count: int) -> IntArray:
    """At most `count` rows of `x` (n, d): half next to `centre`, half spread over the others."""
    if len(x) <= count:
        return np.arange(len(x))
    near, others = np.split(nearest(x, centre, len(x)), [count // 2])
    wanted = count - len(near)
    # Seeded by the data, so that equal data give equal models.
    if len(others) > CLUSTERED * wanted:
        others = others[subsample_random(x[others], CLUSTERED * wanted, rng=len(x))[1]]
    return np.concatenate([near, others[subsample_kmeans(x[others], wanted, rng=len(x))[1]]])
