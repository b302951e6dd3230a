"""Several objectives: the protocol, and the front that `Auto` finds."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uqopt
from tests.support.strategies import HillClimber
from uqopt import Choice, Discrete, ExitReason, Failure, Outcome, Real, load_result, stopping
from uqopt.methods import METHODS, strategy_class
from uqopt.problem import dominance
from uqopt.testing import check_optimizer

BOX = [(-2, 3), (-2, 2)]


def distances(x):
    """The front is the segment from (0, 0) to (1, 0), where the roots of the values add up to 1."""
    return [x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2]


def share_of_the_true_volume(values):
    # Beneath the front (1 - sqrt(f))^2 lies an area of 1/6.
    return dominance.hypervolume(values) / (1.1**2 - 1 / 6)


@attrs.define(kw_only=True)
class FrontClimber(HillClimber):
    capabilities = uqopt.Capabilities(objectives=True)


def test_the_front_is_that_of_the_feasible_runs_with_its_balanced_point(tmp_path):
    told = [[0, 10], [4, 7], [1, 9], [4, 7], [5, 7], [9, 0], [3, np.nan], [2, 2]]
    outcomes = [Outcome([a, -b], ineq=-1 if a != 2 else 1) for a, b in told]
    options = {"objectives": ["mass", "lift"], "maximize": [False, True]}
    optimizer = uqopt.Auto(bounds=[Real("a", 0, 9)], **options, store=tmp_path / "run.db")
    optimizer.add(np.arange(8)[:, None], outcomes)
    for result in (optimizer.result, load_result(tmp_path / "run.db")):
        front = result.front
        assert front.fun.tolist() == [[0, -10], [1, -9], [4, -7], [9, 0]]
        assert (front.ids.tolist(), front.params[1], front.balanced) == ([0, 2, 1, 5], {"a": 2}, 2)
        assert (result.x, result.fun.tolist(), result.success) == (1, [4, -7], True)
        assert list(front.to_dict()) == ["id", "a", "mass", "lift"]
        assert result.history.to_dict()["mass"][:2].tolist() == [0, 4]
        assert np.isnan(result.history.fun[6]).all() and "front: 4 points" in str(result)


def test_with_nothing_feasible_the_front_is_empty_and_the_least_violating_run_is_shown():
    optimizer = uqopt.Auto(bounds=BOX, objectives=2)
    assert np.isnan(optimizer.result.fun).all() and len(optimizer.result.front) == 0
    optimizer.tell(optimizer.ask(3), [Outcome([1, 2], ineq=3), Outcome([5, 6], ineq=1), None])
    result = optimizer.result
    assert (result.fun.tolist(), result.success, result.front.balanced) == ([5, 6], False, None)


def test_order_is_by_dominance_then_spread_then_violation():
    values = np.array([[5, 5], [0, 9], [1, 8], [9, 0], [6, 6], [1.1, 7.9], [0, 0], [np.nan] * 2])
    feasible, failed = np.arange(8) < 6, np.arange(8) == 7
    order = uqopt.problem.ranking.order(values, np.ones(8), feasible, failed)
    assert order.tolist() == [1, 3, 0, 5, 2, 4, 6, 7]


def test_forty_runs_come_close_to_the_true_front():
    result = uqopt.minimize(distances, bounds=BOX, objectives=2, budget=40, rng=1)
    assert share_of_the_true_volume(result.front.fun) > 0.97
    assert_allclose(result.fun, 0.25, atol=0.04)


def test_nothing_depends_on_the_objectives_units_or_signs():
    def run(factors):
        options = {"objectives": 2, "maximize": [each < 0 for each in factors], "budget": 12}
        return uqopt.minimize(
            lambda x: np.multiply(factors, distances(x)), bounds=BOX, rng=1, **options
        )

    plain, scaled = run([1, 1]), run([2.0**-40, -(2.0**30)])
    assert_allclose(scaled.history.x, plain.history.x, atol=1e-6)
    assert_array_equal(scaled.front.ids, plain.front.ids)


def test_told_and_known_constraints_failures_and_asynchronous_workers():
    def fun(x):
        assert x[0] <= 0.8 + 1e-6
        return Failure("no mesh") if x[0] < -0.5 else Outcome(distances(x), ineq=0.5 - x[1])

    with ThreadPoolExecutor(3) as threads:
        options = {"workers": 3, "executor": threads, "asynchronous": True, "budget": 50, "rng": 1}
        front = uqopt.minimize(
            fun, bounds=BOX, objectives=2, constraints=lambda x: x[0] - 0.8, **options
        ).front
    assert len(front) >= 10
    assert np.median(front.x[:, 1]) == pytest.approx(0.5, abs=0.02)
    assert np.ptp(front.x[:, 0]) > 0.6


def test_a_told_equality():
    def fun(x):
        return Outcome(distances(x), eq=x[1] - 0.5 * x[0] ** 2)

    front = uqopt.minimize(
        fun, bounds=BOX, objectives=2, budget=30, constraint_tol=1e-3, rng=1
    ).front
    assert len(front) >= 8


def test_every_kind_of_variable_and_three_objectives():
    def fun(a, size, alloy):
        extra = {"steel": 1.0, "brass": 0.0, "lead": 2.0}[alloy]
        return {"u": a + extra, "v": 1 - a + size + extra, "w": 1 / size + extra}

    space = [
        Real("a", 0, 1),
        Discrete("size", [1, 2, 4]),
        Choice("alloy", ["steel", "brass", "lead"]),
    ]
    front = uqopt.minimize(
        fun,
        bounds=space,
        objectives=list("uvw"),
        by_name=True,
        budget=30,
        rng=1,
    ).front
    assert {each["size"] for each in front.params} == {1, 2, 4}
    assert np.mean([each["alloy"] == "brass" for each in front.params]) > 0.8


def test_a_finite_space_is_exhausted_and_an_open_one_is_searched_beyond_the_first_steps():
    lattice = [uqopt.Integer("a", -1, 2), uqopt.Integer("b", -1, 1)]
    result = uqopt.minimize(distances, bounds=lattice, objectives=2, rng=1)
    assert (result.nfev, result.front.x.tolist()) == (12, [[0, 0], [1, 0]])
    far = uqopt.minimize(lambda x: distances(x - [8, 0]), [0, 0], objectives=2, budget=40, rng=1)
    assert share_of_the_true_volume(far.front.fun) > 0.9


def test_a_resumed_search_is_the_same_and_retry_adds_vectors(tmp_path):
    def make(store=tmp_path / "run.db"):
        return uqopt.Auto(bounds=BOX, objectives=2, budget=10, rng=1, store=store)

    def fun(x):
        return distances(x) if x[0] < 2 else None

    while batch := make().ask(1):
        make().tell(batch[0], fun(batch[0].x))
    assert_array_equal(make().result.history.x, make(None).run(fun).history.x)
    again = make().retry(distances)
    assert_allclose(again.fun, [distances(x) for x in again.x])
    assert len(again) == make().result.nfail > 0


def test_a_study_of_one_objective_becomes_one_of_two_and_keeps_its_runs(tmp_path):
    def one(x):
        near, far = distances(x)
        return Outcome(near, outputs={"near": near, "far": far})

    options = {"bounds": BOX, "store": tmp_path / "run.db", "revise": True, "rng": 1}
    first = uqopt.minimize(one, method="random", budget=8, **options).history
    for names, columns in [(["near", "far"], [0, 1]), (["far", "near"], [1, 0])]:
        with pytest.warns(UserWarning, match="8 of 8 runs still apply"):
            result = uqopt.Auto(objectives=names, **options).result
        assert_array_equal(result.history.fun, np.array(distances(first.x.T)).T[:, columns])
    with pytest.warns(UserWarning, match="0 of 8 .* another number of objectives"):
        result = uqopt.Auto(objectives=3, budget=10, **options).run(lambda x: [*distances(x), 1])
    assert len(result.history) == 10 and result.front.ids.min() >= 8


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"auto"}))
def test_other_strategies_refuse_by_name(method):
    cls = strategy_class(method)
    with pytest.raises(ValueError, match="does not support several objectives"):
        cls(bounds=BOX, objectives=2, budget=10)


@pytest.mark.parametrize(
    ("options", "outcome", "message"),
    [
        ({"objectives": 2}, 1.0, "expected 2 objectives, got 1"),
        ({"objectives": 2}, [1, 2, 3], "expected 2 objectives, got 3"),
        ({}, Outcome([1, 2]), "pass objectives=2"),
        ({"objectives": 0}, 1, "at least 1"),
        ({"objectives": ["a", "a"]}, 1, "distinct names"),
        ({"objectives": 2, "maximize": [True]}, 1, "one for each of the 2"),
        ({"objectives": 2, "stop": stopping.Stall(3) | stopping.TargetValue(0)}, 1, "TargetValue"),
    ],
)
def test_bad_input(options, outcome, message):
    with pytest.raises(ValueError, match=message):
        uqopt.minimize(lambda x: outcome, bounds=BOX, budget=3, **options)


def test_a_simple_strategy_works_unchanged_and_stops_when_the_hypervolume_stalls():
    check_optimizer(FrontClimber)
    result = FrontClimber(bounds=BOX, objectives=2, history=False, rng=1).run(distances)
    assert result.reasons == (ExitReason.STALL,)
    assert np.sqrt(result.front.fun).sum(axis=1).min() < 1.01


def test_a_users_own_option_of_that_name_is_still_theirs():
    @attrs.define(kw_only=True)
    class Weighted(HillClimber):
        objectives: tuple = ("drag", "lift")

    assert Weighted(bounds=BOX, budget=5).run(np.sum).front is None
