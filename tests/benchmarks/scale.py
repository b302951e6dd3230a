"""The time to a target with many workers, on a simulated clock, in mean run times.

Run times vary tenfold, and asking and telling take no time. The problems are from BBOB.
"""

import argparse
import itertools
import time

import cocoex
import numpy as np
from threadpoolctl import threadpool_limits

import uqopt
from tests.support.clock import race
from uqopt.strategies.cmaes import default_population

# Name: BBOB's function, the variables, and the error to reach.
REPORTED = {
    "Rosenbrock": (9, 5, 1e-4),
    "Ellipsoid": (10, 10, 1e-4),
    "Sharp ridge": (13, 5, 1e-2),
    "Gallagher's peaks": (21, 5, 1e-2),
    "Schaffer": (17, 5, 1e-1),
}
TUNING = {
    "Rosenbrock": (8, 3, 1e-4),
    "Sector": (6, 5, 1e-2),
    "Cigar": (12, 5, 1e-2),
    "Powers": (14, 8, 1e-4),
    "Gallagher's 21": (22, 3, 1e-2),
    "Rastrigin": (15, 3, 2.0),
}


def auto(workers, dim, **settings):
    return uqopt.Auto(batch_size=workers, **settings)


def cmaes(workers, dim, **settings):
    population = max(default_population(dim), workers)
    return uqopt.Restarts(strategy="cmaes", options={"population": population}, **settings)


METHODS = {"auto": auto, "cmaes": cmaes}


def measure(make, case, workers, instance, asynchronous):
    function, dim, error = case
    problem = cocoex.BareProblem("bbob", function, dim, instance)
    most_time = 4000 / workers**0.7
    budget = round(1.2 * most_time * workers)
    optimizer = make(workers, dim, bounds=[(-5, 5)] * dim, budget=budget, rng=instance)
    target = problem.best_value() + error
    return race(
        optimizer, lambda x: float(problem(x)), target, workers, instance, asynchronous, most_time
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="+", choices=METHODS)
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 8, 64, 512])
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--tuning", action="store_true", help="the problems to choose constants on")
    parser.add_argument("--only", nargs="+", help="some of the problems")
    parser.add_argument("--synchronous", action="store_true")
    args = parser.parse_args()
    problems = TUNING if args.tuning else REPORTED
    for method, name in itertools.product(args.methods, args.only or problems):
        cells = []
        for workers in args.workers:
            start = time.process_time()
            with threadpool_limits(1):
                rows = [
                    measure(METHODS[method], problems[name], workers, i, not args.synchronous)
                    for i in args.instances
                ]
            times, idle, runs = np.array(rows).T
            cost = 1e3 * (time.process_time() - start) / runs.sum()
            cells.append(f"{workers}: {np.median(times):6.1f} {idle.mean():4.0%} {cost:4.1f} ms")
        print(f"{method:6}{name:18}", " | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
