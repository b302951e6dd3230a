"""Stores that releases have made must always open and resume. The files are never to be changed."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import uqopt
from tests.release import programs

STORES = Path(__file__).with_name("stores")
# A scipy solver may take other steps in another version. Any other loss of state is an error.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*cannot retrace its steps")


def rows(store, statuses):
    """The ids, points and values as SQLite itself gives them."""
    with contextlib.closing(sqlite3.connect(store)) as db:
        found = db.execute("SELECT id, x, value, status FROM evaluations ORDER BY id").fetchall()
    ids, x, values, _ = zip(*(row for row in found if row[3] in statuses), strict=True)
    return ids, [json.loads(point) for point in x], np.array(values, dtype=float)


def copy_of(name, folder):
    return shutil.copy(STORES / "format_1" / f"{name}.sqlite", folder)


def assert_kept(before, store):
    ids, x, values = rows(store, ("ok", "failed"))
    count = len(before[0])
    assert (ids[:count], x[:count]) == before[:2]
    assert_array_equal(values[:count], before[2])
    assert len(ids) > count


@pytest.mark.parametrize("name", programs.PROGRAMS)
def test_a_store_of_format_1_opens_whole_and_resumes(name, tmp_path):
    store = copy_of(name, tmp_path)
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


def test_a_study_of_format_1_resumes(tmp_path):
    store = copy_of("study", tmp_path)
    before = rows(store, ("ok", "failed"))
    messages = programs.command(tmp_path, "run")[1]
    assert "changed" not in messages
    assert "anew" not in messages
    assert_kept(before, store)
    # The nearest point to (1, -2) on the line a - b = 2.5.
    assert uqopt.load_result(store).x == pytest.approx([0.75, -1.75], abs=0.02)


def test_a_calibration_of_format_1_resumes(tmp_path):
    store = copy_of("calibration", tmp_path)
    before = rows(store, ("ok", "failed"))
    assert programs.calibration(store, budget=100).x == pytest.approx([3, 1.5])
    assert_kept(before, store)


def test_a_robust_design_of_format_1_resumes(tmp_path):
    store = copy_of("robust", tmp_path)
    before = rows(store, ("ok", "failed"))
    result = programs.robust_design(store).run(lambda x: x @ x)
    assert result.fun == pytest.approx(0.1**2, rel=0.2)
    assert_kept(before, store)
    assert uqopt.load_result(store).task == "robust design"
    assert f"x1 = {result.x[0]:.10g}" in uqopt.load_result(store).message
