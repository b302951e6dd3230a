"""Time and peak memory of k-means subsampling, as ratios to scikit-learn's KMeans alone."""

import argparse
import functools
import time
import tracemalloc

import numpy as np
from sklearn.cluster import KMeans

from uqopt_sampling import subsample_kmeans

POINTS = 200


def kmeans_alone(x):
    """The clustering that `subsample(x)` runs, with the same seed and so the same iterations."""
    seed = int(np.random.default_rng(0).integers(2**32))
    KMeans(POINTS, n_init=1, max_iter=100, random_state=seed).fit(x)


subsample = functools.partial(subsample_kmeans, n=POINTS, rng=0)


def seconds(work, x):
    start = time.perf_counter()
    work(x)
    return time.perf_counter() - start


def peak_megabytes(work, x):
    tracemalloc.start()
    work(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(rows, repeats):
    """The least time and the peak memory: a row each, with columns for ours and for KMeans."""
    x = np.random.default_rng(0).normal(size=(rows, 10))
    pair = (subsample, kmeans_alone)
    times = np.min([[seconds(work, x) for work in pair] for _ in range(repeats)], axis=0)
    return np.array([times, [peak_megabytes(work, x) for work in pair]])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a hundredth of the size")
    rows = 1000 if parser.parse_args().quick else 100_000
    subsample(np.random.default_rng(0).normal(size=(2 * POINTS, 10)))  # Loads the libraries.
    figures = {rows: measure(rows, repeats=3), 10 * rows: measure(10 * rows, repeats=1)}
    print("| Sample | Time (s) | Ratio to KMeans | Peak memory (MB) | Ratio to KMeans |")
    print("|---|---|---|---|---|")
    for size, table in figures.items():
        cells = " | ".join(f"{ours:.2f} | {ours / theirs:.2f}" for ours, theirs in table)
        print(f"| {size:,} x 10 | {cells} |")
    (time_growth, peer_time), (memory_growth, peer_memory) = figures[10 * rows] / figures[rows]
    print(f"\nAt ten times the rows, time grows {time_growth:.1f}-fold (KMeans: {peer_time:.1f})")
    print(f"and memory {memory_growth:.1f}-fold (KMeans: {peer_memory:.1f}).")


if __name__ == "__main__":
    main()
