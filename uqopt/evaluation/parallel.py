"""The loop that keeps several evaluations in flight."""

import collections
import contextlib
import queue
import time
import warnings
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import attrs

from uqopt.candidates import Batch
from uqopt.common.arrays import FloatArray
from uqopt.evaluation.cluster import Cluster
from uqopt.evaluation.driver import NOT_STORED, Driver
from uqopt.evaluation.executors import pool_on
from uqopt.evaluation.outages import OutageDetector
from uqopt.evaluation.random_state import Draw
from uqopt.evaluation.settings import RunSettings
from uqopt.evaluation.task import Raised, Returned, Task
from uqopt.outcomes import Failure, Told

# A signal that the system hands to another thread does not wake this one.
_WAKE_SECONDS = 0.2
# After so long without a result, the pool is asked whether anything holds it up.
_SILENCE_SECONDS = 5.0
# Copied generators show in the first calls, and looking for them takes time.
_CALLS_WATCHED_A_WORKER = 4


class Pool(Protocol):
    """A place to evaluate."""

    def submit(self, x: FloatArray, watch_generators: bool) -> Future[Any]:
        """Start `task.attempt` on points of shape (k, d)."""

    def result(self, future: Future[Any]) -> Returned | Raised | Failure:
        """What a finished attempt gave, or a `Failure` if its worker died."""

    def obstacle(self) -> str | None:
        """What keeps the pool from working for now. Raises `MachineError` if it never will."""

    def close(self, unfinished: list[Future[Any]]) -> None:
        """End what still runs, and give back what the pool has taken."""


def make_pool(task: Task, settings: RunSettings, store: Path | None) -> Pool:
    """The pool for `settings.executor`, or else local workers. `store` names a cluster's jobs."""
    if settings.executor is None:
        from uqopt.evaluation.local_pool import LocalPool

        return LocalPool(task.pickled(), settings.workers)
    if isinstance(settings.executor, Cluster):
        try:
            from uqopt.evaluation.batch_queue import BatchQueue
            from uqopt.evaluation.cluster_pool import ClusterPool

            return ClusterPool(task.pickled(), BatchQueue(settings.executor, store))
        except ImportError as error:
            error.add_note("A Cluster needs the extra uqopt[cluster].")
            raise
    return pool_on(settings.executor, task)


def run_parallel(
    driver: Driver, detector: OutageDetector, pool: Pool, settings: RunSettings
) -> None:
    """Evaluate on `pool` until nothing is left to do, and close it."""
    dispatcher = _Dispatcher(driver, detector, pool, settings)
    try:
        dispatcher.run()
    finally:
        try:
            dispatcher.keep_finished()
        finally:
            pool.close(list(dispatcher.in_flight))


class _Submission(NamedTuple):
    # None for a repeat, whose outcomes go to the detector that asked for it.
    batch: Batch | None
    started: float


@attrs.define(eq=False)
class _Dispatcher:
    """Parts of batches wait in `backlog`, are `in_flight`, and are told as they arrive."""

    driver: Driver
    detector: OutageDetector
    pool: Pool
    settings: RunSettings
    backlog: collections.deque[Batch] = attrs.Factory(collections.deque)
    in_flight: dict[Future[Any], _Submission] = attrs.Factory(dict)
    arrivals: queue.SimpleQueue[Future[Any]] = attrs.Factory(queue.SimpleQueue)
    _last_news: float = attrs.Factory(time.monotonic)
    _obstacle: str | None = None
    _submitted: int = 0
    _draws: collections.Counter[Draw] = attrs.Factory(collections.Counter)
    _warned_of_draws: bool = False

    def run(self) -> None:
        try:
            self._fill()
            while self.in_flight:
                self._tell(self._wait())
                self._review(idle=False)
                # A synchronous batch is complete only with its failures.
                if not (self.in_flight or self.backlog):
                    self._review(idle=True)
                self._fill()
                self._warn_of_equal_draws()
            self._review(idle=True)
        except Exception as error:
            self._drain(error)
            raise

    def keep_finished(self) -> None:
        """Tell what had finished when the run was interrupted."""
        finished = [future for future in self.in_flight if future.done()]
        with contextlib.suppress(Exception):
            self._tell(finished, interrupted=True)

    def _drain(self, cause: Exception) -> None:
        """Wait for the evaluations in flight, which may have cost hours, and keep their results."""
        while self.in_flight:
            finished = self._wait()
            try:
                self._tell(finished)
            except Exception as error:
                notes = getattr(error, "__notes__", [])
                if notes and notes[-1].startswith(NOT_STORED):
                    cause.add_note(notes[-1])

    def _fill(self) -> None:
        """Give work to the idle workers."""
        if self.backlog and self.driver.runner.done():
            return
        while len(self.in_flight) < self.settings.workers and (self.backlog or self._ask()):
            part = self.backlog.popleft()
            self._submit(part.x, part)

    def _submit(self, x: FloatArray, batch: Batch | None) -> Future[Any]:
        self.driver.signals.deliver()
        self._submitted += 1
        started = time.monotonic()
        watch = self._submitted <= _CALLS_WATCHED_A_WORKER * self.settings.workers
        future = self.pool.submit(x, watch)
        self.in_flight[future] = _Submission(batch, started)
        future.add_done_callback(self.arrivals.put)
        return future

    def _ask(self) -> bool:
        # Waiting for all results is what makes a run independent of their timing.
        if self.in_flight and not self.settings.asynchronous:
            return False
        batch = self.driver.ask()
        size = len(batch)
        parts = min(size, self.settings.workers) if self.settings.vectorized else size
        self.backlog.extend(
            batch[i * size // parts : (i + 1) * size // parts] for i in range(parts)
        )
        return bool(batch)

    def _review(self, idle: bool) -> None:
        self.backlog.extendleft(reversed(self.detector.review(self._repeat, idle=idle)))

    def _repeat(self, x: FloatArray, *, alone: bool) -> list[Told]:
        while len(self.in_flight) >= (1 if alone else self.settings.workers):
            self._tell(self._wait())
        future = self._submit(x, None)
        while True:
            if not (alone or self.detector.many_held):
                self._fill()
            finished = self._wait()
            self._tell([other for other in finished if other is not future])
            if future in finished:
                break
        del self.in_flight[future]
        result = self.pool.result(future)
        if isinstance(result, Raised):
            raise result.error
        return [result] * len(x) if isinstance(result, Failure) else result.outcomes

    def _wait(self) -> list[Future[Any]]:
        """All futures that have finished, and at least one."""
        finished: list[Future[Any]] = []
        with self.driver.signals.allowed:
            while not finished or not self.arrivals.empty():
                try:
                    finished.append(self.arrivals.get(timeout=_WAKE_SECONDS))
                except queue.Empty:
                    # An earlier wait that a signal cut short may have taken some from the queue.
                    finished = [future for future in self.in_flight if future.done()]
                if not finished and time.monotonic() > self._last_news + _SILENCE_SECONDS:
                    self._warn_of_obstacle()
        self._last_news = time.monotonic()
        return [future for future in dict.fromkeys(finished) if future in self.in_flight]

    def _tell(self, finished: list[Future[Any]], interrupted: bool = False) -> None:
        """Tell the results in one call, and then raise the first error, if there is one."""
        ids: list[int] = []
        outcomes: list[Told] = []
        errors = []
        for future in finished:
            part, started = self.in_flight.pop(future)
            try:
                result = self.pool.result(future)
            except Exception as error:
                result = Raised(error)
            if isinstance(result, Raised):
                errors.append(result.error)
            # The signal that interrupts the run may be what killed the worker.
            elif part is not None and not (isinstance(result, Failure) and interrupted):
                if isinstance(result, Failure):
                    result = Returned([result] * len(part))
                self._draws.update(result.draws)
                good = self.detector.record(part, result.outcomes, started)
                ids += part.ids[good].tolist()
                outcomes += [result.outcomes[index] for index in good]
        if ids:
            self.driver.tell(ids, outcomes)
        if errors and not interrupted:
            raise errors[0]

    def _warn_of_obstacle(self) -> None:
        before, self._obstacle = self._obstacle, self.pool.obstacle()
        self._last_news = time.monotonic()
        if self._obstacle not in (None, before):
            message = f"Waiting, as {self._obstacle}. An interrupt loses no finished run."
            warnings.warn(message, stacklevel=1)

    def _warn_of_equal_draws(self) -> None:
        copied = sorted({draw.name for draw, count in self._draws.items() if count > 1})
        if copied and not self._warned_of_draws:
            self._warned_of_draws = True
            warnings.warn(
                "Several evaluations drew the same random numbers, as each worker has its own "
                f"copy of the random generator `{'`, `'.join(copied)}`. Make the generator inside "
                "fun, with numpy.random.default_rng() and no fixed seed.",
                stacklevel=1,
            )
