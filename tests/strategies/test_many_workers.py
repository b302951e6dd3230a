"""`Auto` with more workers than a descent can use."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uqopt
from tests.support.clock import race
from uqopt.analysis import problems

BOX = [(-4, 5)] * 2


def valley(x):
    return float(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)


def wide(**settings):
    return uqopt.Auto(**{"bounds": BOX, "batch_size": 40, "rng": 1} | settings)


def test_more_workers_reach_the_target_sooner_and_are_not_idle():
    times = []
    for workers in (1, 8, 64):
        searches = [wide(batch_size=workers, budget=400 * workers, rng=seed) for seed in range(3)]
        ends = [race(search, valley, 1e-6, workers, seed) for seed, search in enumerate(searches)]
        assert max(end.idle for end in ends) < 0.1
        times.append(np.median([end.time for end in ends]))
    assert np.inf > times[0] > times[1] > times[2]


def test_the_trust_region_proposes_little_more_than_the_idle_workers_take():
    search = uqopt.TrustRegion(bounds=BOX, batch_size=32, rng=1)
    first = search.ask()
    search.tell(first[:3], [valley(x) for x in first.x[:3]])
    assert (len(first), len(search.ask())) == (32, 8)


def test_each_round_fills_the_workers_exactly():
    search = wide(budget=1200)
    while batch := search.ask():
        assert 39 <= len(batch) <= 40  # A start that has been run takes no worker.
        search.tell(batch, [valley(x) for x in batch.x])
        if search.result.nfev > 1100:
            break
    assert search.result.stages[-1] == "CMAES alongside"
    assert search.result.x == pytest.approx([1, 1], abs=1e-3)


def test_it_resumes_with_the_same_points(tmp_path):
    whole = wide(budget=320).run(valley).history
    for _ in range(8):
        search = wide(budget=320, store=tmp_path / "wide.db")
        batch = search.ask()
        search.tell(batch[::-1], [valley(x) for x in batch.x[::-1]])
    history = search.result.history
    assert_array_equal(history.x[history.ids.argsort()], whole.x[: len(history)])


def test_it_starts_from_added_points_and_maximizes():
    search = wide(budget=80, maximize=True, sigma0=0.01)
    search.add([[1.001, 1.002]], [-valley([1.001, 1.002])])
    assert search.run(lambda x: -valley(x)).fun > -1e-6


@pytest.mark.parametrize("told", [False, True])
def test_constraints_hold_and_failures_are_survived(told):
    def above(x):
        return x[0] + x[1] - 1

    def fun(x):
        assert told or above(x) <= 1e-6
        value = np.nan if x[0] < -2 else ((x - 2) ** 2).sum()
        return uqopt.Outcome(value, ineq=[above(x)]) if told else value

    result = wide(budget=600, constraints=None if told else above).run(fun)
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-3)


def test_without_a_budget_it_ends_at_the_best_optimum():
    rastrigin = problems.rastrigin(2)
    result = wide(bounds=[(-3, 7)] * 2).run(rastrigin)
    assert result.fun < 1e-8


def test_a_search_where_nothing_is_feasible_ends():
    result = wide(constraints=lambda x: 1.0).run(valley)
    assert result.reasons[0] is uqopt.ExitReason.NOTHING_FEASIBLE


def test_workers_do_not_wait_for_a_stage_that_goes_in_rounds():
    search = wide(bounds=[(-4, 5)] * 10, batch_size=64, budget=5000)
    assert race(search, lambda x: 3 + x @ x, -np.inf, 64, seed=1, most_time=25).idle < 0.1
    assert "CoordinateSearch" in search.result.stages


def test_the_trust_region_knows_its_optimum_while_runs_are_out():
    search = uqopt.TrustRegion(bounds=[(-4, 5)] * 10, batch_size=64, rng=1)
    race(search, lambda x: 3 + x @ x, -np.inf, 64, seed=1, most_time=30)
    assert search.result.reasons == (uqopt.ExitReason.CONVERGED,)
