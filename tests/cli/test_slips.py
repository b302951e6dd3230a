"""A newcomer's slips are told how to mend, and their files are read as they were meant."""

import pandas as pd
import pytest

from uqopt.study import read_study
from uqopt.study.report.designs import relative_change

COMMAND = 'command = ["awk", "-f", "model.awk"]\n'


@pytest.mark.parametrize(
    ("tables", "advice"),
    [
        ({"variables": "a = [0, 1]"}, "as in: a = { lower = 0, upper = 1 }"),
        ({"variables": "a = { min = 0, max = 1 }"}, "Did you mean 'lower'?"),
        ({"variables": "a = { lower = 0,\nupper = 1 }"}, "between { and } on one line"),
        ({"constraints": 'f = "< 2"'}, "as in: f = { upper = 250 }"),
        ({"constraints": "f <= 2"}, "Write a limit as in"),
        ({"constraints": "f = { max = 2 }"}, "Did you mean 'upper'?"),
        ({"constraints": '"a + b" = { upper = 2 }'}, "a name under [formulas]"),
        ({"objective": "minimize = f"}, "Put text in quotes."),
        ({"objective": 'minimize = "f - a"'}, "a name under [formulas]"),
        ({"objective": 'match.f = "rig.csv"'}, 'as in: f = { file = "data.csv" }'),
        ({"study": "max_evaluations = 9"}, "Did you mean 'budget'?"),
        ({"study": "timeout = 9"}, "It is a key of [simulator]."),
        ({"study": 'task = "calibrate"'}, "give `match` in [objective]"),
        ({"study": 'task = "sensitivity"'}, 'task = "propagate"'),
        ({"simulator": COMMAND + 'templates = "model.awk.tpl"'}, 'such as ["deck.tpl"]'),
        ({"simulator": COMMAND + 'templates.model.awk = "model.awk.tpl"'}, "a dot in quotes"),
    ],
)
def test_in_the_study_file(desk, tables, advice):
    desk.simulate(**tables)
    assert advice in desk.refusal("check")


def test_the_template_is_named_in_place_of_the_filled_file(desk):
    desk.simulate(simulator=COMMAND.replace('.awk"', '.awk.tpl"') + 'templates = ["model.awk.tpl"]')
    assert "the filled template is named model.awk)" in desk("check", code=1).stderr


@pytest.mark.parametrize("way", ["after", "heading"])
def test_a_marker_in_other_letter_case(desk, way):
    desk.simulate('print "LIFT"; print 2', outputs=f'f = {{ {way} = "Lift" }}')
    assert "letter case counts, and it has 'LIFT'" in desk("check", code=1).stderr


def test_check_lists_the_files_that_an_unread_output_may_be_in(desk):
    desk.simulate('print "f = 1" > "result.txt"')
    lines = desk("check", code=1).stdout.splitlines()
    assert ["result.txt", "6", "bytes"] in map(str.split, lines)


def test_the_store_is_named_in_place_of_the_study_file(desk):
    desk("ask")
    desk.path = desk.store
    assert "the study's .toml file, not its store" in desk.refusal("status")


def test_a_column_whose_name_has_a_unit(desk):
    desk.results("t (s);f (N)\n0,5;1,5\n1,5;2,5\n", name="rig.csv")
    desk.write(objective='match.f = { file = "rig.csv" }')
    assert "Did you mean 'f (N)'? Choose from: t (s), f (N)." in desk.refusal("check")


@pytest.mark.parametrize("delimiter", ";\t|")
def test_runs_with_a_decimal_comma_in_every_cell(desk, delimiter):
    desk("add", desk.results("a;b;f\n1,5;2,5;3,5\n0,5;1,25;7,5\n".replace(";", delimiter)))
    runs = [(row["a"], row["b"], row["f"]) for row in desk.rows("export")]
    assert runs == [("1.5", "2.5", "3.5"), ("0.5", "1.25", "7.5")]


def test_a_sample_table_in_a_workbook_of_two_sheets(desk):
    with pd.ExcelWriter(desk.folder / "points.xlsx") as book:
        pd.DataFrame({"note": ["draft"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"b": [2, 4]}).to_excel(book, sheet_name="points", index=False)
    desk.write(
        study='task = "sample"\ntable = "points.xlsx"',
        variables="a = { lower = 1, upper = 1 }\nb = { lower = 0, upper = 5 }",
    )
    assert [float(row["b"]) for row in desk.rows("ask", "-n", 2)] == [2, 4]


def test_a_sample_table_keeps_the_seed(desk):
    desk.results("a,b\n1,2\n", name="points.csv")
    desk.simulate(study='task = "sample"\ntable = "points.csv"\nseed = 7')
    assert "Warning" not in desk("run").stderr
    assert desk.status()["seed"] == 7


def test_the_reliability_over_a_choice(desk):
    desk.write(
        study='task = "reliability"\nbudget = 12\nseed = 1',
        variables='a = { lower = 0, upper = 1, unit = "m" }\nb = { choices = ["stiff", "weak"] }',
        formulas="f = 'a + (b == \"weak\")'",
        objective="",
        constraints="f = { upper = 1.6 }",
    )
    rows = [line.split() for line in desk("run").stdout.splitlines() if "design point" in line]
    assert [row[-1] for row in rows] == ["m", "weak"]
    assert 'strong">weak<' in desk("report", "-o", "-").stdout


@pytest.mark.parametrize(("unit", "change"), [("N", 0.5), ("dBi", None), ("°C", None), ("K", 0.5)])
def test_no_percentage_of_a_unit_whose_zero_is_arbitrary(desk, unit, change):
    desk.write(outputs=f'f = {{ unit = "{unit}" }}')
    assert relative_change(read_study(desk.path), "f", 2, 3) == change
