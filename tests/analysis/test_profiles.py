from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, stats

import uqopt
from uqopt import calibrate
from uqopt.analysis import profile

T = np.linspace(0, 3, 20)
ERRORS = np.random.default_rng(0).normal(0, 0.1, T.size)
DATA = 1 + 2 * T + ERRORS
DESIGN = np.vander(T, 3, increasing=True)


def line(x):
    return x[0] + x[1] * T


@pytest.fixture(scope="module")
def fit():
    return calibrate(line, DATA, [0, 0])


@pytest.mark.parametrize("noise", [None, 0.1])
def test_a_linear_model_has_the_closed_form(noise):
    x, (rss,), *_ = np.linalg.lstsq(DESIGN, DATA)
    stderr = (noise or np.sqrt(rss / 17)) * np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))
    ends = stats.norm.interval(0.9, x, stderr) if noise else stats.t.interval(0.9, 17, x, stderr)
    profiles = profile(calibrate(DESIGN.__matmul__, DATA, [1, 1, 1], noise=noise), level=0.9)
    np.testing.assert_allclose(
        [each.interval for each in profiles.values()], np.transpose(ends), 1e-5
    )
    for each in profiles.values():
        assert each.open == (False, False)
        assert (np.diff(each.values) > 0).all()
        assert each.deviance[[0, -1]] == pytest.approx(each.threshold, rel=1e-3)
    assert profiles.better is None


@pytest.mark.parametrize("log", [False, True])
def test_a_negative_log_likelihood_gives_uneven_intervals(log):
    def nll(x):
        return -stats.norm.logpdf(DATA, *x).sum()

    n, spread, threshold = DATA.size, DATA.std(), stats.chi2.ppf(0.95, 1)

    def excess(sigma):
        return n * (2 * np.log(sigma / spread) + (spread / sigma) ** 2 - 1) - threshold

    space = uqopt.Space([uqopt.Real("mean"), uqopt.Real("sigma", 0.01, log=log)])
    profiles = profile(nll, [DATA.mean(), spread], bounds=space)
    reach = spread * np.sqrt(np.expm1(threshold / n))
    sigma = [optimize.brentq(excess, spread, end) for end in (0.1, 50)]
    np.testing.assert_allclose(
        profiles["mean"].interval, DATA.mean() + reach * np.array([-1, 1]), rtol=2e-4
    )
    np.testing.assert_allclose(profiles["sigma"].interval, sigma, rtol=2e-4)


def test_a_rate_too_fast_to_see_is_open_on_one_side():
    data = 1 - np.exp(-18 * T) + ERRORS
    fit = calibrate(lambda x: 1 - np.exp(-x[0] * T), data, [5], bounds=[(0, None)], noise=0.1)
    (rate,) = (profiles := profile(fit)).values()
    assert rate.open == (False, True)
    assert 0 < rate.interval[0] < 18 < rate.interval[1] == np.inf
    assert "inf (open)" in str(profiles)


def test_a_product_is_open_and_a_bound_ends_an_interval():
    bounds = [(0.5, 4), (None, None), (None, None)]
    fit = calibrate(lambda x: x[2] + x[0] * x[1] * T, DATA, [1, 1, 1], bounds=bounds, budget=80)
    (factor,) = profile(fit, parameters="x1").values()
    assert (factor.interval, factor.open) == ((0.5, 4), (True, True))
    np.testing.assert_allclose(factor.deviance, 0, atol=1e-6)


def test_a_parameter_on_a_bound_does_not_hold_the_others_back():
    bounds = [(0.5, 4), (0.1, 10), (1.5, 3)]
    fit = calibrate(lambda x: x[2] + x[0] * x[1] * T, DATA, bounds=bounds, budget=80, rng=1)
    assert (fit.at_bound, fit.unidentifiable) == (("x3",), ("x1", "x2"))
    assert profile(fit, parameters="x1")["x1"].interval == (0.5, 4)


def test_the_threshold_under_estimated_noise_is_that_of_the_f_test(fit):
    threshold = 20 * np.log1p(stats.f.ppf(0.95, 1, 18) / 18)
    assert profile(fit, parameters=0)["x1"].threshold == pytest.approx(threshold)


def test_a_fit_passes_on_the_exceptions_that_are_failures():
    def fragile(x):
        return x if x[0] < 1 else 1 / 0

    fit = calibrate(fragile, [0.0], [0.5], noise=1, catch=ZeroDivisionError)
    assert profile(fit)["x1"].remarks == ("", "the runs fail")


def test_integer_and_fixed_parameters_are_held():
    space = uqopt.Space([uqopt.Real("a"), uqopt.Integer("n", 0, 5), uqopt.Real("c", 1, 1)])
    profiles = profile(lambda x: (x.sum() - 3) ** 2 / 2, [0, 2, 1], bounds=space)
    assert profiles["a"].interval == pytest.approx(stats.norm.interval(0.95), rel=1e-3)
    with pytest.raises(KeyError, match="no profile of 'n'. Choose from: a"):
        profiles["n"]


def test_a_better_optimum_is_reported():
    with pytest.warns(UserWarning, match="better optimum"):
        profiles = profile(lambda x: np.sum((x - 1) ** 2), [0.5, 1])
    assert np.sum((profiles.better - 1) ** 2) < 0.1
    assert "better optimum" in str(profiles)


def test_failing_runs_leave_a_side_open():
    (one,) = profile(lambda x: None if x[0] > 1 else x[0] ** 2 / 2, [0.0]).values()
    assert one.interval == (pytest.approx(stats.norm.ppf(0.025), rel=1e-3), np.inf)
    assert one.remarks == ("", "the runs fail")


def test_a_known_constraint_binds_the_other_parameters():
    profiles = profile(lambda x: x @ x / 2, [0, 0], constraints=lambda x: x[0] - x[1], parameters=0)
    z = stats.norm.ppf(0.975)
    assert profiles["x1"].interval == pytest.approx((-z, z / np.sqrt(2)), rel=1e-3)


def test_all_sides_share_batches_and_workers_change_nothing(fit):
    serial = profile(fit, rng=1)
    assert serial.result.nfev > 3 * serial.result.nit
    with ThreadPoolExecutor(2) as pool:
        parallel = profile(fit, rng=1, workers=2, executor=pool)
    np.testing.assert_array_equal(parallel.result.history.x, serial.result.history.x)


def test_a_budget_cuts_it_short_and_a_store_carries_on(fit, tmp_path):
    short = profile(fit, budget=23, rng=1, store=tmp_path / "profile.db")
    assert short.result.nfev == 23
    assert short["x1"].remarks == ("unfinished", "unfinished")
    resumed, whole = profile(fit, rng=1, store=tmp_path / "profile.db"), profile(fit, rng=1)
    assert resumed["x1"].interval == whole["x1"].interval
    assert resumed.result.nfev == whole.result.nfev


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": ["x7"]}, "parameters: unknown value 'x7'"),
        ({"parameters": [2]}, "parameters: expected names or positions"),
        ({"level": 95}, "level: expected a probability"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"x": [0, 0]}, "neither x nor bounds"),
    ],
)
def test_bad_input(fit, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        profile(fit, **arguments)
