import numpy as np
import pytest

import uqopt
from uqopt.analysis import problems
from uqopt.strategies.cma_parts.noise_control import NoiseControl


def populations(medians, population):
    control = NoiseControl(base_population=10)
    return [control.observe(np.array([m]), np.zeros(2), population) for m in medians]


def test_the_population_grows_by_half_after_a_window_without_a_trend():
    assert populations([1.0, 2.0] * 6, 20) == [20] * 11 + [30]


def test_it_shrinks_while_the_values_fall_but_not_below_its_first_size():
    assert populations(-np.arange(12.0), 30)[-1] == round(30 / 1.5**0.5)
    assert populations(-np.arange(12.0), 10)[-1] == 10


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
