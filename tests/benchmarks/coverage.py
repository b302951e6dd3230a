"""How often 95% intervals cover the truth, from `calibrate` and from a study file's `match`.

python -m tests.benchmarks.coverage [--quick] [--sets N] [--case NAME]

The study is read from a file and kept in a store, as by `uqopt run`, but its model runs in process.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import uqopt
from tests.support.fits import decay, hydrograph, jittery, rounded
from uqopt.study.file import read_study
from uqopt.study.fitting import fit_of
from uqopt.study.opening import open_study
from uqopt.study.overview import read_overview


class Case(NamedTuple):
    model: object
    truth: tuple
    noise: float
    start: tuple
    budget: int


CASES = {
    "decay": Case(decay, (3, 1.2), 0.05, (1, 0.5), 70),
    "hydrograph": Case(hydrograph, (600, 0.8, 3, 20), 5, (400, 0.5, 2, 10), 150),
}
IMPRECISIONS = {
    "exact": lambda model: model,
    "4 digits": lambda model: rounded(model, 4),
    "0.1% jitter": lambda model: jittery(model, relative=1e-3),
}


def by_calibrate(case, kind, data, seed):
    model = IMPRECISIONS[kind](case.model)
    return uqopt.calibrate(model, data, case.start, budget=case.budget, rng=seed).intervals()


def by_match(case, kind, data, seed):
    model = IMPRECISIONS[kind](case.model)
    variables = "".join(f"p{i} = {{ start = {start} }}\n" for i, start in enumerate(case.start))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_text(
            f"[study]\nbudget = {case.budget}\nseed = {seed}\n[variables]\n{variables}"
            f"[objective]\nmatch.y = {data.tolist()}\n"
        )
        study = read_study(path)
        open_study(study).run(lambda x: study.objective.outcome({"y": model(x)}))
        return fit_of(read_overview(study)).intervals()


def main():
    routes = {"calibrate": by_calibrate, "match": by_match}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two data sets only")
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--route", choices=routes, action="append")
    arguments = parser.parse_args()
    print("| Model | Outputs | From | Covered, % by parameter | Sets without errors |")
    print("|---|---|---|---|---|")
    for name in arguments.case or CASES:
        case = CASES[name]
        clean = case.model(case.truth)
        shape = 2 if arguments.quick else arguments.sets, clean.size
        sets = clean + np.random.default_rng(0).normal(0, case.noise, shape)
        for kind in IMPRECISIONS:
            for route in arguments.route or routes:
                found = [routes[route](case, kind, data, seed) for seed, data in enumerate(sets)]
                low, high = np.moveaxis(found, 2, 0)
                # An interval that is missing counts as one that does not cover.
                covered = 100 * np.mean((low < case.truth) & (case.truth < high), axis=0)
                cells = ", ".join(f"{each:.1f}" for each in covered), np.isnan(low).any(1).sum()
                print(f"| {name} | {kind} | {route} | {cells[0]} | {cells[1]} |", flush=True)


if __name__ == "__main__":
    main()
