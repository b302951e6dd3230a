import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from uqopt import ExitReason, Outcome, TrustRegion
from uqopt.analysis import problems
from uqopt.stopping import TargetValue
from uqopt.strategies.local.trust_region.region import wall_between
from uqopt.strategies.local.trust_region.regression import Offsets, Smoothness, fit

BOX = [(-4, 5)] * 3
rosenbrock = problems.rosenbrock(2)
TIMES = np.linspace(0, 4, 25)


def coupled(x):
    return np.sum(np.cumsum(x - 1) ** 2)


def jitter(x, size=None):
    """Standard normal, and the same whenever `x` is."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal(size)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def fitted(y_of_z, count):
    z = np.random.default_rng(0).standard_normal((count, 3))
    z[0] = 0
    z = z[np.linalg.norm(z, axis=1).argsort()]
    offsets, y, smoothness = Offsets(z, np.eye(3), 1.0), y_of_z(z)[:, None], Smoothness()
    for turn in range(30):
        models = fit(offsets, y, smoothness, turn, np.inf)
        smoothness = models.smoothness
    return models


def test_the_model_of_a_quadratic_is_that_quadratic():
    gradient, hessian = np.array([1, -2, 3]), np.array([[4, 1, 0], [1, 2, -1], [0, -1, 6]])
    models = fitted(lambda z: 7 + z @ gradient + np.sum(z @ hessian * z, axis=1) / 2, 16)
    assert_allclose(models.gradient[:, 0], gradient, atol=1e-2)
    assert_allclose(models.hessian(np.ones(1)), hessian, atol=1e-2)
    assert models.noise[0] < 1e-2


def test_the_model_measures_noise():
    noise = np.random.default_rng(1).normal(0, 0.1, 80)
    assert fitted(lambda z: np.sum(z**2, axis=1) + noise, 80).noise[0] == pytest.approx(0.1, 0.25)


def test_the_wall_lies_midway_between_good_and_failed_runs():
    good = np.array([[0, 0], [0, 1], [0, -1], [-1, 0.0]])
    normal, level = wall_between(good, np.array([[2, 0.5], [3, -2]]))
    assert_allclose([*normal, level], [1, 0, 1], atol=1e-3)
    assert wall_between(good, np.array([[2, 0.5], [-3, 0]])) is None


@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_rosenbrock_at_any_scale(unit):
    result = TrustRegion([-1.2, 1], budget=130, rng=0).run(lambda x: unit * (1 + rosenbrock(x)))
    assert result.converged
    assert_allclose(result.x, 1, atol=1e-5)


def test_linear_residuals_take_one_plane_and_one_step():
    optimizer = TrustRegion([0.8] * 3, 0.5, budget=5, rng=0)
    assert optimizer.run(lambda x: Outcome(residuals=np.cumsum(x - 1))).fun < 1e-20


def test_a_value_that_is_not_the_residuals_sum_of_squares_is_what_counts():
    result = TrustRegion([3.0], budget=30, rng=0).run(lambda x: Outcome(coupled(x), residuals=x))
    assert_allclose(result.x, 1, atol=1e-6)


def test_it_converges_at_the_last_printed_digit():
    result = TrustRegion(bounds=BOX, budget=200, rng=0).run(lambda x: round(3 + coupled(x), 4))
    assert (result.fun, result.converged) == (3, True)
    assert result.nfev < 60


def test_it_finds_jitter_and_converges_to_within_it():
    optimizer = TrustRegion(bounds=BOX, budget=200, rng=0)
    result = optimizer.run(lambda x: 3 + coupled(x) + 1e-3 * jitter(x))
    assert result.converged
    assert coupled(result.x) < 3e-3
    assert 3e-4 < optimizer.state.noise < 3e-3


def test_a_fit_to_outputs_of_four_digits():
    data = decay([5, 1.3, 0.7]) + np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    exact, rough = (
        TrustRegion([1, 3, 0], budget=100, rng=0).run(
            lambda x, digits=digits: Outcome(residuals=decay(x).round(digits) - data)
        )
        for digits in (16, 3)
    )
    assert exact.converged
    assert rough.converged
    assert_allclose(rough.x, exact.x, rtol=3e-3)


def test_a_kink_is_not_taken_for_noise():
    result = TrustRegion([3, -2], budget=300, stop=TargetValue(1e-5), rng=0).run(
        lambda x: abs(x[0] - x[1]) + (x[0] + x[1] - 1) ** 2
    )
    assert result.fun <= 1e-5


def test_an_optimum_on_bounds_is_met_exactly():
    result = TrustRegion(bounds=[(2, 5), (-4, 5), (-3, 0)], budget=80, rng=0).run(coupled)
    assert result.converged
    assert result.x[[0, 2]].tolist() == [2, 0]
    assert result.x[1] == pytest.approx(0.5, abs=1e-6)


def test_known_constraints_are_never_broken_and_cost_no_runs():
    constraints = [
        NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        LinearConstraint([1, -1, 0], 0, 0),
    ]
    result = TrustRegion([3, 0, 1], constraints=constraints, budget=40, rng=0).run(np.sum)
    assert_allclose(result.x, -(3**-0.5), atol=1e-4)
    assert (np.linalg.norm(result.history.x, axis=1) <= 1 + 1e-6).all()


def test_a_told_equality():
    result = TrustRegion([2, 0.5], budget=60, rng=0).run(lambda x: Outcome(x.sum(), eq=x @ x - 2))
    assert result.converged
    assert_allclose(result.x, -1, atol=1e-4)


def test_a_nearly_feasible_start_soon_becomes_feasible():
    g06 = problems.g06()
    result = TrustRegion([14.2, 1.0], bounds=g06.bounds, budget=12, rng=0).run(g06.told)
    assert g06.constraints(np.array([14.2, 1.0])).max() > 0
    assert result.feasible


def test_it_follows_the_edge_of_a_region_of_failures():
    def simulate(x):
        return None if x.sum() > 1 else np.sum((x - [2, 1]) ** 2)

    # The optimum is at (1, 0), with a value of 2. Straight descent meets the edge at 3.3.
    assert TrustRegion([-3, 2], budget=80, rng=0).run(simulate).fun < 2.02


def test_added_runs_take_the_place_of_the_first_design():
    x = np.random.default_rng(0).uniform(-4, 5, (400, 3))
    optimizer = TrustRegion(bounds=BOX, budget=3, rng=0)
    optimizer.add(x, [coupled(point) for point in x])
    assert optimizer.run(coupled).fun < 1e-3
    assert len(optimizer.state.runs) < 30


def test_a_better_point_added_later_becomes_the_centre():
    def wells(x):
        return min(1 + coupled(x), coupled(-x - 2))

    optimizer = TrustRegion([2, 2, 2], bounds=BOX, budget=60, rng=0)
    optimizer.run(wells, callback=lambda o: o.result.nfev >= 14)
    optimizer.add([[-2.8, -3, -3]], [wells(np.array([-2.8, -3, -3]))])
    assert optimizer.run(wells).fun < 1e-8


def test_a_batch_is_full_and_saves_rounds():
    optimizer, rounds = TrustRegion([-1.2, 1], batch_size=8, stop=TargetValue(1e-8), rng=0), 0
    while batch := optimizer.ask():
        assert len(batch) == 8
        optimizer.tell(batch, rosenbrock(batch.x))
        rounds += 1
    alone = TrustRegion([-1.2, 1], stop=TargetValue(1e-8), rng=0).run(rosenbrock)
    assert optimizer.result.fun <= 1e-8
    assert rounds < alone.nfev / 2


def test_results_may_come_in_any_order():
    optimizer, rng = TrustRegion(bounds=BOX, budget=70, rng=0), np.random.default_rng(0)
    while not optimizer.done:
        while len(optimizer.pending) < 5 and optimizer.ask(1):
            pass
        out = list(optimizer.pending)
        candidate = out[rng.integers(len(out))]
        optimizer.tell(candidate, coupled(candidate.x))
    assert optimizer.result.fun < 1e-8


def test_it_leaves_a_plateau():
    assert (
        TrustRegion([0, 0], 0.5, budget=80, rng=0).run(lambda x: min(coupled(x - 1), 2)).fun < 1e-6
    )


def test_an_objective_without_a_bottom_is_not_called_converged():
    assert TrustRegion([1, 1], budget=500, rng=0).run(np.sum).reasons == (ExitReason.NUMERICAL,)


@pytest.mark.parametrize("stand_in", [1e10, 1e140, 1e300])
def test_a_huge_value_in_place_of_a_failure_does_not_spoil_the_models(stand_in):
    optimizer = TrustRegion([0, 0, 0], 1.5, budget=60, rng=0)
    assert optimizer.run(lambda x: stand_in if x[0] > 1.3 else coupled(x)).fun < 1e-8


def test_first_steps_that_are_far_too_long_are_shortened():
    optimizer = TrustRegion([1.001, 0.999, 1], 1, budget=80, rng=0)
    assert optimizer.run(lambda x: None if abs(x - 1).max() > 0.003 else coupled(x)).fun < 1e-12
