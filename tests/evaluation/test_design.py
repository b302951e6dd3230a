"""Given points: `evaluate`, `retry`, and runs that are added twice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

import uqopt
from uqopt import Failure, Outcome, StoreError, evaluate, load_result

X = np.array([[3.0, 1], [1, 2], [3, 1], [-5, 0], [2, 2]])


class Product:
    """Fails left of 0 unless it is `mended`, and is interrupted at the call `last`."""

    def __init__(self, mended=False, last=None):
        self.mended, self.last, self.calls = mended, last, []

    def __call__(self, x):
        if len(self.calls) == self.last:
            raise KeyboardInterrupt
        self.calls.append(x.tolist())
        return x[0] * x[1] if self.mended or x[0] >= 0 else np.nan


def ishigami(x):
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2


@pytest.mark.slow
def test_salibs_analysis_of_its_own_sample_gives_the_ishigami_indices(tmp_path):
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    x = sampling.sample(problem, 1024, calc_second_order=False, seed=1)
    history = evaluate(ishigami, x, vectorized=True, workers=2, store=tmp_path / "sample.db")
    assert_array_equal(history.x, x)
    found = analysis.analyze(problem, history.fun, calc_second_order=False, seed=1)
    # The variances in closed form, for a = 7 and b = 0.1.
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    total = v1 + v2 + v13
    assert found["S1"] == pytest.approx(np.array([v1, v2, 0]) / total, abs=0.03)
    assert found["ST"] == pytest.approx(np.array([v1 + v13, v2, v13]) / total, abs=0.03)


def test_every_row_is_run_and_comes_back_in_its_place():
    fun = Product()
    history = evaluate(fun, X)
    assert_array_equal(fun.calls, X)
    assert_array_equal(history.fun, [3, 2, 3, np.nan, 4])
    assert history.status.tolist() == ["ok", "ok", "ok", "failed", "ok"]


def test_only_the_rows_that_the_store_lacks_are_run(tmp_path):
    store = tmp_path / "sample.db"
    with pytest.raises(KeyboardInterrupt):
        evaluate(Product(last=2), X, store=store)
    fun = Product()
    assert_array_equal(evaluate(fun, X, store=store).fun, [3, 2, 3, np.nan, 4])
    assert_array_equal(fun.calls, X[2:])
    other, fun = np.array([[7.0, 7], *X[::-1]]), Product(mended=True)
    assert_array_equal(evaluate(fun, other, store=store).fun, [49, 4, np.nan, 3, 2, 3])
    assert_array_equal(evaluate(fun, other, store=store, retry=True).fun, [49, 4, 0, 3, 2, 3])
    assert fun.calls == [[7, 7], [-5, 0]]


def test_the_store_says_what_it_is_and_a_search_can_take_it_over(tmp_path):
    store = tmp_path / "sample.db"
    evaluate(Product(), X, store=store)
    result = load_result(store)
    assert (result.task, result.nfev, result.nfail) == ("evaluate", 5, 1)
    assert np.isnan(result.x).all() and "given design" in str(result)
    with pytest.raises(StoreError, match="task was 'evaluate'"):
        uqopt.CMAES(bounds=[(0, 4)] * 2, store=store)
    with pytest.warns(UserWarning, match="4 of 5 runs still apply"):
        assert uqopt.CMAES(bounds=[(0, 4)] * 2, store=store, revise=True).result.fun == 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_outputs_by_name_and_arrays(tmp_path, vectorized):
    store, design = tmp_path / "sample.db", pd.DataFrame(X, columns=["w", "h"])

    def named(x):
        return {"area": x[..., 0] * x[..., 1], "sides": x}

    history = evaluate(named, design, store=store, vectorized=vectorized)
    for each in (history, load_result(store).history):
        assert (each.space.names, set(each.status)) == (("w", "h"), {"ok"})
        assert_array_equal(each.outputs["area"], X.prod(axis=1))
        assert_array_equal(each.outputs["sides"], X)
    assert_array_equal(evaluate(lambda x: 2 * x, X, vectorized=vectorized).outputs["y"], 2 * X)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([], {}, r"shape \(k, d\)"),
        ([1, 2], {}, r"shape \(k, d\)"),
        ([[1, np.nan]], {}, "variable 'x2': expected a finite number"),
        (X, {"bounds": [(0, 9)] * 2}, "row 3, variable 'x1'"),
        (X, {"worker": 2}, "Did you mean 'workers'"),
    ],
)
def test_a_faulty_design_is_refused_before_any_run(x, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(pytest.fail, x, **options)


def test_an_optimizer_refuses_outputs_without_a_value():
    optimizer = uqopt.CMAES([0, 0])
    with pytest.raises(TypeError, match=r"Outcome\(value, outputs="):
        optimizer.tell(optimizer.ask(1), {"mass": 1.0})


@pytest.mark.parametrize("stored", [False, True])
def test_retry_runs_the_failed_points_once_the_budget_is_spent(tmp_path, stored):
    options = {"bounds": [(-2, 2), (1, 2)], "budget": 12, "rng": 1}
    optimizer = uqopt.RandomSearch(**options, store=tmp_path / "run.db" if stored else None)
    first = optimizer.run(Product()).history
    failed = first.status == "failed"
    with pytest.raises(ValueError, match="which did not fail"):
        optimizer.retry(pytest.fail, first.ids[~failed][0])
    assert optimizer.retry(Product(), first.ids[failed][0]).status.tolist() == ["failed"]
    with pytest.raises(KeyboardInterrupt):
        optimizer.retry(Product(mended=True, last=1))
    assert_array_equal(optimizer.retry(Product(mended=True)).x, first.x[failed][1:])
    assert not len(optimizer.retry(pytest.fail))
    result = load_result(optimizer.store) if stored else optimizer.result
    assert (result.nfev, result.fun) == (12, first.x.prod(axis=1).min())
    assert_array_equal(result.history.fun[:12], first.fun)


@pytest.mark.parametrize(("noisy", "kept"), [(False, 3), (True, 4)])
def test_a_run_is_added_once_unless_it_may_be_a_replicate(noisy, kept):
    optimizer = uqopt.CMAES([0, 0], noisy=noisy)
    for _ in range(2):
        optimizer.add(
            [[1, 1], [1, 1], [1, 1], [2, 2]], [1.0, Outcome(1.0), 1.5, Failure()], once=True
        )
    assert len(optimizer.result.history) == kept
