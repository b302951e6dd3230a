import numpy as np
import pytest
from numpy.testing import assert_allclose

from uqopt_kernels import kernel_matrix, theta_gradient, x_gradient

X1, X2 = np.split(np.random.default_rng(0).random((11, 3)), [6])
STATIONARY = ["linear", "exponential", "gaussian", "matern-3_2", "matern-5_2"]
KERNELS = [
    {"family": family, "kind": kind, "theta": np.array(theta)}
    for family in [*STATIONARY, lambda h: 1 / (1 + h**2)]
    for kind in ["ellipsoidal", "separable"]
    for theta in [[0.7], [0.5, 0.9, 1.9]]
] + [{"family": "sigmoid", "theta": np.array([2, -0.5])}]
OTHERS = [{"family": "polynomial", "theta": (0.5, 3)}, {"family": "linear-ns", "theta": None}]


def differences(function, size):
    return np.stack([(function(h) - function(-h)) / 2e-6 for h in 1e-6 * np.eye(size)], axis=-1)


@pytest.mark.parametrize("x2", [X2, None])
@pytest.mark.parametrize("kernel", KERNELS)
def test_by_theta(kernel, x2):
    theta = kernel["theta"]
    expected = differences(
        lambda h: kernel_matrix(X1, x2, **kernel | {"theta": theta + h}), len(theta)
    )
    assert_allclose(theta_gradient(X1, x2, **kernel), expected, atol=1e-8)


def test_by_theta_of_the_polynomials():
    found = theta_gradient(X1, X2, **OTHERS[0])
    assert_allclose(found[..., 0], 3 * (X1 @ X2.T + 0.5) ** 2)
    assert not found[..., 1].any()
    assert theta_gradient(X1, X2, **OTHERS[1]).shape == (6, 5, 0)


@pytest.mark.parametrize("x2", [X2, X1])
@pytest.mark.parametrize("kernel", KERNELS + OTHERS)
def test_by_x(kernel, x2):
    expected = differences(lambda h: kernel_matrix(X1 + h, x2, **kernel), 3)
    assert_allclose(x_gradient(X1, x2, **kernel), expected, atol=1e-8)


@pytest.mark.parametrize("gram", [False, True])
@pytest.mark.parametrize("kernel", [KERNELS[4], KERNELS[17], KERNELS[19], KERNELS[-1]])
def test_weighted_sum_over_several_strips(kernel, gram):
    rng = np.random.default_rng(1)
    x1, x2 = rng.random((2, 330, 3))
    x2, weights = None if gram else x2, rng.normal(size=(330, 330))
    expected = np.einsum("ij,ijp->p", weights, theta_gradient(x1, x2, **kernel))
    assert_allclose(theta_gradient(x1, x2, weights=weights, **kernel), expected, rtol=1e-9)


def test_bad_input():
    with pytest.raises(ValueError, match=r"weights: expected shape \(6, 5\)"):
        theta_gradient(X1, X2, theta=1, weights=np.ones((5, 6)))
    for gradient in (theta_gradient, x_gradient):
        with pytest.raises(MemoryError, match="GB"):
            gradient(np.zeros(10**6), theta=1)
