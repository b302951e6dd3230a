"""`run --revise`, `add` and `retry`: no run is lost, and none is made twice."""

import pytest

import uqopt
from uqopt.study import add_runs, open_study, read_overview, read_study, run_study

BOX = "a = { lower = %g, upper = 5 }\nb = { lower = -5, upper = 5 }"
TWO = 'f = { after = "f" }\ng = { after = "g" }'
RUNS = "a,b,f,g\n1,1,4,1\n-3,2,1,9\n2,0,failed,\n3,3,7,0\n"


def stepped(desk):
    desk.write(variables=BOX % -5, outputs="f = {}\ng = {}")
    return desk("add", desk.results(RUNS)).stderr


def test_runs_are_scored_anew_and_not_run_again(desk):
    program = 'print "f =", a^2 + b^2; print "g =", a - b; print a >> "../calls"'
    desk.simulate(program, outputs=TWO, study='method = "cmaes"\nbudget = 12\nseed = 1')
    desk("run")
    before = desk.rows("export")
    variables = "b = { lower = -5, upper = 5 }\na = { lower = 2, upper = 9, start = 3 }"
    desk.write(variables=variables, objective='maximize = "g"', study="budget = 12\nseed = 1")
    assert "`uqopt run --revise`" in desk.refusal("run", code=3)
    inside = [row for row in before if float(row["a"]) >= 2]
    assert 0 < len(inside) < 12

    said = desk("run", "--revise").stderr
    assert "variable 'a': lower was -5.0, and is now 2.0" in said
    assert f"{len(inside)} of 12 runs still apply" in said
    status = desk.status()
    assert status["fun"] == max(float(row["g"]) for row in inside)
    assert status["excluded"] == {"it is outside the range of 'a'": 12 - len(inside)}
    after = desk.rows("export")
    assert [(row["a"], row["f"]) for row in after] == [(row["a"], row["f"]) for row in before]
    assert "Nothing to revise" in desk("run", "--revise").stderr
    assert desk.rows("export") == after
    assert len((desk.folder / "study.runs/calls").read_text().split()) == 12


def test_a_stepped_study_is_revised_and_read_without_writing(desk):
    assert stepped(desk) == "Stored 4 new runs (1 failed).\n"
    desk.write(constraints="g = { upper = 2 }", variables=BOX % -4)
    before = desk.store.read_bytes()
    shown = desk("status")
    assert "[constraints] g is new; [variables]" in shown.stderr
    assert "objective = 1" in shown.stdout
    assert desk.store.read_bytes() == before
    assert "4 of 4 runs still apply" in desk("run", "--revise").stderr
    assert desk.status()["fun"] == 4
    assert desk.ids("-n", 1) == [4]


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"variables": BOX % 0}, "it is outside the range of 'a'"),
        ({"variables": BOX % -5 + "\nc = { start = 0 }"}, "it has no value for the variable 'c'"),
        ({"outputs": "f = {}\ng = {}\nh = {}", "objective": 'minimize = "h"'}, "output 'h' is"),
    ],
)
def test_an_export_with_excluded_runs_goes_into_the_same_or_a_new_store(desk, tables, why):
    stepped(desk)
    desk.write(**tables)
    desk("run", "--revise")
    assert why in desk("status").stdout
    exported = desk("export").stdout
    assert why in exported
    runs = desk.results(exported)
    assert desk("add", runs).stderr == "Stored 0 new runs (4 stored before).\n"
    desk.store.unlink()
    assert "Stored 4 new runs (1 failed, " in desk("add", runs).stderr
    assert desk("add", runs).stderr == "Stored 0 new runs (4 stored before).\n"
    assert desk("export").stdout == exported


def test_a_variable_is_fixed_and_freed_again(desk):
    stepped(desk)
    desk.write(variables="a = { lower = 3, upper = 3 }\nb = { lower = -5, upper = 5 }")
    assert "1 of 4 runs still apply" in desk("run", "--revise").stderr
    assert (desk.status()["fun"], desk.rows("ask", "-n", 1)[0]["a"]) == (7, "3.0")
    desk.write(variables=BOX % -5)
    assert "4 of 4 runs still apply" in desk("run", "--revise").stderr
    assert desk.status()["fun"] == 1


def test_a_fit_follows_new_data_within_new_bounds(desk):
    program = 'print "y =", a + b, a + 2 * b, a + 3 * b'
    outputs, study = 'y = { after = "y", count = 3 }', "budget = %d\nseed = 1"
    desk.simulate(program, outputs=outputs, objective="match.y = [1, 2, 3.1]", study=study % 15)
    desk("run")
    desk.write(objective="match.y = [3, 3.9, 5]", variables=BOX % 1, study=study % 45)
    assert "[objective] match.y: not as it was" in desk("run", "--revise").stderr
    status = desk.status()
    assert status["excluded"]
    # The straight line through the data, and the standard error of its slope.
    assert status["x"] == pytest.approx([1.9667, 1], abs=1e-3)
    assert status["calibration"]["stderr"]["b"] == pytest.approx(0.1 / 3**0.5, rel=1e-2)
    assert "Nothing to revise" in desk("run", "--revise").stderr


def test_the_report_shows_excluded_runs(desk):
    stepped(desk)
    desk.write(variables=BOX % 0)
    desk("run", "--revise")
    done = desk("report", "-o", "-")
    assert "it is outside the range of &#x27;a&#x27;</td><td>1" in done.stdout
    assert "cannot be drawn" not in done.output


def test_a_dropped_variable_is_exported_and_never_passed_over(desk):
    stepped(desk)
    desk.write(variables="a = { lower = -5, upper = 5 }")
    desk("run", "--revise")
    runs = desk.results(desk("export").stdout)
    assert runs.read_text().startswith("id,a,input.b,f,g,")
    desk.store.unlink()
    assert "no variable of the study (input.b)" in desk("add", runs).stderr
    assert desk.status()["fun"] is None
    desk.store.unlink()
    desk.write(variables=BOX % -5)
    assert "Stored 4 new runs (1 failed)" in desk("add", runs).stderr


def test_an_export_that_a_spreadsheet_has_rounded_adds_nothing(desk):
    desk("add", desk.results(f"a,b,f\n{1 / 3},2,{2 / 3}\n"))
    resaved = desk.results("id;A;b;f\n0;0,3333333333;2;0,6666666667\n")
    assert "Stored 0 new runs" in desk("add", resaved).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,f\n1,2\n", "no column 'b'"),
        ("a,b\n1,2\n", "no column 'f'"),
        ("a,b,f\n1,1,1\n1,,2\n", "row 3, column 'b': expected a number"),
    ],
)
def test_a_faulty_file_adds_nothing(desk, text, message):
    assert message in desk.refusal("add", desk.results(text))
    assert not desk.store.exists()


def test_failed_points_are_run_again(desk):
    study = 'method = "cmaes"\nbudget = 3\nseed = 1'
    desk.simulate("exit 1", study=study)
    assert "no run has failed" in desk.refusal("retry")
    assert "`uqopt retry` is for the 3 points" in desk("run", code=1).stdout
    assert "0 succeeded, 1 failed again" in desk("retry", 0, code=1).stderr
    desk.simulate()
    assert "1 succeeded" in desk("retry", 1).stderr
    assert "id 4, which did not fail. Nothing was run" in desk.refusal("retry", 4)
    assert "Retried 2 points: 2 succeeded" in desk("retry").stderr
    assert "nothing to retry" in desk("retry").stderr
    assert "uqopt retry" not in desk("status").stdout
    assert (desk.status()["nfev"], len(desk.rows("export"))) == (3, 7)


def test_without_a_simulator_retry_lists_the_points(desk):
    stepped(desk)
    assert desk("retry").stdout == "a,b\n2.0,0.0\n"


def test_failures_that_name_the_machine_may_be_the_designs(desk):
    study = 'method = "cmaes"\nbudget = 3\nseed = 1'
    desk.simulate('print "license server is down" > "/dev/stderr"; exit 1', study=study)
    assert "`confirm_failures = false`" in desk("run", code=3).stderr
    desk.write(study=study + "\nconfirm_failures = false")
    desk("run", code=1)
    assert desk.status()["nfail"] == 3


def test_verbose_tells_of_the_stages(desk):
    desk.write(study="budget = 30")
    assert "Auto begins stage 1" in desk("ask", "--verbose").stderr
    desk.store.unlink()
    assert desk("ask").stderr == ""


def test_the_store_of_another_task_is_named(desk):
    uqopt.evaluate(lambda x: {"f": x[0]}, {"a": [1], "b": [2]}, store=desk.store)
    assert "Task:   evaluate" in desk("status").stdout
    assert desk.status()["task"] == "evaluate"
    assert desk.rows("export")[0]["f"] == "1.0"
    assert "task was 'evaluate'" in desk.refusal("ask", code=3)
    desk("run", "--revise")
    assert desk.status()["fun"] == 1


def test_from_python(desk):
    desk.simulate(study='method = "cmaes"\nbudget = 4\nseed = 1')
    study = read_study(desk.path)
    assert add_runs(study, desk.results("a,b,f\n1,-2,0\n")).new == 1
    assert (run_study(study).nfev, read_overview(study).best_run()) == (4, (0, {"f": 0}))
    desk.write(objective='maximize = "f"')
    with pytest.warns(UserWarning, match="5 of 5 runs still apply"):
        assert open_study(read_study(desk.path), revise=True).result.fun >= 8


def test_a_changed_limit_is_named_with_both_values(desk):
    stepped(desk)
    desk.write(constraints="g = { upper = 60 }")
    desk("run", "--revise")
    desk.write(constraints="g = { lower = -9, upper = 56 }")
    said = "g: lower = -9 is new; [constraints] g: upper was 60, and is now 56"
    assert said in desk.refusal("ask", code=3)
    assert said in desk("run", "--revise").stderr
