"""Ruffio's comparison on the 2-D Rastrigin function. Pass --full for its 200 runs of each method.

The function has its minimum, 0, at the origin, and eight local ones from 0.975 upwards.
"""

import argparse
import math

from uqopt.analysis import RandomBaseline, compare, problems

AMPLITUDE, HALF_WIDTH, BUDGET, TARGET = 2, 1.5, 2000, 1e-4
METHODS = {
    "particle swarm": "pso",
    "(20/2+20)-ES": ("sa-es", {"signature": "(20/2+20)"}),
    "Nelder-Mead": "nelder-mead",
    "quasi-Newton": "quasi-newton",
    "random search": "random",
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true", help="200 runs of each method, and not 5")
runs = 200 if parser.parse_args().full else 5

rastrigin = problems.rastrigin(2, amplitude=AMPLITUDE)
shared = {"bounds": [(-HALF_WIDTH, HALF_WIDTH)] * 2, "vectorized": True, "rng": 1}
study = compare(rastrigin, METHODS, budget=BUDGET, runs=runs, **shared)
print(f"Best values within {BUDGET} evaluations; success is a value below {TARGET}:")
print(study.table(TARGET))

baseline = RandomBaseline.sample(rastrigin, 2**16 if runs > 5 else 2**13, **shared)
print("\nThe chance to be ahead of random search after 50, 300 and 2000 evaluations:")
for name in study.names:
    chances = (study.probability_better(name, baseline, count) for count in (50, 300, BUDGET))
    print(f"{name:>14}", *chances, sep="   ")

print("\nThe median of random search, measured and in closed form:")
measured = study.percentiles("random search", 50)
for count in (20, 200, BUDGET):
    print(f"{count:>6} {measured[count - 1]:9.4f} {baseline.percentiles(count, 50):9.4f}")

# Near the origin f = (1 + 2 pi^2 A) r^2, so the points below the target form a disc.
chance = math.pi * TARGET / (1 + 2 * math.pi**2 * AMPLITUDE) / (2 * HALF_WIDTH) ** 2
needed = math.log(0.05) / math.log1p(-chance)
print(f"\nFor success in 95% of its runs, random search would need {needed:.2g} evaluations.")
