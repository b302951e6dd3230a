"""Sobol indices from few runs, beside Saltelli's design (SALib) and sparse chaos (OpenTURNS).

python -m tests.benchmarks.uncertainty_spread [--seeds 5] [--peers] [--tuning]
"""

import argparse
import time
import warnings

import numpy as np

from tests.benchmarks.uncertainty_models import SENSITIVITY, SENSITIVITY_TUNING, named, reference
from uqopt.analysis import propagate

QUANTILES = (0.01, 0.5, 0.95)


def ours(model, distributions, budget, seed, indices, sample):
    """The largest error in an index, and the shares of four kinds of error bar that cover."""
    spread = propagate(
        lambda x: model(x.T), named(distributions), budget=budget, rng=seed, vectorized=True
    )
    found = np.array([list(each.values()) for each in (spread.first_order, spread.total_order)])
    bars = [*spread.first_order_interval.values(), *spread.total_order_interval.values()]
    matter = indices.ravel() > 0.01  # The others are covered too easily.

    def covers(interval, truth, slack=0.0):
        return np.mean((interval[0] - slack <= truth) & (truth <= interval[1] + slack))

    return (
        np.abs(found - indices).max(),
        covers(np.array(bars)[matter].T, indices.ravel()[matter], slack=2e-4),  # of the reference
        covers(spread.mean_interval, sample.mean()),
        covers(spread.std_interval, sample.std()),
        covers(spread.quantile_interval(QUANTILES), np.quantile(sample, QUANTILES)),
        spread.surrogate_error,
    )


def on_unit_cube(model, distributions, shares):
    pairs = zip(distributions, np.clip(shares, 1e-12, 1 - 1e-12).T, strict=True)
    return model(np.array([each.ppf(column) for each, column in pairs]))


def saltelli(model, distributions, budget, seed):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    dim = len(distributions)
    problem = {"num_vars": dim, "names": list(named(distributions)), "bounds": [[0, 1]] * dim}
    with warnings.catch_warnings(action="ignore"):
        shares = sample(problem, budget // (dim + 2), calc_second_order=False, seed=seed)
        y = on_unit_cube(model, distributions, shares)
        found = analyze(problem, y, calc_second_order=False, num_resamples=2)
    return np.array([found["S1"], found["ST"]])


def sparse_chaos(model, distributions, budget, seed):
    """LARS with corrected leave-one-out, on the first 10 `budget` terms in hyperbolic order."""
    import openturns as ot

    dim = len(distributions)
    ot.RandomGenerator.SetSeed(seed)
    cube = ot.JointDistribution([ot.Uniform(0, 1)] * dim)
    shares = ot.LHSExperiment(cube, budget).generate()
    y = on_unit_cube(model, distributions, np.array(shares))
    order = ot.HyperbolicAnisotropicEnumerateFunction(dim, 0.7)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * dim, order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    terms = ot.FixedStrategy(basis, min(10 * budget, 1000))
    chaos = ot.FunctionalChaosAlgorithm(
        shares, y[:, None], cube, terms, ot.LeastSquaresStrategy(selection)
    )
    chaos.run()
    found = ot.FunctionalChaosSobolIndices(chaos.getResult())
    kinds = found.getSobolIndex, found.getSobolTotalIndex
    return np.array([[kind(i) for i in range(dim)] for kind in kinds])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--tuning", action="store_true")
    options = parser.parse_args()
    peers = [saltelli, sparse_chaos] * options.peers
    heading = ["error", "indices", "mean", "std", "quantile", "LOO", "seconds", "SALib", "OT"]
    print(f"{'':18}", *(f"{each:>8}" for each in heading[: 7 + len(peers)]))
    table = {10: [], 25: []}
    for name, problem in (SENSITIVITY_TUNING if options.tuning else SENSITIVITY).items():
        indices, sample = reference(*problem)
        for per_input, rows in table.items():
            budget, trials = per_input * len(problem[1]), []
            for seed in range(1, options.seeds + 1):
                start = time.process_time()
                row = [*ours(*problem, budget, seed, indices, sample), time.process_time() - start]
                trials.append(
                    row + [np.abs(peer(*problem, budget, seed) - indices).max() for peer in peers]
                )
            rows.append(np.mean(trials, axis=0))
            print(f"{name:14} {per_input:3}", *(f"{each:8.3f}" for each in rows[-1]), flush=True)
    for per_input, rows in table.items():
        print(f"{'mean':14} {per_input:3}", *(f"{each:8.3f}" for each in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
