"""Runs, generations and saved states, to and from their rows."""

import hashlib
import itertools
import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from uqopt.common.arrays import FloatArray, IntArray, pack
from uqopt.history import GenerationSummary, Runs
from uqopt.outcomes import Failure, Outcome, Told, Unscored, normalise
from uqopt.space import Space
from uqopt.storage import codec
from uqopt.storage.database import Database

STATE_ADVICE = (
    "To carry on from the evaluations, run DELETE FROM state on a copy, in any SQLite client"
)

# What a run's outcome fills in, and a revision may work out anew.
_OUTCOME = (
    "status, value, violation, ineq, eq, residuals, objectives, outputs, extras, reason, excluded"
)
_FINISHED = f"SELECT id, x, added, {_OUTCOME} FROM evaluations WHERE status IN ('ok', 'failed')"
_ROWS_AT_ONCE = 10_000


def write_pending(db: Database, space: Space, points: Mapping[int, bytes], revision: int) -> None:
    db.connection.executemany(
        "INSERT INTO evaluations (id, status, x, inputs, asked_at, revision) "
        "VALUES (?, 'pending', ?, ?, ?, ?)",
        [(id_, *_place(space, point), time.time(), revision) for id_, point in points.items()],
    )


def write_cancelled(db: Database, ids: Iterable[int], revision: int) -> None:
    db.connection.executemany(
        "UPDATE evaluations SET status = 'cancelled', revision = ? WHERE id = ?",
        [(revision, id_) for id_ in ids],
    )


def write_retracted(db: Database, ids: Iterable[int], revision: int) -> None:
    db.connection.executemany(
        "UPDATE evaluations SET status = 'pending', reason = NULL, extras = NULL, told_at = NULL, "
        "revision = ? WHERE id = ?",
        [(revision, id_) for id_ in ids],
    )


def write_finished(db: Database, space: Space, runs: Runs, first: int, revision: int) -> None:
    """Write the runs from the row `first` on. One that was asked keeps the inputs it had then."""
    columns = f"{_OUTCOME}, added, told_at, revision"
    updates = ", ".join(f"{name} = excluded.{name}" for name in columns.split(", "))
    db.connection.executemany(
        f"INSERT INTO evaluations (id, x, inputs, {columns}) VALUES ({', '.join('?' * 17)}) "
        f"ON CONFLICT (id) DO UPDATE SET {updates}",
        [
            (
                runs.ids[row],
                *_place(space, runs.points[row]),
                *_outcome_cells(runs, row),
                *(runs.added[row], time.time(), revision),
            )
            for row in range(first, len(runs))
        ],
    )


def rewrite_scores(db: Database, runs: Runs) -> None:
    db.connection.executemany(
        f"UPDATE evaluations SET ({_OUTCOME}) = ({', '.join('?' * 11)}) WHERE id = ?",
        [(*_outcome_cells(runs, row), id_) for row, id_ in enumerate(runs.ids)],
    )


def rewrite_points(db: Database, points: Mapping[int, bytes]) -> None:
    db.connection.executemany(
        "UPDATE evaluations SET x = ? WHERE id = ?",
        [(_point_text(point), id_) for id_, point in points.items()],
    )


def read_finished(db: Database, space: Space, since: int = -1) -> Iterator[Runs]:
    """The runs that were written after the revision `since`, some thousands at a time."""
    cursor = db.connection.execute(f"{_FINISHED} AND revision > ? ORDER BY revision, id", (since,))
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        with db.reading("an evaluation"):
            runs = _runs(rows, space)
        yield runs


def read_chosen(db: Database, space: Space, ids: Iterable[int]) -> Runs:
    """These runs, the failed ones, and the others at the points of those."""
    failed = "SELECT x FROM evaluations WHERE status = 'failed'"
    query = f"{_FINISHED} AND (id IN ({', '.join(map(str, ids))}) OR x IN ({failed}))"
    rows = db.connection.execute(query).fetchall()
    with db.reading("an evaluation"):
        return _runs(rows, space)


def read_scores(db: Database, objectives: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """In id order, the good runs that apply: ids (n,), values (n, objectives), violations (n,)."""
    value = "objectives" if objectives > 1 else "value"
    rows = db.connection.execute(
        f"SELECT id, {value}, violation FROM evaluations "
        f"WHERE status = 'ok' AND excluded IS NULL AND {value} IS NOT NULL ORDER BY id"
    )
    # A list of so many rows would keep the garbage collector busy.
    cells = list(itertools.chain.from_iterable(rows))
    ids, values, violations = cells[::3], cells[1::3], cells[2::3]
    with db.reading("an evaluation"):
        numbers = json.loads(f"[{','.join(values)}]") if objectives > 1 else values
        scores = np.array(numbers, dtype=np.float64).reshape(len(ids), objectives)
        excess = np.array(violations, dtype=np.float64)
        if not (np.isfinite(scores).all() and (excess >= 0).all()):
            raise ValueError("its numbers are out of range")
        return np.array(ids, dtype=np.intp), scores, excess


def count_spent(db: Database) -> tuple[int, int]:
    """The finished runs that cost budget, and the failed ones among them."""
    spent, failed = db.connection.execute(
        "SELECT count(*), total(status = 'failed') FROM evaluations "
        "WHERE NOT added AND status IN ('ok', 'failed')"
    ).fetchone()
    return int(spent), int(failed)


def count_added(db: Database) -> int:
    return int(db.connection.execute("SELECT count(*) FROM evaluations WHERE added").fetchone()[0])


def read_exclusions(db: Database) -> dict[str, int]:
    """How many finished runs do not apply, for each reason, the most frequent first."""
    rows = db.connection.execute(
        "SELECT excluded, count(*) FROM evaluations WHERE excluded != '' "
        "AND status IN ('ok', 'failed') GROUP BY excluded ORDER BY count(*) DESC, min(id)"
    )
    return {str(why): count for why, count in rows}


def read_unfinished(db: Database, space: Space) -> list[tuple[int, str, bytes]]:
    """The id, status and point of each pending or cancelled candidate."""
    query = "SELECT id, status, x FROM evaluations WHERE status IN ('pending', 'cancelled')"
    rows = db.connection.execute(query).fetchall()
    with db.reading("a candidate"):
        points = _points([x for *_, x in rows], space, [row[1] == "pending" for row in rows])
        return [
            (int(id_), status, point) for (id_, status, _), point in zip(rows, points, strict=True)
        ]


def read_inputs(db: Database, *, unfinished: bool = False) -> dict[int, dict[str, Any]]:
    """The inputs by name of every row, or of the `unfinished` ones, by id."""
    condition = " WHERE status IN ('pending', 'cancelled')" * unfinished
    rows = db.connection.execute(f"SELECT id, inputs FROM evaluations{condition}")
    with db.reading("an evaluation"):
        return {id_: dict(json.loads(inputs)) for id_, inputs in rows}


def next_id(db: Database) -> int:
    query = "SELECT coalesce(max(id) + 1, 0) FROM evaluations"
    following = int(db.connection.execute(query).fetchone()[0])
    if not 0 <= following < 2**62:
        raise db.error("is damaged: an id is out of range")
    return following


def write_generations(db: Database, generations: Iterable[GenerationSummary]) -> None:
    db.connection.executemany(
        "INSERT INTO generations VALUES (NULL, ?, ?, ?, ?)",
        [(_little_endian(mean), _little_endian(step), *rest) for mean, step, *rest in generations],
    )


def read_generations(db: Database, dim: int, after: int = 0) -> Iterator[GenerationSummary]:
    query = "SELECT mean, step, best, median FROM generations WHERE number > ? ORDER BY number"
    for mean, step, best, median in db.connection.execute(query, (after,)):
        with db.reading("a generation"):
            if not len(memoryview(mean)) == len(memoryview(step)) == 8 * dim:
                raise ValueError("it has the wrong length")
            row = _little_endian(mean), _little_endian(step), _real(best), _real(median)
        yield GenerationSummary(*row)


def delete_search(db: Database) -> None:
    """Remove all that belongs to the search, and no run."""
    db.connection.execute("DELETE FROM generations")
    db.connection.execute("DELETE FROM state")


def write_state(db: Database, name: str, value: object, unless: str | None) -> str:
    """Save `value`, unless its checksum is the one given; return the checksum."""
    tree, data = codec.encode(value, "self")
    checksum = checksum_of(tree, data)
    if checksum != unless:
        row = name, checksum, tree, data
        db.connection.execute("REPLACE INTO state VALUES (?, ?, ?, ?)", row)
    return checksum


def read_checksum(db: Database, name: str) -> str | None:
    row = db.connection.execute("SELECT checksum FROM state WHERE name = ?", (name,)).fetchone()
    return None if row is None else str(row[0])


def read_state(db: Database, name: str) -> Any:
    query = "SELECT checksum, tree, data FROM state WHERE name = ?"
    row = db.connection.execute(query, (name,)).fetchone()
    if row is None:
        raise codec.UnusableState("it is missing")
    checksum, tree, data = row
    if not (type(tree) is str and type(data) is bytes and checksum == checksum_of(tree, data)):
        raise db.error(f"is damaged: the saved state fails its checksum. {STATE_ADVICE}")
    return codec.decode(tree, data)


def checksum_of(tree: str, data: bytes) -> str:
    return hashlib.sha256(tree.encode() + data).hexdigest()


def _place(space: Space, point: bytes) -> tuple[str, str]:
    return _point_text(point), json.dumps(space.params(np.frombuffer(point)))


def _point_text(point: bytes) -> str:
    return json.dumps([None if math.isnan(x) else x for x in np.frombuffer(point).tolist()])


def _points(texts: list[str], space: Space, inside: list[bool]) -> list[bytes]:
    if not texts:
        return []
    x = np.array(json.loads(f"[{','.join(texts)}]"), dtype=np.float64)
    if x.shape != (len(texts), len(space)):
        raise ValueError(f"x should have {len(space)} numbers")
    space.check("x", x[inside])
    return pack(x)


def _outcome_cells(runs: Runs, row: int) -> tuple[Any, ...]:
    detail = runs.details[row]
    vectors: list[str | None] = [None] * 4
    outputs = extras = reason = None
    if isinstance(detail, Failure):
        # A simulator's output may hold lone surrogates, which SQLite refuses.
        reason, extras = detail.reason.encode(errors="backslashreplace").decode(), detail.extras
    elif detail is not None:
        for index, part in enumerate((detail.ineq, detail.eq, detail.residuals, detail.objectives)):
            vectors[index] = json.dumps(part.tolist()) if part is not None and part.size else None
        outputs, extras = detail.outputs, detail.extras
        if outputs is not None and extras is not None:
            extras = {name: each for name, each in extras.items() if name not in outputs} or None
    named = [None if each is None else json.dumps(_jsonable(each)) for each in (outputs, extras)]
    status = "failed" if runs.failed(row) else "ok"
    numbers = runs.values[row], runs.violations[row]
    return status, *numbers, *vectors, *named, reason, runs.excluded[row]


def _runs(rows: list[Any], space: Space) -> Runs:
    runs = Runs()
    points = _points([row[1] for row in rows], space, [not row[-1] for row in rows])
    for point, (id_, _, added, status, value, violation, *texts, reason, excluded) in zip(
        points, rows, strict=True
    ):
        outcome: Told
        if status == "failed":
            outcome = Failure(reason, extras=texts[-1] and json.loads(texts[-1]))
        else:
            outcome = _outcome(value, *texts) if any(texts) else float(value)
            if not (excluded or violation >= 0) or isinstance(normalise(outcome), Failure):
                raise ValueError("its numbers are out of range")
        runs.append(
            int(id_), point, outcome, _real(violation), bool(added), excluded and str(excluded)
        )
    return runs


def _outcome(value: float | None, *texts: Any) -> Outcome:
    ineq, eq, residuals, several, outputs, extras = (text and json.loads(text) for text in texts)
    if value is None:
        return Unscored(math.nan, outputs=outputs, extras=extras)
    return Outcome(
        several or value, ineq=ineq, eq=eq, residuals=residuals, outputs=outputs, extras=extras
    )


def _little_endian(floats: bytes) -> bytes:
    """From the machine's byte order to the file's, or back."""
    return floats if sys.byteorder == "little" else np.frombuffer(floats).byteswap().tobytes()


def _real(value: float | None) -> float:
    """SQLite stores NaN as NULL."""
    return math.nan if value is None else float(value)


def _jsonable(value: Any) -> Any:
    """`value` as JSON can hold it. What it cannot becomes text, rather than cost the result."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)
