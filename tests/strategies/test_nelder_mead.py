import numpy as np
import pytest
from scipy.optimize import minimize

from tests.benchmarks.local_solvers import Counted, start_of
from uqopt import NelderMead, Outcome
from uqopt.analysis import problems
from uqopt.stopping import Never


@pytest.mark.parametrize("problem", [problems.rosenbrock(2), problems.sphere(4)], ids=["2", "4"])
def test_as_few_runs_as_scipy(problem):
    ours = theirs = 0
    for seed in range(3):
        x0, counted, direct = start_of(problem, seed), Counted(problem), Counted(problem)
        NelderMead(x0).run(counted)
        minimize(lambda x, direct=direct: direct(x).value, x0, method="Nelder-Mead")
        ours, theirs = ours + counted.runs_to(1e-6), theirs + direct.runs_to(1e-6)
    assert ours <= 1.1 * theirs


def test_a_budget_smaller_than_the_simplex():
    assert NelderMead(np.ones(10), budget=3).run(lambda x: x @ x).nfev == 3


def test_only_the_order_of_the_values_matters():
    plain = NelderMead([2, 1], budget=60).run(lambda x: x @ x)
    warped = NelderMead([2, 1], budget=60).run(lambda x: np.log(x @ x))
    np.testing.assert_array_equal(plain.history.x, warped.history.x)


@pytest.mark.parametrize("told", [False, True])
def test_an_inequality_from_an_infeasible_start(told):
    optimizer = NelderMead(
        [0, 0], bounds=[(-5, 5)] * 2, constraints=None if told else lambda x: 2 - x[0]
    )
    result = optimizer.run(lambda x: Outcome(x @ x, ineq=[2 - x[0]] if told else ()))
    np.testing.assert_allclose(result.x, [2, 0], atol=2e-3)
    assert told or result.history.x[:, 0].min() >= 2 - 1e-6


def test_a_simplex_flattened_by_a_bound_is_built_again():
    result = NelderMead([5, 5, 5], bounds=[(0, 10)] * 3).run(lambda x: np.sum((x - 0.05) ** 2))
    np.testing.assert_allclose(result.x, 0.05, atol=1e-4)


def test_asked_to_go_on_it_does_so_in_bounded_memory():
    optimizer, longest = NelderMead(np.ones(3), stop=Never(), history=False), []
    result = optimizer.run(lambda x: x @ x, callback=lambda o: longest.append(len(o.state.told)))
    assert result.fun < 1e-24
    assert max(longest) < 250 < result.nfev


@pytest.mark.parametrize(("dim", "adaptive"), [(4, False), (5, True)])
def test_the_steps_are_scipys_from_edges_of_sigma0(dim, adaptive):
    f, x0, points = problems.rosenbrock(dim), np.arange(dim) / 7, []
    options = {"initial_simplex": x0 + 0.5 * np.eye(dim + 1, dim, -1), "adaptive": adaptive}
    options["maxfev"] = 40
    minimize(lambda x: points.append(x) or f(x), x0, method="Nelder-Mead", options=options)
    np.testing.assert_allclose(NelderMead(x0, 0.5, budget=40).run(f).history.x, points, atol=1e-12)


def test_it_converges_once_the_simplex_is_smaller_than_1e_6_sigma0():
    optimizer = NelderMead([0.3, 0.7], 1.0)
    optimizer.run(lambda x: x @ x)
    simplex = optimizer.state.notes.simplex
    assert 1e-7 < np.abs(simplex - simplex[0]).max() <= 1e-6


@pytest.mark.parametrize(
    "outcomes",
    [(Outcome(9, ineq=[2]), Outcome(0, ineq=[3])), (Outcome(0, ineq=[1e9]), None)],
    ids=["by violation", "failures last"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_worst_vertex_is_reflected(outcomes, order):
    optimizer = NelderMead([0, 0], 1.0)
    optimizer.tell(optimizer.ask(), [Outcome(5, ineq=[1])])
    optimizer.tell(optimizer.ask(), outcomes[::order])
    np.testing.assert_allclose(optimizer.ask().x, [[order, -order]])
