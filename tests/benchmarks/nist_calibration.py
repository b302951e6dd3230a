"""`calibrate` and `LeastSquares` against scipy's `least_squares` on NIST's 54 regression cases.

UQOPT_NIST_DIR=FOLDER python -m tests.benchmarks.nist_calibration [--quick] [--seed N]
"""

import argparse

import numpy as np
from scipy.optimize import least_squares

import uqopt
from tests.support import nist

BUDGET = 20_000


def by_scipy(data, x0, _):
    runs = []
    with np.errstate(all="ignore"):
        found = least_squares(lambda b: runs.append(b) or data.residuals(b), x0)
    rss = 2 * found.cost
    covariance = np.linalg.pinv(found.jac.T @ found.jac, rcond=0) * rss / (data.y.size - x0.size)
    return rss, np.sqrt(np.abs(np.diag(covariance))), len(runs)


def by_least_squares(data, x0, seed):
    def objective(b):
        return uqopt.Outcome(residuals=data.residuals(b))

    from uqopt.analysis import fit_from_result

    fit = fit_from_result(uqopt.LeastSquares(x0, budget=BUDGET, rng=seed).run(objective))
    return fit.rss, fit.stderr, fit.result.nfev


def by_calibrate(data, x0, seed):
    fit = uqopt.calibrate(data.model, data.y, x0, budget=BUDGET, rng=seed)
    return fit.rss, fit.stderr, fit.result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three data sets only")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    sets = [nist.load(name) for name in nist.NAMES[1 : 4 if arguments.quick else None]]
    sets += [] if arguments.quick else [nist.load(nist.NAMES[0])]
    print("| Solver | Certified sum of squares | And errors within 1% | Median runs | Missed |")
    print("|---|---|---|---|---|")
    solvers = {"scipy": by_scipy, "LeastSquares": by_least_squares, "calibrate": by_calibrate}
    for name, solve in solvers.items():
        rows, missed = [], []
        for data in sets:
            for number, x0 in enumerate(data.starts, start=1):
                rss, stderr, runs = solve(data, x0, arguments.seed)
                solved = rss <= data.target
                # A sum of like terms may come out with its terms in another order.
                right = np.allclose(np.sort(stderr), np.sort(data.standard_errors), 0.01, 0)
                rows.append((solved, solved and right, runs))
                missed += [] if rows[-1][1] else [f"{data.name} {number}{'' if solved else '*'}"]
        solved, right, runs = np.transpose(rows)
        cells = name, f"{solved.sum()}/{len(rows)}", right.sum(), f"{np.median(runs):.0f}"
        print("|", " | ".join(map(str, cells)), "|", ", ".join(missed), "|", flush=True)
    print("* The sum of squares too.")


if __name__ == "__main__":
    main()
