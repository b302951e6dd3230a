import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt.analysis import Comparison, RandomBaseline, compare, problems
from uqopt.analysis.comparison.probabilities import chance_smaller

INF = math.inf


def by_hand(sign=1):
    curves = {
        "a": [[5, 1, 1, 1], [INF, 4, 3, 0], [6, 6, 6, 6]],
        "b": [[2, 2, 2, 1], [9, 8, 7, 7], [3, 3, 3, 3]],
    }
    return Comparison(
        curves={name: sign * np.array(rows, dtype=float) for name, rows in curves.items()},
        nfev={"a": np.array([4, 4, 3]), "b": np.array([4, 4, 4])},
        budget=4,
        maximize=sign < 0,
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_statistics_of_known_curves(sign):
    runs = by_hand(sign)
    np.testing.assert_array_equal(sign * runs.percentiles("a", 50), [6, 4, 3, 1])
    assert runs.probability_better("a", "b").estimate == pytest.approx((2.5 + 3 + 1) / 9)
    assert runs.probability_better("a", "b", 1).estimate == pytest.approx(2 / 9)
    assert runs.expected_running_time("a", sign) == (2 + 4 + 3) / 2
    assert runs.expected_running_time("a", -sign) == INF
    wilson = stats.binomtest(2, 3).proportion_ci(method="wilson")
    assert runs.success_rate("a", sign) == pytest.approx((2 / 3, *wilson))
    wilson = stats.binomtest(0, 3).proportion_ci(0.9, method="wilson")
    assert runs.success_rate("a", sign, 1, level=0.9) == pytest.approx((0, *wilson))
    assert runs.table(sign).splitlines()[1].split()[-4:] == ["0.67", "[0.21,", "0.94]", "4"]


@pytest.mark.parametrize("shift", [0, 1, 3])
def test_the_interval_for_beating_another_covers_the_truth(shift):
    rng, truth = np.random.default_rng(1), stats.norm.cdf(shift / math.sqrt(2))
    found = [chance_smaller(*rng.normal([[0], [shift]], 1, (2, 20)), 0.95) for _ in range(400)]
    assert 0.92 < np.mean([each.lower <= truth <= each.upper for each in found]) < 0.995


def test_one_run_against_one_is_a_single_trial():
    wilson = stats.binomtest(1, 1).proportion_ci(method="wilson")
    assert chance_smaller(np.zeros(1), np.ones(1), 0.95) == pytest.approx((1, *wilson))


@pytest.mark.parametrize("maximize", [False, True])
def test_the_baseline_of_a_uniform_value_is_a_beta_distribution(maximize):
    baseline = RandomBaseline.sample(
        lambda x: x[:, 0], 4096, bounds=[(0, 1)], maximize=maximize, vectorized=True, rng=1
    )
    best = stats.beta(10, 1) if maximize else stats.beta(1, 10)
    np.testing.assert_allclose(
        baseline.percentiles([1, 10]).T,
        [[0.05, 0.5, 0.95], best.ppf([0.05, 0.5, 0.95])],
        atol=1e-3,
    )
    target = 0.9 if maximize else 0.1
    assert baseline.probability(target, 10) == pytest.approx(1 - 0.9**10, abs=2e-3)
    assert baseline.evaluations_needed(target) == 29
    assert baseline.evaluations_needed(2 if maximize else -1) == INF


def test_a_baseline_takes_the_bounds_of_a_problem():
    baseline = RandomBaseline.sample(problems.sphere(1), 256, vectorized=True, rng=1)
    assert baseline.probability(1.0, 1) == pytest.approx(0.2, abs=0.01)


def test_a_tie_with_the_baseline_counts_half():
    runs = Comparison(curves={"a": np.ones((1, 2))}, nfev={"a": np.array([2])}, budget=2)
    # The best of two draws from 0, 1 and 2 is 2 in one case of nine, and 1 in three.
    assert runs.probability_better("a", RandomBaseline([0, 1, 2])).estimate == pytest.approx(
        2.5 / 9
    )


def test_random_search_follows_its_closed_form():
    f = problems.sphere(2)
    runs = compare(f, "random", bounds=[(-1, 1)] * 2, budget=50, runs=150, vectorized=True, rng=1)
    finals = runs.curves["random"][:, -1]
    assert stats.kstest(finals, lambda v: 1 - (1 - np.pi * v / 4) ** 50).pvalue > 0.01
    baseline = RandomBaseline.sample(f, 4096, bounds=[(-1, 1)] * 2, vectorized=True, rng=1)
    chance = runs.probability_better("random", baseline)
    assert chance.lower < 0.5 < chance.upper


def test_ruffios_swarm_and_evolution_strategy_solve_rastrigin():
    methods = {"pso": "pso", "es": ("sa-es", {"signature": "(20/2+20)"})}
    options = {"bounds": [(-1.5, 1.5)] * 2, "stop": uqopt.stopping.TargetValue(1e-4)}
    f = problems.rastrigin(2, amplitude=2)
    runs = compare(f, methods, budget=2000, runs=20, vectorized=True, rng=1, **options)
    assert min(runs.success_rate(name, 1e-4).estimate for name in methods) >= 0.95


def test_runs_depend_neither_on_workers_nor_on_the_other_methods():
    options = {"bounds": [(-1, 2)] * 2, "budget": 30, "runs": 3, "rng": 1}
    alone = compare(lambda x: x @ x, "pso", **options)
    assert len(set(alone.curves["pso"][:, 0])) == 3  # Each has its own start.
    with ThreadPoolExecutor(2) as threads:
        for how in ({"workers": 2}, {"executor": threads}):
            both = compare(lambda x: x @ x, [uqopt.RandomSearch, "pso"], **options, **how)
            assert both.names == ("RandomSearch", "pso")
            np.testing.assert_array_equal(both.curves["pso"], alone.curves["pso"])


def test_failed_and_infeasible_points_do_not_count_and_a_stopped_run_stays_level():
    def f(x):
        return None if x[0] == 0 else uqopt.Outcome(-x[0], ineq=[x[0] - 2])

    grid = {"grid": ("gso", {"grid": [[0], [3], [1], [2]]})}
    runs = compare(f, grid, bounds=[(0, 3)], budget=6, runs=1, random_starts=False)
    np.testing.assert_array_equal(runs.curves["grid"], [[INF, INF, -1, -2, -2, -2]])
    assert runs.nfev["grid"] == [4]


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        (["pso", "cmeas"], {}, "Did you mean 'cmaes'"),
        (["pso", "pso"], {}, "each method once"),
        ([("pso", {})], {}, "a dict of labels"),
        ([], {}, "at least one method"),
        ({"a": "pso", "b": ("pso", {"inertai": 1})}, {}, "Did you mean 'inertia'"),
        ({"a": "pso", "b": ("pso", {"inertia": 7})}, {}, "inertia: expected"),
        (["pso"], {"store": "a.db"}, "store: cannot be set"),
        (["pso"], {"runs": 0}, "runs: expected"),
    ],
)
def test_bad_input_is_refused_before_anything_is_run(methods, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(lambda x: pytest.fail("run"), methods, bounds=[(0, 1)], budget=5, **options)
