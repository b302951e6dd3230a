"""The true value at the recommended point under noise, against pycma with its noise handler."""

import argparse
import itertools
import warnings

import numpy as np

import uqopt
from uqopt.analysis import problems

NOISES = {
    "additive": lambda value, rng: value + rng.standard_normal(),
    "multiplicative": lambda value, rng: value * np.exp(0.5 * rng.standard_normal()),
}


def ours(method, fun, x0, budget, seed):
    return uqopt.minimize(
        fun, x0, sigma0=1.0, method=method, noisy=True, budget=budget, rng=seed
    ).recommended


def pycma(fun, x0, budget, seed):
    import cma

    options = {"maxfevals": budget, "verbose": -9, "seed": seed + 1}
    with warnings.catch_warnings(action="ignore"):
        _, strategy = cma.fmin2(fun, x0, 1.0, options, noise_handler=cma.NoiseHandler(len(x0)))
    return strategy.result.xfavorite


def true_value(method, problem, noise, budget, seed):
    rng = np.random.default_rng(seed)
    x0 = rng.uniform(-2, 2, problem.dim)

    def fun(x):
        return float(NOISES[noise](problem(np.asarray(x)), rng))

    arguments = fun, x0, budget, seed
    return problem(pycma(*arguments) if method == "pycma" else ours(method, *arguments))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["auto", "pycma"])
    parser.add_argument("--dim", type=int, default=5)
    parser.add_argument("--budgets", nargs="+", type=int, default=[1000, 5000])
    parser.add_argument("--seeds", type=int, default=11)
    args = parser.parse_args()
    print("| Problem | Noise | Budget |", " | ".join(args.methods), "|")
    print("|---" * (3 + len(args.methods)) + "|")
    functions = [
        make(args.dim) for make in (problems.sphere, problems.ellipsoid, problems.rosenbrock)
    ]
    for problem, noise, budget in itertools.product(functions, NOISES, args.budgets):
        medians = (
            np.median([true_value(method, problem, noise, budget, s) for s in range(args.seeds)])
            for method in args.methods
        )
        cells = " | ".join(f"{median:.2g}" for median in medians)
        print(f"| {problem.name} | {noise} | {budget} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
