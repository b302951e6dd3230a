"""Awkward inputs, for the evolution strategies, the swarm and annealing together."""

import collections

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt import ExitReason, Integer, Real, Space, minimize

POPULATIONS = ["sa-es", "pso"]
each_method = pytest.mark.parametrize("method", ["1+1-es", "annealing", *POPULATIONS])


def sphere(x):
    return x @ x


@each_method
def test_a_failing_region_around_the_start(method):
    def f(x):
        return np.nan if x[0] > 0.2 else sphere(x)

    result = minimize(f, [0.8, 0.8], method=method, sigma0=0.1, bounds=[(-1, 1)] * 2, rng=1)
    assert result.converged
    assert result.fun < 1e-12


@each_method
def test_an_optimum_on_a_bound_of_a_narrow_box(method):
    result = minimize(sphere, [10], method=method, sigma0=1, bounds=[(9.9, 10.1)], rng=1)
    assert result.converged
    assert result.x == 9.9


@each_method
@pytest.mark.parametrize("first", [Real("x", 0, 1), Integer("x", -9, 9)])
def test_integers_do_not_freeze(method, first):
    result = minimize(
        lambda x: (x[0] - 0.3) ** 2 + (x[1] - 7) ** 2,
        [1, 2],
        method=method,
        sigma0=[0.3, 0.01],
        bounds=Space([first, Integer("k", 0, 10)]),
        rng=1,
    )
    np.testing.assert_allclose(result.x, [0.3 if isinstance(first, Real) else 0, 7], atol=1e-4)
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


@each_method
def test_a_plateau_is_not_convergence(method):
    result = minimize(lambda x: min(1, sphere(x - 2)), [0, 0], method=method, sigma0=0.3, rng=1)
    assert result.fun < 1e-12 or result.reasons == (ExitReason.FLAT,)


@each_method
def test_an_active_known_constraint(method):
    options = {"bounds": [(-5, 5)] * 2, "constraints": lambda x: 2 - x[0], "budget": 1200}
    result = minimize(sphere, [0, 0], method=method, rng=1, **options)
    np.testing.assert_allclose(result.x, [2, 0], atol=1e-3)
    assert result.history.x[:, 0].min() >= 2 - 1e-6


@each_method
def test_an_objective_without_a_floor_is_followed_down(method):
    result = minimize(lambda x: x[0], [0.0], method=method, budget=2000, rng=1)
    assert result.fun < -10
    assert not result.converged


@pytest.mark.slow
@each_method
def test_under_noise_the_recommendation_beats_the_luckiest_point(method):
    gains = []
    for seed in range(8):
        noise = np.random.default_rng(seed)
        opt = uqopt.methods.strategy_class(method)(
            [2] * 5, bounds=[(-5, 5)] * 5, noisy=True, budget=1000, rng=seed
        )
        result = opt.run(lambda x, noise=noise: sphere(x) + noise.normal())
        gains.append(sphere(result.x) - sphere(result.recommended))
    assert np.mean(gains) > 0


@each_method
def test_six_workers_are_kept_busy_with_results_out_of_order(method):
    opt = uqopt.methods.strategy_class(method)([3, 3], bounds=[(-5, 5)] * 2, budget=1500, rng=1)
    order, running = np.random.default_rng(0), collections.deque()
    while not opt.done and opt.result.nfev < 1400:
        while len(running) < 6:
            (candidate,) = opt.ask(1)
            running.append(candidate)
        running.rotate(order.integers(6))
        finished = running.pop()
        opt.tell(finished, sphere(finished.x))
        if opt.result.fun < 1e-5:
            break
    assert opt.result.fun < 1e-5


@pytest.mark.parametrize("method", POPULATIONS)
def test_the_first_population_is_uniform_unless_sigma0_is_given(method):
    def first(**options):
        strategy = uqopt.methods.strategy_class(method)
        return strategy([1.0], bounds=[(0, 10)], population=400, rng=1, **options).ask().x[1:, 0]

    assert stats.kstest(first(), stats.uniform(0, 10).cdf).pvalue > 0.01
    assert stats.kstest(first(sigma0=0.1), stats.norm(1, 0.1).cdf).pvalue > 0.01


@pytest.mark.parametrize("method", POPULATIONS)
def test_a_normal_first_population_does_not_pile_up_on_a_bound(method):
    strategy = uqopt.methods.strategy_class(method)
    x = strategy([0.0], 1.0, bounds=[(0, None)], population=200, rng=1).propose()[:, 0]
    assert stats.kstest(x, "halfnorm").pvalue > 0.01
