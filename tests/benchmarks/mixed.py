"""Scores with integers, catalogue sizes and choices, beside pycma, CatCMAwM and Optuna's TPE.

A score is the share reached of 51 targets, from 1e2 down to 1e-8 above the optimum. For the
network it is the median cost over the optimum, and budgets count runs, not runs a variable.

Examples:
    python -m tests.benchmarks.mixed mixint auto lq-cma catcma --dim 5 --budgets 20 100
    python -m tests.benchmarks.mixed network auto --budgets 100 300 1000 --instances 1 2 3
"""

import argparse
import contextlib
import itertools
import math
import time
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import uqopt
from tests.benchmarks import mixed_problems
from tests.benchmarks.bbob import TARGETS, Finished

SUITES = {
    "mixint": (mixed_problems.mixint, range(1, 25)),
    "choices": (mixed_problems.catcma, range(1, 4)),
    "network": (mixed_problems.two_loop, [1]),
}


class Task:
    """One problem, which keeps the error of each run: infinite if it is infeasible."""

    def __init__(self, problem, budget, seed):
        self.problem, self.space, self.budget, self.seed = problem, problem.space, budget, seed
        self.errors = []

    def __call__(self, x):
        if len(self.errors) >= self.budget or (self.errors and self.errors[-1] <= TARGETS[-1]):
            raise Finished
        outcome = self.problem.fun(np.asarray(x, dtype=float))
        value = getattr(outcome, "value", outcome)
        feasible = getattr(outcome, "violation", 0) <= 1e-6
        self.errors.append(value - self.problem.optimum if feasible else math.inf)
        return outcome

    def at(self, places):
        """For a peer: a listed variable by its place, and a constraint as a penalty."""
        pairs = zip(self.space, np.asarray(places, dtype=float), strict=True)
        outcome = self([v.from_axis(np.round(p)) if v.discrete else p for v, p in pairs])
        if isinstance(outcome, float):
            return outcome
        return outcome.value + 0.1 * self.problem.optimum * np.maximum(outcome.ineq, 0).sum()

    @property
    def ends(self):
        return np.array([v.to_axis(np.array([v.lower, v.upper])) for v in self.space]).T


def lq_cma(task):
    import cma

    (low, high), whole, rng = task.ends, task.space.integer, np.random.default_rng(task.seed)
    starts = itertools.chain(
        [(low + high) / 2], (rng.uniform(low, high) for _ in itertools.count())
    )
    for index in itertools.count():
        options = {
            "bounds": [low - 0.49 * whole, high + 0.49 * whole],
            "CMA_stds": (high - low + whole) / 5,
            "integer_variables": np.flatnonzero(whole).tolist(),
            "seed": task.seed + 100_000 * index,
            "verbose": -9,
        }
        cma.fmin_lq_surr2(task.at, lambda: next(starts), 1.0, options, restarts=9)


def catcma(task):
    from cmaes import CatCMAwM

    ends, whole = task.ends.T, task.space.integer
    choice = np.array([not variable.ordered for variable in task.space])
    spaces = {
        "x_space": ends[~whole].tolist() or None,
        "z_space": [np.arange(low, high + 1) for low, high in ends[whole & ~choice]] or None,
        "c_space": [int(high) + 1 for _, high in ends[choice]] or None,
    }
    for index in itertools.count():
        search = CatCMAwM(**spaces, seed=task.seed + 100_000 * index)
        while not search.should_stop():
            told = []
            for solution in [search.ask() for _ in range(search.population_size)]:
                places = np.zeros(len(ends))
                options = None if solution.c is None else solution.c.argmax(axis=1)
                for columns, part in (
                    (~whole, solution.x),
                    (whole & ~choice, solution.z),
                    (choice, options),
                ):
                    places[columns] = 0 if part is None else part
                told.append((solution, task.at(places)))
            search.tell(told)


def tpe(task):
    import optuna

    def suggest(trial, variable, low, high):
        if not variable.ordered:
            return trial.suggest_categorical(variable.name, range(int(high) + 1))
        if variable.discrete:
            return trial.suggest_int(variable.name, int(low), int(high))
        return trial.suggest_float(variable.name, low, high)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=task.seed))
    while True:
        trial, variables = study.ask(), zip(task.space, *task.ends, strict=True)
        study.tell(trial, task.at([suggest(trial, *each) for each in variables]))


PEERS = {"lq-cma": lq_cma, "catcma": catcma, "tpe": tpe}


def run(method, problem, budgets, seed):
    """The least error after each of `budgets` runs, and the runs made.

    One search serves all budgets. Of uqopt's methods only `ego` would search otherwise under each.
    """
    task = Task(problem, max(budgets), seed)
    with threadpool_limits(1), contextlib.suppress(Finished), warnings.catch_warnings():
        if method in PEERS:
            warnings.simplefilter("ignore")
            PEERS[method](task)
        else:
            uqopt.minimize(task, method=method, bounds=task.space, budget=task.budget, rng=seed)
    return [min(task.errors[:budget]) for budget in budgets], len(task.errors)


def measure(method, args):
    (make, functions), per_variable = SUITES[args.suite], args.suite != "network"
    budgets = [budget * args.dim**per_variable for budget in args.budgets]
    errors, runs, start = [], 0, time.process_time()
    for function, instance in itertools.product(args.functions or functions, args.instances):
        problem = make(function, args.dim, instance)
        found, made = run(method, problem, budgets, 1000 * instance + function)
        errors, runs = [*errors, found], runs + made
        if args.verbose:
            print(
                f"  {function:2} {instance:2} {made:5} runs",
                *(f"{e:9.3g}" for e in found),
                flush=True,
            )
    errors = np.array(errors)
    if per_variable:
        scores = (errors[:, :, None] <= TARGETS).mean(axis=(0, 2))
    else:
        scores = 1 + np.median(errors, axis=0) / problem.optimum
    cells = (f"{budget}: {score:.3f}" for budget, score in zip(args.budgets, scores, strict=True))
    cost = 1e3 * (time.process_time() - start) / runs
    print(
        f"{args.suite} {len(problem.space)}-D {method:8}",
        *cells,
        f"{cost:.1f} ms/run",
        sep="  ",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("methods", nargs="+", help=f"uqopt's methods, or {', '.join(PEERS)}")
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--budgets", nargs="+", type=int, default=[20, 100, 300])
    parser.add_argument("--functions", nargs="+", type=int)
    parser.add_argument("--instances", nargs="+", type=int, default=range(1, 6))
    parser.add_argument("--verbose", action="store_true", help="print each search's errors")
    args = parser.parse_args()
    for method in args.methods:
        measure(method, args)


if __name__ == "__main__":
    main()
