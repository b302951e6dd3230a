"""Trouble with the machine is not stored, and a design that fails is."""

import contextlib
import math
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import uqopt
from uqopt import Failure
from uqopt.evaluation import outages
from uqopt.exit_reasons import MachineError

pytestmark = pytest.mark.filterwarnings("ignore:A failed run worked")

LICENCE = "cannot reach the licence server"


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(outages, "_PAUSE_SECONDS", 0)


@pytest.fixture(params=["serial", "vectorized", "threads", "asynchronous"])
def run(request):
    with ThreadPoolExecutor(3) as threads:

        def run(optimizer, fun, **options):
            if request.param == "vectorized":
                return optimizer.run(lambda x: list(map(fun, x)), vectorized=True, **options)
            if request.param != "serial":
                options |= {"workers": 3, "executor": threads}
            return optimizer.run(fun, asynchronous=request.param == "asynchronous", **options)

        run.mode = request.param
        yield run


def sphere(x):
    return float(x @ x)


def cmaes(**options):
    defaults = {"bounds": [(-5, 6)] * 2, "budget": 60, "rng": 1, "population": 8, "batch_size": 3}
    return uqopt.CMAES(**defaults | options)


def one_by_one(**options):
    return uqopt.OnePlusOneES(bounds=[(-5, 6)] * 2, budget=60, rng=1, batch_size=1, **options)


def by_hand(optimizer, fun=sphere):
    while batch := optimizer.ask():
        optimizer.tell(batch, [fun(x) for x in batch.x])
    return optimizer.result


def assert_same(result, reference):
    np.testing.assert_array_equal(result.history.x, reference.history.x)
    np.testing.assert_array_equal(result.history.fun, reference.history.fun)


class Machine:
    """Gives `fault` in the calls whose numbers are in `down`, and else what `fun` does."""

    def __init__(self, down=(), fault=None, fun=sphere):
        self.down, self.fault, self.fun = down, fault or Failure("solver exited with code 1"), fun
        self.calls, self.lock = 0, threading.Lock()

    def __call__(self, x):
        with self.lock:
            down, self.calls = self.calls in self.down, self.calls + 1
        if down and isinstance(self.fault, Exception):
            raise self.fault
        return self.fault if down else self.fun(x)


@pytest.mark.parametrize("make", [cmaes, one_by_one])
@pytest.mark.parametrize("fault", [None, Failure(LICENCE), RuntimeError("error -15")], ids=repr)
def test_an_outage_stops_the_run_and_the_same_call_carries_on(run, make, fault):
    optimizer, machine = make(), Machine(range(13, 10**6), fault)
    with pytest.raises(MachineError, match="worked before.*(code 1|licence|-15)") as caught:
        run(optimizer, machine, catch=Exception)
    assert caught.value.result.nfail == 0 < caught.value.result.nfev <= 13
    assert machine.calls <= 13 + 15
    result = run(optimizer, sphere)
    assert (result.nfev, result.nfail) == (60, 0)
    # A strategy of single points has met two failures before a third makes them suspect.
    if run.mode != "asynchronous" and (make is cmaes or fault == Failure(LICENCE)):
        assert_same(result, by_hand(make()))


@pytest.mark.parametrize("history", [True, False])
def test_failures_that_are_taken_back_are_pending_for_every_process(tmp_path, history):
    options = {"store": tmp_path / "run.db", "history": history}
    optimizer, onlooker = one_by_one(**options), one_by_one(**options)
    machine, failures_seen = Machine(range(8, 10**6)), []

    def fun(x):
        failures_seen.append(onlooker.result.nfail)
        return machine(x)

    with pytest.raises(MachineError):
        optimizer.run(fun)
    assert failures_seen[8:11] == [0, 1, 2]
    for each in (optimizer, onlooker, one_by_one(**options)):
        assert (each.result.nfev, each.result.nfail) == (8, 0)
        assert sorted(each.pending.ids) == [8, 9, 10]
    assert onlooker.run(sphere).nfev == 60
    assert uqopt.load_result(options["store"]).history.ids.tolist() == list(range(60))


def test_scattered_failures_cost_no_control_run(run):
    machine = Machine([3, 11, 12, 30])
    assert (run(cmaes(), machine).nfail, machine.calls) == (4, 60)


@pytest.mark.parametrize("history", [True, False])
def test_an_outage_is_noticed_after_a_resume(run, tmp_path, history):
    options = {"store": tmp_path / "run.db", "history": history}
    cmaes(budget=8, **options).run(sphere)
    for _ in range(2):
        with pytest.raises(MachineError):
            run(cmaes(**options), Machine(range(10**6)))
    assert cmaes(**options).result.nfev == 8


@pytest.mark.parametrize(
    "fault",
    [Failure(LICENCE), OSError(24, os.strerror(24)), OSError(122, "Disk quota exceeded")],
    ids=repr,
)
def test_an_outage_from_the_first_run_is_known_by_its_message(run, fault):
    optimizer = cmaes()
    with pytest.raises(MachineError, match="unable to run anything"):
        run(optimizer, Machine(range(10**6), fault), catch=OSError)
    assert optimizer.result.nfev == 0


@pytest.mark.parametrize(
    ("reason", "stored"),
    [
        ("FlexNet Licensing error:-15,570", False),
        ("ERROR: license checkout failed", False),
        ("No licenses available", False),
        ("Could not obtain a license", False),
        ("licence server is down", False),
        ("Your license has expired", False),
        ("sh exited with code 127: solver: not found", False),
        ("License server 27000@host. Error: the mesh is inverted", True),
        ("Licensed to Acme Ltd, solver failed", True),
        ("licence checkout ok diverged at step 3", True),
    ],
)
def test_a_banner_is_not_taken_for_an_outage(reason, stored):
    optimizer = cmaes(budget=3)
    with contextlib.suppress(MachineError):
        optimizer.run(lambda x: Failure(reason))
    assert optimizer.result.nfail == 3 * stored


def test_a_slow_check_is_announced(monkeypatch):
    monkeypatch.setattr(outages, "_SLOW_SECONDS", -1)
    with pytest.raises(MachineError), pytest.warns(UserWarning, match="Checking the machine"):
        cmaes().run(Machine(range(8, 99)))


def test_an_outage_that_gives_nan_is_noticed_within_three_runs(run):
    for make in cmaes, one_by_one:
        with pytest.raises(MachineError, match="the value was nan") as caught:
            run(make(), Machine(range(8, 10**6), math.nan))
        assert caught.value.result.nfail == 0


@pytest.mark.parametrize(
    ("fault", "length"), [(None, 4), (Failure(LICENCE), 2), (Failure(LICENCE), 3)]
)
def test_an_outage_that_ends_leaves_no_trace(run, fault, length):
    if fault is None and run.mode in ("threads", "asynchronous"):
        length += 2  # With three in flight, the first two may be overtaken by a good run.
    with pytest.warns(UserWarning, match="worked when it was repeated"):
        result = run(cmaes(), Machine(range(10, 10 + length), fault))
    assert (result.nfev, result.nfail) == (60, 0)
    if run.mode != "asynchronous":
        assert_same(result, by_hand(cmaes()))


@pytest.mark.parametrize("run_that_fails", [8, 12])
def test_a_short_outage_is_not_confirmed_along_with_a_real_failure(run_that_fails):
    fatal = by_hand(cmaes()).history.x[run_that_fails]

    def fun(x):
        return Failure("diverged") if (x == fatal).all() else sphere(x)

    machine = Machine(range(10, 13), fun=fun)
    result = cmaes().run(lambda x: list(map(machine, x)), vectorized=True)
    assert [reason for reason in result.history.reason if reason] == ["diverged"]


def test_an_outage_is_noticed_among_real_failures(run):
    def fun(x):
        return Failure(f"diverged at step {x[0]}") if x[0] > 1 else sphere(x)

    optimizer = cmaes(budget=200)
    with pytest.raises(MachineError):
        run(optimizer, Machine(range(30, 10**6), fun=fun))
    history = optimizer.result.history
    assert optimizer.result.nfail > 0
    np.testing.assert_array_equal(history.status == "failed", history.x[:, 0] > 1)


def test_an_outage_that_looks_like_a_real_failure_costs_nothing():
    fault = Failure("no message")
    machine = Machine(range(20, 10**6), fault, lambda x: fault if x[0] > 1 else sphere(x))
    with pytest.raises(MachineError) as caught:
        one_by_one().run(machine)
    history = caught.value.result.history
    assert np.sum((history.status == "failed") & (history.x[:, 0] <= 1)) == 0


def test_fewer_licences_than_workers_fail_no_design():
    seats = threading.Semaphore(2)

    def fun(x):
        if not seats.acquire(blocking=False):
            return Failure("all licenses are in use")
        time.sleep(0.005)
        seats.release()
        return sphere(x)

    with ThreadPoolExecutor(4) as threads:
        assert_same(cmaes().run(fun, workers=4, executor=threads), by_hand(cmaes()))


@pytest.mark.parametrize(
    "failure",
    [math.nan, Failure("no mesh"), Failure("the licence server cannot grant this size")],
    ids=repr,
)
def test_a_large_failing_region_counts_and_costs_few_control_runs(run, failure):
    def fun(x):
        return sphere(x) if x[0] > 0.3 and x[1] > 0.3 else failure

    def make():
        return uqopt.RandomSearch(x0=[1, 1], bounds=[(-5, 3)] * 2, budget=200, rng=1, batch_size=3)

    machine = Machine(fun=fun)
    result = run(make(), machine)
    assert result.nfev == 200 and result.nfail > 150
    assert machine.calls <= 200 + 7 + result.nfail // 5
    if run.mode != "asynchronous":
        assert_same(result, by_hand(make(), fun))


def test_runs_that_do_not_fail_are_never_repeated(run):
    machine = Machine()
    assert run(cmaes(), machine).nfev == machine.calls


def test_a_vectorized_call_that_one_point_breaks_fails_as_a_whole():
    def fun(x):
        if (x[:, 0] > 2.5).any():
            raise ValueError("out of range")
        return (x * x).sum(axis=1)

    with ThreadPoolExecutor(3) as threads:
        options = {"vectorized": True, "workers": 3, "executor": threads, "catch": ValueError}
        result = cmaes().run(fun, **options)
        fun.confirm_failures = False
        assert_same(result, cmaes().run(fun, **options))
    assert result.nfail > 0


@pytest.mark.parametrize("seed", range(5))
def test_a_simulator_that_often_crashes_by_chance_does_not_stop_the_study(seed):
    rng = np.random.default_rng(seed)
    result = cmaes(budget=200).run(lambda x: Failure() if rng.random() < 0.3 else sphere(x))
    assert result.nfev == 200


def test_fun_may_report_an_outage_itself_whatever_is_caught(run):
    with pytest.raises(MachineError, match="the rig is off") as caught:
        run(cmaes(), Machine(range(8, 99), MachineError("the rig is off")), catch=Exception)
    assert caught.value.result.nfail == 0


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit, ZeroDivisionError])
def test_an_exception_from_minimize_has_the_result_so_far(error):
    values = []

    def fun(x):
        if len(values) == 9:
            raise error
        values.append(sphere(x) if len(values) != 8 else math.nan)
        return values[-1]

    with pytest.raises(error) as caught:
        uqopt.minimize(fun, bounds=[(-5, 6)] * 2, method="cmaes", rng=1)
    np.testing.assert_array_equal(caught.value.result.history.fun, values)
    assert pickle.loads(pickle.dumps(caught.value)).result.nfev == 9


def test_an_exceptions_own_result_is_left_alone():
    error = ValueError()
    error.result = "mine"
    with pytest.raises(ValueError):
        cmaes().run(Machine([3], error))
    assert error.result == "mine"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_worker_that_is_killed_from_outside_fails_no_design(tmp_path):
    def fun(x):
        try:
            (tmp_path / "killed").touch(exist_ok=False)
        except FileExistsError:
            return sphere(x)
        return os.kill(os.getpid(), signal.SIGKILL)

    assert_same(cmaes(budget=8).run(fun, workers=2), by_hand(cmaes(budget=8)))
