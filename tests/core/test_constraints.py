import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

import uqopt
from tests.support.strategies import HillClimber
from uqopt.problem.constraints import KnownConstraints

POINTS = np.array([[0.0, 0.5], [3.0, 1.0]])


def evaluate(constraints):
    return [part.tolist() for part in KnownConstraints(constraints, POINTS[0])(POINTS)]


@pytest.mark.parametrize(
    "at_least_two",
    [
        lambda x: 2 - x.sum(),
        [lambda x: [2 - x.sum()]],
        {"type": "ineq", "fun": lambda x: x.sum() - 2},
        {"type": "INEQ", "fun": lambda x, a: x.sum() - a, "args": (2,), "jac": None},
        LinearConstraint([1, 1], lb=2),
        LinearConstraint(csr_array([[-1, -1]]), ub=-2),
        NonlinearConstraint(np.sum, 2, np.inf),
    ],
)
def test_every_form_of_an_inequality_means_the_same(at_least_two):
    assert evaluate(at_least_two) == [[[1.5], [-2]], [[], []]]


@pytest.mark.parametrize(
    "exactly_two",
    [
        {"type": "eq", "fun": lambda x: x.sum() - 2},
        LinearConstraint([1, 1], 2, 2),
        NonlinearConstraint(np.sum, 2, 2),
    ],
)
def test_every_form_of_an_equality_means_the_same(exactly_two):
    assert evaluate(exactly_two) == [[[], []], [[-1.5], [2]]]


def test_ranges_and_equalities_can_be_mixed():
    ineq, eq = evaluate([NonlinearConstraint(lambda x: x, [1, 1], [2, 1]), lambda x: x[1] - 9])
    assert [sorted(row) for row in ineq] == [[-8.5, -2, 1], [-8, -2, 1]]
    assert eq == [[-0.5], [0]]


def test_a_constraint_that_is_undefined_is_broken():
    assert evaluate(lambda x: math.nan if x[0] else -1)[0] == [[-1], [math.inf]]


def test_a_constraint_cannot_change_the_point():
    def meddle(x):
        x[:] = 0
        return -1

    assert HillClimber([1, 2], constraints=meddle).ask()[0].x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: x[0] > 1, "constraints: expected to return numbers, feasible at g"),
        ([np.sum, lambda x: None], r"constraints\[1\]: expected to return numbers"),
        (lambda x: x[x > 0], "constraints: expected 1 values, as at x0"),
        ("x1 < 2", "constraints: expected a function, a LinearConstraint"),
        ({"type": "inequality", "fun": np.sum}, r"constraints\['type'\].*Choose from: ineq, eq"),
        ({"type": "eq", "func": np.sum}, "Did you mean 'fun'"),
        ({"type": "eq"}, r"constraints\['fun'\]: expected a function"),
        ({"type": "eq", "fun": np.add, "args": 2}, r"constraints\['args'\]: expected a tuple"),
        (LinearConstraint([1, 1, 1], 0, 1), "a matrix with 2 columns"),
        (NonlinearConstraint(np.sum, 2, 1), "lb <= ub"),
        (NonlinearConstraint(np.abs, [0, 0, 0], [1, 1]), "lb <= ub for its 2 values"),
    ],
)
def test_a_bad_constraint_is_refused(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(constraints)


def test_constraints_see_full_points_in_the_users_units():
    space = uqopt.Space([uqopt.Real("c", 7, 7), uqopt.Real("r", 1, 1e4, log=True)])
    optimizer = HillClimber(bounds=space, constraints=lambda x: x[1] - 10 * x[0], budget=50, rng=0)
    assert 60 < optimizer.run(lambda x: -x[1]).history.x[:, 1].max() <= 70


def test_no_run_is_spent_on_a_start_that_is_known_to_be_infeasible():
    result = HillClimber([0], constraints=lambda x: 1 - x[0], budget=20, rng=0).run(np.sum)
    assert result.nfev == 20
    assert result.history.x.min() >= 1


@pytest.mark.parametrize(("tolerance", "feasible"), [(0.5, True), (0.4, False)])
def test_feasible_means_at_most_the_tolerance(tolerance, feasible):
    optimizer = HillClimber([0], constraint_tol=tolerance)
    optimizer.add([[1]], [uqopt.Outcome(1, ineq=0.5)])
    result = optimizer.result
    assert (result.feasible, result.success, result.violation) == (feasible, feasible, 0.5)
    assert result.history.feasible.tolist() == [feasible]


def test_known_and_told_constraints_share_one_violation():
    optimizer = HillClimber([0], constraints=lambda x: x[0])
    optimizer.add([[3], [1]], [uqopt.Outcome(0, eq=-2)] * 2)
    assert optimizer.result.history.violation.tolist() == [3, 2]


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_projection_finds_the_nearest_point_at_any_scale(scale):
    line = {"type": "eq", "fun": lambda x: scale**0.7 * (x[0] + x[1] - 2)}
    domain = HillClimber([0, 0], 1, constraints=line).domain
    assert domain.project(np.array([[3.0, 1.0]]))[0] == pytest.approx([2, 0], abs=1e-6)


def test_projection_respects_the_box_and_the_integers():
    space = uqopt.Space([uqopt.Integer("k", 0, 9), uqopt.Real("a", 0, 1), uqopt.Real("b", 0, 9)])
    total = LinearConstraint([1, 1, 1], 8, 8)
    domain = HillClimber([2, 0.5, 0.5], 1, bounds=space, constraints=total).domain
    projected = domain.scaling.to_user(domain.project(np.zeros((1, 3))))
    assert projected[0] == pytest.approx([2, 1, 5])


def test_points_are_moved_onto_a_curved_equality():
    circle = NonlinearConstraint(lambda x: x @ x, 2, 2)
    result = HillClimber([1, 0], 1, constraints=circle, budget=200, rng=0).run(np.sum)
    assert np.sum(result.history.x**2, axis=1) == pytest.approx(2, abs=1e-9)
    assert result.fun == pytest.approx(-2, abs=1e-3)


def test_a_constraint_that_raises_loses_no_proposal():
    errors = []

    def fickle(x):
        if errors:
            raise errors.pop()
        return -1

    optimizer = HillClimber([0], constraints=fickle, rng=0)
    errors.append(OSError("table not found"))
    with pytest.raises(OSError, match="table not found"):
        optimizer.ask()
    assert optimizer.ask() == HillClimber([0], rng=0).ask()


def test_a_large_population_gives_up_on_an_impossible_constraint_after_some_20_000_points():
    calls = []
    optimizer = HillClimber(
        [0, 0], constraints=lambda x: calls.append(1) or 1.0, population=1000, rng=1
    )
    assert optimizer.run(np.sum).reasons[0] == uqopt.ExitReason.NOTHING_FEASIBLE
    assert 20_000 <= len(calls) < 25_000


def test_points_are_projected_together_as_they_would_be_alone():
    def circle(x):
        return x @ x - 1

    domain = uqopt.CMAES(bounds=[(-2, 2)] * 2, constraints={"type": "eq", "fun": circle}).domain
    x = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    together = domain.project(x)
    np.testing.assert_array_equal(together, [domain.project(each[None])[0] for each in x])
    np.testing.assert_allclose(together, 1.5 * x / np.hypot(*x.T)[:, None], atol=1e-6)
