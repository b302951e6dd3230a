"""Evaluating in batch jobs, which are submitted, replaced and cancelled as the runs need them.

Dask carries each run to the worker of one chosen job, and never repeats it on its own. Dask's
`adapt` is not used: it does not see a job that dies before its worker starts, and it retires
workers by age, in the middle of a run.
"""

import asyncio
import collections
import contextlib
import logging
import math
import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import attrs
import dask
import distributed
from distributed.utils import silence_logging_cmgr

from uqopt.common.arrays import FloatArray
from uqopt.evaluation import cluster_worker
from uqopt.evaluation.batch_queue import BatchQueue, JobStatus
from uqopt.evaluation.cluster import seconds_in
from uqopt.evaluation.task import Raised, Returned
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure

_log = logging.getLogger("uqopt")

_TICK_SECONDS = 0.05
# A job is given a run only if it has time for so many times the longest run so far, or is new:
# it has spent at most this share of its wall time since its worker started.
_TIME_MARGIN, _NEW_SHARE = 1.25, 0.05
# An idle job is given back after this time, or after as long as it had to queue.
_IDLE_SECONDS = 300.0
# The losses of one run that end the study: in all, and to the wall time.
_MOST_LOSSES, _MOST_TIMEOUTS = 5, 2
# So many jobs in a row may be refused or die at their start. Then submissions pause, or end.
_MOST_SETBACKS, _PAUSE_SECONDS = 3, 60.0
# Where the queue cannot be asked, a job is dead if its log has no worker after this time.
_START_SECONDS = 600.0
# How long the end of a study waits for its cancelled jobs to leave the queue.
_LEAVING_SECONDS = 10.0


@attrs.define(eq=False)
class _Run:
    x: FloatArray
    watch_generators: bool
    future: Future[Any] = attrs.Factory(Future)
    losses: int = 0
    timeouts: int = 0


@attrs.define(eq=False)
class _Job:
    """A submitted job. Its times are on this process's monotonic clock."""

    number: int
    handle: Any
    limit: float
    submitted: float = attrs.Factory(time.monotonic)
    status: JobStatus | None = None
    # When it was first seen to run, and when its worker connected.
    started: float | None = None
    joined: float | None = None
    # When its latest run began or ended.
    since: float = 0.0
    has_task: bool = False
    run: _Run | None = None
    call: asyncio.Task[None] | None = None

    @property
    def seconds_left(self) -> float:
        return self.limit - (0 if self.started is None else time.monotonic() - self.started)

    @property
    def is_dead(self) -> bool:
        if self.status is None:
            is_late = self.started is not None and time.monotonic() > self.started + _START_SECONDS
            return is_late and self.joined is None
        # A job that is still completing does not show yet whether it was cancelled.
        return self.status.has_ended and (self.joined is not None or not self.status.is_leaving)

    def has_time_for(self, seconds: float) -> bool:
        """A new job always has, as no other would do better."""
        is_new = self.joined is None or time.monotonic() - self.joined <= _NEW_SHARE * self.limit
        return is_new or self.seconds_left >= seconds

    @property
    def queued_for(self) -> float:
        return (self.started or time.monotonic()) - self.submitted


def _own_import_folders() -> list[str]:
    """Those outside the installation, such as the script's. The nodes may have another Python."""
    folders = [str(Path(entry).absolute()) for entry in sys.path]
    return [each for each in folders if not each.startswith((sys.prefix, sys.base_prefix))]


class ClusterPool:
    """A `Pool` whose jobs are looked after by a thread, from the first run on."""

    def __init__(self, pickled_task: bytes, queue: BatchQueue) -> None:
        queue.script()  # Faulty options show before any job is submitted.
        if queue.cluster.encrypt:
            import cryptography  # noqa: F401
        self._manager = _JobManager(pickled_task, queue)
        self._thread = threading.Thread(target=self._manager.serve, daemon=True)

    def submit(self, x: FloatArray, watch_generators: bool) -> Future[Any]:
        run = _Run(x, watch_generators)
        self._manager.waiting.append(run)
        if self._thread.ident is None:
            self._thread.start()
        return run.future

    def result(self, future: Future[Any]) -> Returned | Raised | Failure:
        self._warn()
        result: Returned | Raised | Failure = pickle.loads(future.result())
        return result

    def obstacle(self) -> str | None:
        self._warn()
        return self._manager.obstacle

    def close(self, unfinished: list[Future[Any]]) -> None:
        self._manager.is_closing = True
        if self._thread.is_alive():
            self._thread.join()
        self._warn()

    def _warn(self) -> None:
        while self._manager.notices:
            warnings.warn(self._manager.notices.popleft(), stacklevel=1)


@attrs.define(eq=False)
class _JobManager:
    """Lives in one event loop with Dask's scheduler. Other threads touch only its public fields."""

    _pickled_task: bytes
    _queue: BatchQueue
    waiting: collections.deque[_Run] = attrs.Factory(collections.deque)
    notices: collections.deque[str] = attrs.Factory(collections.deque)
    obstacle: str | None = None
    is_closing: bool = False

    _imports: list[str] = attrs.Factory(_own_import_folders)
    _scheduler: Any = None
    _client: Any = None
    _jobs: list[_Job] = attrs.Factory(list)
    _submissions: int = 0
    _longest_run: float = 0.0
    # Jobs that were refused or died at their start since a worker last came, and the last's fate.
    _setbacks: int = 0
    _trouble: str = ""
    _has_worked: bool = False
    _next_submission: float = 0.0
    _next_query: float = 0.0
    _began: float = attrs.Factory(time.monotonic)

    def serve(self) -> None:
        try:
            with silence_logging_cmgr(logging.CRITICAL):
                asyncio.run(self._serve())
        except Exception as error:
            self.waiting.extend(job.run for job in self._jobs if job.run)
            while not self.is_closing:
                self._fail_waiting(error)
                time.sleep(_TICK_SECONDS)

    async def _serve(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            await self._queue.cancel_all([])
            await self._start_dask(stack)
            stack.push_async_callback(self._cancel_all)
            while not self.is_closing:
                await self._ask_queue()
                await self._watch_workers()
                await self._assign()
                await self._replenish()
                self.obstacle = self._describe_wait()
                await asyncio.sleep(_TICK_SECONDS)

    async def _start_dask(self, stack: contextlib.AsyncExitStack) -> None:
        queue, cluster = self._queue, self._queue.cluster
        queue.logs.mkdir(parents=True, exist_ok=True)
        for leftover in queue.logs.glob(f"{queue.name}-*.key"):
            leftover.unlink(missing_ok=True)
        security: Any = distributed.Security(require_encryption=False)  # type: ignore[no-untyped-call]
        if cluster.encrypt:
            security = distributed.Security.temporary()  # type: ignore[no-untyped-call]
            stack.callback(queue.key_file.unlink, missing_ok=True)
            queue.key_file.touch(0o600, exist_ok=False)
            queue.key_file.write_text(security.tls_worker_key + security.tls_worker_cert)
        try:
            given = dict(cluster.options.get("scheduler_options", {}))
            options = {
                "interface": None if "host" in given else cluster.network,
                "port": 0,
                "protocol": "tls" if cluster.encrypt else "tcp",
                "security": security,
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
            }
            # Dask always starts a web server, which TLS does not cover. This one has no pages.
            with dask.config.set({"distributed.scheduler.http.routes": []}):
                scheduler = distributed.Scheduler(**options | given)
            self._scheduler = await stack.enter_async_context(scheduler)
        except (TypeError, ValueError, RuntimeError, OSError) as error:
            raise MachineError(
                f"Dask's scheduler cannot start: {error.__cause__ or error}"
            ) from error
        client = distributed.Client(  # type: ignore[no-untyped-call]
            scheduler.address, security=security, asynchronous=True, set_as_default=False
        )
        self._client = await stack.enter_async_context(client)

    async def _ask_queue(self) -> None:
        """Learn the state of the jobs: often at first, and then twice a minute."""
        if (now := time.monotonic()) < self._next_query or not self._jobs:
            return
        self._next_query = now + min(max((now - self._began) / 10, 1), 30)
        statuses = await self._queue.statuses()
        for job in self._jobs:
            if statuses is not None and (job.status or job.handle.job_id in statuses):
                job.status = statuses.get(job.handle.job_id, JobStatus("COMPLETED"))
                job.limit = min(job.limit, job.status.limit)
            if job.started is None and self._has_started(job):
                job.started = now
        for job in [job for job in self._jobs if job.is_dead]:
            await self._lose(job)

    def _has_started(self, job: _Job) -> bool:
        if job.status is not None:
            return job.status.state != "PENDING"
        with contextlib.suppress(OSError):
            return self._queue.log(job.number).stat().st_size > 0
        return False

    async def _watch_workers(self) -> None:
        workers = {worker.name: worker for worker in self._scheduler.workers.values()}
        for job in list(self._jobs):
            worker = workers.get(job.handle.name)
            if worker is None and job.joined is not None:
                await self._lose(job)
            elif worker is not None and job.joined is None:
                job.joined = job.since = time.monotonic()
                job.started = job.joined - worker.extra["age"]
                self._setbacks, self._has_worked = 0, True
                _log.info("Job %s has started.", job.handle.job_id)

    async def _assign(self) -> None:
        """Give the waiting runs to idle jobs, and give back the jobs that are of no more use."""
        idle = [job for job in self._jobs if job.joined is not None and job.run is None]
        for job in sorted(idle, key=lambda job: -job.seconds_left):
            if self.waiting:
                needed = math.inf if self.waiting[0].timeouts else _TIME_MARGIN * self._longest_run
                if job.has_time_for(needed):
                    job.run, job.since = self.waiting.popleft(), time.monotonic()
                    job.call = asyncio.create_task(self._evaluate(job, job.run))
                else:
                    await self._give_back(job, "has too little time left for another run")
            elif time.monotonic() - job.since > max(_IDLE_SECONDS, job.queued_for):
                await self._give_back(job, "is idle")

    async def _evaluate(self, job: _Job, run: _Run) -> None:
        task, job.has_task = None if job.has_task else self._pickled_task, True
        arguments = (task, self._imports, run.x, run.watch_generators)
        future = self._client.submit(
            cluster_worker.evaluate, *arguments, workers=[job.handle.name], pure=False
        )
        try:
            run.future.set_result(await future)
        except distributed.KilledWorker:
            return  # `_watch_workers` repeats the run.
        except Exception as error:
            run.future.set_exception(error)
        finally:
            future.release()
        self._longest_run = max(self._longest_run, time.monotonic() - job.since)
        job.run, job.since = None, time.monotonic()

    async def _replenish(self) -> None:
        """Submit one job, if the waiting runs need one."""
        if len(self.waiting) <= sum(job.run is None for job in self._jobs):
            return
        if self._setbacks >= _MOST_SETBACKS and not any(job.joined for job in self._jobs):
            if not self._jobs:
                self._fail_waiting(MachineError(f"No job can be started, as {self._trouble}"))
            return
        if time.monotonic() < self._next_submission:
            return
        self._submissions += 1
        address = self._scheduler.contact_address or self._scheduler.address
        handle = self._queue.job(address, self._submissions)
        try:
            await self._queue.submit(handle)
        except MachineError as refusal:
            self._next_submission = time.monotonic() + _PAUSE_SECONDS
            self._setbacks, self._trouble = self._setbacks + 1, str(refusal)
            if self._jobs or self._has_worked:  # It may be a limit on jobs, or a short outage.
                self.notices.append(f"Going on with fewer jobs for now, as {refusal}")
            else:
                self._setbacks = _MOST_SETBACKS
            return
        limit = seconds_in(self._queue.cluster.walltime) or math.inf
        self._jobs.append(_Job(self._submissions, handle, limit))
        _log.info("Job %s is submitted.", handle.job_id)

    async def _give_back(self, job: _Job, why: str) -> None:
        _log.info("Job %s %s.", job.handle.job_id, why)
        self._jobs.remove(job)
        await self._queue.cancel(job.handle)

    async def _lose(self, job: _Job) -> None:
        """Replace a job that has ended, and repeat its run."""
        if job.call is not None:
            job.call.cancel()
        await self._give_back(job, "has ended")
        if job.run is not None:
            self._repeat(job, job.run)
        elif job.joined is None and not (job.status and job.status.was_taken_away):
            self._setbacks += 1
            self._trouble = f"job {job.handle.job_id} ended before its worker started. "
            self._trouble += self._quote_log(job)
            if self._setbacks >= _MOST_SETBACKS:
                self._next_submission = time.monotonic() + _PAUSE_SECONDS
            others_remain = any(other.joined or other.started is None for other in self._jobs)
            if self._setbacks == _MOST_SETBACKS and others_remain:
                self.notices.append(f"Going on with fewer jobs for now, as {self._trouble}")

    def _repeat(self, job: _Job, run: _Run) -> None:
        timed_out = job.seconds_left < _NEW_SHARE * job.limit
        run.losses, run.timeouts = run.losses + 1, run.timeouts + timed_out
        fate = f"{job.handle.job_id} {'reached its wall time' if timed_out else 'ended'}"
        if run.losses < _MOST_LOSSES and run.timeouts < _MOST_TIMEOUTS:
            self.waiting.appendleft(run)
            self.notices.append(f"Job {fate} during a run, which is repeated at no cost in budget.")
            return
        advice = "If it needs more memory, raise `memory`."
        if timed_out:
            advice = (
                "Raise `walltime`. If so slow a design is to count as failed, give the simulator "
                "a `timeout` that is shorter."
            )
        point = ", ".join(f"{value:.6g}" for value in run.x[0])
        lines = [
            f"The run at ({point}) was lost {run.losses} times, the last when job {fate}.",
            self._quote_log(job),
            f"The run stays pending, and costs no budget. {advice}",
        ]
        run.future.set_exception(MachineError("\n".join(lines)))

    def _quote_log(self, job: _Job) -> str:
        log = self._queue.log(job.number)
        if lines := self._queue.last_lines(job.number):
            return f"Its log, {log}, ends:\n{lines}"
        if log.exists():
            return f"Its log, {log}, gives no cause."
        return f"It wrote no log. Do the nodes see {log.parent}?"

    def _fail_waiting(self, error: Exception) -> None:
        while self.waiting:
            self.waiting.popleft().future.set_exception(error)

    def _describe_wait(self) -> str | None:
        if not self.waiting or not self._jobs or any(job.joined for job in self._jobs):
            return None
        if started := [job.started for job in self._jobs if job.started is not None]:
            if time.monotonic() < min(started) + _PAUSE_SECONDS:
                return None
            return f"jobs have started, but no worker has connected (see {self._queue.logs})"
        reasons = {job.status.reason for job in self._jobs if job.status} - {"None"}
        why = f" (Slurm's reason: {', '.join(sorted(reasons))})" if reasons else ""
        return f"all jobs named {self._queue.name} are still in the queue{why}"

    async def _cancel_all(self) -> None:
        for job in self._jobs:
            if job.call is not None:
                job.call.cancel()
        if not await self._queue.cancel_all([job.handle for job in self._jobs]):
            if self._jobs:
                command = f"scancel --name={self._queue.name}"
                self.notices.append(f"The jobs could not be cancelled. Try: {command}")
            return
        deadline = time.monotonic() + _LEAVING_SECONDS
        while time.monotonic() < deadline and (statuses := await self._queue.statuses()):
            if all(each.has_ended and not each.is_leaving for each in statuses.values()):
                return
            await asyncio.sleep(0.5)
