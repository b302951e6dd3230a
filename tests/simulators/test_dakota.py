"""Dakota's file interface. Expected files and results are those of Dakota 6.16."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import uqopt
from tests.test_docs import BLOCK
from uqopt.simulators import InputError, Limit, Objective, Simulator, dakota
from uqopt.simulators.inspecting import fingerprint, lines_with_variables, unused_variables
from uqopt.study import open_study, read_study, uncertain
from uqopt.study.running import simulator_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO = Objective(minimize="mass", constraints={"stress": Limit(upper=5)})
DRIVER = '[simulator]\ninterface = "dakota"\ncommand = ["./driver"]\n'
XY = "[variables]\nx = { lower = 1, upper = 2 }\ny = { lower = 1, upper = 2 }\n"
# It writes 1, 2, 3 and so on, one for each response that is asked for.
COUNTING = """grep ASV_ "$1" | awk '{ print NR }' > "$2"; cat "$1" > seen"""
BY_POSITION = """awk 'NR == 2 { x = $1 } NR == 3 { y = $1 }
END { printf "%.17g\\n%.17g\\n", x + y, x * y }' "$1" > "$2"
"""


def write_driver(folder, script):
    (folder / "driver").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "driver").chmod(0o755)


def study_of(folder, text, script=COUNTING):
    write_driver(folder, script)
    (folder / "study.toml").write_text(text)
    return read_study(folder / "study.toml")


def trial_of(study):
    return study.simulator.trial(study.trial_point)


def without_id(text):
    return re.sub(r" +\d+( eval_id)|(EVAL_ID  =) +\d+", r"\1\2", text)


@pytest.fixture
def given(tmp_path):
    """The trial of a driver that writes this text."""

    def run(text, **keys):
        (tmp_path / "given").write_bytes(text.encode())
        keys = {"objective": TWO, "responses": ["mass", "stress"], "copy": ["given"]} | keys
        command = ["sh", "-c", 'cp given "$2"', "sh"]
        keys |= {"variables": ["x"], "interface": "dakota", "base": tmp_path, "keep": "never"}
        return Simulator(command, **keys).trial([1])

    return run


@pytest.mark.parametrize(
    "text",
    [
        "150\n0.2\n",
        "150 0.2",
        "  1.5000000000000000E+02 mass\n  2.0000000000000001E-01 stress\n",
        "1.5D+02 f\n2d-1 c1\n",
        "150 Mass\r\n\r\n.2\tSTRESS\r\n",
        "\ufeff150 mass\n0.2\n",
        "150\nmass\n0.2\nstress\n",
        "150 failure_load\n0.2 c\n",
        "150 mass\n0.2 stress\n[ 1 2 ]\n[3\n 4]\n[[ 1 0\n 0 1 ]][[1 0 0 1]]\n",
        "150\n[ 1 2 ]\n0.2\n[ 3 4 ]\n",
        "150 mass\n7 volume\n0.2 stress\nnan seconds\n",
    ],
)
def test_results_are_read(given, text):
    assert given(text).outputs == {"mass": 150, "stress": 0.2}


def test_an_exponent_of_three_digits_may_lack_its_letter(given):
    assert given("1.5-100 2.5+100").outputs == {"mass": 1.5e-100, "stress": 2.5e100}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("FAIL\n", "is marked as failed: in results.out, got 'FAIL'"),
        ("  failed to mesh\n1\n2\n", "is marked as failed: in results.out, got 'failed to mesh'"),
        ("1\n2\nFail\n", "is marked as failed"),
        ("", "is missing: in results.out, the file has no value"),
        ("1\n", "expected 2 values (mass, stress), got 1."),
        ("1 2 3", "expected 2 values (mass, stress), got 3."),
        ("1 mass 2 strain 3 size", "got 3 (mass, strain, size). List all that the driver writes"),
        ("1 234.5 mass\n2 stress\n", "got 3"),
        ("1 stress\n2\n", "value 1 is labelled 'stress', not 'mass'"),
        ("1 weight\n2 Mass\n", "value 2 is labelled 'Mass', not 'stress'"),
        ("1 mass\n2 mass\n", "value 2 is labelled 'mass', not 'stress'"),
        ("1 mass\n2 stress\n3 mass\n4 stress\n", "got 4"),
        ("mass 1\nstress 2\n", "at most one label, got 'mass' (line 1)"),
        ("1 mass\n2 stress MPa\n", "got 'MPa' (line 2)"),
        ("1,5 mass\n2,5 stress\n", "got '1,5' (line 1)"),
        ("1 234,5\n2\n", "got '234,5'"),
        ("1.5 E+03\n2\n", "got 'E+03'"),
        ("1\n2\n[ 1 2\n", "a bracket is not closed"),
        ("1 mass\nNaN stress\n", "output 'stress' is not a finite number"),
        ("****** mass\n2 stress\n", "output 'mass' is not a finite number"),
    ],
)
def test_a_fault_in_the_results_fails_the_run(given, text, reason):
    assert reason in given(text).outcome.reason


def test_labels_win_over_the_order(given):
    right = {"mass": 1, "stress": 2}
    assert given("2 stress\n1 mass\n", responses=None).outputs == right
    with pytest.warns(UserWarning, match="labels are in another order than `responses`"):
        assert given("2 stress\n1 mass\n").outputs == right


def test_labels_that_differ_in_case_only_are_told_apart(given):
    keys = {"objective": Objective(minimize="t", constraints={"T": Limit(upper=9)})}
    assert given("2 T\n1 t\n", responses=None, **keys).outputs == {"t": 1, "T": 2}
    with pytest.warns(UserWarning, match="other labels .Mass."):
        assert given("1 mass\n2 Mass\n").outputs == {"mass": 1, "stress": 2}


def test_an_order_that_is_only_the_default_is_named(given):
    limits = {"gap": Limit(equal=0), "stress": Limit(upper=5)}
    objective = Objective(minimize="mass", constraints=limits)
    with pytest.warns(UserWarning, match="lacks labels, .* taken to be mass, stress, gap, in"):
        outputs = given("1 2 3", responses=None, objective=objective).outputs
    assert outputs == {"mass": 1, "stress": 2, "gap": 3}


@pytest.mark.parametrize("label", ["", "{name}", "{name}_{place}", "{name}[{place}]"])
def test_a_field_is_a_vector(given, label):
    values = [("flow", 1, 1.5), ("flow", 2, 2.5), ("head", 1, 7), ("head", 2, 8)]
    text = "".join(f"{value} {label.format(name=n, place=p)}\n" for n, p, value in values)
    objective = Objective(match={"head": [7, 9], "flow": [1, 2]})
    trial = given(text, objective=objective, responses=None if label else {"flow": 2, "head": 2})
    assert trial.outputs == {"flow": [1.5, 2.5], "head": [7, 8]}
    assert trial.outcome.value == 1.5


def test_a_sole_response_needs_no_name(tmp_path):
    write_driver(tmp_path, """awk 'NR == 2 { print ($1 - 3)^2, "f" }' "$1" > "$2" """)
    simulator = Simulator(["driver"], variables=["x"], interface="dakota", base=tmp_path)
    assert pickle.loads(pickle.dumps(simulator))([5]) == 4


def test_a_driver_that_writes_nothing_has_failed():
    failure = Simulator(["true"], variables=["x"], interface="dakota", keep="never")([1])
    assert "'obj_fn' is missing: in results.out, the file was not written" in failure.reason


def test_the_files_names_reach_the_driver(tmp_path):
    write_driver(tmp_path, 'echo "$* $DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE"; awk 1')
    keys = {"parameters_file": "p.1", "results_file": "r.1", "stdin": "p.1", "runs": "runs"}
    command = ["driver", "--to={RESULTS}", "{PARAMETERS}"]
    trial = Simulator(command, variables=["x"], interface="dakota", base=tmp_path, **keys).trial(
        [1]
    )
    said = (trial.folder / "stdout.log").read_text()
    assert said == "--to=r.1 p.1 p.1 r.1 p.1 r.1\n" + trial.files["p.1"]


EVERY_KIND = """
[study]
task = "sample"
table = "point.csv"
[variables]
r = { values = [0.25, 0.5] }
alloy = { choices = ["al 7075", "steel"] }
k = { values = [2, 8] }
n = { lower = 1, upper = 5, integer = true }
x = { lower = 0, upper = 3 }
a_rather_long_name = { lower = -1, upper = 1 }
[uncertain]
w = { distribution = "weibull", shape = 2, scale = 1 }
g = { distribution = "gumbel", mean = 1, std = 1 }
t = { distribution = "triangular", lower = 0, upper = 2 }
u = { distribution = "uniform", lower = 0, upper = 2 }
ln = { distribution = "lognormal", mean = 4, std = 1 }
load = { distribution = "truncated normal", mean = 4, std = 1, lower = 0 }
[simulator]
interface = "dakota"
command = ["./driver"]
responses = { mass = 1, flow = 2 }
analysis_components = ["mesh.msh", "two words"]
"""
POINT = {"x": 1.5, "a_rather_long_name": -2.5e-120, "n": 3, "k": 8, "alloy": "al 7075", "r": 0.25}
POINT |= {"load": 4.0, "ln": 1 / 3, "u": 0.5, "t": 0.75, "g": 1e10, "w": 2.0}


def parameters_file(folder, aprepro):
    simulator = study_of(folder, f"{EVERY_KIND}aprepro = {str(aprepro).lower()}").simulator
    x = [each.encode(POINT[each.name]) for each in simulator.variables]
    return simulator.trial(x).files["params.in"]


def test_variables_come_in_dakotas_order_and_form(tmp_path):
    lines = parameters_file(tmp_path, aprepro=False).splitlines()
    assert [line.split()[-1] for line in lines[1:13]] == list(POINT)
    assert [lines[index].strip() for index in (0, 1, 3, 5, 13, 16, 17, 20, 27, -1)] == [
        "12 variables",
        "1.500000000000000e+00 x",
        "3 n",
        "al 7075 alloy",
        "3 functions",
        "1 ASV_3:flow_2",
        "8 derivative_variables",
        "7 DVV_3:load",
        "mesh.msh AC_1:./driver",
        "0 metadata",
    ]
    lines = [" ".join(line.split()) for line in parameters_file(tmp_path, True).splitlines()]
    assert (lines[0], lines[5]) == ("{ DAKOTA_VARS = 12 }", '{ alloy = "al 7075" }')
    assert set(dakota.DISTRIBUTIONS) == set(uncertain._FORMS)


def test_each_run_has_its_own_eval_id(given):
    assert len({given("1 2").files["params.in"] for _ in range(3)}) == 3


def test_parameters_may_be_formulas_and_columns(tmp_path):
    (tmp_path / "pipes.csv").write_text("name,mm\nsmall,25.4\nlarge,50.8\n")
    text = f"""{XY}pipe = {{ catalogue = "pipes.csv" }}
        [formulas]\ncells = 40\ntwice = "2 * x"\n[objective]\nminimize = "f"
        {DRIVER}parameters = ["twice", "pipe.mm", "cells"]"""
    study = study_of(tmp_path, text)
    assert trial_of(study).files["params.in"].split()[:8] == [
        *("3", "variables", "3.000000000000000e+00", "twice"),
        *("5.080000000000000e+01", "pipe.mm", "40", "cells"),
    ]
    assert unused_variables(study.simulator) == ["y"]
    assert lines_with_variables(study.simulator, "params.in") == [2, 3, 4]


def test_outputs_label_the_responses_or_are_read_beside_them(tmp_path):
    text = f"""{XY}{DRIVER}[objective]\nminimize = "cost"\n[formulas]\ncost = "a + 10 * b + 100 * c"
        [outputs]\nb = {{ unit = "kg" }}\nc = {{ after = "c" }}\na = {{}}"""
    study = study_of(tmp_path, text, f"{COUNTING}; echo c = 3")
    with pytest.warns(UserWarning, match="taken to be b, a,"):
        trial = attrs.evolve(study.simulator, keep="never").trial([1, 1])
    assert (trial.outcome.value, study.label("b").unit) == (312, "kg")


def test_a_store_notices_another_order():
    def of(**keys):
        keys = {"responses": ["mass", "stress"], "objective": TWO} | keys
        return fingerprint(Simulator(["a"], variables=["x", "y"], interface="dakota", **keys))

    assert of() == of(responses=None) == of(parameters=["x", "y"])
    assert of(responses=["stress", "mass"]) != of() != of(parameters=["y", "x"])


SCATTER = '[uncertain]\ny = { distribution = "normal", mean = 1, std = 0.1 }\n'
X = "[variables]\nx = { lower = 1, upper = 2 }\n"


@pytest.mark.parametrize(
    ("task", "tables"),
    [
        (
            "optimize",
            f'{XY}[objective]\nminimize = "sum"\n[constraints]\nproduct = {{ lower = 2 }}',
        ),
        ("optimize", f'{XY}[objective]\nminimize = "sum"\nmaximize = "product"'),
        ("optimize", f"{XY}[objective]\nmatch = {{ product = 2.1, sum = 2.9 }}"),
        ("optimize", f'{SCATTER}{X}[objective]\nminimize = "product"\n[robust]\nsamples = 4'),
        ("sample", XY),
        ("propagate", SCATTER + X),
        ("reliability", f"{SCATTER}{X}[constraints]\nproduct = {{ upper = 1.7 }}"),
    ],
    ids=["constrained", "front", "match", "robust", "sample", "propagate", "reliability"],
)
def test_every_task_runs_a_driver(tmp_path, task, tables):
    budget = 40 if "uncertain" in tables else 6
    settings = f'[study]\ntask = "{task}"\nbudget = {budget}\nseed = 1\n'
    text = f'{settings}{tables}\n{DRIVER}responses = ["sum", "product"]'
    study = study_of(tmp_path, text, BY_POSITION)
    history = open_study(study).run(simulator_of(study)).history
    found = [[run["sum"], run["product"]] for run in history.extras]
    assert len(found) >= 3
    np.testing.assert_allclose(found, np.c_[history.x.sum(1), history.x.prod(1)], rtol=1e-14)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('responses = "f"', "responses: expected a list of names"),
        ('responses = ["f", "f"]', "each name once"),
        ('responses = ["f", "a b"]', "no space"),
        ('responses = ["g"]', "[objective] unknown output 'f'"),
        ("responses = { f = 0 }", "responses.f: expected its number of values"),
        ("responses = { f = 1, g = 1000000000 }", "at most 100000 values"),
        ("responses = { f = 1, g = 2, g_1 = 1 }", "two values would be named 'g_1'"),
        ('parameters = ["x", "z"]', "parameters: unknown name 'z'"),
        ('parameters = ["f"]', "'f' needs the output 'f'"),
        ('aprepro = "yes"', "aprepro: expected"),
        ('results_file = "../r"', "a file name with no folder"),
        ('results_file = "params.in"', "another name"),
        ('copy = { "results.out" = "driver" }', "two files would be named 'results.out'"),
        ('analysis_components = "mesh"', "a list of texts"),
        ('responses = ["f"]\n[outputs]\nff = {}', "'ff' is not among them. Did you mean 'f'"),
        ('responses = ["f"]\n[outputs]\nf = { after = "f" }', "a way to read it too"),
        ('[variables.c]\nchoices = ["a\\nb"]', "options that Dakota's files can hold"),
    ],
)
def test_a_faulty_key_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        study_of(tmp_path, f'{XY}[objective]\nminimize = "f"\n{DRIVER}{keys}')


def test_what_cannot_be_guessed_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"\[simulator\] responses: needed"):
        study_of(tmp_path, f'[study]\ntask = "sample"\nbudget = 4\n{XY}{DRIVER}')
    series = '[objective.match.q]\nvalues = [1, 2]\nkey = [0, 1]\nat = "t"\n'
    with pytest.raises(InputError, match="needed for the length of a series"):
        study_of(tmp_path, XY + series + DRIVER)
    with pytest.raises(InputError, match="interface: unknown value 'Dakota'. Did you mean"):
        study_of(tmp_path, XY + series + DRIVER.replace("dakota", "Dakota"))
    with pytest.raises(ValueError, match='aprepro: goes only with interface = "dakota"'):
        Simulator(["a"], variables=["x"], outputs={"f": uqopt.simulators.Output()}, aprepro=True)


@pytest.fixture
def run_dakota(tmp_path, monkeypatch):
    """Runs the real Dakota on a text. Its own Python and dprepro come first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    if not (program := shutil.which("dakota", path=path)):
        pytest.skip("needs dakota, from conda-forge")
    monkeypatch.setenv("PATH", f"{Path(program).resolve().parent}{os.pathsep}{path}")

    def run(text):
        (tmp_path / "dakota.in").write_text(text)
        done = subprocess.run(
            [program, "dakota.in"], cwd=tmp_path, capture_output=True, text=True, timeout=300
        )
        return done.stdout + done.stderr

    return run


@pytest.mark.outside
@pytest.mark.parametrize("aprepro", [False, True])
def test_the_parameters_file_is_dakotas_to_the_byte(tmp_path, run_dakota, aprepro):
    ours = parameters_file(tmp_path, aprepro)
    run_dakota(f"""
        method list_parameter_study
          list_of_points 1.5 -2.5e-120 3 1 0 0 4 {1 / 3!r} 0.5 0.75 1e10 2
        variables active all
          weibull_uncertain 1 alphas 2 betas 1 descriptors 'w'
          gumbel_uncertain 1 alphas 2 betas 1 descriptors 'g'
          triangular_uncertain 1 modes 1 lower_bounds 0 upper_bounds 2 descriptors 't'
          uniform_uncertain 1 lower_bounds 0 upper_bounds 2 descriptors 'u'
          lognormal_uncertain 1 means 4 std_deviations 1 descriptors 'ln'
          normal_uncertain 1 means 4 std_deviations 1 descriptors 'load'
          discrete_design_set
            real 1 elements 0.25 0.5 descriptors 'r'
            string 1 elements 'al 7075' 'steel' descriptors 'alloy'
            integer 1 elements 2 8 descriptors 'k'
          discrete_design_range 1 lower_bounds 1 upper_bounds 5 descriptors 'n'
          continuous_design 2 descriptors 'x' 'a_rather_long_name'
        interface fork analysis_drivers './driver' {"aprepro" * aprepro}
          analysis_components 'mesh.msh' 'two words'
        responses response_functions 2 scalar_responses 1 field_responses 1 lengths 2
          descriptors 'mass' 'flow' no_gradients no_hessians
    """)
    assert without_id(ours) == without_id((tmp_path / "seen").read_text())


ON_INTERFACING = """exec python - "$@" <<'END'
import dakota.interfacing as di
params, results = di.read_parameters_file()
if params["x"] < 0:
    results.fail()
else:
    results["mass"].function = params[0] * params["n"]
    results[1].function = len(params["alloy"]) / params["x"]
results.write()
END"""
ON_DPREPRO = 'dprepro "$1" model.tpl model.py && python model.py > "$2"'
MODEL = "assert {x} > 0\nprint({x * n}, 'f')\nprint(len('{alloy}') / {x}, 'c')\n"


@pytest.mark.outside
@pytest.mark.parametrize("aprepro", [False, True])
@pytest.mark.parametrize("script", [ON_INTERFACING, ON_DPREPRO], ids=["interfacing", "dprepro"])
def test_a_driver_gives_what_it_gives_dakota(tmp_path, run_dakota, script, aprepro):
    write_driver(tmp_path, script)
    (tmp_path / "model.tpl").write_text(MODEL)
    said = run_dakota(f"""
        method list_parameter_study list_of_points 1.25 3 1
        variables discrete_design_set string 1 elements 'brass' 'cast_iron' descriptors 'alloy'
          discrete_design_range 1 lower_bounds 1 upper_bounds 5 descriptors 'n'
          continuous_design 1 descriptors 'x'
        interface fork analysis_drivers 'driver' {"aprepro" * aprepro}
          work_directory copy_files 'model.tpl'
        responses response_functions 2 descriptors 'mass' 'stress' no_gradients no_hessians
    """)
    theirs = {name: float(value) for value, name in re.findall(r"(\S+e.\d+) (mass|stress)", said)}
    alloy = uqopt.Choice("alloy", ["brass", "cast_iron"])
    simulator = Simulator(
        ["driver"],
        variables=uqopt.Space([alloy, uqopt.Integer("n", 1, 5), uqopt.Real("x")]),
        objective=TWO,
        interface="dakota",
        responses=["mass", "stress"],
        aprepro=aprepro,
        copy=["model.tpl"],
        base=tmp_path,
        keep="never",
    )
    assert simulator.trial([1, 3, 1.25]).outputs == theirs == {"mass": 3.75, "stress": 7.2}
    reason = "is marked as failed" if script is ON_INTERFACING else "exited with code 1"
    assert reason in simulator([1, 3, -1]).reason


@pytest.mark.outside
def test_the_example_has_the_optimum_that_dakota_finds(tmp_path, run_dakota):
    page = (Path(__file__).parents[2] / "docs" / "dakota.md").read_text("utf-8")
    for _, title, text in BLOCK.findall(page):
        if title:
            (tmp_path / title).write_text(text)
    said = run_dakota((tmp_path / "beam.in").read_text())
    theirs = float(re.search(r"Best objective function *=\s*(\S+)", said)[1])
    study = read_study(tmp_path / "beam.toml")
    # The narrowest beam is the lightest, and its height follows from the limit.
    exact = 7.85e-3 * 20 * (1.9e7 / (20 * 5)) ** (1 / 3)
    assert open_study(study).run(study.simulator).fun == pytest.approx(exact, rel=1e-4)
    assert theirs == pytest.approx(exact, rel=1e-2)
