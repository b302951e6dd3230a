"""Standard errors under imprecision, other units and origins, bounds and constraints."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint

import uqopt
from tests.benchmarks import coverage
from tests.support.fits import TIMES, decay, exact_errors, hydrograph, jittery, rounded
from uqopt import calibrate
from uqopt.analysis import fit_from_result, profile


def noisy(values, level, seed=0):
    return values + np.random.default_rng(seed).normal(0, level, np.shape(values))


DECAY = noisy(decay([3, 1.2]), 0.05)
FLOW = noisy(hydrograph([600, 0.8, 3, 20]), 5)


def by_least_squares(model, data, x0, **options):
    search = uqopt.LeastSquares(x0, rng=1, **options)
    return fit_from_result(search.run(lambda x: uqopt.Outcome(residuals=model(x) - data)))


def assert_right(fit, model, rtol):
    np.testing.assert_allclose(fit.stderr, exact_errors(model, fit.x, fit.noise), rtol)


def rippled(x):
    """A jitter that is smooth at short range, and has a steep slope there."""
    return hydrograph(x) + 0.3 * np.sin(1e7 * x.sum() + np.arange(72) ** 2)


@pytest.mark.parametrize(
    ("model", "budget"),
    [(jittery(hydrograph, absolute=0.3), 150), (rounded(hydrograph, 4), 150), (rippled, 200)],
)
def test_an_imprecise_model_has_its_errors(model, budget):
    fit = calibrate(model, FLOW, [400, 0.5, 2, 10], budget=budget, rng=1)
    assert_right(fit, hydrograph, 0.15)
    exact = by_least_squares(hydrograph, FLOW, [600, 0.8, 3, 20])
    assert (np.abs(fit.x - exact.x) < exact.stderr).all()
    assert not fit.warnings


@pytest.mark.parametrize("kind", coverage.IMPRECISIONS)
def test_intervals_are_those_of_the_exact_model(kind):
    for seed in range(3):
        data = noisy(decay([3, 1.2]), 0.05, seed)
        exact = by_least_squares(decay, data, [3, 1.2])
        found = coverage.by_calibrate(coverage.CASES["decay"], kind, data, seed)
        assert (np.abs(found - exact.intervals()) < 0.4 * exact.stderr[:, None]).all()


def test_the_advice_to_raise_the_budget_works(tmp_path):
    model, options = jittery(decay, relative=1e-3), {"store": tmp_path / "fit.db", "rng": 1}
    short = calibrate(model, DECAY, [1, 1], budget=8, **options)
    assert np.isnan(short.stderr).all()
    assert "larger budget" in str(short)
    assert_right(calibrate(model, DECAY, [1, 1], budget=80, **options), decay, 0.05)


def test_the_advice_to_fix_a_parameter_works():
    model = jittery(lambda x: decay([x[0] * x[2], x[1]]), relative=3e-3)
    rough = calibrate(model, DECAY, [1, 1, 1], method="least-squares", budget=200, rng=1)
    assert np.isnan(rough.stderr).all()
    assert "effect of x1, x3 apart from the rest: fix one" in str(rough)
    bounds = [(None, None), (None, None), (1, 1)]
    fit = calibrate(model, DECAY, [1, 1, 1], bounds=bounds, budget=100, rng=1)
    np.testing.assert_allclose(fit.stderr[:2], exact_errors(decay, fit.x[:2], fit.noise), 0.05)


def test_a_parameter_that_only_stirs_the_jitter_is_unidentifiable():
    fit = calibrate(jittery(decay, relative=1e-3), DECAY, [1, 1, 1], budget=150, rng=1)
    assert fit.unidentifiable == ("x3",)
    np.testing.assert_allclose(fit.stderr[:2], exact_errors(decay, fit.x[:2], fit.noise), 0.05)


@pytest.mark.parametrize("steps", [[0.25, 0.0625], {"x2": 0.0625}, 0.0625])
def test_the_users_steps_are_taken_even_on_a_finished_store(steps, tmp_path):
    model, options = rounded(decay, 3), {"store": tmp_path / "fit.db", "rng": 1}
    calibrate(model, DECAY, [1, 1], method="least-squares", **options)
    fit = calibrate(model, DECAY, [1, 1], method="least-squares", steps=steps, **options)
    rates = fit.result.history.x[:, 1]
    assert np.isclose(rates[:, None] - rates, 0.0625, rtol=1e-12).any()
    assert_right(fit, decay, 0.05)


@pytest.mark.parametrize("steps", [0, [1, 2, 3], {"rate": 1}, [1, np.nan]])
def test_bad_steps(steps):
    with pytest.raises(ValueError, match="steps"):
        calibrate(decay, DECAY, [1, 1], steps=steps)


def impedance(x):
    omega = 2 * np.pi * np.logspace(5, 9, 25)
    return np.log(x[0] ** 2 + (omega * x[1] - 1 / (omega * x[2])) ** 2) / 2


@pytest.mark.parametrize("solve", [calibrate, by_least_squares])
def test_loose_bounds_change_nothing(solve):
    data, x0 = noisy(impedance([20, 2e-6, 4.7e-11]), 0.02), [10, 1e-6, 1e-11]
    free, boxed = (
        solve(impedance, data, x0, bounds=[(0, None), (0, top), (0, top)], budget=150)
        for top in (None, 1)
    )
    np.testing.assert_allclose(boxed.x, free.x, rtol=1e-5)
    assert_right(boxed, impedance, 1e-3)


def test_a_start_near_zero_does_not_hide_a_coarse_models_slope():
    fit = by_least_squares(rounded(decay, 4), DECAY, [1, 1e-7], bounds=[(0, 10)] * 2)
    np.testing.assert_allclose(fit.x, [3, 1.2], rtol=0.05)


@pytest.mark.parametrize("solve", [calibrate, by_least_squares])
@pytest.mark.parametrize(("origin", "unit"), [(1e6, 1), (1.7e9, 1), (0, 1e-12), (0, 1e12)])
def test_units_and_origins_change_nothing(solve, origin, unit):
    def peak(x, origin=0, unit=1):
        return x[0] * np.exp(-(((TIMES - (x[1] - origin) / unit) / x[2]) ** 2))

    data = noisy(peak([2, 1.5, 0.6]), 0.05)
    plain = by_least_squares(peak, data, [1, 1.2, 1])
    fit = solve(lambda x: peak(x, origin, unit), data, [1, origin + 1.2 * unit, 1], budget=150)
    units = np.array([1, unit, 1])
    assert (np.abs((fit.x - [0, origin, 0]) / units - plain.x) < 0.02 * plain.stderr).all()
    np.testing.assert_allclose(fit.stderr / units, plain.stderr, rtol=0.01)


MIXING = np.random.default_rng(2).uniform(0, 1, (15, 3))
MIXED = noisy(MIXING @ [0.2, 0.3, 0.5], 0.01)
# With the last share eliminated, the mixture is a linear regression.
ALONG = np.array([[1, 0], [0, 1], [-1, -1]])
MIXED_COVARIANCE = 0.01**2 * ALONG @ np.linalg.inv((MIXING @ ALONG).T @ MIXING @ ALONG) @ ALONG.T


@pytest.mark.parametrize("told", [False, True])
def test_errors_lie_along_an_equality(told):
    def model(x):
        y = MIXING @ x / x.sum()
        return uqopt.Outcome(residuals=(y - MIXED) / 0.01, eq=[x.sum() - 1] * told)

    known = None if told else LinearConstraint([[1, 1, 1]], 1, 1)
    fit = calibrate(model, None, [0.3, 0.3, 0.4], noise=1, constraints=known, budget=150, rng=1)
    np.testing.assert_allclose(fit.covariance, MIXED_COVARIANCE, rtol=1e-3)
    assert (fit.dof, fit.warnings) == (13, ())
    again = fit_from_result(fit.result, noise=1, constraints=known)
    np.testing.assert_allclose(again.covariance, fit.covariance)
    assert ("Give them as `constraints`" in str(fit_from_result(fit.result))) != told


@pytest.mark.parametrize(("limit", "active"), [(1.0, True), (2.0, False)])
def test_an_inequality_counts_only_if_it_holds_the_fit(limit, active):
    fit = calibrate(decay, DECAY, [1, 0.5], constraints=lambda x: x[1] - limit, budget=150, rng=1)
    if active:
        assert fit.at_bound == ("x2",)
        assert fit.stderr[0] == pytest.approx(fit.noise / np.linalg.norm(np.exp(-TIMES)), rel=1e-3)
    else:
        assert_right(fit, decay, 1e-3)


def test_a_bound_holds_a_jittery_fit():
    model, bounds = jittery(decay, relative=1e-3), [(0, 1e6), (0, 1)]
    fit = calibrate(model, DECAY, [1, 0.5], bounds=bounds, budget=100, rng=1)
    assert fit.at_bound == ("x2",)
    assert fit.stderr[0] == pytest.approx(fit.noise / np.linalg.norm(np.exp(-TIMES)), rel=0.03)


def test_runs_that_fail_on_one_side_are_avoided():
    exact, rough = by_least_squares(decay, DECAY, [3, 1]), jittery(decay, relative=1e-3)
    edge = exact.x[1] + 0.02
    fit = calibrate(lambda x: None if x[1] > edge else rough(x), DECAY, [1, 1], budget=120, rng=1)
    assert_right(fit, decay, 0.05)


def test_series_of_unequal_scatter_get_errors_that_allow_for_it():
    data = {"a": noisy(np.full(30, 2.0), 0.01), "b": noisy(np.full(30, 5.0), 1, seed=1)}
    fit = calibrate(lambda x: {"a": np.full(30, x[0]), "b": np.full(30, x[1])}, data, [1, 1])
    np.testing.assert_allclose(fit.stderr, [stats.sem(each) for each in data.values()], rtol=1e-4)
    with pytest.warns(UserWarning, match="intervals will be wrong"):
        profile(fit, budget=3)


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0, 1e6])
def test_profiles_of_a_jittery_model_are_those_of_the_exact_one(origin):
    def intervals(model, origin):
        fit = calibrate(lambda x: model(x - [0, origin]), DECAY, [1, 1 + origin], budget=200, rng=1)
        ends = np.array([each.interval for each in profile(fit, rng=1).values()])
        return ends - [[0], [origin]], fit.stderr[:, None]

    exact, stderr = intervals(decay, 0)
    found, _ = intervals(jittery(decay, relative=1e-3), origin)
    assert (np.abs(found - exact) < 0.4 * stderr).all()


@pytest.mark.parametrize("model", [rounded(hydrograph, 4), jittery(hydrograph, relative=1e-3)])
def test_an_imprecise_model_is_fitted_at_once_and_the_search_says_why_it_ends(model):
    exact = by_least_squares(hydrograph, FLOW, [600, 0.8, 3, 20])
    bounds = [(200, 900), (0.1, 1.5), (1.5, 6), (0, 50)]
    result = calibrate(model, FLOW, bounds=bounds, budget=400, rng=1).result
    assert result.history.fun[:30].min() < 1.02 * exact.rss
    assert result.nfev < 200
    assert "above the model's precision, about" in result.message
    assert "3 ended at this optimum" in result.message
