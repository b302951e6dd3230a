"""The worked examples of the UQLib manual, with the results that it prints."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

from uqopt import uqlib

LB, UB = [-10, -10], [10, 10]


def rosenbrock(x):
    return 100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2


def disc(x):
    return x[:, 0] ** 2 + x[:, 1] ** 2 - 1


def assert_printed(values, printed):
    assert_allclose(values, printed, rtol=0, atol=5.001e-5)


def test_gradient_at_two_points():
    result = uqlib.uq_gradient(
        [[3, 0.5], [0.5, 1]], lambda x: 5 + 2 * x[:, 0] ** 2 + 3 * x[:, 1] ** 3
    )
    assert_printed(result.G, [[12.0020, 2.2545], [2.0020, 9.0090]])


def test_gradient_of_four_outputs():
    def fun(x):
        a, b = x.T
        return np.column_stack([a**3 + b**2, 2 / 3 * b**1.5, 25 + 0.5 * a + 10 * b, a * b**2])

    pages = [
        [[27.0090, 8.0010], [36.7605, 18.0010]],
        [[0, 2.0001], [0, 3.0001]],
        [[0.5, 10], [0.5, 10]],
        [[16, 24.0030], [81, 63.0035]],
    ]
    assert_printed(uqlib.uq_gradient([[3, 4], [3.5, 9]], fun).G, np.dstack(pages))


@pytest.mark.parametrize(
    ("options", "x", "value", "count"),
    [([], 0, "1", 25), ({"DiscPoints": 30}, 1.0345, "0.128437", 900)],
)
def test_grid_search(capsys, options, x, value, count):
    xstar, _, exitflag, output = uqlib.uq_gso(rosenbrock, [], 2, LB, UB, options)
    assert_printed(xstar, [x, x])
    assert (exitflag, output.funccount) == (1, count)
    assert capsys.readouterr().out.endswith(f"\nobj. value = {value}\n")


def test_cross_entropy_does_better_than_printed():
    values = [uqlib.uq_ceo(rosenbrock, [], [], LB, UB, rng=seed).fstar for seed in range(5)]
    assert np.median(values) < 0.0111671


@pytest.mark.slow
@pytest.mark.parametrize(
    ("optimizer", "x0", "sigma0", "nonlcon", "printed"),
    [
        (uqlib.uq_cmaes, [], [], (), [1, 1]),
        (uqlib.uq_cmaes, [-5, 5], [2, 2], (), [1, 1]),
        (uqlib.uq_1p1cmaes, [], [], (), [1, 1]),
        (uqlib.uq_1p1cmaes, [-5, 5], [2, 2], (), [1, 1]),
        (uqlib.uq_c1p1cmaes, [], [], (disc,), [0.7864, 0.6177]),
        (uqlib.uq_c1p1cmaes, [0.5, 0.5], [2, 2], (disc,), [0.7864, 0.6177]),
    ],
)
def test_the_evolution_strategies(optimizer, x0, sigma0, nonlcon, printed):
    runs = [optimizer(rosenbrock, x0, sigma0, LB, UB, *nonlcon, rng=seed) for seed in range(3)]
    assert_printed(np.median([run.xstar for run in runs], axis=0), printed)
    assert np.median([run.fstar for run in runs]) == pytest.approx(
        0.0456748 if nonlcon else 0, abs=5e-8 if nonlcon else 1e-17
    )


def test_the_centre_is_a_good_start_in_twenty_variables_and_the_search_goes_on():
    def chain(x):
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)

    solution = uqlib.uq_cmaes(chain, [], [], [-10] * 20, [10] * 20, {"MaxIter": 600}, rng=0)
    assert solution.exitflag == 1
    assert solution.fstar < chain(np.zeros((1, 20)))


def test_a_covariance_that_collapses_at_the_optimum_is_no_trouble():
    _, fstar, exitflag, _ = uqlib.uq_c1p1cmaes(rosenbrock, [], [], LB, UB, disc, rng=34)
    assert exitflag in (2, 4, 5)
    assert fstar == pytest.approx(0.0456748, abs=5e-8)


def test_gaussian_correlation_matrix():
    x = np.linspace(0, 1, 5)[:, None]
    options = {"Family": "Gaussian", "Type": "Separable", "Isotropic": True, "Nugget": 0}
    printed = scipy.linalg.toeplitz([1, 0.6065, 0.1353, 0.0111, 0.0003])
    assert_printed(uqlib.uq_eval_Kernel(x, x, 0.25, options), printed)


@pytest.mark.parametrize("subsample", [uqlib.uq_subsample_random, uqlib.uq_subsample_kmeans])
def test_ten_of_a_hundred_irises(subsample):
    petals = load_iris().data[50:, 2:]
    xs, idx = subsample(petals, 10, rng=100)
    assert len(set(idx)) == 10
    assert_array_equal(xs, petals[idx])
    assert_array_equal(subsample(petals, 10.0, rng=100).idx, idx)
