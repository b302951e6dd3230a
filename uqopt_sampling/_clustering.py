"""The centroids of k-means clusters, under five distances."""

import warnings

import numpy as np

from uqopt_sampling._checks import FloatArray, check_choice
from uqopt_sampling._distances import check_defined, distances_to, nearest

_DISTANCES = ("sqeuclidean", "cityblock", "cosine", "correlation", "hamming")
_MAX_ITERATIONS = 100


def check_distance(x: FloatArray, distance: str) -> None:
    """Refuse an unknown distance, or a sample that it cannot cluster."""
    check_choice("distance_kmeans", distance, _DISTANCES)
    check_defined(x, distance)
    if distance == "hamming":
        for row, column in np.argwhere((x != 0) & (x != 1)):
            got = f"{x[row, column]} in row {row}"
            raise ValueError(f"x: expected only 0 and 1 for the hamming distance, got {got}")


def find_centroids(x: FloatArray, n: int, distance: str, rng: np.random.Generator) -> FloatArray:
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
