"""Evaluating on an executor that the user has made, and still owns afterwards."""

import contextlib
import os
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from uqopt.common.arrays import FloatArray
from uqopt.evaluation.processes import end_active_jobs
from uqopt.evaluation.task import Raised, Returned, Task, attempt
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure

_CLUSTER_TIMEOUT_SECONDS = 10


def pool_on(executor: Any, task: Task) -> "ExecutorPool":
    """The pool for a `concurrent.futures.Executor`, or a Dask `Client`."""
    # Whoever holds one of Dask's objects has imported it.
    if dask := sys.modules.get("distributed"):
        if isinstance(executor, dask.Client):
            executor = executor.get_executor()
        if isinstance(executor, dask.cfexecutor.ClientExecutor):
            return DaskPool(task, executor)
    return ExecutorPool(task, executor)


class ExecutorPool:
    """Any `concurrent.futures.Executor`."""

    def __init__(self, task: Task, executor: Any) -> None:
        self._task, self._executor, self._run = task, executor, os.urandom(8).hex()

    def submit(self, x: FloatArray, watch_generators: bool) -> Future[Any]:
        # Threads share one generator.
        watch = watch_generators and not isinstance(self._executor, ThreadPoolExecutor)
        future: Future[Any] = self._executor.submit(attempt, self._task, x, watch, self._run)
        return future

    def result(self, future: Future[Any]) -> Returned | Raised | Failure:
        result: Returned | Raised = future.result()
        return result

    def obstacle(self) -> str | None:
        return None

    def close(self, unfinished: list[Future[Any]]) -> None:
        if unfinished:
            for future in unfinished:
                future.cancel()
            end_active_jobs(self._run)


class DaskPool(ExecutorPool):
    """The executor of a Dask `Client`."""

    def __init__(self, task: Task, executor: Any) -> None:
        super().__init__(task, executor)
        self._client = executor._client
        self._connection = self._client.scheduler_comm
        self._scheduler = f"the Dask scheduler at {getattr(self._client.scheduler, 'address', '?')}"

    def submit(self, x: FloatArray, watch_generators: bool) -> Future[Any]:
        with self._noticing_loss():
            # Dask would merge equal calls, and so the replicates of a noisy function.
            future: Future[Any] = self._executor.submit(
                attempt, self._task, x, watch_generators, self._run, pure=False
            )
        return future

    def result(self, future: Future[Any]) -> Returned | Raised | Failure:
        with self._noticing_loss():
            if isinstance(future.exception(), sys.modules["distributed"].KilledWorker):
                return Failure("the worker died, each time that Dask tried this point")
            return super().result(future)

    def obstacle(self) -> str | None:
        # A result that was on its way when the connection broke never arrives, nor fails.
        if not self._is_connected():
            raise self._lost()
        try:
            workers = self._call(self._client.scheduler.ncores)
        except Exception:
            return f"{self._scheduler} does not answer"
        return None if workers else f"{self._scheduler} has no workers"

    def close(self, unfinished: list[Future[Any]]) -> None:
        # A cluster that is gone must not hide the interrupt.
        with contextlib.suppress(Exception):
            super().close(unfinished)
            if unfinished and self._is_connected():  # Dask lets a cancelled task run on.
                self._call(self._client.run, end_active_jobs, self._run, on_error="ignore")

    def _is_connected(self) -> bool:
        return self._client.status == "running" and self._client.scheduler_comm is self._connection

    def _call(self, function: Any, *arguments: object, **options: object) -> Any:
        async def call() -> Any:
            return await function(*arguments, **options)

        return self._client.sync(call, callback_timeout=_CLUSTER_TIMEOUT_SECONDS)

    @contextlib.contextmanager
    def _noticing_loss(self) -> Iterator[None]:
        """Errors of `fun` come back as values, so these are the cluster's own."""
        try:
            yield
        except Exception as error:
            lost = isinstance(error, CancelledError | ConnectionError | TimeoutError)
            if lost or not self._is_connected():
                raise self._lost() from error
            raise

    def _lost(self) -> MachineError:
        return MachineError(
            f"{self._scheduler} is gone, or has dropped the runs in flight. They stay pending, "
            "and cost no budget."
        )
