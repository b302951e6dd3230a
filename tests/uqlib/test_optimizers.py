import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uqopt
from uqopt.analysis import problems
from uqopt.stopping import Never
from uqopt.uqlib import uq_1p1cmaes, uq_c1p1cmaes, uq_ceo, uq_cmaes, uq_gso

STOCHASTIC = [uq_ceo, uq_cmaes, uq_1p1cmaes, uq_c1p1cmaes]
each_optimizer = pytest.mark.parametrize("optimizer", STOCHASTIC)


def sphere(x):
    return (x**2).sum(axis=1)


class Recorded:
    def __init__(self, fun=sphere):
        self.fun, self.calls = fun, []

    def __call__(self, x):
        self.calls.append(x.copy())
        return self.fun(x)

    @property
    def x(self):
        return np.concatenate(self.calls)


def solve(optimizer, fun=sphere, x0=(1, 2), sigma0=0.5, lb=None, ub=None, **options):
    extra = {"nonlcon": options.pop("nonlcon")} if "nonlcon" in options else {}
    return optimizer(fun, x0, sigma0, lb, ub, options={"Display": "none"} | options, rng=1, **extra)


def rising():
    """Each call gives worse values than the one before."""
    calls = itertools.count()
    return lambda x: next(calls) + np.linspace(0, 0.5, len(x))


def by_iteration(values):
    """0 at x0, and the next of `values` at all other points of a call."""
    values = iter(values)

    def fun(x):
        sampled = (x != [1, 2]).any(axis=1)
        return sampled * (next(values) if sampled.any() else 0.0)

    return fun


@each_optimizer
def test_flag_1_at_max_iter(optimizer):
    _, _, flag, output = solve(optimizer, MaxIter=7.0)
    assert (flag, output.iterations) == (1, 7)
    assert {len(column) for column in output.History.values()} == {7}


@pytest.mark.parametrize(
    ("optimizer", "default"), list(zip(STOCHASTIC, [50, 70, 160, 70], strict=True))
)
def test_flag_2_after_stall_generations(optimizer, default):
    for options, count in [
        ({}, default),
        ({"nStallMax": 4}, 4),
        ({"nStallMax": np.array([[1.0]])}, 1),
    ]:
        tolerance = {"TolX" if optimizer is uq_cmaes else "TolSigma": 0}
        xstar, _, flag, output = solve(optimizer, rising(), **tolerance, **options)
        assert (flag, output.iterations, list(xstar)) == (2, count, [1, 2])


@each_optimizer
def test_samples_that_close_in_on_a_good_start_are_no_stall(optimizer):
    closing_in = by_iteration([9, 8, 7, 6, 5, -1, 3, 4, 5])
    _, fstar, flag, output = solve(optimizer, closing_in, nStallMax=2)
    assert (fstar, flag, output.iterations) == (-1, 2, 8)


@each_optimizer
def test_one_value_is_no_settled_range(optimizer):
    falling = by_iteration(itertools.count(-1, -1))
    assert solve(optimizer, falling, nStallMax=1, MaxIter=5).exitflag == 1


@each_optimizer
@pytest.mark.parametrize("cap", [1, 110])
def test_flag_3_at_exactly_max_fun_eval(optimizer, cap):
    fun = Recorded()
    _, fstar, flag, output = solve(optimizer, fun, MaxFunEval=cap)
    assert (flag, output.funccount, len(fun.x), fstar) == (3, cap, cap, sphere(fun.x).min())


@each_optimizer
def test_flag_4_at_tol_fun(optimizer):
    calls = itertools.count()
    slowly_falling = lambda x: np.full(len(x), -1e-3 * next(calls))  # noqa: E731
    _, _, flag, output = solve(optimizer, slowly_falling, TolFun=0.0041, nStallMax=5)
    assert (flag, output.iterations) == (4, 6 if optimizer in (uq_ceo, uq_cmaes) else 5)
    assert solve(optimizer, slowly_falling, TolFun=0.0039, nStallMax=5, MaxIter=9).exitflag == 1


@pytest.mark.parametrize("optimizer", [uq_ceo, uq_1p1cmaes, uq_c1p1cmaes])
def test_flag_5_at_tol_sigma_which_is_relative_for_cross_entropy_alone(optimizer):
    _, _, flag, output = solve(optimizer, sigma0=[4, 2], TolSigma=0.05)
    largest = (output.History.sigma / ([4, 2] if optimizer is uq_ceo else 1)).max(axis=1)
    assert flag == 5
    assert largest[-1] < 0.05 <= largest[:-1].min()


def test_flag_5_at_tol_x_in_the_units_of_x():
    small = solve(uq_cmaes, TolX=1e-3)
    large = solve(uq_cmaes, x0=[1024, 2048], sigma0=512, TolX=1.024)
    assert (small.exitflag, large.exitflag) == (5, 5)
    assert_allclose(large.output.History.sigma, 1024 * small.output.History.sigma)
    assert 1e-6 < abs(small.xstar).max() < 1e-2


def test_tol_x_waits_for_the_evolution_path():
    # With these rates sigma and C stay 1, and the path is the one parent's step.
    frozen = {"mu": 1, "MaxIter": 1, "Strategy": {"ds": 1e12, "cc": 1, "c1": 0, "cmu": 0}}
    problem = (uq_cmaes, lambda x: x[:, 1], [0, 0], 1)
    path = abs(solve(*problem, **frozen).output.History.Xmean).max()
    assert path > 1.1
    assert [solve(*problem, TolX=f * path, **frozen).exitflag for f in (0.99, 1.01)] == [1, 5]


@each_optimizer
def test_the_default_start_is_the_centre_with_a_sixth_of_the_width(optimizer):
    default, explicit = Recorded(), Recorded()
    solve(optimizer, default, [], [], [-2, 0], [4, 12], MaxIter=3)
    solve(optimizer, explicit, [1, 6], [1, 2], [-2, 0], [4, 12], MaxIter=3)
    assert_allclose(default.x, explicit.x)


def test_flag_6_at_fval_min():
    _, _, flag, output = solve(uq_ceo, FvalMin=0.01)
    assert flag == 6
    assert output.History.fitbest[-1] <= 0.01 < output.History.fitbest[:-1].min()


@each_optimizer
def test_flag_minus_1_if_no_value_is_finite(optimizer):
    _, fstar, flag, _ = solve(optimizer, lambda x: np.full(len(x), np.nan), MaxIter=5)
    assert flag == -1 and np.isnan(fstar)


def test_flag_2_if_no_sample_is_ever_feasible():
    assert solve(uq_c1p1cmaes, x0=[0, 0], nonlcon=abs).exitflag == 2


def test_flag_0_for_an_objective_without_a_minimum():
    _, _, flag, output = solve(uq_1p1cmaes, lambda x: x[:, 0])
    assert flag == 0 and "numerical" in output.message


@each_optimizer
def test_the_start_comes_first_all_points_are_in_the_box_and_all_are_counted(optimizer):
    fun = Recorded()
    solution = solve(optimizer, fun, [], None, [1, 3, -2], np.array([[2, 3, 4]]), MaxIter=30)
    assert_array_equal(fun.x[0], [1.5, 3, 1])
    assert ((fun.x >= [1, 3, -2]) & (fun.x <= [2, 3, 4])).all()
    assert solution.output.funccount == solution.output["funccount"] == len(fun.x)
    assert solution.fstar == sphere(fun.x).min() == sphere(solution.xstar[None])
    assert pickle.loads(pickle.dumps(solution)).output.funccount == len(fun.x)


@each_optimizer
def test_with_all_variables_fixed_there_is_one_evaluation(optimizer):
    _, fstar, flag, output = solve(optimizer, x0=[], sigma0=[], lb=[1, 2], ub=[1, 2])
    assert (fstar, flag, output.funccount, output.iterations) == (5, 5, 1, 0)


@each_optimizer
def test_display_levels(optimizer, capsys):
    lines = {}
    for level in ("none", [], "ITER"):
        solve(optimizer, Display=level, MaxIter=3)
        lines[str(level)] = capsys.readouterr().out.splitlines()
    assert lines["none"] == []
    assert "MaxIter" in lines["[]"][0] and lines["ITER"][4:] == lines["[]"]
    assert [line.split()[0] for line in lines["ITER"][1:4]] == ["1", "2", "3"]


@pytest.mark.parametrize("optimizer", [uq_ceo, uq_cmaes])
def test_a_function_that_is_not_vectorized_gets_one_row(optimizer):
    fun = Recorded(lambda x: float((x**2).sum()))
    solution = solve(optimizer, fun, isvectorized=0, MaxIter=3)
    assert {x.shape for x in fun.calls} == {(1, 2)}
    assert solution.fstar == solve(optimizer, MaxIter=3).fstar
    with pytest.raises(ValueError, match="isVectorized"):
        solve(optimizer, fun)


@pytest.mark.parametrize(("optimizer", "size", "parents"), [(uq_ceo, 100, 5), (uq_cmaes, 6, 3)])
def test_the_history_of_generations(optimizer, size, parents):
    fun = Recorded()
    output = solve(optimizer, fun, MaxIter=4).output
    history, x = output.History, fun.x[1 : 1 + 4 * size].reshape(4, size, 2)
    ranked = np.array([points[sphere(points).argsort()] for points in x])
    assert_array_equal(history.Xbest, ranked[:, 0])
    assert_array_equal(history.fitbest, sphere(ranked[:, 0]))
    assert_array_equal(history.fitmedian, sphere(ranked[:, parents // 2]))
    last = output.lastgeneration
    assert_array_equal([last.Xmean, last.Xbest], [history.Xmean[-1], history.Xbest[-1]])
    assert last.bestfitness == history.fitbest[-1]
    if optimizer is uq_cmaes:
        weights = np.log(3.5 / np.arange(1, 4))
        assert_allclose(history.Xmean, weights / weights.sum() @ ranked[:, :3])
        assert_array_equal(fun.x[25:], [last.Xmean])
    assert history.sigma.shape == ((4,) if optimizer is uq_cmaes else (4, 2))


CMA = {"sampler": "independent", "bounds_handler": uqopt.bounds.Resampling(1000)}
ONE = {"damping": 3, "target_success": 0.3, "c_success": 0.2, "c_path": 0.4, "c_cov": 0.1}
RATES = {"cs": 0.5, "ds": 2, "cc": 0.3, "c1": 0.1, "cmu": 0.2}
RATE_KEYWORDS = {"c_sigma": 0.5, "damping": 2, "c_path": 0.3, "c_rank_one": 0.1, "c_rank_mu": 0.2}


@pytest.mark.parametrize(
    ("optimizer", "options", "strategy", "keywords"),
    [
        (
            uq_ceo,
            {"nPop": 20, "quantElite": 0.2, "alpha": 0.7, "beta": 0.9, "q": 3},
            uqopt.CrossEntropy,
            {"population": 20, "elite_fraction": 0.2, "alpha": 0.7, "beta": 0.9, "q": 3},
        ),
        (uq_cmaes, {"keepCDiagonal": -1}, uqopt.CMAES, CMA),
        (uq_cmaes, {"keepCDiagonal": 1}, uqopt.CMAES, CMA | {"diagonal": True}),
        (uq_cmaes, {"keepCDiagonal": 3}, uqopt.CMAES, CMA | {"diagonal": 3}),
        (uq_cmaes, {"Strategy": RATES}, uqopt.CMAES, CMA | RATE_KEYWORDS),
        (
            uq_cmaes,
            {"lambda": 9, "mu": 2, "recombination": "Linear", "isActiveCMA": False},
            uqopt.CMAES,
            CMA | {"population": 9, "parents": 2, "recombination": "linear", "active": False},
        ),
        (
            uq_cmaes,
            {"boundsHandling": "penalization"},
            uqopt.CMAES,
            CMA | {"bounds_handler": "penalization"},
        ),
        (
            uq_1p1cmaes,
            {
                "strategy": {
                    "dp": 3,
                    "Ptarget": 0.3,
                    "cp": 0.2,
                    "cc": 0.4,
                    "ccov": 0.1,
                    "Pthres": 0.3,
                }
            },
            uqopt.OnePlusOneCMAES,
            ONE | {"success_threshold": 0.3, "bounds_handler": "resampling"},
        ),
        (
            uq_1p1cmaes,
            {"isActiveCMA": 0},
            uqopt.OnePlusOneCMAES,
            {"active": False, "bounds_handler": "resampling"},
        ),
        (
            uq_c1p1cmaes,
            {
                "isactiveCMA": False,
                "Strategy": {"dp": 3, "Ptarget": 0.3, "cp": 0.2, "c": 0.4, "ccovp": 0.1}
                | {"cc": 0.6, "beta": 0.07},
            },
            uqopt.ConstrainedOnePlusOneCMAES,
            ONE | {"active": False, "c_constraint": 0.6, "beta": 0.07},
        ),
    ],
)
def test_each_option_reaches_the_strategy(optimizer, options, strategy, keywords):
    ours, theirs = Recorded(), Recorded()
    solve(optimizer, ours, lb=[0.5, -1], ub=5, MaxFunEval=60, **options)
    common = {"bounds": [(0.5, 5), (-1, 5)], "budget": 60, "history": False, "stop": Never()}
    strategy([1, 2], 0.5, rng=1, **common, **keywords).run(theirs, vectorized=True)
    assert_array_equal(ours.x, theirs.x)


def test_the_history_of_the_constrained_optimizer():
    fun, nonlcon = Recorded(), Recorded(lambda x: np.column_stack([0.8 - x[:, 0], x[:, 1] - 9]))
    output = solve(uq_c1p1cmaes, fun, lb=[-5, 1.7], nonlcon=nonlcon, MaxIter=150).output
    x, fval, gval, status = (output.History[name] for name in ("x", "fval", "gval", "status"))
    inside, feasible = x[:, 1] >= 1.7, (x >= [0.8, 1.7]).all(axis=1)
    assert 0 < feasible.sum() < inside.sum() < 150
    assert {point.shape for point in fun.calls + nonlcon.calls} == {(1, 2)}
    assert_array_equal(fun.x, [[1, 2], *x[feasible]])
    assert_array_equal(nonlcon.x, [[1, 2], *np.maximum(x, [-5, 1.7])])
    assert (output.funccount, output.constcount) == (len(fun.x), len(nonlcon.x))
    assert_array_equal(fval, np.where(feasible, sphere(x), np.nan))
    assert_array_equal(gval, np.where(inside[:, None], nonlcon.fun(x), np.nan))
    improves = fval == np.fmin.accumulate([5, *fval])[1:]
    assert_array_equal(status, np.where(feasible, improves, -1))


def test_feasiblex0_samples_the_box_and_without_it_the_search_stays_near_x0():
    def flat_wall(x):
        return np.where(x[:, 0] > 8, -1.0, 1.0)

    arguments = {"sigma0": 0.01, "lb": 0, "ub": 10, "nonlcon": flat_wall, "MaxIter": 50}
    assert solve(uq_c1p1cmaes, **arguments).xstar[0] > 8
    _, _, flag, output = solve(uq_c1p1cmaes, feasiblex0=False, **arguments)
    assert (flag, output.funccount, output.constcount) == (-1, 0, 51)


def test_where_sampling_finds_nothing_feasible_the_violation_is_minimised():
    problem = problems.g06()
    lb, ub = np.transpose(problem.bounds)
    solution = solve(uq_c1p1cmaes, problem, [], [], lb, ub, nonlcon=problem.constraints)
    assert solution.output.constcount > 400 + solution.output.funccount
    assert solution.fstar == pytest.approx(problem.f_opt, rel=1e-9)
    assert problem.constraints(solution.xstar).max() <= 0


def test_the_constrained_optimizer_replaces_a_start_outside_the_box():
    fun = Recorded()
    solve(uq_c1p1cmaes, fun, x0=[7, 7], lb=0, ub=1, MaxIter=1)
    assert ((fun.x > 0) & (fun.x < 1)).all()


def test_a_grid_within_bounds_keeps_its_repeats_and_its_values_as_given(capsys):
    grid = [[3, 3], [-1, 0], [1, 1], [0, 0], [1, 1]]
    fun = Recorded(lambda x: np.where(sphere(x) > 0, sphere(x), np.inf)[:, None])
    options = {"isVectorized": False, "Display": "iter"}
    xstar, fstar, flag, output = uq_gso(fun, grid, 2, 0, [], options)
    assert (list(xstar), fstar, flag, output.funccount, len(fun.calls)) == ([1, 1], 2, 1, 4, 4)
    assert_array_equal(output.History.Grid, np.delete(grid, 1, axis=0))
    assert_array_equal(output.History.Fitness, [18, 2, np.inf, 2])
    assert len(capsys.readouterr().out.splitlines()) == 1 + 4 + 2


def test_disc_points_by_variable():
    grid = uq_gso(sphere, None, 2, 0, [1, 4], {"discpoints": [2, 3]}).output.History.Grid
    assert_array_equal(grid, list(itertools.product([0, 1], [0, 2, 4])))


def test_a_grid_too_large_to_keep_is_refused_before_any_evaluation():
    fun = Recorded()
    with pytest.raises(MemoryError, match=f"options.DiscPoints.*{5**20:,} points"):
        uq_gso(fun, [], 20, 0, 1)
    assert not fun.calls
    assert uq_gso(fun, [], 20, 0, [1] + [0] * 19, {"Display": "none"}).output.funccount == 5


@pytest.mark.parametrize(("given", "same"), [(True, 1), (np.inf, 1), (False, 0), (-3, 0)])
def test_the_spellings_of_keep_c_diagonal(given, same):
    first, second, other = (
        solve(uq_cmaes, keepCDiagonal=value, MaxIter=5).output.History.Xmean
        for value in (given, same, 1 - same)
    )
    assert_array_equal(first, second)
    assert not np.array_equal(first, other)


def test_flag_minus_1_if_no_grid_point_is_within_the_bounds():
    xstar, fstar, flag, output = uq_gso(sphere, [[2, 2]], 2, 0, 1)
    assert (flag, output.funccount, output.History.Grid.shape) == (-1, 0, (0, 2))
    assert np.isnan([*xstar, fstar]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(uq_ceo, MaxItr=3), "unknown option 'MaxItr'. Did you mean 'MaxIter'"),
        (lambda: solve(uq_ceo, MaxIter=3, maxiter=4), "MaxIter once"),
        (lambda: solve(uq_ceo, quantElite=5), "options.quantElite: expected"),
        (lambda: solve(uq_ceo, nPop=2.5), "options.nPop: expected an integer"),
        (lambda: solve(uq_ceo, Display="finale"), "options.Display.*Did you mean 'final'"),
        (lambda: solve(uq_cmaes, mu=7), "options.mu: expected at most 6"),
        (lambda: solve(uq_cmaes, Strategy={"cmuu": 1}), "options.Strategy.*Did you mean 'cmu'"),
        (lambda: solve(uq_cmaes, Strategy={"c1": 0.9, "cmu": 0.9}), "c1 and options.Strategy.cmu"),
        (lambda: solve(uq_cmaes, keepCDiagonal=2.5), "options.keepCDiagonal: expected an integer"),
        (lambda: solve(uq_cmaes, TolX=np.nan), "options.TolX"),
        (lambda: solve(uq_cmaes, isActiveCMA="no"), "options.isActiveCMA"),
        (lambda: solve(uq_cmaes, sigma0=np.nan), "sigma0"),
        (lambda: solve(uq_cmaes, sigma0=[]), "sigma0: required"),
        (lambda: solve(uq_cmaes, x0=[], lb=0), "x0: required"),
        (lambda: solve(uq_cmaes, lb=[0, 0, 0]), "lb: expected one number or 2"),
        (lambda: solve(uq_cmaes, lb=3, ub=2), "lb and ub: expected low <= high"),
        (lambda: solve(uq_cmaes, lb=1.5), "x0"),
        (lambda: solve(uq_cmaes, fun="sphere"), "fun: expected a function"),
        (lambda: solve(uq_1p1cmaes, Strategy={"cp": 2}), "options.Strategy.cp: expected"),
        (lambda: solve(uq_1p1cmaes, TolSigma=-1), "options.TolSigma"),
        (lambda: solve(uq_c1p1cmaes, nonlcon={"MaxIter": 3}), "nonlcon: expected a function"),
        (lambda: solve(uq_c1p1cmaes, nonlcon=lambda x: x > 0), "nonlcon: expected it to return"),
        (lambda: solve(uq_c1p1cmaes, nonlcon=lambda x: (x[0], [])), "the value of nonlcon"),
        (lambda: uq_gso(sphere, [], 2, 0), "finite bounds"),
        (lambda: uq_gso(sphere, [[1, 2, 3]], 2), r"mygrid: expected shape \(N, 2\)"),
        (lambda: uq_gso(sphere, [], 2, 0, 1, {"DiscPoints": 1}), "options.DiscPoints: expected"),
    ],
)
def test_bad_input_is_named_as_in_the_manual(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
