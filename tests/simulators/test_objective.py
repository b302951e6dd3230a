import math

import pytest

from uqopt.simulators import InputError, Limit, Measured, Objective


def test_a_sole_output_is_a_number_and_is_not_negated():
    objective = Objective(maximize="gain")
    assert objective.outcome({"gain": 3}) == 3
    assert objective.maximizes and not Objective(minimize="gain").maximizes


def test_constraints_and_extras():
    limits = {"s": Limit(lower=0, upper=4, scale=2), "h": Limit(equal=1)}
    outputs = {"f": 1, "s": [-2, 5], "h": 4, "other": 9}
    outcome = Objective(minimize="f", constraints=limits).outcome(outputs)
    assert outcome.ineq.tolist() == [1, -2.5, -3, 0.5]
    assert (outcome.value, outcome.eq.tolist(), outcome.extras) == (1, [3], outputs)


def test_match_weighs_by_noise_and_leaves_out_missing_observations():
    objective = Objective(match={"a": 1, "y": Measured([1, math.nan, 3], noise=[0.5, 0, 2])})
    outcome = objective.outcome({"a": 3, "y": [2, 100, 1]})
    assert (outcome.residuals.tolist(), outcome.value) == ([2, 2, -1], 9)


@pytest.mark.parametrize(
    ("outputs", "reason"),
    [
        ({}, "output 'y' is missing"),
        ({"y": 1}, "output 'y' has the wrong length: expected 2 numbers, got 1"),
        ({"y": [1, math.inf]}, "output 'y' is not a finite number"),
        ({"y": [1, 1e200]}, "NaN or infinity in the outcome's value"),
    ],
)
def test_unusable_outputs_are_failures(outputs, reason):
    assert Objective(match={"y": [1, 2]}).outcome(outputs).reason == reason


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Objective(), "got none"),
        (lambda: Objective(minimize="a", match={"a": 1}), "got minimize and match"),
        (lambda: Limit(), "expected lower, upper"),
        (lambda: Limit(upper=1, equal=1), "expected lower, upper"),
        (lambda: Limit(lower=2, upper=1), "lower: expected at most"),
        (lambda: Measured([math.nan]), "at least one number"),
        (lambda: Measured([1, 2], noise=0), "noise: expected positive"),
        (lambda: Measured([1, 2], noise=[1, 2, 3]), "noise: expected 1 or 2"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_measured_columns(tmp_path):
    path = tmp_path / "rig.csv"
    path.write_text("Rig 3\nt;Y;sd\n0;1,5;0,5\n1;;\n\n2;n/a;1\n3;2;0,25\n")
    expected = Measured([1.5, math.nan, math.nan, 2], [0.5, math.nan, 1, 0.25])
    assert Measured.from_csv(path, "y", noise="sd") == expected
    with pytest.raises(InputError, match="row 3, column 't': expected a noise level above 0"):
        Measured.from_csv(path, "y", noise="t")


def test_infinity_is_not_a_missing_observation(tmp_path):
    (tmp_path / "y.csv").write_text("t,y\n-,-\n0,NaN\n1,inf\n")
    with pytest.raises(InputError, match="row 4, column 'y': expected a finite number"):
        Measured.from_csv(tmp_path / "y.csv", "y")


def test_one_column_with_decimal_commas(tmp_path):
    (tmp_path / "y.csv").write_text("y\n1,5\n2,125\n")
    assert Measured.from_csv(tmp_path / "y.csv", "y").values.tolist() == [1.5, 2.125]
