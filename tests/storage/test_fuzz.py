"""Whatever a store's tables hold, it gives a `StoreError` or a run that goes on and loses nothing.

`UQOPT_FUZZ_EXAMPLES` makes the search longer.
"""

import functools
import hashlib
import json
import os
import sqlite3
import warnings
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from uqopt import Failure, Outcome, StoreError, load_result
from uqopt.methods import METHODS, strategy_class

EXAMPLES = int(os.environ.get("UQOPT_FUZZ_EXAMPLES", "0"))
FUZZ = settings(
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    max_examples=EXAMPLES or 40,
)
FUZZED = sorted(METHODS) if EXAMPLES else ["cmaes", "restarts", "pso"]
BOX = [(-2, 2), (-1, 3)]
STRAYS = [
    *[None, True, 0, -1, 3, 2**63, 10**400, 0.5, -1e308, float("inf"), float("nan"), "", "x"],
    *[[], [[]], [1, 2], [1, 2, 3], {}, {"tuple": []}, {"dict": []}, {"transient": None}],
]
CELLS = [
    None,
    0,
    -1,
    7,
    2**63 - 1,
    0.5,
    float("inf"),
    "",
    "ok",
    "pending",
    "failed",
    b"",
    bytes(16),
]
# Random rather than drawn one by one, as hypothesis would favour the first branches of a tree.
GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)


def make(method, store):
    cls = strategy_class(method)
    return cls(bounds=BOX, budget=22, rng=1, noisy=method == "restarts", store=store)


def valley(x):
    if x[0] < -1:
        return Failure("no mesh")
    return Outcome(residuals=[10 * (x[1] - x[0] ** 2), 1 - x[0]], extras={"note": 1})


@pytest.fixture(scope="module")
def fresh_store(tmp_path_factory):
    """Gives a copy of a run that was stopped midway, with every kind of row."""
    folder = tmp_path_factory.mktemp("fuzz")

    @functools.cache
    def content(method):
        optimizer = make(method, folder / f"{method}.db")
        for _ in range(13):
            (candidate,) = optimizer.ask(1)
            optimizer.tell(candidate, valley(candidate.x))
        optimizer.add([[1.0, 1.5]], [valley(np.array([1.0, 1.5]))])
        optimizer.cancel(optimizer.ask(1))
        optimizer.ask(1)
        return optimizer.store.read_bytes()

    def copy(method):
        store = folder / "damaged.db"
        store.unlink(missing_ok=True)
        store.write_bytes(content(method))
        return store

    return copy


def pick(items, rng):
    return items[rng.integers(len(items))]


def places(node):
    """Each container in a JSON tree, with each of its keys."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], list | dict):
            yield from places(node[key])


def mangled(text, rng):
    """JSON with one part removed, or replaced by a stray value or by another of its parts."""
    root = [json.loads(text)]
    found = list(places(root))
    (parent, key), (other, other_key) = pick(found, rng), pick(found, rng)
    if (choice := rng.random()) < 0.1 and parent is not root:
        del parent[key]
    else:
        parent[key] = json.loads(
            json.dumps(other[other_key] if choice < 0.3 else pick(STRAYS, rng))
        )
    return json.dumps(root[0])


def write_state(db, name, tree, data):
    checksum = hashlib.sha256(tree.encode() + data).hexdigest()
    db.execute("REPLACE INTO state VALUES (?, ?, ?, ?)", (name, checksum, tree, data))


def read(store):
    result = load_result(store)
    history = result.history
    return str(result), history.to_dict(), history.residuals, history.ineq, history.step_size


def carry_on(method, store):
    """Finish the run. A store that is refused on opening must be left as it was."""
    before = store.read_bytes()
    with warnings.catch_warnings(action="ignore"):
        try:
            optimizer = make(method, store)
        except StoreError as error:
            assert store.name in str(error)
            assert store.read_bytes() == before
            return
        told = {}
        try:
            while batch := optimizer.ask():
                optimizer.bounds.check("asked", batch.x)
                assert told.keys().isdisjoint(batch.ids)
                told |= dict(zip(batch.ids, batch.x, strict=True))
                optimizer.tell(batch, [valley(x) for x in batch.x])
        except StoreError as error:
            assert "DELETE FROM state" in str(error) or "is damaged" in str(error)
            return
        result = optimizer.result
    assert optimizer.done and result.nfev <= 22
    rows = {id_: row for row, id_ in enumerate(result.history.ids)}
    for id_, x in told.items():
        np.testing.assert_array_equal(result.history.x[rows[id_]], x)


@FUZZ
@given(method=st.sampled_from(FUZZED), rng=GENERATORS)
def test_a_damaged_state_with_a_valid_checksum(fresh_store, method, rng):
    store = fresh_store(method)
    before = load_result(store).history
    with closing(sqlite3.connect(store)) as db, db:
        rows = db.execute("SELECT name, tree, data FROM state ORDER BY name").fetchall()
        name, tree, data = rows[int(rng.random() < 0.7)]
        if rng.random() < 0.2 and data:
            start = rng.integers(len(data))
            data = data[:start] + rng.bytes(8) + data[start + 8 :]
        else:
            tree = mangled(tree, rng)
        write_state(db, name, tree, data)
    carry_on(method, store)
    # However that went, the advice for a damaged state leads to the end of the run.
    with closing(sqlite3.connect(store)) as db, db:
        db.execute("DELETE FROM state")
    with pytest.warns(UserWarning, match="starts anew"):
        result = make(method, store).run(valley)
    assert result.nfev == 22 or result.converged
    after = load_result(store).history
    kept = np.isin(after.ids, before.ids)
    np.testing.assert_array_equal(after.x[kept], before.x)
    np.testing.assert_array_equal(after.fun[kept], before.fun)


@FUZZ
@given(table=st.sampled_from(["study", "evaluations", "generations"]), rng=GENERATORS)
def test_a_damaged_cell(fresh_store, table, rng):
    store = fresh_store("restarts")
    with closing(sqlite3.connect(store)) as db, db:
        cursor = db.execute(f"SELECT rowid, * FROM {table}")
        row, column = pick(cursor.fetchall(), rng), rng.integers(1, len(cursor.description))
        cell = pick(CELLS, rng)
        if isinstance(row[column], str) and rng.random() < 0.8:
            cell = mangled(row[column] if row[column][0] in "[{" else "0", rng)
        name = cursor.description[column][0]
        with suppress(sqlite3.IntegrityError):
            db.execute(f"UPDATE {table} SET {name} = ? WHERE rowid = ?", (cell, row[0]))
        if rng.random() < 0.1:
            db.execute(f"DELETE FROM {table} WHERE rowid = ?", row[:1])
    with suppress(StoreError):
        read(store)
    carry_on("restarts", store)


def test_a_state_that_only_the_strategy_finds_unsound_is_named_and_the_advice_works(fresh_store):
    store = fresh_store("cmaes")
    with closing(sqlite3.connect(store)) as db, db:
        tree, data = db.execute("SELECT tree, data FROM state WHERE name = 'strategy'").fetchone()
        root = json.loads(tree)
        root["namespace"]["state"] = "nonsense"
        write_state(db, "strategy", json.dumps(root), data)
    with pytest.raises(StoreError, match=r"AttributeError.*DELETE FROM state"):
        make("cmaes", store).run(valley)
    with closing(sqlite3.connect(store)) as db, db:
        db.execute("DELETE FROM state")
    with pytest.warns(UserWarning, match="starts anew"):
        assert make("cmaes", store).run(valley).nfev == 22
