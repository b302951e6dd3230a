"""What the store costs: around a bare command, against Optuna's, as it grows, and for status."""

import argparse
import contextlib
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import uqopt
from uqopt.simulators import Output, Simulator
from uqopt.study import add_runs, read_study

DIM = 5


def milliseconds(call, *arguments):
    started = time.perf_counter()
    call(*arguments)
    return 1e3 * (time.perf_counter() - started)


def optimizer(store, strategy=uqopt.CMAES, budget=None):
    never = uqopt.stopping.Never()
    return strategy(bounds=[(-5, 6)] * DIM, rng=1, stop=never, budget=budget, store=store)


def bare_commits(folder, commits):
    """The floor that the disk sets: one durable row in SQLite, by its kind of journal."""
    for mode in ("DELETE", "PERSIST"):
        with contextlib.closing(sqlite3.connect(folder / mode, isolation_level=None)) as db:
            db.executescript(
                f"PRAGMA journal_mode = {mode}; PRAGMA synchronous = EXTRA; CREATE TABLE t (a)"
            )
            times = [milliseconds(db.execute, "INSERT INTO t VALUES (1)") for _ in range(commits)]
        print(f"a bare commit with journal_mode={mode}: {statistics.median(times):.2f} ms")


def driver_and_store(folder, runs):
    """Whole runs, so that asking, updating and saving the state are counted."""
    (folder / "in").write_text("f = {{ x1 }}\n")
    command, names = ["cat", "in"], [f"x{i + 1}" for i in range(DIM)]
    options = {"outputs": {"f": Output(after="f")}, "templates": ["in"], "timeout": 60}
    simulator = Simulator(command, variables=names, runs="runs", base=folder, **options)

    def bare():
        for _ in range(runs):
            subprocess.run(command, cwd=folder, capture_output=True, check=True)

    for strategy in (uqopt.CMAES, uqopt.OnePlusOneCMAES):
        pairs = []
        for repeat in range(5):
            study = optimizer(folder / f"{strategy.__name__}{repeat}.db", strategy, runs)
            pairs.append((milliseconds(bare), milliseconds(study.run, simulator)))
            if (study.result.nfev, study.result.nfail) != (runs, 0):
                raise SystemExit(f"the study did not run:\n{study.result}")
        alone, driven = np.median(pairs, axis=0) / runs
        print(
            f"{strategy.__name__}: bare command {alone:.2f} ms, with driver and store "
            f"{driven:.2f} ms, added {driven - alone:.2f} ms (target: at most 10)"
        )


def timed_tell(study):
    (candidate,) = study.ask(1)
    return milliseconds(study.tell, candidate, float(candidate.x @ candidate.x))


def against_optuna(folder, tells):
    """Means, as every eighth tell of CMAES includes an update."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.RandomSampler(1)
    peer = optuna.create_study(storage=f"sqlite:///{folder / 'optuna.db'}", sampler=sampler)
    space = {f"x{i}": optuna.distributions.FloatDistribution(-5, 6) for i in range(DIM)}
    study = optimizer(folder / "uqopt.db")
    pairs = [
        (timed_tell(study), milliseconds(peer.tell, peer.ask(space), 1.0)) for _ in range(tells)
    ]
    ours, theirs = np.mean(pairs, axis=0)
    print(
        f"tell: uqopt {ours:.2f} ms, Optuna {theirs:.2f} ms, "
        f"{theirs / ours:.2f} times as fast (target: at least 2)"
    )


def growth(folder, sizes, tells):
    studies = [optimizer(folder / f"{size}.db") for size in sizes]
    for study, size in zip(studies, sizes, strict=True):
        x = np.random.default_rng(0).uniform(-5, 6, (size, DIM))
        study.add(x, (x * x).sum(axis=1))
    times = [[timed_tell(study) for study in studies] for _ in range(tells)]
    small, large = (statistics.median(column) for column in zip(*times, strict=True))
    print(
        f"tell at {sizes[0]:,} evaluations {small:.2f} ms, at {sizes[1]:,} {large:.2f} ms, "
        f"ratio {large / small:.2f} (target: 1)"
    )
    store = studies[1].store
    reopening = milliseconds(optimizer, store) / 1e3
    print(f"at {sizes[1]:,}: {store.stat().st_size / 1e6:.1f} MB, reopened in {reopening:.2f} s")


def status(folder, size):
    """The whole command, with Python's start, on a study with two outputs and 1% of failures."""
    names = [f"x{i + 1}" for i in range(DIM)]
    variables = "".join(f"{name} = {{ lower = -5, upper = 6 }}\n" for name in names)
    study, runs = folder / "status.toml", folder / "runs.csv"
    study.write_text(
        f'[study]\nmethod = "cmaes"\n[variables]\n{variables}'
        '[objective]\nminimize = "f"\n[constraints]\ng = { upper = 1 }\n'
    )
    x = np.random.default_rng(0).uniform(-5, 6, (size, DIM))
    rows = np.column_stack([x, (x * x).sum(axis=1), x.sum(axis=1)])
    rows[::100, DIM:] = np.nan
    np.savetxt(runs, rows, delimiter=",", header=",".join([*names, "f", "g"]), comments="")
    add_runs(read_study(study), runs)

    def command():
        arguments = [sys.executable, "-m", "uqopt.cli", "status", study]
        printed = subprocess.check_output(arguments, text=True)
        if f"{size} added" not in printed:
            raise SystemExit(f"status did not see the runs:\n{printed}")

    seconds = statistics.median(milliseconds(command) for _ in range(5)) / 1e3
    print(f"status at {size:,} runs: {seconds:.2f} s (target: at most 1)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--status", action="store_true", help="measure only `uqopt status`")
    parser.add_argument("--folder", help="on the disk to measure; by default a temporary one")
    arguments = parser.parse_args()
    count, sizes = (4, (10, 100)) if arguments.quick else (200, (10_000, 100_000))
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        status(Path(name), sizes[1])
        if arguments.status:
            return
        bare_commits(Path(name), 4 * count)
        driver_and_store(Path(name), count)
        against_optuna(Path(name), 4 * count)
        growth(Path(name), sizes, 4 * count)


if __name__ == "__main__":
    main()
