"""`Auto` with integers, listed values and choices."""

import numpy as np
import pytest

import uqopt
from uqopt import Choice, Discrete, ExitReason, Integer, Outcome, Real, Space
from uqopt.stopping import TargetValue
from uqopt.strategies.mixed.lattice import Lattice
from uqopt.strategies.mixed.model import MixedModel, ModelParameters

COST = {"a": 3.0, "b": 0.0, "c": 4.0, "d": 1.0, "e": 2.0}
SIZES = [1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2]
SPACE = Space([Real("x", -3, 3), Integer("n", 0, 4), Discrete("r", SIZES), Choice("p", COST)])


def bowl(x, n, r, p):
    return (x - COST[p] / 4 - n / 4) ** 2 + COST[p] + (n - 4) ** 2 + (r - 5.6) ** 2


def solve(fun, bounds, budget, target=1e-8, **options):
    options = {"stop": TargetValue(target), "rng": 1, "by_name": True} | options
    return uqopt.minimize(fun, bounds=bounds, budget=budget, **options)


@pytest.mark.parametrize("options", [{}, {"batch_size": 4}])
def test_all_kinds_are_searched_to_full_precision(options):
    result = solve(bowl, SPACE, 120, **options)
    assert result.params == {"x": pytest.approx(1, abs=1e-3), "n": 4, "r": 5.6, "p": "b"}
    assert result.stages == ("NeighbourhoodSearch",)


def test_an_integer_does_not_switch_the_descent_off():
    space = [Integer("n", 1, 5), *(Real(f"x{i}", -5, 5) for i in range(4))]

    def fun(x):
        return (x[0] - 5) ** 2 + np.arange(1, 5) @ (x[1:] - 1.234) ** 2

    assert solve(fun, space, 90, x0=[1, 0, 0, 0, 0], by_name=False).fun < 1e-8


def test_a_narrow_valley_across_integers_is_followed():
    def valley(a, b):
        return 1e3 * (2 * (a - 17) - 3 * (b - 29)) ** 2 + (a + b - 46) ** 2

    assert solve(valley, [Integer("a", 0, 100), Integer("b", 0, 100)], 60).fun == 0


def test_told_constraints_are_modelled():
    def frame(**sizes):
        areas = np.array(list(sizes.values()))
        return Outcome(areas.sum(), ineq=(np.array([1, 4, 9]) / areas).sum() - 3)

    grid = np.stack(np.meshgrid(*[SIZES] * 3), axis=-1).reshape(-1, 3)
    best = grid[(np.array([1, 4, 9]) / grid).sum(axis=1) <= 3].sum(axis=1).min()
    result = solve(frame, [Discrete(name, SIZES) for name in "abc"], 60, best + 1e-9)
    assert result.fun == pytest.approx(best)


def test_real_variables_follow_the_constraints_from_size_to_size():
    """Sandgren's (1990) pressure vessel, whose optimum is 6059.714 (Yang et al. 2013)."""

    def vessel(shell, head, r, length):
        cost = shell * length * (0.6224 * r + 3.1661 * shell) + 1.7781 * head * r**2
        lack = 1296000 - np.pi * r**2 * (length + 4 / 3 * r)
        ineq = [0.0193 * r - shell, 0.00954 * r - head, lack]
        return Outcome(cost + 19.84 * shell**2 * r, ineq=ineq)

    plates = [Discrete(name, np.arange(1, 100) / 16) for name in ("shell", "head")]
    result = solve(vessel, [*plates, Real("r", 10, 200), Real("length", 10, 200)], 120, 6059.72)
    assert result.fun == pytest.approx(6059.714, abs=0.01)


def test_an_option_that_needs_other_real_values_is_found_under_a_told_equality():
    def fun(x, y, p):
        return Outcome(x**2 + y**2, eq=x + y - 1 - COST[p])

    space = [Real("x", -3, 3), Real("y", -3, 3), Choice("p", COST)]
    assert solve(fun, space, 150, 0.5001).params["p"] == "b"


def test_a_known_equality_between_integers_is_met_by_every_run():
    space = [Integer(f"n{i}", 0, 20) for i in range(4)]
    total = {"type": "eq", "fun": lambda x: x.sum() - 70}
    best = np.array([20, 13, 18, 19])
    result = solve(lambda x: ((x - best) ** 2).sum(), space, 60, constraints=total, by_name=False)
    assert result.fun == 0
    assert set(result.history.x.sum(axis=1)) == {70}


def test_failures_are_stepped_round():
    result = solve(lambda **at: None if at["p"] == "a" or at["n"] < 2 else bowl(**at), SPACE, 150)
    assert result.fun < 1e-8


def test_residuals_reach_the_descent():
    t = np.linspace(0, 2, 9)

    def misfit(a, b, n):
        return Outcome(residuals=a * np.exp(-b * t) + t**n - 2 * np.exp(-0.7 * t) - t**3)

    assert solve(misfit, [Real("a", 0, 5), Real("b", 0, 3), Integer("n", 1, 5)], 60).fun < 1e-8


@pytest.mark.parametrize(("constraints", "runs"), [(None, 60), (lambda x: x[0] - 1, 30)])
def test_a_finite_space_is_run_once_at_each_point(constraints, runs):
    space = [Integer("n", 0, 3), Discrete("r", SIZES[:3]), Choice("p", COST)]
    result = solve(lambda **at: bowl(0, **at), space, 500, -1, constraints=constraints)
    assert len(np.unique(result.history.x, axis=0)) == result.nfev == runs
    assert result.reasons == (ExitReason.EXHAUSTED,)


def test_without_a_budget_it_ends_by_itself():
    space = [Integer("n"), Choice("p", ["a", "b"])]
    result = uqopt.minimize(lambda x: (x[0] - 40) ** 2 + x[1], [0, "b"], bounds=space, rng=1)
    assert (result.params, result.converged) == ({"n": 40, "p": "a"}, True)


def test_noise_leaves_choices_to_the_strategies_that_take_it():
    result = uqopt.minimize(bowl, bounds=SPACE, budget=400, noisy=True, rng=1, by_name=True)
    assert result.stages == ("CMAES",)
    assert SPACE.params(result.recommended)["p"] == "b"


def test_the_model_does_not_depend_on_the_order_of_options():
    rng = np.random.default_rng(0)
    runs = [{"x": rng.uniform(-3, 3), "p": p} for p in "abcde" * 3]
    y = np.array([[run["x"] ** 2 * COST[run["p"]]] for run in runs[:10]])
    predictions = []
    for options in ("abcde", "ceadb"):
        domain = uqopt.RandomSearch(bounds=[Real("x", -3, 3), Choice("p", list(options))]).domain
        lattice = Lattice(domain)
        x = domain.scaling.to_scaled(np.array([[r["x"], options.index(r["p"])] for r in runs]))
        centre = lattice.coordinates(x)[0]
        fitted, others = (lattice.features(part, centre, 0.5) for part in (x[:10], x[10:]))
        model = MixedModel(fitted, y, [0], lattice.owners, ModelParameters.usual(2), relative=True)
        predictions.append(model.predict(others))
    np.testing.assert_allclose(*predictions, rtol=1e-6)


def test_the_models_derivatives_are_those_of_its_mean():
    rng = np.random.default_rng(0)
    domain = uqopt.RandomSearch(bounds=[Integer("a", 0, 99), Real("b", 0, 1)]).domain
    lattice, x = Lattice(domain), np.vstack([np.zeros(2), rng.uniform(-2, 2, (12, 2))])
    parameters = ModelParameters.usual(2)
    parameters.logs[-2:] = -40  # The variables' own terms have kinks.
    y = np.sin(x @ [1.0, 2.0])[:, None]
    model = MixedModel(
        lattice.features(x, 0, 1), y, [0], lattice.owners, parameters, relative=False
    )

    def mean(offset):
        return model.predict(lattice.features((offset * lattice.widths)[None], 0, 1))[0].item()

    gradient, hessian = model.derivatives()
    for step in 1e-3 * rng.standard_normal((3, 2)):
        assert (mean(step) - mean(-step)) / 2 == pytest.approx(gradient @ step, rel=1e-2)
        bend = mean(step) + mean(-step) - 2 * mean(0 * step)
        assert bend == pytest.approx(step @ hessian @ step, rel=1e-2)
