import collections
import copy
import dataclasses
import enum
import json
import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import attrs
import numpy as np
import pytest

import uqopt
from uqopt import Failure, Outcome, StoreError, load_result, stopping


def sphere(x):
    return float(x @ x)


def cmaes(store=None, **options):
    defaults = {"bounds": [(-5, 6)] * 3, "budget": 30, "rng": 1, "population": 6}
    return uqopt.CMAES(store=store, **defaults | options)


def finish(optimizer, fun=sphere):
    while batch := optimizer.ask():
        optimizer.tell(batch, [fun(x) for x in batch.x])
    return optimizer.result


def assert_same(result, reference):
    for name in ("ids", "x", "fun", "status"):
        np.testing.assert_array_equal(
            getattr(result.history, name), getattr(reference.history, name)
        )
    assert (result.fun, result.nit, result.nfev) == (reference.fun, reference.nit, reference.nfev)
    assert (result.reasons, result.seed) == (reference.reasons, reference.seed)


def sql(store, statement):
    with closing(sqlite3.connect(store)) as connection, connection:
        return connection.execute(statement).fetchall()


def commits(store):
    """SQLite's own count, from the file's header."""
    return int.from_bytes(store.read_bytes()[24:28])


@pytest.fixture
def store(tmp_path):
    return tmp_path / "étude 1 #?%.db"


def test_saved_between_ask_and_tell_and_reopened_in_a_new_process_with_a_larger_budget(store):
    first = cmaes(store, budget=10)
    batch = first.ask()
    first.tell(batch[:2], [sphere(x) for x in batch.x[:2]])
    program = f"""
import uqopt
optimizer = uqopt.CMAES(bounds=[(-5, 6)] * 3, budget=30, rng=99, population=6, store={str(store)!r})
assert optimizer.pending.ids.tolist() == [2, 3, 4, 5]
optimizer.run(lambda x: float(x @ x))
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert_same(load_result(store), finish(cmaes()))
    assert_same(first.result, finish(cmaes()))
    assert list(store.parent.iterdir()) == [store]


def test_pending_points_come_first_under_their_ids_unless_released_as_none(store):
    batch = cmaes(store).ask(4)
    assert cmaes(store).ask() == batch
    other = cmaes(store)
    uqopt.optimizer.runner_of(other).release([])
    assert other.ask().ids.tolist() == [4, 5]


def test_every_part_of_an_outcome_comes_back(store):
    optimizer = cmaes(store, maximize=True)
    extras = {"modes": np.arange(2.0), "where": Path("a"), "text": "\udcff"}
    told = [
        Outcome(0.1 + 0.2, ineq=[-1 / 3], eq=[5e-324], residuals=[1e150, 2], extras=extras),
        Failure("mesh \udcff broke\0"),
        Outcome(7, ineq=[0.5], eq=[0], residuals=[0, 0]),
    ]
    optimizer.tell(optimizer.ask(3), told)
    result = load_result(store)
    assert_same(result, optimizer.result)
    assert (result.fun, result.nfail) == (0.1 + 0.2, 1)
    assert result.history.extras[0] == {"modes": [0, 1], "where": "a", "text": "\udcff"}
    assert result.history.reason[1] == "mesh \\udcff broke\0"
    assert result.history.residuals[0].tolist() == [1e150, 2]
    assert result.history.ineq[0] == -1 / 3
    with pytest.raises(ValueError, match="expected 1 ineq"):
        cmaes(store, maximize=True).tell(optimizer.ask(1), 1.0)


def test_cancelling_late_tells_and_adding_survive_reopening_at_every_step(store):
    def story(get):
        batch = get().ask()
        get().cancel(batch[:2])
        get().tell(batch[0], 0.5)
        get().add([[1, 1, 1], [2, 2, 2]], [3.0, None])
        get().tell(batch[2:], [4.0, 3.0, 2.0, 1.0])
        again = get().ask()
        assert again.x.tolist() == batch.x[1:2].tolist()
        get().tell(batch[1], 0.25)
        get().tell(again, 0.75)
        return finish(get())

    in_memory = cmaes()
    assert_same(story(lambda: cmaes(store)), story(lambda: in_memory))
    assert_same(load_result(store), in_memory.result)


def test_two_optimizers_on_one_store_share_the_run(store):
    pair = cmaes(store), cmaes(store)
    for turn in range(30):
        (candidate,) = pair[turn % 2].ask(1)
        pair[turn % 3 % 2].tell(candidate, sphere(candidate.x))
    for optimizer in pair:
        assert_same(optimizer.result, finish(cmaes()))


def test_with_history_off_the_store_has_the_evaluations_and_memory_does_not(store):
    finish(cmaes(store, history=False, budget=9))
    result = finish(cmaes(store, history=False))
    assert (len(result.history), result.fun) == (0, finish(cmaes()).fun)
    np.testing.assert_array_equal(load_result(store).history.x, finish(cmaes()).history.x)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
def test_a_copy_works_on_the_same_store_and_on_no_other(store, duplicate):
    original = cmaes(store)
    batch = original.ask()
    twin, late, later = (duplicate(original) for _ in range(3))
    twin.tell(batch, [sphere(x) for x in batch.x])
    assert_same(finish(twin), finish(cmaes()))
    assert original.done
    store.unlink()
    with pytest.raises(StoreError, match="does not exist any more"):
        late.ask()
    assert not store.exists()
    cmaes(store, population=8).ask()
    with pytest.raises(StoreError, match="population was 8, and is now 6"):
        later.ask()


def test_nested_stages_resume(store):
    def make(store):
        return uqopt.Restarts(bounds=[(-5, 6)], budget=400, rng=1, store=store)

    def terraces(x):
        return float(np.floor(abs(x[0])))

    reference = finish(make(None), terraces)
    assert len(reference.stages) > 1
    while batch := make(store).ask():
        make(store).tell(batch, [terraces(x) for x in batch.x])
    assert_same(load_result(store), reference)
    assert load_result(store).stages == reference.stages


class Phase(enum.Enum):
    WIDE, NARROW = 1, 2


def climber(**options):
    @dataclasses.dataclass
    class Climb:
        centre: np.ndarray
        phase: Phase
        recent: collections.deque

    @attrs.define(kw_only=True)
    class Climber(uqopt.Optimizer):
        phase: Phase = Phase.WIDE
        faulty: list = attrs.Factory(list)

        def start(self):
            return Climb(self.domain.x0, self.phase, collections.deque(maxlen=2))

        def propose(self):
            noise = self.rng.standard_normal((4, self.domain.dim))
            return self.state.centre + noise / self.state.phase.value

        def update(self, generation):
            self.state.recent.append(generation.x[generation.order[0]])
            if self.faulty:
                raise self.faulty.pop()
            self.state.centre, self.state.phase = np.mean(self.state.recent, axis=0), Phase.NARROW

    return Climber(**{"bounds": [(-5, 6)] * 2, "budget": 20, "rng": 3} | options)


def test_a_subclass_with_a_local_state_class_needs_no_extra_code(store):
    while batch := climber(store=store).ask(3):
        climber(store=store).tell(batch, [sphere(x) for x in batch.x])
    assert_same(load_result(store), finish(climber()))
    with pytest.raises(StoreError, match="phase was 'WIDE', and is now 'NARROW'"):
        climber(store=store, phase=Phase.NARROW)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_update_that_breaks_off_costs_no_result_and_leaves_no_trace(store, error):
    optimizer = climber(store=store)
    batch = optimizer.ask()
    optimizer.faulty.append(error)
    with pytest.raises(error):
        optimizer.tell(batch, [sphere(x) for x in batch.x])
    assert load_result(store).nfev == 4
    assert_same(finish(optimizer), finish(climber()))


def test_a_faulty_criterion_costs_no_result(store):
    class Faulty(stopping.StoppingCriterion):
        immediate = True

        def check(self, progress):
            return 1 / (1 - progress.opening_failures) < 0

    optimizer = cmaes(store, stop=Faulty())
    optimizer.tell(optimizer.ask()[0], Failure())
    assert load_result(store).nfail == 1
    with pytest.raises(ZeroDivisionError):
        optimizer.ask()


def test_a_refused_call_changes_nothing(store):
    optimizer = cmaes(store)
    batch = optimizer.ask()
    before = store.read_bytes()
    for which, outcome in [([0, 77], [1, 2]), ([0, 1], [1, "2"]), ([0, 1], [1, Outcome(2, eq=1)])]:
        with pytest.raises((TypeError, ValueError), match="expected"):
            optimizer.tell(which, outcome)
    assert store.read_bytes() == before
    optimizer.tell(batch, [sphere(x) for x in batch.x])
    assert_same(finish(optimizer), finish(cmaes()))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population": 7}, "population was 6, and is now 7"),
        ({"bounds": [(-5, 6), (-5, 7), (-5, 6)]}, "bounds of 'x.': upper was 6.0, and is now 7.0"),
        ({"bounds": [(-5, 6)]}, "had 3 variables, and now has 1"),
        ({"maximize": True}, "maximize was False"),
        ({"noisy": True}, "noisy was False"),
        ({"x0": [1, 1, 1]}, "x0 was None"),
        ({"sigma0": 0.5}, "sigma0 was None"),
        ({"batch_size": 3}, "batch_size was 1, and is now 3"),
        ({"constraints": [lambda x: x[0]]}, "inequalities was 0, and is now 1"),
        ({"bounds_handler": uqopt.bounds.Resampling()}, "bounds_handler was"),
    ],
)
def test_other_settings_are_refused_by_name(store, change, message):
    cmaes(store, budget=2).run(sphere)
    before = store.read_bytes()
    with pytest.raises(StoreError, match=message):
        cmaes(store, **change)
    assert store.read_bytes() == before


def test_a_run_keeps_a_default_that_a_later_release_changes(tmp_path):
    def make(store=None, **options):
        return uqopt.CMAES(bounds=[(-5, 6)] * 2, budget=20, rng=1, store=store, **options)

    # As a release with other defaults would have left it.
    store, earlier = tmp_path / "run.db", {"sigma0": 0.5, "recombination": "linear"}
    make(store, **earlier).ask()
    sql(store, "UPDATE study SET value = json_set(value, '$.sigma0', NULL) WHERE key = 'settings'")
    with pytest.raises(StoreError, match="recombination was 'linear'"):
        make(store)
    sql(store, """UPDATE study SET value = '["recombination"]' WHERE key = 'defaults'""")
    with pytest.raises(StoreError, match="recombination was 'linear', and is now 'equal'"):
        make(store, recombination="equal")
    assert_same(finish(make(store)), finish(make(**earlier)))


def test_the_store_names_its_release_and_the_options_left_at_their_default(store):
    cmaes(store)
    study = {key: json.loads(value) for key, value in sql(store, "SELECT * FROM study")}
    assert study["release"] == uqopt.__version__
    assert {"recombination", "bounds_handler", "sampler"} <= set(study["defaults"])
    assert "population" not in study["defaults"]


def test_an_outcome_that_is_a_failure_keeps_its_extras(store):
    optimizer = cmaes(store)
    told = [Outcome(np.nan, extras={"log": "a"}), Failure("no mesh", extras={"cells": 3}), None]
    optimizer.tell(optimizer.ask(3), told)
    for history in (optimizer.result.history, load_result(store).history):
        assert history.status.tolist() == ["failed"] * 3
        assert history.extras == [{"log": "a"}, {"cells": 3}, None]


def test_an_error_in_the_users_code_is_not_blamed_on_a_resumed_state(store):
    cmaes(store, constraints=lambda x: -1.0)
    with pytest.raises(ZeroDivisionError):
        cmaes(store, constraints=lambda x: -1 / int(x[0] == 0.5)).ask()


def test_another_strategy_is_refused_and_another_criterion_is_not(store):
    finish(cmaes(store, stop=stopping.MaxIterations(1)))
    with pytest.raises(StoreError, match="strategy was 'CMAES', and is now 'CrossEntropy'"):
        uqopt.CrossEntropy(bounds=[(-5, 6)] * 3, store=store)
    assert_same(finish(cmaes(store)), finish(cmaes()))


@pytest.mark.parametrize("name", ["strategy", "agenda"])
def test_without_a_usable_state_the_run_carries_on_from_its_evaluations(store, name):
    before = finish(cmaes(store, budget=12))
    optimizer = cmaes(store)
    batch = optimizer.ask(3)
    optimizer.cancel(batch[0])
    sql(store, f"DELETE FROM state WHERE name = '{name}'")
    with pytest.warns(UserWarning, match="starts anew from the stored evaluations"):
        optimizer = cmaes(store)
    assert optimizer.pending == batch[1:]
    optimizer.tell(batch[0], 99.0)
    result = finish(optimizer)
    np.testing.assert_array_equal(result.history.x[:15], [*before.history.x, *batch.x])
    assert (result.nfev, len(np.unique(result.history.x, axis=0))) == (30, 31)
    assert_same(cmaes(store).result, result)


def test_a_run_commits_once_for_each_result_and_once_for_each_generation(store):
    optimizer = cmaes(store)
    before = commits(store)
    optimizer.run(sphere)
    # Besides, the lock's holder is named, and the run ends with an empty ask and an update.
    assert commits(store) - before == 30 + 5 + 3
    before = commits(store)
    assert not optimizer.ask()
    assert cmaes(store).done
    assert commits(store) == before


def test_the_work_of_a_tell_does_not_grow_with_the_store(tmp_path):
    def steps(size):
        optimizer = cmaes(tmp_path / f"{size}.db")
        optimizer.add(np.random.default_rng(0).random((size, 3)), np.arange(size))
        batch, counted = optimizer.ask(), []
        optimizer._runs.store.db.connection.set_progress_handler(lambda: counted.append(1), 1)
        optimizer.tell(batch[0], 1.0)
        optimizer.tell(batch[1:], [2.0] * 5)
        return len(counted)

    assert 0 < steps(3000) <= steps(30)
