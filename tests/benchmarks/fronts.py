"""Several objectives: the hypervolume of all feasible runs over the true front's, beside peers.

Both are scaled by the true front's ideal and nadir, with the reference point at 1.1. Where pymoo
has no formula for that front, it is that of a long run of NSGA-II. The constants of the search were
chosen with `--set tuning`, which shares no problem with the reported set.
"""

import argparse
import functools
import time

import moocore
import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

import uqopt


class Given(Problem):
    def __init__(self, fun, lower, upper):
        f, g = fun(*np.array([upper], dtype=float).T)
        super().__init__(n_var=len(lower), n_obj=len(f), n_ieq_constr=len(g), xl=lower, xu=upper)
        self.fun = fun

    def _evaluate(self, x, out):
        f, g = self.fun(*x.T)
        out["F"] = np.column_stack(f)
        if g:
            out["G"] = np.column_stack(g)


def four_bar_truss(a, b, c, d):
    """Stadler and Dauer (1993)."""
    r = np.sqrt(2)
    return [200 * (2 * a + r * b + r * c + d), 0.01 * (2 / a + 2 * r / b - 2 * r / c + 2 / d)], []


def disc_brake(inner, outer, force, surfaces):
    """Osyczka and Kundu (1995)."""
    a, c = outer**2 - inner**2, outer**3 - inner**3
    a, c = np.where(a == 0, 1e-9, a), np.where(c == 0, 1e-9, c)
    f = [4.9e-5 * a * (surfaces - 1), 9.82e6 * a / (force * surfaces * c)]
    g = [20 - (outer - inner), 2.5 * (surfaces + 1) - 30, force / (3.14 * a) - 0.4]
    return f, [*g, 2.22e-3 * force * c / a**2 - 1, 900 - 2.66e-2 * force * surfaces * c / a]


def bbob_pair(first, second, dim):
    """Two of the BBOB functions, as bbob-biobj pairs them."""
    import cocoex

    parts = [cocoex.BareProblem("bbob", f, dim, i) for f, i in ((first, 2), (second, 4))]

    def fun(*columns):
        return [np.array([part(x) for x in np.column_stack(columns)]) for part in parts], []

    return Given(fun, np.full(dim, -5.0), np.full(dim, 5.0))


SETS = {
    "reported": {
        **{f"zdt{i}": functools.partial(get_problem, f"zdt{i}", n_var=10) for i in (1, 2, 3)},
        "dtlz2": functools.partial(get_problem, "dtlz2", n_var=7, n_obj=3),
        **{
            name: functools.partial(get_problem, name)
            for name in ("welded_beam", "truss2d", "carside", "bnh", "osy", "tnk")
        },
    },
    "tuning": {
        "four-bar truss": lambda: Given(four_bar_truss, [1, 2**0.5, 2**0.5, 1], [3] * 4),
        "disc brake": lambda: Given(disc_brake, [55, 75, 1000, 2], [80, 110, 3000, 20]),
        "dtlz5": functools.partial(get_problem, "dtlz5", n_var=6, n_obj=3),
        "wfg7": functools.partial(get_problem, "wfg7", n_var=6, n_obj=3),
        "kursawe": functools.partial(get_problem, "kursawe"),
        **{
            f"f{a}/f{b}": functools.partial(bbob_pair, a, b, 5)
            for a, b in [(1, 8), (2, 14), (6, 21)]
        },
    },
}


def true_front(name, problem):
    if name.startswith("zdt"):
        return problem.pareto_front(1000)
    if name == "dtlz2":
        return problem.pareto_front(get_reference_directions("das-dennis", 3, n_partitions=60))
    values = pymoo_run(NSGA2, 300, problem, 60_000, seed=0)
    return moocore.filter_dominated(values[np.isfinite(values).all(axis=1)])


def evaluate(problem, x):
    return problem.evaluate(np.asarray(x), return_values_of=["F", "G"])


def feasible_values(f, g):
    """NaN in the rows that are not feasible."""
    return np.where((g <= 1e-6).all(axis=1)[:, None], f, np.nan)


def auto_run(problem, budget, seed):
    def fun(x):
        return [uqopt.Outcome(f, ineq=g) for f, g in zip(*evaluate(problem, x), strict=True)]

    bounds = np.column_stack([problem.xl, problem.xu])
    options = {"objectives": problem.n_obj, "budget": budget, "rng": seed, "vectorized": True}
    history = uqopt.minimize(fun, bounds=bounds, **options).history
    return np.where(history.feasible[:, None], history.fun, np.nan)


def pymoo_run(algorithm, population, problem, budget, seed):
    runs = []
    problem.callback = lambda _, out: runs.append(
        feasible_values(out["F"], out.get("G", out["F"][:, :0]))
    )
    minimize(
        problem, algorithm(pop_size=population), ("n_eval", budget), seed=seed, copy_algorithm=False
    )
    problem.callback = None
    return np.vstack(runs)[:budget]


def tpe_run(problem, budget, seed):
    runs = []

    def objective(trial):
        limits = enumerate(zip(problem.xl, problem.xu, strict=True))
        f, g = evaluate(problem, [[trial.suggest_float(f"x{i}", *ends) for i, ends in limits]])
        trial.set_user_attr("g", g[0].tolist() or [0.0])
        runs.append(feasible_values(f, g))
        return f[0].tolist()

    optuna.logging.disable_default_handler()
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=lambda t: t.user_attrs["g"])
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    study.optimize(objective, n_trials=budget)
    return np.vstack(runs)


METHODS = {
    "auto": auto_run,
    **{f"nsga2-{size}": functools.partial(pymoo_run, NSGA2, size) for size in (20, 100)},
    **{f"sms-emoa-{size}": functools.partial(pymoo_run, SMSEMOA, size) for size in (20, 100)},
    "tpe": tpe_run,
}


def score(values, front):
    ideal, nadir = front.min(axis=0), front.max(axis=0)

    def volume(f):
        unit = (f[np.isfinite(f).all(axis=1)] - ideal) / (nadir - ideal)
        return moocore.hypervolume(unit, ref=np.full(len(ideal), 1.1)) if len(unit) else 0.0

    return volume(values) / volume(front)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    parser.add_argument("--set", choices=SETS, default="reported")
    parser.add_argument("--budgets", type=int, nargs="+", default=[20, 100, 500])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    problems = {name: make() for name, make in SETS[arguments.set].items()}
    fronts = {name: true_front(name, problem) for name, problem in problems.items()}
    for method in arguments.methods:
        scores = []
        for name, problem in problems.items():
            budgets, start = (
                [each * problem.n_var for each in arguments.budgets],
                time.process_time(),
            )
            # No method here plans by its budget, so one run serves all budgets.
            runs = [METHODS[method](problem, max(budgets), seed) for seed in range(arguments.seeds)]
            each = 1e3 * (time.process_time() - start) / sum(map(len, runs))
            scores.append(
                [np.mean([score(run[:n], fronts[name]) for run in runs]) for n in budgets]
            )
            print(
                f"{method:13}{name:15}", np.round(scores[-1], 3), f"{each:.1f} ms a run", flush=True
            )
        print(f"{method:13}{'mean':15}", np.round(np.mean(scores, axis=0), 3), flush=True)


if __name__ == "__main__":
    main()
