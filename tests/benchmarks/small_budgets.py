"""Small budgets and imprecise outputs: uqopt's methods beside COBYQA, DFO-LS and lq-CMA-ES.

A search is judged by the true value at its best-looking point. Its score is the mean over three
tolerances: whether it has closed all but 1e-1, 1e-3 and 1e-5 of the gap from the start.

Examples:
    python -m tests.benchmarks.small_budgets auto cobyqa dfo-ls lq-cma
    python -m tests.benchmarks.small_budgets trust-region --work models --seeds 3
"""

import argparse
import contextlib
import functools
import itertools
import math
import time
import warnings
import zlib

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import uqopt
from tests.benchmarks.small_budget_problems import (
    MODELS,
    Case,
    classics,
    clearly_worse,
    median_error,
    more_wild,
    rounded,
)

TOLERANCES = np.array([1e-1, 1e-3, 1e-5])
# A model is fitted once its sum of squares is within this share of the least.
FITTED = 0.01


def jittered(y, x):
    """With a relative error of 1e-3, which is the same whenever `x` is."""
    rng = np.random.default_rng(zlib.crc32(x.tobytes()))
    return y * (1 + 1e-3 * rng.standard_normal(np.shape(y)))


FAULTS = {"exact": lambda y, _: y, "6 digits": lambda y, _: rounded(y, 6), "jitter": jittered}


class Finished(Exception):
    """The budget is spent, or the goal reached."""


class Task:
    """A case as a solver sees it. It keeps the true value at the best-looking point so far."""

    def __init__(self, case, budget, fault="exact", residuals=False, goal=None, seed=0):
        self.case, self.budget, self.fault, self.residuals = case, budget, FAULTS[fault], residuals
        self.goal, self.seed, self.values, self.looks = goal, seed, [], math.inf
        self.start = self.value = self._total(case.fun(case.x0))
        if goal is None:  # So far beyond the last tolerance that more runs would change nothing.
            self.goal = case.optimum + TOLERANCES[-1] / 10 * (self.start - case.optimum)
        # The peers work in uqopt's scaled coordinates, with the same first steps.
        x0, bounds = case.x0, case.bounds
        self.unit = np.where(x0, 0.3 * abs(x0), 1) if bounds is None else np.diff(bounds)[:, 0] / 6
        self.box = None if bounds is None else (bounds.T - x0) / self.unit

    def __call__(self, x):
        if len(self.values) >= self.budget or self.value <= self.goal:
            raise Finished
        with np.errstate(all="ignore"):
            y = self.case.fun(x)
            seen = self.fault(y if self.residuals else self._total(y), x)
            if self._total(seen) < self.looks:
                self.looks, self.value = self._total(seen), self._total(y)
        self.values.append(self.value)
        return seen if self.residuals else float(seen)

    def scaled(self, u):
        x = self.case.x0 + np.asarray(u) * self.unit
        return self(x if self.box is None else np.clip(x, *self.case.bounds.T))

    def starts(self):
        """The start, and then random ones for as long as the budget lasts."""
        rng, dim = np.random.default_rng(self.seed), len(self.unit)
        yield np.zeros(dim)
        while True:
            yield 2 * rng.standard_normal(dim) if self.box is None else rng.uniform(*self.box)

    def score(self, runs):
        gap = self.values[:runs][-1] - self.case.optimum
        return np.mean(gap <= TOLERANCES * (self.start - self.case.optimum))

    @staticmethod
    def _total(y):
        return float(np.dot(y, y) if np.ndim(y) else y)


def cobyqa(task):
    bounds = None if task.box is None else task.box.T
    for start in task.starts():
        scipy.optimize.minimize(task.scaled, start, method="COBYQA", bounds=bounds)


def dfo_ls(task):
    import dfols

    bounds = None if task.box is None else tuple(task.box)
    for start in task.starts():
        # About its default: a tenth of x0, or of the box.
        radius = 1 / 3 if bounds is None else 0.6
        dfols.solve(task.scaled, start, bounds=bounds, rhobeg=radius, do_logging=False)


def lq_cma(task):
    import cma

    bounds = None if task.box is None else task.box.tolist()
    for index, start in enumerate(task.starts()):
        options = {"bounds": bounds, "verbose": -9, "seed": 1 + task.seed + 1000 * index}
        cma.fmin_lq_surr2(task.scaled, start, 1.0, options)


PEERS = {"cobyqa": cobyqa, "dfo-ls": dfo_ls, "lq-cma": lq_cma}


def ours(task, method):
    def outcome(x):
        return uqopt.Outcome(residuals=task(x)) if task.residuals else task(x)

    case = task.case
    start = {"x0": case.x0} if case.bounds is None else {"bounds": case.bounds}
    uqopt.minimize(outcome, **start, method=method, budget=task.budget, rng=task.seed)


def solve(method, task):
    with contextlib.suppress(Finished), warnings.catch_warnings():
        if method in PEERS:
            warnings.simplefilter("ignore")
            # DFO-LS gives up with an error where outputs overflow.
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                PEERS[method](task)
        else:
            ours(task, method)
    return task


def applies(method, residuals):
    return method not in (("cobyqa", "lq-cma") if residuals else ("dfo-ls", "least-squares"))


def row(title, methods, cell, residuals=False):
    cells = [cell(method) if applies(method, residuals) else "" for method in methods]
    print("|", " | ".join([title, *cells]), "|", flush=True)


def on_more_wild(methods, _):
    for residuals, fault in itertools.product((False, True), FAULTS):

        def cell(method, residuals=residuals, fault=fault):
            tasks = [Task(case, 10 * (len(case.x0) + 1), fault, residuals) for case in more_wild()]
            return f"{np.mean([solve(method, task).score(task.budget) for task in tasks]):.3f}"

        row(
            f"Moré-Wild, {'residuals' if residuals else 'values'}, {fault}",
            methods,
            cell,
            residuals,
        )


def on_classics(methods, seeds):
    cases, budgets = classics(seeds), (5, 10, 25)

    @functools.cache
    def solved(method, runs):
        tasks = (Task(case, runs * len(case.x0), seed=seed) for seed, case in enumerate(cases))
        return [solve(method, task) for task in tasks]

    for runs in budgets:

        def cell(method, runs=runs):
            # A peer does not know the budget, so its longest search holds the shorter ones.
            tasks = solved(method, max(budgets) if method in PEERS else runs)
            return f"{np.mean([task.score(runs * len(task.unit)) for task in tasks]):.3f}"

        row(f"Classic functions, {runs} runs a variable", methods, cell)


def on_growing_budgets(_, seeds):
    """Whether more budget ever gives `Auto` a clearly worse median error."""
    budgets = (3, 5, 7, 10, 14, 20, 30)
    for name, group in itertools.groupby(classics(seeds), key=lambda case: case.name):
        cases = list(group)
        errors = [median_error(cases, runs * len(cases[0].x0)) for runs in budgets]
        worse = [budgets[index] for index in clearly_worse(errors)]
        print(f"| {name} |", *(f"{e:.0e}" for e in errors), f"| worse at {worse} |", flush=True)


def on_models(methods, seeds):
    for model in MODELS:
        cases = [model(seed) for seed in seeds]
        for residuals in (True, False):

            def cell(method, cases=cases, residuals=residuals):
                goals = [(1 + FITTED) * case.optimum for case in cases]
                tasks = [
                    solve(method, Task(case, 300, "exact", residuals, goal))
                    for case, goal in zip(cases, goals, strict=True)
                ]
                runs = [len(task.values) if task.value <= task.goal else math.inf for task in tasks]
                return f"{np.median(runs):g}".replace("inf", "over 300")

            title = f"{cases[0].name}, runs from {'residuals' if residuals else 'their sum'}"
            row(title, methods, cell, residuals)


def own_time(methods, _):
    """Milliseconds of CPU a run, over 12 runs a variable or 400, on Rosenbrock's function."""
    for dim in (5, 20, 100):
        function = uqopt.analysis.problems.rosenbrock(dim)
        case = Case("", function, np.full(dim, -1.0), 0)

        def cell(method, case=case):
            start = time.process_time()
            task = solve(method, Task(case, min(12 * len(case.x0), 400), goal=-math.inf))
            return f"{1e3 * (time.process_time() - start) / len(task.values):.1f}"

        row(f"Own time, {dim} variables, ms a run", methods, cell)


WORK = {
    "more-wild": on_more_wild,
    "classics": on_classics,
    "budgets": on_growing_budgets,
    "models": on_models,
    "time": own_time,
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("methods", nargs="+", help=f"uqopt's methods, or {', '.join(PEERS)}")
    parser.add_argument("--work", nargs="+", choices=WORK, default=list(WORK))
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    print("| Work |", " | ".join(args.methods), "|")
    print("|---" * (1 + len(args.methods)) + "|")
    with threadpool_limits(1):
        for work in args.work:
            WORK[work](args.methods, range(args.seeds))


if __name__ == "__main__":
    main()
