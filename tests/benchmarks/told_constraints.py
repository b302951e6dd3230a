"""Constraints that come out of the simulator: `Auto` against multistart SLSQP.

One run gives the objective and all constraints. A problem is solved by a run whose true violation
is at most 1e-6 and whose true value is within 1e-4 of the optimum, relatively. Runs are
compared by the geometric mean over the cases that both solve.
"""

import argparse
import contextlib
import itertools
import os
import tempfile
import warnings

import numpy as np
import scipy.optimize

import uqopt
from uqopt.analysis import problems


class Finished(Exception):
    """The problem is solved, or the budget spent."""


class Simulator:
    def __init__(self, case, fault, seed, runs_per_variable):
        self.fun, self.constraints, self.optimum, self.bounds, self.x0 = case
        self.fault, self.rng = fault, np.random.default_rng(seed)
        self.runs, self.solved, self.budget = 0, False, runs_per_variable * len(self.bounds)

    def __call__(self, x):
        """The value followed by the constraints; all NaN if the run fails."""
        if self.solved or self.runs == self.budget:
            raise Finished
        self.runs += 1
        y = np.append(self.fun(x), self.constraints(x))
        if self.fault == "a tenth fail" and self.rng.random() < 0.1:
            return y * np.nan
        self.solved = y[1:].max() <= 1e-6 and y[0] - self.optimum <= 1e-4 * abs(self.optimum)
        return np.array([float(f"{v:.6e}") for v in y]) if self.fault == "7 digits" else y


def ours(simulator, seed, method):
    def outcome(x):
        y = simulator(x)
        return uqopt.Outcome(y[0], ineq=y[1:])

    settings = {"bounds": simulator.bounds, "budget": simulator.budget, "rng": seed}
    uqopt.minimize(outcome, simulator.x0, method=method, **settings)


def slsqp(simulator, seed):
    rng, seen = np.random.default_rng(seed), {}

    def run(x):
        if x.tobytes() not in seen:
            seen[x.tobytes()] = simulator(x)
        return seen[x.tobytes()]

    low, high = np.array(simulator.bounds, dtype=float).T
    x0 = (low + high) / 2 if simulator.x0 is None else np.array(simulator.x0, dtype=float)
    start, closed = x0, np.isfinite(high - low)
    # On rounded outputs its default step sees no slope, so it gets the one that a user would set.
    step = {"eps": 1e-3} if simulator.fault == "7 digits" else {}
    while True:
        scipy.optimize.minimize(
            lambda x: run(x)[0],
            start,
            method="SLSQP",
            bounds=simulator.bounds,
            constraints={"type": "ineq", "fun": lambda x: -run(x)[1:]},
            options={"ftol": 1e-10, "maxiter": 1000, **step},
        )
        uniform = low + rng.random(len(x0)) * (high - low)
        start = np.where(closed, uniform, x0 * (1 + 0.3 * rng.standard_normal(len(x0))))


def classical(seeds):
    """The eight problems, from the default start and then from random ones."""
    for p, seed in itertools.product(problems.CONSTRAINED, range(seeds)):
        x0, rng = p.x0, np.random.default_rng(seed)
        if seed:
            x0 = (
                rng.uniform(*np.array(p.bounds).T)
                if x0 is None
                else x0 * rng.uniform(0.5, 1.5, p.dim)
            )
        yield p, p.constraints, p.f_opt, p.bounds, x0


def bbob_constrained(dim):
    import cocoex

    for p in cocoex.Suite("bbob-constrained", "", f"dimensions:{dim} instance_indices:1"):
        # The suite gives its optimum away only as a file.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            p._best_parameter("print")
            optimum = p(np.loadtxt(os.listdir()[0]))  # noqa: PTH208
        bounds = list(zip(p.lower_bounds, p.upper_bounds, strict=True))
        yield p, p.constraint, optimum, bounds, p.initial_solution


def runs_to_solve(case, fault, seed, method, runs_per_variable):
    simulator = Simulator(case, fault, seed, runs_per_variable)
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        slsqp(simulator, seed) if method == "slsqp" else ours(simulator, seed, method)
    return simulator.runs if simulator.solved else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--runs-per-variable", type=int, default=200)
    args = parser.parse_args()
    suites = {
        "eight problems": lambda: classical(args.seeds),
        "bbob-constrained": lambda: bbob_constrained(args.dim),
    }
    print(f"| Suite | Outputs | Cases | Solved: {args.method} | SLSQP | Runs, relative |")
    print("|---" * 6 + "|")
    for (name, cases), fault in itertools.product(
        suites.items(), ("exact", "7 digits", "a tenth fail")
    ):
        runs = np.array(
            [
                [
                    runs_to_solve(case, fault, seed, m, args.runs_per_variable)
                    for m in (args.method, "slsqp")
                ]
                for seed, case in enumerate(cases())
            ]
        )
        solved = np.isfinite(runs)
        both = runs[solved.all(axis=1)]
        ratio = np.exp(np.log(both[:, 0] / both[:, 1]).mean()) if len(both) else np.nan
        counts = " | ".join(map(str, solved.sum(axis=0)))
        print(f"| {name} | {fault} | {len(runs)} | {counts} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
