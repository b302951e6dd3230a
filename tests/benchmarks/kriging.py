"""Kriging against scikit-learn's GaussianProcessRegressor on the borehole function.

python -m tests.benchmarks.kriging [--quick] [--errors-only]
"""

import argparse
import time

import numpy as np
from scipy.stats import qmc

from tests.surrogates.borehole import borehole, error_over_spread, fit_peer
from uqopt.surrogates.kriging import Kriging

FITS = {
    "scikit-learn, Matern 5/2": fit_peer,
    "`Kriging()`": lambda x, y: Kriging().fit(x, y),
    '`Kriging(family="matern-5_2")`': lambda x, y: Kriging(family="matern-5_2").fit(x, y),
}


def measure(fit, n, seed):
    x = qmc.LatinHypercube(8, rng=seed).random(n)
    start = time.perf_counter()
    model = fit(x, borehole(x))
    return time.perf_counter() - start, error_over_spread(model)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--errors-only", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    print("| Points | Model | Median error over spread | Times as fast |\n|---|---|---|---|")
    for n, seeds in [(20, 1)] if options.quick else [(80, 15), (400, 5)]:
        runs = [[measure(fit, n, seed) for fit in FITS.values()] for seed in range(seeds)]
        times, errors = np.median(runs, axis=0).T
        for name, ratio, error in zip(FITS, times[0] / times, errors, strict=True):
            speed = "" if options.errors_only else f"{ratio:.1f}"
            print(f"| {n} | {name} | {error:.3g} | {speed} |")


if __name__ == "__main__":
    main()
