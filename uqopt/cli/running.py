"""`run` and `retry`: their progress, their cluster, and what they say at the end."""

import contextlib
import logging
import math
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import click

from uqopt.cli.console import Exit, fail, needing_extra, say, warn, with_notes
from uqopt.cli.status import findings_of, text_status
from uqopt.cli.wording import failure_lines
from uqopt.evaluation.driver import NOT_STORED
from uqopt.evaluation.outages import Outage
from uqopt.exit_reasons import MachineError
from uqopt.optimizer import AskTell
from uqopt.simulators.delimited import write_csv
from uqopt.study import Study, open_study, read_overview, retry_runs, run_study
from uqopt.study.running import (
    failed_points,
    is_stepped,
    job_script,
    oversights,
    resumption,
    run_counts,
    simulator_of,
)
from uqopt.study.wording import count

_SECONDS_BETWEEN_LINES = 60
_SECONDS_TO_CLOSE = 5


def run(study: Study, workers: int, scheduler: str | None, quiet: bool, revise: bool) -> bool:
    """Run or resume the study, show its result, and say whether that is a success."""
    if revise and is_stepped(study) and study.store.exists():
        _open(study, revise)
        click.echo(text_status(read_overview(study)))
        say("The study has no [simulator]. Carry on with `uqopt ask` and `uqopt tell`.")
        return True
    simulator_of(study)
    for oversight in oversights(study):
        warn(oversight)
    with _executor(study, scheduler, workers) as executor:
        optimizer = _open(study, revise)
        if not quiet and (before := resumption(study, optimizer)):
            say(f"Resuming after {count(before[0], 'run')}, with {before[1]} pending.")
        on_terminal = sys.stderr.isatty()
        with _explaining_breaks():
            result = run_study(
                study,
                optimizer,
                workers=workers,
                executor=executor,
                callback=None if quiet or on_terminal else _ProgressLog(),
                progress=on_terminal and not quiet,
            )
    overview = read_overview(study)
    shown = findings_of(overview)
    click.echo(text_status(overview, shown))
    if shown is not None:
        return shown.success
    if not result.success:
        say("\n".join([f"No usable design. {overview.state}", *failure_lines(result.history)]))
    return result.success


def retry(
    study: Study, ids: Sequence[int] | None, workers: int, scheduler: str | None, quiet: bool
) -> bool:
    """Run failed points again, and say whether that was not in vain."""
    if is_stepped(study):
        points = failed_points(study, ids)
        write_csv(sys.stdout, study.space.names, (list(point.values()) for point in points))
        say(
            f"The study has no [simulator], so {count(len(points), 'failed point')} listed. Run "
            "them, and store the results with `uqopt add`."
        )
        return True
    with _executor(study, scheduler, workers) as executor, _explaining_breaks():
        progress = sys.stderr.isatty() and not quiet
        runs = retry_runs(study, ids, workers=workers, executor=executor, progress=progress)
    if not len(runs):
        say("There is nothing to retry: no point has only failed runs.")
        return True
    good = int((runs.status == "ok").sum())
    counts = f"{good} succeeded, {len(runs) - good} failed again"
    click.echo(text_status(read_overview(study)))
    say(f"Retried {count(len(runs), 'point')}: {counts}.")
    return good > 0


def checked_job_script(study: Study) -> str:
    """`job_script`, with advice if a package that `[cluster]` needs is missing."""
    with needing_extra("cluster", "dask-jobqueue and cryptography", "[cluster]"):
        if study.cluster and study.cluster.encrypt:
            import cryptography  # noqa: F401
        return job_script(study)


def _open(study: Study, revise: bool) -> AskTell:
    reports, existed = [], study.store.exists()

    def report(lines: str) -> None:
        reports.append(lines)
        say(lines)

    optimizer = open_study(study, revise=revise, report=report)
    if revise and existed and not reports:
        say(f"Nothing to revise: {study.store.name} agrees with the study file.")
    return optimizer


@contextlib.contextmanager
def _explaining_breaks() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as interrupt:
        say(f"Interrupted. {_what_is_saved(interrupt)}")
        raise
    except MachineError as error:
        lines = [with_notes(error), _what_is_saved(None)]
        if isinstance(error, Outage):
            lines.append("If the designs are at fault, set `confirm_failures = false` in [study].")
        fail("\n".join(lines), Exit.UNAVAILABLE)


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

    def __call__(self, optimizer: AskTell) -> None:
        progress, (nfev, nfail) = getattr(optimizer, "progress", None), run_counts(optimizer)
        if progress is None:
            best = "going on"
        elif progress.front is not None:
            best = f"front of {len(progress.front)}"
        else:
            best = f"best {progress.best:.8g}" if progress.feasible else "none feasible yet"
        if best != self.shown or time.monotonic() >= self.shown_at + _SECONDS_BETWEEN_LINES:
            self.shown, self.shown_at = best, time.monotonic()
            runs = f"{nfev}" + (f"/{optimizer.budget}" if optimizer.budget else "")
            say(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {runs} runs, {nfail} failed, {best}")


@contextlib.contextmanager
def _executor(study: Study, address: str | None, workers: int) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, or the study's cluster, or else None."""
    if address is None and study.cluster is not None:
        checked_job_script(study)
    with contextlib.nullcontext(study.cluster) if address is None else _client(address) as executor:
        if executor is not None and workers == 1:
            warn("workers is 1, so the cluster gets one run at a time. Raise it with --workers.")
        yield executor


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    """A Dask client. Its cluster is left running afterwards."""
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
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_SECONDS_TO_CLOSE)  # type: ignore[no-untyped-call]
        for log in logs:
            log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info
