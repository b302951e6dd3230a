import math

import numpy as np
import pytest
from scipy import stats

from uqopt import SimulatedAnnealing
from uqopt.analysis import compare, problems
from uqopt.generation import FEASIBLE


def tell_in_turn(opt, values):
    for value in values:
        opt.tell(opt.ask(), [value])


def test_one_step_cools_and_adapts():
    opt = SimulatedAnnealing([0, 0], 1.0, temperature=3.0, cooling=0.81, rng=1)
    opt.tell(opt.ask(), [10])
    downhill = opt.ask()
    opt.tell(downhill, [9])
    assert opt.state.temperature == pytest.approx(2.7)
    assert opt.state.sigma == pytest.approx(math.exp(0.8 / 4))
    opt.tell(opt.ask(), [1e9])
    assert opt.state.temperature == pytest.approx(2.43)
    assert opt.state.sigma == pytest.approx(math.exp(0.6 / 4))
    np.testing.assert_allclose(opt.state.parent, downhill.x[0])


def test_uphill_steps_follow_metropolis():
    opt = SimulatedAnnealing([0.0], temperature=2.0, rng=1)
    opt.tell(opt.ask(), [10])
    share = np.mean([opt._accepts((FEASIBLE, 13.0)) for _ in range(10_000)])
    assert share == pytest.approx(math.exp(-1.5), abs=0.015)


def test_the_first_temperature_accepts_the_median_change_half_of_the_time():
    opt = SimulatedAnnealing([0.0], rng=1)
    tell_in_turn(opt, [100, 99, 95, 60])
    assert math.exp(-4 / opt.state.temperature) == pytest.approx(0.5)


def test_the_scale_of_the_objective_does_not_matter():
    f = problems.rastrigin(2)
    small, large = (
        SimulatedAnnealing([2, 3], bounds=f.bounds, budget=300, rng=1).run(lambda x, s=s: s * f(x))
        for s in (2.0**-40, 2.0**40)
    )
    np.testing.assert_array_equal(small.history.x, large.history.x)


@pytest.mark.slow
def test_it_leaves_local_minima_that_hold_a_cold_walk():
    methods = {"hot": "annealing", "cold": ("annealing", {"temperature": 1e-12})}
    # Goldstein and Price's function has its minimum at 3, and this start is a local one at 30.
    runs = compare(problems.goldstein_price(), methods, x0=[-0.6, -0.4], budget=400, runs=16, rng=1)
    assert runs.success_rate("hot", 29).estimate > runs.success_rate("cold", 29).estimate


def test_the_first_ten_changes_set_the_temperature_and_it_then_falls_by_0_95_in_n_steps():
    opt = SimulatedAnnealing([0.0], rng=1)
    tell_in_turn(opt, -np.cumsum(range(11)))
    # The changes are 1, ..., 10, and the last of them is followed by the first cooling.
    assert opt.state.temperature == pytest.approx(5.5 / math.log(2) * 0.95)
    tell_in_turn(opt, [-1000])
    assert opt.state.temperature == pytest.approx(5.5 / math.log(2) * 0.95**2)


def test_the_steps_are_cauchy_distributed():
    steps = SimulatedAnnealing([0.0], 1.0, rng=1)._mutate(1000)[:, 0]
    assert stats.kstest(steps, "cauchy").pvalue > 0.01


@pytest.mark.parametrize(("height", "returns"), [(11.9, False), (12.1, True)])
def test_a_walk_more_than_n_plus_10_temperatures_above_the_best_point_returns(height, returns):
    opt = SimulatedAnnealing([0, 0], 1.0, temperature=1e9, cooling=1 - 1e-9, rng=1)
    tell_in_turn(opt, [0, height])
    opt.state.temperature = 1.0
    tell_in_turn(opt, [1e9])
    assert (opt.state.parent == 0).all() == returns


def test_a_walk_adrift_on_a_plateau_returns_to_the_best_point():
    opt = SimulatedAnnealing([0, 0], 1.0, temperature=1e9, rng=1)
    tell_in_turn(opt, [0] + [1] * 30)
    at_the_start = (opt.result.history.mean[1:] == 0).all(axis=1)
    assert 0 < at_the_start.sum() < 5
