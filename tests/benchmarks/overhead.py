"""The time of one generation of CMAES, all bookkeeping included, as a ratio to pycma's."""

import argparse
import time

import cma
import numpy as np
from threadpoolctl import threadpool_limits

import uqopt
from uqopt.stopping import Defaults, Never


def values_of(x, weights):
    return x**2 @ weights


def ours(dim, generations, weights, bounds):
    # The default criteria are checked, as pycma's are, but cannot end the run.
    stop = Defaults() & Never()
    optimizer = uqopt.CMAES(np.ones(dim), 1.0, bounds=bounds and [bounds] * dim, stop=stop, rng=1)
    start = time.perf_counter()
    for _ in range(generations):
        optimizer.done  # noqa: B018
        batch = optimizer.ask()
        optimizer.tell(batch, values_of(batch.x, weights))
    return time.perf_counter() - start


def peer(dim, generations, weights, bounds):
    options = {"verbose": -9, "seed": 1} | ({"bounds": list(bounds)} if bounds else {})
    strategy = cma.CMAEvolutionStrategy(np.ones(dim), 1.0, options)
    start = time.perf_counter()
    for _ in range(generations):
        strategy.stop()
        x = strategy.ask()
        strategy.tell(x, values_of(np.array(x), weights).tolist())
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    generations, repeats = (20, 1) if parser.parse_args().quick else (300, 5)
    print("| Variables | Bounds | uqopt, us | pycma, us | Ratio |\n|---|---|---|---|---|")
    for bounds in (None, (-5, 5)):
        for dim in (10, 40, 200):
            weights = np.logspace(0, 6, dim)
            # In turns, so that a slow spell of the machine falls on both.
            seconds = [
                [run(dim, generations, weights, bounds) for run in (ours, peer)]
                for _ in range(repeats)
            ]
            mine, theirs = np.min(seconds, axis=0) / generations * 1e6
            print(f"| {dim} | {bounds} | {mine:.0f} | {theirs:.0f} | {mine / theirs:.2f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
