from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import uqopt
from tests.support import nist
from uqopt import calibrate
from uqopt.analysis import fit_from_result
from uqopt.simulators import Objective, Output, Simulator

T = np.linspace(0, 3, 20)
ERRORS = np.random.default_rng(0).normal(0, 0.1, T.size)
LINE, DECAY = 1 + 2 * T + ERRORS, 3 * np.exp(-T) + ERRORS
REGRESSION = stats.linregress(T, LINE)


def line(x):
    return x[0] + x[1] * T


def decay(x):
    return x[0] * np.exp(-x[1] * T)


def by_curve_fit(keep=slice(None), **options):
    return curve_fit(lambda t, a, b: a * np.exp(-b * t), T[keep], DECAY[keep], [3, 1], **options)


def test_a_line_has_the_closed_form():
    fit = calibrate(line, LINE, [0, 0])
    stderr = np.array([REGRESSION.intercept_stderr, REGRESSION.stderr])
    np.testing.assert_allclose(fit.x, [REGRESSION.intercept, REGRESSION.slope], rtol=1e-8)
    np.testing.assert_allclose(fit.stderr, stderr, rtol=1e-6)
    np.testing.assert_allclose(fit.intervals(0.9).T, stats.t.interval(0.9, 18, fit.x, stderr), 1e-6)
    assert fit.correlation[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)))
    np.testing.assert_allclose(fit.predictions, line(fit.x))
    assert fit.rss == pytest.approx(np.sum(fit.residuals**2))
    assert fit.result.converged
    assert fit.result.nfev < 40
    assert not fit.warnings


@pytest.mark.parametrize("noise", [0.1, np.linspace(0.05, 0.3, 20)], ids=["one", "each"])
def test_known_noise_and_missing_observations(noise):
    keep = np.arange(20) % 7 != 3
    fit = calibrate(decay, np.where(keep, DECAY, np.nan), [1, 3], noise=noise)
    sigma = np.broadcast_to(noise, 20)[keep]
    x, covariance = by_curve_fit(keep, sigma=sigma, absolute_sigma=True)
    np.testing.assert_allclose(fit.x, x, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(fit.residuals, np.where(keep, DECAY - decay(fit.x), np.nan))
    assert fit.dof == keep.sum() - 2


def test_log_and_fixed_variables_keep_the_users_units():
    space = uqopt.Space(
        [uqopt.Real("a", 1e-3, 1e3, log=True), uqopt.Real("<b>", 0, 9), uqopt.Real("c", 2, 2)]
    )
    fit = calibrate(decay, DECAY, bounds=space)
    np.testing.assert_allclose(fit.stderr, [*np.sqrt(np.diag(by_curve_fit()[1])), 0], rtol=1e-4)
    assert list(fit.params) == ["a", "<b>", "c"]
    assert "fixed" in str(fit)
    assert "<b>" not in fit._repr_html_()


@pytest.mark.slow
def test_intervals_cover_at_their_level():
    rng, truth = np.random.default_rng(1), np.array([3.0, 1.0])
    covered = []
    for _ in range(100):
        data = decay(truth) + rng.normal(0, 0.1, T.size)
        result = uqopt.LeastSquares([2, 2]).run(
            lambda x, data=data: uqopt.Outcome(residuals=decay(x) - data)
        )
        low, high = fit_from_result(result).intervals().T
        covered.append((low < truth) & (truth < high))
    assert 0.9 <= np.mean(covered) < 0.995


@pytest.mark.parametrize("digits", [17, 6])
def test_a_product_is_unidentifiable_and_the_rest_keeps_its_error(digits):
    def model(x):
        return [float(f"{value:.{digits}g}") for value in x[2] + x[0] * x[1] * T]

    fit = calibrate(model, LINE, [1, 1, 1], budget=300, rng=1)
    assert fit.unidentifiable == ("x1", "x2")
    assert fit.stderr[:2].tolist() == [np.inf] * 2
    assert fit.stderr[2] == pytest.approx(REGRESSION.intercept_stderr, rel=1e-2)
    assert "unidentifiable" in str(fit)


def test_a_parameter_without_effect_is_unidentifiable():
    fit = calibrate(line, LINE, [0, 0, 1], budget=100, rng=1)
    assert fit.unidentifiable == ("x3",)
    assert fit.stderr[1] == pytest.approx(REGRESSION.stderr, rel=1e-4)


def test_a_parameter_on_a_bound_is_named():
    fit = calibrate(line, LINE, [0, 0], bounds=[(None, None), (0, 1.95)], noise=0.1, rng=1)
    assert fit.at_bound == ("x2",)
    np.testing.assert_allclose(fit.stderr, [0.1 / np.sqrt(20), np.nan], rtol=1e-5)


@pytest.mark.parametrize("budget", [None, 1500])
def test_restarts_find_a_frequency(budget):
    data, bounds = 2 * np.sin(7 * T) + ERRORS, [(0, 5), (0, 10)]
    fit = calibrate(
        lambda x: x[0] * np.sin(x[1] * T), data, [1, 1], bounds=bounds, budget=budget, rng=1
    )
    np.testing.assert_allclose(fit.x, [2, 7], atol=0.1)


@pytest.mark.parametrize("name", ["MGH17", "Hahn1", "BoxBOD"])
def test_nist_cases_that_scipy_finds_hard(name):
    data = nist.load(name)
    fit = calibrate(data.model, data.y, data.starts[0], budget=2500, rng=1)
    assert fit.rss <= data.target
    np.testing.assert_allclose(np.sort(fit.stderr), np.sort(data.standard_errors), rtol=0.01)


@pytest.mark.parametrize("budget", [1, 3, 12, 40])
def test_every_run_counts_against_the_budget(budget):
    runs = []
    fit = calibrate(lambda x: runs.append(x) or decay(x), DECAY, [1, 3], budget=budget, rng=1)
    assert len(runs) == fit.result.nfev <= budget
    assert bool(fit.warnings) == (budget < 40)


def test_a_store_gives_the_fit_again_takes_more_budget_and_refuses_other_data(tmp_path):
    options = {"store": tmp_path / "fit.db", "rng": 1}
    short = calibrate(decay, DECAY, [1, 3], budget=12, **options)
    full = calibrate(decay, DECAY, [1, 3], budget=80, **options)
    assert full.rss < short.rss
    np.testing.assert_allclose(full.x, by_curve_fit()[0], rtol=1e-5)
    again = calibrate(lambda x: 1 / 0, DECAY, [1, 3], budget=80, **options)
    np.testing.assert_array_equal(again.covariance, full.covariance)
    with pytest.raises(ValueError, match="data"):
        calibrate(decay, DECAY[::-1], [1, 3], **options)


def test_workers_and_vectorizing_change_nothing():
    options = {"x0": [1, 3], "budget": 100, "rng": 1, "batch_size": 2}
    serial = calibrate(decay, DECAY, **options)
    with ThreadPoolExecutor(2) as pool:
        parallel = calibrate(decay, DECAY, workers=2, executor=pool, **options)
    vectorized = calibrate(lambda x: decay(x.T[..., None]), DECAY, vectorized=True, **options)
    for other in (parallel, vectorized):
        np.testing.assert_array_equal(other.result.history.x, serial.result.history.x)


def test_failures_even_at_the_start():
    fit = calibrate(lambda x: None if x[1] > 2 else decay(x), DECAY, [1, 3], rng=1)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(by_curve_fit()[1])), rtol=1e-4)
    with pytest.raises(ValueError, match="no licence"):
        calibrate(lambda x: uqopt.Failure("no licence"), DECAY, [1, 3], budget=10)


def test_a_constraint_holds_and_is_mentioned():
    fit = calibrate(line, LINE, [0, 0], constraints=lambda x: x.sum() - 2.8, budget=150, rng=1)
    assert fit.x.sum() == pytest.approx(2.8, abs=1e-5)
    assert "constraint" in " ".join(fit.warnings)


def test_an_external_simulator_brings_its_variables(tmp_path):
    simulator = Simulator(
        ["awk", 'BEGIN {print "sum", {{ a }} + {{ b }}; print "gap", {{ a }} - {{ b }} }'],
        variables=uqopt.Space([uqopt.Real("a", 0, 5), uqopt.Real("b", 0, 5)]),
        outputs={"sum": Output(after="sum"), "gap": Output(after="gap")},
        objective=Objective(match={"sum": 4.2, "gap": 1.0}),
        runs=tmp_path,
    )
    for data, noise in [({"sum": 4.2, "gap": 1.0}, 0.1), (None, 1)]:
        fit = calibrate(simulator, data, noise=noise, budget=40, rng=1)
        assert fit.params == pytest.approx({"a": 2.6, "b": 1.6}, abs=1e-4)
        np.testing.assert_allclose(fit.stderr, noise / np.sqrt(2), rtol=0.02)


def test_named_outputs():
    data = {"near": LINE[:5], "far": LINE[5:]}
    fit = calibrate(
        lambda x: {"far": line(x)[5:], "near": line(x)[:5], "other": 0},
        data,
        [0, 0],
        noise={"near": 0.1, "far": np.full(15, 0.1)},
    )
    assert fit.x[1] == pytest.approx(REGRESSION.slope)


TABLE = pd.DataFrame({"up": LINE, "down": np.where(T < 2, -10 * LINE, np.nan)}, index=T)


@pytest.mark.parametrize(
    ("form", "noise"),
    [
        (lambda y: pd.DataFrame({"t": T, "down": -y[1], "up": y[0]}), {"down": 1, "up": 0.1}),
        (lambda y: {"down": -y[1], "up": y[0]}, pd.Series({"down": 1, "up": 0.1})),
        (lambda y: np.column_stack([y[0], -y[1]]), [0.1, 1]),
    ],
    ids=["table", "dict", "array"],
)
def test_the_columns_of_a_table_are_matched_by_name(form, noise):
    fit = calibrate(lambda x: form([line(x), 10 * line(x)]), TABLE, [0, 0], noise=noise)
    seen = np.concatenate([np.arange(20), np.flatnonzero(T < 2)])
    np.testing.assert_allclose(fit.x[::-1], np.polyfit(T[seen], LINE[seen], 1), rtol=1e-6)
    np.testing.assert_allclose(fit.residuals[:, 0], LINE - line(fit.x))


def test_the_labels_of_a_series_are_matched_by_name():
    data = pd.Series({"a": 1.0, "b": 2.0})
    fit = calibrate(lambda x: pd.Series({"b": x[1], "a": x[0]}), data, [0, 0], noise=1)
    np.testing.assert_allclose(fit.x, [1, 2])


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("mistake", [np.transpose, np.ravel])
def test_predictions_in_another_layout_are_refused(mistake, named):
    data = LINE.reshape(4, 5)
    wrap = (lambda y: {"y": y}) if named else np.asarray
    with pytest.raises(ValueError, match=r"the shape of data, \(4, 5\)"):
        calibrate(lambda x: wrap(mistake(x * data)), wrap(data), [0])


@pytest.mark.parametrize("factor", [1, 10])
def test_outputs_that_cannot_share_a_noise_level_are_said(factor):
    data = {"a": LINE, "b": factor * LINE}
    fit = calibrate(lambda x: {"a": line(x), "b": factor * line(x)}, data, [0, 0], budget=30, rng=1)
    assert ("Give `noise` for each" in str(fit)) == (factor == 10)


def test_a_start_on_a_bound_is_left():
    fit = calibrate(line, LINE, [0, 0], bounds=[(0, 5), (0, 5)], budget=24, rng=1)
    np.testing.assert_allclose(fit.x, [REGRESSION.intercept, REGRESSION.slope], rtol=1e-6)


def test_tiny_moves_that_repeat_each_other_do_not_pass_for_exact():
    # Rounding gives each slope an error of about 1e-8, which the repeats do not show.
    moves = np.vstack([np.zeros(2), *[1e-8 * np.eye(2)] * 3])
    moves = np.vstack([moves, 1e-5 * np.eye(2), -1e-5 * np.eye(2)])
    points = np.array([1.3, REGRESSION.slope / 1.3]) + moves
    optimizer = uqopt.LeastSquares(points[0], noisy=True)
    outcomes = [
        uqopt.Outcome(residuals=a * b * T - (LINE - REGRESSION.intercept)) for a, b in points
    ]
    optimizer.add(points, outcomes)
    assert fit_from_result(optimizer.result).unidentifiable == ("x1", "x2")


def test_the_interval_of_a_log_variable_is_even_in_decades():
    space = uqopt.Space([uqopt.Real("a", 1e-3, 1e3, log=True)])
    fit = calibrate(lambda x: np.full(4, x[0]), [1, 2, 3, 2], bounds=space, noise=1, rng=1)
    # The mean is 2 with an error of 1/2, so its logarithm has an error of 1/4.
    np.testing.assert_allclose(fit.intervals(), [stats.lognorm.interval(0.95, 0.25, scale=2)], 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": LINE[:5]}, r"predictions: expected the shape of data, \(5,\)"),
        ({"data": np.full(20, np.nan)}, "data: expected at least one number"),
        ({"noise": 0}, "noise: expected positive"),
        ({"noise": [1, 2]}, r"noise: expected one number or shape \(20,\)"),
        ({"budjet": 5}, "Did you mean 'budget'"),
        ({"sigma": 0.1}, "Did you mean 'noise'"),
        ({"bounds": uqopt.Space([uqopt.Integer("n", 0, 3), uqopt.Real("a")])}, "integer.*'n'"),
        ({"maximize": True}, "no option 'maximize'"),
        ({"data": None}, "Outcome with residuals"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        calibrate(line, **{"data": LINE, "x0": [0, 0]} | arguments)


def test_too_few_observations_and_too_little_noise_are_said():
    exact = calibrate(lambda x: x, [1, 2], [0, 0])
    assert np.isnan(exact.stderr).all()
    assert "too few" in " ".join(exact.warnings)
    tight = calibrate(line, LINE, [0, 0], noise=0.01, budget=60, rng=1)
    assert "larger than the given noise" in " ".join(tight.warnings)


def search(method, budget):
    return uqopt.minimize(
        lambda x: uqopt.Outcome(residuals=decay(x) - DECAY),
        bounds=[(0, 5), (0, 4)],
        method=method,
        budget=budget,
        rng=1,
    )


@pytest.mark.parametrize("method", ["cmaes", "nelder-mead", "quasi-newton", "least-squares"])
def test_a_fit_from_any_history(method):
    fit = fit_from_result(search(method, 300), DECAY)
    np.testing.assert_allclose(fit.covariance, by_curve_fit()[1], rtol=1e-2)


@pytest.mark.parametrize(("method", "budget"), [("random", 30), ("cmaes", 2)])
def test_a_history_that_does_not_determine_the_slopes_says_so(method, budget):
    fit = fit_from_result(search(method, budget))
    assert np.isnan(fit.stderr).all()
    assert not fit.unidentifiable
    assert "do not determine" in " ".join(fit.warnings)
