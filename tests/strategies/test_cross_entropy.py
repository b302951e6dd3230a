import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from tests.benchmarks import published_counts
from uqopt import CrossEntropy


@pytest.mark.parametrize(
    ("options", "n_elite"),
    [
        ({}, 5),
        ({"elite_fraction": 0.07}, 7),
        ({"population": 30, "elite_fraction": 0.11, "alpha": 0.9, "beta": 0.7, "q": 2}, 4),
        ({"population": 10}, 2),
    ],
    ids=str,
)
def test_three_updates(options, n_elite):
    alpha, beta, q = options.get("alpha", 0.4), options.get("beta", 0.4), options.get("q", 10)
    optimizer = CrossEntropy(bounds=[(0, 6), (-30, 30)], rng=0, **options)
    sigma, seen = np.array([1.0, 10.0]), []
    for t in (1, 2, 3):
        batch = optimizer.ask()
        # The second generation sets no record, so the best point is not among its elite.
        values = ((batch.x - [5, 3]) ** 2).sum(axis=1) + 1e4 * (t == 2)
        optimizer.tell(batch, values)
        ranked = sorted(zip(values, batch.x.tolist(), strict=True))
        seen += ranked
        elite = np.array([x for _, x in ranked[:n_elite]])
        centre = elite.sum(axis=0) / n_elite
        spread = np.sqrt(((elite - centre) ** 2).sum(axis=0) / n_elite)
        beta_t = beta - beta * (1 - 1 / t) ** q
        sigma = beta_t * spread + (1 - beta_t) * sigma
        history = optimizer.result.history
        assert len(batch) == options.get("population", 100)
        assert_allclose(history.mean[-1], alpha * centre + (1 - alpha) * np.array(min(seen)[1]))
        assert_allclose(history.step_size[-1], sigma)


def test_samples_come_from_the_truncated_normal_distribution():
    bounds = [(0, 1), (4, None), (7, 7)]
    x = CrossEntropy([0.1, 5, 7], [0.5, 2, 1], bounds=bounds, population=2000, rng=0).ask().x[1:]
    first = scipy.stats.truncnorm(-0.2, 1.8, loc=0.1, scale=0.5)
    second = scipy.stats.truncnorm(-0.5, np.inf, loc=5, scale=2)
    assert scipy.stats.kstest(x[:, 0], first.cdf).pvalue > 0.01
    assert scipy.stats.kstest(x[:, 1], second.cdf).pvalue > 0.01
    assert abs(np.corrcoef(x[:, 0], x[:, 1])[0, 1]) < 0.07
    assert (x[:, 2] == 7).all()


def test_failed_points_are_not_in_the_elite():
    optimizer = CrossEntropy(bounds=[(-3, 3)], population=6, elite_fraction=0.9, alpha=1, rng=0)
    batch = optimizer.ask()
    optimizer.tell(batch, [None, 1, None, 2, 3, None])
    assert_allclose(optimizer.result.history.mean[0], batch.x[[1, 3, 4]].mean(axis=0))


def test_rosenbrock_ends_at_the_reference_value():
    value, generations = np.median([published_counts.cross_entropy(s) for s in range(15)], axis=0)
    reference_value, reference_generations = published_counts.CROSS_ENTROPY.values()
    assert 1 / 3 < value / reference_value < 3
    assert generations <= 1.25 * reference_generations


def test_it_stops_once_the_steps_are_below_1e_5_sigma0():
    optimizer = CrossEntropy([0.0], 2.0, population=20, q=np.inf, rng=0)
    steps = optimizer.run(lambda x: abs(x[:, 0]), vectorized=True).history.step_size
    assert steps[-1] < 2e-5 <= steps[-2]


def test_a_penalty_draws_the_mean_back_to_the_box():
    bounds = [(None, 0), (None, None)]
    optimizer = CrossEntropy(
        [0, 0], 1, bounds=bounds, bounds_handler="penalization", alpha=1, rng=0
    )
    optimizer.state.mean = np.array([3.0, 0.0])
    batch = optimizer.ask()
    optimizer.tell(batch, batch.x[:, 1] ** 2)
    assert optimizer.state.mean[0] < 2
