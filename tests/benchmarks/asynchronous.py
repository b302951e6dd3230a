"""Workers whose runs sleep for times that vary tenfold: how busy they are, and at what cost."""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import uqopt
from uqopt.stopping import Never, TargetValue

DIM, TARGET = 5, 1e-3
MODES = {"synchronous": False, "asynchronous": True}


def duration(x):
    """Uniform over a tenfold range with mean 1, and unrelated to the value."""
    return np.random.default_rng(x.view(np.uint64)).uniform(1, 10) / 5.5


def sleeper(mean_seconds):
    def fun(x):
        started = time.time()
        time.sleep(mean_seconds * duration(x))
        return uqopt.Outcome(x @ x, extras={"span": (started, time.time())})

    return fun


def optimizer(workers, seed, **options):
    return uqopt.CMAES(x0=[2] * DIM, sigma0=1, population=workers, rng=seed, **options)


def busy_share(result, workers):
    """From the moment when all workers have started, to the start of the last run."""
    spans = np.array([extras["span"] for extras in result.history.extras])
    start, end = spans[:workers, 0].max(), spans[:, 0].max()
    if end <= start:
        return np.nan
    return np.diff(spans.clip(start, end)).sum() / (workers * (end - start))


def eight_processes(folder, seconds, seeds, budget):
    for mode, asynchronous in MODES.items():
        rows = []
        for seed in range(seeds):
            store = folder / f"{mode}{seed}.db"
            study = optimizer(8, seed, stop=TargetValue(TARGET), budget=budget, store=store)
            result = study.run(sleeper(seconds), workers=8, asynchronous=asynchronous)
            spans = np.array([extras["span"] for extras in result.history.extras])
            hits = spans[result.history.fun <= TARGET, 1]
            reached = hits.min(initial=np.inf) - spans[:8, 0].max()
            rows.append((busy_share(result, 8), reached, result.nfev))
        busy, reached, runs = np.median(rows, axis=0)
        print(f"8 {mode} processes: {busy:.1%} busy, target in {reached:.1f} s, {runs:.0f} runs")


def scaling(folder, counts, rounds, means):
    for workers in counts:
        for seconds in means:
            for store in (None, folder / f"{workers}-{seconds}.db"):
                study = optimizer(workers, 0, stop=Never(), budget=rounds * workers, store=store)
                with ThreadPoolExecutor(workers) as threads:
                    started = time.process_time()
                    options = {"workers": workers, "executor": threads, "asynchronous": True}
                    result = study.run(sleeper(seconds), **options)
                    cost = 1e3 * (time.process_time() - started) / result.nfev
                busy = busy_share(result, workers)
                print(
                    f"{workers} threads, runs of {seconds} s, {'a' if store else 'no'} store: "
                    f"{busy:.1%} busy, {busy * workers / seconds:.0f} runs/s, "
                    f"{cost:.2f} ms of CPU a run"
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.quick:
            eight_processes(Path(name), 0.1, seeds=1, budget=48)
            scaling(Path(name), [16], rounds=3, means=[0.02])
        else:
            eight_processes(Path(name), 0.1, seeds=3, budget=2000)
            scaling(Path(name), [64, 512], rounds=8, means=[0.05, 0.5])


if __name__ == "__main__":
    main()
