import math
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from uqopt.interop import SklearnOptimizer

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 5, (20, 1))
Y = 0.5 * np.sin(3 * X[:, 0]) + RNG.normal(0, 0.2, 20)


@pytest.mark.slow
# scikit-learn's own single search ends on a bound, and says so.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_reaches_the_likelihood_of_many_restarts_from_a_bad_start():
    kernel = RBF(50.0, (1e-2, 1e3)) + WhiteKernel(1.0, (1e-5, 10))
    single, restarted, *ours = (
        GaussianProcessRegressor(kernel, **options).fit(X, Y).log_marginal_likelihood_value_
        for options in (
            {},
            {"n_restarts_optimizer": 20, "random_state": 0},
            *({"optimizer": SklearnOptimizer(rng=seed)} for seed in range(3)),
        )
    )
    assert ours == pytest.approx([restarted] * 3, abs=1e-2)
    assert min(ours) > single + 1


def test_a_classifier_with_it_can_be_cloned_and_pickled():
    model = GaussianProcessClassifier(RBF(), optimizer=SklearnOptimizer(budget=30, rng=1))
    fitted = pickle.loads(pickle.dumps(clone(model).fit(X, Y > 0)))
    np.testing.assert_array_equal(fitted.kernel_.theta, model.fit(X, Y > 0).kernel_.theta)


def test_a_likelihood_that_always_fails_loses_to_any_restart():
    optimizer = SklearnOptimizer("cmaes", budget=5, rng=1)
    theta, value = optimizer(lambda theta, eval_gradient: math.inf, [0.5], np.array([[0, 1]]))
    assert (theta, value) == ([0.5], math.inf)
