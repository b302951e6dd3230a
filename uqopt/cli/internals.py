"""The one place where the command line reaches behind an optimizer's public interface."""

from collections.abc import Mapping
from typing import Any

from uqopt.optimizer import Optimizer, runner_of
from uqopt.outcomes import Told
from uqopt.storage.database import Database


def database_of(optimizer: Optimizer[Any]) -> Database:
    if (store := runner_of(optimizer).runs.store) is None:
        raise ValueError("optimizer: expected one with a store")
    return store.db


def leave_pending_to_others(optimizer: Optimizer[Any]) -> None:
    """A reopened optimizer would hand out again what is pending, which other jobs are running."""
    runner_of(optimizer).release([])


def store_outcomes(optimizer: Optimizer[Any], outcomes: Mapping[int, Told]) -> None:
    """The first half of `tell`: an error from it means that nothing was stored."""
    runner_of(optimizer).tell(list(outcomes), list(outcomes.values()))


def update_strategy(optimizer: Optimizer[Any]) -> None:
    """The second half of `tell`."""
    runner_of(optimizer).settle()


def run_counts(optimizer: Optimizer[Any]) -> tuple[int, int]:
    """`nfev` and `nfail`, without the cost of a `Result`, which copies the history."""
    log = runner_of(optimizer).runs.log
    return log.nfev, log.nfail


def known_runs(
    optimizer: Optimizer[Any], ids: list[int]
) -> tuple[dict[int, Told], dict[int, bytes]]:
    """Of these ids, the outcomes of the finished ones, and the points of the others."""
    runner = runner_of(optimizer)
    runner.pending()  # It takes in what other processes have stored.
    log, jobs = runner.runs.log, runner.runs.queue.out | runner.runs.queue.cancelled
    rows = {id_: row for id_ in ids if (row := log.row_of(id_)) is not None}
    finished = {id_: log.runs.outcome(row) for id_, row in rows.items()}
    return finished, {id_: job[1] for id_, job in jobs.items()}
