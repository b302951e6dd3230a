import copy
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from uqopt import EGO, ExitReason, Integer, Outcome, Real, Space
from uqopt.analysis import problems
from uqopt.stopping import Never, TargetValue
from uqopt.strategies.ego.steps import Steps

SQUARE = [(-1, 1)] * 2


def sphere(x):
    return float(x @ x)


def bowl(x):
    return sphere(x - 0.3)


def distinct(x):
    return len(np.unique(x, axis=0)) == len(x)


def informed(fun, count, bounds=SQUARE, **options):
    """An optimizer to which `count` results have been added."""
    x = qmc.scale(qmc.LatinHypercube(len(bounds), rng=0).random(count), *np.transpose(bounds))
    optimizer = EGO(bounds=bounds, rng=0, **options)
    optimizer.add(x, [fun(point) for point in x])
    return optimizer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "budget", "error", "batch_size"),
    [
        (problems.branin(), 40, 1e-6, 1),
        (problems.branin(), 60, 1e-6, 4),
        (problems.goldstein_price(), 50, 0.3, 1),
    ],
)
def test_reaches_the_optimum_in_tens_of_runs(problem, budget, error, batch_size):
    stop = TargetValue(problem.f_opt + error)
    optimizer = EGO(bounds=problem.bounds, budget=budget, batch_size=batch_size, stop=stop, rng=0)
    assert ExitReason.TARGET in optimizer.run(problem).reasons


def test_a_shallow_looking_basin_gets_its_turn():
    def wells(x):
        return -np.exp(-40 * sphere(x - 0.5)) - 1.2 * np.exp(-40 * sphere(x + 0.5))

    # By the prediction alone, the search would never leave the first well.
    optimizer = informed(wells, 6, infill="prediction", design_size=1, budget=30)
    x = np.vstack([np.full(2, 0.5), 0.5 + 0.05 * np.eye(2), 0.5 - 0.05 * np.eye(2), [-0.35, -0.4]])
    optimizer.add(x, [wells(point) for point in x])
    assert optimizer.run(wells, callback=lambda o: o.result.fun < -1.1).fun < -1.1


@pytest.mark.parametrize(
    ("dim", "budget", "size"), [(2, 8, 3), (2, 40, 10), (2, 400, 20), (2, None, 10), (6, 8, 4)]
)
def test_the_first_design_is_a_latin_hypercube_sized_to_the_budget(dim, budget, size):
    optimizer = EGO(bounds=[(0, 1)] * dim, budget=budget, rng=0)
    x = np.vstack([optimizer.ask().x for _ in range(size)])
    assert (np.arange(size) == np.sort(np.floor(x * size), axis=0).T).all()


def test_added_points_take_the_place_of_the_design():
    assert informed(bowl, 12, budget=40).run(bowl, callback=lambda o: True).fun < 1e-3


def test_x0_is_part_of_the_first_batch():
    batch = EGO([0.1, 0.2], bounds=SQUARE, batch_size=4, rng=0).ask()
    assert (len(batch), batch.x[0].tolist()) == (4, [0.1, 0.2])


@pytest.mark.parametrize("infill", ["ei", "pi", "lcb", "prediction", lambda m, s, best: s - m])
def test_each_criterion_finds_the_optimum_and_asks_no_point_twice(infill):
    optimizer = informed(bowl, 10, infill=infill, budget=6, batch_size=2)
    batches = [optimizer.ask(), optimizer.ask()]
    assert [len(batch) for batch in batches] == [2, 2]
    assert distinct(np.vstack([batch.x for batch in batches]))
    assert optimizer.run(bowl).fun < 1e-3


def test_a_users_criterion_decides():
    optimizer = informed(bowl, 10, infill=lambda mean, std, best: mean, local_steps=False)
    assert_allclose(optimizer.ask().x, [[-1, -1]])


def test_a_cap_on_the_risk_keeps_a_daring_criterion_at_home():
    optimizer = informed(bowl, 10, infill=lambda mean, std, best: mean, max_risk=0.5)
    assert bowl(optimizer.ask().x[0]) < 1.2 * optimizer.result.fun


@pytest.mark.slow
@pytest.mark.parametrize("local_steps", [True, False])
def test_a_long_run_with_the_optimum_on_a_bound(local_steps):
    options = {"budget": 60, "batch_size": 3, "stop": Never(), "local_steps": local_steps}
    # Without a history, a repeated point would be run again and not answered from it.
    asked = []
    result = EGO(bounds=[(0, 1)], history=False, rng=0, **options).run(
        lambda x: asked.append(x[0]) or x[0]
    )
    assert (result.fun, result.reasons, len(set(asked))) == (0, (ExitReason.BUDGET,), 60)


def test_without_a_budget_it_converges_and_says_so():
    result = EGO(bounds=[(-1, 1)], batch_size=2, rng=0).run(bowl)
    assert result.reasons == (ExitReason.CONVERGED,)
    assert result.fun < 1e-9


def test_a_plateau_is_not_convergence():
    result = EGO([0, 0], 0.3, rng=0).run(lambda x: min(1, sphere(x - 2)))
    assert result.reasons == (ExitReason.FLAT,)


def test_the_box_grows_where_a_range_is_open():
    optimizer = EGO([0, 1], bounds=[(None, None), (0, None)], budget=22, rng=0)
    assert_allclose(optimizer.run(lambda x: sphere(x - [-20, -1])).x, [-20, 0], atol=0.05)


def test_integer_and_log_variables():
    space = Space([Real("x", 1e-6, 1e3, log=True), Integer("k", 0, 10)])
    result = EGO(bounds=space, budget=16, rng=0).run(
        lambda x: (np.log10(x[0]) + 4) ** 2 + (x[1] - 7) ** 2
    )
    assert_allclose(result.x, [1e-4, 7], rtol=0.02)


def test_a_lattice_is_exhausted_with_no_point_twice():
    space = Space([Integer("i", 0, 3), Integer("k", 0, 2)])
    result = EGO(bounds=space, history=False, batch_size=2, rng=0).run(sphere)
    assert (result.nfev, result.fun, result.reasons) == (12, 0, (ExitReason.EXHAUSTED,))


@pytest.mark.slow
def test_no_run_breaks_a_known_constraint():
    optimizer = EGO(bounds=[(-5, 5)] * 2, constraints=lambda x: 2 - x[0], budget=14, rng=0)
    result = optimizer.run(sphere)
    assert result.history.x[:, 0].min() >= 2 - 1e-6
    assert_allclose(result.x, [2, 0], atol=0.01)


def test_a_known_equality():
    plane = {"type": "eq", "fun": lambda x: x.sum() - 1}
    result = EGO(bounds=[(-2, 2)] * 3, constraints=plane, budget=14, rng=0).run(sphere)
    assert_allclose(result.x, 1 / 3, atol=0.01)


def test_known_constraints_that_cannot_be_met_cost_no_run():
    result = EGO(bounds=[(0, 1)], constraints=lambda x: 2 - x[0], rng=0).run(sphere)
    assert (result.nfev, result.x[0], result.reasons[0]) == (0, 1, ExitReason.NOTHING_FEASIBLE)


@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_a_told_constraint_that_the_design_misses(kind):
    def fun(x):
        return Outcome(x.sum(), **{kind: [sphere(x - 0.5) - 0.01]})

    optimum = 1 - 0.1 * np.sqrt(2)
    result = EGO(bounds=SQUARE, budget=35, stop=TargetValue(optimum + 1e-4), rng=0).run(fun)
    assert result.fun == pytest.approx(optimum, abs=1e-4)


def test_failures_steer_the_search_away():
    # The trend leads into the region that fails, which is 60% of the box.
    optimizer = EGO(bounds=SQUARE, budget=24, rng=0)
    result = optimizer.run(lambda x: None if x[0] > -0.2 else sphere(x + 0.3))
    assert result.fun < 1e-6
    assert result.nfail < 0.4 * 24
    assert optimizer.model().predict([[0.0, 0.0]]) == pytest.approx(0.18, abs=0.02)


def test_an_optimum_at_the_edge_of_failure():
    result = EGO(bounds=[(-1, 1)], budget=20, rng=0).run(lambda x: None if x[0] > 0.2 else -x[0])
    assert result.x[0] == pytest.approx(0.2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_values_does_not_matter(scale):
    assert EGO(bounds=SQUARE, budget=14, rng=0).run(lambda x: scale * bowl(x)).fun < 1e-3 * scale


def test_duplicates_and_a_tight_cluster_do_no_harm():
    # A history would answer a repeated point, and so hide it.
    optimizer, asked = EGO(bounds=SQUARE, design_size=1, budget=4, history=False, rng=0), []
    optimizer.add([[0, 0], [0, 0], [1e-13, 0], [0, 1e-9]], [1.0, 2.0, 3.0, 0.5])
    optimizer.run(lambda x: asked.append(x.copy()) or bowl(x))
    assert pdist([[0, 0], *asked]).min() > 0


def test_under_noise_the_model_recommends():
    noise, errors = np.random.default_rng(0), []
    for _ in range(4):

        def fun(x):
            return 5 - sphere(x) + noise.normal()

        optimizer = informed(fun, 80, [(-2, 3)] * 3, noisy=True, maximize=True, budget=1)
        luckiest, result = optimizer.result.x, optimizer.run(fun)
        assert result.recommended_fun == pytest.approx(5, abs=0.8)
        errors.append([sphere(result.recommended), sphere(luckiest)])
    recommended, luckiest = np.mean(errors, axis=0)
    assert recommended < luckiest / 2


def test_many_points_are_modelled_by_a_subset():
    optimizer = informed(bowl, 3000, model_size=40, budget=2)
    assert optimizer.run(bowl).fun < 1e-7
    assert repr(optimizer.model()).startswith("ObjectiveModel(40 points")


def test_the_model_comes_out_in_the_users_units_and_leaves_the_run_alone():
    def fun(x):
        return -1e3 * x[0] * np.exp(np.sin(x[2]))

    space = Space([Real("a", 1e-2, 1e2, log=True), Real("b", 4, 4), Real("c", 10, 13)])
    optimizer = EGO(bounds=space, maximize=True, design_size=40, batch_size=40, rng=0)
    batch = optimizer.ask()
    optimizer.tell(batch, [fun(x) for x in batch.x])
    optimizer.batch_size = 1
    untouched, model = copy.deepcopy(optimizer), optimizer.model()
    u = np.random.default_rng(0).uniform(0.1, 0.9, (2, 200))  # no extrapolation
    x = np.column_stack([10 ** (4 * u[0] - 2), np.full(200, 4), 10 + 3 * u[1]])
    mean, std = model.predict(x, return_std=True)
    assert_allclose(mean, fun(x.T), rtol=0.03)
    # The values span decades, and the intervals are both honest and narrow throughout.
    assert np.mean(np.abs(mean - fun(x.T)) < 2 * std) > 0.9
    assert (std < -0.1 * mean).all()
    assert_allclose(model.predict(batch.x), fun(batch.x.T), rtol=1e-3)
    assert model.leave_one_out_error() < 0.05
    assert (optimizer.ask().x == untouched.ask().x).all()
    with pytest.raises(ValueError, match=r"x: expected shape \(k, 3\)"):
        model.predict([1, 4, 11])
    with pytest.raises(ValueError, match="'c'"):
        model.predict([[1, 4, 14]])


def test_there_is_no_model_before_there_are_results():
    with pytest.raises(ValueError, match="no model yet"):
        EGO(bounds=SQUARE).model()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infill": "EI"}, "Did you mean 'ei'"),
        ({"infill": lambda mean, std, best: 1.0}, "infill: expected to return shape"),
        ({"max_risk": 1}, r"max_risk: expected a number in \(0, 1\)"),
        ({"design_size": 0}, "design_size: expected an integer of at least 1"),
        ({"model_size": 3}, "model_size: expected an integer of at least 10"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        informed(bowl, 10, **options).ask()


def test_an_open_range_starts_as_x0_plus_or_minus_3_sigma0():
    box = EGO([5, 5], 2.0, bounds=[(None, None), (4, None)], rng=0).state.box
    assert_allclose(5 + 2 * np.array([box.lower, box.upper]), [[-1, 4], [11, 11]])


def test_the_design_goes_on_with_its_point_farthest_from_those_added():
    optimizer = EGO(bounds=[(0, 1)], design_size=10, rng=0)
    optimizer.add([[0.0]], [1.0])
    first, second = optimizer.ask().x.item(), optimizer.ask().x.item()
    assert first > 0.9
    assert 0.35 < second < 0.6


@pytest.mark.parametrize(
    ("options", "runs"),
    [({}, 1 + 30), ({"budget": 999}, 1 + 110), ({"batch_size": 10}, 10 + 10 * math.ceil(30 / 4))],
    ids=str,
)
def test_it_stops_after_so_many_results_without_a_gain(options, runs):
    assert EGO(bounds=[(0, 1)], rng=0, **options).run(lambda x: 1.0).nfev == runs


@pytest.mark.parametrize(("gain", "done"), [(2e-10, False), (1e-12, True)])
def test_a_gain_must_exceed_1e_10_of_the_fall_from_the_first_median(gain, done):
    # The design never ends, so no local model says that the search has converged.
    optimizer = EGO(bounds=[(0, 1)], design_size=50, rng=0)
    for value in [1] * 10 + list(-gain * np.arange(31)):
        optimizer.tell(optimizer.ask(), [value])
    assert optimizer.result.reasons == (ExitReason.STALL,) * done


@pytest.mark.parametrize(
    ("slow", "spent", "kinds"),
    [
        (False, 89, ["global", "local"] * 2),
        (True, 89, ["global", "rival", "rival", "local"]),
        (False, 90, ["local"] * 4),
    ],
)
def test_the_kinds_of_step_take_turns(slow, spent, kinds):
    optimizer = EGO(bounds=SQUARE, budget=100, rng=0)
    optimizer.state.slow, optimizer.progress.nfev = slow, spent
    for number, kind in enumerate(kinds):
        optimizer.state.proposed = number
        assert optimizer._turn(Steps)[0] is getattr(Steps, f"{kind}_step")


def test_the_local_model_has_the_6d_plus_4_results_nearest_to_the_best():
    optimizer = informed(bowl, 30)
    steps, x = optimizer._steps_if_modelled(), optimizer.state.results.x
    best = optimizer.state.results.order[0]
    fitted = steps._neighbourhood(best, optimizer.state.local)[0].objective.process.x
    nearest = x[np.linalg.norm(x - x[best], axis=1).argsort()[:16]]
    assert sorted(fitted.tolist()) == sorted(nearest.tolist())


@pytest.mark.parametrize(
    ("schedule", "caps"),
    [((0.9, 0.1), [0.9, 0.7, 0.5, 0.3, 0.1]), (lambda n: 1 / n, 1 / np.arange(4, 9))],
)
def test_the_cap_on_the_risk_follows_its_schedule(schedule, caps, monkeypatch):
    seen, step = [], Steps.global_step
    monkeypatch.setattr(Steps, "global_step", lambda self: seen.append(self.max_risk) or step(self))
    options = {"design_size": 4, "budget": 9, "local_steps": False, "rng": 0}
    EGO(bounds=SQUARE, max_risk=schedule, **options).run(bowl)
    assert_allclose(seen, caps)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ((0.9, 0.1), "needs a budget"),
        ((0.9, 1.5), r"a number in \(0, 1\), got 1.5"),
        ([0.5], "first, last"),
        (lambda n: 2, r"a number in \(0, 1\), got 2"),
    ],
)
def test_a_bad_schedule_is_refused(schedule, message):
    with pytest.raises(ValueError, match=f"max_risk: .*{message}"):
        EGO(bounds=SQUARE, max_risk=schedule).run(bowl)
