import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Integer, Real, Space
from uqopt.problem.scaling import make_scaling


def test_the_default_start_is_the_centre_and_the_step_a_sixth_of_the_width():
    space = Space([Real("a", -1, 5), Real("b", 1e2, 1e8, log=True), Integer("k", 0, 12)])
    scaling = make_scaling(None, None, space)
    assert scaling.x0 == pytest.approx([2, 1e5, 6])
    assert scaling.sigma0 == pytest.approx([1, 1, 2])


def test_on_an_open_range_the_step_follows_the_start():
    scaling = make_scaling([-10, 0, 4], None, [(None, None), (None, None), (0, None)])
    assert scaling.sigma0 == pytest.approx([3, 1, 1.2])


def test_a_scaled_unit_is_one_sigma0_and_decades_on_a_log_scale():
    space = Space([Real("a"), Real("fixed", 2, 2), Real("b", 1, None, log=True)])
    scaling = make_scaling([10, 2, 100], [0.5, 0, 2], space)
    assert scaling.to_user(np.array([[2.0, 1.0]]))[0] == pytest.approx([11, 2, 1e4])
    assert scaling.to_scaled(np.array([[9.0, 2, 10]]))[0] == pytest.approx([-2, -0.5])


def test_each_value_of_an_integer_gets_an_equal_share_of_the_box():
    scaling = make_scaling(None, None, Space([Integer("k", -1, 2)]))
    u = scaling.lower + (np.arange(400)[:, None] + 0.5) / 400 * (scaling.upper - scaling.lower)
    x = scaling.to_user(u)
    assert np.unique(x, return_counts=True)[1].tolist() == [100] * 4
    assert not np.signbit(x[x == 0]).any()


def test_very_wide_bounds_cost_no_precision():
    scaling = make_scaling([1.0], 1e-3, [(-1e300, 1e300)])
    assert scaling.to_user(np.array([[1e-9]])).item() == 1 + 1e-12


@pytest.mark.parametrize("bounds", [None, [(-sys.float_info.max, sys.float_info.max)]])
def test_points_stay_finite_at_the_end_of_the_floats(bounds):
    x = make_scaling([1e308], None, bounds).to_user(np.array([[1e99], [0.0], [-1e99]]))
    assert x.ravel().tolist() == [sys.float_info.max, 1e308, -sys.float_info.max]


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3, unique=True),
    st.booleans(),
)
def test_the_start_and_the_bounds_are_hit_exactly(numbers, log):
    low, start, high = sorted(numbers)
    scaling = make_scaling([start], None, Space([Real("a", low, high, log=log and low > 0)]))
    u = np.array([scaling.lower, [0.0], scaling.upper])
    assert scaling.to_user(u).ravel().tolist() == [low, start, high]
    assert scaling.to_scaled(np.array([[low], [start], [high]])).tolist() == u.tolist()


@pytest.mark.parametrize(
    ("x0", "sigma0", "bounds", "message"),
    [
        (None, None, None, "expected x0 or bounds"),
        (None, None, [(0, 1), (0, None)], "x0: required, because variable 'x2'"),
        ([1, 2, 3], None, [(0, 5), (0, 5)], r"x0: .* 2 in all, got \[1, 2, 3\]"),
        ([[1, 2]], None, None, "x0: expected one number for each variable"),
        ([], None, None, "x0: expected one number for each variable"),
        (["1"], None, None, "x0: expected real numbers"),
        ([0, np.inf], None, None, "x0, variable 'x2': expected a finite number, got inf"),
        ([1.5], None, Space([Integer("k", 0, 3)]), "x0, variable 'k': expected a whole number"),
        ([0, 0], [1, 1, 1], None, "sigma0: expected one number or 2"),
        ([0, 0], [1, 0], None, "sigma0, variable 'x2': expected a positive finite number"),
        ([0], -1, None, "sigma0, variable 'x1'"),
        ([0], np.nan, None, "sigma0, variable 'x1'"),
    ],
)
def test_a_bad_start_or_step_is_refused(x0, sigma0, bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_scaling(x0, sigma0, bounds)
