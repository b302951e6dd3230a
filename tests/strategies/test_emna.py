import math

import numpy as np
import pytest
from scipy import stats

from uqopt import CrossEntropy
from uqopt.analysis import problems
from uqopt.testing import check_optimizer

EMNA = {"full_covariance": True, "alpha": 1, "beta": 1, "q": math.inf}


def test_emna_is_the_mean_and_covariance_of_the_best():
    opt = CrossEntropy(sigma0=1, bounds=[(-9, 9)] * 3, elite_fraction=0.2, rng=1, **EMNA)
    for _ in range(2):
        batch = opt.ask()
        values = batch.x @ [1, 2, -1]
        opt.tell(batch, values)
        elite = batch.x[values.argsort()[:20]]
        np.testing.assert_allclose(opt.state.mean, elite.mean(axis=0))
        np.testing.assert_allclose(opt.state.root @ opt.state.root, np.cov(elite.T, bias=True))
        np.testing.assert_allclose(opt.state.sigma, elite.std(axis=0))


def test_samples_have_the_fitted_covariance():
    opt = CrossEntropy([0, 0], 1.0, population=5000, rng=1, **EMNA)
    opt.state.root = np.array([[2.0, 1.0], [1.0, 1.0]])
    np.testing.assert_allclose(np.cov(opt.ask().x.T), [[5, 3], [3, 2]], rtol=0.06)


def test_in_one_variable_the_smoothing_is_the_diagonal_one():
    diagonal, full = (
        CrossEntropy([3.0], bounds_handler="clipping", full_covariance=flag, budget=500, rng=1)
        .run(lambda x: x[:, 0] ** 2, vectorized=True)
        .history
        for flag in (False, True)
    )
    np.testing.assert_allclose(full.step_size, diagonal.step_size)


def test_correlations_help_in_a_slanted_valley():
    f = problems.ellipsoid(4, condition=1e4, rotated=True)
    diagonal, full = (
        CrossEntropy(np.ones(4), 2.0, full_covariance=flag, budget=10_000, rng=1).run(
            f, vectorized=True
        )
        for flag in (False, True)
    )
    assert full.fun < 1e-3 * diagonal.fun


def test_emna_resumes_from_a_store(tmp_path):
    def run(budget, store):
        opt = CrossEntropy([1, 1], budget=budget, store=store, rng=1, **EMNA)
        return opt.run(problems.sphere(2), vectorized=True)

    run(150, tmp_path / "a.db")
    np.testing.assert_array_equal(run(350, tmp_path / "a.db").history.x, run(350, None).history.x)


def test_too_few_points_for_a_covariance():
    with pytest.raises(ValueError, match="population: expected more than 11 points"):
        CrossEntropy(np.zeros(10), population=10, full_covariance=True)


def test_conformance():
    check_optimizer(CrossEntropy, full_covariance=True)


def test_the_elite_has_one_point_more_than_there_are_variables():
    opt = CrossEntropy(sigma0=1, bounds=[(-9, 9)] * 3, population=20, rng=1, **EMNA)
    opt.tell(batch := opt.ask(), range(20))
    np.testing.assert_allclose(opt.state.mean, batch.x[:4].mean(axis=0))


def test_correlated_samples_are_truncated_by_rejection():
    x = CrossEntropy([0], 1, bounds=[(-0.5, 1.5)], population=500, rng=1, **EMNA).propose()[:, 0]
    assert stats.kstest(x, stats.truncnorm(-0.5, 1.5).cdf).pvalue > 0.01
