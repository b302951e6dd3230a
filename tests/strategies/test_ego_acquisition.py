import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import uqopt
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.acquisition import Acquisition, ConstraintModel, FailureModel
from uqopt.strategies.ego.region import Box
from uqopt.strategies.ego.search import AcquisitionSearch
from uqopt.surrogates.infill import CRITERIA
from uqopt.surrogates.process import GaussianProcess

X = np.random.default_rng(3).uniform(-3, 3, (12, 2))
Y = np.sin(X[:, 0]) + 0.1 * X[:, 1] ** 2
GRID = np.stack(np.meshgrid(*[np.linspace(-3, 3, 100)] * 2), axis=-1).reshape(-1, 2)


def process(y, nugget=0.0):
    return GaussianProcess(X, y, np.array([1.5, 2.5]), nugget)


NO_CHOICES = ChoiceColumns.of(uqopt.CMAES([0, 0]).domain)
PLAIN = Acquisition(CRITERIA["ei"], process(Y), Y.min(), [], None, None, NO_CHOICES)


def maximum(acquisition):
    domain = uqopt.EGO(bounds=[(-3, 3)] * 2).domain
    search = AcquisitionSearch(acquisition, domain, Box.first(domain), X[Y.argmin()])
    return search.maximum(np.random.default_rng(0))[None]


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"objective": process(Y, nugget=0.1)},
        {"limits": [ConstraintModel(process(X[:, 0]), 0.5, equal=False)]},
        {"limits": [ConstraintModel(process(X[:, 0]), 0.5, equal=True)], "best": None},
        {"failures": FailureModel(X, X[:3] + 0.7, np.array([6.0, 3.0]))},
        {"max_risk": 0.7},
    ],
)
def test_gradient_agrees_with_differences(change):
    acquisition, x = attrs.evolve(PLAIN, **change), GRID[::777]
    value, gradient = acquisition.with_gradient(x)
    differences = [(acquisition(x + h) - acquisition(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert_allclose(value, acquisition(x))
    assert_allclose(gradient, np.transpose(differences), rtol=1e-4, atol=1e-5)


def test_the_search_beats_a_fine_grid():
    assert PLAIN(maximum(PLAIN))[0] >= PLAIN(GRID).max()


def test_a_cap_on_the_risk_gives_the_best_point_within_it():
    def risk(x):
        return norm.sf(Y.min(), *PLAIN.objective.predict(x))

    daring = attrs.evolve(PLAIN, criterion=lambda mean, std, best: (std, 0 * std, 1 + 0 * std))
    assert risk(maximum(daring)) > 0.6
    capped = maximum(attrs.evolve(daring, max_risk=0.6))
    assert risk(capped) < 0.6
    assert daring(capped) > 0.95 * daring(GRID[risk(GRID) < 0.6]).max()


def test_a_pending_point_promises_nothing_more():
    first = maximum(PLAIN)
    assert PLAIN.expecting(first)(first) < PLAIN(first) - 10


def test_a_pending_point_that_is_predicted_to_be_the_best_is_the_one_to_improve_on():
    lowest = GRID[[PLAIN.objective.mean(GRID).argmin()]]
    assert PLAIN.expecting(lowest).best == PLAIN.objective.mean(lowest) < PLAIN.best


def test_the_chance_of_success_follows_the_ratio_of_the_distances():
    failures = FailureModel(np.array([[0.0], [-5]]), np.array([[3.0], [9]]), np.ones(1))
    value, _ = failures.log_probability(np.array([[1.0], [1.5], [2]]))
    assert_allclose(value, -2 * np.array([0.5, 1, 2]) ** 4)


def test_under_noise_only_what_one_run_can_change_counts():
    noisy, x = process(Y, nugget=0.1), GRID[::777]
    mean, std = noisy.predict(x)
    acquisition = attrs.evolve(PLAIN, criterion=CRITERIA["lcb"], objective=noisy)
    assert_allclose(acquisition(x), Y.min() - mean + 2 * std**2 / np.hypot(std, noisy.noise_std))


@pytest.mark.parametrize("equal", [False, True])
def test_until_a_point_is_feasible_the_score_is_the_log_probability_of_that(equal):
    constraint, x = process(X[:, 0]), GRID[::777]
    mean, std = constraint.predict(x)
    expected = norm.logcdf(0.5, mean, std)
    if equal:
        # The expectation of a Gaussian window of width 0.01 and height 1.
        expected = norm.logpdf(0.5, mean, np.hypot(std, 0.01)) - norm.logpdf(0, 0, 0.01)
    acquisition = attrs.evolve(PLAIN, best=None, limits=[ConstraintModel(constraint, 0.5, equal)])
    assert_allclose(acquisition(x), expected)


def test_a_point_is_too_risky_if_its_chance_of_no_improvement_is_above_the_cap():
    risk = norm.sf(Y.min(), *PLAIN.objective.predict(GRID[::7]))
    assert (attrs.evolve(PLAIN, max_risk=0.8).too_risky(GRID[::7]) == (risk > 0.8)).all()
