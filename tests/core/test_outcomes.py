import decimal
import fractions
import math

import numpy as np
import pytest

from uqopt import Failure, Outcome
from uqopt.outcomes import normalise


def test_the_value_defaults_to_the_sum_of_squares():
    assert Outcome(residuals=[3, 4]).value == 25
    assert Outcome(1, residuals=[3, 4]).value == 1


def test_the_violation_is_the_largest_excess():
    assert Outcome(0, ineq=[-9, 2], eq=[1]).violation == 2
    assert Outcome(0, ineq=[-9, 2], eq=[-3]).violation == 3
    assert Outcome(0, ineq=-9).violation == 0


def test_none_stands_for_no_constraints():
    assert normalise(Outcome(1, ineq=None, eq=None)) == Outcome(1)


def test_an_outcome_keeps_its_own_copies():
    ineq, extras = np.array([1.0]), {"modes": np.arange(2)}
    outcome = Outcome(0, ineq=ineq, extras=extras)
    ineq[0] = extras["modes"][0] = 9
    assert outcome == Outcome(0, ineq=[1], extras={"modes": np.arange(2)})
    assert outcome != Outcome(0, ineq=[1], extras=extras)
    assert outcome != Outcome(0, ineq=[1])
    assert len({outcome, outcome}) == 1
    with pytest.raises(ValueError, match="read-only"):
        outcome.ineq[0] = 9


@pytest.mark.parametrize(
    "two",
    [2, np.float32(2), np.array([[2.0]]), fractions.Fraction(2), decimal.Decimal(2)],
    ids=repr,
)
def test_any_real_number_becomes_a_float(two):
    assert type(normalise(two)) is float
    assert normalise(two) == 2


@pytest.mark.parametrize(
    ("outcome", "reason"),
    [
        (None, "None"),
        (math.nan, "nan"),
        (-math.inf, "-inf"),
        pytest.param(10**400, "inf", id="huge integer"),
        (np.ma.masked, "nan"),
        (Outcome(math.inf), "value"),
        (Outcome(1, ineq=[0, math.nan]), "ineq"),
        (Outcome(1, ineq=np.ma.array([0, 0], mask=[0, 1])), "ineq"),
        (Outcome(1, eq=math.inf), "'s eq"),
        (Outcome(1, residuals=[math.nan]), "residuals"),
        (Outcome(residuals=[1e200]), "value"),
        (Failure(OSError("no licence")), "no licence"),
    ],
)
def test_what_is_not_finite_is_a_failure_with_a_reason(outcome, reason):
    assert reason in normalise(outcome).reason


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Outcome(), "a value or residuals, got neither"),
        (lambda: Outcome(residuals=[]), "a value or residuals, got neither"),
        (lambda: Outcome([[1, 2]]), r"value: expected a number, got \[\[1, 2\]\]"),
        (lambda: Outcome(1, ineq=["a"]), "ineq: expected real numbers"),
        (lambda: Outcome(1, ineq=[True]), "ineq: expected numbers that are at most 0 where"),
        (lambda: Outcome(1, eq=[[1], [1, 2]]), "eq: expected real numbers"),
        (lambda: Outcome(1, extras=[1]), "extras: expected a dict"),
        (lambda: normalise("1.0"), "outcome: expected a number, an Outcome, a Failure or None"),
        (lambda: normalise(1j), "outcome: expected a number"),
        (lambda: normalise(np.ones(2)), "outcome: expected a number"),
    ],
)
def test_anything_else_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
