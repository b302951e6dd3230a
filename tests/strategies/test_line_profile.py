import numpy as np
import pytest

from uqopt.strategies.auto.line_profile import LineProfile


def profile(fun, t):
    return LineProfile(-5, 5, np.array(t, dtype=float), fun(np.array(t, dtype=float)))


def test_a_parabola_gives_its_vertex_and_what_is_gained_there():
    line = profile(lambda t: 3 * (t - 0.4) ** 2, [-1, 0, 2])
    assert line.descent(negligible=0) == pytest.approx((3 * 0.4**2, 0.4))
    assert line.descent(negligible=1) is None


def test_a_slope_is_followed_to_the_bound():
    assert profile(lambda t: -t, [-1, 0, 1]).descent(negligible=0)[1] == 5


def test_the_widest_low_gap_is_explored_first():
    assert profile(np.square, [-5, -0.1, 0, 0.1, 1, 2, 3, 4, 5]).exploration()[1] == -2.55


def test_only_a_bump_makes_a_line_rugged():
    assert not profile(np.abs, [-3, -1, 0, 4]).is_rugged()
    assert profile(np.cos, [-3, -1, 0, 4]).is_rugged()


def test_a_higher_dip_promises_only_what_lies_below_the_lowest_point():
    line = profile(lambda t: np.minimum(t**2, 0.1 + 4 * (t - 3.4) ** 2), [-1, 0, 1, 2.9, 3, 3.9])
    assert line.descent(negligible=1e-12) is None
