"""Saving and restoring all that is not a finished run: the planner's state, and the queue."""

import logging
import warnings
from types import SimpleNamespace

import attrs
import numpy as np

from uqopt.engine import soundness
from uqopt.engine.planner import Planner, RunState
from uqopt.engine.revision import locate
from uqopt.engine.work_queue import WorkQueue
from uqopt.storage import tables
from uqopt.storage.codec import OutdatedState, UnusableState
from uqopt.storage.database import MALFORMED, Database, StoreError

_LOGGER = logging.getLogger("uqopt")


def save(db: Database, planner: Planner, checksums: dict[str, str]) -> None:
    """Write the parts that differ from `checksums`, which are brought up to date."""
    queue, ids = planner.runs.queue, planner.runs.log.runs.ids
    state, proposals = planner.saved()
    # Runs are saved once, in their own table, and referred to by id.
    by_id = attrs.evolve(
        queue,
        answers={ticket: row if row is None else ids[row] for ticket, row in queue.answers.items()},
        unproposed=[ids[row] for row in queue.unproposed],
    )
    parts = {"strategy": state, "agenda": SimpleNamespace(queue=by_id, proposals=proposals)}
    for name, part in parts.items():
        checksums[name] = tables.write_state(db, name, part, unless=checksums.get(name))


def restore(db: Database, planner: Planner, checksums: dict[str, str]) -> None:
    """Read the saved state; if it cannot be used, carry on from the runs."""
    try:
        _restore(db, planner, checksums)
        return
    except OutdatedState as error:
        _LOGGER.info("The search starts from the stored runs, as %s.", error)
    except UnusableState as error:
        warnings.warn(
            f"the state saved in {str(db.path)!r} cannot be used, as {error}. "
            "The search starts anew from the stored evaluations, none of which is lost.",
            stacklevel=2,
        )
    checksums.clear()
    start_from_runs(db, planner)


def start_from_runs(db: Database, planner: Planner) -> None:
    """Begin a new search, which is shown all runs that apply. What is pending stays so."""
    runs = planner.runs
    if not runs.log.keeps_history:
        runs.clear()
        for finished in tables.read_finished(db, runs.problem.space):
            runs.log.record(finished)
    queue = runs.queue = WorkQueue(unproposed=runs.log.applicable(), next_id=tables.next_id(db))
    located = locate(db, runs.problem, tables.read_inputs(db, unfinished=True))
    for id_, status, point in tables.read_unfinished(db, runs.problem.space):
        job = queue.next_ticket, point, located[id_][1]
        queue.next_ticket += 1
        if status == "pending":
            queue.out[id_] = job
            queue.extra_tickets.append(job[0])
        else:
            queue.cancelled[id_] = job
    # Not the stream that the study began with, which would repeat its points.
    planner.restart(np.random.Generator(np.random.PCG64(runs.seed).advance(queue.next_id << 64)))


def _restore(db: Database, planner: Planner, checksums: dict[str, str]) -> None:
    runs, checksum = planner.runs, tables.read_checksum(db, "strategy")
    is_first, unchanged = not checksums, checksum and checksum == checksums.get("strategy")
    state = None if unchanged else tables.read_state(db, "strategy")
    agenda = tables.read_state(db, "agenda")
    try:
        soundness.require(unchanged or state is not None)
        runs.queue = _queue_by_rows(agenda.queue, runs)
        soundness.require(runs.queue.next_id == tables.next_id(db))
        planner.restore(state, agenda.proposals)
    except StoreError:
        raise
    except MALFORMED as error:
        raise UnusableState("it is of another kind, or does not match the evaluations") from error
    checksums.pop("agenda", None)
    checksums["strategy"] = str(checksum)
    if is_first:  # Only then, as this takes longer the larger the store is.
        jobs = {"pending": runs.queue.out, "cancelled": runs.queue.cancelled}
        saved = {(id_, status, job[1]) for status in jobs for id_, job in jobs[status].items()}
        if saved != set(tables.read_unfinished(db, runs.problem.space)):
            raise UnusableState("it does not match the pending points")


def _queue_by_rows(queue: WorkQueue, runs: RunState) -> WorkQueue:
    def row_of(id_: int) -> int:
        if (row := runs.log.row_of(id_)) is None or runs.log.runs.excluded[row]:
            raise LookupError(id_)
        return row

    soundness.check_queue(queue, runs.problem.space)
    queue.unproposed = list(map(row_of, queue.unproposed))
    queue.answers = {t: id_ if id_ is None else row_of(id_) for t, id_ in queue.answers.items()}
    # A plain `tell` writes its row and nothing else.
    for id_ in [id_ for id_ in queue.out if runs.log.row_of(id_) is not None]:
        queue.answers[queue.out.pop(id_)[0]] = row_of(id_)
    return queue
