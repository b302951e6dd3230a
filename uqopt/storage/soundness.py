"""What a restored state must be like. Its checksum shows only that it is as it was written."""

import contextlib
import math
import numbers
import sqlite3
import sys
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from uqopt.arrays import unpack
from uqopt.domain import Domain
from uqopt.engine.agenda import Agenda, Rows
from uqopt.exit_reasons import ExitReason
from uqopt.generation import FAILED, FEASIBLE, INFEASIBLE
from uqopt.progress import Progress
from uqopt.storage.database import Database, StoreError

ADVICE = "To carry on from the evaluations, run DELETE FROM state on a copy, in any SQLite client"
_LIBRARIES = {"attr", "numpy", "scipy", "sklearn", "threadpoolctl", *sys.stdlib_module_names}


def check_progress(progress: Progress, dim: int) -> None:
    """Raise one of `MALFORMED` unless the engine can work with `progress`."""
    _require(type(progress) is Progress and type(progress.recent) is list)
    _counts(progress.nit, progress.nfev, progress.stall, progress.stagnation)
    _reals(progress.step, *progress.recent)
    for standing in (progress.best_standing, progress._record_best, progress._record_median):
        kind, measure = standing
        _require(type(standing) is tuple and kind in (FEASIBLE, INFEASIBLE, FAILED))
        _counts(kind)
        _reals(measure)
    _require(progress.best_x is None or _is_array(progress.best_x, float, dim))
    _require(progress.halted is None or isinstance(progress.halted, ExitReason))
    _require(type(progress.maximize) is type(progress.varied) is bool)


def check_agenda(agenda: Agenda, domain: Domain) -> None:
    """Raise one of `MALFORMED` unless the engine can work with `agenda`."""
    _require(type(agenda) is Agenda and type(agenda.started) is bool)
    _require(type(agenda.queue) is list and type(agenda.extra_tickets) is list)
    _require(type(agenda.out) is type(agenda.cancelled) is dict)
    _counts(agenda.next_id, agenda.next_ticket, agenda.next_number, agenda.accounted)
    open_jobs = [*agenda.queue, *agenda.out.values()]
    tickets = [*(job[0] for job in open_jobs), *agenda.answers]
    _counts(*tickets, *agenda.extra_tickets, *agenda.out, *agenda.cancelled)
    _require(len(set(tickets)) == len(tickets) and max(tickets, default=-1) < agenda.next_ticket)

    located = [(violation, point) for _, point, violation in open_jobs]
    located += [(violation, point) for _, point, violation in agenda.cancelled.values()]
    located += [] if agenda.least_violating is None else [agenda.least_violating]
    space = domain.scaling.space
    for violation, point in located:
        _require(type(violation) is float and violation >= 0)
        _require(type(point) is bytes and len(point) == 8 * len(space))
    space.check("x", unpack([point for _, point in located], len(space)))
    if agenda.rows is not None:
        _check_rows(agenda.rows, domain)
        _require(set(agenda.rows.tickets) <= set(tickets))


@contextlib.contextmanager
def suspecting_state(db: Database) -> Iterator[None]:
    """Report a built-in strategy's breakdown as the store's fault, unless the user's code ran.

    What a strategy's own state must be like is known only to its mathematics.
    """
    try:
        yield
    except (StoreError, sqlite3.Error):
        raise
    except Exception as error:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            # Methods that attrs generates belong to no module.
            package = frame.f_globals.get("__name__", "attr").partition(".")[0]
            if not (package.startswith("uqopt") or package in _LIBRARIES):
                raise
        raise db.error(
            f"holds a state from which the search failed to go on ({type(error).__name__}: "
            f"{error}). {ADVICE}"
        ) from error


def _check_rows(rows: Rows, domain: Domain) -> None:
    _require(type(rows) is Rows and type(rows.tickets) is list and rows.tickets)
    k, known = len(rows.tickets), domain.known
    _counts(*rows.tickets)
    for points in (rows.x, rows.proposed):
        _require(_is_array(points, float, k, domain.dim) and np.abs(points).max() < math.inf)
    _require(_is_array(rows.numbers, np.signedinteger, k) and _is_array(rows.violation, float, k))
    _require(_is_array(rows.ineq, float, k, known.n_ineq))
    _require(_is_array(rows.eq, float, k, known.n_eq))


def _is_array(value: object, dtype: type, *shape: int) -> bool:
    return type(value) is np.ndarray and value.shape == shape and np.issubdtype(value.dtype, dtype)


def _counts(*values: Any) -> None:
    _require(
        all(isinstance(value, numbers.Integral) and 0 <= int(value) < 2**62 for value in values)
    )


def _reals(*values: Any) -> None:
    _require(all(isinstance(value, numbers.Real) for value in values))


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("a value is of the wrong kind, or out of range")
