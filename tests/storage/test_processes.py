"""Several processes on one store, and processes that are killed."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import uqopt
from tests.benchmarks import kills
from uqopt import StoreError, load_result
from uqopt.storage import lock
from uqopt.storage.database import Database

OPEN = """
import sys, uqopt
optimizer = uqopt.CMAES(bounds=[(-5, 6)] * 2, budget=120, rng=1, store=sys.argv[1])
"""


def cmaes(store):
    return uqopt.CMAES(bounds=[(-5, 6)] * 2, budget=120, rng=1, store=store)


def start(program, store):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", program, store], text=True, **pipes)


def test_eight_processes_make_one_store_share_no_id_and_lose_no_result(tmp_path):
    program = f"""
import uqopt.strategies.cmaes, uqopt.engine.persistence
print(flush=True)
input()
{OPEN}
uqopt.optimizer.runner_of(optimizer).release([])
for _ in range(15):
    for candidate in optimizer.ask(1):
        optimizer.tell(candidate, float(candidate.x @ candidate.x))
        print(candidate.id)
"""
    processes = [start(program, tmp_path / "run.db") for _ in range(8)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    told = [int(id_) for process in processes for id_ in process.communicate()[0].split()]
    assert [process.returncode for process in processes] == [0] * 8
    history = load_result(tmp_path / "run.db").history
    assert sorted(told) == history.ids.tolist() == list(range(120))
    np.testing.assert_array_equal(history.fun, [x @ x for x in history.x])


def test_a_second_run_is_refused_by_name_and_a_dead_one_does_not_block(tmp_path):
    store, alias = tmp_path / "run.db", tmp_path / "alias.db"
    with start(OPEN + "optimizer.run(lambda x: print(flush=True) or input())", store) as first:
        first.stdout.readline()
        alias.symlink_to(store)
        before = store.read_bytes()
        for name in (store, alias, store):
            with pytest.raises(StoreError, match=f"another run: process {first.pid} ") as caught:
                cmaes(name).run(sum)
        assert platform.node() in str(caught.value)
        assert store.read_bytes() == before
        assert f"process {first.pid} " in lock.holder(Database(store, writable=False))
        first.kill()
    assert lock.holder(Database(store, writable=False)) is None
    assert cmaes(store).run(sum, callback=lambda _: True).nfev == 6
    assert sorted(tmp_path.iterdir()) == [alias, store]


def test_the_lock_holds_within_one_process_and_ends_with_an_error(tmp_path):
    store = tmp_path / "run.db"
    with pytest.raises(StoreError, match=f"another run: process {os.getpid()} "):
        cmaes(store).run(lambda x: cmaes(store).run(sum))
    assert cmaes(store).run(sum, callback=lambda _: True).nit == 1


def test_a_run_goes_on_if_another_tells_the_point_that_it_is_evaluating(tmp_path):
    store = tmp_path / "run.db"

    def fun(x):
        other = cmaes(store)
        if other.pending[0].id == 2:
            other.tell(2, -1.0)
        return 1.0

    result = cmaes(store).run(fun, callback=lambda _: True)
    assert result.history.fun.tolist() == [1, 1, -1, 1, 1, 1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_sigkill_at_random_moments_loses_nothing():
    command = [sys.executable, kills.__file__, "--kills=4", "--methods", "cmaes", "1+1-es", "auto"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
