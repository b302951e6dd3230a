import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

from uqopt_diff import Scheme, gradient

FIVE_POINT = Scheme([-2, -1, 1, 2])
METHODS = ["forward", "backward", "centered", FIVE_POINT, Scheme([-2, -1, 0])]
POINTS = np.array([[3, 0.5], [0.5, 1]])


def cubic(x):
    return 5 + 2 * x[:, 0] ** 2 + 3 * x[:, 1] ** 3


def four_outputs(x):
    a, b = x.T
    return np.column_stack([a**3 + b**2, 2 / 3 * b**1.5, 25 + 0.5 * a + 10 * b, a * b**2])


def exp(x):
    return np.exp(x).sum(axis=1)


def test_first_example_of_the_uqlib_manual():
    assert_allclose(gradient(cubic, POINTS).gradient, [[12.002, 2.2545], [2.002, 9.009]], atol=5e-5)


def test_second_example_of_the_uqlib_manual():
    printed = [
        [[27.009, 8.001], [36.7605, 18.001]],
        [[0, 2.0001], [0, 3.0001]],
        [[0.5, 10], [0.5, 10]],
        [[16, 24.003], [81, 63.0035]],
    ]
    result = gradient(four_outputs, [[3, 4], [3.5, 9]])
    assert_allclose(result.gradient, np.stack(printed, axis=2), atol=5e-5)


@pytest.mark.parametrize(
    ("method", "high", "low"),
    [("forward", 0.5, 0), ("backward", 0, -0.5), ("centered", 0.25, -0.25)],
)
def test_the_formulas(method, high, low):
    expected = (np.exp(1 + high) - np.exp(1 + low)) / 0.5
    assert_allclose(gradient(exp, [1], method=method, step=0.5).gradient, [expected])


@pytest.mark.parametrize("bounds", [None, (1, None), (None, 1)])
@pytest.mark.parametrize(("method", "order"), list(zip(METHODS, [1, 1, 2, 4, 2], strict=True)))
def test_order_of_accuracy_holds_at_a_bound_too(method, order, bounds):
    coarse, fine = (
        gradient(exp, [1], method=method, step=h, bounds=bounds).gradient[0] - np.e
        for h in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("method", "options", "cost"),
    [
        ("forward", {}, 6),
        ("backward", {}, 6),
        ("centered", {}, 10),
        ("forward", {"values": cubic(POINTS)}, 4),
        ("centered", {"values": cubic(POINTS)}, 8),
        ("forward", {"need_values": False}, 6),
        ("centered", {"need_values": False}, 8),
        ("centered", {"need_values": False, "bounds": (0, 3)}, 9),
    ],
)
def test_cost_and_design_are_those_of_one_call(method, options, cost):
    calls = []
    result = gradient(lambda x: calls.append(x) or cubic(x), POINTS, method=method, **options)
    (seen,) = calls
    assert result.cost == len(seen) == cost
    assert_array_equal(result.design.x, seen)
    assert_array_equal(result.design.y, cubic(seen))
    assert np.abs(seen - POINTS[result.design.owner]).max() < 1.001e-3
    assert_allclose(result.gradient, [[12, 2.25], [2, 9]], atol=0.01)


@pytest.mark.parametrize("step", [1e-3, "auto"])
@pytest.mark.parametrize("x", [[3, 4], [[3, 4]], POINTS])
@pytest.mark.parametrize("fun", [cubic, four_outputs, lambda x: x[:, :1]])
def test_shapes_follow_x_and_the_outputs(fun, x, step):
    result = gradient(fun, x, step=step)
    values = fun(np.atleast_2d(x))
    assert result.gradient.shape == np.shape(x) + values.shape[1:]
    assert_array_equal(result.values, values if np.ndim(x) == 2 else values[0])
    again = gradient(fun, x, step=step, values=result.values)
    assert_array_equal(again.gradient, result.gradient)
    assert again.cost == result.cost - len(values)


def test_steps_relative_to_deviations():
    result = gradient(exp, [0, 0], step=0.01, std=[5, 0])
    assert_allclose(result.gradient, np.expm1([0.05, 0.01]) / [0.05, 0.01])


@pytest.mark.parametrize("step", [0.3, "auto"])
@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_evaluated_outside_the_bounds(method, step):
    rng = np.random.default_rng(0)
    lower = rng.normal(size=6)
    upper = lower + 10.0 ** np.arange(-4, 2)
    x = np.vstack([lower, upper, rng.uniform(lower, upper, (20, 6))])
    slopes = np.arange(1.0, 7)
    result = gradient(
        lambda x: x @ slopes, x, method=method, step=step, bounds=Bounds(lower, upper)
    )
    assert ((lower <= result.design.x) & (result.design.x <= upper)).all()
    assert_allclose(result.gradient, np.broadcast_to(slopes, x.shape), rtol=1e-5)


@pytest.mark.parametrize("step", [1e-7, "auto"])
def test_fixed_variables_cost_nothing(step):
    result = gradient(exp, [0, 2], step=step, bounds=[(None, None), (2, 2)])
    assert_allclose(result.gradient, [1, 0], rtol=1e-5)
    assert (result.design.x[:, 1] == 2).all()
    result = gradient(exp, [2, 2], step=step, bounds=(2, 2), values=14.8)
    assert (result.cost, result.gradient.tolist()) == (0, [0, 0])


def test_rounding_of_the_points_does_not_bias_the_slope():
    assert_allclose(gradient(lambda x: x[:, 0] - 1e12, [1e12]).gradient, [1], rtol=1e-12)


@pytest.mark.parametrize("step", [1e-7, "auto"])
@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_a_failure_spoils_only_its_own_derivative(failure, step):
    result = gradient(lambda x: np.where(x[:, 0] > 0, failure, exp(x)), [0, 0], step=step)
    assert_allclose(result.gradient, [np.nan, 1], rtol=1e-5)


def test_a_function_may_supply_the_gradient():
    result = gradient(exp, POINTS, method=np.exp)
    assert_array_equal(result.gradient, np.exp(POINTS))
    assert result.cost == 2


def test_a_function_that_overwrites_its_argument_does_no_harm():
    def doubling(x):
        x *= 2
        return x.sum(axis=1)

    result = gradient(doubling, [1, 1])
    assert_allclose(result.gradient, [2, 2])
    assert_array_equal(result.design.x[0], [1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [1, np.nan]}, r"x: expected finite numbers, got nan at \[1\]"),
        ({"x": []}, "x: expected shape"),
        ({"x": np.ones((2, 2, 2))}, "x: expected shape"),
        ({"x": [1j, 2]}, "x: expected an array of real"),
        ({"x": [[1, 2], [3]]}, "x: expected an array of real"),
        ({"x": [1e15, 1]}, "step: expected a step large enough"),
        ({"fun": 3}, "fun: expected a function"),
        ({"fun": np.sum}, "fun: expected one result for each of 3 points.*f of one point"),
        ({"method": "central"}, "Did you mean 'centered'"),
        ({"method": np.sum}, "method: expected it to return shape"),
        ({"step": 0}, "step: expected a positive"),
        ({"step": -1}, "step: expected a positive"),
        ({"step": "automatic"}, "step: expected a number, an array or 'auto'"),
        ({"step": [1, 2, 3]}, "step: .* each of the 2 variables"),
        ({"std": [1, -1]}, "std: expected no negative"),
        ({"bounds": [(0, 1)] * 3}, "bounds: expected one"),
        ({"bounds": [(0, 3), (3, 0)]}, "low <= high.*variable 1"),
        ({"bounds": (0, np.nan)}, "low <= high"),
        ({"bounds": (0, 1.5)}, r"x: .*bounds, got 2.0 at \[1\]"),
        ({"values": [1, 2]}, "values: expected 1 outputs"),
        ({"precision": 1e-6}, "precision: expected only with"),
        ({"precision": 6, "step": "auto"}, "precision: expected a relative error"),
        ({"precision": [1e-6] * 2, "step": "auto"}, "precision: .* each of the 1 outputs"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gradient(**{"fun": exp, "x": [1, 2], **options})


def test_import_is_light():
    code = "import sys, uqopt_diff; print({'scipy', 'sklearn', 'uqopt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
