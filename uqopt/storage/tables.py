"""Evaluations and generations, to and from their rows."""

import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from uqopt.arrays import unpack
from uqopt.engine.arguments import check_shapes
from uqopt.engine.ledger import Ledger
from uqopt.history import Evaluation, GenerationSummary
from uqopt.outcomes import Failure, Outcome, normalise
from uqopt.scaling import Scaling
from uqopt.space import Space
from uqopt.storage.database import Database

_FINISHED = (
    "SELECT id, status, x, value, violation, ineq, eq, residuals, extras, reason, added "
    "FROM evaluations WHERE status IN ('ok', 'failed')"
)
_ROWS_AT_ONCE = 10_000


def write_pending(db: Database, points: Mapping[int, bytes], revision: int) -> None:
    db.connection.executemany(
        "INSERT INTO evaluations (id, status, x, asked_at, revision) "
        "VALUES (?, 'pending', ?, ?, ?)",
        [(id_, _point_text(point), time.time(), revision) for id_, point in points.items()],
    )


def write_cancelled(db: Database, ids: Iterable[int], revision: int) -> None:
    db.connection.executemany(
        "UPDATE evaluations SET status = 'cancelled', revision = ? WHERE id = ?",
        [(revision, id_) for id_ in ids],
    )


def write_finished(db: Database, evaluations: Iterable[Evaluation], revision: int) -> None:
    db.connection.executemany(
        "REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, "
        "(SELECT asked_at FROM evaluations WHERE id = ?), ?, ?)",
        [(*_row(each), each.id, time.time(), revision) for each in evaluations],
    )


def write_summary(db: Database, summary: GenerationSummary) -> None:
    row = _little_endian(summary.mean), _little_endian(summary.step), summary.best, summary.median
    db.connection.execute("INSERT INTO generations VALUES (NULL, ?, ?, ?, ?)", row)


def read_into(db: Database, ledger: Ledger, scaling: Scaling, since: int) -> None:
    """Bring `ledger` up to date with all that was written after the revision `since`."""
    cursor = db.connection.execute(f"{_FINISHED} AND revision > ? ORDER BY revision, id", (since,))
    while rows := cursor.fetchmany(_ROWS_AT_ONCE):
        evaluations = _evaluations(db, rows, len(scaling.space))
        check_points(db, scaling.space, [each.point for each in evaluations])
        with db.reading("an evaluation"):
            outcomes = [each.detail or each.value for each in evaluations]
            check_shapes("its outcome", outcomes, ledger.shape)
        ledger.record(evaluations)
    if ledger.keeps_history:
        query = "SELECT mean, step, best, median FROM generations WHERE number > ? ORDER BY number"
        for mean, step, best, median in db.connection.execute(query, (len(ledger.summaries),)):
            with db.reading("a generation"):
                if not len(memoryview(mean)) == len(memoryview(step)) == 8 * scaling.lower.size:
                    raise ValueError("it has the wrong length")
                mean, step = _little_endian(mean), _little_endian(step)
                ledger.summaries.append(GenerationSummary(mean, step, _real(best), _real(median)))


def check_points(db: Database, space: Space, points: list[bytes]) -> None:
    with db.reading("an evaluation"):
        space.check("x", unpack(points, len(space)))


def read_finished(db: Database, size: int, ids: list[int] | None) -> dict[int, Evaluation]:
    """The finished evaluations among `ids`, or all of them, by id."""
    if ids is None:
        rows = db.connection.execute(_FINISHED)
    else:
        query = f"{_FINISHED} AND id IN (SELECT value FROM json_each(?))"
        rows = db.connection.execute(query, (json.dumps(ids),))
    return {evaluation.id: evaluation for evaluation in _evaluations(db, rows, size)}


def read_unfinished(db: Database, size: int) -> Iterator[tuple[int, str, bytes]]:
    """The id, status and point of each pending or cancelled candidate."""
    query = "SELECT id, status, x FROM evaluations WHERE status IN ('pending', 'cancelled')"
    with db.reading("a candidate"):
        for id_, status, x in db.connection.execute(query).fetchall():
            yield id_, status, _point(x, size)


def next_id(db: Database) -> int:
    query = "SELECT coalesce(max(id) + 1, 0) FROM evaluations"
    following = int(db.connection.execute(query).fetchone()[0])
    if not 0 <= following < 2**62:
        raise db.error("is damaged: an id is out of range")
    return following


def _row(evaluation: Evaluation) -> tuple[Any, ...]:
    id_, point, value, violation, detail, added = evaluation
    texts: list[str | None] = [None] * 5
    if isinstance(detail, Failure):
        # A simulator's output may hold lone surrogates, which SQLite refuses.
        texts[4] = detail.reason.encode(errors="backslashreplace").decode()
    elif detail is not None:
        for index, part in enumerate((detail.ineq, detail.eq, detail.residuals)):
            texts[index] = json.dumps(part.tolist()) if part is not None and part.size else None
    if detail is not None and detail.extras is not None:
        texts[3] = json.dumps(_jsonable(detail.extras))
    status = "failed" if evaluation.failed else "ok"
    return id_, status, _point_text(point), value, violation, *texts, added


def _evaluations(db: Database, rows: Iterable[Any], size: int) -> list[Evaluation]:
    evaluations = []
    with db.reading("an evaluation"):
        for id_, status, x, value, violation, *texts, reason, added in rows:
            detail: Outcome | Failure | None = None
            if status == "failed":
                detail = Failure(reason, extras=texts[3] and json.loads(texts[3]))
                value = violation = math.nan
            elif any(texts):
                ineq, eq, residuals, extras = (text and json.loads(text) for text in texts)
                detail = Outcome(
                    value, ineq=ineq or (), eq=eq or (), residuals=residuals, extras=extras
                )
            if status == "ok" and not (
                math.isfinite(value)
                and violation >= 0
                and (not detail or normalise(detail) is detail)
            ):
                raise ValueError("its numbers are out of range")
            point = _point(x, size)
            evaluations.append(
                Evaluation(id_, point, float(value), float(violation), detail, bool(added))
            )
    return evaluations


def _point_text(point: bytes) -> str:
    return json.dumps(np.frombuffer(point).tolist())


def _point(text: str, size: int) -> bytes:
    point = np.array(json.loads(text), dtype=np.float64)
    if point.shape != (size,) or not np.isfinite(point).all():
        raise ValueError(f"x should have {size} finite numbers")
    return point.tobytes()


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
