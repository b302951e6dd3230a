"""Local worker processes, as the run sees them."""

import contextlib
import os
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import attrs
import loky
import psutil
from loky.process_executor import TerminatedWorkerError

from uqopt.common.arrays import FloatArray
from uqopt.evaluation import processes, worker
from uqopt.evaluation.task import Raised, Returned
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure


@attrs.frozen(eq=False)
class _WorkerProcess:
    """One worker in a pool of its own, as a death breaks the whole pool that it happens in."""

    executor: Any
    # An environment variable that the worker and all its descendants have.
    tag: str
    pid: Future[int]

    def is_alive(self) -> bool:
        """Asks the system, as the pool itself notices a death only after a while."""
        try:
            return processes.is_alive(psutil.Process(self.pid.result()))
        except (psutil.NoSuchProcess, BrokenExecutor):
            return False


class LocalPool:
    """Worker processes, each started when it is first needed and replaced when it dies."""

    def __init__(self, pickled_task: bytes, workers: int) -> None:
        self._pickled_task = pickled_task
        share = os.environ.get("OMP_NUM_THREADS") or str(max(1, loky.cpu_count() // workers))
        self._threads = {name: os.environ.get(name) or share for name in processes.THREAD_VARIABLES}
        self._idle: list[_WorkerProcess] = []
        self._busy: dict[Future[Any], _WorkerProcess] = {}

    def submit(self, x: FloatArray, watch_generators: bool) -> Future[Any]:
        while self._idle:
            process = self._idle.pop()
            with contextlib.suppress(BrokenExecutor):
                if process.is_alive():
                    return self._submit_to(process, x, watch_generators)
            _end([process])  # It died between two evaluations, which is no fault of either.
        return self._submit_to(self._start_worker(), x, watch_generators)

    def result(self, future: Future[Any]) -> Returned | Raised | Failure:
        process = self._busy.pop(future)
        if isinstance(error := future.exception(), TerminatedWorkerError):
            _end([process])
            if process.pid.exception() is not None:
                raise MachineError(f"a worker process died while it started{_exit_code(error)}")
            return Failure(f"the worker died{_exit_code(error)}")
        self._idle.append(process)
        result: Returned | Raised = future.result()
        return result

    def obstacle(self) -> str | None:
        return None

    def close(self, unfinished: list[Future[Any]]) -> None:
        if self._busy:
            _end([*self._busy.values(), *self._idle])
        else:
            for process in self._idle:
                process.executor.shutdown()

    def _submit_to(
        self, process: _WorkerProcess, x: FloatArray, watch_generators: bool
    ) -> Future[Any]:
        future: Future[Any] = process.executor.submit(worker.evaluate, x, watch_generators)
        self._busy[future] = process
        return future

    def _start_worker(self) -> _WorkerProcess:
        tag = f"UQOPT_WORKER_{os.urandom(8).hex().upper()}"
        executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=worker.start,
            initargs=(self._pickled_task, tag, os.getpid()),
            env=self._threads | {tag: "1"},
        )
        return _WorkerProcess(executor, tag, executor.submit(os.getpid))


def _end(workers: list[_WorkerProcess]) -> None:
    """End workers and all that they started. They get the first chance to tidy up."""
    tags = {process.tag for process in workers}

    def owns(process: psutil.Process) -> bool:
        return not tags.isdisjoint(process.environ())

    try:
        children = set()
        for child in psutil.Process().children():
            with contextlib.suppress(psutil.Error):
                if owns(child):
                    children.add(child)
        processes.ask_to_end(children, worker.TIDYING_SECONDS)
    finally:
        processes.end_family(owns)
        for process in workers:
            process.executor.shutdown(kill_workers=True)


def _exit_code(error: BaseException) -> str:
    """loky gives it only in its message, as in {SIGSEGV(-11)}."""
    code = str(error).partition("{")[2].partition("}")[0]
    return f": {code}" if code else ""
