import math
import pickle

import numpy as np
import pytest

import uqopt
from tests.support.strategies import HillClimber
from uqopt import ExitReason, Failure, Integer, Outcome, Real, Space
from uqopt.stopping import MaxIterations, StepTolerance


def result_of(outcomes, **options):
    optimizer = HillClimber([9], **options)
    optimizer.add(np.arange(len(outcomes))[:, None], outcomes)
    return optimizer.result


def test_before_any_evaluation_the_result_is_the_start():
    result = result_of([])
    assert (result.x.tolist(), result.success, result.reasons, result.nfev) == ([9], False, (), 0)
    assert math.isnan(result.fun)
    assert result.message == "The run has not stopped."
    assert (result.history.x.shape, result.history.mean.shape) == ((0, 1), (0, 1))


@pytest.mark.parametrize(
    ("outcomes", "options", "best", "success"),
    [
        ([3, 1, -math.inf, 1], {}, 1, True),
        ([3, 1, math.inf, 2], {"maximize": True}, 0, True),
        ([Outcome(0, ineq=1), Outcome(7, ineq=0), Outcome(5, ineq=-1)], {}, 2, True),
        ([Outcome(0, ineq=3), None, Outcome(7, ineq=1)], {}, 2, False),
    ],
)
def test_the_best_is_feasible_by_value_then_infeasible_by_violation(
    outcomes, options, best, success
):
    result = result_of(outcomes, **options)
    assert (result.x.item(), result.success, result.feasible) == (best, success, success)
    assert result.fun == result.recommended_fun == getattr(outcomes[best], "value", outcomes[best])
    assert result.recommended.tolist() == result.x.tolist()
    assert result.history.maximize == bool(options)


def test_a_run_that_the_budget_ends_is_a_success_but_has_not_converged():
    result = HillClimber([1], budget=5).run(np.sum)
    assert (result.success, result.converged) == (True, False)
    assert "Raise `budget`" in result.message


def test_an_infeasible_run_is_not_said_to_have_converged():
    optimizer = HillClimber([1], stop=StepTolerance(0.5), rng=0)
    result = optimizer.run(lambda x: Outcome(0, ineq=1 + x @ x))
    assert result.reasons == (ExitReason.NOTHING_FEASIBLE, ExitReason.STEP_TOLERANCE)
    assert not result.converged
    assert result.message == ExitReason.NOTHING_FEASIBLE.message


def test_a_least_violating_point_that_was_never_run_has_no_value():
    result = HillClimber(bounds=[(0, 1)], constraints=lambda x: 2 - x[0], rng=0).run(np.sum)
    assert (result.x.item(), result.violation, result.nfev) == (1, 1, 0)
    assert math.isnan(result.fun)


def test_the_summary_is_short_and_escaped():
    space = Space([Real(f"<v{index}>", 0, 1) for index in range(200)])
    result = HillClimber(bounds=space, budget=3, rng=4).run(np.sum)
    lines = [line.strip() for line in str(result).splitlines()]
    assert len(lines) < 20
    assert {"success: True", "...: 188 more variables", "strategy: HillClimber (seed 4)"} < {*lines}
    assert "&lt;v0&gt;" in result._repr_html_()


def test_every_reason_is_distinct_and_suggests_something():
    assert len(ExitReason) == len(ExitReason.__members__)
    assert all(". " in reason.message for reason in ExitReason)


@pytest.fixture
def stepped():
    space = Space([Real("fun", 0, 1), Integer("k", 0, 1000)])
    optimizer = HillClimber(bounds=space, population=4, rng=0)
    batch = optimizer.ask()
    optimizer.tell(2, Outcome(residuals=[1, 2], ineq=0.5, eq=0, extras={"mass": 3, "k": "a"}))
    optimizer.tell(0, Failure("no mesh"))
    optimizer.cancel(1)
    optimizer.add([[0.5, 7]], [Outcome(residuals=[0, 1], ineq=-1, eq=0)])
    return optimizer, batch


def test_the_history_has_each_finished_evaluation_in_id_order(stepped):
    optimizer, batch = stepped
    history, nan = pickle.loads(pickle.dumps(optimizer.result)).history, math.nan
    expected = {
        "ids": [0, 2, 4],
        "x": [batch.x[0], batch.x[2], [0.5, 7]],
        "fun": [nan, 5, 1],
        "status": ["failed", "ok", "ok"],
        "reason": ["no mesh", None, None],
        "violation": [nan, 0.5, 0],
        "feasible": [False, False, True],
        "added": [False, False, True],
        "ineq": [[nan], [0.5], [-1]],
        "eq": [[nan], [0], [0]],
        "residuals": [[nan, nan], [1, 2], [0, 1]],
        "extras": [None, {"mass": 3, "k": "a"}, None],
    }
    np.testing.assert_equal({name: getattr(history, name) for name in expected}, expected)


def test_the_history_as_a_table_keeps_clashing_names_apart(stepped):
    table = stepped[0].result.history.to_pandas()
    assert table.loc[4, ["x.fun", "k", "fun"]].tolist() == [0.5, 7, 1]
    assert table.loc[2, ["mass", "extras.k"]].tolist() == [3, "a"]
    assert table["k"].dtype.kind == "i"


def test_a_result_does_not_change_as_the_run_goes_on(stepped):
    optimizer, _ = stepped
    result = optimizer.result
    optimizer.tell(3, None)
    result.history.extras[1]["mass"] = 0
    assert (len(result.history), result.history.ids.tolist()) == (3, [0, 2, 4])
    assert optimizer.result.history.extras[1]["mass"] == 3


def test_generations_are_summarised_in_the_users_units_and_sign():
    class Known(HillClimber):
        def distribution(self):
            return self.state.centre, self.state.step * self.domain.sigma0

    options = {"bounds": [(0, 600), (2, 2)], "stop": MaxIterations(3), "maximize": True, "rng": 1}
    history = Known(sigma0=10, **options).run(lambda x: x[0]).history
    by_generation = history.fun.reshape(3, 8)
    assert history.best.tolist() == by_generation.max(axis=1).tolist()
    assert history.median == pytest.approx(np.median(by_generation, axis=1))
    assert history.mean == pytest.approx(np.column_stack([history.best, [2, 2, 2]]))
    assert history.step_size == pytest.approx(np.outer(0.95 ** np.arange(1, 4), [10, 0]))


def test_without_history_the_result_is_the_same():
    kept, off = (
        uqopt.CMAES([1, 1], budget=40, rng=0, history=h).run(np.sum) for h in (True, False)
    )
    assert (off.fun, off.nfev, off.nit) == (kept.fun, kept.nfev, kept.nit)
    assert (len(off.history), len(off.history.best)) == (0, 0)


def test_the_history_has_the_start_and_first_steps_even_if_they_were_not_given():
    history = HillClimber(bounds=[(0, 6), (-3, 9)]).result.history
    assert (history.x0.tolist(), history.sigma0.tolist()) == ([3, 3], [1, 2])


def test_the_recommended_value_is_not_raised_by_the_curvature_around_it():
    def error(seed):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-3, 3, (400, 3))
        optimizer = HillClimber(bounds=[(-3, 3)] * 3, noisy=True, maximize=True)
        optimizer.add(x, rng.normal(5 - (x**2).sum(axis=1)))
        result = optimizer.result
        return result.recommended_fun - (5 - result.recommended @ result.recommended)

    # The 20 nearest points fill a ball of radius 1.37, over which the mean is off by 0.6 r^2 = 1.1.
    assert abs(np.mean([error(seed) for seed in range(10)])) < 0.2


class AtOnce(uqopt.StoppingCriterion):
    def check(self, progress):
        return True


def test_a_run_that_tried_nothing_does_not_blame_the_constraints():
    result = HillClimber([0.0], stop=AtOnce()).run(abs)
    assert (result.nfev, result.reasons) == (0, (ExitReason.CUSTOM,))


@pytest.mark.parametrize("size", [1.7e308, 1.0])
def test_huge_stand_in_values_do_not_spoil_the_recommended_value(size):
    x = np.linspace(-1, 1, 200)
    optimizer = HillClimber(bounds=[(-1, 1)], noisy=True)
    optimizer.add(x[:, None], np.where(x > 0.8, 1.7e308, size * (x**2 / 2 - 1)))
    assert optimizer.result.recommended_fun == pytest.approx(-size, rel=1e-3)


@pytest.mark.parametrize(
    ("budget", "advice"), [(3, "in 3 runs, which may well be too few"), (20, "can be met")]
)
def test_the_constraints_are_doubted_only_after_enough_runs(budget, advice):
    result = HillClimber([1], budget=budget, rng=0).run(lambda x: Outcome(0, ineq=1 + x @ x))
    assert advice in result.message
    assert "Raise `budget`" in result.message
