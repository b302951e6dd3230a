"""How many of NIST's 54 regression cases CMAES solves, by the median of three seeds.

Run it from the project's root as `python -m tests.benchmarks.nist_cmaes`, with `UQOPT_NIST_DIR`
set to the folder of the data.
"""

import argparse
import os

import numpy as np

import uqopt
from tests.support import nist


def fit(data, start, seed, **options):
    optimizer = uqopt.CMAES(start, 0.3 * abs(start), budget=20_000, rng=seed, **options)
    return optimizer.run(data.rss, vectorized=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--sampler", help="in place of the default one")
    arguments = parser.parse_args()
    if not os.environ.get("UQOPT_NIST_DIR"):
        parser.error("UQOPT_NIST_DIR is not set")
    options = {"sampler": arguments.sampler} if arguments.sampler else {}
    names, solved = ("Misra1a",) if arguments.quick else nist.NAMES, 0
    print("| Data | Start | Seeds that solve it | Median evaluations | Failed evaluations |")
    print("|---|---|---|---|---|")
    for data in map(nist.load, names):
        for number, start in enumerate(data.starts, start=1):
            results = [fit(data, start, seed, **options) for seed in range(3)]
            hits = sum(result.fun <= data.target for result in results)
            solved += hits >= 2
            nfev = np.median([result.nfev for result in results])
            nfail = sum(result.nfail for result in results)
            print(f"| {data.name} | {number} | {hits} | {nfev:.0f} | {nfail} |", flush=True)
    print(f"\nSolved {solved} of {2 * len(names)}.")


if __name__ == "__main__":
    main()
