"""Real worker processes, a real Dask cluster, and real signals."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pytest

import uqopt
from uqopt.evaluation.processes import is_alive
from uqopt.simulators import Output, Simulator

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and sh")


def cmaes(**options):
    defaults = {"bounds": [(-5, 6)] * 2, "budget": 15, "rng": 1, "population": 6, "batch_size": 2}
    return uqopt.CMAES(**defaults | options)


def assert_same(result, reference):
    np.testing.assert_array_equal(result.history.x, reference.history.x)
    np.testing.assert_array_equal(result.history.fun, reference.history.fun)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def listed(path):
    return [int(pid) for pid in path.read_text().split()] if path.exists() else []


def living(pids):
    return [
        process.pid
        for process in psutil.process_iter()
        if process.pid in pids and is_alive(process)
    ]


def test_workers_give_the_serial_history_and_share_the_cores(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    environment = dict(os.environ)

    def fun(x):
        from threadpoolctl import threadpool_info

        threads = max([1, *(library["num_threads"] for library in threadpool_info())])
        return uqopt.Outcome(x @ x, extras={"pid": os.getpid(), "threads": threads})

    result = cmaes().run(fun, workers=2)
    assert_same(result, cmaes().run(lambda x: x @ x))
    pids = {extras["pid"] for extras in result.history.extras}
    assert len(pids - {os.getpid()}) == 2
    assert max(extras["threads"] for extras in result.history.extras) <= max(1, os.cpu_count() // 2)
    assert (living(pids), dict(os.environ)) == ([], environment)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_death_fails_its_own_evaluation_and_leaves_no_orphan(tmp_path, number):
    fatal, pids = cmaes().ask().x[1].tolist(), tmp_path / "pids"

    def fun(x):
        if x.tolist() == fatal:
            os.system(f"sleep 600 & echo $! > '{pids}'")
            os.kill(os.getpid(), number)
        while not pids.exists():
            time.sleep(0.01)
        return x @ x

    result = cmaes().run(fun, workers=2, catch=BaseException)
    assert (result.nfev, result.nfail) == (15, 1)
    assert result.history.reason[1].startswith("the worker died: ")
    assert living(listed(pids)) == []


def test_a_worker_that_dies_between_evaluations_fails_none():
    def kill_the_worker(optimizer):
        pid = optimizer.result.history.extras[-1]["pid"]
        if optimizer.result.nit == 1:
            os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not psutil.pid_exists(pid))

    def fun(x):
        return uqopt.Outcome(x @ x, extras={"pid": os.getpid()})

    result = cmaes(budget=8).run(fun, workers=2, callback=kill_the_worker)
    assert (result.nfev, result.nfail) == (8, 0)


def test_a_process_pool_gives_the_serial_history_and_its_workers_still_obey_sigterm():
    with ProcessPoolExecutor(1) as executor:
        assert_same(cmaes().run(sum, workers=2, executor=executor), cmaes().run(sum))
        assert executor.submit(signal.raise_signal, signal.SIGTERM).exception() is not None


def test_an_exception_that_pickle_cannot_rebuild_arrives_with_its_traceback():
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step}: {residual}")
            self.step, self.lock = step, threading.Lock()

    def solve(x):
        raise Diverged(3, 1e9)

    with pytest.raises(Diverged, match="^step 3: 1000000000.0$") as caught:
        cmaes(budget=1).run(solve, workers=2)
    assert caught.value.step == 3
    assert "in solve" in str(caught.value.__cause__)


def test_a_function_that_cannot_travel_is_an_error_and_no_failure():
    class OneWay:
        def __call__(self, x):
            return 0

        def __reduce__(self):
            return int, ("not a number",)

    optimizer, lock = cmaes(budget=1), threading.Lock()
    with pytest.raises(TypeError, match="fun: expected a function that can be sent"):
        optimizer.run(lambda x: lock.locked(), workers=2)
    with pytest.raises(ValueError, match="not a number"):
        optimizer.run(OneWay(), workers=2, catch=ValueError)
    assert optimizer.result.nfev == 0


# Runs with x1 > 0 hang, in a command whose child has left its session.
STUDY = """
import signal, sys, uqopt
from concurrent.futures import ThreadPoolExecutor
from uqopt.simulators import Output, Simulator
signal.signal(signal.SIGINT, signal.default_int_handler)
script = '''case {{ x1 }} in -*) echo 1;; *)
    "$0" -Sc 'import os, time; os.setsid(); time.sleep(600)' &
    echo $$ $! $PPID >> ../../pids; wait;; esac'''
command = ["sh", "-c", script, sys.executable]
simulator = Simulator(command, variables=["x1"], outputs={"f": Output()}, runs="runs", retries=3)
optimizer = uqopt.GridSearch(bounds=[(-7, 3)], points=6, store="run.db", batch_size=2)
with ThreadPoolExecutor(2) as threads:
    optimizer.run(simulator, %s)
"""


@pytest.mark.parametrize(
    ("options", "number", "code"),
    [
        ("workers=2", signal.SIGINT, -signal.SIGINT),
        ("workers=2", signal.SIGTERM, 143),
        ("workers=2", signal.SIGKILL, -signal.SIGKILL),
        ("workers=2, executor=threads", signal.SIGTERM, 143),
        ("workers=1", signal.SIGHUP, 129),
    ],
)
def test_a_signal_keeps_the_results_and_ends_the_children(tmp_path, options, number, code):
    pids, hanging = tmp_path / "pids", 1 if options == "workers=1" else 2
    command = [sys.executable, "-c", STUDY % options]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as study:
        try:
            wait_until(lambda: len(listed(pids)) == 3 * hanging or study.poll() is not None)
            finished = uqopt.load_result(tmp_path / "run.db").nfev
            # A terminal signals the whole group.
            (os.kill if number == signal.SIGKILL else os.killpg)(study.pid, number)
            assert study.wait(60) == code
        finally:
            study.kill()
    if number == signal.SIGKILL:
        wait_until(lambda: not living(listed(pids)))
    assert living(listed(pids)) == []
    assert list((tmp_path / "runs").iterdir()) == []
    optimizer = uqopt.GridSearch(bounds=[(-7, 3)], points=6, store=tmp_path / "run.db")
    assert optimizer.result.nfev == finished > 0
    result = optimizer.run(lambda x: 2.0)
    assert (result.nfev, result.nfail) == (6, 0)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_dask_gives_the_serial_history(client):
    reference = cmaes().run(lambda x: (x * x).sum())
    assert_same(cmaes().run(lambda x: (x * x).sum(), workers=2, executor=client), reference)
    options = {"workers": 2, "executor": client.get_executor(), "vectorized": True}
    assert_same(cmaes().run(lambda x: (x * x).sum(axis=1), **options), reference)


def test_dask_does_not_merge_replicates(client):
    optimizer = cmaes(bounds=uqopt.Space([uqopt.Integer("k", 0, 1)]), noisy=True, budget=6)
    result = optimizer.run(
        lambda x: time.time_ns() % 10**12, workers=6, executor=client.get_executor()
    )
    assert len(set(result.history.fun)) == 6


def test_an_interrupt_ends_the_commands_on_dask(client, tmp_path):
    pids = tmp_path / "pids"
    command = ["sh", "-c", f"echo $$ >> '{pids}'; exec sleep 600"]
    simulator = Simulator(command, variables=["x1", "x2"], outputs={"f": Output()}, retries=3)

    def interrupt():
        wait_until(lambda: len(listed(pids)) == 2)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=interrupt).start()
    optimizer = cmaes()
    with pytest.raises(SystemExit):
        optimizer.run(simulator, workers=2, executor=client)
    assert (living(listed(pids)), optimizer.result.nfev) == ([], 0)
    assert optimizer.run(sum, executor=client).nfev == 15


@pytest.mark.slow
def test_on_dask_a_death_is_a_failure_and_an_exception_is_raised(client):
    fatal = cmaes().ask().x[1].tolist()
    result = cmaes(budget=3).run(lambda x: x.tolist() == fatal and os._exit(1), executor=client)
    assert result.history.status.tolist() == ["ok", "failed", "ok"]
    with pytest.raises(ZeroDivisionError):
        cmaes().run(lambda x: 1 // 0, executor=client)


@pytest.mark.slow
def test_a_large_model_is_loaded_once_a_worker():
    loaded = []

    def fun(x):
        if not loaded:
            loaded.append(np.ones(50_000_000))
            time.sleep(1.1)  # loky looks at a worker's memory once a second.
        return os.getpid()

    assert len(set(cmaes(budget=6).run(fun, workers=2).history.fun)) == 2
