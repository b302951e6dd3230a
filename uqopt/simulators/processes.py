"""Run commands, and end everything that they started."""

import contextlib
import errno
import math
import os
import signal
import threading
import time
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import IO, TYPE_CHECKING, Self

from uqopt.evaluation.processes import end_family, find_family, register, unregister
from uqopt.simulators import slurm

if TYPE_CHECKING:
    import psutil

STDOUT, STDERR = "stdout.log", "stderr.log"

# Windows does not let Ctrl-C end a wait, and a stall must be noticed.
_WAKE_SECONDS = 0.2
STALL_SECONDS = 300.0
# Polling for a licence takes less than this share of a core.
_IDLE_SHARE = 0.001
_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN)


class ProcessFamily:
    """The commands of one run, as a context: an exception that leaves it ends all they started.

    Each command leads a session of its own, or on Windows a process group, so Ctrl-C at the
    terminal interrupts the study and does not pass for a failure of the design.
    """

    def __init__(self, folder: Path, env: Mapping[str, str], timeout: float | None) -> None:
        self._folder = folder
        # Every descendant inherits this variable, whatever its parent, group or session becomes.
        # On Windows, psutil gives the names of variables in upper case.
        self._tag = f"UQOPT_JOB_{os.urandom(8).hex().upper()}"
        self._env = {**os.environ, "PWD": str(folder), **env, self._tag: "1"}
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        self._owner = os.getpid()
        self._leader: int | None = None
        self._program = ""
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

    def run(self, arguments: Sequence[str], stdin: IO[bytes] | None = None) -> int | None:
        """The exit code, negative for a signal; or None once time is up and all has been ended."""
        import subprocess

        with (self._folder / STDOUT).open("ab") as out, (self._folder / STDERR).open("ab") as err:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=self._folder,
                    env=self._env,
                    stdin=stdin or subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                if error.errno in _OUT_OF_RESOURCES:
                    raise
                raise NotStarted(error.strerror) from None
        self._leader, self._program = process.pid, Path(arguments[0]).name

        # Popen.wait polls when it is given a timeout; an event wakes at once.
        finished = threading.Event()

        def wait() -> None:
            process.wait()
            finished.set()

        threading.Thread(target=wait, daemon=True).start()
        self._wait(finished)
        if self.interrupted:  # Being ended from outside says nothing about the design.
            raise KeyboardInterrupt
        if finished.is_set():
            return self._exit_code(process.returncode)
        self.end()
        return None

    def end(self) -> None:
        """Ask every process to end, kill those that do not, and cancel the run's Slurm jobs."""
        import psutil

        if os.getpid() != self._owner:  # A forked worker has its parent's jobs in memory.
            return
        programs = {self._program}

        def owns(process: psutil.Process) -> bool:
            if is_ours := self._owns(process):
                programs.add(process.name())
            return is_ours

        try:
            end_family(owns)
        finally:
            if not programs.isdisjoint(slurm.SUBMITTERS):
                slurm.cancel_jobs(self._folder)

    def _exit_code(self, code: int) -> int:
        """That of `sbatch --wait` is 0 or 1 for a job that was taken away, and says nothing."""
        if self._program == "sbatch":
            if code < 0:
                slurm.cancel_jobs(self._folder)
            elif fate := slurm.lost_job(self._folder):
                with (self._folder / STDERR).open("a") as log:
                    print(fate, file=log)
                return 128 + signal.SIGTERM
        return code

    def _wait(self, finished: threading.Event) -> None:
        """Wait until `finished`, an interrupt or the deadline. Without one, warn of a stall."""
        may_stall = self._deadline == math.inf and self._program not in slurm.SUBMITTERS
        check = time.monotonic() + STALL_SECONDS if may_stall else math.inf
        used = -math.inf
        while not self.interrupted and (left := self._deadline - time.monotonic()) > 0:
            if finished.wait(min(left, _WAKE_SECONDS)):
                return
            if time.monotonic() > check:
                before, used = used, self._processor_seconds()
                check = time.monotonic() + STALL_SECONDS
                if abs(used - before) <= _IDLE_SHARE * STALL_SECONDS:
                    check = math.inf
                    warnings.warn(
                        f"{self._program} has been idle for {STALL_SECONDS:g} s in {self._folder}. "
                        "It may be waiting for a licence, a queue or a disk; `timeout` would end "
                        "it.",
                        stacklevel=1,
                    )

    def _processor_seconds(self) -> float:
        import psutil

        seconds = 0.0
        for process in find_family(self._owns, set()):
            with contextlib.suppress(psutil.Error):
                seconds += sum(process.cpu_times()[:4])  # Its own, and its finished children's.
        return seconds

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
