"""Merging points that an interpolating model cannot tell apart."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uqopt.arrays import FloatArray, IntArray
from uqopt.surrogates.fitting import LENGTH_SCALE_RANGE, spans

SAME_POINT = 1e-6  # of the data's range in each variable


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
