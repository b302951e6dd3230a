import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqopt
from tests.benchmarks.small_budget_problems import classics, clearly_worse, median_error
from uqopt import Auto, ExitReason, Outcome
from uqopt.analysis import problems
from uqopt.generation import FEASIBLE
from uqopt.stopping import MaxIterations, TargetValue
from uqopt.strategies.auto.coordinate_search import CoordinateSearch
from uqopt.strategies.auto.survey import kriging_skill
from uqopt.strategies.composite import Stage

BOX = [(-4, 5)] * 4
rosenbrock = problems.rosenbrock(4)


def coupled(x):
    return np.sum(np.cumsum(x - 1) ** 2)


def stages(fun, **options):
    return uqopt.minimize(fun, **{"bounds": BOX, "budget": 40, "rng": 0} | options).stages


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rosenbrock, {}),
        (lambda x: Outcome(rosenbrock(x), ineq=x.sum()), {}),
        (lambda x: Outcome(residuals=np.exp(x) - 2), {}),
        (rosenbrock, {"batch_size": 8}),
        (rosenbrock, {"constraints": np.sum}),
    ],
)
def test_it_begins_with_the_trust_region(fun, options):
    assert stages(fun, budget=8, **options) == ("TrustRegion",)


def test_without_a_descent_kriging_takes_a_small_budget_and_a_population_a_large_one():
    first = {"noisy": True, "stop": MaxIterations(1)}
    assert stages(rosenbrock, budget=40, **first) == ("EGO",)
    assert stages(rosenbrock, budget=1000, **first) == ("SurrogateCMAES",)
    assert stages(np.linalg.norm, bounds=[(-4, 5)] * 200, **first) == ("CMAES",)


def test_with_too_many_variables_for_a_model_it_descends_by_differences():
    many = {"bounds": [(-4, 5)] * 151, "budget": 160}
    assert stages(coupled, **many) == ("CoordinateSearch", "QuasiNewton")
    assert stages(lambda x: Outcome(residuals=x), **many) == ("CoordinateSearch", "LeastSquares")


def test_kriging_looks_over_the_box_once_the_descent_has_converged():
    optimizer = Auto(bounds=BOX[:2], budget=100, rng=0)
    optimizer.run(lambda x: 3 + coupled(x), callback=lambda o: len(o.stages()) == 3)
    assert optimizer.stages() == ["TrustRegion", "CoordinateSearch", "EGO"]
    assert len(optimizer.current.state.results) > 5


def test_kriging_is_trusted_on_a_smooth_function_and_not_on_noise():
    def skill(fun):
        optimizer, x = Auto(bounds=BOX[:2], rng=0), np.random.default_rng(0).uniform(-4, 5, (25, 2))
        optimizer.add(x, [fun(point) for point in x])
        optimizer.ask()
        return kriging_skill(optimizer.state.survey, optimizer.domain, noisy=False)

    assert skill(lambda x: np.sin(1e6 * x.sum())) < 0.3 < 0.9 < skill(coupled)


def test_more_budget_gives_no_worse_a_result():
    for problem in (problems.goldstein_price(), problems.rosenbrock(3)):
        low, high = np.array(problem.bounds, dtype=float).T
        bounds = list(zip(low, high + 0.1 * (high - low), strict=True))
        errors = [
            Auto(bounds=bounds, budget=budget, rng=0).run(problem).fun - problem.f_opt
            for budget in (20, 40, 41, 60)
        ]
        assert errors == sorted(errors, reverse=True)


@pytest.mark.parametrize("name", ["Branin", "six-hump camel", "Beale", "Hartmann 3", "Powell"])
def test_the_median_error_never_gets_clearly_worse_as_the_budget_grows(name):
    cases = [case for case in classics(seeds=range(3)) if case.name == name]
    errors = [median_error(cases, runs * len(cases[0].x0)) for runs in (4, 7, 12)]
    assert not clearly_worse(errors)
    assert errors[-1] < errors[0]


def test_a_short_budget_makes_shorter_first_steps_unless_they_are_given():
    def first_step(**options):
        optimizer = Auto(bounds=[(0, 6)] * 4, rng=0, stop=MaxIterations(2), **options)
        return np.abs(optimizer.run(coupled).history.x[1] - 3).max()

    assert [first_step(budget=runs) for runs in (8, 20, 30, 40, 80)] == [0.5, 0.5, 0.75, 1, 1]
    assert first_step(budget=8, sigma0=1) == 1


def test_a_separable_function_is_searched_one_variable_at_a_time():
    rastrigin, shift = problems.rastrigin(4), np.array([1.3, -2.2, 3.4, 0.7])
    result = Auto(bounds=BOX, budget=600, stop=TargetValue(1e-8), rng=0).run(
        lambda x: rastrigin(x - shift)
    )
    assert (result.stages[-1], result.reasons) == ("CoordinateSearch", (ExitReason.TARGET,))


def test_coupled_variables_cost_the_probe_one_run_beyond_a_first_design():
    assert CoordinateSearch(bounds=BOX, budget=50, rng=0).run(coupled).nfev == 1 + 4 + 1


def test_a_coupling_that_the_first_test_misses_is_caught_by_the_second():
    # The first steps go up, where there is no coupling.
    optimizer = CoordinateSearch(bounds=BOX, budget=50, rng=0)
    optimizer.run(lambda x: x @ x + 5 * min(x[0], 0) * min(x[2], 0))
    assert optimizer.state.phase == "proof"


def test_a_coupling_among_steps_that_all_gained_is_caught():
    optimizer = CoordinateSearch(bounds=[(-4, 5)] * 5, budget=50, rng=0)
    optimizer.run(lambda x: (x[0] - 1) ** 2 + (x[0] * x[1] - 2) ** 2)
    assert optimizer.state.phase != "lines"


def test_a_sharp_ridge_is_followed_to_its_end():
    def ridge(x):
        y = np.cumsum(x - 1)
        return y[0] ** 2 + 100 * np.linalg.norm(y[1:])

    assert Auto(bounds=BOX, budget=1200, stop=TargetValue(1e-8), rng=0).run(ridge).fun <= 1e-8


def test_a_descent_whose_models_fail_is_followed_by_a_narrow_population():
    def lopsided(x):
        y = np.cumsum(x - 1) * [1, -1, 1, -1]
        return np.sum(np.where(y > 0, 300 * y, y) ** 2)

    optimizer = Auto(bounds=BOX, budget=1000, rng=0)
    optimizer.run(lopsided, callback=lambda o: len(o.stages()) == 2)
    assert optimizer.stages() == ["TrustRegion", "SurrogateCMAES"]
    assert optimizer.state.stage.sigma0.max() < 1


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
    optimizer = Auto(bounds=BOX, budget=800, stop=TargetValue(100), rng=0)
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
    optimizer = Auto(bounds=BOX, budget=1000, rng=0)
    optimizer.run(
        lambda x: 3 + coupled(x) + np.sum(x**4),
        callback=lambda _: optimizer.state.confirmations == 1,
    )
    assert optimizer.stages()[:3] == ["TrustRegion", "CoordinateSearch", "TrustRegion"]
    assert optimizer.state.spent["restart"] < optimizer.state.spent["descent"]


def test_a_good_added_run_in_another_basin_is_descended_from():
    def wells(x):
        return Outcome(residuals=[min(1 + coupled(x), 3 * coupled(-x - 2))])

    x = np.random.default_rng(0).uniform(-4, 5, (30, 4))
    x[:2] = [1.1, 1, 1, 1], [-2.5, -3, -3, -3]
    optimizer = Auto(bounds=BOX, budget=500, rng=0)
    optimizer.add(x, [wells(point) for point in x])
    optimizer.run(wells, callback=lambda o: o.state.stage.name == "restart")
    assert_allclose(optimizer.domain.scaling.to_user(optimizer.state.stage.x0[None])[0], x[1])


def test_a_sharp_deep_well_beats_a_broad_one_in_the_middle():
    def wells(x):
        return -2 * np.exp(-np.sum((x + 1) ** 2) / 0.18) - np.exp(-np.sum((x - 1) ** 2) / 2)

    settings = {"bounds": [(-2.5, 2.5)] * 2, "budget": 2000, "stop": TargetValue(-2)}
    assert np.median([uqopt.minimize(wells, rng=seed, **settings).fun for seed in range(5)]) <= -2


def after(optimizer, name, value):
    """The stage that follows one of 100 runs that has converged to `value`."""
    stage, whole = Stage(name), optimizer.progress
    stage.reasons = (ExitReason.CONVERGED,)
    stage.progress.nfev, stage.progress.best_standing = 100, (FEASIBLE, value)
    whole.nfev, whole.best_x = whole.nfev + 100, np.zeros(optimizer.domain.dim)
    whole.best_standing = min(whole.best_standing, (FEASIBLE, value))
    return optimizer.next_stage(stage)


def stages_ending_at(first, population, others, count):
    """The stages after a descent and the probe, which end at these values."""
    optimizer, stages = Auto(bounds=BOX, budget=10**6, rng=0), []
    stage = after(optimizer, after(optimizer, "descent", first).name, first)
    while stage is not None and len(stages) < count:
        stages.append(stage)
        is_first = stage.name == "population" and not optimizer.state.doublings
        stage = after(optimizer, stage.name, population if is_first else others)
    return stages


def test_thirty_two_more_searches_that_end_at_the_best_value_end_the_run():
    assert len(stages_ending_at(1, 1, 1, 50)) == 32


def test_they_do_not_once_a_population_has_found_another_optimum():
    assert len(stages_ending_at(1, 2, 1, 70)) == 70


@pytest.mark.parametrize(("population", "share"), [(2, 0.6), (0, 0.1)])
def test_restarts_get_most_of_the_runs_or_a_tenth_once_a_population_has_set_the_record(
    population, share
):
    names = [stage.name for stage in stages_ending_at(1, population, 2, 98)]
    assert names.count("restart") == pytest.approx(100 * share, abs=1)


def test_each_population_is_twice_as_large():
    stages = [stage for stage in stages_ending_at(1, 2, 2, 20) if stage.name == "population"]
    assert [stage.options["population"] for stage in stages[:4]] == [8, 16, 32, 64]


def test_without_a_budget_the_first_wide_search_without_a_gain_ends_the_run():
    optimizer = Auto(bounds=BOX, rng=0)
    assert after(optimizer, "descent", 1.0).name == "probe"
    assert after(optimizer, "probe", 1.0).name == "restart"
    assert after(optimizer, "population", 1.0) is None


def test_a_sum_is_recognised_through_the_rounding_of_a_printout():
    optimizer = CoordinateSearch(bounds=BOX, budget=15, rng=0)
    optimizer.run(lambda x: float(f"{1e6 + np.exp(x).sum():.6e}"))
    assert optimizer.state.phase == "lines"


def test_the_variable_that_promises_most_is_moved_first():
    optimizer = CoordinateSearch(bounds=BOX, budget=20, rng=0)
    x = optimizer.run(lambda x: np.dot([3, 1, 100, 10], (x - 0.9) ** 2)).history.x
    assert np.isclose(x, 0.9).argmax(axis=0).argsort().tolist() == [2, 3, 0, 1]
