import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

from uqopt.surrogates.infill import CRITERIA, Differenced

MEAN, STD = np.array([-40.0, -1.0, 0.3, 2.0, 50.0, 4e3]), np.array([1.0, 0.5, 2.0, 0.3, 1.5, 2.0])


@pytest.mark.parametrize("u", [3.0, 0.0, -2.0, -40.0, -999.0, -1001.0, -1e9])
def test_log_expected_improvement_is_its_integral_even_where_that_underflows(u):
    # EI / std = phi(u) times the integral of t exp(u t - t^2 / 2) over t > 0.
    scale = max(1.0, -u)
    integral = quad(lambda s: s * np.exp(u * s / scale - (s / scale) ** 2 / 2), 0, np.inf)[0]
    value = CRITERIA["ei"](np.array([1 - 2 * u]), np.array([2.0]), 1.0)[0]
    assert_allclose(value, norm.logpdf(u) + np.log(2 * integral / scale**2), rtol=1e-13, atol=1e-8)


def test_the_other_criteria_have_their_textbook_forms():
    assert_allclose(CRITERIA["pi"](MEAN, STD, 0.5)[0], norm.logcdf(0.5, MEAN, STD))
    assert_allclose(CRITERIA["lcb"](MEAN, STD, 0.5)[0], 0.5 - (MEAN - 2 * STD))
    assert_allclose(CRITERIA["prediction"](MEAN, STD, 0.5)[0], 0.5 - MEAN)


@pytest.mark.parametrize("criterion", CRITERIA.values(), ids=CRITERIA)
def test_derivatives_agree_with_differences(criterion):
    differenced = Differenced(lambda *arguments: criterion(*arguments)[0])
    assert_allclose(criterion(MEAN, STD, 0.5), differenced(MEAN, STD, 0.5), rtol=1e-5, atol=1e-9)


def test_a_users_criterion_may_be_infinite_or_undefined():
    score = Differenced(lambda *_: np.tile([np.nan, -np.inf, 0.0], 5))(MEAN[:3], STD[:3], 0.0)
    assert np.isfinite(score).all()
    assert score[0].argmax() == 2
