"""Allocating a matrix, and filling it in tiles that stay in the cache, on several threads."""

import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from uqopt_kernels._checks import Array

# Small enough for the cache, and large enough that threads seldom queue for the interpreter lock.
TILE_ENTRIES = 2**16
TILE_COLUMNS = 4096
ENTRIES_PER_THREAD = 2**19  # less work does not repay starting a thread
MAX_THREADS = 8  # more would queue for the interpreter lock between numpy calls
TASKS_PER_THREAD = 4
# Smaller results are allocated without asking the system, which takes longer than filling some.
UNCHECKED_BYTES = 2**26
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# fill(rows, columns, a, b, out) writes a tile to `out`. `a` and `b` are contiguous work arrays
# of the same shape; `out` may be `b`.
Fill: TypeAlias = Callable[[slice, slice, Array, Array, Array], None]

_threads_in_use = threading.Lock()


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


def assemble(fill: Fill, n1: int, n2: int, *, symmetric: bool, threads: bool = True) -> Array:
    """The (n1, n2) matrix. If `symmetric`, only the tiles of its upper triangle are computed."""
    result = allocate(n1, n2)
    if result.size == 0:
        return result
    width = math.isqrt(TILE_ENTRIES) if symmetric else min(n2, TILE_COLUMNS)
    height = width if symmetric else TILE_ENTRIES // width
    corners = [(i, j) for i in range(0, n1, height) for j in range(i * symmetric, n2, width)]

    def work(share: list[tuple[int, int]]) -> None:
        space = np.empty((2, min(height, n1) * min(width, n2)))
        for i, j in share:
            rows, columns = slice(i, i + height), slice(j, j + width)
            out = result[rows, columns]
            a, b = space[0, : out.size].reshape(out.shape), space[1, : out.size].reshape(out.shape)
            fill(rows, columns, a, b, b if symmetric else out)
            if symmetric and i == j:
                np.minimum(b, b.T, out=out)  # the two halves may differ in the last digit
            elif symmetric:
                out[...] = b
                result[columns, rows] = b.T

    useful = result.size // ENTRIES_PER_THREAD
    # One call at a time has threads: two would each restore the other's limit on BLAS.
    if threads and useful > 1 and _threads_in_use.acquire(blocking=False):
        try:
            _share_out(work, corners, min(useful, thread_limit()))
        finally:
            _threads_in_use.release()
    else:
        work(corners)
    return result


def thread_limit() -> int:
    """The threads that the user allows: the least of BLAS's limit, OMP_NUM_THREADS and cores."""
    limits = [MAX_THREADS, os.cpu_count() or 1]
    limits += [library["num_threads"] or 1 for library in _blas().info()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    if (outermost := os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()).isdecimal():
        limits.append(int(outermost))
    return max(1, min(limits))


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _share_out(
    work: Callable[[list[tuple[int, int]]], None], corners: list[tuple[int, int]], threads: int
) -> None:
    if threads == 1:
        work(corners)
        return
    # Runs of neighbouring tiles, so that threads do not wait for the same new page of memory.
    run = math.ceil(len(corners) / (threads * TASKS_PER_THREAD))
    shares = [corners[i : i + run] for i in range(0, len(corners), run)]
    with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, shares))
