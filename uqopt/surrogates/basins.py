"""Telling a model's basins apart."""

import numpy as np
from scipy.spatial.distance import cdist

from uqopt.arrays import FloatArray, IntArray
from uqopt.surrogates.process import GaussianProcess

PROBES = np.linspace(0, 1, 6)[:-1]  # along the way from a point to its better neighbour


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
