import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqopt
from uqopt import Auto, ExitReason, Outcome
from uqopt.analysis import problems
from uqopt.stopping import TargetValue

BOX = [(-4, 5)] * 4
rosenbrock = problems.rosenbrock(4)


def coupled(x):
    return np.sum(np.cumsum(x - 1) ** 2)


def stages(fun, **options):
    return uqopt.minimize(fun, **{"bounds": BOX, "budget": 40, "rng": 0} | options).stages


def test_the_plan_follows_the_problem():
    integers = uqopt.Space([uqopt.Integer(name, -4, 5) for name in "abcd"])
    assert stages(rosenbrock) == ("CoordinateSearch", "QuasiNewton")
    assert stages(lambda x: Outcome(rosenbrock(x), ineq=x.sum()))[1] == "QuasiNewton"
    assert stages(lambda x: Outcome(residuals=np.exp(x) - 2))[1] == "LeastSquares"
    assert stages(rosenbrock, batch_size=8) == ("CoordinateSearch", "SurrogateCMAES")
    assert stages(rosenbrock, noisy=True) == ("SurrogateCMAES",)
    assert stages(rosenbrock, bounds=integers) == ("SurrogateCMAES",)
    assert stages(rosenbrock, constraints=np.sum) == ("SurrogateCMAES",)
    assert stages(np.linalg.norm, bounds=[(-4, 5)] * 200, noisy=True) == ("CMAES",)


def test_kriging_takes_a_tiny_budget_and_learns_what_the_probe_found():
    optimizer = Auto(bounds=problems.branin().bounds, budget=30, rng=0)
    result = optimizer.run(problems.branin())
    assert result.stages == ("CoordinateSearch", "EGO")
    assert len(optimizer.current.state.results) == result.nfev == 30
    assert result.fun < problems.branin().f_opt + 1e-2


def test_a_separable_function_is_searched_one_variable_at_a_time():
    rastrigin, shift = problems.rastrigin(4), np.array([1.3, -2.2, 3.4, 0.7])
    result = Auto(bounds=BOX, budget=600, stop=TargetValue(1e-8), rng=0).run(
        lambda x: rastrigin(x - shift)
    )
    assert (result.stages, result.reasons) == (("CoordinateSearch",), (ExitReason.TARGET,))


def test_coupled_variables_cost_the_probe_four_runs():
    optimizer = Auto(bounds=BOX, budget=5, rng=0)
    optimizer.run(coupled)
    assert optimizer.state.spent == {"coordinates": 4}


def test_a_coupling_that_the_first_test_misses_is_caught_by_the_second():
    # The first test moves x1 and x3 together.
    assert stages(lambda x: x @ x + (x[0] - x[2]) ** 2 + 5 * x[0] * x[2] ** 2)[1] == "QuasiNewton"


def test_a_ridge_that_stops_the_descent_is_polished():
    def ridge(x):
        y = np.cumsum(x - 1)
        return y[0] ** 2 + 100 * np.linalg.norm(y[1:])

    result = Auto(bounds=BOX, budget=1200, stop=TargetValue(1e-8), rng=0).run(ridge)
    assert result.stages[:3] == ("CoordinateSearch", "QuasiNewton", "SurrogateCMAES")
    assert result.fun <= 1e-8


@pytest.mark.parametrize("options", [{"bounds": BOX}, {"x0": [-2, 0, 3, 9]}], ids=["box", "open"])
def test_without_a_budget_it_converges_and_ends(options):
    result = uqopt.minimize(lambda x: 3 + coupled(x), rng=0, **options)
    assert result.converged
    assert_allclose(result.x, 1, atol=1e-6)


def test_it_leaves_budget_unspent_once_every_search_ends_at_one_value():
    result = Auto(bounds=BOX, budget=20_000, rng=0).run(lambda x: 3 + coupled(x))
    assert result.converged
    assert result.nfev < 2000


def test_a_flat_objective_is_called_flat():
    assert Auto(bounds=BOX, rng=0).run(lambda x: 1.0).reasons == (ExitReason.FLAT,)


def test_a_second_basin_is_found():
    def wells(x):
        return min(1 + coupled(x), 3 * coupled(-x - 1.5))

    assert Auto(bounds=BOX, budget=3000, stop=TargetValue(1e-8), rng=0).run(wells).fun <= 1e-8


def test_a_hundred_variables():
    def chain(x):
        return np.sum((x - 1) ** 2) + np.sum(np.diff(x) ** 2)

    optimizer = Auto(bounds=[(-4, 5)] * 100, budget=4000, stop=TargetValue(1e-8), rng=0)
    assert optimizer.run(chain).fun <= 1e-8


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_effort_does_not_depend_on_the_scale_of_f(unit):
    plain, scaled = (
        Auto(bounds=BOX, budget=900, stop=TargetValue(u * 1e-8), rng=0).run(
            lambda x, u=u: u * rosenbrock(x)
        )
        for u in (1, unit)
    )
    assert scaled.reasons == plain.reasons == (ExitReason.TARGET,)
    assert scaled.nfev == pytest.approx(plain.nfev, rel=0.2)


def test_rounded_outputs_are_solved_to_their_last_digit():
    optimizer = Auto(bounds=BOX, budget=800, rng=0)
    assert optimizer.run(lambda x: float(f"{100 + rosenbrock(x):.6e}")).fun == 100


@pytest.mark.parametrize("told", [False, True])
def test_no_worker_stands_idle(told):
    optimizer = Auto(bounds=BOX, batch_size=6, budget=120, rng=0)
    for _ in range(15):
        batch = optimizer.ask(6)
        assert len(batch) == 6
        optimizer.tell(batch, [Outcome(rosenbrock(x), ineq=[x.sum()] * told) for x in batch.x])


def test_it_starts_from_the_best_added_point():
    optimizer = Auto(bounds=BOX, budget=60, rng=0)
    x = np.array([[-3, 4, 0, 2], [1.01, 1.02, 1.04, 1.08]])
    optimizer.add(x, rosenbrock(x))
    assert optimizer.run(rosenbrock).fun < 1e-3


@pytest.mark.parametrize("problem", problems.CONSTRAINED, ids=lambda problem: problem.name)
def test_told_constraints_with_a_tenth_of_the_runs_failing(problem):
    rng, target = np.random.default_rng(0), problem.f_opt + 1e-4 * abs(problem.f_opt)

    def simulate(x):
        return None if rng.random() < 0.1 else Outcome(problem(x), ineq=problem.constraints(x))

    settings = {"bounds": problem.bounds, "budget": 200 * problem.dim, "stop": TargetValue(target)}
    result = uqopt.minimize(simulate, problem.x0, rng=0, **settings)
    assert result.success
    assert result.fun <= target


def test_a_search_that_returns_to_the_record_ends_there_and_confirms_it():
    optimizer = Auto(bounds=BOX, budget=400, rng=0)
    optimizer.run(
        lambda x: 3 + coupled(x) + np.sum(x**4),
        callback=lambda _: (
            optimizer.state.stage.name == "population" and optimizer.state.stage.reasons
        ),
    )
    population, confirmed = optimizer.state.stage, optimizer.state.confirmations
    assert population.reasons == (ExitReason.STALL,)
    assert 1e-5 < population.progress.step < 0.003
    assert optimizer.next_stage(population).name == "multistart"
    assert optimizer.state.confirmations == confirmed + 1


def test_a_sharp_deep_well_beats_a_broad_one_in_the_middle():
    def wells(x):
        return -2 * np.exp(-np.sum((x + 1) ** 2) / 0.18) - np.exp(-np.sum((x - 1) ** 2) / 2)

    settings = {"bounds": [(-2.5, 2.5)] * 2, "budget": 2000, "stop": TargetValue(-2)}
    assert np.median([uqopt.minimize(wells, rng=seed, **settings).fun for seed in range(5)]) <= -2
