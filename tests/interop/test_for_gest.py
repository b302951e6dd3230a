import doctest
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import uqopt
from tests.test_docs import BLOCK
from uqopt.methods import METHODS

gest = pytest.importorskip("gest_api.vocs")
from uqopt.interop import GestGenerator, _gest  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def vocs(**parts):
    plain = {"variables": {"x": [-2, 2], "y": [-2, 2]}, "objectives": {"f": "MINIMIZE"}}
    return gest.VOCS(**plain | parts)


def bowl(point):
    return {"f": (point["x"] - 1) ** 2 + (point["y"] + 0.5) ** 2}


def step(generator, simulate, rounds, n):
    seen = []
    for _ in range(rounds):
        points = generator.suggest(n)
        assert len(points) == n
        generator.ingest([point | simulate(point) for point in reversed(points)])
        seen += points
    return seen


@pytest.mark.parametrize("method", [name for name in METHODS if name != "least-squares"])
def test_every_strategy_gives_exactly_the_points_asked_for(method):
    generator = GestGenerator(vocs(), method, budget=7, rng=1)
    points = step(generator, bowl, 2, 3) + generator.suggest(2) + generator.suggest(3)
    assert len({point["_id"] for point in points}) == len(points) == 11
    assert all(-2 <= point[name] <= 2 for point in points for name in "xy")
    assert generator.result.fun == min(bowl(point)["f"] for point in points[:6])


def test_the_search_is_the_strategys_own():
    generator = GestGenerator(vocs(), "cmaes", rng=1)
    for _ in range(5):
        generator.ingest([point | bowl(point) for point in generator.suggest()])
    space = uqopt.Space([uqopt.Real(name, -2, 2) for name in "xy"])
    own = uqopt.CMAES(bounds=space, rng=1, budget=30).run(lambda **p: bowl(p)["f"], by_name=True)
    np.testing.assert_array_equal(generator.result.history.x, own.history.x)


@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        (["LESS_THAN", 0.5], 0.5),
        (["GREATER_THAN", 1.5], 1.5),
        (["BOUNDS", -1, 0.25], 0.25),
        (["BOUNDS", 1.25, 3], 1.25),
    ],
)
def test_a_constraint_holds_the_maximum(constraint, best):
    problem = vocs(objectives={"f": "MAXIMIZE"}, constraints={"c": constraint})
    generator = GestGenerator(problem, "trust-region", rng=1)
    while points := generator.suggest():
        generator.ingest([point | {"f": -bowl(point)["f"], "c": point["x"]} for point in points])
    assert generator.result.params == pytest.approx({"x": best, "y": -0.5}, abs=1e-3)
    assert generator.result.fun == pytest.approx(-((best - 1) ** 2), abs=1e-3)


def test_each_kind_of_variable_with_constants_and_observables():
    variables = {
        "x": gest.ContinuousVariable(domain=[0, 1], default_value=0.25),
        "n": gest.ContinuousVariable(domain=[0.5, 4.5], dtype=int),
        "bore": {50.8, 25.4},
        "alloy": {"steel", "brass"},
    }
    problem = vocs(variables=variables, constants={"mesh": "fine"}, observables={"note", "t"})
    generator = GestGenerator(problem, "cmaes", rng=1)

    def simulate(point):
        cost = point["x"] + point["n"] + 1 / point["bore"] + (point["alloy"] == "brass")
        return {"f": cost, "note": np.str_("fine"), "t": np.array([1.0, math.nan]), "other": 1}

    points = step(generator, simulate, 12, 8)
    assert points[0] == {
        "x": 0.25,
        "n": 2,
        "bore": 25.4,
        "alloy": "brass",
        "mesh": "fine",
        "_id": 0,
    }
    assert {point["n"] for point in points} <= {1, 2, 3, 4}
    best = {"x": pytest.approx(0, abs=0.2), "n": 1, "bore": 50.8, "alloy": "steel"}
    assert generator.result.params == best
    extras = generator.result.history.extras[0]
    assert (extras.keys(), extras["note"], extras["t"][0]) == ({"f", "note", "t"}, "fine", 1)


def test_several_objectives_keep_their_order_and_sense():
    generator = GestGenerator(vocs(objectives={"gain": "MAXIMIZE", "cost": "MINIMIZE"}), rng=1)

    def simulate(point):
        return {"gain": point["x"], "cost": point["x"] + abs(point["y"])}

    runs = np.array([list(simulate(point).values()) for point in step(generator, simulate, 2, 5)])
    front = [(g, c) for g, c in runs if sum((runs[:, 0] >= g) & (runs[:, 1] <= c)) == 1]
    assert set(map(tuple, generator.result.front.fun)) == set(front)


def test_failures_are_recorded():
    generator = GestGenerator(vocs(constraints={"c": ["LESS_THAN", 0]}), "cmaes", rng=1)
    outputs = [{"f": math.nan, "c": 0}, {"f": 0, "c": None}, {"c": 0}, {"f": 3, "c": [-1, -2]}]
    with pytest.warns(UserWarning, match="has no 'f', so its run counts as failed"):
        generator.ingest([a | b for a, b in zip(generator.suggest(4), outputs, strict=True)])
    assert list(generator.result.history.status) == ["failed"] * 3 + ["ok"]
    assert generator.result.fun == 3


def test_runs_that_were_never_suggested_are_added_once():
    generator = GestGenerator(vocs(), "cmaes", rng=1)
    for _ in range(2):
        generator.ingest([{"x": 1, "y": 1, "f": 2, "_id": -1}])
    generator.ingest([{"x": 9, "y": 0, "f": 1}])
    result = generator.result
    assert (len(result.history), result.nfev, result.fun) == (2, 0, 2)


def test_a_result_is_known_by_its_id_or_by_its_point():
    generator = GestGenerator(vocs(), "cmaes", rng=1)
    first, second, third, fourth = generator.suggest(4)
    single = {name: np.float32(second[name]) for name in "xy"}
    results = [{"_id": np.int64(first["_id"]), "f": 1}, single | {"f": 2}, third | {"f": 3}]
    generator.ingest([*results, fourth | {"x": 2, "f": 0}])
    generator.ingest(results[2:])
    result = generator.result
    assert (result.nfev, len(result.history)) == (3, 4)
    assert result.params == {"x": 2, "y": fourth["y"]}
    assert generator.suggest(1)[0]["x"] == fourth["x"]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"x": 0, "y": 0, "f": 1, "_id": 99}, "_id: expected one that this generator"),
        ({"x": 0, "y": 0, "f": 1, "_id": -7}, "_id: expected one that this generator"),
        ({"x": 0, "f": 1}, "the variable 'y' is missing"),
        ({"x": 0, "y": math.nan, "f": 1}, "variable 'y': expected a finite number"),
        ({"x": 0, "y": 0, "f": [1, 2]}, "objective 'f': expected one number"),
        ({"x": 0, "y": 0, "f": 1, "k": 2.5}, "constant 'k': expected 2"),
    ],
)
def test_a_faulty_result_changes_nothing(result, message):
    generator = GestGenerator(vocs(constants={"k": 2}), "cmaes", rng=1)
    good = generator.suggest(1)[0] | {"f": 1}
    with pytest.raises(ValueError, match=message):
        generator.ingest([good, result])
    assert len(generator.result.history) == 0
    generator.ingest([good])
    assert generator.result.nfev == 1


def test_too_many_points_are_refused_and_none_is_lost():
    generator = GestGenerator(vocs(variables={"x": {0, 1, 2}, "y": {0, 1}}), "cmaes", rng=1)
    with pytest.raises(ValueError, match="of 7 points can be suggested"):
        generator.suggest(7)
    assert len({(point["x"], point["y"]) for point in step(generator, bowl, 1, 6)}) == 6
    with pytest.raises(ValueError, match="only 0 of 1 points"):
        generator.suggest(1)


def test_only_a_stop_of_the_users_ends_the_suggestions():
    generator = GestGenerator(vocs(), "quasi-newton")
    while points := generator.suggest():
        generator.ingest([point | bowl(point) for point in points])
    assert generator.result.fun < 1e-10
    with pytest.warns(UserWarning, match="has stopped, so further points are random"):
        step(generator, bowl, 1, 3)
    generator = GestGenerator(vocs(), "cmaes", stop=uqopt.stopping.TargetValue(100))
    step(generator, bowl, 1, 6)
    with pytest.raises(ValueError, match="the search has ended"):
        generator.suggest(1)


def test_a_store_is_resumed_and_revised(tmp_path):
    def generator_for(limit, **options):
        problem = vocs(constraints={"c": ["LESS_THAN", limit]}, observables={"note"})
        return GestGenerator(problem, "cmaes", rng=1, **options)

    def simulate(point):
        return bowl(point) | {"c": point["x"], "note": "converged"}

    whole = step(generator_for(2), simulate, 4, 6)
    generator = generator_for(2, store=tmp_path / "a.db")
    step(generator, simulate, 2, 6)
    generator.suggest(6)
    assert step(generator_for(2, store=tmp_path / "a.db"), simulate, 2, 6) == whole[12:]
    with pytest.raises(uqopt.StoreError, match=r"\[constraints\] c was \[None, 2.0\], and is now"):
        generator_for(0, store=tmp_path / "a.db")
    with pytest.warns(UserWarning, match="24"):
        result = generator_for(0, store=tmp_path / "a.db", revise=True).result
    assert result.fun == min(bowl(point)["f"] for point in whole if point["x"] <= 0)


def test_it_can_be_pickled():
    generator = GestGenerator(vocs(), "cmaes", rng=1)
    step(generator, bowl, 1, 4)
    assert pickle.loads(pickle.dumps(generator)).suggest(5) == generator.suggest(5)


@pytest.mark.parametrize(
    ("parts", "method", "message"),
    [
        ({"objectives": {}}, "auto", "MINIMIZE or MAXIMIZE"),
        ({"objectives": {"f": "EXPLORE"}}, "auto", "MINIMIZE or MAXIMIZE"),
        ({"variables": {"x": "CONTEXTUAL"}}, "auto", "one number or option to search"),
        ({"variables": {"x": {(1, 2), (3, 4)}}}, "auto", "options of variable 'x'"),
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, "nelder-mead", "objective"),
        ({}, "least-squares", "needs residuals"),
    ],
)
def test_what_cannot_be_searched_is_refused(parts, method, message):
    with pytest.raises(ValueError, match=message):
        GestGenerator(vocs(**parts), method)


def test_the_docstrings_example():
    assert doctest.testmod(_gest) == (0, 5)


ENSEMBLE = """
import math, sys
import numpy as np
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from uqopt.interop import GestGenerator

def simulate(point):
    cost = (point["x"] - point["k"]) ** 2 + point["n"] + (point["alloy"] == "brass")
    return {"f": math.nan if point["x"] < -1 else -cost, "c": point["x"], "t": 7.0}

if __name__ == "__main__":
    method, mode = sys.argv[1:]
    vocs = VOCS(
        variables={"x": [-2, 2], "n": {1, 2, 4}, "alloy": {"steel", "brass"}},
        constants={"k": 1.0},
        objectives={"f": "MAXIMIZE"},
        constraints={"c": ["LESS_THAN", 0.5]},
        observables={"t"},
    )
    generator = GestGenerator(vocs, method, budget=60, rng=1, store="runs.db")
    at_once = mode == "asynchronous"
    runs, _, flag = Ensemble(
        libE_specs=LibeSpecs(
            comms="local", nworkers=3, final_gen_send=True, gen_on_manager=mode != "on_worker"
        ),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={"async_return": at_once}),
        gen_specs=GenSpecs(
            generator=generator, vocs=vocs, initial_batch_size=3, batch_size=0 if at_once else 3
        ),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        exit_criteria=ExitCriteria(sim_max=60),
    ).run()
    result = GestGenerator(vocs, method, store="runs.db").result
    runs = runs[runs["sim_ended"]]
    assert flag == 0 and len(runs) == 60
    assert set(result.history.x[:, 0]) == set(runs["x"])
    assert result.fun == np.nanmax(runs["f"][runs["c"] <= 0.5 + 1e-6])
    print(result.fun)
"""


def run_script(folder, text, *arguments):
    pytest.importorskip("libensemble")
    (folder / "ensemble.py").write_text(text)
    command = [sys.executable, "ensemble.py", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.outside
@pytest.mark.parametrize("mode", ["batches", "asynchronous", "on_worker"])
def test_in_libensemble(tmp_path, mode):
    best = float(run_script(tmp_path, ENSEMBLE, "auto", mode))
    # The optimum is -1.25, at the constraint. No other n or alloy gets above -2.25.
    assert -2.25 < best <= -1.25 + 1e-5


def test_the_manuals_ensemble_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "adapters.md").read_text("utf-8")
    (script,) = (text for _, title, text in BLOCK.findall(page) if title == "ensemble.py")
    assert "'n': 1}" in run_script(tmp_path, script)


def test_a_run_outside_the_bounds_that_is_ingested_twice_is_kept_once():
    generator = GestGenerator(vocs())
    for _ in range(2):
        generator.ingest([{"x": 3.0, "y": 0.0, "f": 1.0}])
    assert len(generator.result.history) == 1
