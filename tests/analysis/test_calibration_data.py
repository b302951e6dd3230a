"""Labelled, weighted and complex data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from tests.support.fits import TIMES, decay
from uqopt import calibrate
from uqopt.analysis import profile

DECAY = decay([3, 1.2]) + np.random.default_rng(0).normal(0, 0.05, 20)
PEER = curve_fit(lambda t, a, b: a * np.exp(-b * t), TIMES, DECAY, [3, 1])
DAYS = pd.date_range("2024-01-01", periods=21)
SIGNAL = np.random.default_rng(1).uniform(1, 2, 21)
OPTIONS = {"method": "least-squares", "rng": 1}


@pytest.mark.parametrize(
    ("measured", "predicted"),
    [
        (DAYS, DAYS),
        (DAYS.date, DAYS.to_period()),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        (np.round(np.arange(21) / 3, 2), np.arange(21) / 3),
        (np.arange(1, 22), np.arange(1.0, 22)),
        (pd.MultiIndex.from_product([list("abc"), range(7)]),) * 2,
    ],
    ids=["dates", "periods", "zones", "rounded", "integers", "levels"],
)
@pytest.mark.parametrize("form", [lambda y: y, lambda y: {"y": y}, lambda y: y.to_frame("y")])
def test_labels_are_aligned(measured, predicted, form):
    data, unit = pd.Series(3 * SIGNAL, measured).iloc[:-1], pd.Series(SIGNAL, predicted).iloc[1:]
    fit = calibrate(lambda x: form(x[0] * unit), form(data), [1], noise=0.1, **OPTIONS)
    assert fit.x == pytest.approx([3])
    assert fit.stderr == pytest.approx([0.1 / np.linalg.norm(SIGNAL[1:-1])])
    assert fit.dof == 18
    assert np.isnan(fit.predictions.flat[0])
    assert "1 of the 20 observations" in str(fit)


@pytest.mark.parametrize("index", [None, DAYS[:20]], ids=["default", "another kind"])
def test_other_indexes_go_by_position(index):
    fit = calibrate(
        lambda x: pd.Series(decay(x), index), pd.Series(DECAY, TIMES), [1, 1], **OPTIONS
    )
    np.testing.assert_allclose(fit.x, PEER[0], rtol=1e-5)


def test_noise_and_longer_predictions_are_aligned_too():
    noise = pd.Series(np.linspace(0.1, 1, 21), DAYS)
    data = pd.Series(3 * SIGNAL, DAYS).iloc[::2]
    unit = pd.Series(SIGNAL, DAYS).iloc[::-1]
    fit = calibrate(lambda x: x[0] * unit, data, [1], noise=noise.iloc[::-1], **OPTIONS)
    assert fit.stderr == pytest.approx([1 / np.linalg.norm((SIGNAL / noise).iloc[::2])])
    assert not fit.warnings


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DAYS + pd.Timedelta(hours=12), "21 of the data's 21 labels are missing"),
        (DAYS.tz_localize("UTC"), "time zone"),
        (DAYS[[0, *range(20)]], "occurs more than once"),
    ],
)
def test_labels_that_cannot_be_paired_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        calibrate(lambda x: pd.Series(x[0] * SIGNAL, index), pd.Series(SIGNAL, DAYS), [1])


def test_runs_that_predict_different_labels_give_no_errors():
    def model(x):
        return pd.Series(x[0] * SIGNAL, DAYS).iloc[: 21 if x[0] < 2 else 15]

    fit = calibrate(model, pd.Series(3 * SIGNAL, DAYS), [1], noise=1, **OPTIONS)
    assert np.isnan(fit.stderr).all()
    assert "same labels in every run" in str(fit)


@pytest.mark.parametrize(
    ("form", "name"),
    [
        (lambda t, y: pd.DataFrame({"hours": t, "y": y}), "hours"),
        (lambda t, y: {"hours": t, "y": y}, "hours"),
        (lambda t, y: np.column_stack([t, y]), "column 0"),
    ],
)
def test_a_column_of_times_is_no_observation(form, name):
    data = form(TIMES.round(3), DECAY)
    fit = calibrate(lambda x: form(TIMES, decay(x)), data, [1, 1], **OPTIONS)
    assert fit.dof == 18
    np.testing.assert_allclose(fit.covariance, PEER[1], rtol=1e-3)
    assert name in str(fit)
    shifted = calibrate(lambda x: form(TIMES + 0.1, decay(x)), data, [1, 1], **OPTIONS)
    assert np.isnan(shifted.stderr).all()
    assert f"No parameter changes {name}" in str(shifted)


def test_a_column_of_dates_is_refused_by_name():
    with pytest.raises(TypeError, match=r"data\['day'\].*index"):
        calibrate(decay, pd.DataFrame({"day": DAYS[:20], "y": DECAY}), [1, 1])


@pytest.mark.parametrize("factor", [1, 1e6])
def test_weights_count_up_to_a_factor_and_zero_leaves_out(factor):
    weights = np.arange(20.0) % 4
    kept = weights > 0
    x, covariance = curve_fit(
        lambda t, a, b: a * np.exp(-b * t), TIMES[kept], DECAY[kept], [3, 1], weights[kept] ** -0.5
    )
    fit = calibrate(decay, DECAY, [1, 1], weights=factor * weights, **OPTIONS)
    np.testing.assert_allclose(fit.x, x, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)
    assert fit.dof == 13
    assert "estimated noise" in str(fit)
    assert profile(fit, parameters=0)["x1"].interval == pytest.approx(fit.intervals()[0], rel=0.01)


@pytest.mark.parametrize("weights", [-1, 0, np.inf, [1, 2]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights"):
        calibrate(decay, DECAY, [1, 1], weights=weights)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_complex_value_is_two_observations(mixed):
    basis = np.column_stack([np.exp(1j * TIMES), 1 / (1 + 1j * TIMES)])
    data = basis @ [2, 1] + np.random.default_rng(0).normal(0, 0.1, (20, 2)) @ [1, 1j]
    design = np.vstack([basis.real, basis.imag, *[[1, 0]] * mixed])
    x, (rss,), *_ = np.linalg.lstsq(design, [*data.real, *data.imag, *[2.1] * mixed])
    if mixed:
        fit = calibrate(lambda x: {"z": basis @ x, "r": x[0]}, {"z": data, "r": 2.1}, [1, 0])
    else:
        fit = calibrate(lambda x: basis @ x, data, [1, 0])
    assert fit.dof == 38 + mixed
    np.testing.assert_allclose(
        fit.covariance, rss / fit.dof * np.linalg.inv(design.T @ design), 1e-5
    )
    np.testing.assert_allclose(fit.predictions[:20], basis @ x, rtol=1e-6)
    figure = pytest.importorskip("matplotlib.figure")
    from uqopt.analysis import plots

    ax = plots.fit(fit, TIMES, output="z" if mixed else None, ax=figure.Figure().subplots())
    np.testing.assert_allclose(ax.lines[2].get_ydata(), data.imag)


def test_complex_predictions_of_real_data_are_refused():
    with pytest.raises(TypeError, match="real numbers"):
        calibrate(lambda x: 1j * decay(x), DECAY, [1, 1])
