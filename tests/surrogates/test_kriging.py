import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process.kernels import Matern
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.surrogates.borehole import borehole, error_over_spread, fit_peer
from uqopt.surrogates.kriging import Kriging

X, NEW = np.split(np.random.default_rng(0).random((40, 2)), [30])


def wave(x):
    return np.sin(5 * x[:, 0]) + np.cos(3 * x[:, 1])


@parametrize_with_checks([Kriging()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-10, 1e-7, 1e-5])
def test_duplicates_with_different_values_are_averaged(gap):
    model = Kriging().fit(np.c_[[0, 0.2, 0.5, 0.5 + gap, 1]], [0, 0.4, 1, 1.2, 0])
    assert_allclose(model.predict(np.c_[[0.2, 0.5]]), [0.4, 1.1], atol=1e-9 + gap)
    merged = Kriging().fit(np.c_[[0, 0.2, 0.5, 1]], [0, 0.4, 1.1, 0])
    assert_allclose(model.predict([[0.7]], True), merged.predict([[0.7]], True), atol=1e-3)
    assert_allclose(model.leave_one_out()[0], merged.leave_one_out()[0][[0, 1, 2, 2, 3]], atol=1e-3)


@pytest.mark.parametrize("family", ["auto", "exponential", "matern-3_2", "matern-5_2", "linear"])
def test_interpolates_with_near_duplicates(family):
    x = np.vstack([X, X[:9] + np.logspace(-11, -3, 9)[:, None]])
    mean, std = Kriging(family=family, kind="separable").fit(x, wave(x)).predict(X, True)
    assert_allclose(mean, wave(X), atol=1e-5)
    assert std.max() < 5e-3


def test_borehole_is_at_least_as_accurate_as_scikit_learns():
    designs = [qmc.LatinHypercube(8, rng=seed).random(80) for seed in range(3)]
    ours = np.median([error_over_spread(Kriging().fit(x, borehole(x))) for x in designs])
    assert ours <= np.median([error_over_spread(fit_peer(x, borehole(x))) for x in designs])
    assert ours <= 0.010


def test_intervals_cover_draws_of_a_known_process():
    rng, covered, thetas = np.random.default_rng(1), [], []
    for _ in range(40):
        x = rng.random((140, 2))
        y = 5 + 3 * np.linalg.cholesky(Matern([0.2, 0.5], nu=2.5)(x)) @ rng.normal(size=140)
        model = Kriging().fit(x[:50], y[:50])
        mean, std = model.predict(x[50:], return_std=True)
        covered.append(abs(mean - y[50:]) < 1.96 * std)
        thetas.append(model.theta_)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    assert_allclose(np.median(thetas, axis=0), [0.2, 0.5], rtol=0.15)


def test_estimates_the_noise():
    rng = np.random.default_rng(2)
    x = rng.random((100, 2)).repeat(2, axis=0)
    y = wave(x) + 0.1 * rng.normal(size=200)
    model = Kriging(noisy=True).fit(x, y)
    assert model.noise_std_ == pytest.approx(0.1, rel=0.15)
    assert np.std(model.predict(NEW) - wave(NEW)) < 0.05
    assert model.leave_one_out_error() == pytest.approx(0.01 / y.var(), rel=0.35)
    assert Kriging(noisy=True).fit(X, wave(X)).noise_std_ < 1e-3


@pytest.mark.parametrize(("trend", "square"), [("linear", 0), ("quadratic", 2)])
def test_a_trend_extrapolates_exactly_despite_redundant_columns(trend, square):
    def spread(x):
        return np.column_stack([x, np.full(len(x), 7), 2 * x[:, 0]])

    def polynomial(x):
        return 1 + 3 * x[:, 0] - x[:, 1] + square * x[:, 0] * x[:, 1]

    model = Kriging(trend=trend).fit(spread(X), polynomial(X))
    assert_allclose(model.predict(spread(10 * NEW)), polynomial(10 * NEW), atol=1e-7)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_do_not_matter(scale):
    def units(x):
        return x * [1e-9, 1e9] + [0, 1e12]

    plain, scaled = Kriging().fit(X, wave(X)), Kriging().fit(units(X), scale * wave(X))
    assert_allclose(scaled.predict(units(NEW)) / scale, plain.predict(NEW), atol=1e-4)
    assert_allclose(scaled.leave_one_out_error(), plain.leave_one_out_error(), rtol=0.2)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_constant_values(count):
    model = Kriging().fit(X[:count], np.full(count, 4.0))
    assert_allclose(model.predict(NEW, True), np.tile([[4], [0]], 10), atol=1e-12)
    assert model.leave_one_out_error() == 0


def test_gradients_agree_with_differences():
    model = Kriging(family="matern-5_2").fit(X, wave(X))
    for m, h in enumerate(1e-4 * np.eye(2)):
        expected = np.subtract(model.predict(NEW + h, True), model.predict(NEW - h, True)) / 2e-4
        assert_allclose(np.array(model.predict_gradient(NEW, True))[..., m], expected, atol=1e-5)
        assert_allclose(model.predict_gradient(NEW)[:, m], expected[0], atol=1e-5)


def test_given_hyperparameters_and_warm_starts():
    fitted = Kriging(noisy=True, warm_start=True).fit(X, wave(X).round(1))
    given = Kriging(theta=fitted.theta_, nugget=fitted.nugget_, optimize=False)
    given.fit(X, wave(X).round(1))
    assert_allclose(given.predict(NEW, return_cov=True)[1], fitted.predict(NEW, return_cov=True)[1])
    assert_allclose(fitted.fit(X, wave(X).round(1)).theta_, given.theta_, rtol=0.05)


def test_auto_follows_the_smoothness():
    assert Kriging().fit(X, wave(X)).family_ == "gaussian"
    assert Kriging().fit(X, abs(X - 0.5).sum(axis=1)).family_ == "matern-5_2"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "liner"}, "Did you mean 'linear'"),
        ({"trend": "quadratic"}, "trend: .*6 terms"),
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"family": "sigmoid"}, "family: expected a stationary"),
        ({"family": "linear"}, "kind: expected 'separable'"),
        ({"family": lambda h: 1 + h}, "positive semidefinite"),
        ({"theta": -1}, "theta: expected positive"),
        ({"theta": [1, 1, 1]}, "theta: expected one length scale"),
        ({"optimize": False}, "theta: expected length scales"),
        ({"nugget": np.nan}, "nugget: expected"),
        ({"noisy": 0.1}, "noisy: expected True or False"),
        ({"restarts": -1}, "restarts: expected"),
    ],
)
def test_bad_options(options, message):
    model = Kriging(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X[:6], wave(X[:6]))
    with pytest.raises(NotFittedError):
        model.predict(NEW)
