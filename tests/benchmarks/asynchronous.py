"""Workers whose runs sleep for times that vary tenfold: how busy they are, and how far it scales.

With --counts nothing is timed: a simulated clock gives the busy share and the time to the target,
in mean run times, as they are when asking and telling take no time.
"""

import argparse
import heapq
import statistics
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


def simulate(workers, asynchronous, seed):
    """The busy share, the time to the target and the runs begun by then."""
    study = optimizer(workers, seed, stop=Never())
    now, work, flying, begun = 0.0, 0.0, [], 0
    while True:
        may_ask = asynchronous or not flying
        while may_ask and len(flying) < workers and (batch := study.ask(workers - len(flying))):
            for candidate in batch:
                heapq.heappush(flying, (now + duration(candidate.x), candidate.id, candidate.x))
            begun, may_ask = begun + len(batch), asynchronous
        work += len(flying) * (flying[0][0] - now)
        now, id_, x = heapq.heappop(flying)
        if x @ x <= TARGET:
            return work / (workers * now), now, begun
        study.tell(id_, x @ x)


def simulated(counts, seeds):
    for workers in counts:
        for mode, asynchronous in MODES.items():
            rows = [simulate(workers, asynchronous, seed) for seed in range(seeds)]
            busy, reached, runs = map(statistics.median, zip(*rows, strict=True))
            print(f"{workers} {mode}: {busy:.0%} busy, target at {reached:.1f}, {runs} runs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--counts", action="store_true")
    arguments = parser.parse_args()
    if arguments.counts:
        simulated((8,) if arguments.quick else (8, 64, 512), seeds=11)
        return
    with tempfile.TemporaryDirectory() as name:
        if arguments.quick:
            eight_processes(Path(name), 0.1, seeds=1, budget=48)
            scaling(Path(name), [16], rounds=3, means=[0.02])
        else:
            eight_processes(Path(name), 0.1, seeds=3, budget=2000)
            scaling(Path(name), [64, 512], rounds=8, means=[0.05, 0.5])


if __name__ == "__main__":
    main()
