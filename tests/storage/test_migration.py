"""A store of format 1 is upgraded wholly or not at all, and only when it is written to."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import uqopt
from tests.release import programs
from uqopt import StoreError, load_result
from uqopt.storage import lock
from uqopt.storage.database import Database

FORMAT_1 = Path(programs.__file__).with_name("stores") / "format_1"

# Kills itself once SQLite has been given so many statements.
KILLED = """
import itertools, os, signal, sqlite3, sys, uqopt

def connect(*arguments, connect=sqlite3.connect, count=itertools.count(1), **options):
    connection = connect(*arguments, **options)
    def trace(statement):
        if sys.argv[2] in statement and next(count) == int(sys.argv[3]):
            os.kill(os.getpid(), signal.SIGKILL)
    connection.set_trace_callback(trace)
    # With a small cache, changed pages reach the file before the commit.
    connection.execute("PRAGMA cache_size = 1")
    return connection

sqlite3.connect = connect
uqopt.CMAES(bounds=[(-2, 2), (-1, 3)], budget=60, store=sys.argv[1])
"""


def copy_of(name, folder):
    return Path(shutil.copy(FORMAT_1 / f"{name}.sqlite", folder))


def cmaes(store, **options):
    return uqopt.CMAES(**programs.PROGRAMS["cmaes"][2] | options, store=store)


def dump(store):
    with closing(sqlite3.connect(store)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


@pytest.mark.parametrize("name", sorted(path.stem for path in FORMAT_1.iterdir()))
def test_reading_writes_nothing(name, tmp_path):
    store = copy_of(name, tmp_path)
    store.chmod(0o444)
    assert len(load_result(store).history) >= 10
    assert store.read_bytes() == (FORMAT_1 / store.name).read_bytes()
    assert list(tmp_path.iterdir()) == [store]


def test_status_writes_nothing_and_a_studys_outputs_get_their_names(tmp_path):
    store = copy_of("study", tmp_path)
    programs.command(tmp_path, "status")
    assert store.read_bytes() == (FORMAT_1 / store.name).read_bytes()
    history = load_result(store).history
    a, b = history.x.T
    assert history.outputs["gap"] == pytest.approx(a - b, abs=1e-4)
    assert_array_equal(history.outputs["cost"], history.fun)
    assert history.extras[0] == {name: column[0] for name, column in history.outputs.items()}


def test_a_refused_opening_leaves_the_format(tmp_path):
    store = copy_of("cmaes", tmp_path)
    with pytest.raises(StoreError, match="other settings"):
        cmaes(store, population=9)
    with lock.exclusive_run(Database(store, writable=True)):
        before = store.read_bytes()
        with pytest.raises(StoreError, match="in use by a run of an earlier release"):
            cmaes(store)
        assert store.read_bytes() == before
    assert dump(store)[0] == 1


def test_an_upgraded_store_has_the_tables_of_a_new_one(tmp_path):
    def columns(store):
        cmaes(store)
        with closing(sqlite3.connect(store)) as db:
            return db.execute("PRAGMA table_info(evaluations)").fetchall()

    assert columns(copy_of("cmaes", tmp_path)) == columns(tmp_path / "new.db")


def test_an_old_store_can_be_revised(tmp_path):
    store = copy_of("auto", tmp_path)
    old = load_result(store)
    with pytest.warns(UserWarning, match="41 of 41 runs still apply"):
        result = cmaes(store, bounds=[(-3, 3), (-1, 3)], revise=True).run(programs.valley)
    assert_array_equal(result.history.x[:41], old.history.x)
    assert result.nfev == 60


@pytest.mark.skipif(sys.platform == "win32", reason="it needs SIGKILL")
@pytest.mark.parametrize(
    ("statement", "count"),
    [
        ("ALTER TABLE", 3),
        ("UPDATE evaluations", 30),
        ("UPDATE state", 1),
        ("user_version = 2", 1),
        ("COMMIT", 2),
    ],
)
def test_a_kill_during_the_upgrade_leaves_format_1_whole(statement, count, tmp_path):
    store = copy_of("cmaes", tmp_path)
    before = dump(store)
    killed = subprocess.run([sys.executable, "-c", KILLED, store, statement, str(count)])
    assert killed.returncode == -signal.SIGKILL
    assert Path(f"{store}-journal").exists()
    assert dump(store) == before
    assert cmaes(store).run(programs.valley).nfev == 60
    assert dump(store)[0] == 2


def test_an_option_that_the_old_release_lacked_may_only_be_at_its_default(tmp_path):
    store = copy_of("cmaes", tmp_path)
    with pytest.raises(StoreError, match="selection was 'its default', and is now 'plus'"):
        cmaes(store, selection="plus")
    assert cmaes(store, selection="comma").result.nfev == 40
