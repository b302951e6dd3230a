"""The loop that keeps several evaluations in flight."""

import collections
import contextlib
import queue
from concurrent.futures import Future
from typing import Any, Protocol

import attrs

from uqopt.arrays import FloatArray
from uqopt.candidates import Batch
from uqopt.evaluation.driver import NOT_STORED, Driver
from uqopt.evaluation.executors import ExecutorPool
from uqopt.evaluation.settings import RunSettings
from uqopt.evaluation.task import Raised, Task
from uqopt.outcomes import Failure, Told

# A signal that the system hands to another thread does not wake this one.
_WAKE_SECONDS = 0.2


class Pool(Protocol):
    """A place to evaluate."""

    def submit(self, x: FloatArray) -> Future[Any]:
        """Start `task.attempt` on points of shape (k, d)."""

    def result(self, future: Future[Any]) -> list[Told] | Raised | Failure:
        """What a finished attempt gave, or a `Failure` if its worker died."""

    def close(self, unfinished: list[Future[Any]]) -> None:
        """End what still runs, and give back what the pool has taken."""


def run_parallel(driver: Driver, task: Task, settings: RunSettings) -> None:
    """Evaluate on `settings.executor`, or else on local workers, until nothing is left to do."""
    pool: Pool
    if settings.executor is None:
        from uqopt.evaluation.local_pool import LocalPool

        pool = LocalPool(task, settings.workers)
    else:
        pool = ExecutorPool(task, settings.executor)
    dispatcher = _Dispatcher(driver, pool, settings)
    try:
        dispatcher.run()
    finally:
        try:
            dispatcher.salvage()
        finally:
            pool.close(list(dispatcher.flying))


@attrs.define(eq=False)
class _Dispatcher:
    """Parts of batches wait in `backlog`, are `flying`, and are told as they arrive."""

    driver: Driver
    pool: Pool
    settings: RunSettings
    backlog: collections.deque[Batch] = attrs.Factory(collections.deque)
    flying: dict[Future[Any], Batch] = attrs.Factory(dict)
    arrivals: queue.SimpleQueue[Future[Any]] = attrs.Factory(queue.SimpleQueue)

    def run(self) -> None:
        try:
            self._fill()
            while self.flying:
                self._tell(self._wait())
                self._fill()
        except Exception as error:
            self._drain(error)
            raise

    def salvage(self) -> None:
        """Tell what had finished when the run was interrupted."""
        finished = [future for future in self.flying if future.done()]
        with contextlib.suppress(Exception):
            self._tell(finished, interrupted=True)

    def _drain(self, cause: Exception) -> None:
        """Wait for the evaluations in flight, which may have cost hours, and keep their results."""
        while self.flying:
            finished = self._wait()
            try:
                self._tell(finished)
            except Exception as error:
                notes = getattr(error, "__notes__", [])
                if notes and notes[-1].startswith(NOT_STORED):
                    cause.add_note(notes[-1])

    def _fill(self) -> None:
        """Give work to the idle workers."""
        if self.backlog and self.driver.engine.done():
            return
        while len(self.flying) < self.settings.workers and (self.backlog or self._ask()):
            self.driver.signals.deliver()
            part = self.backlog.popleft()
            future = self.pool.submit(part.x)
            self.flying[future] = part
            future.add_done_callback(self.arrivals.put)

    def _ask(self) -> bool:
        # Waiting for all results is what makes a run independent of their timing.
        if self.flying and not self.settings.asynchronous:
            return False
        batch = self.driver.ask()
        size = len(batch)
        parts = min(size, self.settings.workers) if self.settings.vectorized else size
        self.backlog.extend(
            batch[i * size // parts : (i + 1) * size // parts] for i in range(parts)
        )
        return bool(batch)

    def _wait(self) -> list[Future[Any]]:
        """All futures that have finished, and at least one."""
        finished: list[Future[Any]] = []
        with self.driver.signals.allowed:
            while not finished or not self.arrivals.empty():
                try:
                    finished.append(self.arrivals.get(timeout=_WAKE_SECONDS))
                except queue.Empty:
                    # An earlier wait that a signal cut short may have taken some from the queue.
                    finished = [future for future in self.flying if future.done()]
        return [future for future in dict.fromkeys(finished) if future in self.flying]

    def _tell(self, finished: list[Future[Any]], interrupted: bool = False) -> None:
        """Tell the results in one call, and then raise the first error, if there is one."""
        ids: list[int] = []
        outcomes: list[Told] = []
        errors = []
        for future in finished:
            part = self.flying.pop(future)
            try:
                result = self.pool.result(future)
            except Exception as error:
                result = Raised(error)
            if isinstance(result, Raised):
                errors.append(result.error)
            # The signal that interrupts the run may be what killed the worker.
            elif not (isinstance(result, Failure) and interrupted):
                ids += part.ids.tolist()
                outcomes += [result] * len(part) if isinstance(result, Failure) else result
        if ids:
            self.driver.tell(ids, outcomes)
        if errors and not interrupted:
            raise errors[0]
