import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from uqopt.surrogates.process import GaussianProcess
from uqopt.surrogates.selection import WarpedProcess, most_likely, select
from uqopt.surrogates.subsets import basin_bottoms, near_and_far, thin
from uqopt.surrogates.warping import Warp

X = qmc.LatinHypercube(2, rng=0).random(40)
WAVE = np.sin(5 * X[:, 0]) + np.cos(4 * X[:, 1])


def chosen(y):
    return most_likely(select(X, y, np.ones(2), [], noisy=False, cold=True))


@pytest.mark.parametrize("bend", [0.0, 1.0, 1e6, -30.0])
def test_a_warp_is_increasing_and_has_its_inverse_and_jacobian(bend):
    warp, y = Warp(2.0, 6.0, bend), np.linspace(1, 7, 25)
    assert (np.diff(warp(y)) > 0).all()
    assert_allclose(warp(np.array([2.0, 6.0])), [0, 1], atol=1e-15)
    assert_allclose(warp.inverse(warp(y)), y)
    inside = np.array([2.5, 4.0, 5.5])
    slopes = 4 * (warp(inside + 1e-6) - warp(inside - 1e-6)) / 2e-6
    assert warp.log_jacobian(inside) == pytest.approx(np.log(slopes).sum(), abs=1e-6)


@pytest.mark.parametrize("y", [[-1.7e308, 0, 1.7e308], [0, 1e-300, 1e300], [5, 5, 5], [0, 0, 0]])
def test_warps_stay_finite_on_extreme_values(y):
    y = np.array(y, dtype=float)
    for warp in Warp.candidates(y):
        assert np.isfinite([*warp(y), *warp.inverse(warp(y)), warp.log_jacobian(y)]).all()


def test_likelihood_picks_the_transformation_that_undoes_an_exponential():
    assert chosen(np.exp(4 * WAVE)).bend > 1e4
    assert chosen(-np.exp(-4 * WAVE)).bend < -1e4
    assert chosen(WAVE).bend == 0


def test_likelihood_picks_the_smooth_kernel_only_for_a_smooth_function():
    assert chosen(WAVE).family == "gaussian"
    assert chosen(np.abs(X - 0.4).sum(axis=1)).family == "matern-5_2"


def test_other_values_give_the_model_that_a_new_factorisation_gives():
    first = WarpedProcess.of(X, WAVE, chosen(WAVE)).process
    y, before = X[:, 0] ** 2, first.mean(X / 2)
    reused = first.with_values(y)
    fresh = GaussianProcess(X, y, first.theta, family=first.kernel["family"])
    assert_allclose(reused.predict(X / 2), fresh.predict(X / 2))
    assert reused.log_likelihood == fresh.log_likelihood
    assert (first.mean(X / 2) == before).all()


def test_thinning_keeps_the_first_of_each_cluster():
    x = np.c_[[0.5, 0.0, 0.5004, 0.0, 0.4997, 1.0]]
    assert thin(x, 1e-3).tolist() == [0, 1, 5]


def test_a_subset_has_the_nearest_points_and_covers_the_rest():
    x = np.random.default_rng(0).random((2000, 2))
    rows = near_and_far(x, np.zeros(2), 40)
    assert len(set(rows)) == 40
    assert set(rows[:20]) == set(np.linalg.norm(x, axis=1).argsort()[:20])
    assert pdist(x[rows[20:]]).min() > 0.05


def test_each_basin_has_one_bottom():
    x = np.linspace(0.1, 2.9, 29)
    y = np.cos(2 * np.pi * x) + 0.1 * x
    x, y = x[y.argsort(), None], np.sort(y)
    bottoms = basin_bottoms(GaussianProcess(x, y, np.array([0.5])), x, np.ones(1))
    assert_allclose(x[bottoms, 0], [0.5, 1.5, 2.5])
