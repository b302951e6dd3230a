"""The Slurm jobs that a run's commands have submitted, found by their working folder."""

import contextlib
import os
from pathlib import Path

SUBMITTERS = ("sbatch", "srun", "salloc")

_ANSWER_SECONDS = 30.0
_LOST = "CANCELLED,TIMEOUT,NODE_FAIL,PREEMPTED,BOOT_FAIL,DEADLINE"
_CANCEL = """(
    squeue --all --noheader --user="$(id -u)" --format='%A %Z' | while read -r id folder; do
        [ "$folder" = "$1" ] && scancel "$id"
    done
) &"""


def cancel_jobs(folder: Path) -> None:
    """Cancel the jobs that were submitted from `folder`. Ending `sbatch` does not."""
    # In the background of a shell it is no child of ours, so it outlives a worker that is killed.
    _output_of("sh", "-c", _CANCEL, "sh", str(folder))


def lost_job(folder: Path) -> str | None:
    """A line on a job from `folder` that did not end by itself, if there is one."""
    options = ("--all", "--noheader", f"--user={os.getuid()}", "--format=%A %T %Z")
    for line in _output_of("squeue", *options, f"--states={_LOST}").splitlines():
        if line.split(" ", 2)[2:] == [str(folder)]:
            return "Slurm ended job {} as {}".format(*line.split())
    return None


def _output_of(*command: str) -> str:
    import subprocess

    # A user's defaults could hide jobs, and our own tags would mark the command for killing.
    hidden = ("SQUEUE_", "SCANCEL_", "UQOPT_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(hidden)}
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        )
        return os.fsdecode(done.stdout)
    return ""
