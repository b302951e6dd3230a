"""What the store of a calibration or a profile says, and how it is revised and carried on."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import uqopt
from tests.analysis import format_1
from tests.analysis.format_1 import DATA, STORES, TIMES, decay
from uqopt import load_result
from uqopt.analysis import profile
from uqopt.stopping import MaxIterations


def reference(data, times=TIMES):
    x, covariance = curve_fit(lambda t, a, b: a * np.exp(-b * t), times, data, [3, 0.5])
    return x, np.sqrt(np.diag(covariance))


def assert_is(fit, data, times=TIMES):
    x, stderr = reference(data, times)
    np.testing.assert_allclose(fit.x, x, rtol=1e-4)
    np.testing.assert_allclose(fit.stderr, stderr, rtol=1e-2)


def never(x):
    raise AssertionError("The model was run.")


def test_the_stores_say_what_they_are(tmp_path):
    fit = format_1.fit(tmp_path / "fit.db")
    stored = load_result(tmp_path / "fit.db")
    assert (stored.task, stored.fun, stored.reasons) == ("calibration", fit.rss, fit.result.reasons)
    assert "No gain is left above the model's precision" in stored.message
    np.testing.assert_array_equal(stored.history.outputs["predictions"][0], decay([1, 1]))
    cut_short = profile(fit, parameters="x2", stop=MaxIterations(3), store=tmp_path / "p.db")
    assert cut_short.result.reasons == (uqopt.ExitReason.MAX_ITERATIONS,)
    assert load_result(tmp_path / "p.db").task == "profile"
    assert "profile of x2" in load_result(tmp_path / "p.db").message


OTHER = DATA * [1, 1.1, 1, np.nan, 1, 1.2]


@pytest.mark.parametrize(
    "change",
    [{"data": OTHER}, {"noise": 0.1}, {"bounds": [(0, 9), (0.3, 9)]}, {"method": "least-squares"}],
    ids=lambda change: next(iter(change)),
)
def test_a_revision_scores_the_runs_anew_and_repeats_none(change, tmp_path):
    store, runs = tmp_path / "fit.db", []
    before = format_1.fit(store).result.history
    with pytest.raises(uqopt.StoreError, match="revise=True"):
        format_1.fit(store, never, **change)
    with pytest.warns(UserWarning, match="runs still apply"):
        fit = format_1.fit(
            store, lambda x: runs.append(tuple(x)) or decay(x), revise=True, **change
        )
    assert not set(runs) & set(map(tuple, before.x))
    data, noise = change.get("data", DATA), change.get("noise", 1)
    first = fit.result.history.residuals[0]
    np.testing.assert_allclose(first, ((decay([1, 1]) - data) / noise)[~np.isnan(data)])
    seen = ~np.isnan(data)
    np.testing.assert_allclose(fit.x, reference(data[seen], TIMES[seen])[0], rtol=1e-4)
    assert np.isfinite(fit.stderr).all()
    again = format_1.fit(store, never, revise=True, **change)
    np.testing.assert_array_equal(again.covariance, fit.covariance)


@pytest.mark.parametrize("labels", [pd.date_range("2024", periods=6), pd.Index(TIMES / 3)])
@pytest.mark.parametrize("form", [pd.Series, lambda y, index: pd.DataFrame({"y": y}, index)])
def test_stored_predictions_are_paired_with_new_data_by_label(labels, form, tmp_path):
    def fit(rows, **options):
        data = form(DATA[rows], labels[rows])
        return format_1.fit(tmp_path / "fit.db", lambda x: form(decay(x), labels), data, **options)

    fit(slice(4))
    with pytest.warns(UserWarning, match=r"(\d+) of \1 runs still apply"):
        later = fit(slice(5, 0, -1), revise=True)
    np.testing.assert_allclose(later.result.history.residuals[0], (decay([1, 1]) - DATA)[:0:-1])
    assert_is(later, DATA[1:], TIMES[1:])


def test_complex_outputs_constraints_and_further_outputs_are_kept(tmp_path):
    def model(a, b):
        outputs = {"z": (1 + 2j) * decay([a, b]), "y": decay([a, b]), "note": "fine"}
        return uqopt.Outcome(0, ineq=[b - 5], extras=outputs)

    def fit(data, **options):
        space = uqopt.Space([uqopt.Real("a"), uqopt.Real("b")])
        return format_1.fit(tmp_path / "fit.db", model, data, bounds=space, by_name=True, **options)

    fit({"y": DATA})
    with pytest.warns(UserWarning, match=r"(\d+) of \1 runs still apply"):
        history = fit({"z": (1 + 2j) * DATA}, revise=True).result.history
    misfit = decay([1, 1]) - DATA
    np.testing.assert_allclose(history.residuals[0], [*misfit, *2 * misfit])
    assert history.ineq[0] == [-4]


def copied(name, target):
    return shutil.copy(STORES / f"{name}.sqlite", target)


def test_a_finished_fit_of_format_1_stays_so_and_its_profile_carries_on(tmp_path):
    store, other = copied("fit", tmp_path), copied("profile", tmp_path)
    assert (load_result(store).task, load_result(other).task) == ("calibration", "profile")
    fit = format_1.fit(store, never)
    assert_is(fit, DATA)
    before = load_result(other).history.x
    resumed = profile(format_1.fit(store), rng=1, store=other)
    np.testing.assert_array_equal(resumed.result.history.x[:20], before)
    np.testing.assert_allclose(
        resumed["x2"].interval, profile(format_1.fit(None))["x2"].interval, 1e-3
    )
    assert format_1.fit(store, budget=200).result.nfev > fit.result.nfev


def test_runs_of_format_1_have_no_predictions_to_compare_with_other_data(tmp_path):
    store = copied("fit", tmp_path)
    with pytest.raises(uqopt.StoreError, match="data"):
        format_1.fit(store, never, 2 * DATA)
    with pytest.warns(UserWarning, match=r"(\d+) of \1 runs still apply"):
        format_1.fit(store, bounds=[(None, None), (-50, None)], revise=True)
    with pytest.warns(UserWarning, match="no stored output 'predictions'"):
        assert_is(
            format_1.fit(store, data=2 * DATA, bounds=[(0, 9), (0, 9)], revise=True), 2 * DATA
        )


@pytest.mark.parametrize("method", ["auto", "least-squares"])
def test_a_match_of_format_1_carries_on_as_a_calibration(method, tmp_path):
    before = load_result(copied(method, tmp_path / "study.db"))
    assert before.task == "calibration"
    messages = format_1.command(tmp_path, "run", method=method, budget=60).stderr
    assert not any(word in messages.lower() for word in ("warning", "anew", "changed"))
    np.testing.assert_array_equal(
        load_result(tmp_path / "study.db").history.x[:8], before.history.x
    )
    status = format_1.command(tmp_path, "status", "--json", method=method, budget=60).stdout
    stderr = json.loads(status)["calibration"]["stderr"]
    np.testing.assert_allclose(list(stderr.values()), reference(DATA)[1], rtol=0.02)
