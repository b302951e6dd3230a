import numpy as np
import pytest
from numpy.testing import assert_allclose

from uqopt_diff import estimate_precision, estimate_resolution, gradient

every_method = pytest.mark.parametrize("method", ["forward", "backward", "centered"])


def printed(fun, form=".6g"):
    return lambda x: np.array([float(format(value, form)) for value in fun(x)])


def sphere(x):
    return ((x - 3) ** 2).sum(axis=1)


def root(x):
    return np.sqrt(x[:, 0])


def exp(x):
    return np.exp(x).sum(axis=1)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([8, 7.99999, -123.457, np.inf], [1e-5, 1e-5, 1e-3, np.nan]),
        ([12.3457, 0.0012, 0], [1e-4] * 3),
        ([[1.25, 1.23e-9], [1.31, 4.56e9]], [[0.01, 1e-11], [0.01, 1e7]]),
        (np.sqrt(np.linspace(1, 3, 20), dtype=np.float32), [2.0**-23] * 20),
        (np.sqrt(np.linspace(1, 3, 20)), [2.0**-52] * 20),
        (np.exp(np.linspace(1e-9, 2e-9, 20)) - 1, [2.0**-52] * 20),
    ],
)
def test_resolution_is_read_from_the_digits(values, expected):
    assert_allclose(estimate_resolution(values), expected)


def test_precision_is_relative_to_the_largest_value():
    values = [[5, 0, np.nan], [4.99999, 0, np.nan]]
    assert_allclose(estimate_precision(values), [2e-6, 2.0**-52, 2.0**-52])


def test_auto_step_follows_the_order_and_the_scale():
    def first_steps(x, **options):
        design = gradient(lambda x: x.sum(axis=1), x, step="auto", precision=1e-6, **options).design
        return np.ptp(design.x[:3], axis=0)

    assert_allclose(first_steps([0, -50]), np.sqrt(2) * np.array([1e-3, 0.05]))
    assert_allclose(first_steps([7], method="centered", std=2), np.sqrt(2) * 0.02)


@every_method
@pytest.mark.parametrize(("fun", "tolerance"), [(root, 1e-7), (printed(root), 5e-3)])
def test_square_root_near_its_bound(fun, tolerance, method):
    result = gradient(fun, [1e-3], method=method, step="auto", bounds=[(0, None)])
    assert result.design.x.min() >= 0
    assert_allclose(result.gradient, [0.5 / np.sqrt(1e-3)], rtol=tolerance)


@every_method
@pytest.mark.parametrize(
    "fun", [printed(sphere), printed(sphere, ".5f"), lambda x: sphere(x).astype(np.float32)]
)
def test_a_step_below_the_precision_is_widened(fun, method):
    calls = []
    result = gradient(lambda x: calls.append(len(x)) or fun(x), [1, 1], method=method, step="auto")
    assert_allclose(result.gradient, [-4, -4], rtol=2e-3)
    assert result.cost == sum(calls)


def test_descent_on_six_digits_reaches_the_minimum():
    x = np.ones(2)
    for _ in range(15):
        x -= 0.3 * gradient(printed(sphere), x, step="auto").gradient
    assert_allclose(x, 3, atol=1e-4)


@every_method
def test_full_precision_costs_one_stencil(method):
    result = gradient(sphere, [1, 1], method=method, step="auto")
    assert result.cost == gradient(sphere, [1, 1], method=method).cost
    assert_allclose(result.gradient, [-4, -4], rtol=1e-7)


@every_method
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_x_does_not_matter(unit, method):
    result = gradient(printed(lambda x: exp(x / unit)), [unit], method=method, step="auto")
    assert_allclose(result.gradient * unit, [np.e], rtol=5e-3)


@every_method
def test_a_variable_that_is_all_but_zero(method):
    x = np.array([0, 1e-300, 1e-17, 1e-6, 1])
    assert_allclose(gradient(exp, x, method=method, step="auto").gradient, np.exp(x), rtol=1e-5)


def test_each_output_keeps_the_step_that_suits_it():
    result = gradient(lambda x: np.column_stack([exp(x), printed(exp)(x)]), [1], step="auto")
    assert (np.abs(result.gradient[0] / np.e - 1) < [1e-7, 5e-3]).all()


def test_widening_stops_where_truncation_shows():
    # At this minimum the error is 1000 h + 1e-5 / h, which is 0.2 at best.
    steep = printed(lambda x: 1 + 1000 * (x[:, 0] - 1) ** 2)
    assert abs(gradient(steep, [1], step="auto").gradient[0]) < 0.4


def test_rounding_hidden_by_later_arithmetic():
    result = gradient(lambda x: np.pi * printed(sphere)(x), [1, 1], step="auto")
    assert_allclose(result.gradient, -4 * np.pi, rtol=0.01)


@every_method
def test_noise_of_a_given_size(method):
    rng = np.random.default_rng(0)
    result = gradient(
        lambda x: sphere(x) * (1 + rng.uniform(-1e-6, 1e-6, len(x))),
        [1, 1],
        method=method,
        step="auto",
        precision=1e-6,
    )
    assert_allclose(result.gradient, [-4, -4], rtol=5e-3)


@every_method
@pytest.mark.parametrize("constant", [0.0, 5.0])
def test_a_constant_has_no_slope(constant, method):
    result = gradient(lambda x: np.full(len(x), constant), [1, 0], method=method, step="auto")
    assert result.gradient.tolist() == [0, 0]
    assert result.step.max() <= 0.1
