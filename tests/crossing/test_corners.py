"""Combinations that a covering design is unlikely to meet: extreme values, and dead ends."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqopt
from uqopt import ExitReason, Outcome
from uqopt.stopping import TargetValue

BOX = [(-4, 5)] * 3
LARGEST = np.finfo(float).max


def coupled(x):
    return np.sum(np.cumsum(x - 1) ** 2)


def reaches(target, fun, method, budget=1500, **options):
    options = {"bounds": BOX, "rng": 0, "stop": TargetValue(target)} | options
    result = uqopt.minimize(fun, method=method, budget=budget, **options)
    return result.reasons[0] is ExitReason.TARGET


@pytest.mark.parametrize("method", ["auto", "surrogate-cmaes"])
def test_the_largest_float_can_stand_in_for_a_failure(method):
    assert reaches(1e-6, lambda x: LARGEST if x[0] > 1.5 else coupled(x), method)


@pytest.mark.parametrize("stand_in", [(1e30, 0), (LARGEST, LARGEST)])
@pytest.mark.parametrize("method", ["cmaes", "surrogate-cmaes", "1+1-es"])
def test_stand_ins_do_not_spoil_told_constraints(method, stand_in):
    def simulate(x):
        value, g = stand_in if x[2] > 1.5 else (coupled(x), x[0])
        return Outcome(value, ineq=[g])

    assert reaches(1.01, simulate, method, budget=800)  # f = 1 at (0, 2, 1)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("method", ["cmaes", "surrogate-cmaes"])
def test_a_told_constraint_of_extreme_scale(method, unit):
    assert reaches(1.01, lambda x: Outcome(coupled(x), ineq=[x[0], unit * (x[1] - 4)]), method)


@pytest.mark.parametrize("method", ["auto", "surrogate-cmaes", "nelder-mead", "quasi-newton"])
def test_a_known_constraint_that_is_undefined_at_the_start(method):
    def logarithm(x):
        return -np.log(x[0] - 0.6) - 2 if x[0] > 0.6 else np.nan

    assert reaches(1e-6, coupled, method, constraints=logarithm)


@pytest.mark.parametrize("method", ["cmaes", "surrogate-cmaes", "1+1-cmaes", "c1+1-cmaes"])
def test_a_known_constraint_does_not_lure_the_search_into_failures(method):
    options = {"x0": [-3, 1, 1], "sigma0": 0.1, "constraints": lambda x: -3 - x[0]}
    assert reaches(1e-3, lambda x: None if x[0] < -1 else coupled(x), method, **options)


@pytest.mark.parametrize("method", ["1+1-cmaes", "c1+1-cmaes"])
def test_a_point_that_was_not_run_does_not_seem_to_meet_the_told_constraints(method):
    def simulate(x):
        return Outcome(coupled(x), ineq=[-x[0]])

    options = {"x0": [-3, 1, 1], "sigma0": 0.1, "constraints": lambda x: -3 - x[0]}
    assert reaches(1e-3, simulate, method, **options)


def test_under_noise_a_vertex_that_the_descent_found_is_recommended():
    rng = np.random.default_rng(0)
    optimizer = uqopt.QuasiNewton(bounds=BOX[:1], noisy=True, budget=200, rng=0)
    result = optimizer.run(lambda x: Outcome(rng.normal(-x[0], 0.02), ineq=x - 2))
    assert result.converged
    assert_allclose(result.recommended, 2, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "restarts"])
def test_searches_that_take_no_run_are_given_up(method):
    options = {"bounds": BOX[:1], "constraints": lambda x: 1 + x @ x, "budget": 100, "rng": 0}
    result = uqopt.minimize(coupled, method=method, **options)
    assert result.reasons[0] is ExitReason.NOTHING_FEASIBLE
    assert (result.nfev, len(result.stages)) == (0, 3)


@pytest.mark.parametrize("method", ["1+1-cmaes", "c1+1-cmaes"])
def test_a_lucky_parent_is_not_taken_for_convergence(method):
    rng = np.random.default_rng(0)
    options = {"bounds": BOX[:1], "noisy": True, "budget": 500, "rng": 0}
    result = uqopt.minimize(lambda x: rng.normal(coupled(x), 0.3), method=method, **options)
    assert result.reasons == (ExitReason.BUDGET,)


def test_noise_without_a_budget_ends_at_the_largest_population():
    rng = np.random.default_rng(0)
    optimizer = uqopt.CMAES(bounds=BOX[:1], noisy=True, rng=0)
    result = optimizer.run(lambda x: rng.normal((x[:, 0] - 1) ** 2), vectorized=True)
    assert result.reasons == (ExitReason.STALL,)
    assert result.nfev < 100_000
    assert_allclose(result.recommended, 1, atol=0.2)


def test_cross_entropy_gives_up_against_a_constraint():
    result = uqopt.minimize(coupled, method="ce", bounds=BOX, constraints=np.sum, rng=0)
    assert result.reasons == (ExitReason.STALL,)
    assert result.nfev < 15_000
    assert result.fun == pytest.approx(9, rel=1e-3)  # The last partial sum is at most -3.


def test_random_search_is_as_patient_whatever_the_batch_size():
    optimizer = uqopt.RandomSearch(bounds=[(0, 1)], batch_size=1000, rng=1)
    result = optimizer.run(lambda x: x[:, 0], vectorized=True)
    assert result.nfev - result.history.fun.argmin() <= 2000


def test_a_stage_follows_a_batch_size_that_is_set_after_it_began():
    optimizer = uqopt.Auto(bounds=BOX, noisy=True, budget=50, rng=0)
    batch = optimizer.ask()
    optimizer.tell(batch, [coupled(x) for x in batch.x])
    optimizer.batch_size = 5
    assert len(optimizer.ask()) == 5


def test_auto_resumes_a_descent_during_which_residuals_first_appear():
    options = {"bounds": BOX[:1], "budget": 5000, "rng": 0}
    optimizer = uqopt.Auto(**options)
    for _ in range(5):
        batch = optimizer.ask()
        optimizer.tell(batch, [None] * len(batch))
    batch = optimizer.ask()
    optimizer.tell(batch, [Outcome(residuals=x - 1) for x in batch.x])
    resumed = copy.deepcopy(optimizer)
    resumed.stop = TargetValue(1e-10)
    assert resumed.run(lambda x: Outcome(residuals=x - 1)).fun < 1e-10


@pytest.mark.slow
def test_auto_resumes_bit_for_bit_in_each_of_its_stages(tmp_path):
    def rough(x):
        return 3 + np.abs(np.cumsum(x - 1)).sum()

    options = {"bounds": BOX[:2], "budget": 400, "rng": 0}
    whole = uqopt.Auto(**options).run(rough)
    assert len(whole.stages) >= 5
    for stages in range(1, len(whole.stages) + 2):
        optimizer = uqopt.Auto(store=tmp_path / "run.db", **options)
        result = optimizer.run(rough, callback=lambda o, n=stages: len(o.stages()) >= n)
        del optimizer
    assert_array_equal(result.history.x, whole.history.x)


@pytest.mark.parametrize(("first", "second"), [("restarts", "cmaes"), ("cmaes", "restarts")])
def test_a_store_tells_restarts_from_the_strategy_inside(first, second, tmp_path):
    options = {"bounds": BOX, "rng": 0, "store": tmp_path / "run.db"}
    uqopt.minimize(coupled, method=first, budget=10, **options)
    with pytest.raises(uqopt.StoreError, match=r"strategy was .*Restarts\(CMAES\)"):
        uqopt.minimize(coupled, method=second, budget=20, **options)
    with pytest.warns(UserWarning, match="10 of 10 runs still apply"):
        assert uqopt.minimize(coupled, method=second, budget=20, revise=True, **options).nfev == 20


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_spread_can_be_copied_before_and_after_its_surrogate_is_fitted(duplicate):
    inputs = {"a": stats.norm(0, 3), "b": stats.norm(0, 4)}
    spread = uqopt.analysis.propagate(sum, inputs, budget=20, rng=1)
    assert duplicate(spread).std == spread.std == duplicate(spread).std == pytest.approx(5, 0.01)
