"""A `match` on a straight line, whose standard errors have a closed form."""

import numpy as np
import pytest

T = np.arange(6.0)
Y = np.array([1.1, 1.4, 2.1, np.nan, 2.9, 3.6])
SEEN = ~np.isnan(Y)
DESIGN = np.column_stack([np.ones(6), T])[SEEN]
ESTIMATE, (RSS,), *_ = np.linalg.lstsq(DESIGN, Y[SEEN])
UNIT_ERRORS = np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))


def calibrate(desk, model="a + b * t", match='y = { file = "rig.csv" }'):
    cells = ["" if np.isnan(y) else y for y in Y]
    desk.results(
        "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(T, cells, strict=True)), name="rig.csv"
    )
    desk.simulate(
        f'print "first", a; print "curve"; for (t = 0; t < 6; t++) print {model}',
        study='method = "least-squares"\nbudget = 60',
        variables="a = { start = 3 }\nb = { start = 1 }",
        outputs='y = { heading = "curve", count = 6 }\nfirst = { after = "first" }',
        objective=f"match = {{ {match} }}",
    )
    assert desk.status()["calibration"] is None
    return desk("run").stdout, desk.status()


@pytest.mark.parametrize(("keys", "noise"), [("", np.sqrt(RSS / 3)), (", noise = 0.25", 0.25)])
def test_standard_errors_equal_the_closed_form(desk, keys, noise):
    printed, status = calibrate(desk, match=f'y = {{ file = "rig.csv"{keys} }}')
    assert status["x"] == pytest.approx(ESTIMATE, rel=1e-5)
    errors = list(status["calibration"]["stderr"].values())
    assert errors == pytest.approx(noise * UNIT_ERRORS, rel=1e-4)
    assert f"{noise * UNIT_ERRORS[0]:.3g}" in printed.partition("Calibration")[2]
    assert desk("status").stdout == printed


def test_noise_on_some_targets_only_is_a_weight(desk):
    _, status = calibrate(desk, match='y = { file = "rig.csv", noise = 0.5 }, first = 1')
    design = np.vstack([DESIGN / 0.5, [1, 0]])
    _, (rss,), *_ = np.linalg.lstsq(design, [*Y[SEEN] / 0.5, 1])
    errors = np.sqrt(rss / 4 * np.diag(np.linalg.inv(design.T @ design)))
    assert list(status["calibration"]["stderr"].values()) == pytest.approx(errors, rel=1e-4)


def test_a_product_is_unidentifiable_in_run_status_and_report(desk):
    printed, status = calibrate(desk, model="1 + a * b * t")
    assert status["calibration"]["unidentifiable"] == ["a", "b"]
    assert status["calibration"]["stderr"] == {"a": None, "b": None}
    assert "cannot identify a, b" in printed
    pytest.importorskip("matplotlib")
    done = desk("report", "-o", "-")
    assert "cannot identify a, b" in done.stdout
    assert "y against its data" in done.stdout
    assert done.stderr == ""


def test_one_run_is_too_few_for_an_error(desk):
    desk.write(objective="match = { f = 1 }")
    desk.ids("-n", 2)
    desk.tell("id,f\n0,failed\n")
    assert desk.status()["calibration"] is None
    desk.tell("id,f\n1,3\n")
    assert desk.status()["calibration"]["stderr"] == {"a": None, "b": None}
