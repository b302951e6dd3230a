"""What to ask of a cluster's scheduler for each run."""

from typing import Any

import attrs


@attrs.frozen(kw_only=True)
class Cluster:
    """The resources of one run, and how its job is submitted."""

    scheduler: str = "slurm"
    cores: int = 1
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()
    network: str | None = None
    python: str | None = None
    encrypt: bool = True
    options: dict[str, Any] = attrs.Factory(dict)
