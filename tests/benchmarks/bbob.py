"""Scores on BBOB (Hansen et al. 2009): the share reached of 51 targets from 1e2 down to 1e-8.

Examples:
    python -m tests.benchmarks.bbob auto slsqp lq-cma --dims 5 10 --budgets 20 100 1000
    python -m tests.benchmarks.bbob 'cmaes:sampler="mirrored"' --by-function
    python -m tests.benchmarks.bbob auto --disguise shifted rescaled rounded
"""

import argparse
import ast
import contextlib
import itertools
import json
import math
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cocoex
import numpy as np
from threadpoolctl import threadpool_limits

import uqopt
from tests.benchmarks.bbob_peers import PEERS

TARGETS = np.logspace(2, -8, 51)
CHECKPOINTS = np.array([2, 3, 5, 7, 10, 14, 20, 30, 50, 70, 100, 140, 200, 300, 500, 700, 1000])
DISGUISES = ("shifted", "rescaled", "rounded", "failing")


class Finished(Exception):
    """The budget is spent, or the last target reached."""


class Task:
    """One problem, perhaps disguised, that keeps the best true error after each call."""

    def __init__(self, function, dim, instance, budget, disguise):
        self.problem = cocoex.BareProblem("bbob", function, dim, instance)
        self.dim, self.budget, self.disguise = dim, budget, disguise
        self.seed = 1000 * instance + function
        self.errors, self.error, self.optimum = [], math.inf, self.problem.best_value()
        self.lower, self.upper = np.full(dim, -5.0), np.full(dim, 5.0)
        self.unit, self.origin = np.ones(dim), np.zeros(dim)
        if "shifted" in disguise:
            # A box with another centre and width, in other units, that still holds the optimum.
            rng = np.random.default_rng(self.seed)
            self.unit, self.origin = 10 ** rng.uniform(-3, 3, dim), rng.uniform(-50, 50, dim)
            grow = rng.uniform(0, 2, (2, dim)) * (function != 5)
            self.lower = (self.lower - grow[0] + self.origin) * self.unit
            self.upper = (self.upper + grow[1] + self.origin) * self.unit

    def __call__(self, x):
        if len(self.errors) >= self.budget or self.error <= TARGETS[-1]:
            raise Finished
        value = float(self.problem(np.asarray(x) / self.unit - self.origin))
        if "failing" in self.disguise and zlib.crc32(np.asarray(x).tobytes()) % 10 == 0:
            self.errors.append(self.error)
            return math.nan
        self.error = min(self.error, value - self.optimum)
        self.errors.append(self.error)
        if "rescaled" in self.disguise:
            value *= 10.0 ** (self.seed % 13 - 6)
        return float(f"{value:.6e}") if "rounded" in self.disguise else value


def run_ours(task, method):
    """`method` is a name, or `name:key=value,key=value`."""
    name, _, text = method.partition(":")
    call = ast.parse(f"f({text})", mode="eval").body
    options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    bounds = list(zip(task.lower, task.upper, strict=True))
    settings = {"bounds": bounds, "budget": task.budget, "rng": task.seed}
    width = options.get("batch_size")
    if not width:
        uqopt.minimize(task, method=name, **settings, **options)
        return
    # The budget counts rounds of `width` workers, however full each is.
    rounds, task.budget = task.budget, task.budget * width
    optimizer = uqopt.methods.strategy_class(name)(**settings | {"budget": task.budget}, **options)
    for _ in range(rounds):
        batch = optimizer.ask(width)
        optimizer.tell(batch, [task(x) for x in batch.x])


def run(job):
    """The score after each of `CHECKPOINTS` runs a variable, the runs made, and their time."""
    method, function, dim, instance, per_variable, disguise = job
    task = Task(function, dim, instance, int(per_variable * dim), disguise)
    start = time.process_time()
    with threadpool_limits(1), contextlib.suppress(Finished), warnings.catch_warnings():
        if method in PEERS:
            warnings.simplefilter("ignore")
            PEERS[method](task)
        else:
            run_ours(task, method)
    runs = np.append(CHECKPOINTS[per_variable > CHECKPOINTS] * dim, len(task.errors))
    errors = np.array(task.errors)[np.minimum(runs, len(task.errors)) - 1]
    return (errors[:, None] <= TARGETS).mean(axis=1), len(task.errors), time.process_time() - start


def measure(pool, method, dim, budget, args):
    cases = itertools.product(args.functions, args.instances)
    jobs = [(method, function, dim, i, budget, args.disguise) for function, i in cases]
    scores, runs, seconds = map(np.array, zip(*pool.map(run, jobs), strict=True))
    budgets = [*CHECKPOINTS[budget > CHECKPOINTS].tolist(), budget]
    cost = 1e6 * seconds.sum() / runs.sum()
    for reported in args.budgets if method in PEERS else [budget]:
        column = scores[:, budgets.index(reported)]
        print(
            f"{dim:3}-D {reported:5g} {column.mean():.3f} {cost:6.0f} us/run  {method}", flush=True
        )
        if args.by_function:
            means = column.reshape(len(args.functions), -1).mean(axis=1)
            print("   ", *(f"{f}:{s:.2f}" for f, s in zip(args.functions, means, strict=True)))
    if args.save and budget == max(args.budgets):
        curve = {"method": method, "dim": dim, "x": budgets, "y": scores.mean(axis=0).tolist()}
        with args.save.open("a") as file:
            print(json.dumps(curve), file=file)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("methods", nargs="+", help=f"uqopt's methods, or {', '.join(PEERS)}")
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 10])
    parser.add_argument("--budgets", nargs="+", type=float, default=[20, 100, 1000])
    parser.add_argument("--functions", nargs="+", type=int, default=range(1, 25))
    parser.add_argument("--instances", nargs="+", type=int, default=range(1, 6))
    parser.add_argument("--disguise", nargs="*", choices=DISGUISES, default=[])
    parser.add_argument("--by-function", action="store_true")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--save", type=Path, help="append the curves to this file, for bbob_plot")
    args = parser.parse_args()
    if set(args.methods) & set(PEERS) and not set(args.budgets) <= set(CHECKPOINTS):
        parser.error(f"a peer's budgets must be among {CHECKPOINTS}")
    with ProcessPoolExecutor(args.processes) as pool:
        for dim, method in itertools.product(args.dims, args.methods):
            # A peer does not know the budget, so its longest run holds the shorter ones.
            for budget in [max(args.budgets)] if method in PEERS else args.budgets:
                measure(pool, method, dim, budget, args)


if __name__ == "__main__":
    main()
