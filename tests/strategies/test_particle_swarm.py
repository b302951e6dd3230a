import types

import numpy as np
import pytest
from scipy import stats

from uqopt import ParticleSwarm, Real, Space


def swarm_at(x, values, **options):
    """A swarm in one variable whose first generation was at `x`; scaled x is the user's."""
    opt = ParticleSwarm(sigma0=1, bounds=[(-10, 10)], population=len(x), rng=1, **options)
    opt.tell(opt.ask(), values)
    opt.state.x[:, 0] = opt.state.best_x[:, 0] = x
    opt.state.velocity[:] = 0
    # r1 = 1/2 for the neighbours' best, r2 = 1/4 for its own.
    draws = np.array([0.5, 0.25])[:, None, None]
    opt.rng = types.SimpleNamespace(random=lambda shape: draws * np.ones(shape))
    return opt


def test_one_flight():
    opt = swarm_at([1, 4, 9, -9], [0, 1, 2, 3])
    opt.state.best_x[1] = 6
    opt.state.velocity[:, 0] = [1, -2, 10, 8]
    # 0.7;  -1.4 - 2.1 + 0.7;  7 - 5.6, which leaves the box;  5.6 + 7, clamped to 10
    np.testing.assert_allclose(opt.ask().x[:, 0], [1.7, 1.2, 10, 1])
    np.testing.assert_allclose(opt.state.velocity[:, 0], [0.7, -2.8, -0.7, 10])
    opt.tell(opt.pending, [5, 0.5, None, 2])
    np.testing.assert_allclose(opt.state.best_x[:, 0], [1, 1.2, 9, 1])


def test_a_ring_follows_the_best_of_its_two_neighbours_and_itself():
    opt = swarm_at([0, 1, 2, 3, 4, 5], [3, 4, 0, 5, 6, 1], neighbourhood="ring")
    leaders = np.array([5, 2, 2, 2, 5, 5])
    np.testing.assert_allclose(opt.propose()[:, 0], 0.3 * np.arange(6) + 0.7 * leaders)


def test_particles_that_are_back_fly_on_while_others_are_out():
    opt = ParticleSwarm(bounds=[(-5, 5)] * 2, rng=1)
    first = opt.ask()
    assert not opt.ask()
    opt.tell(first[:12], range(12))
    assert len(opt.ask()) == 12
    assert len(opt.pending) == 20


def test_an_added_point_leads_the_swarm():
    opt = ParticleSwarm(bounds=[(-5, 5)] * 2, rng=1)
    opt.add([[4, -4]], [-1])
    opt.tell(opt.ask(), range(20))
    np.testing.assert_allclose(opt.result.history.mean[-1], [4, -4])


@pytest.mark.parametrize("seed", range(3))
def test_the_swarm_does_not_stick_to_a_bound_near_the_optimum(seed):
    opt = ParticleSwarm(bounds=[(-5, 5)] * 10, budget=4000, rng=seed)
    assert opt.run(lambda x: ((x - 4.5) ** 2).sum(axis=1), vectorized=True).fun < 1e-2


def test_an_even_ring_is_refused():
    with pytest.raises(ValueError, match="ring_size: expected an odd number"):
        ParticleSwarm([0, 0], neighbourhood="ring", ring_size=4)


def test_each_option_enters_its_term():
    opt = swarm_at([1, 4], [0, 1], inertia=0.5, social=2, cognitive=3)
    opt.state.best_x[1], opt.state.velocity[1] = 6, -2
    assert opt.propose()[1] == 4 + 0.5 * -2 + 2 * 0.5 * (1 - 4) + 3 * 0.25 * (6 - 4)


def test_each_variable_has_its_own_uniform_draw():
    opt = ParticleSwarm(sigma0=1, bounds=[(-9, 9)] * 300, population=2, inertia=0, social=1, rng=1)
    opt.tell(first := opt.ask(), [0, 1])
    shares = (opt.propose()[1] - first.x[1]) / (first.x[0] - first.x[1])
    assert stats.kstest(shares, "uniform").pvalue > 0.01


def test_a_ring_of_five_reaches_two_neighbours_on_each_side():
    opt = swarm_at(range(7), [1, 4, 5, 0, 6, 3, 2], neighbourhood="ring", ring_size=5)
    leaders = np.array([0, 3, 3, 3, 3, 3, 0])
    np.testing.assert_allclose(opt.propose()[:, 0], 0.3 * np.arange(7) + 0.7 * leaders)


def test_added_points_replace_the_worst_best_points_that_they_beat():
    opt = swarm_at([0, 1, 2, 3], [1, 9, 5, 3])
    opt.add([[-7], [-8]], [6, 0])
    np.testing.assert_array_equal(opt.state.best_x[:, 0], [0, -8, 2, 3])


def test_particles_wait_until_half_of_the_swarm_is_back():
    opt = ParticleSwarm(bounds=[(-5, 5)] * 2, rng=1)
    first = opt.ask()
    opt.tell(first[:9], range(9))
    assert not opt.ask()
    opt.tell(first[9], 9)
    assert len(opt.ask()) == 10


def test_a_swarm_that_has_only_failed_starts_anew():
    opt = ParticleSwarm(bounds=[(0, 1)], population=40, inertia=0, rng=1)
    opt.tell(first := opt.ask(), [None] * 40)
    second = opt.ask().x[:, 0]
    assert stats.kstest(second, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(first.x[:, 0], second)[0, 1]) < 0.4


@pytest.mark.parametrize(("speed", "limits"), [(0.5, [0.5, 0, 0.5]), ([2, 0, 0.1], [2, 0, 0.1])])
def test_max_speed_is_in_the_users_units_and_in_decades(speed, limits):
    space = Space([Real("a", 0, 100), Real("fixed", 1, 1), Real("b", 1e-6, 1e6, log=True)])
    opt, places = ParticleSwarm(bounds=space, max_speed=speed, rng=1), []
    for _ in range(4):
        opt.tell(batch := opt.ask(), batch.x[:, 0])
        places.append(np.column_stack([batch.x[:, :2], np.log10(batch.x[:, 2])]))
    np.testing.assert_allclose(np.abs(np.diff(places, axis=0)).max(axis=(0, 1)), limits)


@pytest.mark.parametrize("speed", [0, -1, np.nan, [1, 2, 3], [1, 0], "fast"])
def test_a_bad_max_speed_is_refused(speed):
    with pytest.raises((ValueError, TypeError), match="max_speed: expected"):
        ParticleSwarm([0, 0], max_speed=speed)


@pytest.mark.parametrize("size", [2, 3])
def test_a_random_neighbourhood_is_a_particle_and_others_drawn_anew(size):
    opt = swarm_at(range(6), range(6), neighbourhood="random", ring_size=size)
    opt.rng = np.random.default_rng(0)
    leaders = np.array([opt._leaders() for _ in range(2000)])
    assert (leaders <= np.arange(6)).all()
    # The best is one of five others, of which size - 1 are drawn.
    np.testing.assert_allclose((leaders[:, 1:] == 0).mean(axis=0), (size - 1) / 5, atol=0.035)
