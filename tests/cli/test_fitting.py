"""A `match` on a straight line, whose standard errors have a closed form."""

import numpy as np
import pytest

T = np.arange(6.0)
Y = np.array([1.1, 1.4, 2.1, np.nan, 2.9, 3.6])
SEEN = ~np.isnan(Y)
DESIGN = np.column_stack([np.ones(6), T])[SEEN]
ESTIMATE, (RSS,), *_ = np.linalg.lstsq(DESIGN, Y[SEEN])
UNIT_ERRORS = np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)))


def calibrate(desk, model="a + b * t", match='y = { file = "rig.csv", key = false }'):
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


def test_weights_are_known_up_to_a_factor_and_zero_leaves_out(desk):
    weights = np.array([1, 4, 0, 1, 9, 2.0])
    _, status = calibrate(desk, match=f'y = {{ file = "rig.csv", weight = {weights.tolist()} }}')
    kept = SEEN & (weights > 0)
    line, covariance = np.polyfit(T[kept], Y[kept], 1, w=np.sqrt(weights[kept]), cov=True)
    fit = status["calibration"]
    assert fit["dof"] == 2
    assert list(fit["estimates"].values()) == pytest.approx(line[::-1], rel=1e-5)
    assert list(fit["stderr"].values()) == pytest.approx(np.diag(covariance)[::-1] ** 0.5, rel=1e-4)


def coarse_study(desk, budget, method="auto", steps=""):
    """A line that is printed to 3 digits."""
    desk.simulate(
        'print "curve"; for (t = 0; t < 6; t++) printf "%.3g\\n", a + b * t',
        study=f'method = "{method}"\nbudget = {budget}\nseed = 1',
        variables="a = { start = 3 }\nb = { start = 1 }",
        outputs='y = { heading = "curve", count = 6 }',
        objective=f"match.y = {{ values = {Y.tolist()}, noise = 0.25 }}\n{steps}",
    )
    desk("run")
    return desk.status()


def test_a_larger_budget_gives_the_errors_of_a_coarse_simulator_as_advised(desk):
    short = coarse_study(desk, 4)["calibration"]
    assert short["stderr"] == {"a": None, "b": None}
    assert "larger budget" in " ".join(short["warnings"])
    errors = list(coarse_study(desk, 60)["calibration"]["stderr"].values())
    assert errors == pytest.approx(0.25 * UNIT_ERRORS, rel=0.05)


def test_steps_can_be_set_on_a_study_under_way(desk):
    coarse_study(desk, 5)
    coarse_study(desk, 60, steps="steps = { a = 0.625 }")
    a = np.array([float(row["a"]) for row in desk.rows("export")])
    assert np.isclose(a[:, None] - a, 0.625, rtol=1e-12).any()


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("match.f = 1\nsteps = { c = 1 }", "unknown key 'c'"),
        ("match.f = 1\nsteps = { a = 0 }", "a: expected a positive number"),
        ("match.f = 1\nsteps = { a = 1 }", 'steps: needs method "auto"'),
        ('minimize = "f"\nsteps = { a = 1 }', "only for the errors of a match"),
        ("match.f = { values = [1, 2], weight = [1, -1] }", "weight: expected a number of 0 or"),
    ],
)
def test_bad_steps_and_weights(desk, objective, message):
    desk.write(objective=objective)
    assert message in desk.refusal("ask")


def test_a_match_is_stepped_added_to_and_revised_as_a_calibration(desk):
    def finish():
        while rows := desk.rows("ask"):
            points = [(row["id"], float(row["a"]), float(row["b"])) for row in rows]
            desk.tell("id,f,g\n" + "".join(f"{i},{a + b},{a - b}\n" for i, a, b in points))
        return desk.status()["calibration"]

    def match(f):
        return f"match.f = {{ values = {f}, noise = 2 }}\nmatch.g = {{ values = 1, noise = 2 }}"

    desk.write(study="seed = 1", objective=match(3))
    desk("add", desk.results("a,b,f,g\n1,1,2,0\n"))
    assert finish()["stderr"] == pytest.approx({"a": 2**0.5, "b": 2**0.5})
    assert "No gain is left" in desk("status").stdout
    desk.write(objective=match(5))
    assert "--revise" in desk.refusal("ask", code=3)
    desk.simulate('print "f =", a + b, "g =", a - b', outputs='f.after = "f"\ng.after = "g"')
    assert "runs still apply" in desk("run", "--revise").stderr
    assert desk.status()["calibration"]["estimates"] == pytest.approx({"a": 3, "b": 2})
