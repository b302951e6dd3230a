import numpy as np
import pytest

import uqopt
from uqopt import ExitReason, OnePlusOneES
from uqopt.strategies.proposals import inside_planes


def tell_in_turn(opt, values):
    points = []
    for value in values:
        (candidate,) = opt.ask()
        opt.tell(candidate, value)
        points.append(candidate.x)
    return points


@pytest.mark.parametrize(
    ("values", "sigma", "parent"),
    [
        ([11, 12, 13, 14, 15], 2 * 0.85, 0),
        ([11, 9, 13, 14, 15], 2.0, 2),
        ([11, 9, 13, 8, 15], 2 / 0.85, 4),
        ([10, 10, 13, 14, 15], 2 / 0.85, 2),  # ties succeed
        ([None, None, None, None, None], 2 * 0.85, 0),
    ],
)
def test_the_one_fifth_rule(values, sigma, parent):
    opt = OnePlusOneES([0, 0], 2.0, rng=1)
    points = tell_in_turn(opt, [10, *values])
    history = opt.result.history
    np.testing.assert_allclose(history.step_size[:, 0], [2, 2, 2, 2, 2, sigma])
    np.testing.assert_allclose(history.mean[-1], points[parent])


def test_the_period_is_the_dimension_above_five():
    opt = OnePlusOneES(np.zeros(8), 1.0, rng=1)
    tell_in_turn(opt, range(9))
    np.testing.assert_allclose(opt.result.history.step_size[:, 0], [1] * 8 + [0.85])


def test_a_start_far_better_than_sigma0_suggests_is_still_refined():
    result = OnePlusOneES([1e-5], 1.0, rng=1).run(lambda x: x @ x)
    assert result.converged
    assert result.fun < 1e-18


@pytest.mark.slow
@pytest.mark.parametrize("method", ["1+1-es", "annealing"])
def test_the_walk_slides_along_a_curved_told_constraint(method):
    result = uqopt.minimize(
        lambda x: uqopt.Outcome(x.sum(), ineq=[x @ x - 3]), [1, 0, 0], method=method, rng=1
    )
    np.testing.assert_allclose(result.x, -1, atol=0.02)


def test_steps_that_collapse_at_a_failing_region_are_no_convergence():
    result = OnePlusOneES([3, 3], rng=1).run(lambda x: None if x[0] < 2 else x @ x)
    assert result.success
    assert result.reasons == (ExitReason.STALL,)


def test_under_noise_a_lucky_parent_is_measured_again():
    opt = OnePlusOneES([0, 0], 1.0, noisy=True, rng=1)
    _, lucky, again, honest, last = tell_in_turn(opt, [10, -50, 9, 8, 8])
    np.testing.assert_array_equal(again, lucky)
    np.testing.assert_array_equal(last, honest)


def test_under_noise_it_is_measured_again_after_five_offspring_have_lost():
    opt = OnePlusOneES([0, 0], 1.0, noisy=True, rng=1)
    points = tell_in_turn(opt, [10] + [11] * 5 + [10] + [11] * 5 + [10])
    assert np.flatnonzero(~np.any(points, axis=1)).tolist() == [0, 6, 12]


def test_the_steps_grow_while_every_run_fails():
    opt = OnePlusOneES([0, 0], 2.0, rng=1)
    tell_in_turn(opt, [None] * 6)
    np.testing.assert_allclose(opt.result.history.step_size[-1], 2 / 0.85)


def test_on_a_plateau_the_steps_grow_up_to_the_width_of_the_box():
    opt = OnePlusOneES(sigma0=1.0, bounds=[(-1, 1)] * 8, period=1, budget=30, rng=1)
    # The first power of 1/0.85 above 2.
    np.testing.assert_allclose(opt.run(lambda x: 1.0).history.step_size[-1], 0.85**-5)


def test_an_added_point_takes_the_parents_place_only_if_it_is_better():
    opt = OnePlusOneES([0, 0], 1.0, rng=1)
    tell_in_turn(opt, [10, 11])
    opt.add([[3, 3], [4, 4]], [9, 8])
    opt.add([[5, 5]], [8.5])
    np.testing.assert_array_equal(opt.state.parent, [4, 4])


def test_planes_are_fitted_to_the_last_2n_plus_2_points():
    opt = OnePlusOneES([0, 0, 0], 1.0, rng=1)
    points = tell_in_turn(opt, [uqopt.Outcome(value, ineq=[-1]) for value in range(12)])
    np.testing.assert_allclose([x for x, _ in opt.state.told], points[-8:])


def test_a_point_predicted_to_break_a_told_inequality_is_moved_just_inside():
    rng, domain = np.random.default_rng(0), OnePlusOneES([0, 0], 1.0).domain
    points = rng.standard_normal((6, 2))
    ineq = points.sum(axis=1, keepdims=True)
    moved = inside_planes(domain, rng, np.array([0.5, -0.3]), points, ineq)
    # Along the plane's normal, and no deeper inside than it was outside.
    assert moved[0] - moved[1] == pytest.approx(0.8)
    assert -0.2 <= moved.sum() < 0
