"""A study keeps its runs when its question changes."""

import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uqopt
from tests.support.strategies import HillClimber
from uqopt import Failure, Integer, Outcome, Real, Space, StoreError, load_result
from uqopt.methods import METHODS, strategy_class
from uqopt.simulators import Limit, Objective, Output, Simulator

A, B = Real("a", -2, 2), Real("b", -1, 3)


class Counted:
    """The squared distance from a = 1, b = 2, whatever the order of the variables."""

    def __init__(self, space):
        self.space, self.calls = Space(space), []

    def __call__(self, x):
        params = self.space.params(x)
        self.calls.append((params["a"], params["b"]))
        return Outcome(residuals=[params["a"] - 1, params["b"] - 2])


@pytest.fixture
def store(tmp_path):
    uqopt.CMAES(bounds=[A, B], budget=30, rng=1, store=tmp_path / "run.db").run(Counted([A, B]))
    return tmp_path / "run.db"


def revised(store, space, says, cls=uqopt.CMAES, **options):
    with pytest.warns(UserWarning, match=says):
        return cls(bounds=space, store=store, revise=True, **{"budget": 45, "rng": 1} | options)


def facts(store):
    with closing(sqlite3.connect(store)) as db:
        return db.execute("SELECT id, inputs, status, told_at FROM evaluations").fetchall()


def test_without_the_flag_a_change_is_refused_and_the_flag_is_named(store):
    before = store.read_bytes()
    with pytest.raises(StoreError, match=r"upper was 2.0, and is now 5.0.*revise=True.*--revise"):
        uqopt.CMAES(bounds=[Real("a", -2, 5), B], store=store)
    assert store.read_bytes() == before


@pytest.mark.parametrize("method", METHODS)
def test_any_method_carries_on_in_wider_bounds_and_another_order(store, method):
    before, old = facts(store), load_result(store)
    space = [Real("b", -4, 3), A]
    optimizer = revised(
        store, space, "30 of 30 runs still apply", strategy_class(method), budget=36
    )
    assert optimizer.result.params == old.params
    fun = Counted(space)
    result = optimizer.run(fun)
    assert facts(store)[:30] == before
    assert_array_equal(result.history.x[:30], old.history.x[:, ::-1])
    assert len(fun.calls) == result.nfev - 30 <= 6
    assert not set(fun.calls) & set(map(tuple, old.history.x))
    assert result.fun <= old.fun


def test_repeating_the_revision_changes_nothing(store):
    space = [Real("a", -2, 5), B]
    revised(store, space, "upper was 2.0").run(Counted(space))
    before = store.read_bytes()
    for flag in (True, False):
        assert uqopt.CMAES(bounds=space, budget=45, store=store, revise=flag).done
    assert store.read_bytes() == before


def test_a_strategy_that_learns_nothing_starts_from_the_best_run_also_after_a_resume(store):
    best = load_result(store).x
    revised(store, [A, B], "strategy was 'CMAES'", HillClimber, sigma0=1e-3)
    optimizer = HillClimber(bounds=[A, B], sigma0=1e-3, store=store)
    assert np.abs(optimizer.ask().x - best).max() < 0.01


def test_a_start_that_was_changed_is_followed(tmp_path):
    store = tmp_path / "run.db"
    uqopt.CMAES([0, 0], bounds=[A, B], budget=10, store=store).run(Counted([A, B]))
    assert_array_equal(revised(store, [A, B], "x0 was", x0=[-2, 3]).ask().x[0], [-2, 3])


def test_runs_outside_new_bounds_are_kept_and_apply_again_in_the_old_ones(store):
    old = load_result(store)
    outside = old.history.x[:, 0] > 0.5
    assert old.x[0] > 0.5
    space = [Real("a", -2, 0.5), B]
    says = f"{30 - outside.sum()} of 30 runs still apply.*outside the range of 'a'"
    for result in (revised(store, space, says).run(Counted(space)), load_result(store)):
        assert result.x[0] <= 0.5
        assert_array_equal(result.history.fun[:30], old.history.fun)
        assert_array_equal(result.history.feasible[:30], ~outside)
        assert_array_equal([bool(why) for why in result.history.excluded[:30]], outside)
    assert revised(store, [A, B], "45 of 45 runs still apply").result.fun <= old.fun


def test_no_run_outside_the_bounds_is_the_best_even_if_there_is_no_other(store):
    result = revised(store, [Real("a", 10, 12), B], "0 of 30").result
    assert (result.success, result.x[0]) == (False, 11)


def test_fixing_and_freeing_a_variable(store):
    fixed = [A, Real("b", 2, 2)]
    revised(store, fixed, "0 of 30").run(Counted(fixed))
    result = revised(store, [A, B], "45 of 45").result
    assert result.fun == result.history.fun.min()


@pytest.mark.parametrize(
    ("space", "why"),
    [
        ([A, B, Real("c", 0, 1)], "no value for the variable 'c'"),
        ([A], "an input that is no variable"),
        ([A, Integer("b", -1, 3)], "outside the range of 'b'"),
    ],
)
def test_runs_of_other_variables_are_kept_whole(store, space, why):
    old = load_result(store).history
    assert len(revised(store, space, why).result.history.to_dict()["excluded"]) == 30
    assert_array_equal(revised(store, [A, B], "30 of 30").result.history.x, old.x)


def test_the_sense_and_the_known_constraints_may_change(store):
    old = load_result(store).history
    assert revised(store, [A, B], "maximize was", maximize=True).result.fun == old.fun.max()
    for limit, says in [(0.5, "inequalities was 0"), (0.0, "constraints or the objective give")]:
        result = revised(store, [A, B], says, constraints=lambda x, at=limit: x[0] - at).result
        assert result.fun == old.fun[old.x[:, 0] <= limit].min()


def test_a_new_told_constraint_sets_the_runs_without_it_aside(store):
    optimizer = uqopt.CMAES(bounds=[A, B], budget=45, store=store, revise=True)
    with pytest.warns(UserWarning, match="now have 1 ineq.*0 of 30 runs still apply"):
        result = optimizer.run(lambda x: Outcome(x @ x, ineq=x[0]))
    assert (len(result.history), result.history.ineq.shape) == (45, (45, 1))
    assert result.x[0] <= 0
    assert result.fun == load_result(store).fun == result.x @ result.x


def test_pending_points_stay_pending_or_are_cancelled_and_can_still_be_told(store):
    batch = uqopt.CMAES(bounds=[A, B], budget=45, store=store).ask()
    limit = np.median(batch.x[:, 0])
    inside = batch.x[:, 0] <= limit
    optimizer = revised(store, [B, Real("a", -2, limit)], f"cancelled: {(~inside).sum()}")
    assert_array_equal(optimizer.pending.x, batch.x[inside, ::-1])
    optimizer.tell(batch, [Outcome(residuals=[0, 0])] * len(batch))
    for result in (optimizer.result, load_result(store)):
        assert_array_equal(result.history.feasible[30:], inside)


def test_an_optimizer_with_the_old_question_notices(store):
    old = uqopt.CMAES(bounds=[A, B], budget=45, store=store)
    revised(store, [B, A], "order of the variables")
    with pytest.raises(StoreError, match="order of the variables"):
        old.ask()


def test_a_study_is_not_revised_while_it_runs(store):
    def revise(_):
        with pytest.raises(StoreError, match="cannot be revised while it is in use"):
            uqopt.CMAES(bounds=[B, A], store=store, revise=True)
        return True

    result = uqopt.CMAES(bounds=[A, B], budget=45, store=store).run(
        Counted([A, B]), callback=revise
    )
    assert uqopt.ExitReason.CALLBACK in result.reasons


def test_under_noise_no_run_is_repeated_and_a_failure_stays_one(tmp_path):
    store = tmp_path / "run.db"
    first = uqopt.CMAES([1, 2], bounds=[A, B], noisy=True, store=store)
    first.tell(first.ask(2), [0.0, Failure("no mesh")])
    optimizer = revised(store, [B, A], "2 of 2", x0=[2, 1], noisy=True)
    assert [2, 1] not in optimizer.ask().x.tolist()
    assert optimizer.result.history.reason == [None, "no mesh"]


def simulator(folder, names, **objective):
    program = "import sys; a = float(sys.argv[1]); print('f', a * a, 'g', 1 - a, 'h', a)"
    return Simulator(
        command=[sys.executable, "-S", "-c", program, "{{ a }}"],
        variables=Space([A]),
        outputs={name: Output(after=name) for name in names},
        objective=Objective(**objective),
        runs=folder / "runs",
    )


def test_a_simulators_runs_are_scored_anew_from_their_outputs(tmp_path):
    store = tmp_path / "run.db"

    def search(names, budget=5, revise=True, **objective):
        options = {"bounds": [A], "budget": budget, "store": store, "revise": revise, "points": 5}
        return uqopt.minimize(simulator(tmp_path, names, **objective), method="gso", **options)

    a = search("fg", minimize="f").history.x[:, 0]
    with pytest.raises(StoreError, match=r"\[objective\] minimize.*revise=True"):
        search("fg", revise=False, minimize="g")
    with pytest.warns(UserWarning, match="5 of 5"):
        result = search("fg", minimize="f", constraints={"g": Limit(upper=0)})
    assert (result.x, result.nfev) == (1, 5)
    with pytest.warns(UserWarning, match="5 of 5"):
        assert_array_equal(search("fg", match={"g": 3.0}).history.fun, (1 - a - 3) ** 2)
    with pytest.warns(UserWarning, match="0 of 5.*output 'h' is missing"):
        result = search("fgh", budget=6, minimize="h")
    assert np.isnan(result.history.fun[:5]).all() and result.fun == result.x
    assert_array_equal(load_result(store).history.outputs["f"][:5], a * a)
    with pytest.warns(UserWarning, match="6 of 6"):
        assert search("f", budget=6, minimize="f").fun == 0


def test_a_sole_output_has_its_name_in_the_history(tmp_path):
    sole = simulator(tmp_path, "f", minimize="f")
    assert sole(np.array([1.5])) == 2.25
    history = uqopt.minimize(sole, bounds=[A], budget=2, workers=2).history
    assert_array_equal(history.outputs["f"], history.fun)
