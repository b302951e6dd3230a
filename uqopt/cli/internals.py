"""The one place where the command line reaches behind an optimizer's public interface."""

from collections.abc import Mapping
from typing import Any

from uqopt.optimizer import Optimizer
from uqopt.outcomes import Told
from uqopt.storage.database import Database


def database_of(optimizer: Optimizer[Any]) -> Database:
    if optimizer._attachment is None:
        raise ValueError("optimizer: expected one with a store")
    return optimizer._attachment.db


def leave_pending_to_others(optimizer: Optimizer[Any]) -> None:
    """A reopened optimizer would hand out again what is pending, which other jobs are running."""
    optimizer._engine.release([])


def store_outcomes(optimizer: Optimizer[Any], outcomes: Mapping[int, Told]) -> None:
    """The first half of `tell`: an error from it means that nothing was stored."""
    optimizer._engine.tell(list(outcomes), list(outcomes.values()))


def update_strategy(optimizer: Optimizer[Any]) -> None:
    """The second half of `tell`."""
    optimizer._engine.settle()


def run_counts(optimizer: Optimizer[Any]) -> tuple[int, int]:
    """`nfev` and `nfail`, without the cost of a `Result`, which copies the history."""
    ledger = optimizer._books.ledger
    return ledger.nfev, ledger.nfail
