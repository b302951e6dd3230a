"""SIGKILL a stored run at random moments, resume it, and compare it with one left in peace.

Every other kill is aimed at a write: it comes as soon as SQLite's journal appears.
"""

import argparse
import collections
import os
import select
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import uqopt
from uqopt.methods import METHODS, strategy_class

BUDGET = 40


def objective(x, method):
    if int(1e4 * abs(x[0] + 2 * x[1])) % 11 == 5:
        return uqopt.Failure("no mesh")
    residuals = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0], x[2] - 0.3])
    return (
        uqopt.Outcome(residuals=residuals) if method == "least-squares" else residuals @ residuals
    )


def make(method, seed, store=None):
    return strategy_class(method)(bounds=[(-2, 3)] * 3, budget=BUDGET, rng=seed, store=store)


def victim(method, seed, store, pipe):
    """Write a byte whenever an evaluation starts, which means that all earlier ones were told."""

    def fun(x):
        # Failures in a row bring control runs. They repeat a point, and add nothing to the store.
        if x.tobytes() not in seen:
            os.write(pipe, b".")
        seen.add(x.tobytes())
        return objective(x, method)

    try:
        optimizer = make(method, seed, store)
        seen = {x.tobytes() for x in optimizer.result.history.x}
        optimizer.run(fun)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def run_and_kill(method, seed, store, rng, aimed):
    """Whether the process was killed before its end, and how many evaluations it began."""
    source, sink = os.pipe()
    if (pid := os.fork()) == 0:
        victim(method, seed, store, sink)
    os.close(sink)
    begun = sum(len(os.read(source, 1)) for _ in range(rng.integers(8)))
    if aimed:
        journal = Path(f"{store}-journal")
        while not journal.exists():
            if select.select([source], [], [], 0)[0]:
                if not os.read(source, 1):
                    break
                begun += 1
    time.sleep(rng.uniform(0, 0.001 if aimed else 0.02))
    os.kill(pid, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with os.fdopen(source, "rb") as rest:
        begun += len(rest.read())
    require(code <= 0, "the resumed run raised")
    return code < 0, begun


def require(condition, fault):
    if not condition:
        raise AssertionError(fault)


def record(result):
    history = result.history
    arrays = history.ids, history.x, history.fun, result.x
    return [array.tobytes() for array in arrays], result.nit, result.reasons, result.stages


def stored_count(store):
    try:
        return uqopt.load_result(store).nfev
    except FileNotFoundError:
        return 0
    except uqopt.StoreError as error:
        require("is empty" in str(error), error)
        return 0


def torment(method, seed, store, rng, counts, kills):
    """One study, killed and resumed until it ends or the kills are used up."""
    reference = make(method, seed).run(lambda x: objective(x, method))
    stored = 0
    while counts["kills"] < kills and stored < reference.nfev:
        killed, begun = run_and_kill(method, seed, store, rng, aimed=counts["kills"] % 2)
        counts["kills"] += killed
        counts["in a write"] += killed and Path(f"{store}-journal").exists()
        before, stored = stored, stored_count(store)
        require(stored >= before + max(begun - 1, 0), "a told result was lost")
    result = make(method, seed, store).run(lambda x: objective(x, method))
    require(record(result) == record(reference), "the resumed run differs")
    require(record(uqopt.load_result(store)) == record(reference), "the stored result differs")
    counts["studies"] += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--kills", type=int, default=20, help="for each method")
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    arguments = parser.parse_args()
    # Falling back on the evaluations, or on a restart, is not resuming.
    warnings.simplefilter("error", UserWarning)
    rng, total = np.random.default_rng(0), collections.Counter()
    kills = 2 if arguments.quick else arguments.kills
    for method in arguments.methods:
        counts = collections.Counter()
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            try:
                while counts["kills"] < kills:
                    seed = counts["studies"]
                    torment(method, seed, Path(folder, f"{seed}.db"), rng, counts, kills)
            except Exception:
                traceback.print_exc()
                counts["faults"] += 1
        print(f"{method:16} {dict(counts)}", flush=True)
        total += counts
    print(f"{'all':16} {dict(total)}")
    sys.exit(bool(total["faults"]))


if __name__ == "__main__":
    main()
