"""A cluster's queue: the script of a job, and submitting, watching and cancelling it.

dask-jobqueue knows each scheduler's directives and commands. Only Slurm is asked about its jobs.
"""

import asyncio
import contextlib
import hashlib
import math
import os
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from unittest import mock

import dask

from uqopt.evaluation.cluster import SCHEDULERS, Cluster, seconds_in
from uqopt.evaluation.processes import THREAD_VARIABLES
from uqopt.exit_reasons import MachineError

# Its import sets a handler that gives Ctrl-C the exit code 0, and so fails outside the main thread.
with mock.patch("signal.signal"):
    import dask_jobqueue

# A `dask_jobqueue.core.Job`, whose methods have no types.
Job: TypeAlias = Any

_ANSWER_SECONDS = 60.0
_WORKER = "uqopt.evaluation.cluster_worker.ClusterWorker"
_ROUTINE = re.compile(r" - distributed\.\w+ - INFO - |resource_tracker: |^  warnings.warn\($")
_ENDED = ("COMPLETING", "COMPLETED", "FAILED", "OUT_OF_MEMORY", "TIMEOUT", "DEADLINE", "BOOT_FAIL")
_TAKEN_AWAY = ("CANCELLED", "PREEMPTED", "NODE_FAIL")


class JobStatus(NamedTuple):
    """What Slurm says of a job. `limit` is its wall time in seconds."""

    state: str
    reason: str = ""
    limit: float = math.inf

    @property
    def was_taken_away(self) -> bool:
        return self.state in _TAKEN_AWAY

    @property
    def is_leaving(self) -> bool:
        return self.state == "COMPLETING"

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED or self.was_taken_away


class BatchQueue:
    """The jobs of one study, which share a name and a folder for their logs.

    The name follows from the store, which one process runs at a time. So a job of this name that is
    found at the start is a leftover.
    """

    def __init__(self, cluster: Cluster, store: Path | None) -> None:
        self.cluster = cluster
        seed = os.urandom(8) if store is None else os.fsencode(store.resolve())
        self.name = f"uqopt-{hashlib.sha256(seed).hexdigest()[:8]}"
        default = f"{store.stem if store else 'uqopt'}.jobs"
        self.logs = (
            cluster.folder / Path(cluster.options.get("log_directory", default)).expanduser()
        )
        self._stamp = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}"
        self.key_file = self.logs / f"{self.name}-{self._stamp}.key"

    def script(self) -> str:
        """That of the first job, with a stand-in for the address that it is to connect to."""
        protocol = "tls" if self.cluster.encrypt else "tcp"
        return str(self.job(f"{protocol}://HOST:PORT", 1).job_script())

    def log(self, number: int) -> Path:
        return self.logs / f"{self._stamp}-{number}.log"

    def job(self, address: str, number: int) -> Job:
        """A job that starts a worker, which connects to Dask's scheduler at `address`.

        Raises:
            ValueError: If dask-jobqueue refuses the `options`.
        """
        kind = self.cluster.scheduler
        job_class = getattr(dask_jobqueue, f"{SCHEDULERS[kind]}Cluster").job_cls
        keywords = self._keywords(self.log(number))
        for key, value in self.cluster.options.items():
            if key in ("worker_extra_args", "job_directives_skip"):
                keywords[key] += value
            elif key not in ("scheduler_options", "log_directory"):
                keywords[key] = value
        # Left to itself, dask-jobqueue would ask for 30 minutes.
        unset = {f"jobqueue.{kind}.{key}": None for key in ("walltime", "log-directory")}
        try:
            with dask.config.set(unset):
                job = job_class(address, name=f"{self.name}-{number}", **keywords)
        except (TypeError, ValueError, KeyError) as error:
            fault = str(error).rpartition("() ")[2]
            raise ValueError(f"options: dask-jobqueue refuses them for {kind}: {fault}") from None
        if kind == "lsf" and "use_stdin" not in self.cluster.options:
            # dask-jobqueue's own way to pipe the script drops the message of a refusal.
            job.use_stdin, job.submit_command = False, """sh -c 'bsub < "$0"'"""
        return job

    async def submit(self, job: Job) -> None:
        """Raises `MachineError`, with the scheduler's own message, if the job is refused."""
        kind = self.cluster.scheduler
        try:
            await asyncio.wait_for(job.start(), _ANSWER_SECONDS)
        except TimeoutError:
            raise MachineError(f"{kind} did not answer the submission of a job") from None
        except FileNotFoundError as error:
            advice = "Start the study on a machine that submits jobs, such as a login node."
            raise MachineError(f"{error.filename} was not found. {advice}") from None
        except (RuntimeError, ValueError) as error:
            said = str(error).split("stdout:\n", 1)[-1].replace("stderr:\n", "").strip()
            raise MachineError(f"{kind} refused the job:\n{_indented(said)}") from None

    async def cancel(self, job: Job) -> None:
        with contextlib.suppress(OSError):  # Its worker ends anyway when Dask's scheduler does.
            await asyncio.wait_for(job.close(), _ANSWER_SECONDS)

    async def cancel_all(self, jobs: list[Job]) -> bool:
        """Cancel these jobs, and on Slurm all of this name. Says whether that was accepted."""
        if self.cluster.scheduler == "slurm":
            return await self._ask_slurm("scancel") is not None
        for job in jobs:
            await self.cancel(job)
        return True

    async def statuses(self) -> dict[str, JobStatus] | None:
        """By job id, with those that ended in the last minutes. None if there is no telling."""
        if self.cluster.scheduler != "slurm":
            return None
        options = ("--all", "--states=all", "--noheader", "--format=%i|%T|%l|%r")
        if (answer := await self._ask_slurm("squeue", *options)) is None:
            return None
        statuses = {}
        for id_, state, limit, reason in re.findall(r"^(\d+)\|(\w+)\|(.*?)\|(.*)", answer, re.M):
            seconds = seconds_in(limit) or seconds_in(f"0:{limit:0>5}") or math.inf
            statuses[id_] = JobStatus(state, reason, seconds)
        return statuses

    def last_lines(self, number: int) -> str:
        """The end of a job's log, indented, without routine lines. Empty if there is none."""
        try:
            with self.log(number).open("rb") as file:
                file.seek(max(0, os.fstat(file.fileno()).st_size - 4000))
                lines = file.read().decode(errors="replace").strip().splitlines()
        except OSError:
            return ""
        return _indented("\n".join([line for line in lines if not _ROUTINE.search(line)][-8:]))

    async def _ask_slurm(self, *command: str) -> str | None:
        # A user's defaults for these commands could hide our jobs.
        environment = {k: v for k, v in os.environ.items() if not re.match("SQUEUE_|SCANCEL_", k)}
        arguments = [*command, f"--name={self.name}", f"--user={os.getuid()}"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            answer = await asyncio.to_thread(
                subprocess.check_output,
                arguments,
                env=environment,
                stderr=subprocess.DEVNULL,
                timeout=_ANSWER_SECONDS,
                start_new_session=True,  # Ctrl-C must not end the command that cancels the jobs.
            )
            return os.fsdecode(answer)
        return None

    def _keywords(self, log: Path) -> dict[str, Any]:
        cluster = self.cluster
        python = Path(cluster.python or sys.executable).expanduser()
        arguments = ["--no-dashboard", "--worker-class", _WORKER]
        if cluster.encrypt:
            for part in ("ca-file", "cert", "key"):
                arguments += [f"--tls-{part}", '"$key"']
        prologue = [
            f"cd {shlex.quote(str(cluster.folder))} || exit",
            # The worker sets the others from this one, unless `setup` does.
            f"export OMP_NUM_THREADS={cluster.cores}",
            f"unset {' '.join(THREAD_VARIABLES[1:])}",
            *(f"{line.rstrip(';')} || exit" if line[-1] != "&" else line for line in cluster.setup),
            *[f"key={shlex.quote(str(self.key_file))}"] * cluster.encrypt,
        ]
        return {
            "job_name": self.name,
            "cores": cluster.cores,
            # dask-jobqueue insists on a size. If none is given, its directive is left out.
            "memory": cluster.memory or "1GiB",
            "processes": 1,
            "nanny": False,
            "interface": cluster.network,
            # With `exec` the worker is as old as the job, and has time to tidy up at its end.
            "python": f"exec {shlex.quote(str(python))}",
            "worker_extra_args": arguments,
            "job_script_prologue": prologue,
        } | _resources(cluster, log)


def _resources(cluster: Cluster, log: Path) -> dict[str, Any]:
    """The keywords that differ between dask-jobqueue's job classes."""
    seconds, walltime = seconds_in(cluster.walltime), None
    if seconds is not None:
        walltime = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    keywords: dict[str, Any] = {"queue": cluster.queue, "walltime": walltime}
    keywords["account" if cluster.scheduler in ("slurm", "pbs", "moab") else "project"] = (
        cluster.account
    )
    path, memory_lines = f'"{log}"' if " " in str(log) else str(log), []
    match cluster.scheduler:
        case "slurm":
            # A requeued job would come back as a worker that has been given up.
            own = [f"--output={path.replace('%', '%%')}", "--no-requeue"]
            memory_lines = ["#SBATCH --mem="]
        case "pbs" | "moab":
            own = [f"-o {path}", "-j oe"]
            if cluster.memory is None:
                keywords["resource_spec"] = f"select=1:ncpus={cluster.cores}"
        case "sge":
            # dask-jobqueue asks Grid Engine for neither cores nor memory.
            own = [f"-o {path}", "-S /bin/bash"]
            if cluster.cores > 1 and not any(each.startswith("-pe") for each in cluster.directives):
                own.append(f"-pe smp {cluster.cores}")
            if cluster.memory is not None:
                keywords["resource_spec"] = f"mem_free={dask.utils.parse_bytes(cluster.memory)}"
        case "lsf":
            own, memory_lines = [f"-o {path}"], ["#BSUB -M "]
            if seconds is not None:
                keywords["walltime"] = "{}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))
        case "oar":
            own = [f"-O {path}", f"-E {path}"]
            if cluster.memory is None:
                keywords["memory_per_core_property_name"] = "not_applicable"
        case _:
            return _htcondor_resources(cluster, log)
    return keywords | {
        "job_extra_directives": [*own, *cluster.directives],
        "job_directives_skip": [] if cluster.memory else memory_lines,
    }


def _htcondor_resources(cluster: Cluster, log: Path) -> dict[str, Any]:
    own = {
        "Output": log,
        "Error": log,
        "accounting_group": cluster.account,
        "allowed_execute_duration": seconds_in(cluster.walltime),
    }
    given = (map(str.strip, line.split("=", 1)) for line in cluster.directives)
    skipped = [] if cluster.memory else ["RequestMemory"]
    return {
        "disk": "1GiB",
        "job_extra_directives": {key: value for key, value in (*own.items(), *given) if value},
        "job_directives_skip": skipped + ([] if "disk" in cluster.options else ["RequestDisk"]),
    }


def _indented(text: str) -> str:
    return "\n".join(f"  {line}" for line in text.splitlines() if line.strip())
