"""The runs that the bridged solvers take, against direct calls of scipy. Nothing is timed.

python -m tests.benchmarks.local_solvers [--quick]
"""

import argparse
import functools

import numpy as np
from scipy.optimize import minimize

import uqopt
from uqopt.analysis import problems
from uqopt.stopping import Never


class Counted:
    """A problem as a simulator that notes each run's error, and runs no point twice.

    With `offset` added to the value, the error is absolute; otherwise it is relative to the
    optimum where that is larger than 1. `spoil` changes each outcome.
    """

    def __init__(self, problem, offset=0.0, spoil=lambda outcome: outcome):
        self.problem, self.offset, self.spoil = problem, offset, spoil
        self.errors, self._seen = [], {}

    def __call__(self, x):
        if x.tobytes() not in self._seen:
            true, optimum = self.problem.told(x), self.problem.f_opt
            told = self.spoil(uqopt.Outcome(true.value + self.offset, ineq=true.ineq))
            error = (true.value - optimum) / max(abs(optimum), 1)
            self.errors.append(error if told and told.violation <= 1e-6 else np.inf)
            self._seen[x.tobytes()] = told
        return self._seen[x.tobytes()]

    def runs_to(self, error):
        """The number of the first feasible run within `error`; infinite if there is none."""
        hits = np.flatnonzero(np.array(self.errors) <= error)
        return hits[0] + 1 if hits.size else np.inf


def start_of(problem, seed):
    rng = np.random.default_rng(seed)
    if problem.x0 is not None:
        return problem.x0 * rng.uniform(0.5, 1.5, problem.dim)
    return rng.uniform(*np.transpose(problem.bounds))


def rounded(outcome):
    value, *ineq = (float(f"{each:.7g}") for each in (outcome.value, *outcome.ineq))
    return uqopt.Outcome(value, ineq=ineq)


def failing(rng, outcome):
    return None if rng.random() < 0.1 else outcome


def direct_slsqp(problem, x0, ftol=1e-6, **options):
    counted = Counted(problem, **options)
    lost = uqopt.Outcome(np.nan, ineq=np.nan * problem.told(x0).ineq)
    constraint = {"type": "ineq", "fun": lambda x: -(counted(x) or lost).ineq}
    minimize(
        lambda x: (counted(x) or lost).value,
        x0,
        method="SLSQP",
        bounds=problem.bounds,
        constraints=[constraint] if problem.constraints else [],
        options={"maxiter": 500, "ftol": ftol},
    )
    return counted


def direct_simplex(problem, x0):
    counted = Counted(problem)
    minimize(lambda x: counted(x).value, x0, method="Nelder-Mead", bounds=problem.bounds)
    return counted


def bridged(problem, x0, method="quasi-newton", stop=None, **options):
    counted = Counted(problem, **options)
    uqopt.minimize(counted, x0, method=method, bounds=problem.bounds, budget=3000, stop=stop, rng=1)
    return counted


def table(title, cases, columns, seeds):
    """Print the median runs to each column's error, and how many starts reached it."""
    print(f"\n{title}\n\n| Problem | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for name, problem in cases.items():
        cells = []
        for solve, error in columns.values():
            runs = [solve(problem, start_of(problem, seed)).runs_to(error) for seed in range(seeds)]
            reached = [each for each in runs if each < np.inf]
            share = f" ({len(reached)}/{seeds})" * (len(reached) < seeds)
            cells.append(f"{np.median(reached):.0f}{share}" if reached else "none")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one start, not seven")
    seeds = 1 if parser.parse_args().quick else 7
    ellipsoid = functools.partial(problems.ellipsoid, rotated=True)
    smooth = {
        "sphere, 2-D": problems.sphere(2),
        "sphere, 10-D": problems.sphere(10),
        "Rosenbrock, 2-D": problems.rosenbrock(2),
        "Branin": problems.branin(),
        "ellipsoid, 5-D, condition 10": ellipsoid(5, condition=10),
        "ellipsoid, 10-D, condition 100": ellipsoid(10, condition=100),
        "ellipsoid, 5-D, condition 1e6": ellipsoid(5, condition=1e6),
        "ellipsoid, 10-D, condition 1e6": ellipsoid(10, condition=1e6),
    }
    columns = {
        "SLSQP, 1e-5": (direct_slsqp, 1e-5),
        "QuasiNewton, 1e-5": (bridged, 1e-5),
        "SLSQP, 1e-8": (functools.partial(direct_slsqp, ftol=1e-15, offset=100), 1e-8),
        "QuasiNewton, 1e-8": (functools.partial(bridged, stop=Never(), offset=100), 1e-8),
        "Nelder-Mead, 1e-5": (direct_simplex, 1e-5),
        "NelderMead, 1e-5": (functools.partial(bridged, method="nelder-mead"), 1e-5),
    }
    table("Runs to an error; for 1e-8 the optimum is raised to 100.", smooth, columns, seeds)

    troubles = {
        "": {},
        ", 7 digits": {"spoil": rounded},
        ", 10% fail": {"spoil": functools.partial(failing, np.random.default_rng(1))},
    }
    columns = {
        name + trouble: (functools.partial(solve, **options), 1e-5)
        for trouble, options in troubles.items()
        for name, solve in {"SLSQP": direct_slsqp, "QuasiNewton": bridged}.items()
    }
    cases = {problem.name: problem for problem in problems.CONSTRAINED}
    table("Told constraints: runs to a feasible point within 1e-5.", cases, columns, seeds)


if __name__ == "__main__":
    main()
