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
