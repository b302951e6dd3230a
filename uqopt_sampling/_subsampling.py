"""Subsets of a sample: random ones, and ones that represent its clusters."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from uqopt_sampling._checks import (
    FloatArray,
    IndexArray,
    Seed,
    check_choice,
    check_whole,
    generator,
    real_array,
)
from uqopt_sampling._distances import Distances, UserDistance, check_defined, distances_to, nearest

_DISTANCES = ("sqeuclidean", "cityblock", "cosine", "correlation", "hamming")
_MAX_ITERATIONS = 100


def subsample_random(x: ArrayLike, n: int, *, rng: Seed = None) -> tuple[FloatArray, IndexArray]:
    """`n` rows of `x`, drawn without replacement.

    Args:
        x: the sample, shape (N, M), or (N,) for one variable.
        n: how many rows to pick.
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
        n: how many rows to pick.
        rng: a seed or a generator.
        distance_kmeans: the clustering's distance: "sqeuclidean", "cityblock", "cosine",
            "correlation" or "hamming".
        distance_nn: the distance by which each centroid picks its point; by default the
            clustering's. One of those, or "euclidean", "seuclidean", "chebychev", "minkowski",
            "mahalanobis", "spearman", "jaccard", or a function from a centroid of shape (M,) and
            the sample to N distances.

    Returns:
        The points `x[indices]`, and the `n` distinct indices.

    Examples:
        >>> from uqopt_sampling import subsample_kmeans
        >>> points, indices = subsample_kmeans([0, 1, 2, 10, 11, 12], 2, rng=1)
        >>> sorted(points.tolist())
        [1.0, 11.0]
    """
    sample = _checked_sample(x, n)
    rows = sample.reshape(len(sample), -1)
    _check_distance(rows, distance_kmeans)
    measure = distances_to(rows, distance_kmeans if distance_nn is None else distance_nn)
    random = generator(rng)
    if n == len(rows):
        indices = np.arange(n)
    else:
        indices = _distinct_nearest(rows, _centroids(rows, n, distance_kmeans, random), measure)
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


def _check_distance(x: FloatArray, distance: str) -> None:
    """Refuse an unknown distance, or a sample that it cannot cluster."""
    check_choice("distance_kmeans", distance, _DISTANCES)
    check_defined(x, distance)
    if distance == "hamming":
        for row, column in np.argwhere((x != 0) & (x != 1)):
            got = f"{x[row, column]} in row {row}"
            raise ValueError(f"x: expected only 0 and 1 for the hamming distance, got {got}")


def _centroids(x: FloatArray, n: int, distance: str, rng: np.random.Generator) -> FloatArray:
    """The centroids of `n` clusters of the rows of `x`, shape (n, M)."""
    if distance == "sqeuclidean":
        return _euclidean_centroids(x, n, rng)
    if distance == "correlation":
        x = x - x.mean(axis=1, keepdims=True)
    if distance in ("cosine", "correlation"):
        x = x / np.linalg.norm(x, axis=1, keepdims=True)
    return _lloyd(x, _spread_seeds(x, n, distance, rng), distance)


def _euclidean_centroids(x: FloatArray, n: int, rng: np.random.Generator) -> FloatArray:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    model = KMeans(n, n_init=1, max_iter=_MAX_ITERATIONS, random_state=int(rng.integers(2**32)))
    with warnings.catch_warnings():
        # It warns of fewer distinct points than clusters, which the choice of points handles.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return np.asarray(model.fit(x).cluster_centers_)


def _spread_seeds(x: FloatArray, n: int, distance: str, rng: np.random.Generator) -> FloatArray:
    """Greedy k-means++: the best of a few points, drawn in proportion to their present cost."""
    measure = distances_to(x, distance)
    chosen = [int(rng.integers(len(x)))]
    cost = measure(x[chosen])[0].clip(0)
    while len(chosen) < n:
        chances = cost / cost.sum() if cost.any() else None
        candidates = rng.choice(len(x), size=2 + int(np.log(n)), p=chances)
        costs = measure(x[candidates]).clip(0, cost)
        best = costs.sum(axis=1).argmin()
        chosen.append(int(candidates[best]))
        cost = costs[best]
    return x[chosen]


def _lloyd(x: FloatArray, centroids: FloatArray, distance: str) -> FloatArray:
    """Lloyd's (1982) iteration. A cluster with no points, or no direction, keeps its centroid."""
    labels = np.full(len(x), -1, np.intp)
    for _ in range(_MAX_ITERATIONS):
        previous = labels
        labels, _ = nearest(distances_to(centroids, distance), x, len(centroids))
        if np.array_equal(labels, previous):
            break
        ends = np.cumsum(np.bincount(labels, minlength=len(centroids)))
        for k, members in enumerate(np.split(x[np.argsort(labels, kind="stable")], ends[:-1])):
            if len(members):
                centroids[k] = _centre(members, distance, centroids[k])
    return centroids


def _centre(members: FloatArray, distance: str, previous: FloatArray) -> FloatArray:
    """The point with the least sum of distances to `members`."""
    if distance in ("cosine", "correlation"):
        mean: FloatArray = members.mean(axis=0)
        return mean if np.linalg.norm(mean) > 1e-12 else previous
    median: FloatArray = np.median(members, axis=0)
    return np.where(median == 0.5, previous, median) if distance == "hamming" else median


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
