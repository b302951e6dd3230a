import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqopt
from uqopt.analysis import problems
from uqopt.stopping import TargetValue
from uqopt.strategies.cmaes.lagrangian import Lagrangian

FAMILY = ["cmaes", "surrogate-cmaes"]


def test_the_merit_of_an_inequality_is_flat_far_inside_and_that_of_an_equality_is_not():
    lagrangian = Lagrangian.of(np.array([False, True]))
    lagrangian.gamma, lagrangian.omega = np.array([2.0, 3.0]), np.array([4.0, 10.0])
    g = np.array([[1.0, 0.0], [-0.25, 0.0], [-9.0, 0.0], [0.0, -1.0]])
    # gamma g + omega g^2 / 2, or -gamma^2 / (2 omega) below g = -gamma / omega.
    assert_allclose(lagrangian(np.full(4, 100.0), g) - 100, [4, -0.375, -0.5, 2])


def test_the_multipliers_tend_to_those_of_the_optimality_conditions():
    rng, lagrangian = np.random.default_rng(0), Lagrangian.of(np.array([False, True, False]))
    for _ in range(40):
        x = rng.standard_normal((8, 3))
        g = np.column_stack([-2 * x[:, 0], x[:, 1], x[:, 2] - 50])
        lagrangian.adapt(6 * x[:, 0] + 5 * x[:, 1], g, dim=3)
    assert_allclose(lagrangian.gamma, [3, -5, 0], atol=1e-4)


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize(("f_unit", "g_unit"), [(1, 1), (1e9, 1), (1e-6, 100)])
def test_an_equality_and_an_inequality_together(method, f_unit, g_unit):
    def fun(x):
        return uqopt.Outcome(f_unit * x @ x, ineq=g_unit * (0.6 - x[0]), eq=g_unit * (x.sum() - 1))

    result = uqopt.minimize(fun, bounds=[(-2, 3)] * 3, method=method, budget=2500, rng=0)
    assert result.feasible
    assert_allclose(result.x, [0.6, 0.2, 0.2], atol=1e-3)


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize("name", ["G04", "G06", "G09", "TR2"])
def test_published_problems(method, name):
    (problem,) = (each for each in problems.CONSTRAINED if each.name == name)
    target = problem.f_opt + 1e-4 * abs(problem.f_opt)
    result = uqopt.minimize(
        lambda x: uqopt.Outcome(problem(x), ineq=problem.constraints(x)),
        problem.x0,
        bounds=problem.bounds,
        method=method,
        budget=1000 * problem.dim,
        stop=TargetValue(target),
        rng=0,
    )
    assert result.success
    assert result.fun <= target


def test_a_thin_known_region_is_found_although_a_corner_of_the_box_looks_better():
    (problem,) = (each for each in problems.CONSTRAINED if each.name == "G06")
    for seed in range(3):
        optimizer = uqopt.CMAES(
            bounds=problem.bounds, constraints=problem.constraints, budget=600, rng=seed
        )
        assert optimizer.run(problem).fun == pytest.approx(problem.f_opt, rel=1e-4)


def adapted(generations, equality=False, dim=3):
    """The Lagrangian of one constraint, after these pairs of values and constraints."""
    lagrangian = Lagrangian.of(np.array([equality]))
    for f, g in generations:
        lagrangian.adapt(f, g[:, None], dim)
    return lagrangian


def test_the_multiplier_is_that_with_which_the_last_3_n_plus_6_samples_vary_least():
    f, g = np.random.default_rng(0).standard_normal((2, 3, 5))
    lagrangian = adapted(list(zip(f, g, strict=True)) * 20, equality=True)
    assert_allclose(lagrangian.gamma, -np.polyfit(g.ravel(), f.ravel(), 1)[0], rtol=1e-6)


def test_an_inequality_that_the_objective_leads_away_from_has_no_multiplier():
    g = np.linspace(-1, 1, 8)
    assert adapted([(3 * g, g)] * 5).gamma == 0


def test_the_merit_does_not_depend_on_the_units_of_f_and_g():
    f, g = np.random.default_rng(0).standard_normal((2, 8))
    plain, scaled = (
        adapted([(a * (f - g), b * g)] * 3)(a * f, b * g[:, None]) / a
        for a, b in [(1, 1), (1e5, 1e-3)]
    )
    assert_allclose(scaled, plain)


@pytest.mark.parametrize(
    ("equality", "offset", "grows"),
    [(False, 2, True), (False, 0, False), (False, -2, False), (True, -2, True), (True, 0, False)],
)
def test_the_penalty_grows_while_whole_generations_lie_beyond(equality, offset, grows):
    g = np.linspace(-1, 1, 15)
    early, late = (adapted([(g**2, g + offset)] * count, equality).omega for count in (1, 15))
    assert (late > 2 * early) == grows
