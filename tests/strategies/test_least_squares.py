import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.support import nist
from uqopt import LeastSquares, Outcome

T = np.linspace(0, 3, 20)


def valley(x):
    return np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2] - 2 * np.exp(-1.3 * T) - 0.5 - 0.02 * np.sin(40 * T)


def fit(residuals, x0, **options):
    return LeastSquares(x0, **options).run(lambda x: Outcome(residuals=residuals(x)))


@pytest.mark.parametrize(
    ("residuals", "x0"), [(valley, [-1.2, 1]), (valley, np.zeros(5)), (decay, np.ones(3))]
)
def test_as_few_runs_as_scipy(residuals, x0):
    runs = []
    direct = least_squares(lambda x: runs.append(x) or residuals(x), x0)
    result = fit(residuals, x0)
    assert result.fun <= 2 * direct.cost * (1 + 1e-7) + 1e-20
    assert result.nfev <= 1.1 * len(runs)
    assert result.converged


@pytest.mark.slow
def test_nist():
    solved = [
        fit(data.residuals, x0, budget=1000).fun <= data.target
        for data in map(nist.load, nist.NAMES)
        for x0 in data.starts
    ]
    assert sum(solved) >= 50


def test_a_variable_without_effect_does_not_slow_the_others():
    result = fit(lambda x: x[0] + x[1] * T - (1 + 2 * T), [0, 0, 1], budget=25)
    np.testing.assert_allclose(result.x[:2], [1, 2], atol=1e-6)


def test_fewer_residuals_than_variables():
    assert fit(lambda x: [x @ x - 4], [1, 2, 3], budget=60).fun < 1e-16


def test_random_failures():
    rng = np.random.default_rng(1)
    result = fit(lambda x: valley(x) * (np.nan if rng.random() < 0.2 else 1), [-1.2, 1], rng=1)
    assert result.nfail > 5
    assert result.fun < 1e-15


def test_what_it_cannot_use_is_refused():
    with pytest.raises(ValueError, match="needs residuals"):
        LeastSquares([1.0]).run(lambda x: x @ x)
    with pytest.raises(ValueError, match="constraints"):
        LeastSquares([1.0], constraints=lambda x: x)
