import numpy as np
import pytest
from scipy import optimize

from uqopt.interop import ScipyMethod
from uqopt.methods import METHODS

CMAES = ScipyMethod("cmaes", rng=1)


def shifted(x, shift=1.0):
    return ((x - shift) ** 2).sum()


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"least-squares"}))
def test_any_strategy_is_a_method(name):
    method, options = ScipyMethod(name, rng=1), {"maxfev": 12}
    result = optimize.minimize(shifted, [3, 3], method=method, bounds=[(0, 4)] * 2, options=options)
    assert isinstance(result, optimize.OptimizeResult)
    assert (result.nfev, result.status) == (12, 1)
    assert result.fun == shifted(result.x) <= 8


def test_args_scalar_bounds_and_a_start_outside_them():
    result = optimize.minimize(shifted, [9, 0], (3,), CMAES, bounds=optimize.Bounds(-2, 2))
    np.testing.assert_allclose(result.x, [2, 2], atol=1e-6)
    assert (result.success, result.status) == (True, 0)


def test_two_fixed_variables_are_pairs_as_in_scipy():
    result = optimize.minimize(shifted, [2, 3], method=CMAES, bounds=[(2, 2), (3, 3)])
    assert (result.nfev, result.fun) == (1, 5)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (4,)},
        [optimize.LinearConstraint([[1, 1]], 4, 4)],
    ],
)
def test_constraints_have_scipys_meaning(constraints):
    ours = optimize.minimize(shifted, [5, 0], method=CMAES, constraints=constraints, tol=1e-6)
    theirs = optimize.minimize(shifted, [5, 0], method="SLSQP", constraints=constraints)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-2)
    assert ours.maxcv <= 1e-6


def test_an_infeasible_problem_reports_its_violation():
    never = {"type": "ineq", "fun": lambda x: -2 - x[0] ** 2}
    result = optimize.minimize(
        shifted, [1], method=CMAES, constraints=never, options={"maxiter": 3}
    )
    assert (result.success, result.status) == (False, 2)
    assert result.maxcv == pytest.approx(2 + result.x[0] ** 2)


def test_a_function_that_also_returns_its_gradient():
    result = optimize.minimize(lambda x: (shifted(x), 2 * (x - 1)), [0], method=CMAES, jac=True)
    assert result.fun < 1e-12


def test_tol_and_maxiter():
    loose, tight = (optimize.minimize(shifted, [0, 0], method=CMAES, tol=t) for t in (1e-2, 1e-6))
    assert loose.nfev < tight.nfev
    assert optimize.minimize(shifted, [0, 0], method=CMAES, options={"maxiter": 3}).nit == 3


@pytest.mark.parametrize(
    ("options", "field", "count"),
    [
        ({"maxiter": 3e0}, "nit", 3),
        ({"maxiter": np.inf, "maxfev": 2e1}, "nfev", 20),
        ({"maxiter": None, "maxfun": np.float32(9.5), "workers": map}, "nfev", 10),
        ({"maxiter": 0, "workers": None}, "nfev", 1),
    ],
)
def test_limits_are_any_numbers_in_either_place(options, field, count):
    assert optimize.minimize(shifted, [0, 0], method=CMAES, options=options)[field] == count
    assert (
        optimize.minimize(shifted, [0, 0], method=ScipyMethod("cmaes", **options))[field] == count
    )


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: {"bounds": [(0, 0.5)]},
        lambda: {"bounds": np.array([[0, 0.5]])},
        lambda: {"bounds": zip([None, 0], [0.5, np.array([0.5])], strict=True)},
        lambda: {"constraints": ({"type": "ineq", "fun": lambda x: 0.5 - x, "id": i} for i in [0])},
        lambda: {"fun": lambda x: [shifted(x, 0.5)]},
    ],
)
def test_other_spellings_that_scipy_takes(arguments):
    ours, theirs = (
        optimize.minimize(**{"fun": shifted} | arguments(), x0=[0, 0], method=method, tol=1e-5).x
        for method in (CMAES, "SLSQP")
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_bad_limits_and_bounds_are_named():
    with pytest.raises(ValueError, match="maxiter: expected a number"):
        optimize.minimize(shifted, [0], method=CMAES, options={"maxiter": np.nan})
    with pytest.raises(ValueError, match=r"bounds: expected one \(low, high\) pair, or 3"):
        optimize.minimize(shifted, [0, 0, 0], method=CMAES, bounds=[(0, 1)] * 2)


def test_both_kinds_of_callback():
    points, values = [], []

    def watch(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 4:
            raise StopIteration

    result = optimize.minimize(shifted, [0, 0], method=CMAES, callback=watch)
    assert (result.success, result.status, result.nit) == (False, 99, 4)
    optimize.minimize(shifted, [0, 0], method=CMAES, callback=points.append, options={"maxiter": 4})
    assert [shifted(x) for x in points] == values


def test_misspelt_options():
    with pytest.raises(TypeError, match="Did you mean 'population'"):
        ScipyMethod("cmaes", populaton=9)
    with pytest.warns(optimize.OptimizeWarning, match="Did you mean 'population'"):
        optimize.minimize(shifted, [0], method=CMAES, options={"populaton": 9, "budget": 3})
