import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from tests.support.strategies import HillClimber
from uqopt import Integer, Real, Space
from uqopt.space import as_space, in_order

SPACE = Space([Real("E", 1e9, 1e12, log=True), Integer("ribs", 1, 20), Real("t", None, 3)])


def test_a_space_lists_its_variables_in_order():
    assert SPACE.names == ("E", "ribs", "t")
    assert SPACE.lower.tolist() == [1e9, 1, -math.inf]
    assert SPACE.upper.tolist() == [1e12, 20, 3]
    assert SPACE.integer.tolist() == [False, True, False]
    assert SPACE.log.tolist() == [True, False, False]
    assert pickle.loads(pickle.dumps(SPACE)) == SPACE


def test_params_are_python_numbers_of_the_variables_kind():
    params = SPACE.params(np.array([1e10, 4.0, 2.0]))
    assert params == {"E": 1e10, "ribs": 4, "t": 2.0}
    assert [type(value) for value in params.values()] == [float, int, float]


def test_ends_may_be_numpy_numbers():
    assert Real("a", np.array(1.0), np.int64(3)) == Real("a", 1, 3)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Real("a", 2, 1), ValueError, r"'a': expected low <= high, got \(2.0, 1.0\)"),
        (lambda: Real("a", math.nan, 1), ValueError, "'a': expected no NaN"),
        (lambda: Real("a", math.inf, None), ValueError, "'a': expected low <= high"),
        (lambda: Real("a", 0, 1, log=True), ValueError, "'a': expected low > 0"),
        (lambda: Real("a", None, 1, log=True), ValueError, "'a': expected low > 0"),
        (lambda: Real("a", "0", 1), TypeError, "'a': expected numbers or None"),
        (lambda: Real("a", 0, 10**400), TypeError, "'a': expected real numbers"),
        (lambda: Real("a", 1, 2, log="yes"), TypeError, "log: expected True or False"),
        (lambda: Real(0, 1), TypeError, "name: expected a non-empty string, got 0"),
        (lambda: Integer("k", 0.5, 3), ValueError, "'k': expected whole numbers"),
        (lambda: Integer("k", 0, 2**63 - 1), ValueError, "'k': .* a float holds exactly"),
        (lambda: Space([]), TypeError, "non-empty list"),
        (lambda: Space([(0, 1)]), TypeError, "Real and Integer"),
        (lambda: Space([Real("a"), Integer("a")]), ValueError, "distinct names, got 'a' 2 times"),
    ],
)
def test_bad_variables_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 1), (None, 5)],
        ((0, 1), [-math.inf, 5]),
        np.array([[0, 1], [-np.inf, 5]]),
        zip([0, None], [1, 5], strict=True),
        Bounds([0, -np.inf], [1, 5]),
        [Real("x1", 0, 1), Real("x2", None, 5)],
    ],
    ids=lambda bounds: type(bounds).__name__,
)
def test_every_form_of_bounds_gives_the_same_space(bounds):
    assert as_space(bounds, None) == Space([Real("x1", 0, 1), Real("x2", None, 5)])


def test_scalar_scipy_bounds_apply_to_each_variable():
    assert as_space(Bounds(0, 1), 3).upper.tolist() == [1, 1, 1]


@pytest.mark.parametrize("bounds", [(0, 1), [], "01", {"a": (0, 1)}, ([0, 0, 0], [1, 1, 1]), 3])
def test_other_forms_are_refused_naming_the_right_ones(bounds):
    with pytest.raises(ValueError, match=r"bounds: expected one \(low, high\) pair.*zip.*Space"):
        as_space(bounds, None)


def test_two_pairs_of_equal_ends_are_taken_for_lows_and_highs():
    with pytest.raises(ValueError, match=r"looks like \(lows, highs\).*Space or Bounds"):
        as_space(([-10, -10], [10, 10]), None)
    assert as_space(Bounds([1, 2], [1, 2]), None).lower.tolist() == [1, 2]
    assert len(as_space([(1, 1), (2, 2), (3, 3)], None)) == 3


@pytest.mark.parametrize(
    "x",
    [
        [{"t": 2, "ribs": 4, "E": 1e10}],
        {"t": [2], "ribs": [4], "E": [1e10]},
        pd.DataFrame({"t": [2], "fun": [0.5], "ribs": [4], "E": [1e10]}),
        pd.DataFrame([[1e10, 4, 2]]),
    ],
    ids=["dicts", "columns", "named frame", "unnamed frame"],
)
def test_named_points_are_read_by_name(x):
    assert np.array(in_order(SPACE, "x", x)).tolist() == [[1e10, 4, 2]]


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_a_start_can_be_given_by_name(form):
    start = {"t": 2.0, "ribs": 4, "E": 1e10}
    assert HillClimber(form(start), bounds=SPACE).ask()[0].params == start
    with pytest.raises(ValueError, match="x0: expected the variables E, ribs, t, got"):
        HillClimber(form({"t": 2.0, "rib": 4, "E": 1e10}), bounds=SPACE)
