import contextlib
import subprocess
import sys
from pathlib import Path

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Choice, Discrete, Integer, Real, Space
from uqopt.simulators import InputError, Limit, Measured, Objective, Output
from uqopt.simulators.inspecting import unused_variables
from uqopt.study.file import read_study
from uqopt.study.keys import KEYS

STUDY = """\
# étude
[study]
budget = 200
workers = 2
seed = 1

[variables]
r1 = { lower = 1e3, upper = 1e5, log = true, start = 2e4 }
n = { lower = 1, upper = 9, integer = true }

[simulator]
command = ["ngspice", "-b", "filter.cir"]
templates = { "filter.cir" = "filter.cir.tpl" }
timeout = 60

[outputs]
rise = { after = "trise" }
peak = { file = "out.txt", regex = 'peak\\s*=\\s*(\\S+)' }

[objective]
minimize = "rise"

[constraints]
peak = { upper = 1.05 }
"""
BY_HAND = "[variables]\nx = { lower = 0, upper = 1 }\n[objective]\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies") / "mon étude"
    folder.mkdir()
    (folder / "filter.cir.tpl").write_text("{{ r1 }} {{ n }}")
    (folder / "rig.csv").write_text("t,y,sd\n0,1,2\n1,,2\n")
    return folder


@pytest.fixture(scope="module")
def read(folder):
    def read(text, encoding="utf-8"):
        (folder / "wing.toml").write_bytes(text.encode(encoding))
        return read_study(folder / "wing.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_whole_study(read, folder, encoding):
    study = read(STUDY.replace("\n", "\r\n"), encoding)
    assert study.space == Space([Real("r1", 1e3, 1e5, log=True), Integer("n", 1, 9)])
    assert (study.method, study.budget, study.workers, study.seed) == ("auto", 200, 2, 1)
    assert (study.x0, study.sigma0, study.store) == ((2e4, 5), None, folder / "wing.db")
    assert study.objective == Objective(minimize="rise", constraints={"peak": Limit(upper=1.05)})
    assert (study.simulator.timeout, unused_variables(study.simulator)) == (60, [])


def test_settings_without_a_simulator(read, folder):
    given = {
        "batch_size": 4,
        "constraint_tol": 0.1,
        "target": -1,
        "wall_time": 9,
    }
    given["max_iterations"] = 3
    lines = "".join(f"{key} = {value}\n" for key, value in given.items())
    study = read(
        f'{BY_HAND}maximize = "f"\n[options]\npopulation = 8\n[study]\n{lines}'
        'method = "cmaes"\nnoisy = true\nasynchronous = true\nstore = "a/b.db"'
    )
    assert {key: getattr(study, key) for key in given} == given
    assert study.noisy and study.asynchronous and study.objective.maximizes
    assert (study.method, study.options) == ("cmaes", {"population": 8})
    assert (study.simulator, study.x0, study.trial_point) == (None, None, (0.5,))
    assert study.store == folder / "a/b.db"


def _with_variable(read, entry):
    return read(f"[variables]\nv = {{ {entry} }}\n[objective]\nminimize = 'f'\n")


@pytest.mark.parametrize(
    ("entry", "variable", "start"),
    [
        ("values = [1.5, 1, 1.2]", Discrete("v", [1, 1.2, 1.5]), 1.2),
        (
            "lower = 0, upper = 0.35, step = 0.1, start = 0.3",
            Discrete("v", [0, 0.1, 0.2, 0.3]),
            0.3,
        ),
        ("lower = 2, upper = 6, step = 2", Discrete("v", [2, 4, 6]), 4),
        ("lower = 0, upper = 1, step = 0.33333333333333337, start = 1", None, 1.0),
        ("choices = ['tin', '007', 'lead']", Choice("v", ["tin", "007", "lead"]), "007"),
        ("choices = [3, 0, true], start = 0", Choice("v", [3, 0, True]), 0),
    ],
)
def test_listed_variables(read, entry, variable, start):
    study = _with_variable(read, entry)
    assert variable is None or study.space == Space([variable])
    value = study.space.variables[0].decode(study.trial_point[0])
    assert (value, type(value)) == (start, type(start))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("values = []", "at least one"),
        ("values = 3", "a list in square brackets"),
        ("values = [1, 1]", "got 1 repeatedly"),
        ("values = ['a']", "use a choice"),
        ("values = [1, 2], start = 3", "start.*one of 1, 2, got 3"),
        ("values = [1, 2], start = '1'", "start: expected a number"),
        ("values = [1, 2], lower = 0", "lower: has no meaning beside values"),
        ("choices = 'ab'", "a list in square brackets"),
        ("choices = [['a']]", "strings, numbers"),
        ("choices = ['tin', 'lead'], start = 'tinn'", "start.*Did you mean 'tin'"),
        ("choices = ['a'], sigma0 = 1", "sigma0: has no meaning beside choices"),
        ("lower = 0, step = 1", "needs both lower and upper"),
        ("lower = 0, upper = 1, step = 0", "step: expected a number"),
        ("lower = 0, upper = 1, step = 2", "at most upper - lower"),
        ("lower = 0, upper = 1, step = 1e-9", "at most 100000 values"),
        ("lower = 0, upper = 4, step = 0.5, integer = true", "a whole number"),
    ],
)
def test_bad_listed_variables_are_refused(read, entry, words):
    with pytest.raises(InputError, match=rf"\[variables.v\].*{words}"):
        _with_variable(read, entry)


def test_starts_and_steps_are_completed(read):
    study = read("""
        objective.minimize = "f"
        [variables]
        a = { start = -10 }
        b = { lower = 1, upper = 1e6, log = true }
        c = { lower = 1, upper = 10, log = true, integer = true, sigma0 = 0.5 }
        d = { lower = 0, upper = 12 }
    """)
    assert study.x0 == (-10, 1000, 3, 6)
    assert study.sigma0 == (3, 1, 0.5, 2)


def test_match(read):
    study = read(
        BY_HAND + "match.a = 1\nmatch.b = [1, nan]\nmatch.c = { values = [1, 2], noise = 0.5 }\n"
        'match.y = { file = "rig.csv", noise = "sd" }\nmatch.z = { file = "rig.csv", column = "t" }'
    )
    gap = [1, float("nan")]
    targets = [
        Measured(1),
        Measured(gap),
        Measured([1, 2], 0.5),
        Measured(gap, 2),
        Measured([0, 1]),
    ]
    assert list(study.objective.match.values()) == targets


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "bugdet", r"\[study\] unknown key 'bugdet'. Did you mean 'budget'"),
        ("200", '"200"', r"\[study\] budget: expected an integer"),
        ("[study]", "", r"budget: belongs under a line \[study\]"),
        ("[constraints]", "[constraint]", "Did you mean 'constraints'"),
        ("lower = 1e3", "low = 1e3", r"\[variables.r1\] unknown key 'low'. Did you mean 'lower'"),
        ("lower = 1e3", "lower = 0", r"\[variables.r1\] .*low > 0"),
        ("2e4", "2e6", r"\[variables.r1\] start.*got 2000000"),
        ("upper = 9, ", "", r"\[variables.n\] start: needed"),
        ("\nn = ", "\nID = ", r"\[variables.ID\] the name is taken"),
        ("\nn = ", "\nm = ", r"\[simulator\] .*tpl, line 1: unknown variable 'n'"),
        (
            '["ngspice", "-b", "filter.cir"]',
            '"ngspice -b"',
            r"\[simulator\] command: expected a list",
        ),
        ("timeout", "time_out", "Did you mean 'timeout'"),
        ("cir.tpl", "cir.tmpl", r"templates: .*Did you mean 'filter.cir.tpl'"),
        ("after", "afer", r"\[outputs.rise\] unknown key 'afer'. Did you mean 'after'"),
        ('= "rise"', '= "Rise"', r"\[objective\] unknown output 'Rise'. Did you mean 'rise'"),
        ("minimize", "minimise", "Did you mean 'minimize'"),
        ('minimize = "rise"', "match.rise = true", r"\[objective.match.rise\] values: expected"),
        ("peak = { upper", "peek = { upper", r"\[constraints\] unknown output 'peek'"),
        ("{ upper = 1.05 }", "1.05", r"\[constraints\] peak: expected a table"),
        ("seed = 1", "[options]\nrng = 1", r"\[options\] rng: .*seed in \[study\]"),
        ("seed = 1", 'store = "wing.toml"', "store: expected another file"),
        ("'peak\\s*=\\s*(\\S+)'", '"\\S+"', "line 18.*single quotes"),
        ("log = true", "log = True", "line 8.*lower case"),
    ],
)
def test_errors_name_file_and_key(read, old, new, message):
    with pytest.raises(InputError, match=f"(?s)wing.toml: .*{message}"):
        read(STUDY.replace(old, new))


def test_reading_a_study_loads_nothing_heavy(read):
    code = (
        "import sys, numpy; before = set(sys.modules)\n"
        "from uqopt.study.file import read_study; read_study(sys.argv[1])\n"
        "print({'psutil', 'subprocess', 'scipy', 'loky'} & set(sys.modules) - before)"
    )
    command = [sys.executable, "-c", code, read(STUDY).path]
    assert subprocess.check_output(command, text=True).strip() == "set()"


def test_the_keys_are_those_of_python_and_of_the_manual():
    assert set(KEYS["outputs.*"]) - {"unit", "description"} == set(attrs.fields_dict(Output))
    assert set(KEYS["constraints.*"]) == set(attrs.fields_dict(Limit))
    manual = (Path(__file__).parents[2] / "docs/study-file.md").read_text("utf-8")
    keys = {key for table, keys in KEYS.items() if table for key in keys}
    assert [key for key in keys if f"`{key}`" not in manual and f"`{key} =" not in manual] == []


NAMED = {
    table.replace("variables.*", "variables.x").replace("*", "f"): keys
    for table, keys in KEYS.items()
    if table
}
SCALARS = ["0", "-1", "0.5", "nan", "inf", "9" * 400, "true", "2020-01-01", '"\\u0000"']
SCALARS += [f'"{text}"' for text in ("", "f", ".", "(", "/", "rig.csv", "a" * 5000, "{{ y }}")]
VALUES = st.recursive(
    st.sampled_from(SCALARS),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | inner.map(lambda item: f"{{ f = {item} }}")
    ),
    max_leaves=3,
)
PATHS = [*NAMED, *(f"{table}.{key}" for table, keys in NAMED.items() for key in keys)]


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.dictionaries(st.sampled_from(PATHS), VALUES, min_size=1, max_size=2))
def test_any_value_gives_a_study_or_an_input_error(read, changes):
    keys = {"variables.x.lower": 1, "variables.x.upper": 2, "simulator.command": '["a"]'}
    keys |= {"outputs.f.file": '"out"', "objective.match.f.file": '"rig.csv"'}
    keys |= {"objective.match.f.column": '"y"'}
    keys = {key: value for key, value in keys.items() if not key.startswith(tuple(changes))}
    with contextlib.suppress(InputError):
        study = read("\n".join(f"{key} = {value}" for key, value in (keys | changes).items()))
        assert len(study.trial_point) == len(study.space)


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, len(STUDY)), st.integers(0, 20), st.text(max_size=3))
def test_any_damage_gives_a_study_or_an_input_error(read, position, length, text):
    try:
        read(STUDY[:position] + text + STUDY[position + length :])
    except InputError as error:
        assert "wing.toml" in str(error)
