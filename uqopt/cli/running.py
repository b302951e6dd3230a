"""`run`: a study driven to its end."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import attrs
import click

from uqopt.cli.checking import warn_of_oversights
from uqopt.cli.console import Exit, count, fail, needing_extra, say, warn, with_notes
from uqopt.cli.internals import database_of, run_counts
from uqopt.cli.opening import criterion, open_study
from uqopt.cli.overview import read_overview
from uqopt.cli.status import text_status
from uqopt.cli.study_file import Study
from uqopt.cli.wording import failure_lines
from uqopt.evaluation.driver import NOT_STORED
from uqopt.exit_reasons import MachineError
from uqopt.optimizer import Optimizer
from uqopt.storage import lock

_SECONDS_BETWEEN_LINES = 60
_SECONDS_TO_CLOSE = 5


def run_study(study: Study, workers: int, scheduler: str | None, quiet: bool) -> bool:
    """Run or resume the study, show its result, and say whether that is a success."""
    if study.simulator is None:
        raise study.error(
            "simulator",
            "missing, and `uqopt run` needs it. Without one, use `uqopt ask` and `uqopt tell`.",
        )
    warn_of_oversights(study)
    with _cluster(scheduler, workers) as executor:
        optimizer = open_study(study)
        before, pending = optimizer.result, len(optimizer.pending)
        # Running again is a new chance: the licence server may be back.
        optimizer.stop = criterion(study, failed_before=before.nfail)
        resumes = (before.nfev or pending) and not optimizer.done
        if resumes and not quiet and not lock.holder(database_of(optimizer)):
            say(f"Resuming after {count(before.nfev, 'run')}, with {pending} pending.")
        on_terminal = sys.stderr.isatty()
        try:
            result = optimizer.run(
                study.simulator,
                workers=workers,
                executor=executor,
                asynchronous=study.asynchronous,
                callback=None if quiet or on_terminal else _ProgressLog(),
                progress=on_terminal and not quiet,
            )
        except (KeyboardInterrupt, SystemExit) as interrupt:
            say(f"Interrupted. {_what_is_saved(interrupt)}")
            raise
        except MachineError as error:
            fail(f"{with_notes(error)}\n{_what_is_saved(None)}", Exit.UNAVAILABLE)
        except ValueError as error:
            if not str(error).startswith("outcome: "):
                raise
            raise study.error(
                "constraints",
                f"an output's length differs from run to run ({error}). Constrain one of a fixed "
                "length, such as the largest element. Every other result is saved.",
            ) from None
    overview = read_overview(study)
    click.echo(text_status(overview))
    if not result.success:
        say("\n".join([f"No usable design. {overview.state}", *failure_lines(result.history)]))
    return result.success


def _what_is_saved(error: BaseException | None) -> str:
    """An interrupt may have ended a wait for the store."""
    while error is not None:
        if any(note.startswith(NOT_STORED) for note in getattr(error, "__notes__", [])):
            return f"{with_notes(error)}\nRun the same command to carry on."
        error = error.__context__
    return "Every finished run is saved; run the same command to carry on."


@attrs.define
class _ProgressLog:
    """Progress for a log file: a line for each generation that improves, or once a minute."""

    shown: str = ""
    shown_at: float = -math.inf

    def __call__(self, optimizer: Optimizer[Any]) -> None:
        progress, (nfev, nfail) = optimizer.progress, run_counts(optimizer)
        best = f"best {progress.best:.8g}" if progress.feasible else "none feasible yet"
        if best != self.shown or time.monotonic() >= self.shown_at + _SECONDS_BETWEEN_LINES:
            self.shown, self.shown_at = best, time.monotonic()
            runs = f"{nfev}" + (f"/{optimizer.budget}" if optimizer.budget else "")
            say(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {runs} runs, {nfail} failed, {best}")


@contextlib.contextmanager
def _cluster(address: str | None, workers: int) -> Iterator[Any]:
    """A Dask client, or None for this machine. The cluster is left running afterwards."""
    if address is None:
        yield None
        return
    with needing_extra("dask", "Dask", "--scheduler"):
        from distributed import Client
    what = "expected the address of a Dask scheduler, such as tcp://node1:8786"
    if not address.strip():
        fail(f"--scheduler: {what}, got nothing", Exit.BAD_INPUT)
    try:
        client = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError) as error:
        fail(f"--scheduler: {what}, got {address!r} ({error})", Exit.BAD_INPUT)
    except (OSError, RuntimeError) as error:
        fail(f"--scheduler: no Dask scheduler answers at {address} ({error})", Exit.UNAVAILABLE)
    # Dask logs a traceback for each attempt to reach a lost scheduler. The run says so once.
    names = ("distributed.client", "distributed.batched", "tornado.application")
    logs = [logging.getLogger(name) for name in names]
    for log in logs:
        log.addFilter(_has_no_traceback)
    try:
        if workers == 1:
            warn("workers is 1, so the cluster gets one run at a time. Raise it with --workers.")
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_SECONDS_TO_CLOSE)  # type: ignore[no-untyped-call]
        for log in logs:
            log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info
