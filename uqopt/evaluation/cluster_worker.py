"""The inside of a batch job: a Dask worker that makes one run at a time."""

import asyncio
import contextlib
import os
import signal
import sys
import time
from concurrent.futures import Future
from typing import Any

import cloudpickle
import dask
import distributed
import psutil

from uqopt.common.arrays import FloatArray
from uqopt.evaluation.local_pool import LocalPool
from uqopt.evaluation.task import Raised, Returned
from uqopt.outcomes import Failure

# A scheduler signals a job's processes one by one, so ours may come after the simulator's.
_SIGNAL_SECONDS = 2.0


class ClusterWorker(distributed.Worker):
    """Evaluates in a process of its own, so that a crash or a held GIL does not cost the job."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.local_pool: LocalPool | None = None
        self.is_ending = False
        # Dask always starts a web server, which TLS does not cover. This one has no pages.
        dask.config.set({"distributed.worker.http.routes": []})
        own: dict[str, Any] = {
            "dashboard_address": "127.0.0.1:0",
            "memory_limit": 0,
            "startup_information": {"age": lambda _: time.time() - psutil.Process().create_time()},
        }
        super().__init__(*arguments, **options | own)

    async def start_unsafe(self) -> Any:
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, self._exit)
        return await super().start_unsafe()  # type: ignore[no-untyped-call]

    async def close(self, *arguments: Any, **options: Any) -> Any:
        """Dask closes a worker that has lost its scheduler, as when the study is killed."""
        self._end_run()
        return await super().close(*arguments, **options)

    def _exit(self) -> None:
        self._end_run()
        os._exit(128 + signal.SIGTERM)

    def _end_run(self) -> None:
        if self.local_pool is not None and not self.is_ending:
            self.local_pool.close([])
        self.is_ending = True


async def evaluate(task: bytes | None, imports: list[str], x: FloatArray, watch: bool) -> bytes:
    """What `Pool.result` is to give, pickled. The pickled `task` comes with a job's first run.

    `imports` are the folders of the user's own modules, which `task` may need.
    """
    worker = distributed.get_worker()
    assert isinstance(worker, ClusterWorker)
    if task is not None:
        sys.path.extend(imports)
        worker.local_pool = LocalPool(task, workers=1)
    assert worker.local_pool is not None
    started = time.monotonic()
    future: Future[Any] = worker.local_pool.submit(x, watch)
    with contextlib.suppress(Exception):
        await asyncio.wrap_future(future)
    try:
        result = worker.local_pool.result(future)
    except Exception as error:
        result = Raised(error)
    # A simulator that is ended with its job may seem to fail, or even to succeed.
    good = isinstance(result, Returned) and not any(isinstance(o, Failure) for o in result.outcomes)
    seconds = 0.05 * (time.monotonic() - started) if good else _SIGNAL_SECONDS
    await asyncio.sleep(min(seconds, _SIGNAL_SECONDS))
    if worker.is_ending:
        await asyncio.Event().wait()  # The run is lost, which the worker's departure says.
    return bytes(cloudpickle.dumps(result))
