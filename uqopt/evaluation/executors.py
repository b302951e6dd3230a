"""Evaluating on an executor that the user has made, and still owns afterwards."""

import contextlib
import os
import sys
from concurrent.futures import Future
from typing import Any

from uqopt.arrays import FloatArray
from uqopt.evaluation.processes import end_active_jobs
from uqopt.evaluation.task import Raised, Task, attempt
from uqopt.outcomes import Failure, Told

_CLUSTER_TIMEOUT_SECONDS = 10


class ExecutorPool:
    """Any `concurrent.futures.Executor`, or a Dask `Client`."""

    def __init__(self, task: Task, executor: Any) -> None:
        self._task, self._run = task, os.urandom(8).hex()
        # Whoever holds one of Dask's objects has imported it.
        self._dask: Any = sys.modules.get("distributed")
        if self._dask and isinstance(executor, self._dask.Client):
            executor = executor.get_executor()
        self._executor = executor
        self._on_dask = bool(self._dask) and isinstance(
            executor, self._dask.cfexecutor.ClientExecutor
        )

    def submit(self, x: FloatArray) -> Future[Any]:
        # Dask would merge equal calls, and so the replicates of a noisy function.
        options = {"pure": False} if self._on_dask else {}
        future: Future[Any] = self._executor.submit(attempt, self._task, x, self._run, **options)
        return future

    def result(self, future: Future[Any]) -> list[Told] | Raised | Failure:
        if self._on_dask and isinstance(future.exception(), self._dask.KilledWorker):
            return Failure("the worker died, each time that Dask tried this point")
        result: list[Told] | Raised = future.result()
        return result

    def close(self, unfinished: list[Future[Any]]) -> None:
        if not unfinished:
            return
        for future in unfinished:
            future.cancel()
        end_active_jobs(self._run)
        if self._on_dask:
            # Dask lets a cancelled task run on. A cluster that is gone must not hide the interrupt.
            with contextlib.suppress(Exception):
                client = self._executor._client
                client.sync(self._end_on_cluster, client, callback_timeout=_CLUSTER_TIMEOUT_SECONDS)

    async def _end_on_cluster(self, client: Any) -> None:
        await client.run(end_active_jobs, self._run, on_error="ignore")
