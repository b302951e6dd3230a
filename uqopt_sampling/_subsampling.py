"""Subsets of a sample: random ones, and ones that represent its clusters."""

import numpy as np
from numpy.typing import ArrayLike

from uqopt_sampling._checks import FloatArray, IndexArray, Seed, check_whole, generator, real_array
from uqopt_sampling._clustering import check_distance, find_centroids
from uqopt_sampling._distances import Distances, UserDistance, distances_to, nearest


def subsample_random(x: ArrayLike, n: int, *, rng: Seed = None) -> tuple[FloatArray, IndexArray]:
    """`n` rows of `x`, drawn without replacement.

    Args:
        x: the sample, shape (N, M), or (N,) for one variable.
        rng: a seed or a generator.

    Returns:
        The points `x[indices]`, and the `n` distinct indices.
    """
    sample = _checked_sample(x, n)
    indices = generator(rng).choice(len(sample), size=n, replace=False)
    return sample[indices], indices


def subsample_kmeans(
    x: ArrayLike,
    n: int,
    *,
    rng: Seed = None,
    distance_kmeans: str = "sqeuclidean",
    distance_nn: str | UserDistance | None = None,
) -> tuple[FloatArray, IndexArray]:
    """The rows of `x` nearest to the centroids of `n` k-means clusters.

    Args:
        x: the sample, shape (N, M), or (N,) for one variable.
        rng: a seed or a generator.
        distance_kmeans: the clustering's distance: "sqeuclidean", "cityblock", "cosine",
            "correlation" or "hamming".
        distance_nn: the distance by which each centroid picks its point; by default the
            clustering's. One of those, or "euclidean", "seuclidean", "chebychev", "minkowski",
            "mahalanobis", "spearman", "jaccard", or a function from a centroid of shape (M,) and
            the sample to N distances.

    Returns:
        The points `x[indices]`, and the `n` distinct indices.
    """
    sample = _checked_sample(x, n)
    rows = sample.reshape(len(sample), -1)
    check_distance(rows, distance_kmeans)
    measure = distances_to(rows, distance_kmeans if distance_nn is None else distance_nn)
    random = generator(rng)
    if n == len(rows):
        indices = np.arange(n)
    else:
        indices = _distinct_nearest(rows, find_centroids(rows, n, distance_kmeans, random), measure)
    return sample[indices], indices


def _checked_sample(x: ArrayLike, n: int) -> FloatArray:
    sample = real_array("x", x)
    if sample.ndim not in (1, 2) or sample.size == 0:
        raise ValueError(f"x: expected shape (N, M) or (N,), not empty, got {sample.shape}")
    for index in np.argwhere(~np.isfinite(sample)):
        got = f"{sample[tuple(index)]} in row {index[0]}"
        raise ValueError(f"x: expected finite numbers (no NaN or infinity), got {got}")
    check_whole("n", n, 1)
    if n > len(sample):
        raise ValueError(f"n: expected at most the sample's {len(sample)} points, got {n}")
    return sample


def _distinct_nearest(x: FloatArray, centroids: FloatArray, measure: Distances) -> IndexArray:
    """Each centroid's nearest row. Of centroids that share one, the closest keeps it."""
    indices, distances = nearest(measure, centroids, len(x))
    closest_first = np.argsort(distances, kind="stable")
    _, winners = np.unique(indices[closest_first], return_index=True)
    losers = np.delete(closest_first, winners)
    if len(losers) == 0:
        return indices
    _, point_of_row = np.unique(x, axis=0, return_inverse=True)
    taken = np.zeros(len(x), dtype=bool)
    taken[indices] = True
    for k in losers:
        # A copy of a point that is already chosen is the last resort.
        new = ~np.isin(point_of_row.ravel(), point_of_row[taken])
        free = np.flatnonzero(new if new.any() else ~taken)
        indices[k] = free[measure(centroids[[k]])[0, free].argmin()]
        taken[indices[k]] = True
    return indices
