"""The tasks of a study file besides a plain optimization."""

import numpy as np
import pytest
from scipy import stats

from uqopt.study import read_study

LOAD = 'b = { distribution = "normal", mean = 1, std = 4 }'
BOTH = LOAD + '\na = { distribution = "normal", mean = 2, std = 3 }'
SUM = 'print "f =", a + b'


def distribution(desk, keys):
    study, uncertain = 'task = "sample"\nbudget = 5', f"c = {{ distribution = {keys} }}"
    desk.write(study=study, uncertain=uncertain)
    return read_study(desk.path).question.distributions["c"]


@pytest.mark.parametrize(
    "name", ["normal", "lognormal", "uniform", "triangular", "Weibull", "Gumbel"]
)
def test_a_distribution_has_the_mean_and_std_that_it_is_given(desk, name):
    found = distribution(desk, f'"{name}", mean = 4, std = 0.8')
    assert (found.mean(), found.std()) == pytest.approx((4, 0.8))


def test_ends_give_or_truncate_a_distribution(desk):
    shares = np.array([0.01, 0.5, 0.99])
    for keys, expected in {
        '"normal", mean = 4, std = 2, lower = 2': stats.truncnorm(-1, np.inf, 4, 2),
        '"triangular", lower = 1, mode = 2, upper = 5': stats.triang(0.25, 1, 4),
        '"truncated-weibull", shape = 2, scale = 1, upper = 1': stats.truncweibull_min(2, 0, 1),
    }.items():
        assert distribution(desk, keys).ppf(shares) == pytest.approx(expected.ppf(shares))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('"norml", mean = 1, std = 1', "Did you mean 'normal'"),
        ('"normal", mean = 1, std = -1', "std: expected"),
        ('"normal", mean = 1', "takes mean, std"),
        ('"lognormal", mean = -1, std = 1', "mean: expected a positive"),
        ('"uniform", lower = 2, upper = 1', "lower: expected less"),
        ('"triangular", lower = 0, mode = 2, upper = 1', "mode: expected"),
        ('"normal", mean = 0, std = 1, lower = 9', "next to nothing"),
        ('"normal", mean = 0, std = 1, correlation = { d = 0.5 }', "unknown value 'd'"),
    ],
)
def test_impossible_parameters_are_refused(desk, keys, message):
    with pytest.raises(ValueError, match=rf"\[uncertain.*{message}"):
        distribution(desk, keys)


def test_a_propagation_shows_in_status_export_and_the_report(desk):
    study = 'task = "propagate"\nbudget = 12\nseed = 1'
    tables = {"variables": "", "objective": "", "formulas": 'twice = "2 * f"'}
    desk.simulate(SUM, study=study, uncertain=BOTH, **tables)
    assert "first order, b" in desk("run").stdout
    spread = desk.status()["spread"]
    assert (spread["f"]["mean"], spread["twice"]["std"]) == pytest.approx((3, 10), rel=0.01)
    figures = {(r["output"], r["figure"], r["input"]): r for r in desk.rows("export", "--results")}
    assert float(figures["f", "total_order", "a"]["value"]) == pytest.approx(0.36, abs=0.005)
    assert desk("report", "-o", "-").stdout.count("<img") == 2

    desk.write(uncertain=BOTH.replace("std = 3", "std = 3, correlation = { b = 0.5 }"))
    assert "correlation" in desk.refusal("run", code=3)
    desk.write(study=study.replace("12", "24"))
    assert "correlated: 'b', 'a'" in desk("run", "--revise").stdout


def test_ranking_the_variables_leaves_runs_for_the_optimization(desk):
    variables = (
        "a = { lower = 0, upper = 1 }\nb = { lower = 0, upper = 3 }\nc = { values = [1, 2] }"
    )
    study = 'task = "propagate"\nbudget = 15\nseed = 1'
    desk.simulate(SUM, study=study, variables=variables, objective="")
    desk("run")
    assert desk.status()["spread"]["f"]["total_order"] == pytest.approx(
        {"a": 0.1, "b": 0.9, "c": 0}, abs=0.005
    )
    desk.write(study='budget = 17\nmethod = "random"', objective='minimize = "f"')
    assert "15 of 15 runs still apply" in desk("run", "--revise").stderr
    assert desk.status()["fun"] == min(float(row["f"]) for row in desk.rows("export"))


def test_reliability_is_stepped_with_a_tolerance_on_a_variable(desk):
    desk.write(
        study='task = "reliability"\nbudget = 40\nseed = 1',
        variables="a = { start = 4 }\nheld = { start = 1 }",
        uncertain=LOAD + '\na = { distribution = "normal", std = 3 }',
        objective="",
        constraints="f = { upper = 21 }",
    )
    while rows := desk.rows("ask"):
        lines = [f"{r['id']},{sum(float(r[name]) for name in ('a', 'b', 'held'))}" for r in rows]
        desk.tell("\n".join(["id,f", *lines, ""]))
    found = desk.status()["reliability"]
    assert found["probability"] == pytest.approx(stats.norm.sf(3), rel=0.05)
    assert found["success"]


def test_samples(desk):
    study = 'task = "sample"\nmethod = "latin-hypercube"\nbudget = {}'
    desk.simulate(SUM, study=study.format(10), objective="")
    assert "The sample" in desk("run").stdout
    assert sorted(np.floor([float(row["a"]) for row in desk.rows("export")])) == list(range(-5, 5))
    desk.write(study=study.format(12))
    desk("run")
    assert len(desk.rows("export")) == 12

    desk.write(study='task = "sample"\ntable = "points.csv"\nstore = "table.db"')
    (desk.folder / "points.csv").write_text("b,a\n1,2\n3,9\n")
    assert "row 3, column 'a'" in desk.refusal("run")
    (desk.folder / "points.csv").write_text("b,a\n1,2\n3,4\n")
    desk("run")
    assert [float(row["f"]) for row in desk.rows("export")] == [3, 7]


def test_a_broken_simulator_does_not_use_up_the_budget(desk):
    desk.simulate("exit 1", study='task = "propagate"\nbudget = 50\ngive_up_after = 3')
    assert "Every run failed" in desk("run", code=1).stdout
    assert desk.status()["nfev"] == 3


@pytest.mark.slow
def test_uncertain_inputs_make_an_optimization_robust(desk):
    desk.write(
        study="budget = 100\nseed = 1",
        variables="a = { lower = 0, upper = 20 }",
        uncertain=LOAD,
        formulas='f = "a"\nspare = "a - b"',
        constraints="spare = { lower = 0 }",
        robust="reliability = 0.99",
    )
    assert "spare >= 0" in desk("run").stdout
    assert desk.status()["params"]["a"] == pytest.approx(stats.norm(1, 4).ppf(0.99), rel=0.01)

    plain = 'budget = 200\nseed = 1\nstore = "plain.db"'
    desk.write(study=plain, formulas='f = "(a - b)^2"', constraints="", robust="samples = 8")
    desk("run")
    assert desk.status()["params"]["a"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"study": 'task = "propogate"'}, "Did you mean 'propagate'"),
        ({"study": 'task = "propagate"'}, "budget: missing"),
        ({"study": 'task = "reliability"\nbudget = 9'}, "constraints: missing"),
        ({"study": "tolerance = 0.1"}, "only for reliability"),
        ({"uncertain": LOAD, "objective": 'minimize = ["f", "g"]'}, "one objective"),
        ({"robust": "k = 1"}, "needs [uncertain]"),
        ({"uncertain": 'a = { distribution = "normal", mean = 3, std = 0.1 }'}, "round 0"),
        ({"uncertain": LOAD, "robust": "k = -1"}, "[robust] k: expected"),
    ],
)
def test_a_task_needs_its_tables(desk, tables, message):
    desk.write(**tables)
    assert message in desk.refusal("ask")
