import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.metrics import pairwise
from threadpoolctl import threadpool_info, threadpool_limits

from uqopt_kernels import _profiles, _tiles, kernel_matrix, semivariogram

FORMULAS = {
    "linear": lambda h: np.maximum(0, 1 - h),
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-(h**2) / 2),
    "matern-3_2": lambda h: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
    "matern-5_2": lambda h: (1 + 5**0.5 * h + 5 / 3 * h**2) * np.exp(-(5**0.5) * h),
}
KINDS = ["ellipsoidal", "separable"]
THETA = np.array([0.3, 0.7, 1.9])
X1, X2 = np.random.default_rng(0).random((2, 260, 3))
LAYOUTS = {
    "plain": (X1, X2[:200], THETA),
    "several tiles": (np.vstack([X1, X2, X1 + X2]), X2[:150], THETA),
    "small and nearly equal": (X1[:9] + 1e9, X1[:9] + 1e9 + 1e-6 * X2[:9], THETA),
    "isotropic": (X1[:9], X2[:7], 0.4),
    "nearly equal": (X1, X1 + np.logspace(-16, -1, 260)[:, None] * X2, THETA),
    "far from the origin": (X1 + 1e9, X2 + 1e9, THETA),
    "distant clusters": (X1 + 1e4 * (X1[:, :1] > 0.5), X2 + 1e4 * (X2[:, :1] > 0.5), THETA),
    "short scales": (X1, X1 + 0.02 * X2, THETA / 30),
    "extreme units": (X1 * [1e-200, 1, 1e200], X2 * [1e-200, 1, 1e200], THETA * [1e-200, 1, 1e200]),
}


def direct(x1, x2, theta, family, kind):
    lags = np.abs(x1[:, None] - x2) / theta
    if kind == "separable":
        return FORMULAS[family](lags).prod(axis=2)
    return FORMULAS[family](np.sqrt((lags**2).sum(axis=2)))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FORMULAS)
def test_agrees_with_the_direct_formula(family, kind, layout):
    x1, x2, theta = LAYOUTS[layout]
    options = {"theta": theta, "family": family, "kind": kind}
    tolerance = {"rtol": 1e-12, "atol": 1e-12 if family == "linear" else 1e-150}
    assert_allclose(kernel_matrix(x1, x2, **options), direct(x1, x2, **options), **tolerance)
    gram = kernel_matrix(x1, **options)
    assert_allclose(gram, direct(x1, x1, **options), **tolerance)
    assert_array_equal(gram, gram.T)
    assert_array_equal(gram.diagonal(), 1)


def test_the_manuals_example():
    x = np.linspace(0, 1, 5)
    r = kernel_matrix(x, x, theta=0.25, family="Gaussian", kind="Separable", nugget=0)
    assert_array_equal(r[0].round(4), [1, 0.6065, 0.1353, 0.0111, 0.0003])


@pytest.mark.parametrize(
    ("family", "theta", "peer"),
    [
        ("exponential", THETA, Matern(THETA, nu=0.5)),
        ("matern-3_2", THETA, Matern(THETA, nu=1.5)),
        ("matern-5_2", THETA, Matern(THETA, nu=2.5)),
        ("gaussian", THETA, RBF(THETA)),
        ("linear_ns", None, pairwise.linear_kernel),
        ("polynomial", (0.5, 3), lambda a, b: pairwise.polynomial_kernel(a, b, 3, 1, 0.5)),
        ("sigmoid", (4, -1), lambda a, b: np.tanh(pairwise.linear_kernel(a, b) / 4 - 1)),
    ],
)
def test_agrees_with_scikit_learn(family, theta, peer):
    assert_allclose(kernel_matrix(X1, X2, theta=theta, family=family), peer(X1, X2), rtol=1e-12)
    gram = kernel_matrix(X1, theta=theta, family=family, nugget=0.5)
    assert_allclose(gram - 0.5 * np.eye(len(X1)), peer(X1, X1), rtol=1e-12)
    assert_array_equal(gram, gram.T)


@pytest.mark.parametrize(
    ("function", "kind"),
    [
        (lambda h: np.exp(-h), "ellipsoidal"),
        (lambda h: np.exp(-h), "separable"),
        (lambda a, b, theta: np.exp(-abs(a - b) / theta), "separable"),
        (lambda a, b, theta: Matern(theta, nu=0.5)(a, b), "ellipsoidal"),
        (lambda a, b, theta: np.exp(-abs(a - b) / theta), "ellipsoidal"),
        (lambda a, b, theta: np.exp(-cdist(a, b) / theta), "separable"),
    ],
)
def test_the_users_own(function, kind):
    found = kernel_matrix(X1, X2, theta=THETA, family=function, kind=kind)
    assert_allclose(found, direct(X1, X2, THETA, "exponential", kind), rtol=1e-12)


@pytest.mark.parametrize("sizes", [(3, 3), (5, 3), (4, 1), (300, 260)])
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, theta: np.exp(-cdist(a, b) / theta),
        lambda a, b, theta: np.exp(-cdist(a, b) / float(theta)),
        lambda a, b, theta: np.exp(-cdist(a, b) / theta / theta * theta[0]),
        lambda a, b, theta: np.exp(-cdist(a, b, w=theta**-2.0)),
        lambda a, b, theta: np.exp(-cdist(a, b) / theta[2]),
    ],
)
def test_an_isotropic_function_gets_theta_in_the_shape_that_it_needs(function, sizes):
    x1, x2 = np.vstack([X1, X2])[: sizes[0]], X2[: sizes[1]]
    found = kernel_matrix(x1, x2, theta=0.4, family=function)
    assert_allclose(found, np.exp(-cdist(x1, x2) / 0.4), rtol=1e-12)


def test_length_scales_are_not_spread_over_as_many_points():
    with pytest.raises(ValueError, match="broadcast"):
        kernel_matrix(X1, X2[:3], theta=THETA, family=lambda a, b, t: np.exp(-cdist(a, b) / t))


@pytest.mark.parametrize("end", [1e-3, 64, 700])
def test_the_table_of_exp(end):
    t = np.linspace(0, end, 100_003)
    assert_allclose(_profiles.tabulated_decay(t.copy()), np.exp(-t), rtol=3e-15)


def test_a_nugget_goes_on_gram_matrices_only():
    nugget = np.arange(5.0)
    found = kernel_matrix(X1[:5], X1[:5].copy(), theta=1, nugget=nugget)
    assert_array_equal(found.diagonal(), 1 + nugget)
    assert kernel_matrix(X1[:5], X2[:5], theta=1, nugget=nugget).max() < 1


def test_which_kernels_are_indefinite():
    grid = np.mgrid[0:1:20j, 0:1:20j].reshape(2, -1).T

    def lowest(**options):
        return np.linalg.eigvalsh(kernel_matrix(grid, **options))[0]

    assert lowest(theta=0.5, family="linear") == pytest.approx(-0.54, abs=0.01)
    assert lowest(theta=0.5, family="linear", kind="separable") > -1e-10
    assert lowest(theta=(1, -1), family="sigmoid") < -1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FORMULAS)
def test_semivariogram_and_vanishing_scales(family, kind):
    options = {"theta": THETA, "family": family, "kind": kind}
    expected = 1 - direct(X1 - 0.5, np.zeros((1, 3)), **options)[:, 0]
    assert_allclose(semivariogram(X1 - 0.5, **options), expected, atol=1e-14)
    leading = {"gaussian": 0.5e-24, "matern-3_2": 1.5e-24, "matern-5_2": 5e-24 / 6}
    assert_allclose(semivariogram([-1e-12], **options | {"theta": 1}), leading.get(family, 1e-12))
    assert_array_equal(kernel_matrix(X1, **options | {"theta": 1e-200}), np.eye(len(X1)))


def test_no_points():
    assert kernel_matrix(X1[:0], X2, theta=1).shape == (0, 260)
    assert kernel_matrix(X1[:0], theta=1, nugget=1).shape == (0, 0)


@pytest.mark.parametrize("gram", [False, True])
def test_threads_change_no_digit_and_leave_no_limit(monkeypatch, gram):
    x1, x2 = np.random.default_rng(1).random((2, 1100, 3))
    x2 = x1 if gram else x2
    monkeypatch.setattr(_tiles, "thread_limit", lambda: 1)
    serial = kernel_matrix(x1, x2, theta=THETA)
    monkeypatch.setattr(_tiles, "thread_limit", lambda: 2)
    with threadpool_limits(2):
        before = threadpool_info(), threading.active_count()
        assert_array_equal(kernel_matrix(x1, x2, theta=THETA), serial)
        assert (threadpool_info(), threading.active_count()) == before
    assert_allclose(serial, Matern(THETA, nu=2.5)(x1, x2), rtol=1e-12)


def test_the_users_thread_limits_hold(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with threadpool_limits(1):
        assert _tiles.thread_limit() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threadpool_limits(2):
        assert _tiles.thread_limit() == 1


@pytest.mark.parametrize("kind", KINDS)
def test_no_large_array_but_the_result(kind):
    x1, x2 = np.random.default_rng(1).random((2, 1500, 3))
    with threadpool_limits(1):
        tracemalloc.start()
        result = kernel_matrix(x1, x2, theta=THETA, kind=kind)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 1.2 * result.nbytes


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x1": np.ones((2, 2, 2))}, ValueError, r"x1: .*\(2, 2, 2\)"),
        ({"x1": [[1, 2], [3]]}, TypeError, "x1: expected real numbers"),
        ({"x1": [1j]}, TypeError, "x1: expected real numbers"),
        ({"x2": np.ones((4, 2))}, ValueError, "x2: expected as many columns"),
        ({"x2": [[0, np.nan, 0]]}, ValueError, r"x2: .*NaN.*\[0, 1\]"),
        ({"x1": np.array([[0, np.inf]])}, ValueError, "x1: .*infinity"),
        ({"theta": [1, np.nan, 1]}, ValueError, "theta: expected finite"),
        ({"theta": [1, 0, 1]}, ValueError, "theta: expected positive"),
        ({"theta": [1, 1]}, ValueError, r"theta: .*\(3\), got shape \(2,\)"),
        ({"theta": np.inf}, ValueError, "theta: expected finite"),
        ({"theta": None}, TypeError, "theta: .*None"),
        ({"family": "matern52"}, ValueError, "Did you mean 'matern-5_2'"),
        ({"kind": "seperable"}, ValueError, "Did you mean 'separable'"),
        ({"family": "polynomial", "theta": (1, 2.5)}, ValueError, "whole p"),
        ({"family": "sigmoid", "theta": (1, 1)}, ValueError, "b <= 0"),
        ({"family": lambda h: 1.0}, ValueError, "family's result: .*shape"),
        ({"family": lambda h: h * np.nan}, ValueError, "family's result: .*NaN"),
        ({"family": lambda a, b: a}, TypeError, "family: expected a function"),
        ({"nugget": -1}, ValueError, "nugget: .*at least 0"),
        ({"nugget": [1, 1, 1]}, ValueError, r"nugget: .*a point \(260\)"),
        ({"x1": np.zeros(10**6)}, MemoryError, "1000000 x 1000000 needs 8,000.0 GB"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        kernel_matrix(**{"x1": X1, "theta": 1.0} | change)


def test_stands_alone():
    others = {"sklearn", "uqopt", "uqopt_diff", "uqopt_sampling"}
    code = f"import sys, uqopt_kernels; print({others} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
