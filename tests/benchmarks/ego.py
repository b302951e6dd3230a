"""EGO against Optuna's GPSampler and egobox, all with their defaults.

python -m tests.benchmarks.ego [--optimizers ...] [--problems ...] [--seeds N] [--errors-only]
"""

import argparse
import time

import numpy as np

import uqopt
from uqopt.analysis import problems


def error_of(problem):
    return lambda x: problem(x) - problem.f_opt, problem.bounds


def ackley(x):
    envelope, ripple = np.sqrt(np.mean(x**2)), np.mean(np.cos(2 * np.pi * x))
    return 20 + np.e - 20 * np.exp(-0.2 * envelope) - np.exp(ripple)


def styblinski_tang(x):
    return np.sum((x**4 - 16 * x**2 + 5 * x) / 2 + 39.16616570377141)


# The error as a function, the bounds, the budget, and the error that counts as solved.
PROBLEMS = {
    "branin": (*error_of(problems.branin()), 40, 1e-6),
    "goldstein-price": (*error_of(problems.goldstein_price()), 50, 0.3),
    "hartmann-6": (*error_of(problems.hartmann6()), 80, 1e-3),
    "ackley-3": (ackley, [(-10, 20)] * 3, 60, 0.1),
    "rosenbrock-3": (problems.rosenbrock(3), [(-2, 2)] * 3, 60, 0.1),
    "styblinski-tang-3": (styblinski_tang, [(-5, 5)] * 3, 60, 1e-3),
}


def ego(fun, bounds, budget, seed, target):
    uqopt.EGO(bounds=bounds, budget=budget, rng=seed).run(fun)


def ego_in_batches(fun, bounds, budget, seed, target):
    """Only the evaluations that it needs count, so it may go on to 1.5 times the budget."""
    stop = uqopt.stopping.TargetValue(target)
    uqopt.EGO(bounds=bounds, budget=budget * 3 // 2, batch_size=4, stop=stop, rng=seed).run(fun)


def optuna_gp(fun, bounds, budget, seed, target):
    import optuna

    def objective(trial):
        return fun(np.array([trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(bounds)]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed)).optimize(objective, budget)


def egobox_egor(fun, bounds, budget, seed, target):
    import egobox

    first_design = max(len(bounds) + 1, 5)  # its default
    egobox.Egor([list(map(float, ends)) for ends in bounds]).minimize(
        lambda x: np.array([[fun(row)] for row in x]), max_iters=budget - first_design, seed=seed
    )


OPTIMIZERS = {"ego": ego, "ego-4": ego_in_batches, "optuna": optuna_gp, "egobox": egobox_egor}


def measure(name, problem, budget, seed):
    """The least error within the budget, the evaluations to the target, and the seconds of each."""
    function, bounds, _, target = PROBLEMS[problem]
    errors = []

    def fun(x):
        errors.append(float(function(x)))
        return errors[-1]

    start = time.perf_counter()
    OPTIMIZERS[name](fun, bounds, budget, seed, target)
    seconds = (time.perf_counter() - start) / len(errors)
    hits = np.flatnonzero(np.array(errors) <= target)
    return min(errors[:budget]), hits[0] + 1 if len(hits) else np.inf, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimizers", nargs="+", choices=OPTIMIZERS, default=list(OPTIMIZERS))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS)[:3])
    parser.add_argument("--seeds", type=int, default=15, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--errors-only", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    print(
        "| Problem, budget | Optimizer | Median error | Runs at target "
        "| Median evaluations to it | Time a proposal, relative |\n|---|---|---|---|---|---|"
    )
    for problem in options.problems[:1] if options.quick else options.problems:
        budget, first = 12 if options.quick else PROBLEMS[problem][2], None
        for name in options.optimizers:
            if not (options.quick or options.errors_only):
                measure(name, problem, 12, 0)  # so that imports are not timed
            runs = np.array([measure(name, problem, budget, seed) for seed in seeds])
            error, evaluations, seconds = np.median(runs, axis=0)
            first = first or seconds
            cells = [
                f"{problem}, {budget}",
                name,
                "" if name == "ego-4" else f"{error:.1e}",
                f"{np.isfinite(runs[:, 1]).sum()} of {len(runs)}",
                f"{evaluations:g}" if np.isfinite(evaluations) else "not reached",
                "" if options.errors_only else f"{seconds / first:.2f}",
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
