"""Median evaluations to an error of 1e-8 for each bounds handler, by where the optimum lies."""

import argparse

import numpy as np
import scipy.stats

import uqopt
from uqopt.stopping import Defaults, TargetValue

DIM, BUDGET = 10, 15_000
HANDLERS = ("penalization", "reflection", "clipping", "resampling")
ACTIVE_BOUNDS = {"inside": 0, "on a face": 1, "on five faces": 5, "in a corner": DIM}


def problem(active, condition, seed):
    """A rotated quadratic on [0, 1]^10 with minimum 0, sloping out through `active` bounds."""
    rng = np.random.default_rng(seed)
    axes = (
        scipy.stats.ortho_group.rvs(DIM, random_state=seed) * np.geomspace(1, condition, DIM) ** 0.5
    )
    pushed = np.arange(DIM) < active
    optimum = np.where(pushed, 0.0, rng.uniform(0.05, 0.95, DIM))
    return lambda x: (((x - optimum) @ axes) ** 2).sum(axis=1) + x @ pushed


def evaluations(method, handler, fun, seed):
    result = uqopt.minimize(
        fun,
        method=method,
        bounds=[(0, 1)] * DIM,
        bounds_handler=handler,
        budget=BUDGET,
        stop=Defaults() | TargetValue(1e-8),
        vectorized=True,
        rng=seed,
    )
    return result.nfev if result.fun <= 1e-8 else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="cmaes")
    parser.add_argument("--seeds", type=int, default=11)
    args = parser.parse_args()
    print("| Optimum | Condition |", " | ".join(HANDLERS), "|\n" + "|---" * 6 + "|")
    for place, active in ACTIVE_BOUNDS.items():
        for condition in (1, 1e4):
            cells = []
            for handler in HANDLERS:
                counts = [
                    evaluations(args.method, handler, problem(active, condition, seed), seed)
                    for seed in range(args.seeds)
                ]
                missed = np.isinf(counts).sum()
                cells.append(f"{np.median(counts):.0f}" + (f" ({missed} missed)" if missed else ""))
            print(f"| {place} | {condition:g} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
