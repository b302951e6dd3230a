"""Distances from centroids to the points of a sample, and the search for the nearest."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from uqopt_sampling._checks import FloatArray, IndexArray, check_choice, real_array

UserDistance: TypeAlias = Callable[[FloatArray, FloatArray], ArrayLike]
Distances: TypeAlias = Callable[[FloatArray], FloatArray]  # from (k, M) centroids to (k, N)

_BLOCK_ENTRIES = 2**20

# scipy's metric for each name. A search needs only the order of distances, so no root is taken.
_METRICS = {
    "euclidean": "sqeuclidean",
    "sqeuclidean": "sqeuclidean",
    "seuclidean": "sqeuclidean",
    "mahalanobis": "sqeuclidean",
    "minkowski": "sqeuclidean",
    "cityblock": "cityblock",
    "chebychev": "chebyshev",
    "chebyshev": "chebyshev",
    "cosine": "cosine",
    "correlation": "correlation",
    "spearman": "correlation",
    "hamming": "hamming",
    "jaccard": "jaccard",
}


def distances_to(x: FloatArray, metric: str | UserDistance) -> Distances:
    """A function that measures the distances from centroids to the rows of `x`, shape (N, M)."""
    from scipy.spatial.distance import cdist

    if callable(metric):
        return lambda centroids: np.array([_user_distances(metric, c, x) for c in centroids])
    check_choice("distance_nn", metric, _METRICS)
    check_defined(x, metric)
    transform = _transform(x, metric)
    targets = transform(x)

    def measure(centroids: FloatArray) -> FloatArray:
        distances: FloatArray = cdist(transform(centroids), targets, _METRICS[metric])
        if _METRICS[metric] in ("cosine", "correlation"):
            # A centroid with no direction is equally far from all points.
            np.nan_to_num(distances, copy=False, nan=1.0)
        return distances

    return measure


def check_defined(x: FloatArray, metric: str) -> None:
    """Refuse points between which `metric` has no value."""
    if metric == "cosine":
        undefined, why = ~x.any(axis=1), "is all zeros"
    elif metric in ("correlation", "spearman"):
        undefined, why = np.ptp(x, axis=1) == 0, "has the same value in every column"
    else:
        return
    for row in np.flatnonzero(undefined):
        raise ValueError(f"x: row {row} {why}, so it has no {metric} distance")


def nearest(measure: Distances, queries: FloatArray, targets: int) -> tuple[IndexArray, FloatArray]:
    """The index of the nearest of `targets` points to each query, and the distance to it."""
    indices, least = np.empty(len(queries), np.intp), np.empty(len(queries))
    size = max(1, _BLOCK_ENTRIES // targets)
    for start in range(0, len(queries), size):
        block = slice(start, start + size)
        distances = measure(queries[block])
        indices[block] = distances.argmin(axis=1)
        least[block] = distances[np.arange(len(distances)), indices[block]]
    return indices, least


def _transform(x: FloatArray, metric: str) -> Callable[[FloatArray], FloatArray]:
    """The map after which scipy's metric in `_METRICS` gives `metric`."""
    if metric == "spearman":
        from scipy.stats import rankdata

        return lambda points: rankdata(points, axis=1)
    if metric == "jaccard":
        return lambda points: (points != 0).astype(np.float64)
    if metric not in ("seuclidean", "mahalanobis"):
        return np.ascontiguousarray
    mean, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    if metric == "seuclidean":
        return lambda points: (points - mean) / spread
    # Directions in which the sample does not vary are left out, as by a pseudo-inverse.
    _, singular, axes = np.linalg.svd((x - mean) / spread, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    whitening = axes[kept].T / singular[kept]
    return lambda points: (points - mean) / spread @ whitening


def _user_distances(metric: UserDistance, centroid: FloatArray, x: FloatArray) -> FloatArray:
    distances = real_array("distance_nn", metric(centroid.copy(), x))
    if distances.size != len(x) or np.isnan(distances).any():
        got = "NaN" if distances.size == len(x) else f"shape {distances.shape}"
        raise ValueError(f"distance_nn: expected it to return {len(x)} distances, got {got}")
    return distances.ravel()
