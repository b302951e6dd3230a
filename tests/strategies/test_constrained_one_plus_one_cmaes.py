import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.benchmarks import published_counts
from uqopt import ConstrainedOnePlusOneCMAES, ExitReason, OnePlusOneCMAES, Outcome
from uqopt.analysis import problems
from uqopt.stopping import MaxIterations, TargetValue

every_problem = pytest.mark.parametrize("problem", problems.CONSTRAINED, ids=lambda p: p.name)


def avoided(factor, vectors, violated, step, cc, beta):
    """A after one infeasible step A z (Arnold and Hansen 2012). Updates `vectors` in place."""
    change = np.zeros_like(factor)
    for j in violated:
        vectors[j] = (1 - cc) * vectors[j] + cc * step
        w = np.linalg.solve(factor, vectors[j])
        change += np.outer(vectors[j], w) / (w @ w)
    return factor - beta / len(violated) * change


@pytest.mark.parametrize("options", [{}, {"c_constraint": 0.6, "beta": 0.3}], ids=str)
def test_infeasible_samples_update_the_constraint_vectors_and_the_factor(options):
    cc, beta = options.get("c_constraint", 1 / 5), options.get("beta", 0.1 / 5)
    optimizer = ConstrainedOnePlusOneCMAES(np.zeros(3), 1.0, rng=0, **options)
    for value in (9, 8):  # The start, and a success that makes A other than the identity.
        optimizer.tell(optimizer.ask(), [Outcome(value, ineq=[-1, -1, -1])])
    state, vectors = optimizer.state, np.zeros((3, 3))
    factor, parent, path = state.factor.copy(), state.parent.copy(), state.path.copy()
    sigma, rate = state.sigma, state.success_rate
    for violated in ([0], [0], [0, 2], [1], [0, 1, 2]):
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate, Outcome(0, ineq=[1 if j in violated else -1 for j in range(3)]))
        factor = avoided(factor, vectors, violated, (candidate.x - parent) / sigma, cc, beta)
        assert_allclose(state.factor, factor)
        assert_allclose(state.inverse, np.linalg.inv(factor))
        assert (state.sigma, state.success_rate) == (sigma, rate)
        assert_array_equal([state.parent, state.path], [parent, path])


def test_each_bound_is_a_constraint_with_a_vector_of_its_own():
    lower, upper = np.array([-0.3, -0.5]), np.array([0.4, 0.2])

    def as_constraints(x):
        return np.concatenate([lower - x, x - upper])

    def run(**options):
        optimizer = ConstrainedOnePlusOneCMAES(
            [0, 0], 0.5, constraint_tol=0, budget=40, rng=2, **options
        )
        return optimizer.run(lambda x: (x[0] - 1) ** 2 + x[1] ** 2)

    boxed, constrained = run(bounds=np.transpose([lower, upper])), run(constraints=as_constraints)
    assert boxed.nit == constrained.nit > boxed.nfev + 10
    assert_allclose(boxed.history.x, constrained.history.x, atol=1e-10)


def test_a_sample_outside_the_box_counts_against_the_constraints_broken_at_the_nearest_point():
    def constraint(x):
        assert x[1] <= 0
        return x[0] - 1e-3

    optimizer = ConstrainedOnePlusOneCMAES(
        [0, 0],
        1.0,
        bounds=[(None, None), (None, 0)],
        constraints=constraint,
        stop=MaxIterations(2),
        rng=1,
    )
    step = np.random.default_rng(1).standard_normal(2)
    assert (step > 0.1).all() and optimizer.run(problems.sphere(2)).nfev == 1
    assert_allclose(optimizer.state.constraint_paths, np.outer([0, 0, 0, 1, 1], step / 4))


@pytest.mark.parametrize(
    ("problem", "told"), [(problems.g07(), True), (problems.g10(), False)], ids=["G07", "G10"]
)
def test_a_tiny_feasible_region_is_found_from_every_start(problem, told):
    for seed in range(12 - 8 * told):
        optimizer = ConstrainedOnePlusOneCMAES(
            published_counts.uniform_start(problem, np.random.default_rng(seed), feasible=False),
            bounds=problem.bounds,
            constraints=None if told else problem.constraints,
            stop=TargetValue(math.inf) | MaxIterations(700),
            rng=seed,
        )
        assert optimizer.run(problem.told if told else problem).success


def test_without_constraints_it_is_the_unconstrained_strategy():
    ours, plain = (
        strategy(np.zeros(3), 1.0, budget=200, rng=1).run(problems.rosenbrock(3))
        for strategy in (ConstrainedOnePlusOneCMAES, OnePlusOneCMAES)
    )
    assert_array_equal(ours.history.x, plain.history.x)


def test_no_run_is_spent_on_a_point_known_to_be_infeasible():
    problem = problems.g06()
    result = ConstrainedOnePlusOneCMAES(
        [50, 50], bounds=problem.bounds, constraints=problem.constraints, budget=50, rng=0
    ).run(problem)
    assert result.nfev == 50
    assert problem.constraints(result.history.x).max() <= 1e-6


def test_without_seeking_the_start_stays_the_parent_until_a_sample_is_feasible():
    optimizer = ConstrainedOnePlusOneCMAES([0, 0], 1.0, seek_feasible=False, rng=0)
    for violation in (9, 5, 1):
        optimizer.tell(optimizer.ask(), [Outcome(0, ineq=[violation])])
    assert_array_equal(optimizer.state.parent, [0, 0])
    (candidate,) = optimizer.ask()
    optimizer.tell(candidate, Outcome(1e9, ineq=[0]))
    assert_array_equal(optimizer.state.parent, candidate.x)


def test_with_nothing_feasible_it_returns_the_least_violating_point():
    result = ConstrainedOnePlusOneCMAES(
        bounds=[(0, 1)] * 2, constraints=lambda x: 2 - x[0], rng=0
    ).run(problems.sphere(2))
    assert ExitReason.NOTHING_FEASIBLE in result.reasons
    assert (result.success, result.nfev, result.x[0], result.violation) == (False, 0, 1, 1)


@pytest.mark.slow
@every_problem
def test_solves_from_an_infeasible_start(problem):
    assert published_counts.constrained(problem, seed=0, feasible=False)[0] < math.inf


@pytest.mark.slow
@pytest.mark.parametrize("problem", [problems.g06(), problems.tr2()], ids=lambda p: p.name)
def test_from_feasible_starts_it_needs_the_reference_counts(problem):
    medians = np.median([published_counts.constrained(problem, seed) for seed in range(7)], axis=0)
    assert_allclose(medians, published_counts.CONSTRAINED[problem.name], rtol=0.25)


@pytest.mark.parametrize("problem", [problems.g06(), problems.tr2()], ids=lambda p: p.name)
def test_solves_with_told_constraints(problem):
    assert published_counts.constrained(problem, 0, feasible=False, told=True)[0] < math.inf


def tell_in_turn(optimizer, constraints):
    """Tell each list of `constraints` for one sample; return the last sample."""
    for ineq in constraints:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate, Outcome(0, ineq=ineq))
    return candidate.x


def test_sigma_is_halved_after_100_infeasible_samples_in_a_row():
    optimizer = ConstrainedOnePlusOneCMAES([0, 0], 1.0, rng=0)
    tell_in_turn(optimizer, [[-1], [1], [1], [-1]])
    sigma = optimizer.state.sigma
    tell_in_turn(optimizer, [[1]] * 99)
    assert optimizer.state.sigma == sigma
    tell_in_turn(optimizer, [[1]])
    assert optimizer.state.sigma == sigma / 2


def test_seeking_minimises_the_sum_of_the_excesses_and_is_then_forgotten():
    optimizer = ConstrainedOnePlusOneCMAES([0, 0], 1.0, rng=0)
    state, better = optimizer.state, tell_in_turn(optimizer, [[3, 3], [5, -9]])
    tell_in_turn(optimizer, [[2.6, 2.6]])
    assert_array_equal(state.parent, better)
    feasible, state = tell_in_turn(optimizer, [[0, 0]]), optimizer.state
    assert_array_equal([state.parent, state.path, *state.factor], [feasible, [0, 0], *np.eye(2)])
    assert (state.sigma, state.success_rate) == (1, 2 / 11)


def test_proposal_30_n_is_the_parent_moved_onto_the_known_constraints():
    # With so much damping, the steps cannot grow to get there.
    options = {"constraints": lambda x: 1000 - x[0], "damping": 1e9, "stop": TargetValue(math.inf)}
    result = ConstrainedOnePlusOneCMAES([0, 0], 1.0, rng=0, **options).run(problems.sphere(2))
    assert (result.nit, result.x[0]) == (60, pytest.approx(1000))
