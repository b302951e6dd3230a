"""Run commands, and end everything that they started."""

import os
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

from uqopt.evaluation.processes import end_family, register, unregister

if TYPE_CHECKING:
    import psutil

STDOUT, STDERR = "stdout.log", "stderr.log"


class Job:
    """The commands of one run, as a context: an exception that leaves it ends all they started.

    Each command leads a session of its own, so Ctrl-C at the terminal interrupts the study and
    does not pass for a failure of the design.
    """

    def __init__(self, folder: Path, env: Mapping[str, str], timeout: float | None) -> None:
        self._folder = folder
        # Every descendant inherits this variable, whatever its parent, group or session becomes.
        self._tag = f"UQOPT_JOB_{os.urandom(8).hex()}"
        self._env = {**os.environ, "PWD": str(folder), **env, self._tag: "1"}
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._owner = os.getpid()
        self._leader: int | None = None
        self.interrupted = False

    def __enter__(self) -> Self:
        register(self)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if kind is not None:
            self.end()
        unregister(self)

    def run(self, arguments: Sequence[str]) -> int | None:
        """The exit code, negative for a signal; or None once time is up and all has been ended."""
        import subprocess

        with (self._folder / STDOUT).open("ab") as out, (self._folder / STDERR).open("ab") as err:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=self._folder,
                    env=self._env,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                raise NotStarted(error.strerror) from None
        self._leader = process.pid

        # Popen.wait polls when it is given a timeout; an event wakes at once.
        finished = threading.Event()

        def wait() -> None:
            process.wait()
            finished.set()

        threading.Thread(target=wait, daemon=True).start()
        left = None if self._deadline is None else self._deadline - time.monotonic()
        if not self.interrupted:
            finished.wait(None if left is None else min(left, threading.TIMEOUT_MAX))
        if self.interrupted:  # Being ended from outside says nothing about the design.
            raise KeyboardInterrupt
        if finished.is_set():
            return process.returncode
        self.end()
        return None

    def end(self) -> None:
        """Ask every process of the job to end, and kill those that do not."""
        if os.getpid() == self._owner:  # A forked worker has its parent's jobs in memory.
            end_family(self._owns)

    def _owns(self, process: "psutil.Process") -> bool:
        session = os.getsid(process.pid) if hasattr(os, "getsid") else process.pid
        if session == self._leader or self._tag in process.environ():
            return True
        # An orphan that cleared its environment may still write to the run's logs.
        logs = {str(self._folder / STDOUT), str(self._folder / STDERR)}
        return any(file.fd in (1, 2) and file.path in logs for file in process.open_files())


class NotStarted(Exception):
    """The operating system could not start a command."""


def signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
