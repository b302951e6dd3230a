import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from uqopt_kernels import SklearnKernel

X = np.random.default_rng(0).random((25, 2))


@pytest.mark.parametrize(
    ("kernel", "tuned", "stationary"),
    [
        (SklearnKernel([0.5, 2.0]), 2, True),
        (SklearnKernel(0.7, family="linear", kind="separable"), 1, True),
        (SklearnKernel(0.7, "fixed"), 0, True),
        (SklearnKernel([0.5, 2.0], family=lambda h: 2 / (1 + h**2)), 2, True),
        (SklearnKernel(family="linear-ns"), 0, False),
        (SklearnKernel(family="polynomial", degree=3), 1, False),
        (SklearnKernel(family="polynomial", offset=0), 0, False),
        (SklearnKernel(2.0, family="sigmoid", offset=-0.3), 1, False),
    ],
)
def test_follows_the_protocol(kernel, tuned, stationary):
    assert (kernel.n_dims, len(kernel.bounds), kernel.is_stationary()) == (tuned, tuned, stationary)
    assert clone(kernel) == kernel
    assert_allclose(kernel.diag(X), kernel(X).diagonal())
    summed = 2.0 * kernel + WhiteKernel()
    gradient = summed(X, eval_gradient=True)[1]
    assert gradient.shape == (25, 25, tuned + 2)
    for i, h in enumerate(1e-6 * np.eye(tuned + 2)):
        above, below = (summed.clone_with_theta(summed.theta + step)(X) for step in (h, -h))
        assert_allclose(gradient[..., i], (above - below) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("first", ["gaussian", "polynomial", "sigmoid"])
@pytest.mark.parametrize("second", ["gaussian", "polynomial", "sigmoid", "linear-ns"])
def test_the_family_can_be_set_as_in_a_grid_search(first, second):
    changed, fresh = (
        clone(SklearnKernel(family=first).set_params(family=second)),
        SklearnKernel(family=second),
    )
    assert changed == fresh
    assert_allclose(changed.theta, [] if second == "linear-ns" else [0])
    assert_allclose(changed.clone_with_theta(changed.theta)(X), fresh(X))


def test_a_regressor_finds_the_same_fit_as_with_its_own_kernel():
    y = np.sin(9 * X[:, 0]) + np.cos(4 * X[:, 1])
    ours, theirs = (
        GaussianProcessRegressor(kernel, alpha=1e-4).fit(X, y)
        for kernel in (SklearnKernel([0.3, 0.3]), Matern([0.3, 0.3], nu=2.5))
    )
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-5)
    assert_allclose(ours.predict(X + 0.1, True), theirs.predict(X + 0.1, True), atol=1e-5)
