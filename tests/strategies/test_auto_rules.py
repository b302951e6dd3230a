"""`Auto`'s rules, one by one, mostly on stages whose results are made up."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from uqopt.strategies.auto_parts.coordinate_search import CoordinateSearch

from uqopt import Auto, ExitReason, Outcome, QuasiNewton
from uqopt.generation import FEASIBLE
from uqopt.strategies.auto_parts.handover import AtItsLimit, Sluggish
from uqopt.strategies.composite import Stage
from uqopt.strategies.local.curvature import Iterate

BOX = [(-4, 5)] * 4


def coupled(x):
    return np.sum(np.cumsum(x - 1) ** 2)


def fitted(x):
    return Outcome(residuals=np.cumsum(x - 1))


@pytest.mark.parametrize(
    ("fun", "options", "second"),
    [
        (coupled, {"bounds": BOX[:3], "budget": 60}, "EGO"),
        (coupled, {"bounds": BOX[:3], "budget": 61}, "QuasiNewton"),
        (coupled, {"x0": [0, 0], "budget": 30}, "QuasiNewton"),
        (fitted, {"bounds": BOX[:2], "budget": 30}, "LeastSquares"),
        (coupled, {"bounds": BOX, "batch_size": 3}, "QuasiNewton"),
        (coupled, {"bounds": BOX, "batch_size": 4}, "SurrogateCMAES"),
        (fitted, {"bounds": BOX, "batch_size": 4}, "LeastSquares"),
    ],
)
def test_what_follows_the_probe(fun, options, second):
    result = Auto(rng=0, **options).run(fun, callback=lambda o: len(o.stages()) == 2)
    assert result.stages[1] == second


@pytest.mark.parametrize(("dim", "name"), [(150, "SurrogateCMAES"), (151, "CMAES")])
def test_populations_have_a_model_up_to_150_variables(dim, name):
    optimizer = Auto(bounds=[(0, 1)] * dim, rng=0)
    assert optimizer.strategy_for(Stage("population"))[0].__name__ == name


def after(optimizer, name, value):
    """The stage that follows one of 100 runs that has converged to `value`."""
    stage, whole = Stage(name), optimizer.progress
    stage.reasons = (ExitReason.CONVERGED,)
    stage.progress.nfev, stage.progress.best_standing = 100, (FEASIBLE, value)
    whole.nfev, whole.best_x = whole.nfev + 100, np.zeros(optimizer.domain.dim)
    whole.best_standing = min(whole.best_standing, (FEASIBLE, value))
    return optimizer.next_stage(stage)


def stages_ending_at(values):
    """What follows a descent, with the stages ending at `values` in turn."""
    optimizer, stages = Auto(bounds=BOX, budget=10**6, rng=0), [Stage("descent")]
    for value in values:
        if (stage := after(optimizer, stages[-1].name, value)) is None:
            break
        stages.append(stage)
    return stages[1:]


def test_sixteen_more_searches_that_end_at_the_best_value_end_the_run():
    assert len(stages_ending_at([1] * 30)) == 16


def test_they_do_not_once_a_population_has_found_another_optimum():
    assert len(stages_ending_at([1, 2] + [1] * 28)) == 30


@pytest.mark.parametrize(("first_population", "share"), [(2, 0.5), (0, 0.1)])
def test_multistarts_get_half_the_runs_or_a_tenth_once_a_population_has_set_the_record(
    first_population, share
):
    names = [stage.name for stage in stages_ending_at([1, first_population] + [2] * 98)]
    assert names.count("multistart") == pytest.approx(100 * share, abs=1)


def test_each_population_is_twice_as_large():
    stages = [stage for stage in stages_ending_at([1] + [2] * 7) if stage.name == "population"]
    assert [stage.options["population"] for stage in stages] == [8, 16, 32, 64]


def test_without_a_budget_the_first_wide_search_without_a_gain_ends_the_run():
    optimizer = Auto(bounds=BOX, rng=0)
    for name in ("descent", "polish"):
        assert after(optimizer, name, 1.0).name == "population"
    assert after(optimizer, "population", 1.0) is None


def descent_through(points, hessian):
    """The progress of a quasi-Newton search that has had these iterates on a quadratic."""
    optimizer = QuasiNewton(points[0])
    optimizer.tell(optimizer.ask(), [1.0])
    steps = np.full(len(hessian), 1e-8)
    optimizer.state.notes.iterates = [
        Iterate(x, (x @ hessian @ x / 2)[None], hessian @ x[:, None], np.zeros(1), 0, steps, False)
        for x in np.array(points, dtype=float)
    ]
    return optimizer.progress


def test_the_polish_takes_the_shape_of_the_inverse_hessian():
    optimizer, hessian = Auto(bounds=BOX[:2], rng=0), np.array([[2.0, 1.0], [1.0, 3.0]])
    optimizer.add([[0, 0]], [1.0])
    descent = Stage("descent")
    # Two conjugate steps, from which BFGS finds the Hessian exactly.
    descent.progress = descent_through([[0, 0], [1, 0], [2, -2]], hessian)
    descent.reasons = (ExitReason.STALL,)
    covariance = optimizer.next_stage(descent).progress.state.distribution.covariance
    assert_allclose(covariance.matrix, np.array([[3, -1], [-1, 2]]) / 2.5)


@pytest.mark.parametrize(("incumbent", "given_up"), [(90, False), (-1e4, True)])
def test_a_descent_that_gains_too_slowly_to_catch_up_is_given_up(incumbent, given_up):
    progress = descent_through(np.linspace([10.4], [10], 5), np.array([[2.0]]))
    assert bool(Sluggish(incumbent).check(progress)) == given_up


def test_a_descent_is_handed_over_before_it_takes_centered_differences():
    def centered_stencils(stop):
        optimizer, sizes = QuasiNewton([2, 3], stop=stop), []
        optimizer.run(lambda x: sizes.append(len(x)) or np.abs(x).sum(axis=1), vectorized=True)
        return sizes.count(4)

    assert centered_stencils(AtItsLimit()) == 0 < centered_stencils(None)


def test_a_sum_is_recognised_through_the_rounding_of_a_printout():
    optimizer = CoordinateSearch(bounds=BOX, budget=15, rng=0)
    optimizer.run(lambda x: float(f"{1e6 + np.exp(x).sum():.6e}"))
    assert optimizer.state.phase == "lines"


def test_the_variable_that_promises_most_is_moved_first():
    optimizer = CoordinateSearch(bounds=BOX, budget=20, rng=0)
    x = optimizer.run(lambda x: np.dot([3, 1, 100, 10], (x - 0.9) ** 2)).history.x
    assert np.isclose(x, 0.9).argmax(axis=0).argsort().tolist() == [2, 3, 0, 1]
