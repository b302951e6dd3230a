import math
import pickle

import attrs
import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt import ExitReason, Integer, Real, Space
from uqopt.analysis import RobustDesign

ERROR = stats.norm(0, 0.1)


def design(**options):
    defaults = {"bounds": [(-3, 3)], "method": "nelder-mead", "budget": 700, "rng": 1}
    return RobustDesign(**({"perturbations": ERROR} | defaults | options))


def parabola(x):
    return (x[..., 0] - 1) ** 2


@pytest.mark.slow
def test_it_prefers_the_broad_minimum_that_plain_minimize_passes_over():
    def f(x):
        return -2 * np.exp(-((x[:, 0] + 1) ** 2) / 0.02) - np.exp(-((x[:, 0] - 1) ** 2) / 2)

    options = {"bounds": [(-3, 3)], "rng": 1, "budget": 2500}
    assert uqopt.minimize(f, vectorized=True, **options).x == pytest.approx(-1, abs=0.05)
    result = RobustDesign(perturbations=stats.norm(0, 0.5), **options).run(f, vectorized=True)
    assert result.x == pytest.approx(1, abs=0.05)
    assert result.fun == pytest.approx(-1 / math.sqrt(1.25), abs=4 * result.stderr)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("statistic", "z"), [({}, 0), ({"k": 2}, 2), ({"quantile": 0.9}, stats.norm.ppf(0.9))]
)
def test_each_statistic_has_its_closed_form_optimum(statistic, z, sign):
    # f is normal with mean (x - 3)^2 and deviation x, so its statistic is (x - 3)^2 + z x.
    result = design(
        bounds=[(0, 5)],
        perturbations=None,
        parameters={"load": stats.norm()},
        samples=64,
        budget=2500,
        maximize=sign < 0,
        **statistic,
    ).run(lambda x: sign * ((x[:, 0] - 3) ** 2 + x[:, 0] * x[:, 1]), vectorized=True)
    (x,) = result.x
    assert x == pytest.approx(3 - z / 2, abs=0.01)
    assert result.fun == pytest.approx(sign * ((x - 3) ** 2 + z * x), abs=4 * result.stderr)
    assert (result.mean, result.std) == pytest.approx((sign * (x - 3) ** 2, x), abs=0.1)


@pytest.mark.parametrize(
    ("statistic", "truth"), [({}, 2), ({"k": 1}, 4), ({"quantile": 0.8}, 2 * math.log(5))]
)
def test_the_standard_error_matches_the_scatter(statistic, truth):
    def check(seed):
        parameters = {"a": stats.norm(), "b": stats.norm()}
        options = {"samples": 4, "check_samples": 128, "budget": 132, "method": "random"}
        run = design(perturbations=None, parameters=parameters, rng=seed, **options, **statistic)
        result = run.run(lambda x: x[:, 1] ** 2 + x[:, 2] ** 2, vectorized=True)
        return result.fun - truth, result.stderr

    error, stderr = np.sqrt(np.mean(np.square([check(seed) for seed in range(40)]), axis=0))
    assert 0.65 < stderr / error < 1.5


def test_the_check_uses_the_unbiased_variance():
    mean, spread = (design(budget=80, k=k).run(parabola) for k in (0, 2))
    assert mean.stderr == pytest.approx(stats.sem(mean.values.reshape(8, -1).mean(axis=1)))
    assert spread.fun == pytest.approx(spread.values.mean() + 2 * stats.tstd(spread.values))


def test_every_run_is_counted_and_designs_share_their_samples():
    run, seen = design(method="random", budget=150, bounds=[(-300, 300)]), []
    while not run.done:
        for candidate in reversed(run.ask(7)):
            seen.append(candidate.x)
            run.tell(candidate, parabola(candidate.x))
    result = run.result
    assert len(seen) == result.nfev == 5 * 16 + 64
    assert result.reasons == (ExitReason.BUDGET,)
    errors = result.history.x[:80].reshape(5, 16) - result.search.history.x
    np.testing.assert_allclose(np.sort(errors), [ERROR.ppf(np.arange(0.5, 16) / 16)] * 5)
    np.testing.assert_allclose(errors, [errors[0]] * 5)
    np.testing.assert_array_equal(result.values, result.history.fun[80:])
    assert not np.isclose(result.history.x[80:] - result.x, errors[0], rtol=1e-9).any()


@pytest.mark.parametrize("method", ["cmaes", "nelder-mead", "auto"])
def test_a_run_reopened_or_pickled_at_every_step_is_the_same(method, tmp_path):
    options = {"method": method, "budget": 60, "samples": 4, "x0": [2.0]}
    straight = design(**options).run(parabola)
    copied = design(**options)
    while not (stored := design(store=tmp_path / "a.db", **options)).done:
        copied = pickle.loads(pickle.dumps(copied))
        for run in (stored, copied):
            batch = run.ask(3)
            run.tell(batch, parabola(batch.x))
    for result in (stored.result, copied.result):
        np.testing.assert_array_equal(result.history.x, straight.history.x)
        assert (result.fun, result.stderr) == (straight.fun, straight.stderr)


def test_a_larger_budget_takes_the_search_up_again(tmp_path):
    def run(budget):
        return design(method="cmaes", budget=budget, store=tmp_path / "a.db").run(
            parabola, vectorized=True
        )

    first, same, slightly_more, more = run(150), run(150), run(160), run(1200)
    assert (first.nfev, first.fun) == (same.nfev, same.fun) == (144, slightly_more.fun)
    np.testing.assert_array_equal(more.history.x[:144], first.history.x)
    assert 1100 < more.nfev <= 1200
    assert more.search.fun < first.search.fun
    assert more.success


def test_a_replay_that_takes_another_course_keeps_the_designs():
    run = design(method="cmaes", budget=400)
    run.run(parabola, callback=lambda run: run.result.nfev > 100)
    before = run.result.search.history.x
    assert run.result.reasons == (ExitReason.CALLBACK,)
    run = pickle.loads(pickle.dumps(run))
    run._runs.state.search_seed += 1
    result = run.run(parabola)
    np.testing.assert_array_equal(result.search.history.x[: len(before)], before)
    assert result.success


@pytest.mark.parametrize(
    "change", [{"perturbations": stats.norm(0, 0.2)}, {"k": 1}, {"method": "pso"}, {"samples": 8}]
)
def test_a_store_refuses_another_problem(change, tmp_path):
    design(store=tmp_path / "a.db")
    with pytest.raises(uqopt.StoreError, match="other settings"):
        design(store=tmp_path / "a.db", **change)


def test_parallel_runs_give_the_same_result():
    serial, parallel = (
        design(budget=130).run(lambda x: (x[0] - 1) ** 2, workers=workers) for workers in (1, 2)
    )
    np.testing.assert_array_equal(parallel.history.x, serial.history.x)


def test_a_told_constraint_gets_the_same_margin():
    result = design(k=2, method="cmaes", budget=3000).run(
        lambda x: uqopt.Outcome(x[0], ineq=[1 - x[0]])
    )
    assert result.x == pytest.approx(1.2, abs=0.02)
    assert 0.9 < result.reliability < 1


def test_a_known_constraint_holds_for_the_design_itself():
    result = design(constraints=lambda x: 2 - x[0], method="1+1-es").run(parabola)
    assert result.x == pytest.approx(2)


def test_failures_push_the_design_away_unless_they_are_tolerated():
    def f(x):
        return None if x[0] > 1.05 else parabola(x)

    strict = design(method="cmaes", budget=3000).run(f)
    assert strict.x == pytest.approx(1.05 - ERROR.ppf(15.5 / 16), abs=0.01)
    assert design(max_failed=0.5).run(f).x > 0.98


def test_nothing_is_checked_if_every_run_fails():
    result = design(method="cmaes", budget=200).run(lambda x: None)
    assert (result.success, result.nfev, result.reasons[0]) == (False, 128, ExitReason.ALL_FAILED)
    assert "not checked" in repr(result)


def test_an_impossible_constraint_costs_no_run():
    result = design(constraints=lambda x: 9 - x[0], method="1+1-es").run(parabola)
    assert (result.nfev, result.reasons[0]) == (0, ExitReason.NOTHING_FEASIBLE)


@pytest.mark.parametrize("beyond", [False, True])
def test_bounds_hold_for_perturbed_points_unless_waived(beyond):
    result = design(bounds=[(2, 3)], beyond_bounds=beyond).run(parabola)
    assert (result.history.x.min() < 2) == beyond
    assert result.clipped == (0 if beyond else 0.5)
    assert ("clipped" in repr(result)) != beyond


def test_names_integers_and_open_ranges():
    run = design(
        x0=[1.0, 2, 5.0],
        bounds=Space([Real("t", 0.1, None, log=True), Integer("n", 0, 9), Real("exact")]),
        perturbations={"n": stats.randint(-1, 2), "t": stats.Normal(mu=0, sigma=0.01)},
        parameters={"load": stats.uniform(3, 1)},
        method="cmaes",
    )
    runs = [candidate.params for candidate in run.ask(16)]
    assert tuple(runs[0]) == run.space.names == ("t", "n", "exact", "load")
    assert {each["n"] for each in runs} == {1, 2, 3}
    assert {each["exact"] for each in runs} == {5.0}
    assert tuple(run.result.params) == ("t", "n", "exact")


def test_an_integer_design_ends_by_itself_without_a_budget():
    space, error = Space([Integer("n", -3, 4)]), stats.randint(-1, 2)
    result = design(bounds=space, perturbations=error, method="cmaes", budget=None).run(parabola)
    assert (result.success, result.params) == (True, {"n": 1})
    assert result.nfev <= 8


def test_a_target_is_about_the_statistic_and_not_a_lucky_run():
    result = design(stop=uqopt.stopping.TargetValue(0.005), budget=400).run(parabola)
    assert result.history.fun.min() < 0.005
    assert ExitReason.TARGET not in result.reasons


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"perturbations": None}, "got neither"),
        ({"perturbations": 0.1}, "expected a scipy.stats distribution"),
        ({"perturbations": stats.norm(0, -1)}, "valid parameters"),
        ({"perturbations": [ERROR, ERROR]}, "a list of 1"),
        ({"perturbations": {"x2": ERROR}}, "Did you mean|Choose from"),
        ({"parameters": {"x1": ERROR}}, "no design variable has"),
        ({"k": 1, "quantile": 0.9}, "got both"),
        ({"quantile": 95}, "quantile: expected"),
        ({"quantile": 0.99}, "samples: expected at least 50"),
        ({"budget": 50}, "budget: expected at least 80"),
        ({"sample": 8}, "Did you mean 'samples'"),
        ({"method": "least-squares"}, "needs no residuals"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        design(**options)


def test_the_printed_result_explains_its_two_values_and_gives_no_advice_on_auto():
    load = {"load": stats.norm(3, 0.5)}
    design = RobustDesign(bounds=[(0, 5)], parameters=load, method="trust-region", samples=4, rng=1)
    result = design.run(lambda x: (x[0] - x[1]) ** 2)
    assert result.message == "The search over designs has converged."
    assert "of the objective in 16 fresh runs at this design" in repr(result)
    for errors, verdict in (1, "within"), (5, "beyond"):
        moved = attrs.evolve(result, fun=result.search.fun + errors * result.stderr)
        assert f"which is {verdict} their sampling error" in repr(moved)


def test_a_changed_bound_is_named_once(tmp_path):
    settings = {"perturbations": stats.norm(0, 0.02), "budget": 400, "store": tmp_path / "a.db"}
    RobustDesign(bounds=[(0, 4)], **settings).ask(1)
    change = "settings: bounds of 'x1': upper was 4.0, and is now 5.0. Change"
    with pytest.raises(uqopt.StoreError, match=change):
        RobustDesign(bounds=[(0, 5)], **settings)
