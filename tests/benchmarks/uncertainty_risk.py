"""Probabilities of failure, beside OpenTURNS' FORM and subset simulation.

python -m tests.benchmarks.uncertainty_risk [--seeds 5] [--peers] [--tuning] [--batch 1]
"""

import argparse
import time

import numpy as np
from scipy.special import ndtr

from tests.benchmarks.uncertainty_models import (
    RELIABILITY,
    RELIABILITY_TUNING,
    named,
    reference_probability,
)
from uqopt.analysis import failure_probability

BUDGET = 300


def peers(model, distributions, seed):
    """The probability and the number of runs, for FORM and for subset simulation."""
    import openturns as ot

    dim, calls = len(distributions), []

    def margin(u):
        calls.append(len(u))
        shares = ndtr(np.clip(np.array(u), -8, 8)).T
        x = np.array([each.ppf(column) for each, column in zip(distributions, shares, strict=True)])
        return model(x)[:, None]

    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dim, 1, func_sample=margin)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dim)))
    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.01] * dim)
    form = ot.FORM(solver, event)
    try:
        form.run()
        first = form.getResult().getEventProbability()
    except Exception:  # It found no point on the limit state.
        first = np.nan
    runs = sum(calls)
    subset = ot.SubsetSampling(event)
    subset.setMaximumOuterSampling(1)
    subset.setBlockSize(5000)
    subset.run()
    return (first, runs), (subset.getResult().getProbabilityEstimate(), sum(calls) - runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    table, covered = [], []
    for name, (model, inputs) in (RELIABILITY_TUNING if options.tuning else RELIABILITY).items():
        truth, start, cells = reference_probability(model, inputs), time.process_time(), []
        for seed in range(1, options.seeds + 1):
            settings = {"budget": BUDGET, "rng": seed, "batch_size": options.batch}
            risk = failure_probability(model, named(inputs), **settings)
            others = peers(model, inputs, seed) if options.peers else ()
            table.append(np.array([(risk.probability, risk.nfev), *others]) / [truth, 1])
            covered.append(risk.interval[0] <= truth <= risk.interval[1])
            low, high = np.array(risk.interval) / truth
            cells.append(f"{risk.probability / truth:.2f} ({low:.2f}-{high:.2f}) in {risk.nfev:3}")
        seconds = (time.process_time() - start) / options.seeds
        print(f"{name:16} {truth:.2e} {seconds:4.1f} s", *cells, sep="  ", flush=True)
    methods = np.transpose(table, (1, 2, 0))
    for name, (ratios, runs) in zip(["uqopt", "FORM", "subset"], methods, strict=False):
        close = np.mean(np.abs(ratios - 1) <= 0.2)
        print(f"{name}: {close:.0%} within 20%, in a median of {np.median(runs):.0f} runs")
    print(f"uqopt's interval covers {np.mean(covered):.0%}")


if __name__ == "__main__":
    main()
