"""Stores that releases have made must always open and resume. The files are never to be changed."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import uqopt
from tests.release import programs, programs_2

STORES = Path(__file__).with_name("stores")
# A scipy solver may take other steps in another version. Any other loss of state is an error.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*cannot retrace its steps")


def rows(store, statuses):
    """The ids, points and values as SQLite itself gives them."""
    with contextlib.closing(sqlite3.connect(store)) as db:
        found = db.execute("SELECT id, x, value, status FROM evaluations ORDER BY id").fetchall()
    ids, x, values, _ = zip(*(row for row in found if row[3] in statuses), strict=True)
    return ids, [json.loads(point) for point in x], np.array(values, dtype=float)


@pytest.fixture(params=["format_1", "format_2"])
def version(request):
    return request.param


def copy_of(name, folder, version="format_2"):
    return shutil.copy(STORES / version / f"{name}.sqlite", folder)


def assert_kept(before, store):
    ids, x, values = rows(store, ("ok", "failed"))
    count = len(before[0])
    assert (ids[:count], x[:count]) == before[:2]
    assert_array_equal(values[:count], before[2])
    assert len(ids) > count


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_a_store_opens_whole_and_resumes(name, version, tmp_path):
    store = copy_of(name, tmp_path, version)
    ids, x, values = rows(store, ("ok", "failed"))
    pending_ids, pending_x, _ = rows(store, ("pending",))

    def assert_whole(history):
        kept = np.isin(history.ids, ids)
        assert_array_equal(history.ids[kept], ids)
        assert_array_equal(history.x[kept], x)
        assert_array_equal(history.fun[kept], values)

    assert_whole(uqopt.load_result(store).history)
    cls, fun, keywords = programs.PROGRAMS[name]
    optimizer = cls(**keywords, rng=1, store=store)
    assert_array_equal(optimizer.pending.ids, pending_ids)
    assert_array_equal(optimizer.pending.x, pending_x)
    result = optimizer.run(fun)
    assert_whole(result.history)
    assert set(pending_ids) <= set(result.history.ids)
    # It has gone on beyond what was pending, to the budget or to the optimum, and repeated nothing.
    new = result.history.x[~np.isin(result.history.ids, ids)]
    assert len(new) > len(pending_ids)
    assert result.nfev == keywords["budget"] or (result.converged and result.fun < 1e-6)
    assert keywords.get("noisy") or not set(map(tuple, new.tolist())) & set(map(tuple, x))
    assert uqopt.load_result(store).fun == result.fun


def test_a_study_resumes(version, tmp_path):
    store = copy_of("study", tmp_path, version)
    before = rows(store, ("ok", "failed"))
    messages = programs.command(tmp_path, "run")[1]
    assert "changed" not in messages
    assert "anew" not in messages
    assert_kept(before, store)
    # The nearest point to (1, -2) on the line a - b = 2.5.
    assert uqopt.load_result(store).x == pytest.approx([0.75, -1.75], abs=0.02)


def test_a_calibration_resumes(version, tmp_path):
    store = copy_of("calibration", tmp_path, version)
    before = rows(store, ("ok", "failed"))
    assert programs.calibration(store, budget=100).x == pytest.approx([3, 1.5])
    assert_kept(before, store)


def test_a_robust_design_resumes(version, tmp_path):
    store = copy_of("robust", tmp_path, version)
    before = rows(store, ("ok", "failed"))
    result = programs.robust_design(store).run(lambda x: x @ x)
    assert result.fun == pytest.approx(0.1**2, rel=0.2)
    assert_kept(before, store)
    assert uqopt.load_result(store).task == "robust design"
    assert f"x1 = {result.x[0]:.10g}" in uqopt.load_result(store).message


@pytest.mark.parametrize("name", programs_2.PROGRAMS)
def test_a_search_that_is_new_in_format_2_resumes(name, tmp_path):
    store = copy_of(name, tmp_path)
    before, (pending, *_) = rows(store, ("ok", "failed")), rows(store, ("pending",))
    cls, fun, keywords = programs_2.PROGRAMS[name]
    result = cls(**keywords, rng=1, store=store).run(fun)
    assert_kept(before, store)
    assert set(pending) <= set(result.history.ids)
    assert result.nfev == keywords["budget"] or result.converged
    assert len(np.unique(result.history.x, axis=0)) == result.nfev


# The margin is normal, with a mean of 3 and a standard deviation of 1.
@pytest.mark.parametrize(
    ("name", "answer", "expected"),
    [
        ("propagate", "std", 1.0),
        ("reliability", "probability", stats.norm.sf(3)),
        ("reliable-design", "x", [1 + 0.1 * stats.norm.ppf(0.95)]),
    ],
)
def test_an_analysis_of_format_2_resumes(name, answer, expected, tmp_path):
    store = copy_of(name, tmp_path)
    before = rows(store, ("ok", "failed"))
    make, fun, _ = programs_2.ANALYSES[name]
    tolerance = 0.15 if name == "reliability" else 0.02
    assert getattr(make(store).run(fun), answer) == pytest.approx(expected, rel=tolerance)
    assert_kept(before, store)


def test_a_design_of_format_2_is_completed(tmp_path):
    store, called = copy_of("evaluate", tmp_path), []
    history = uqopt.evaluate(
        lambda x: called.append(x) or programs_2.margin(x), programs_2.DESIGN, store=store
    )
    assert_array_equal(called, programs_2.DESIGN[7:])
    assert_array_equal(history.fun, programs_2.margin(programs_2.DESIGN.T))


def test_a_revised_store_of_format_2_resumes(tmp_path):
    store = copy_of("revised", tmp_path)
    before = rows(store, ("ok", "failed"))
    assert programs_2.revised(store, 36).run(programs.valley).nfev == 36
    assert_kept(before, store)


def test_a_study_with_a_catalogue_of_format_2_resumes(tmp_path):
    store = copy_of("catalogue", tmp_path)
    before = rows(store, ("ok", "failed"))
    assert "changed" not in programs_2.run_study(tmp_path, budget=51)
    assert_kept(before, store)
    # Tube B with a wall of 4 mm meets the limit exactly; A and C cost 34 and 37.5 at the least.
    assert uqopt.load_result(store).fun == 16 + 3 * 4
