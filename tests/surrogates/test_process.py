import decimal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import Matern
from sklearn.preprocessing import PolynomialFeatures

from uqopt.surrogates import process
from uqopt.surrogates.fitting import fit_process
from uqopt.surrogates.process import GaussianProcess

X, NEW = np.split(np.random.default_rng(0).random((26, 2)) * [1, 10], [20])
Y = np.sin(5 * X[:, 0]) * X[:, 1] + 3
THETA = np.array([0.4, 6.0])
TRENDS = ["constant", "linear", "quadratic"]


def differences(function, size):
    return np.stack([(function(h) - function(-h)) / 2e-5 for h in 1e-5 * np.eye(size)], axis=-1)


@pytest.mark.parametrize("nugget", [0, 0.01])
@pytest.mark.parametrize("trend", TRENDS)
def test_solves_the_kriging_equations(trend, nugget):
    k, basis = Matern(THETA, nu=2.5), PolynomialFeatures(TRENDS.index(trend)).fit_transform
    r, f = k(X) + nugget * np.eye(20), basis(X)
    terms = f.shape[1]
    system = np.block([[r, f], [f.T, np.zeros((terms, terms))]])
    right = np.vstack([k(X, NEW), basis(NEW).T])
    weights = np.linalg.solve(system, right)
    alpha, beta = np.split(np.linalg.solve(system, np.append(Y, np.zeros(terms))), [20])
    covariance = Y @ alpha / (20 - terms) * (k(NEW) - right.T @ weights)

    model = GaussianProcess(X, Y, THETA, nugget, trend=trend)
    assert_allclose(model.predict(NEW), [Y @ weights[:20], covariance.diagonal() ** 0.5], rtol=1e-8)
    assert_allclose(model.covariance(NEW), covariance, atol=1e-9)
    assert_allclose(
        model.log_likelihood, multivariate_normal(f @ beta, Y @ alpha / 20 * r).logpdf(Y)
    )


@pytest.mark.parametrize("kind", ["ellipsoidal", "separable"])
@pytest.mark.parametrize("trend", TRENDS)
def test_gradients(trend, kind):
    def at(h):
        theta, nugget = THETA * np.exp(h[:2]), 0.01 * np.exp(h[2])
        return GaussianProcess(X, Y, theta, nugget, trend=trend, kind=kind)

    model = at(np.zeros(3))
    expected = differences(lambda h: at(h).restricted_likelihood, 3)
    assert_allclose(model.likelihood_gradient(), expected, rtol=1e-6)
    found = model.predict_with_gradients(NEW)
    assert_allclose(found[:2], model.predict(NEW))
    assert_allclose(
        found[2:], differences(lambda h: np.array(model.predict(NEW + h)), 2), atol=1e-6
    )


@pytest.mark.parametrize("trend", TRENDS)
def test_leave_one_out_equals_refitting(trend):
    model = GaussianProcess(X, Y, THETA, 0.01, trend=trend)
    for i, found in enumerate(zip(*model.leave_one_out(), strict=True)):
        x, y = np.delete(X, i, axis=0), np.delete(Y, i)
        rest = GaussianProcess(x, y, THETA, 0.01, trend=trend, process_std=model.process_std)
        (mean,), (std,) = rest.predict(X[[i]])
        assert_allclose(found, [mean, np.hypot(std, model.noise_std)], rtol=1e-8)


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-7, 1e-5])
def test_the_variance_next_to_data_keeps_its_digits(gap):
    model = GaussianProcess(np.c_[[0, 1]], [0, 1], [1], family="gaussian", process_std=1.0)
    with decimal.localcontext(prec=60):
        x, diagonal = decimal.Decimal(gap), 1 + decimal.Decimal(model.jitter)
        r0, r1, r01 = ((-(h**2) / 2).exp() for h in (x, 1 - x, decimal.Decimal(1)))
        w = (1 + (r0 - r1) / (diagonal - r01)) / 2
        variance = 1 - 2 * (w * r0 + (1 - w) * r1) + diagonal - 2 * w * (1 - w) * (diagonal - r01)
    assert_allclose(model.predict(np.c_[[gap]])[1] ** 2, float(variance), rtol=1e-7)


def test_pretended_points_keep_the_mean_and_remove_the_doubt():
    model = GaussianProcess(X, Y, THETA, trend="linear")
    mean, std = model.condition(NEW[:2]).predict(NEW)
    c = model.covariance(NEW)
    assert_allclose(mean, model.mean(NEW))
    remaining = c - c[:, :2] @ np.linalg.solve(c[:2, :2], c[:2])
    assert_allclose(std**2, remaining.diagonal(), atol=1e-10)
    assert_allclose(model.condition(NEW[:1], [7.0]).mean(NEW[:1]), 7)


def test_blocks_and_empty_input(monkeypatch):
    model = GaussianProcess(X, Y, THETA)
    whole = model.predict_with_gradients(NEW)
    monkeypatch.setattr(process, "BLOCK_ENTRIES", 160)
    for found, expected in zip(model.predict_with_gradients(NEW), whole, strict=True):
        assert_allclose(found, expected)
    assert model.mean(NEW[:0]).shape == (0,)


def test_points_crowding_on_a_minimum_resolve_it():
    rng = np.random.default_rng(1)
    crowd = 0.3 + np.logspace(-1, -12, 40)[:, None] * rng.normal(size=(40, 2))
    x = np.vstack([rng.random((15, 2)), crowd, crowd[:3]])
    model = fit_process(x, ((x - 0.3) ** 2).sum(axis=1))
    near = 0.3 + 1e-4 * rng.normal(size=(50, 2))
    assert model.jitter < 1e-13
    assert_allclose(model.mean(near), ((near - 0.3) ** 2).sum(axis=1), atol=1e-8)


def test_five_points_give_moderate_length_scales():
    for seed in range(15):
        x = np.random.default_rng(seed).random((5, 2))
        theta = fit_process(x, np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1]), widths=np.ones(2)).theta
        assert theta.min() > 0.05


def test_a_fit_is_deterministic_and_a_warm_start_is_cheap(monkeypatch):
    cold = fit_process(X, Y)
    assert_array_equal(fit_process(X, Y).theta, cold.theta)
    calls, gradient = [], GaussianProcess.likelihood_gradient
    monkeypatch.setattr(
        GaussianProcess, "likelihood_gradient", lambda self: calls.append(1) or gradient(self)
    )
    assert_allclose(fit_process(X, Y, theta=cold.theta, restarts=0).theta, cold.theta, rtol=0.05)
    assert len(calls) <= 4


def test_the_likelihood_tells_a_good_transformation():
    y = np.exp(6 * np.sin(3 * X[:, 0]) + X[:, 1])
    on_logs = fit_process(X, np.log(y)).log_likelihood - np.log(y).sum()
    assert on_logs > fit_process(X, y).log_likelihood + 10


def test_loads_no_scikit_learn():
    code = "import sys, uqopt.surrogates.subsets; print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
