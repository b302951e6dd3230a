"""`status` reads only the runs that it needs, and says what it would say of them all."""

import contextlib
import sqlite3

import numpy as np
import pytest

from uqopt.cli.status import json_status, status_of, text_status
from uqopt.storage.database import StoreError
from uqopt.study import read_overview, read_study
from uqopt.study.overview import read_status

STUDIES = {
    "plain": {},
    "maximized": {"objective": 'maximize = "f"'},
    "constrained": {"constraints": "g = { lower = 5 }"},
    "infeasible": {"constraints": "g = { lower = 50 }"},
    "noisy": {"study": 'method = "random"\nbudget = 30\nnoisy = true'},
    "front": {"objective": 'minimize = "f"\nmaximize = "g"', "constraints": "g = { upper = 7 }"},
    "no front": {"objective": 'minimize = ["f", "g"]', "constraints": "g = { lower = 50 }"},
}


def fill(desk, **tables):
    """Told and added runs, with ties, failures, one that is mended, and one out of range."""
    method = "auto" if "g" in tables.get("objective", "") else "random"
    desk.write(
        **{
            "study": f'method = "{method}"\nbudget = 30\nbatch_size = 4',
            "outputs": "f = {}\ng = {}",
        }
        | tables
    )
    desk.ids("-n", 4)
    desk.tell("id,f,g\n0,failed,\n1,3,3\n2,failed,\n")
    rng = np.random.default_rng(1)
    runs = np.c_[rng.uniform(-5, 5, (200, 2)), rng.integers(0, 10, (200, 2))].tolist()
    first = desk.rows("export")[0]
    runs += [[first["a"], first["b"], 4, 4], [9, 9, -100, 6], [1, 1, "failed", ""]]
    desk("add", desk.results("a,b,f,g\n" + "".join(",".join(map(str, r)) + "\n" for r in runs)))
    return read_study(desk.path)


@pytest.mark.parametrize("kind", STUDIES)
def test_it_says_the_same_from_a_few_runs(desk, kind):
    study = fill(desk, **STUDIES[kind])
    whole = read_overview(study)
    assert status_of(study, as_json=True) == json_status(whole)
    assert status_of(study, as_json=False) == text_status(whole)
    assert "3 of 30 (2 failed, 1 pending), and 203 added" in text_status(whole)
    assert "for the 2 points that only ever failed" in text_status(whole)
    assert kind == "noisy" or len(read_status(study).result.history) < 10


@pytest.mark.parametrize(
    "damage", ["value = 'x'", "value = 9e999", "violation = NULL", "status = 'lost'"]
)
def test_a_damaged_score_is_noticed_in_any_run(desk, damage):
    study = fill(desk)
    with contextlib.closing(sqlite3.connect(desk.store)) as db, db:
        db.execute("PRAGMA ignore_check_constraints = ON")
        db.execute(f"UPDATE evaluations SET {damage} WHERE id = 100")
    with pytest.raises(StoreError, match="is damaged"):
        read_status(study)
