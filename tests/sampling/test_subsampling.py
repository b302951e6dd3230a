import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris

from uqopt_sampling import subsample_kmeans, subsample_random

CLUSTERINGS = ["sqeuclidean", "cityblock", "cosine", "correlation", "hamming"]
both = pytest.mark.parametrize("subsample", [subsample_random, subsample_kmeans])


@both
@pytest.mark.parametrize("n", [1, 10, 99, 100])
def test_petals_of_two_iris_species(subsample, n):
    x = load_iris().data[50:, 2:]
    points, indices = subsample(x, n, rng=100)
    assert len(set(indices)) == len(indices) == n
    assert_array_equal(points, x[indices])
    assert_array_equal(subsample(x, n, rng=100)[1], indices)
    assert not np.shares_memory(points, x)


def test_every_row_is_equally_likely():
    rng = np.random.default_rng(0)
    chosen = np.concatenate([subsample_random(np.arange(10), 3, rng=rng)[1] for _ in range(1000)])
    assert stats.chisquare(np.bincount(chosen)).pvalue > 0.01


@pytest.mark.parametrize("distance", CLUSTERINGS)
def test_each_cluster_gives_its_centre(distance):
    rng = np.random.default_rng(0)
    centres = np.kron(np.eye(4), np.ones(15))
    x = centres.repeat(20, axis=0)
    rows = np.flatnonzero(np.arange(80) % 20)
    columns = rng.integers(60, size=len(rows))
    x[rows, columns] = 1 - x[rows, columns]
    _, indices = subsample_kmeans(x, 4, rng=0, distance_kmeans=distance)
    assert sorted(indices) == [0, 20, 40, 60]


@pytest.mark.parametrize(("distance", "shift"), [("cosine", 0), ("correlation", 50)])
def test_angular_clusters_ignore_what_their_distance_ignores(distance, shift):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 5))
    moved = x * rng.lognormal(0, 2, (200, 1)) + shift * rng.normal(size=(200, 1))
    first, second = (subsample_kmeans(z, 6, rng=0, distance_kmeans=distance)[1] for z in (x, moved))
    assert_array_equal(first, second)


def test_cityblock_centroids_are_medians():
    x = [0, 1, 2, 20, 100]
    assert subsample_kmeans(x, 1, rng=0)[0] == [20]
    assert subsample_kmeans(x, 1, rng=0, distance_kmeans="cityblock")[0] == [2]


@pytest.mark.parametrize(
    "metric",
    [
        *("euclidean", "seuclidean", "cityblock", "chebychev", "minkowski", "mahalanobis"),
        *("cosine", "correlation", "spearman", "hamming", "jaccard"),
    ],
)
def test_the_point_nearest_to_the_centroid_is_scipys(metric):
    rng = np.random.default_rng(0)
    for _ in range(5):
        x = (rng.normal(size=(41, 6)) @ rng.normal(size=(6, 6)) * np.arange(1, 7)).round()
        median = np.median(x, axis=0, keepdims=True)
        if metric == "spearman":
            distances = 1 - stats.spearmanr(median, x, axis=1).statistic[0, 1:]
        else:
            options = {
                "seuclidean": {"V": x.var(axis=0)},
                "mahalanobis": {"VI": np.linalg.inv(np.cov(x.T))},
            }.get(metric, {})
            distances = cdist(median, x, metric.replace("chebych", "chebysh"), **options)[0]
        _, (index,) = subsample_kmeans(x, 1, rng=0, distance_kmeans="cityblock", distance_nn=metric)
        assert distances[index] == pytest.approx(distances.min())


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_constant_and_repeated_columns_do_no_harm(metric):
    x = np.column_stack([np.arange(7), np.arange(7), np.full(7, 0.1)])
    assert subsample_kmeans(x, 1, rng=0, distance_nn=metric)[1] == [3]


def test_the_closest_centroid_keeps_a_shared_point():
    def drawn_to_two(centroid, x):
        return np.where(x == 2, abs(centroid - x) / 100, 1 + abs(centroid - x))

    points, _ = subsample_kmeans([0, 1, 2, 10, 11, 12], 2, rng=0, distance_nn=drawn_to_two)
    assert sorted(points) == [2, 11]


def test_centroids_that_share_a_point_take_the_next_nearest():
    _, indices = subsample_kmeans([0, 0, 1, 2, 3, 4], 3, rng=0, distance_nn=lambda _, x: x[:, 0])
    assert sorted(indices) == [0, 2, 3]


@pytest.mark.parametrize("distance", CLUSTERINGS)
def test_more_clusters_than_distinct_points(distance, recwarn):
    points, indices = subsample_kmeans(np.eye(3).repeat(4, 0), 7, rng=0, distance_kmeans=distance)
    assert (len(set(indices)), len(np.unique(points, axis=0))) == (7, 3)
    assert not recwarn.list


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 4}, "n: expected at most the sample's 3 points, got 4"),
        ({"n": 0}, "n: expected at least 1"),
        ({"n": 1.5}, "n: expected an integer"),
        ({"x": [[0, 1], [np.nan, 1]]}, "got nan in row 1"),
        ({"x": np.ones((2, 2, 2))}, "x: expected shape"),
        ({"x": [[1, 2], [3]]}, "x: expected an array of real"),
        ({"rng": "seed"}, "rng: expected"),
    ],
)
def test_bad_input_is_named(subsample, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        subsample(**{"x": np.eye(3), "n": 2, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance_kmeans": "euclidean"}, "distance_kmeans: .*Did you mean 'sqeuclidean'"),
        ({"distance_nn": "mahalanobi"}, "distance_nn: .*Did you mean 'mahalanobis'"),
        ({"distance_kmeans": "cosine"}, "row 1 is all zeros"),
        ({"distance_nn": "spearman"}, "row 1 has the same value"),
        ({"distance_kmeans": "hamming"}, "only 0 and 1.*got 2.0 in row 2"),
        ({"distance_nn": lambda *_: 1.0}, "expected it to return 3 distances"),
    ],
)
def test_a_distance_that_does_not_apply_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        subsample_kmeans([[0, 1], [0, 0], [2, 1]], 2, rng=0, **options)
