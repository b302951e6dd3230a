"""Reliability-based designs with known optima.

python -m tests.benchmarks.uncertainty_design [--seeds 5] [--tuning]
"""

import argparse
import time

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from tests.benchmarks.uncertainty_models import lognormal
from uqopt import Outcome
from uqopt.analysis import RobustDesign


def column(x):
    """Under compression, against buckling (Dubourg, 2011)."""
    b, h, k, modulus, length = x
    return b * h, [1.4622e6 - k * np.pi**2 * modulus * b * h**3 / (12 * length**2)]


def column_optimum():
    """The critical load is lognormal, and the best section is square."""
    spreads = np.sqrt(np.log1p(np.array([0.1, 0.05, 0.01]) ** 2))
    powers, medians = np.array([1, 1, -2]), np.log([0.6, 1e4, 3e3]) - spreads**2 / 2
    low = powers @ medians + stats.norm.ppf(0.05) * np.linalg.norm(powers * spreads)
    return np.sqrt(12 * 1.4622e6 / (np.pi**2 * np.exp(low)))


def three_limits(x):
    """Youn and Choi (2004), whose optimum by FORM is 6.726."""
    a, b = x
    second = 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120
    return a + b, [1 - a**2 * b / 20, second, 1 - 80 / (a**2 + 8 * b + 5)]


def plane(x):
    return x[0] ** 2 + 2 * x[1] ** 2 + x[2] ** 2, [x[3] - x[0] - x[1] - x[2]]


def two_valleys(x):
    return 2 + x[0] / 5, [x[1] - np.sin(x[0]) * (1 + x[0] / 10)]


# name: the model, the arguments, and the optimum
PROBLEMS = {
    "column": (
        column,
        {
            "bounds": [(150, 350)] * 2,
            "constraints": lambda x: x[1] - x[0],
            "parameters": {
                "k": lognormal(0.6, 0.06),
                "modulus": lognormal(1e4, 500),
                "length": lognormal(3e3, 30),
            },
            "reliability": 0.95,
        },
        column_optimum(),
    ),
    "three limits": (
        three_limits,
        {"bounds": [(0, 10)] * 2, "perturbations": stats.norm(0, 0.3), "reliability": 0.99865},
        6.726,
    ),
}
TUNING = {
    "plane": (
        plane,
        {"bounds": [(0, 8)] * 3, "parameters": {"p": stats.norm(4, 1)}, "reliability": 0.999},
        stats.norm(4, 1).ppf(0.999) ** 2 / 2.5,
    ),
    "two valleys": (
        two_valleys,
        {"bounds": [(0, 10)], "parameters": {"p": lognormal(0.7, 0.2)}, "reliability": 0.99},
        2 + brentq(lambda a: two_valleys([a, lognormal(0.7, 0.2).ppf(0.99)])[1][0], 6, 8) / 5,
    ),
}


def worst_failure(model, arguments, design, n=10**6):
    """The likeliest inequality's probability of failure, over the allowed one."""
    rng, x = np.random.default_rng(0), np.repeat(design[:, None], n, axis=1)
    if errors := arguments.get("perturbations"):
        x += errors.rvs(x.shape, random_state=rng)
    drawn = [each.rvs(n, random_state=rng) for each in arguments.get("parameters", {}).values()]
    return np.mean(np.array(model([*x, *drawn])[1]) > 0, axis=1).max() / (
        1 - arguments["reliability"]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    for name, (model, arguments, optimum) in (TUNING if options.tuning else PROBLEMS).items():
        for seed in range(1, options.seeds + 1):
            start = time.process_time()
            result = RobustDesign(**arguments, budget=200, rng=seed).run(
                lambda x, model=model: Outcome(model(x)[0], ineq=model(x)[1])
            )
            # Each cost is linear in what scatters, so this is its mean without the check's noise.
            cost = model([*result.x, *np.ones(len(arguments.get("parameters", ())))])[0]
            print(
                f"{name:14} {cost / optimum - 1:+.3%} in {result.nfev} runs, "
                f"{worst_failure(model, arguments, result.x):.2f} of the allowed failures, "
                f"success {result.success}, {time.process_time() - start:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
