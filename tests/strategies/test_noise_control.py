import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt.analysis import problems
from uqopt.strategies.cmaes.noise import NoiseControl


def populations(medians, population):
    control = NoiseControl(base_population=10)
    return [control.observe(np.array([m]), np.zeros(2), population) for m in medians]


def test_the_population_grows_by_half_after_a_window_without_a_trend():
    assert populations([1.0, 2.0] * 6, 20) == [20] * 11 + [30]


def test_it_shrinks_while_the_values_fall_but_not_below_its_first_size():
    assert populations(-np.arange(12.0), 30)[-1] == round(30 / 1.5**0.5)
    assert populations(-np.arange(12.0), 10)[-1] == 10


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cmaes", "surrogate-cmaes", "auto"])
def test_noise_stops_no_run_and_the_recommendation_gets_far_below_it(method):
    def true_value(seed):
        rng, sphere = np.random.default_rng(seed), problems.sphere(3)
        result = uqopt.minimize(
            lambda x: sphere(x) + rng.standard_normal(),
            [2, 2, 2],
            method=method,
            noisy=True,
            budget=1200,
            rng=seed,
        )
        assert result.reasons == (uqopt.ExitReason.BUDGET,)
        assert abs(result.recommended_fun - sphere(result.recommended)) < abs(result.fun) / 2
        return sphere(result.recommended)

    assert np.median([true_value(seed) for seed in range(3)]) < 0.1


def test_a_restart_does_not_displace_a_better_recommendation():
    rng, sphere = np.random.default_rng(0), problems.sphere(2)
    optimizer = uqopt.Restarts(bounds=[(-4, 5)] * 2, noisy=True, rng=0)
    result = optimizer.run(
        lambda x: sphere(x) * np.exp(0.1 * rng.standard_normal()),
        callback=lambda _: len(optimizer.stages()) == 2 and optimizer.current.progress.nit == 3,
    )
    assert result.stages == ("CMAES", "CMAES")
    assert sphere(result.recommended) < 1e-12


def test_the_trend_is_that_of_the_medians():
    control = NoiseControl(base_population=10)
    sizes = [
        control.observe(np.array([-t, 1, 1 - t / 99, 1, 99 - t]), np.zeros(2), 20)
        for t in range(12)
    ]
    assert sizes[-1] == 30


def test_a_trend_counts_at_about_the_one_percent_level():
    series = np.random.default_rng(0).normal(-0.2 * np.arange(12), 1, (30, 12))
    tests = [
        stats.kendalltau(range(12), s, alternative="less", method="asymptotic") for s in series
    ]
    p = np.array([each.pvalue for each in tests])
    falling = np.array([populations(each, 20)[-1] < 20 for each in series])
    assert set(falling[p < 0.007]) == {True}
    assert set(falling[p > 0.015]) == {False}


def test_the_means_are_averaged_since_progress_was_last_seen():
    control = NoiseControl(base_population=10)
    for t in range(11):
        control.observe(np.array([-t]), np.array([50.0, -50.0]), 10)
    for _ in range(5):
        control.observe(np.array([-11]), np.array([1.0, 2.0]), 10)
    np.testing.assert_allclose(control.average_mean(), [1, 2])


def test_the_step_size_grows_fourfold_with_the_population_and_shrinks_with_it():
    # With so much damping, nothing else changes sigma.
    optimizer = uqopt.CMAES([0, 0], 1.0, noisy=True, damping=1e12, rng=0)

    def after(levels):
        for level in levels:
            batch = optimizer.ask()
            optimizer.tell(batch, level + np.arange(len(batch)) / 100)
        return optimizer.state.population, optimizer.state.distribution.sigma

    assert after([1, 2] * 6) == (9, pytest.approx(4))
    population, sigma = after(-np.arange(12))
    assert population < 9
    assert sigma < 3.9
