"""Subsets of a model's points: those worth fitting, the distinct ones, and each basin's best."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.surrogates.fitting import LENGTH_SCALE_RANGE, spans
from uqopt.surrogates.process import GaussianProcess
from uqopt_sampling import subsample_kmeans, subsample_random

CLUSTERED = 4  # k-means sees at most this many points for each that it picks
SAME_POINT = 1e-6  # of the data's range in each variable
PROBES = np.linspace(0, 1, 6)[:-1]  # along the way from a point to its better neighbour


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


def merge_duplicates(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Replace each group of duplicates among `x` (n, d) and `y` (n,) by its mean.

    Points are duplicates if they nearly coincide, or if the slope between them would cross the
    whole range of `y` within the shortest length scale. Interpolating such a pair would spoil
    the model everywhere. Returns x (m, d), y (m,) and each given point's group, (n,).
    """
    shortest = LENGTH_SCALE_RANGE[0]
    unit = (x - x.min(axis=0)) / spans(x)
    i, j = KDTree(unit).query_pairs(shortest, output_type="ndarray").T
    distance = np.linalg.norm(unit[i] - unit[j], axis=1)
    too_steep = np.abs(y[i] - y[j]) * shortest > distance * np.ptp(y)
    same = (distance < SAME_POINT) | too_steep
    links = coo_array((np.ones(same.sum()), (i[same], j[same])), shape=(len(x), len(x)))
    groups = connected_components(links, directed=False)[1].astype(np.intp)

    # Averaging offsets from one member keeps equal values exactly as they are.
    _, leaders, sizes = np.unique(groups, return_index=True, return_counts=True)
    data = np.column_stack([x, y])
    means = data[leaders]
    np.add.at(means, groups, (data - means[groups]) / sizes[groups, None])
    return means[:, :-1].copy(), means[:, -1].copy(), groups


def basin_bottoms(process: GaussianProcess, x: FloatArray, widths: FloatArray) -> IntArray:
    """The rows of `x` (n, d), sorted best first, that are each the best of a basin.

    Those are the first, and each from which the model's mean rises on the way to the nearest
    better point.
    """
    if len(x) < 2:
        return np.arange(len(x))
    distances = cdist(x / widths, x / widths)
    distances[np.triu_indices(len(x))] = np.inf
    way = x[distances.argmin(axis=1)] - x
    probes = x + PROBES[:, None, None] * way
    means = process.mean(probes.reshape(-1, x.shape[1])).reshape(len(PROBES), len(x))
    return np.append(0, 1 + np.flatnonzero(means[1:, 1:].max(axis=0) > means[0, 1:]))
