"""What to ask of a cluster's scheduler for each run."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from uqopt.common.checks import expected, flag, one_of, whole

# Each with its name in dask-jobqueue.
SCHEDULERS = {
    name.lower(): name for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}

_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_MEMORY = re.compile(r"(?=.*[1-9])\d+(\.\d+)? ?[kMGT]i?B", re.IGNORECASE)
# Keywords of dask-jobqueue that have a key of their own, or that uqopt must decide itself.
_SET_BY_KEY = {
    **{key: key for key in ("cores", "memory", "walltime", "queue", "account", "python")},
    "project": "account",
    "interface": "network",
    "job_extra_directives": "directives",
    "job_script_prologue": "setup",
    "security": "encrypt",
    "protocol": "encrypt",
    "n_workers": "workers",
}
_RESERVED = ("scheduler", "name", "job_name", "processes", "nanny", "worker_command")
# Those that uqopt reads, or adds to.
_OPTION_TYPES: dict[str, tuple[Any, str]] = {
    "log_directory": (str | Path, "the path of a folder"),
    "scheduler_options": (Mapping, "keywords of Dask's scheduler, by name"),
    "worker_extra_args": (list | tuple, "a list"),
    "job_directives_skip": (list | tuple, "a list"),
}


def seconds_in(walltime: str | None) -> int | None:
    """The length of `hours:minutes:seconds`, which `days-` may lead; None for any other text."""
    if not (match := _WALLTIME.fullmatch(walltime or "")):
        return None
    days, hours, minutes, seconds = map(int, match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _text(what: str, is_valid: Any = str.isprintable) -> Any:
    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if not isinstance(value, str | None):
            raise TypeError(expected(field.name, what, value))
        if value is not None and not (value.strip() and is_valid(value)):
            raise ValueError(expected(field.name, what, value))

    return validate


def _lines(name: str, given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(each, str) for each in given):
        raise TypeError(expected(name, "a list of lines, each in quotes", given))
    return tuple(line.strip() for line in given if line.strip())


def _directives(given: Any) -> tuple[str, ...]:
    return _lines("directives", given)


def _setup(given: Any) -> tuple[str, ...]:
    return _lines("setup", given)


def _options(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(expected("options", "keywords of dask-jobqueue, by name", given))
    for key, value in given.items():
        kind, what = _OPTION_TYPES.get(key, (object, ""))
        if not isinstance(value, kind):
            raise TypeError(expected(f"options: {key}", what, value))
        if key in _SET_BY_KEY:
            raise ValueError(f"options: {key} is not set here. Use `{_SET_BY_KEY[key]}`.")
        if key in _RESERVED:
            raise ValueError(f"options: {key} is set by uqopt")
    return dict(given)


def _folder(given: Any) -> Path:
    if not isinstance(given, str | Path):
        raise TypeError(expected("folder", "the path of a folder", given))
    return Path(given).expanduser().absolute()


@attrs.frozen(kw_only=True)
class Cluster:
    """Batch jobs to evaluate in: pass it to `run` as `executor`. It needs the extra `cluster`.

    `run` submits up to `workers` jobs, replaces those that end, and cancels them when it ends. Each
    job makes one run at a time. A run that is lost with its job is repeated at no cost in budget.

    Args:
        scheduler: "slurm", "pbs", "sge", "lsf", "oar", "moab" or "htcondor".
        cores: The cores of one run, on one node. `OMP_NUM_THREADS` and its like are set to this.
        memory: The memory of one run, such as "16GB"; by default the queue's.
        walltime: The time limit of a job, such as "12:00:00" or "2-00:00:00"; by default the
            queue's.
        queue: The queue, or partition.
        account: The account, or project, that is charged.
        directives: Further lines for the scheduler, such as "--gres=gpu:1".
        setup: Shell commands that each job starts with, such as "module load solver".
        network: The network interface by which the nodes reach this machine, such as "ib0".
        python: The Python of the nodes; by default this one.
        encrypt: Whether connections need a key that only you can read. Without one, whoever can
            reach the ports can run code as you.
        options: Further keywords for the job class of dask-jobqueue, and `scheduler_options` for
            Dask's scheduler.
        folder: Where the jobs start, and their logs go; by default the current folder. The nodes
            must see it under the same path.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument has a value that cannot be used.

    Examples:
        ```
        cluster = uqopt.Cluster(cores=8, memory="16GB", walltime="12:00:00")
        uqopt.minimize(simulate, bounds=box, budget=500, workers=32, executor=cluster)
        ```
    """

    scheduler: str = attrs.field(default="slurm", validator=one_of(*SCHEDULERS))
    cores: int = attrs.field(default=1, validator=whole(1))
    memory: str | None = attrs.field(
        default=None, validator=_text('a size with its unit, such as "16GB"', _MEMORY.fullmatch)
    )
    walltime: str | None = attrs.field(
        default=None,
        validator=_text('hours:minutes:seconds in quotes, such as "12:00:00"', seconds_in),
    )
    queue: str | None = attrs.field(default=None, validator=_text("a name in quotes"))
    account: str | None = attrs.field(default=None, validator=_text("a name in quotes"))
    directives: tuple[str, ...] = attrs.field(default=(), converter=_directives)
    setup: tuple[str, ...] = attrs.field(default=(), converter=_setup)
    network: str | None = attrs.field(default=None, validator=_text('a name such as "ib0"'))
    python: str | None = attrs.field(default=None, validator=_text("the path of a Python"))
    encrypt: bool = attrs.field(default=True, validator=flag)
    options: dict[str, Any] = attrs.field(factory=dict, converter=_options)
    folder: Path = attrs.field(factory=Path, converter=_folder)

    def __attrs_post_init__(self) -> None:
        is_condor = self.scheduler == "htcondor"
        if is_condor and self.queue:
            raise ValueError("queue: HTCondor has none. Choose machines with `directives`.")
        for line in self.directives:
            if not re.fullmatch(r"[+\w.]+ *=.+" if is_condor else r"[^#].*", line):
                example = "request_gpus = 1" if is_condor else "--gres=gpu:1"
                what = f'one line each, with no prefix, such as "{example}"'
                raise ValueError(expected("directives", what, line))
