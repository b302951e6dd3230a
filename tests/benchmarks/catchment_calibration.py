"""The runs that `calibrate` takes on HYMOD, a rainfall-runoff model of 5 parameters, at 4 digits.

python -m tests.benchmarks.catchment_calibration [--quick] [--budget N]
"""

import argparse

import numpy as np

import uqopt
from tests.benchmarks.small_budget_problems import catchment
from tests.benchmarks.small_budgets import FITTED


def runs_taken(seed, budget):
    """Until the best fit, and in all; and whether the fit has all its errors."""
    case = catchment(seed)
    fit = uqopt.calibrate(
        lambda x: uqopt.Outcome(residuals=case.fun(x)),
        None,
        bounds=case.bounds,
        budget=budget,
        rng=seed,
    )
    fitted = np.flatnonzero(fit.result.history.fun <= (1 + FITTED) * case.optimum)
    known = np.isfinite(fit.stderr).sum() + len(fit.at_bound) == len(fit.x)
    return fitted[0] + 1 if fitted.size else np.inf, fit.result.nfev, known


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one catchment only")
    parser.add_argument("--budget", type=int, default=400)
    arguments = parser.parse_args()
    rows = np.array(
        [runs_taken(s, arguments.budget) for s in range(1, 2 if arguments.quick else 10)]
    )
    for title, runs in zip(("Runs to the best fit", "Runs in all"), rows.T, strict=False):
        print(f"{title}: median {np.median(runs):g}, from {runs.min():g} to {runs.max():g}")
    print(f"With all errors: {rows[:, 2].sum():g} of {len(rows)}")


if __name__ == "__main__":
    main()
