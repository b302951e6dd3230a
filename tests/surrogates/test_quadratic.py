import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from uqopt.surrogates.quadratic import (
    DIAGONAL,
    FULL,
    LINEAR,
    Quadratic,
    kendall_tau,
    trust_region_step,
)

GRADIENT = np.array([1.0, -2.0, 0.5])
HESSIAN = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, -1.0], [0.0, -1.0, 2.0]])


def quadratic(z, hessian):
    return z @ GRADIENT + np.vecdot(z @ hessian, z) / 2


@pytest.mark.parametrize(
    ("kind", "hessian"), [(LINEAR, 0 * HESSIAN), (DIAGONAL, HESSIAN * np.eye(3)), (FULL, HESSIAN)]
)
def test_a_model_recovers_a_function_of_its_own_kind(kind, hessian):
    z = np.random.default_rng(0).standard_normal((15, 3))
    y = np.column_stack([7 + quadratic(z, hessian), z[:, 1]])
    model = Quadratic.fit(z, y, np.linspace(5, 1, 15), kind)
    gradient, found = model.derivatives(np.array([1.0, 10.0]))
    assert_allclose(model(z), y, atol=1e-9)
    assert_allclose(gradient, GRADIENT + [0, 10, 0])  # noqa: RUF005
    assert_allclose(found, hessian, atol=1e-9)


def test_a_wide_region_gives_newtons_step():
    step = trust_region_step(GRADIENT, HESSIAN, 100.0)
    assert_allclose(step, -np.linalg.solve(HESSIAN, GRADIENT))


@pytest.mark.parametrize("hessian", [HESSIAN, -HESSIAN, 0 * HESSIAN, np.diag([5.0, -1.0, 0.0])])
def test_a_narrow_region_gives_the_best_step_of_that_length(hessian):
    step = trust_region_step(GRADIENT, hessian, 0.3)
    length = np.linalg.norm(step)
    ball = {"type": "ineq", "fun": lambda z: length**2 - z @ z}
    best = scipy.optimize.minimize(
        quadratic, -GRADIENT / 10, (hessian,), constraints=ball, tol=1e-12
    )
    assert length == pytest.approx(0.3, rel=0.05)
    assert_allclose(step, best.x, atol=1e-4)


def test_kendalls_tau_is_scipys_also_with_ties():
    first, second = np.random.default_rng(0).integers(0, 8, (2, 30)).astype(float)
    expected = scipy.stats.kendalltau(first, first + second).statistic
    assert kendall_tau(first, first + second) == pytest.approx(expected)
    assert kendall_tau(first, 0 * second) == 0
