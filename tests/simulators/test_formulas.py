import math
import pickle

import pytest

import uqopt
from uqopt import Choice, Failure, Integer, Real, Space
from uqopt.simulators import Catalogue, InputError, Limit, Objective, Output, Simulator
from uqopt.simulators.quantities import Quantities

SPACE = Space([Real("x"), Integer("n"), Real("lambda"), Real("a b"), Choice("c", ["tin", "oak"])])
PARAMS = {"x": 0.5, "n": 3, "lambda": 2.0, "a b": 4.0, "c": "oak"}
OUTPUTS = {"t": [0, 1, 3], "v": [2, 4, 0]}


def value(text, **others):
    quantities = Quantities.of(SPACE, OUTPUTS, {"y": text, **others}, {})
    if isinstance(found := quantities.values(PARAMS, OUTPUTS)["y"], Exception):
        raise found
    return quantities.formula_values(PARAMS, OUTPUTS)["y"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[("1 + 2 * 3 - 4", 3), ("8 / 4 / 2", 1.0), ("-2^2", -4), ("2^3**2", 512), ("2^-1", 0.5)],
        *[("7 // 2 + 7 % 2", 4), ("1.5D+2", 150.0), ("2 \u00d7 3 \u2212 1", 5), ("cos(pi)", -1.0)],
        *[("lambda * `a b`", 8.0), ("round(2.5) + floor(-x)", 2), ("round(0.126, 2)", 0.13)],
        *[("1 < n <= 3", 1), ("3 > 2 > 2", 0), ("not x > 1 and n == 3 or 0", 1)],
        *[("10 if c == 'oak' else 20", 10), ('if(c != "oak", "a", "b")', "b")],
        *[("if(n == 3, 0, 1 / (n - 3))", 0), ("n != 3 and 1 / (n - 3) > 1", 0)],
        *[("min(v)", 0.0), ("max(n, 5, 4)", 5), ("max(v, 1)", [2, 4, 1]), ("mean(v)", 2.0)],
        *[("sum(abs(v - 3))", 5.0), ("v[1] + v[-2]", 6.0), ("v[2:3]", [4, 0]), ("v[:1]", [2])],
        *[("v[t > 0]", [4, 0]), ("t[argmax(v)]", 1.0), ("[5, 6, 7][n]", 7.0), ("sum(v > 1)", 2.0)],
        *[("interp(2, t, v)", 2.0), ("interp(0.5, -t + 1, v)", 3.0), ("integrate(v, t)", 7.0)],
        *[("if(v > 0, 4 / v, 9)", [2, 1, 9]), ("rms([3, 4])", math.sqrt(12.5))],
        ("+".join(["1"] * 4000), 4000),
    ],
    ids=lambda each: str(each)[:30],
)
def test_values(text, expected):
    found = value(text)
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda", "y: unknown name 'lamda'. Did you mean 'lambda'"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("sqrt(1, 2)", "expected 1 argument, got 2"),
        ("c == 'oaks'", "c is never 'oaks'. Did you mean 'oak'"),
        ("x = 1", "character 3, got '='. Compare with =="),
        ("(x + 1", r"expected '\)' at the end"),
        ("x.real", "unknown name"),
        ("open('f')", "unknown function"),
        ("y + 1", "cycle: y -> y"),
        ("1 / (n - 3)", "formula 'y': division by zero"),
        ("sqrt(-x)", r"sqrt\(-0.5\) is not a finite number"),
        ("9^9^9", "is not a finite number"),
        ("v[0]", "a position from 1 to 3"),
        ("v + [1, 2]", "vectors of one length, got 2 and 3"),
        ("mean(v[t > 5])", "an empty vector"),
        ("interp(4, t, v)", "4 is outside 0 to 3"),
        ("integrate(t, v)", "only rise or only fall"),
        ("2 * c", "got the text 'oak'"),
        ("(" * 31 + "1" + ")" * 31, "limit of 30 levels"),
        ("-" * 5000 + "1", "limit of 30 levels"),
        ("1+" * 5000 + "1", "limit of 10000 characters"),
    ],
    ids=lambda each: each[:30],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


def test_formulas_use_each_other_in_any_order():
    assert value("2 * z", z="w + 1", w="x") == 3
    assert value("if(x > 0, 1, z)", z="1 / 0") == 1
    with pytest.raises(InputError, match="^formula 'z': division by zero"):
        value("z + 1", z="1 / 0")
    with pytest.raises(InputError, match="cycle: y -> z -> w -> y"):
        value("z", z="w", w="y")
    with pytest.raises(InputError, match="t: the name is taken by an output"):
        value("1", t="2")


def catalogue(tmp_path, text, order=None):
    (tmp_path / "parts.csv").write_text(text, "utf-8")
    return Catalogue.read(tmp_path / "parts.csv", order)


def test_a_catalogue_as_a_spreadsheet_saves_it(tmp_path):
    text = "Prices;;\n\nCode;Bore mm;Price (EUR/m)\n007;50,8;5\nB 2;25,4;\n"
    ordered = catalogue(tmp_path, text, "bore mm")
    assert ordered.columns == {"Code": ("007", "B 2"), "Bore_mm": (50.8, 25.4), "Price": (5, None)}
    assert ordered.variable("d") == uqopt.Discrete("d", [25.4, 50.8])
    assert catalogue(tmp_path, text).variable("d") == Choice("d", ["007", "B 2"])
    plates = catalogue(tmp_path, "t,metal,price\n1,tin,$3.50\n2,tin,5 \u20ac\n")
    assert (plates.keys, plates.columns["price"]) == (("tin 1", "tin 2"), (3.5, 5))


@pytest.mark.parametrize(
    ("text", "order", "message"),
    [
        ("mm,price\n1,2\n1,3\n", "mm", "row 3, column 'mm': 1 is in row 2 too"),
        ("mm,price\n1,2\n1,2\n", None, "row 3: it has no label, or repeats an earlier row"),
        ("mm,price\n1,2\n2,3\n", "nm", "no column 'nm'"),
        ("name,price\ntin,2\noak,3\n", "name", "row 2, column 'name': expected a number to order"),
        ("mm,price\n", "mm", "got none"),
    ],
)
def test_a_faulty_catalogue(tmp_path, text, order, message):
    with pytest.raises(InputError, match=message):
        catalogue(tmp_path, text, order)


@pytest.fixture
def rod(tmp_path):
    """awk reads an area from standard input, and prints the stresses under two loads."""
    (tmp_path / "deck.tpl").write_text("{{ area }} {{ d.name }}\n")
    rods = catalogue(tmp_path, "name,mm,price\nthin,1,1\nmid,2,3\nthick,4,9\n", "mm")

    def make(**changes):
        settings = {
            "variables": Space([rods.variable("d"), Integer("n", 1, 4)]),
            "catalogues": {"d": rods},
            "formulas": {"area": "n * d.mm^2", "cost": "n * d.price", "peak": "max(stress)"},
            "templates": ["deck.tpl"],
            "stdin": "deck",
            "outputs": {"stress": Output(count="all", after="stress")},
            "objective": Objective(
                minimize="cost", constraints={"peak": Limit(upper=10), "n": Limit(upper=3)}
            ),
            "base": tmp_path,
            "runs": "runs",
        }
        command = ["awk", '{ print "stress", 50 / $1, {{ 2 * 50 + 0 * n }} / $1 }']
        return Simulator(changes.pop("command", command), **settings | changes)

    return make


def test_a_simulator_with_formulas_a_catalogue_and_standard_input(rod):
    trial = pickle.loads(pickle.dumps(rod())).trial([2, 4])
    assert trial.files == {"deck": "16 mid\n"}
    assert trial.formulas == {"area": 16, "cost": 12, "peak": 6.25}
    assert (trial.outcome.value, trial.outcome.ineq.tolist()) == (12, [-3.75, 1])
    assert trial.outcome.outputs == {"stress": [3.125, 6.25]}


def test_no_run_is_spent_on_a_design_that_breaks_a_known_constraint(rod):
    simulator = rod(tell_known=False)
    known = simulator.known_constraints
    result = uqopt.minimize(simulator, bounds=simulator.variables, constraints=known, method="gso")
    assert result.history.x[:, 1].max() == 3
    assert result.history.ineq.shape[1] == 1
    assert result.fun == 9


def test_a_division_by_zero_fails_the_run_only_if_the_formula_is_needed(rod):
    formulas = {"area": "n", "cost": "1 / (n - 1)", "peak": "0 * stress[1]", "aside": "1 / (n - 2)"}
    simulator = rod(formulas=formulas)
    assert simulator([1, 1]).reason.startswith("formula 'cost': division by zero")
    assert simulator([1, 2]).value == 1
    failure = rod(formulas=formulas | {"area": "1 / (n - 3)"})([1, 3])
    assert "deck.tpl, line 1: {{ area }}: formula 'area': division by zero" in failure.reason


def test_standard_input_for_one_of_several_commands(rod):
    commands = [["sh", "-c", "cat; echo stress 1 2 > made"], ["cat"]]
    assert rod(command=commands, stdin=["", "made"]).trial([1, 1]).outputs == {"stress": [1, 2]}
    failure = rod(command=commands, stdin=["", "lost"])([1, 1])
    assert isinstance(failure, Failure)
    assert "cat has no standard input: lost is not" in failure.reason
    with pytest.raises(ValueError, match="stdin: 'deck.tpl' is not .* Did you mean 'deck'"):
        rod(stdin="deck.tpl")


def test_a_template_cannot_use_an_output(rod):
    with pytest.raises(InputError, match="'peak' needs the output 'stress'"):
        rod(command=["echo", "{{ peak }}"])
