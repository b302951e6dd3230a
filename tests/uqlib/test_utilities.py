import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from uqopt.uqlib import uq_eval_Kernel, uq_gradient, uq_subsample_kmeans, uq_subsample_random

X = np.array([[1.0, 2.0], [3.0, 5.0], [-1.0, 0.5]])
MARGINALS = [{"Type": "Gaussian", "Moments": [0, 20]}, {"type": "Uniform", "moments": [1, 0]}]


def squares(x):
    """Its forward difference is 2x + h, and its backward one 2x - h."""
    return (x**2).sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("method", "bias", "each"), [([], 0.1, 2), ("Backward", -0.1, 2), ("centered", 0, 4)]
)
@pytest.mark.parametrize("known", [False, True])
def test_each_method_with_its_cost_and_designs(method, bias, each, known):
    g, m_x, cost, designs = uq_gradient(
        X, squares, method, "fixed", 0.1, squares(X) if known else []
    )
    assert_allclose(g, 2 * X + bias)
    assert_array_equal(m_x, squares(X))
    assert cost == 3 * (each + (not known))
    for point, design in zip(X, designs, strict=True):
        assert len(design.X) == cost / 3
        assert abs(design.X - point).max() == pytest.approx(0.1 if bias else 0.05)
        assert_array_equal(design.Y, squares(design.X))


@pytest.mark.parametrize(
    ("fd_step", "marginals", "steps"),
    [("relative", MARGINALS, [0.02, 1e-3]), ("fixed", MARGINALS, 1e-3), ("relative", [], 1e-3)],
)
def test_relative_steps(fd_step, marginals, steps):
    assert_allclose(uq_gradient(X, squares, [], fd_step, [], [], marginals).G, 2 * X + steps)


def test_a_constant_marginal_is_skipped():
    result = uq_gradient(X[0], squares, marginals=[{"Type": "Constant"}, {"Type": "Gumbel"}])
    assert_allclose(result.G, [[0, 4.001]])
    assert result.Cost == 2


def test_a_function_as_the_method():
    result = uq_gradient(X, squares, lambda x: 2 * x)
    assert_array_equal(result.G, 2 * X)
    assert result.Cost == 3


ROOT3, ROOT5 = np.sqrt([3, 5])
PROFILES = {
    "Linear": lambda h: np.maximum(0, 1 - h),
    "Exponential": lambda h: np.exp(-h),
    "Gaussian": lambda h: np.exp(-(h**2) / 2),
    "Matern-3_2": lambda h: (1 + ROOT3 * h) * np.exp(-ROOT3 * h),
    "Matern-5_2": lambda h: (1 + ROOT5 * h + 5 / 3 * h**2) * np.exp(-ROOT5 * h),
}


@pytest.mark.parametrize("family", PROFILES)
@pytest.mark.parametrize("theta", [4, [[3, 6]]])
def test_the_stationary_kernels(family, theta):
    gaps, k = abs(X[:, None] - X[:2]) / theta, PROFILES[family]
    kinds = {"Ellipsoidal": k(np.linalg.norm(gaps, axis=2)), "Separable": k(gaps).prod(axis=2)}
    for kind, matrix in kinds.items():
        for name in (family, k):
            options = {"Family": name, "type": kind, "Isotropic": False, "Nugget": 0.5}
            assert_allclose(uq_eval_Kernel(X, X[:2], theta, options), matrix)


@pytest.mark.parametrize(
    ("family", "theta", "matrix"),
    [
        ("Linear-NS", [], X @ X.T),
        ("linear_ns", None, X @ X.T),
        ("Polynomial", [1, 3], (X @ X.T + 1) ** 3),
        ("Sigmoid", [9, -1], np.tanh(X @ X.T / 9 - 1)),
    ],
)
def test_the_non_stationary_kernels_with_a_nugget_a_point(family, theta, matrix):
    options = {"Family": family, "Isotropic": True, "Nugget": [[1, 2, 3]]}
    assert_allclose(uq_eval_Kernel(X, X.copy(), theta, options), matrix + np.diag([1, 2, 3]))


def test_a_row_is_one_point_and_an_empty_x2_is_x1():
    options = {"Family": "Linear-NS"}
    assert_allclose(uq_eval_Kernel(X, X[1], [], options), X @ X[[1]].T)
    assert_allclose(uq_eval_Kernel(X[1], X, [], options), X[[1]] @ X.T)
    assert_allclose(uq_eval_Kernel(X, [], [], options), X @ X.T)
    assert uq_eval_Kernel(X, X[:0], [], options).shape == (3, 0)


def test_a_custom_kernel_keeps_its_diagonal():
    def half(x1, x2, theta):
        return 0.5 * np.exp(-abs(x1 - x2) / theta)

    matrix = uq_eval_Kernel([0, 2], [0, 2], 2, {"Family": half, "Type": "Separable", "Nugget": 0.1})
    assert_allclose(matrix, [[0.6, 0.5 / np.e], [0.5 / np.e, 0.6]])
    doubled = uq_eval_Kernel(X, X, 1, {"Family": lambda h: 2 * np.exp(-(h**2) / 2)})
    assert_allclose(doubled, 2 * np.exp(-cdist(X, X, "sqeuclidean") / 2))


@pytest.mark.parametrize(
    ("kind", "metric"), [("Ellipsoidal", "euclidean"), ("Separable", "cityblock")]
)
def test_an_isotropic_custom_kernel_of_two_sets_of_points(kind, metric):
    options = {"Family": lambda a, b, theta: np.exp(-cdist(a, b) / theta), "Isotropic": True}
    assert_allclose(
        uq_eval_Kernel(X, X, 2, options | {"Type": kind}), np.exp(-cdist(X, X, metric) / 2)
    )


@pytest.mark.parametrize(
    ("options", "index"),
    [
        ((), 2),
        (("Distance_kmeans", "Cityblock"), 3),
        (({"distance_kmeans": "cityblock"},), 3),
        (("Distance_kmeans", "cityblock", "Distance_nn", "cityblock"), 1),
    ],
)
def test_the_two_distances_of_kmeans(options, index):
    # The mean is (20, 20). The median is (0, 0), to which row 3 is nearest in a straight line,
    # and row 1 along the axes.
    x = [[0, -9], [5, 0], [20, 20], [-3, -3], [-9, 9], [-9, -9], [136, 132]]
    assert uq_subsample_kmeans(x, 1, *options, rng=0).idx.tolist() == [index]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: uq_gradient(X, squares, "central"), "GradientMethod.*Did you mean 'centered'"),
        (lambda: uq_gradient(X, squares, [], "relativ"), "FDStep.*Did you mean 'relative'"),
        (lambda: uq_gradient(X, squares, given_h=0), "GivenH"),
        (lambda: uq_gradient(X, squares, known_x=[1, 2]), "KnownX"),
        (lambda: uq_gradient(X, squares, marginals=MARGINALS[:1]), "Marginals: expected a list"),
        (lambda: uq_gradient(X, squares, [], "relative", marginals=[{}, {}]), r"\[0\].Moments"),
        (lambda: uq_eval_Kernel(X, X, [1, 2], {"Isotropic": True}), "theta.*Isotropic"),
        (lambda: uq_eval_Kernel(X, X, 0, {"Family": "Gaussian"}), "theta"),
        (lambda: uq_eval_Kernel(X, X, 1, {"Family": "Gausian"}), "options.Family"),
        (lambda: uq_eval_Kernel(X, X, 1, {"Nuget": 1}), "Did you mean 'Nugget'"),
        (lambda: uq_subsample_random(X, 4), "ns: expected at most"),
        (lambda: uq_subsample_kmeans(X, 2, "Distance_nn"), "names and values"),
        (lambda: uq_subsample_kmeans(X, 2, "Distance_n", "cosine"), "Did you mean 'Distance_nn'"),
    ],
)
def test_bad_input_is_named_as_in_the_manual(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
