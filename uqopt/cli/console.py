"""What the commands share: messages on standard error, and faults as exit codes."""

import contextlib
import enum
import io
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import NoReturn

import click

from uqopt.simulators import InputError

# Whoever installed a wheel or a git URL has no clone, so the packages are named too.
_EXTRAS = {
    "plot": "matplotlib",
    "dask": "distributed",
    "cluster": "dask-jobqueue cryptography",
}


class Exit(enum.IntEnum):
    """The exit codes."""

    OK = 0
    NO_SUCCESS = 1
    BAD_INPUT = 2
    UNAVAILABLE = 3
    INTERRUPTED = 128 + signal.SIGINT
    TERMINATED = 128 + signal.SIGTERM


def say(message: str) -> None:
    click.echo(message, err=True)


def warn(message: object, *_: object) -> None:
    """Also stands in for `warnings.showwarning`, whose file and line mean nothing to a user."""
    say(f"Warning: {message}")


def fail(message: object, code: Exit) -> NoReturn:
    say(f"Error: {message}")
    raise SystemExit(int(code))


def with_notes(error: BaseException) -> str:
    """An error's message and its notes, which may hold a result that could not be stored."""
    return "\n".join([str(error), *getattr(error, "__notes__", [])])


@contextlib.contextmanager
def needing_extra(extra: str, package: str, purpose: str) -> Iterator[None]:
    """Explain a failed import of an optional package."""
    try:
        yield
    except ImportError as error:
        in_a_clone = f'or in a clone of uqopt: pip install ".[{extra}]"'
        how = f"Run: pip install {_EXTRAS[extra]} ({in_a_clone})"
        fail(f"{purpose} needs {package} ({error.name} is missing). {how}", Exit.UNAVAILABLE)


@contextlib.contextmanager
def showing_log() -> Iterator[None]:
    """A span in which the lines of the `uqopt` logger go to standard error."""
    logger, handler = logging.getLogger("uqopt"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def conventions() -> Iterator[None]:
    """The span of one command: UTF-8 data, plain warnings, and no traceback for a user's fault."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = warn  # type: ignore[assignment]
            yield
            sys.stdout.flush()
    except InputError as error:
        fail(error, Exit.BAD_INPUT)
    except BrokenPipeError:
        raise  # As after `uqopt export | head`: click ends quietly.
    except OSError as error:
        fail(with_notes(error), Exit.UNAVAILABLE)
    except MemoryError as error:
        advice = "Check the sizes in [options], and those of the files that are read."
        fail(f"out of memory{f' ({error})' if str(error) else ''}. {advice}", Exit.UNAVAILABLE)
    except KeyboardInterrupt:
        raise SystemExit(int(Exit.INTERRUPTED)) from None


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default SIGTERM ends Python on the spot, which would leave a simulator running."""

    def unwind(*_: object) -> NoReturn:
        raise SystemExit(int(Exit.TERMINATED))

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
