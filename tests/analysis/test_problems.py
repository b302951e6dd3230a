import pickle

import numpy as np
import pytest
import scipy.optimize

from uqopt.analysis import problems

UNCONSTRAINED = [
    problems.sphere(1),
    problems.ellipsoid(3),
    problems.ellipsoid(4, rotated=True),
    problems.rosenbrock(3),
    problems.rastrigin(2, amplitude=2),
    problems.branin(),
    problems.goldstein_price(),
    problems.hartmann6(),
]
every_problem = pytest.mark.parametrize(
    "problem", [*UNCONSTRAINED, *problems.CONSTRAINED], ids=lambda problem: problem.name
)


@every_problem
def test_the_optimum_is_feasible_and_has_the_published_value(problem):
    outcome = problem.told(problem.x_opt)
    assert outcome.value == pytest.approx(problem.f_opt, rel=1e-9)
    assert outcome.violation < 1e-8
    low, high = np.array(problem.bounds, dtype=float).T
    assert not (problem.x_opt < low).any() and not (problem.x_opt > high).any()


@every_problem
def test_the_optimum_meets_the_karush_kuhn_tucker_conditions(problem):
    x, identity = problem.x_opt, np.eye(problem.dim)
    steps = 1e-6 * np.maximum(1, abs(x))

    def slopes(fun):
        return (fun(x + np.diag(steps)) - fun(x - np.diag(steps))).T / (2 * steps)

    low, high = np.array(problem.bounds, dtype=float).T
    normals = [np.zeros((1, problem.dim)), -identity[x == low], identity[x == high]]
    if problem.constraints is not None:
        normals.append(slopes(problem.constraints)[problem.constraints(x) > -1e-5])
    _, residual = scipy.optimize.nnls(np.vstack(normals).T, -slopes(problem))
    assert residual < 1e-5 * max(1, np.linalg.norm(slopes(problem)))


@every_problem
def test_a_pickled_copy_gives_the_same_for_a_batch_as_for_its_points(problem):
    x = problem.x_opt + np.random.default_rng(0).random((problem.dim, problem.dim))
    copy = pickle.loads(pickle.dumps(problem))
    np.testing.assert_allclose(copy(x), [problem(point) for point in x], rtol=1e-14)
    assert copy.told(x) == [problem.told(point) for point in x]
    if problem.constraints is not None:
        np.testing.assert_allclose(copy.constraints(x), [each.ineq for each in problem.told(x)])


def test_values_away_from_the_optimum():
    x = np.array([0.5, -1.0, 2.0])
    assert problems.sphere(3)(x) == 5.25
    assert problems.ellipsoid(3, condition=100)(x) == pytest.approx(0.25 + 10 + 400)
    assert problems.rosenbrock(3)(x) == pytest.approx(scipy.optimize.rosen(x))
    assert problems.rastrigin(3, amplitude=2)(x) == pytest.approx(5.25 + 4)
    assert problems.branin()([[-np.pi, 12.275], [3 * np.pi, 2.475]]) == pytest.approx(0.3978874)
    local_minima = [[-0.6, -0.4], [1.8, 0.2], [1.2, 0.8]]
    assert problems.goldstein_price()(local_minima) == pytest.approx([30, 84, 840])


def test_rotation_keeps_the_spectrum_and_couples_the_variables():
    f, axes = problems.ellipsoid(3, condition=100, rotated=True), np.eye(3)
    matrix = np.array([(f(axis + axes) - f(axis - axes)) / 4 for axis in axes])
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix), [1, 10, 100])
    assert abs(matrix).min() > 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: problems.sphere(0), "dim"),
        (lambda: problems.rosenbrock(1), "dim"),
        (lambda: problems.ellipsoid(condition=0), "condition"),
        (lambda: problems.rastrigin(amplitude=-1), "amplitude"),
        (lambda: problems.sphere(2)([1, 2, 3]), r"x: expected shape \(2,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
