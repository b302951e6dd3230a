"""Speed and memory of `kernel_matrix`, against scikit-learn's Matern 5/2 in the same run.

    python tests/benchmarks/kernels.py [--quick] [--cpu]

Leave OMP_NUM_THREADS and OPENBLAS_NUM_THREADS unset, or both sides get one thread.
"""

import argparse
import time
import timeit
import tracemalloc
from functools import partial

import numpy as np
from sklearn.gaussian_process.kernels import Matern

from uqopt_kernels import kernel_matrix

DIM = 10


def best_times(timer, calls, repeat, number=1):
    """The best time of each call. They take turns, so that a slow spell falls on all."""
    times = [
        [timeit.timeit(call, timer=timer, number=number) for call in calls] for _ in range(repeat)
    ]
    return np.min(times, axis=0) / number


def memory_over_result(call):
    tracemalloc.start()
    size = call().nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--cpu", action="store_true", help="CPU time; set the threads to 1")
    arguments = parser.parse_args()
    n, repeat = (200, 1) if arguments.quick else (4000, 15)
    seconds = partial(best_times, time.process_time if arguments.cpu else time.perf_counter)
    rng = np.random.default_rng(0)
    theta = rng.uniform(0.5, 2, DIM)
    x1, x2, many = rng.random((n, DIM)), rng.random((n, DIM)), rng.random((10 * n, DIM))
    ours, peer = partial(kernel_matrix, theta=theta), Matern(theta, nu=2.5)
    apart = 1e4 * (np.arange(n) % 2)[:, None]

    print(
        f"| {n} x {n} points | Times as fast | Memory / result | Ten times the work: time, memory |"
    )
    print("|---|---|---|---|")
    for name, points, kind, larger in [
        ("Matern 5/2", (x1, x2), "ellipsoidal", (many, x2)),
        ("Gram matrix", (x1,), "ellipsoidal", (many[: round(n * 10**0.5)],)),
        ("separable", (x1, x2), "separable", (many, x2)),
        ("two distant clusters", (x1 + apart, x2 + apart), "ellipsoidal", None),
    ]:
        call = partial(ours, *points, kind=kind)
        own_time, peer_time = seconds([call, partial(peer, *points)], repeat)
        ratio, memory, growth = peer_time / own_time, memory_over_result(call), ""
        if larger:
            call = partial(ours, *larger, kind=kind)
            longer, more = seconds([call], 3)[0] / own_time, 10 * memory_over_result(call) / memory
            growth = f"{longer:.1f}, {more:.1f}"
        print(f"| {name} | {ratio:.2f} | {memory:.3f} | {growth} |")

    for n1, n2 in (1, 50), (10, 10), (100, 100), (20, None), (200, None):
        points = (x1[:n1],) if n2 is None else (x1[:n1], x2[:n2])
        own_time, peer_time = seconds([partial(f, *points) for f in (ours, peer)], repeat, 50)
        name = f"Gram matrix of {n1}" if n2 is None else f"{n1} x {n2}"
        print(f"| {name} points | {peer_time / own_time:.2f} | | |")


if __name__ == "__main__":
    main()
