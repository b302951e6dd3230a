"""Allocating a result, if there is memory for it."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from uqopt_kernels._checks import Array

# Smaller results are allocated without asking the system, which takes longer than filling some.
UNCHECKED_BYTES = 2**26
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def allocate(*shape: int) -> Array:
    """An empty array. Systems that overcommit would grant any size, and kill the process later."""
    needed = 8 * math.prod(shape)
    if needed > UNCHECKED_BYTES and needed > (available := _available_bytes()):
        raise MemoryError(
            f"a result of shape {' x '.join(map(str, shape))} needs {needed / 1e9:,.1f} GB of "
            f"memory, and {available / 1e9:,.1f} GB is available: pass fewer points at a time"
        )
    return np.empty(shape)


def _available_bytes() -> int:
    limits = [int(psutil.virtual_memory().available)]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
