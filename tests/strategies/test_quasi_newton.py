import numpy as np
import pytest
from scipy.optimize import BFGS

from tests.benchmarks.local_solvers import Counted, direct_slsqp, rounded, start_of
from uqopt import Outcome, QuasiNewton
from uqopt.analysis import problems
from uqopt.stopping import Never
from uqopt.strategies.local.curvature import Iterate, inverse_hessian, lagrangian_weights
from uqopt.strategies.local.program import NonlinearProgram

constrained = pytest.mark.parametrize(
    "problem",
    problems.CONSTRAINED,
    ids=lambda p: p.name,
)


@pytest.mark.parametrize(
    "problem",
    [
        problems.sphere(10),
        problems.rosenbrock(2),
        problems.ellipsoid(10, condition=100, rotated=True),
    ],
    ids=lambda p: p.name,
)
def test_as_few_runs_as_scipy_on_a_well_scaled_problem(problem):
    ours = theirs = 0
    for seed in range(3):
        x0, counted = start_of(problem, seed), Counted(problem)
        QuasiNewton(x0, bounds=problem.bounds).run(counted)
        ours += counted.runs_to(1e-5)
        theirs += direct_slsqp(problem, x0).runs_to(1e-5)
    assert ours <= 1.1 * theirs


@pytest.mark.parametrize("condition", [1e2, 1e6])
def test_asked_to_go_on_it_reaches_the_rounding_level(condition):
    problem = problems.ellipsoid(6, condition=condition, rotated=True)
    optimizer = QuasiNewton(start_of(problem, 0), bounds=problem.bounds, stop=Never())
    result = optimizer.run(lambda x: 100 + problem(x))
    assert result.fun - 100 < 1e-10
    assert result.converged


@constrained
def test_told_constraints_take_at_most_one_iteration_more_than_slsqp(problem):
    ours, theirs = [], []
    for seed in range(3):
        x0, counted = start_of(problem, seed), Counted(problem)
        result = QuasiNewton(x0, bounds=problem.bounds).run(counted)
        assert result.converged
        assert result.violation <= 1e-6
        ours.append(counted.runs_to(1e-5))
        theirs.append(direct_slsqp(problem, x0).runs_to(1e-5))
    assert np.median(ours) <= np.median(theirs) + problem.dim + 2
    assert max(ours) < np.inf


@constrained
def test_known_constraints_cost_no_runs(problem):
    x0 = start_of(problem, 0)
    known = QuasiNewton(x0, bounds=problem.bounds, constraints=problem.constraints).run(problem)
    assert known.feasible
    assert known.fun == pytest.approx(problem.f_opt, rel=1e-5)
    assert known.nfev < 50 * (problem.dim + 1)


@constrained
@pytest.mark.parametrize("trouble", ["rounded", "failing"])
def test_it_goes_on_through_rounding_and_failures(problem, trouble):
    rng = np.random.default_rng(1)

    def fun(x):
        if trouble == "rounded":
            return rounded(problem.told(x))
        return None if rng.random() < 0.1 else problem.told(x)

    result = QuasiNewton(start_of(problem, 1), bounds=problem.bounds, rng=1).run(fun)
    assert result.feasible
    assert result.fun == pytest.approx(problem.f_opt, rel=1e-4)


def test_a_rounded_value_minus_a_limit():
    def fun(x):
        return Outcome(x @ x, ineq=[np.e - float(f"{x[0] + 2 * x[1]:.6g}")])

    result = QuasiNewton([3.1, 2.3]).run(fun)
    assert result.feasible
    assert result.fun == pytest.approx(np.e**2 / 5, rel=1e-4)


@pytest.mark.parametrize("told", [False, True])
def test_an_equality(told):
    known = None if told else {"type": "eq", "fun": lambda x: x.sum() - 1}
    result = QuasiNewton([2, -1, 3], constraints=known).run(
        lambda x: Outcome(x @ x, eq=[x.sum() - 1] if told else ())
    )
    np.testing.assert_allclose(result.x, 1 / 3, atol=1e-5)


def test_with_nothing_feasible_it_ends_on_the_least_violation():
    result = QuasiNewton([0, 0], bounds=[(0, 1)] * 2).run(lambda x: Outcome(x @ x, ineq=[2 - x[0]]))
    assert result.x[0] == pytest.approx(1)
    assert not result.success
    assert not result.converged


def test_the_iterates_hold_scaled_points_and_gradients():
    optimizer = QuasiNewton([1, 2], [0.5, 4])
    optimizer.run(lambda x: np.sum(x**4))
    assert 5 < len(optimizer.state.notes.iterates) <= 60
    for iterate in optimizer.state.notes.iterates[:5]:
        x = [1, 2] + iterate.x * [0.5, 4]
        assert iterate.value == pytest.approx(np.sum(x**4))
        np.testing.assert_allclose(iterate.gradient, 4 * x**3 * [0.5, 4], rtol=1e-3, atol=1e-5)


def test_under_noise_the_recommended_point_beats_the_luckiest():
    rng, gaps = np.random.default_rng(1), []
    for _ in range(3):
        optimizer = QuasiNewton(np.ones(5), 1, noisy=True, budget=1000)
        result = optimizer.run(lambda x: x @ x + rng.normal())
        gaps.append(result.x @ result.x - result.recommended @ result.recommended)
    assert np.mean(gaps) > 0


def iterate_at(x, outputs, jacobian):
    x, outputs = np.array(x, dtype=float), np.array(outputs, dtype=float)
    return Iterate(x, outputs, np.array(jacobian), 0 * outputs, 0.0, np.full(x.size, 1e-8), False)


def test_the_curvature_is_that_of_scipys_bfgs():
    hessian, bfgs = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]]), BFGS(init_scale=0.01)
    points = np.random.default_rng(0).standard_normal((3, 3))
    bfgs.initialize(3, "inv_hess")
    for step in np.diff(points, axis=0):
        bfgs.update(step, hessian @ step)
    iterates = [iterate_at(x, [0], hessian @ x[:, None]) for x in points]
    inverse = inverse_hessian(iterates, np.ones(1), np.ones(3), most=0.01)
    np.testing.assert_allclose(inverse, bfgs.get_matrix())


def test_the_multipliers_meet_the_optimality_conditions():
    # f = 6 x + 5 y, with -2 x <= 0 active, y = 0, and a third constraint far away.
    at = iterate_at([0, 0], [0, 0, 0, -9], [[6.0, -2, 0, -1], [5, 0, 1, -1]])
    weights = lagrangian_weights(at, np.array([False, True, False]), np.zeros(2, bool), np.ones(2))
    np.testing.assert_allclose(weights, [1, 3, -5, 0])


def test_no_trial_is_run_more_than_10_lengths_away():
    x = QuasiNewton([0.0], 1.0, budget=12).run(lambda x: np.hypot(x[0] - 1e5, 1e4)).history.x[:, 0]
    farthest = np.maximum.accumulate(x)[:-1]
    assert (x[1:] - farthest <= 10.001 * np.maximum(farthest, 1)).all()
    assert x.max() > 100


def test_an_equality_is_broken_on_either_side():
    optimizer = QuasiNewton([0.0])
    optimizer.tell(optimizer.ask(), [Outcome(7, ineq=[-3], eq=[-2])])
    notes = optimizer.state.notes
    assert NonlinearProgram(None, notes).violation(notes.y) == 2


def test_it_aims_inside_an_inequality_by_its_noise():
    rng, optimizer = np.random.default_rng(0), QuasiNewton([3.0], 1.0, noisy=True, budget=8)
    result = optimizer.run(lambda x: Outcome(x[0], ineq=[-x[0] + rng.normal(0, 1e-3)]))
    # The start, its 4 repeats and a centered difference come before the first trial.
    g, x = result.history.ineq[:, 0], result.history.x[:, 0]
    level, noise, slope = g[1:5].mean(), g[1:5].std(ddof=1), (g[6] - g[5]) / (x[6] - x[5])
    assert level + slope * (x[7] - 3) == pytest.approx(-noise, rel=1e-4)
