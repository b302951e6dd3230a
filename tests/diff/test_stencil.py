import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from uqopt_diff import Scheme, build_stencil


def test_each_variable_has_its_own_step_and_sign():
    stencil = build_stencil([1, 2, 3], step=[0.5, 0, -0.25])
    assert_array_equal(stencil.points, [[1.5, 2, 3], [1, 2, 2.75]])
    assert_array_equal(stencil.variable, [0, 2])
    assert_allclose(stencil.combine((stencil.points**2).sum(axis=1), 14), [2.5, 0, 5.75])


def test_a_step_flips_at_a_bound_and_shrinks_between_two():
    stencil = build_stencil([1, 1, 1], step=0.5, bounds=[(0, 2), (0, 1), (0.75, 1.125)])
    assert_array_equal(stencil.step, [0.5, -0.5, -0.25])


def test_the_value_at_x_is_needed_only_where_it_is_used():
    inside = build_stencil([1], method="centered")
    assert_allclose(inside.combine(inside.points[:, 0] ** 2), [2])
    at_bound = build_stencil([1], method="centered", bounds=(1, 2))
    with pytest.raises(ValueError, match="at_x: expected the results at x"):
        at_bound.combine(at_bound.points[:, 0] ** 2)


def test_too_few_values_are_refused():
    with pytest.raises(ValueError, match="values: expected one result for each of 2 points"):
        build_stencil([1, 2]).combine([1], 0)


def test_rounding_error_shows_a_step_below_the_printed_digits():
    stencil = build_stencil([1, 1], step=[1e-7, 1e-2])
    assert_allclose(stencil.rounding_error([8.12345, 8.08355], 8.12345), [100, 1e-3], rtol=1e-6)
    assert_allclose(stencil.rounding_error([8, 8], 8, resolution=0.1), [1e6, 10], rtol=1e-6)


def test_default_weights_are_the_textbook_ones():
    scheme = Scheme([-2, -1, 1, 2])
    assert_allclose(scheme.weights, np.array([1, -8, 8, -1]) / 12)
    assert scheme.order == 4


def test_given_weights_are_used():
    least_squares = Scheme([-2, -1, 1, 2], [-0.2, -0.1, 0.1, 0.2])
    assert least_squares.order == 2
    assert_allclose(build_stencil([0], method=least_squares, step=1).combine([0, 0, 0, 1]), [0.2])


@pytest.mark.parametrize(
    "arguments", [([1],), ([1, 1],), ([0, np.nan],), ([0, 1], [1, -1]), ([0, 1], [-1, 1, 0])]
)
def test_a_scheme_that_is_no_derivative_is_refused(arguments):
    with pytest.raises(ValueError, match=r"(offsets|weights): expected"):
        Scheme(*arguments)
