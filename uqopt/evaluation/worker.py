"""The inside of a local worker process."""

import contextlib
import functools
import math
import os
import pickle
import signal
import threading
import time
from pathlib import Path
from typing import NoReturn

import loky.process_executor
import psutil

from uqopt.common.arrays import FloatArray
from uqopt.evaluation import processes
from uqopt.evaluation.signals import Terminated
from uqopt.evaluation.task import Raised, Returned, Task, attempt

# Enough for a simulator to end its commands and remove its folder.
TIDYING_SECONDS = processes.GRACE_SECONDS + 1.0
_WATCH_SECONDS = 0.2


class _Worker:
    def __init__(self, pickled_task: bytes, tag: str) -> None:
        self._pickled_task, self._tag = pickled_task, tag
        self._busy = self._ending = False

    @functools.cached_property
    def _task(self) -> Task:
        # Loaded in the first evaluation, so that an error reaches the run and is not a death.
        task: Task = pickle.loads(self._pickled_task)
        return task

    def evaluate(self, x: FloatArray, watch_generators: bool) -> Returned | Raised:
        try:
            self._busy = True
            return attempt(self._task, x, watch_generators)
        finally:
            self._busy = False
            if self._ending:
                self._exit()

    def on_sigterm(self, number: int, _: object) -> None:
        if not self._ending:
            self._ending = True
            if self._busy:
                raise Terminated(128 + number)
            self._exit()

    def watch(self, parent: int) -> None:
        """End this worker once the run's process is gone."""
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while processes.is_alive(process):
                time.sleep(_WATCH_SECONDS)
        if hasattr(signal, "pthread_kill"):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
            # Compiled code does not let the handler run.
            time.sleep(TIDYING_SECONDS)
        self._exit()

    def _exit(self) -> NoReturn:
        try:
            processes.end_family(
                lambda process: process.ppid() == os.getpid() or self._tag in process.environ()
            )
        finally:
            os._exit(128 + signal.SIGTERM)


_worker: _Worker


def start(pickled_task: bytes, tag: str, parent: int) -> None:
    """Set this process up as a worker."""
    global _worker
    _worker = _Worker(pickled_task, tag)
    # loky takes a model that `fun` has loaded for a leak, and would restart the worker. Not all
    # of its versions read the limit from the environment.
    if "LOKY_MAX_MEMORY_LEAK_SIZE" not in os.environ:
        loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    # Ctrl-C is for the run alone: a command that it ended would pass for a failure of the design.
    if hasattr(os, "setsid"):
        os.setsid()
        _keep_descriptors_private()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _worker.on_sigterm)
    # A process that `fun` forks is no worker.
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    threading.Thread(target=_worker.watch, args=(parent,), daemon=True).start()


def evaluate(x: FloatArray, watch_generators: bool) -> Returned | Raised:
    """`task.attempt` on points of shape (k, d)."""
    return _worker.evaluate(x, watch_generators)


def _keep_descriptors_private() -> None:
    """A worker's death shows as a closed pipe, which a command must not hold open."""
    for entry in Path("/dev/fd").glob("*"):
        with contextlib.suppress(OSError):
            if int(entry.name) > 2:
                os.set_inheritable(int(entry.name), False)
