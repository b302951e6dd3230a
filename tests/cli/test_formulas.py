"""Formulas, catalogues, labels, a user's strategy and `init`, from the study file."""

import sqlite3
import sys
import tomllib

import pytest
from click.testing import CliRunner

import uqopt
from uqopt.cli import main
from uqopt.study import read_study

SHORT = 'method = "cmaes"\nbudget = 12\nseed = 1'


def test_a_known_constraint_costs_no_run_and_formulas_are_shown(desk):
    formulas = 'total = "a + b"\nscore = { formula = "f + a", unit = "kg", description = "Mass" }'
    limits = "total = { upper = 1 }\nb = { lower = -3 }"
    desk.simulate(study=SHORT + '\ntitle = "Bowl <1>"', formulas=formulas, constraints=limits)
    desk.write(objective='minimize = "score"')
    assert "total  3" in desk("check").stdout
    shown = desk("run").stdout
    rows = [
        {key: float(row[key]) for key in ("a", "b", "f", "score")} for row in desk.rows("export")
    ]
    assert len(rows) == 12
    assert all(row["a"] + row["b"] <= 1 + 1e-6 and row["b"] >= -3 - 1e-6 for row in rows)
    assert all(row["score"] == row["f"] + row["a"] for row in rows)
    assert shown.startswith("Bowl <1>\n")
    assert f"score = {desk.status()['fun']:.10g} kg" in shown
    assert "Mass" in shown
    assert "<h1>Bowl &lt;1&gt;</h1>" in desk("report", "-o", "-").stdout


def test_a_changed_formula_is_a_revision_and_mends_the_runs_that_it_failed(desk):
    desk.write(formulas='y = "f / (a - 3)"\naside = "1"', objective='minimize = "y"')
    assert "reads: id, f." in desk("check").stderr
    desk.ids("-n", 1)
    assert "1 failed" in desk.tell("id,f\n0,8\n")
    assert "formula 'y': division by zero" in desk("status").stdout
    desk.write(formulas='y = "f/( a-3 )"\naside = "2"')
    assert "told before" in desk.tell("id,f\n0,8\n")
    desk.write(formulas='y = "f / (a + 1)"')
    assert "y was 'f / ( a - 3 )', and is now 'f / ( a + 1 )'" in desk.refusal("ask", code=3)
    desk("run", "--revise")
    assert (desk.status()["outputs"], desk.status()["nfail"]) == ({"f": 8, "y": 2}, 0)


def test_formulas_alone_need_no_simulator(desk):
    desk.write(study=SHORT, formulas='f = "(a - k)^2 + b^2"\nk = 1')
    assert "need no simulator" in desk("check").stderr
    desk("run")
    desk.write(formulas='f = "(a - k)^2 + b^2"\nk = 3')
    desk("run", "--revise")
    assert (desk.status()["id"], desk.status()["outputs"]) == (0, {"k": 3, "f": 0})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"formulas": 'y = "2 * F"'}, "[formulas] y: unknown name 'F'. Did you mean 'f'"),
        ({"formulas": 'y = "z"\nz = "y"'}, "[formulas] y: is in a cycle: y -> z -> y"),
        ({"formulas": "y = true"}, "[formulas] y: expected a formula in quotes"),
        ({"formulas": 'a = "1"'}, "[formulas] a: the name is taken by a variable"),
        (
            {"constraints": "B = { upper = 1 }"},
            "[constraints] unknown output 'B'. Did you mean 'b'",
        ),
        ({"variables": 'a = { order = "mm" }'}, "[variables.a] order: only beside a catalogue"),
    ],
)
def test_check_reports_a_fault(desk, tables, message):
    desk.simulate(**tables)
    assert message in desk.refusal("check")


def test_a_misspelt_variable_does_not_pass_for_an_output_unnoticed(desk):
    desk.write(variables="wall = { start = 1 }", formulas='f = "3 * wal"')
    assert "'wal' is taken for an output. Did you mean 'wall'" in desk("check").stderr


def test_a_store_begun_with_an_output_named_like_a_variable_carries_on(desk):
    desk.write(outputs="f = {}\na = {}", constraints="a = { upper = 1 }")
    desk.ids("-n", 1)
    desk.write(outputs="")
    desk.tell("id,f,a\n0,5,0.5\n")
    assert desk.status()["outputs"] == {"f": 5, "a": 0.5}


def test_catalogues_through_ask_tell_export_and_a_new_price_list(desk):
    desk.results("mm,price\n25.4,2\n50.8,5\n", name="pipes.csv")
    desk.results("code;factor\n007;1,5\n=x;3\n", name="coats.csv")
    variables = (
        'd = { catalogue = "pipes.csv", order = "mm", start = 50.8, unit = "mm" }\n'
        'coat = { catalogue = "coats.csv", start = "007" }'
    )
    desk.write(variables=variables, formulas='f = "d.price * coat.factor + loss"')
    assert desk.rows("ask", "-n", 1) == [{"id": "0", "d": "50.8", "coat": "007"}]
    assert "not at 7." in desk.refusal("tell", desk.results("id,coat,loss\n0,7,1\n"))
    desk.tell("id,d,coat,loss\n0,51,007,1\n")
    assert "one of 25.4, 50.8" in desk.refusal("add", desk.results("d,coat,loss\n30,007,9\n"))
    desk("add", desk.results("d,coat,loss\n25.4,=x,9\n"))
    assert "Stored 0 new runs" in desk("add", desk.results(desk("export").stdout)).stderr
    assert "50.8 mm" in desk("status").stdout
    assert desk.status()["fun"] == 8.5

    desk.results("mm,price\n25.4,2\n50.8,50\n76.2,90\n", name="pipes.csv")
    assert "[formulas] d.price: not as it was" in desk("run", "--revise").stderr
    assert (desk.status()["fun"], desk.status()["params"]) == (15, {"d": 25.4, "coat": "=x"})
    desk.results("mm,price\n25.4,2\n50.8,ask\n76.2,90\n", name="pipes.csv")
    desk.store.unlink()
    assert "d.price is the text 'ask' among numbers in the row 50.8" in desk("check").stderr
    desk.write(formulas='f = "d.prise"')
    assert "Did you mean 'd.price'" in desk.refusal("check")


OWN = """
import attrs, uqopt

@attrs.define(kw_only=True)
class Mine(uqopt.RandomSearch):
    extra: int = 0
"""


@pytest.fixture
def own(desk, monkeypatch):
    (desk.folder / "own_search.py").write_text(OWN)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_search", None)


def test_a_users_strategy_beside_the_study_file(desk, own):
    desk.simulate(study='method = "own_search:Mine"\nbudget = 3', options="extra = 1")
    assert "Method:  Mine" in desk("run").stdout
    del sys.modules["own_search"]
    assert uqopt.load_result(desk.store).nfev == desk.status()["nfev"] == 3
    assert "own_search" not in sys.modules
    for name, fault in {"Mien": "AttributeError", "attrs": "subclass of Optimizer"}.items():
        desk.write(study=f'method = "own_search:{name}"')
        assert fault in desk.refusal("check")


def test_a_users_strategy_by_its_entry_point(desk, own):
    (record := desk.folder / "own-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: own\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[uqopt.strategies]\nmine = own_search:Mine\n")
    sys.path.append(str(desk.folder))
    desk.write(study='method = "restarts"\nbudget = 9', options='strategy = "mine"')
    desk.ids("-n", 1)
    assert desk.status()["stages"] == ["Mine"]
    desk.write(study='method = "mina"', options="")
    assert "Did you mean 'mine'" in desk.refusal("check")


def test_a_name_in_a_store_imports_nothing(desk, own):
    sys.path.append(str(desk.folder))
    desk.write(study='method = "restarts"\nbudget = 9')
    desk.ids("-n", 1)
    db = sqlite3.connect(desk.store)
    with db:
        change = "json_set(value, '$.strategy', 'own_search:Mine')"
        db.execute(f"UPDATE study SET value = {change} WHERE key = 'settings'")
    db.close()
    desk("ask")
    desk("status")
    assert "own_search" not in sys.modules


def init(*arguments, code=0):
    done = CliRunner().invoke(main, ["init", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr


def test_init_writes_a_study_that_works_and_overwrites_nothing(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    assert "study.toml: exists" in init(code=2)
    desk.path.unlink()
    init()
    done = desk("check")
    assert "Warning" not in done.stderr
    assert f"deflection  {1.9e7 / (40 * 70**3):.10g} mm" in done.stdout


def test_init_for_a_template(desk):
    deck = desk.results(
        '{{ w/2 :8.3f }} {{ n:3d }} {{1, 2}} {{ pi * é }} {{ if(m == "tin", 1, 2) }} {{ d.mm }}',
        name="deck.tpl",
    )
    init(desk.folder / "new.toml", "--template", deck)
    variables = tomllib.loads((desk.folder / "new.toml").read_text("utf-8"))["variables"]
    assert list(variables) == ["w", "n", "é", "m", "d"]
    desk.results("name,mm\nA,1\n", name="d.csv")
    kinds = [variable.kind for variable in read_study(desk.folder / "new.toml").space]
    assert kinds == ["real", "integer", "real", "choice", "choice"]
