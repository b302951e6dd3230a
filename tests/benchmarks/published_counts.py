"""Medians of the published strategies over seeds, beside those of a reference implementation.

The reference is a separate, plain numpy transcription of the same equations, run with the same
settings. Its figures are not quoted from the papers.
"""

import argparse
import math

import numpy as np

import uqopt
from uqopt.analysis import problems
from uqopt.stopping import (
    MaxIterations,
    Never,
    Stall,
    StepTolerance,
    TargetValue,
    ValueTolerance,
)

CROSS_ENTROPY = {"Rosenbrock 2-D, final f": 8.2e-7, "Rosenbrock 2-D, generations": 92}
ONE_PLUS_ONE = {"10-D, to 1e-8": 4177, "2-D, until it stops": 421, "10-D, until it stops": 4188}
# Evaluations of the objective, and samples.
CONSTRAINED = {
    "G04": (821, 3294),
    "G06": (296, 1187),
    "G07": (2133, 11985),
    "G09": (1288, 3384),
    "G10": (3000, 14891),
    "TR2": (384, 621),
    "Schwefel 2.40": (1184, 4388),
    "Schwefel 2.41": (1035, 4143),
}
SAMPLER_PROBLEMS = (problems.sphere(10), problems.sphere(20), problems.ellipsoid(10, rotated=True))
# By sampler, and whether it has its modified damping.
SAMPLERS = {
    ("independent", False): (1360, 2472, 5750),
    ("mirrored", False): (1270, 2304, 6010),
    ("mirrored-orthogonal", False): (1010, 1956, 5340),
    ("mirrored-orthogonal", True): (820, 1584, 4950),
}


def cross_entropy(seed):
    """The final value and the generations on the 2-D Rosenbrock function, with UQLib's stops."""
    problem = problems.rosenbrock(2)
    tolerances = ValueTolerance(1e-3, generations=50, rtol=0) | StepTolerance(1e-3)
    stop = MaxIterations(200) | Stall(50) | tolerances
    optimizer = uqopt.CrossEntropy([0, 0], bounds=problem.bounds, stop=stop, rng=seed)
    result = optimizer.run(problem, vectorized=True)
    return result.fun, result.nit


def one_plus_one(dim, seed, to_target):
    """Evaluations on Rosenbrock's function; NaN for a run that ends in the local minimum."""
    problem, window = problems.rosenbrock(dim), 100 + 30 * dim
    stop = TargetValue(1e-8) if to_target else ValueTolerance(1e-6, generations=window, rtol=0)
    result = uqopt.OnePlusOneCMAES(
        bounds=problem.bounds, bounds_handler="resampling", stop=stop | Stall(window), rng=seed
    ).run(problem)
    return math.nan if abs(result.fun - 3.987) < 1e-2 else result.nfev


def uniform_start(problem, rng, feasible=True):
    """A uniform point among the feasible ones, or the infeasible ones."""
    if problem.x0 is not None:
        return problem.x0 if feasible else _far_side(problem)
    low, high = np.array(problem.bounds, dtype=float).T
    while True:
        x = rng.uniform(low, high, (20_000, problem.dim))
        hits = x[(problem.constraints(x).max(axis=1) <= 0) == feasible]
        if len(hits):
            return hits[0]


def _far_side(problem):
    return next(x for x in (10 * problem.x0, -problem.x0) if problem.constraints(x).max() > 0)


def constrained(problem, seed, feasible=True, told=False):
    """Evaluations and samples to a relative error of 1e-8; infinite if that is not reached."""
    target = problem.f_opt + 1e-8 * abs(problem.f_opt)
    result = uqopt.ConstrainedOnePlusOneCMAES(
        uniform_start(problem, np.random.default_rng(seed), feasible),
        None if problem.x0 is None else 1.0,
        bounds=problem.bounds,
        constraints=None if told else problem.constraints,
        constraint_tol=0,
        stop=uqopt.stopping.Defaults() | TargetValue(target) | MaxIterations(60_000),
        rng=seed,
    ).run(problem.told if told else problem)
    return (result.nfev, result.nit) if result.success and result.fun <= target else (math.inf,) * 2


def usual_damping(dim):
    """ds as it is for independent samples."""
    optimizer = uqopt.CMAES(np.ones(dim), sampler="independent")
    return optimizer._parameters(optimizer.state.population).ds


def cmaes(problem, sampler, modified, seed):
    """Evaluations to 1e-8 from (1, ..., 1), without bounds or the active update."""
    ds = None if modified else usual_damping(problem.dim)
    optimizer = uqopt.CMAES(
        np.ones(problem.dim), 1.0, sampler=sampler, active=False, damping=ds, rng=seed
    )
    optimizer.stop = TargetValue(1e-8) | MaxIterations(5000)
    return optimizer.run(problem, vectorized=True).nfev


def drift(sampler, seed, generations=100):
    """The factor by which sigma changes under random fitness in 10-D."""
    noise = np.random.default_rng([seed, 1])
    optimizer = uqopt.CMAES(np.zeros(10), 1.0, sampler=sampler, stop=Never(), rng=seed)
    for _ in range(generations):
        batch = optimizer.ask()
        optimizer.tell(batch, noise.random(len(batch)))
    return optimizer.state.distribution.sigma


def row(case, values, reference):
    median = np.nanmedian(values)
    shown = [f"{each:,.0f}" if each > 10 else f"{each:.2g}" for each in (median, reference)]
    print(f"| {case} | {' | '.join(shown)} | {median / reference:.2f} |", flush=True)


def report_cross_entropy(seeds):
    columns = np.transpose([cross_entropy(seed) for seed in seeds])
    for (case, reference), values in zip(CROSS_ENTROPY.items(), columns, strict=True):
        row(f"CrossEntropy, {case}", values, reference)


def report_one_plus_one(seeds):
    for case, reference in ONE_PLUS_ONE.items():
        dim, to_target = int(case.partition("-")[0]), "1e-8" in case
        counts = [one_plus_one(dim, seed, to_target) for seed in seeds]
        row(f"OnePlusOneCMAES, Rosenbrock {case}", counts, reference)


def report_constrained(seeds):
    for problem in problems.CONSTRAINED:
        evaluations, samples = np.transpose([constrained(problem, seed) for seed in seeds])
        case = f"Constrained, {problem.name} ({np.isfinite(samples).sum()}/{len(seeds)} solved)"
        row(f"{case}, evaluations", evaluations, CONSTRAINED[problem.name][0])
        row(f"Constrained, {problem.name}, samples", samples, CONSTRAINED[problem.name][1])


def report_infeasible(seeds):
    for problem in problems.CONSTRAINED:
        counts = [constrained(problem, seed, feasible=False)[0] for seed in seeds]
        solved = f"{np.isfinite(counts).sum()}/{len(seeds)} solved"
        case = f"Constrained, {problem.name} from infeasible starts ({solved}), evaluations"
        row(case, counts, CONSTRAINED[problem.name][0])


def report_samplers(seeds):
    for (sampler, modified), references in SAMPLERS.items():
        for problem, reference in zip(SAMPLER_PROBLEMS, references, strict=True):
            case = f"CMAES, {sampler}{', modified damping' * modified}"
            counts = [cmaes(problem, sampler, modified, seed) for seed in seeds]
            row(f"{case}, {problem.name} {problem.dim}-D", counts, reference)
    for sampler in ("independent", "quasi-random", "orthogonal", "mirrored", "mirrored-orthogonal"):
        factors = [drift(sampler, seed) for seed in seeds]
        row(f"CMAES, {sampler}, sigma after 100 generations of random fitness", factors, 1)


PARTS = {
    "cross-entropy": report_cross_entropy,
    "one-plus-one": report_one_plus_one,
    "constrained": report_constrained,
    "infeasible": report_infeasible,
    "samplers": report_samplers,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--quick", dest="seeds", action="store_const", const=1)
    arguments = parser.parse_args()
    print("| Case | Median | Reference | Ratio |\n|---|---|---|---|")
    for part in arguments.only:
        PARTS[part](range(arguments.seeds))


if __name__ == "__main__":
    main()
