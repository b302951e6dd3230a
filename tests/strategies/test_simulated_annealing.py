import math

import numpy as np
import pytest

from uqopt import SimulatedAnnealing
from uqopt.analysis import compare, problems
from uqopt.generation import FEASIBLE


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
    for value in (100, 99, 95, 60):
        opt.tell(opt.ask(), [value])
    assert math.exp(-4 / opt.state.temperature) == pytest.approx(0.5)


def test_the_scale_of_the_objective_does_not_matter():
    f = problems.rastrigin(2)
    small, large = (
        SimulatedAnnealing([2, 3], bounds=f.bounds, budget=300, rng=1).run(lambda x, s=s: s * f(x))
        for s in (2.0**-40, 2.0**40)
    )
    np.testing.assert_array_equal(small.history.x, large.history.x)


def test_it_leaves_local_minima_that_hold_a_cold_walk():
    methods = {"hot": "annealing", "cold": ("annealing", {"temperature": 1e-12})}
    # Goldstein and Price's function has its minimum at 3, and this start is a local one at 30.
    runs = compare(problems.goldstein_price(), methods, x0=[-0.6, -0.4], budget=400, runs=16, rng=1)
    assert runs.success_rate("hot", 29).estimate > runs.success_rate("cold", 29).estimate
