import shutil
import sqlite3
import warnings
from contextlib import closing, contextmanager

import numpy as np
import pytest

import uqopt
from uqopt import StoreError, load_result


def cmaes(store=None, budget=24):
    return uqopt.CMAES(bounds=[(-5, 6)] * 2, budget=budget, rng=1, population=6, store=store)


def sphere(x):
    return float(x @ x)


def sql(store, script):
    with closing(sqlite3.connect(store)) as connection:
        connection.executescript(script)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def store(tmp_path):
    cmaes(tmp_path / "run.db", budget=15).run(sphere)
    return tmp_path / "run.db"


def assert_refused(store, message, openers=(cmaes, load_result)):
    before = contents(store.parent)
    for opener in openers:
        with pytest.raises(StoreError, match=message) as caught:
            opener(store)
        assert store.name in str(caught.value)
        assert contents(store.parent) == before


@pytest.mark.parametrize("content", [b"x", b"ab", b"id,x\n1,2\n" * 999, bytes(8192)], ids=len)
def test_another_kind_of_file_is_left_alone(store, content):
    store.write_bytes(content)
    assert_refused(store, "is not a uqopt store")


@pytest.mark.parametrize("mode", ["DELETE", "WAL"])
def test_another_programs_database_is_left_alone_with_its_log(tmp_path, mode):
    with closing(sqlite3.connect(tmp_path / "their.db")) as connection:
        connection.executescript(f"PRAGMA journal_mode = {mode}; CREATE TABLE study (key, value)")
        crashed = shutil.copytree(tmp_path, tmp_path / "crashed")
    assert_refused(crashed / "their.db", "another SQLite database")


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("PRAGMA user_version = 3", "format version 3.*Upgrade"),
        ("DROP TABLE evaluations", "damaged"),
        ("DELETE FROM study WHERE key = 'settings'", "damaged"),
        ("UPDATE study SET value = '-1' WHERE key = 'seed'", "damaged: its seed"),
        ("UPDATE evaluations SET x = '[1]' WHERE id = 3", "damaged: an evaluation"),
        ("UPDATE evaluations SET x = '[1, null]' WHERE id = 3", "damaged: an evaluation"),
        ("UPDATE evaluations SET value = 'low' WHERE id = 3", "damaged: an evaluation"),
        ("UPDATE evaluations SET x = '[1, 7]' WHERE id = 3", "damaged: an evaluation"),
        ("UPDATE evaluations SET ineq = '[0]' WHERE id = 3", "damaged: an evaluation"),
        ("CREATE TRIGGER t AFTER UPDATE ON study BEGIN DELETE FROM evaluations; END", "a trigger"),
        ("DROP TABLE generations; CREATE VIEW generations AS SELECT 1", "a view"),
        (
            "CREATE TABLE t AS SELECT * FROM evaluations; UPDATE t SET id = NULL; "
            "DROP TABLE evaluations; ALTER TABLE t RENAME TO evaluations",
            "damaged: an evaluation",
        ),
        ("UPDATE generations SET mean = 16", "damaged: a generation"),
    ],
)
def test_a_later_or_damaged_store_is_left_alone(store, script, message):
    sql(store, script)
    assert_refused(store, message)


@pytest.mark.parametrize("kept", [50, 4096, -4096])
def test_a_store_that_was_cut_short_is_left_alone(store, kept):
    store.write_bytes(store.read_bytes()[:kept])
    assert_refused(store, "damaged|not a uqopt store")


def test_a_damaged_state_is_refused_and_the_advice_works(store):
    sql(store, "UPDATE state SET tree = replace(tree, '1', '2')")
    assert_refused(store, "DELETE FROM state", [cmaes])
    sql(store, "DELETE FROM state")
    with pytest.warns(UserWarning, match="starts anew"):
        assert cmaes(store).run(sphere).nfev == 24


def test_a_read_only_store_can_only_be_read(store):
    store.chmod(0o444)
    assert_refused(store, "read-only", [cmaes])
    before = contents(store.parent)
    assert load_result(store).nfev == 15
    assert contents(store.parent) == before


def test_paths_that_cannot_be_stores(tmp_path):
    with pytest.raises(StoreError, match="is a folder"):
        cmaes(tmp_path)
    with pytest.raises(StoreError, match="its folder does not exist"):
        cmaes(tmp_path / "missing" / "run.db")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        load_result(tmp_path / "run.db")
    with pytest.raises(TypeError, match="store: expected a file name, got 3"):
        cmaes(3)
    assert contents(tmp_path) == {}


def test_flipped_bytes_give_a_store_error_or_a_usable_store(store):
    intact, rng, refused = store.read_bytes(), np.random.default_rng(0), 0
    used = np.flatnonzero(np.frombuffer(intact, np.uint8))
    for position in rng.choice(used, 400):
        damaged = bytearray(intact)
        damaged[position] ^= 1 << rng.integers(8)
        store.write_bytes(damaged)
        for opener in (load_result, lambda store: cmaes(store).result):
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    str(opener(store))
            except StoreError:
                refused += 1
                assert store.read_bytes() == damaged
    assert refused > 100


@contextmanager
def file_size_limit(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def bulky(x):
    return uqopt.Outcome(sphere(x), extras={"log": "." * 9000})


@pytest.mark.parametrize("full", ["journal", "store"])
def test_on_a_full_disk_tell_raises_and_can_be_repeated(store, full):
    optimizer = cmaes(store)
    batch = optimizer.ask()
    outcomes = [bulky(x) for x in batch.x]
    with (
        pytest.raises(StoreError, match="disk is full"),
        file_size_limit(0 if full == "journal" else store.stat().st_size),
    ):
        optimizer.tell(batch, outcomes)
    assert (optimizer.result.nfev, load_result(store).nfev, optimizer.pending) == (15, 15, batch)
    optimizer.tell(batch, outcomes)
    np.testing.assert_array_equal(optimizer.run(sphere).history.x, cmaes().run(sphere).history.x)


def test_on_a_full_disk_ask_raises_and_later_gives_the_same_points(tmp_path):
    optimizer = cmaes(tmp_path / "run.db")
    with pytest.raises(StoreError, match="disk is full"), file_size_limit(0):
        optimizer.ask()
    assert optimizer.ask() == cmaes().ask()


def test_on_a_full_disk_run_shows_what_it_could_not_store(store):
    optimizer = cmaes(store)
    with pytest.raises(StoreError) as caught, file_size_limit(store.stat().st_size):
        optimizer.run(bulky)
    assert caught.value.__notes__[0].startswith("Not stored, by id: {15: Outcome(value=")
    assert optimizer.run(sphere).nfev == 24
