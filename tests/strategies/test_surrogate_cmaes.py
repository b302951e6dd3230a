import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kendalltau

import uqopt
from uqopt import CMAES, SurrogateCMAES
from uqopt.analysis import problems
from uqopt.stopping import TargetValue
from uqopt.strategies.cmaes.algorithm import Distribution
from uqopt.strategies.cmaes.covariance import FullCovariance
from uqopt.strategies.cmaes.lagrangian import Lagrangian
from uqopt.strategies.surrogate_cmaes.model import Archive, LocalModel, feasible_optimum
from uqopt.surrogates.quadratic import DIAGONAL, FULL, LINEAR, Quadratic


def runs_to(target, cls, fun, seed, dim=5, **options):
    optimizer = cls(np.ones(dim), 1.0, stop=TargetValue(target), budget=6000, rng=seed, **options)
    result = optimizer.run(fun)
    assert result.fun <= target
    return result.nfev


def test_a_quadratic_is_solved_soon_after_its_21_terms_are_determined():
    ellipsoid = problems.ellipsoid(5, rotated=True)
    assert np.median([runs_to(1e-8, SurrogateCMAES, ellipsoid, s) for s in range(3)]) < 4 * 21


def test_it_needs_under_half_the_runs_of_cmaes_in_a_curved_valley():
    def valley(x):
        return problems.rosenbrock(4)(x - 1)

    with_model, without = (
        np.median([runs_to(1e-6, cls, valley, seed, dim=4) for seed in range(3)])
        for cls in (SurrogateCMAES, CMAES)
    )
    assert with_model < without / 2


def test_only_values_that_were_run_are_in_the_history():
    calls = []

    def fun(x):
        calls.append((x.copy(), np.abs(x).sum()))
        return calls[-1][1]

    optimizer = SurrogateCMAES(np.ones(3), 1.0, budget=120, rng=0)
    result = optimizer.run(fun)
    assert_array_equal(result.history.x, [x for x, _ in calls])
    assert_array_equal(result.history.fun, [value for _, value in calls])
    assert optimizer.state.proposed > 2 * result.nfev  # Most samples were ranked by the model.


def test_a_model_that_cannot_rank_is_not_trusted():
    rng = np.random.default_rng(0)
    optimizer = SurrogateCMAES(np.ones(2), 1.0, population=20, budget=400, rng=0)
    optimizer.run(lambda x: rng.random())
    assert optimizer.state.proposed <= 400 + 20


def test_each_round_runs_half_as_many_again():
    rng, sizes = np.random.default_rng(1), []
    optimizer = SurrogateCMAES(np.ones(2), 1.0, population=20, rng=0)
    optimizer.add(1 + rng.standard_normal((20, 2)), rng.random(20))
    optimizer.add([[1, 1]], [0.5])
    while sum(sizes) < 20:
        batch = optimizer.ask()
        optimizer.tell(batch, rng.random(len(batch)))
        sizes.append(len(batch))
    assert np.cumsum(sizes).tolist() == [1, 2, 3, 5, 8, 12, 18, 20]


def test_batches_are_full():
    optimizer = SurrogateCMAES(bounds=[(-3, 4)] * 4, batch_size=6, rng=0)
    for _ in range(12):
        batch = optimizer.ask()
        assert len(batch) % 6 == 0 < len(batch)
        optimizer.tell(batch, problems.rosenbrock(4)(batch.x))


def test_added_points_enter_the_model():
    x = np.random.default_rng(0).uniform(-1, 1, (30, 3))
    optimizer = SurrogateCMAES(bounds=[(-3, 3)] * 3, budget=2, rng=0)
    optimizer.add(x, problems.sphere(3)(x - 0.2))
    assert optimizer.run(lambda x: problems.sphere(3)(x - 0.2)).fun < 1e-16


def fitted(count, fun):
    x = np.random.default_rng(1).standard_normal((count, 3))
    zero = np.zeros(3)
    covariance = FullCovariance.of(np.array([[4.0, 1, 0], [1, 2, 0], [0, 0, 1]]))
    search = Distribution(zero, 0.5, covariance, zero, zero)
    return x, LocalModel.fit(Archive(x, fun(x)[:, None]), fun(x), search)


@pytest.mark.parametrize(
    ("count", "kind"), [(7, LINEAR), (8, DIAGONAL), (10, DIAGONAL), (12, FULL)]
)
def test_the_model_grows_with_the_archive(count, kind):
    assert fitted(count, lambda x: x[:, 0])[1].quadratic.kind == kind


def test_the_best_three_quarters_are_fitted_with_weights_from_20_down_to_1():
    def fun(x):
        return np.exp(x).sum(axis=1)

    x, model = fitted(24, fun)
    best = x[fun(x).argsort()[:18]]
    pairs = [best[:, i] * best[:, j] for i in range(3) for j in range(i, 3)]
    design, weights = np.column_stack([np.ones(18), best, *pairs]), np.linspace(20, 1, 18)
    coefficients = np.linalg.lstsq(design * weights[:, None], fun(best) * weights)[0]
    assert_allclose(model(best)[:, 0], design @ coefficients, rtol=1e-8)


def test_the_models_optimum_keeps_to_the_box():
    _, model = fitted(20, lambda x: (x[:, 0] - 5) ** 2 + (x[:, 1] - x[:, 0]) ** 2 + x[:, 2] ** 2)
    domain = CMAES(np.zeros(3), 1.0, bounds=[(-3, 3)] * 3).domain
    assert_allclose(model.optimum(None, 100.0, domain), [3, 3, 0], atol=1e-6)


@pytest.mark.parametrize("problem", problems.CONSTRAINED, ids=lambda problem: problem.name)
def test_known_constraints_are_solved_without_one_run_outside_them(problem):
    target = problem.f_opt + 1e-4 * abs(problem.f_opt)
    result = uqopt.minimize(
        problem,
        problem.x0,
        method=SurrogateCMAES,
        bounds=problem.bounds,
        constraints=problem.constraints,
        budget=40 * problem.dim,
        stop=TargetValue(target),
        rng=0,
    )
    assert result.fun <= target
    assert result.history.feasible.all()


def test_curvature_turns_the_covariance_and_keeps_its_volume():
    covariance = FullCovariance.of(np.diag([4.0, 1.0]))
    hessian = np.array([[2.0, 1.0], [1.0, 3.0]])
    covariance.follow(hessian, 1.0)
    # det C = 4 and det H = 5.
    assert_allclose(covariance.matrix, np.linalg.inv(hessian) * np.sqrt(4 * 5))


def test_a_generation_ends_once_tau_over_the_last_15_values_reaches_0_85():
    optimizer, ended, asked = SurrogateCMAES(np.ones(4), 1.0, rng=0), {}, 0
    optimizer.add(x := np.random.default_rng(0).normal(1, 1, (30, 4)), np.abs(x).sum(axis=1))
    optimizer.add([np.ones(4)], [4])
    state = optimizer.state
    for _ in range(80):
        batch = optimizer.ask()
        optimizer.tell(batch, np.abs(batch.x).sum(axis=1))
        asked += len(batch)
        if asked < 8:
            predicted = state.model(state.archive.x[-15:])
            ended[kendalltau(state.archive.y[-15:], predicted).statistic] = state.screening is None
        asked *= state.screening is not None
    assert {done for tau, done in ended.items() if 0.85 <= tau < 0.9} == {True}
    assert {done for tau, done in ended.items() if tau < 0.85} == {False}


def test_the_population_is_at_least_two_batches():
    optimizer = SurrogateCMAES(bounds=[(0, 1)] * 2, batch_size=10, rng=0)
    optimizer.ask()
    assert optimizer.state.population == 20


@pytest.mark.parametrize(("dim", "terms"), [(3, 10), (25, 51)])
def test_the_archive_holds_1_6_times_the_terms_of_the_richest_model(dim, terms):
    x = np.random.default_rng(0).standard_normal((100, dim))
    archive = Archive(x[:0], x[:0, :1])
    archive.add(x, x[:, :1], population=8)
    assert_array_equal(archive.x, x[-math.ceil(1.6 * terms) :])


COVARIANCE, HESSIAN = np.array([[4.0, 1], [1, 1]]), np.array([[2.0, -0.5], [-0.5, 3]])


def with_an_exact_model(optimum, **options):
    """An optimizer at 0 that has been given enough values of a quadratic to fit it."""

    def quadratic(x):
        return np.vecdot((x - optimum) @ HESSIAN, x - optimum) / 2

    optimizer = SurrogateCMAES([0, 0], 1.0, rng=0, **options)
    optimizer.state.distribution.covariance = FullCovariance.of(COVARIANCE)
    x = np.vstack([[0, 0], np.random.default_rng(0).normal(optimum, 1, (12, 2))])
    optimizer.add(x, quadratic(x))
    return optimizer, quadratic


def test_the_model_is_fitted_where_the_search_distribution_is_round():
    whitening = with_an_exact_model([1, 1])[0].state.model.whitening
    assert_allclose(whitening.T @ COVARIANCE @ whitening, np.eye(2), atol=1e-12)


def test_the_covariance_turns_a_tenth_of_the_way_to_the_inverse_hessian():
    optimizer, quadratic = with_an_exact_model([1, 1], c_rank_one=0, c_rank_mu=0)
    optimizer.tell(batch := optimizer.ask(), quadratic(batch.x))
    turn = scipy.linalg.fractional_matrix_power(COVARIANCE @ HESSIAN, -0.1)
    expected = turn @ COVARIANCE / np.sqrt(np.linalg.det(turn))
    assert_allclose(optimizer.state.distribution.covariance.matrix, expected, rtol=1e-6)


def test_the_models_optimum_is_run_first_and_the_step_to_it_is_cut():
    optimizer, quadratic = with_an_exact_model([30, 30], parents=1)
    optimizer.tell(batch := optimizer.ask(), quadratic(batch.x))
    assert_allclose(batch.x, [[30, 30]])
    mean = optimizer.state.distribution.mean
    # sqrt(n) + 2n/(n + 2), in the metric of C.
    assert np.sqrt(mean @ np.linalg.solve(COVARIANCE, mean)) == pytest.approx(np.sqrt(2) + 1)


@pytest.mark.parametrize(("limit", "expected"), [(9, [1, 1]), (0.4, [0.4, 0.9])])
def test_the_models_optimum_under_a_known_constraint(limit, expected):
    model = with_an_exact_model([1, 1])[0].state.model
    domain = CMAES([0, 0], 1.0, constraints=lambda x: x[0] - limit).domain
    assert_allclose(feasible_optimum(model, None, 5.0, domain), expected, atol=1e-4)


def test_the_derivatives_of_the_modelled_lagrangian():
    # f = z'z, g = 1 + 2 z1 + z2^2, and an inequality that is far from active.
    z = np.random.default_rng(0).standard_normal((9, 2))
    y = np.column_stack([np.vecdot(z, z), 1 + 2 * z[:, 0] + z[:, 1] ** 2, z[:, 1] - 9])
    model = LocalModel(Quadratic.fit(z, y, np.ones(9), FULL), np.zeros(2), np.eye(2))
    lagrangian = Lagrangian.of(np.array([False, False]))
    lagrangian.gamma, lagrangian.omega = np.array([3.0, 1.0]), np.array([5.0, 1.0])
    gradient, hessian = model.derivatives(lagrangian)
    # Those of f + 3 g + 5 g^2 / 2 at 0.
    assert_allclose(gradient, [16, 0], atol=1e-8)
    assert_allclose(hessian, [[22, 0], [0, 18]], atol=1e-8)
