import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import uqopt
from uqopt import ExitReason, Failure, Outcome, load_result, stopping


def sphere(x):
    return (x * x).sum(axis=-1)


def cmaes(**options):
    defaults = {"bounds": [(-5, 6)] * 2, "budget": 21, "rng": 1, "population": 6}
    return uqopt.CMAES(**defaults | options)


def by_hand(optimizer):
    while batch := optimizer.ask():
        optimizer.tell(batch, sphere(batch.x))
    return optimizer.result


def assert_same(result, reference):
    np.testing.assert_array_equal(result.history.x, reference.history.x)
    np.testing.assert_array_equal(result.history.fun, reference.history.fun)
    assert (result.nit, result.reasons) == (reference.nit, reference.reasons)


def at_call(number, action):
    """`sphere`, except that one call returns what `action` does."""
    calls = iter(range(1, 10**6))
    return lambda x: action() if next(calls) == number else sphere(x)


def throw(error):
    raise error


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as executor:
        yield executor


@pytest.fixture(params=["serial", "stored", "threads"])
def way(request, tmp_path, threads):
    """Options for the constructor and for `run` that evaluate one point at a time."""
    store = {"store": tmp_path / "run.db"} if request.param == "stored" else {}
    return store, {"executor": threads} if request.param == "threads" else {}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("callback", [None, lambda _: False])
def test_run_is_the_ask_and_tell_loop(way, vectorized, callback):
    result = cmaes(**way[0]).run(sphere, vectorized=vectorized, callback=callback, **way[1])
    assert_same(result, by_hand(cmaes()))


@pytest.mark.parametrize("error", [ValueError("x"), StopIteration(), KeyboardInterrupt()], ids=repr)
def test_an_exception_is_raised_unchanged_with_all_results_kept(way, error):
    optimizer = cmaes(**way[0])
    with pytest.raises(type(error)) as caught:
        optimizer.run(at_call(10, lambda: throw(error)), catch=OSError, **way[1])
    assert caught.value is error
    assert optimizer.result.nfev == 9
    assert_same(optimizer.run(sphere), by_hand(cmaes()))


def test_a_caught_exception_is_a_failure_but_an_interrupt_never_is(way):
    optimizer = cmaes(**way[0])
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(lambda x: throw(KeyboardInterrupt), catch=BaseException, **way[1])
    result = optimizer.run(at_call(3, lambda: 1 / 0), catch=[ArithmeticError], **way[1])
    assert (result.nfev, result.nfail) == (21, 1)
    assert result.history.reason[2] == "ZeroDivisionError: division by zero"


@pytest.mark.parametrize("bad", ["1.5", [1.0, 2.0], Outcome(1, ineq=[0])], ids=repr)
def test_a_bad_outcome_costs_no_other_result(way, bad):
    optimizer = cmaes(**way[0])
    with pytest.raises((TypeError, ValueError), match="outcome: expected"):
        optimizer.run(at_call(10, lambda: bad), catch=Exception, **way[1])
    assert optimizer.result.nfev >= 9
    assert_same(optimizer.run(sphere), by_hand(cmaes()))


def test_an_unusable_kind_of_outcome_costs_one_evaluation(way):
    optimizer = uqopt.LeastSquares(bounds=[(-5, 6)] * 4, **way[0])
    with pytest.raises(ValueError, match="needs residuals"):
        optimizer.run(sphere, **way[1])
    assert optimizer.result.nfev == 1


def test_fun_may_reuse_its_output_and_overwrite_its_input():
    buffer = np.empty(1)

    def untidy(x):
        buffer[0], x[:] = sphere(x), np.nan
        return buffer

    assert_same(cmaes().run(untidy), by_hand(cmaes()))


def test_each_result_is_stored_before_the_next_evaluation(tmp_path):
    store = tmp_path / "run.db"
    result = cmaes(store=store).run(lambda x: load_result(store).nfev)
    assert result.history.fun.tolist() == list(range(21))


def test_the_callback_follows_each_update_and_can_stop_the_run(way):
    seen = []
    optimizer = cmaes(budget=24, **way[0])

    def callback(given):
        seen.append((given is optimizer, given.result.nit, given.result.nfev, len(given.pending)))
        return given.result.nit == 2

    assert optimizer.run(sphere, callback=callback, **way[1]).reasons == (ExitReason.CALLBACK,)
    assert_same(optimizer.run(sphere, callback=callback, **way[1]), by_hand(cmaes(budget=24)))
    assert seen == [(True, n, 6 * n, 0) for n in (1, 2, 3, 4)]


def test_an_immediate_criterion_stops_within_a_generation(way):
    result = cmaes(stop=stopping.OnlyFailures(2), **way[0]).run(lambda x: None, **way[1])
    assert (result.nfev, result.reasons) == (2, (ExitReason.ALL_FAILED,))


def test_the_progress_bar_is_on_standard_error_and_only_if_asked(capsys):
    cmaes().run(sphere)
    assert capsys.readouterr() == ("", "")
    cmaes().run(at_call(1, Failure), progress=True)
    out, err = capsys.readouterr()
    assert not out and "21/21" in err and "1 failed" in err


@pytest.mark.parametrize(
    "option",
    [{"workers": 0}, {"executor": 4}, {"executor": ThreadPoolExecutor}, {"catch": "ValueError"}],
    ids=repr,
)
def test_bad_arguments_are_named(option):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(option))}: expected"):
        cmaes().run(sphere, **option)


def test_a_generation_is_spread_over_exactly_so_many_workers(threads):
    together, slots = threading.Barrier(3, timeout=30), threading.Semaphore(3)

    def fun(x):
        assert slots.acquire(blocking=False)
        together.wait()
        slots.release()
        return sphere(x)

    assert_same(cmaes().run(fun, workers=3, executor=threads), by_hand(cmaes(batch_size=3)))


def test_a_vectorized_generation_is_split_evenly(threads):
    sizes = []
    optimizer = cmaes(population=10, budget=12)
    optimizer.run(
        lambda x: sizes.append(len(x)) or sphere(x), vectorized=True, workers=4, executor=threads
    )
    assert (sorted(sizes[:4]), sizes[4:]) == ([2, 2, 3, 3], [1, 1])


def held_until(release):
    """`sphere`, whose first call waits for the event."""
    return at_call(1, lambda: -1.0 if release.wait(30) else throw(TimeoutError))


def test_asynchronous_workers_pass_a_slow_run_whose_result_still_counts(threads):
    release = threading.Event()

    def callback(optimizer):
        if optimizer.result.nit == 3:
            release.set()
        return release.is_set()

    options = {"workers": 2, "executor": threads, "asynchronous": True, "callback": callback}
    result = cmaes(budget=100).run(held_until(release), **options)
    assert (result.fun, result.nit, result.reasons) == (-1, 3, (ExitReason.CALLBACK,))


def test_results_in_flight_are_collected_after_an_exception(threads):
    release = threading.Event()
    slow, error = held_until(release), ValueError()
    threading.Timer(0.2, release.set).start()
    calls = iter([slow, lambda x: throw(error)])
    optimizer = cmaes()
    with pytest.raises(ValueError):
        optimizer.run(lambda x: next(calls)(x), workers=2, executor=threads)
    assert optimizer.result.history.fun.tolist() == [-1]


def test_results_in_flight_are_collected_after_an_immediate_criterion(threads):
    release = threading.Event()

    class TimeIsUp(stopping.WallTime):
        def check(self, progress):
            if progress.opening_failures:
                release.set()
            return release.is_set()

    calls = iter([held_until(release), lambda x: None])
    result = cmaes(stop=TimeIsUp(1)).run(lambda x: next(calls)(x), workers=2, executor=threads)
    assert (result.nfev, result.fun) == (2, -1)


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_waits_for_an_update_and_not_for_fun(number, error):
    class Signalled(uqopt.CMAES):
        def update(self, generation):
            if self.progress.nit == 2:
                signal.raise_signal(number)
                signal.raise_signal(number)
            super().update(generation)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    before = signal.getsignal(number)
    optimizer = Signalled(bounds=[(-5, 6)] * 2, budget=21, rng=1, population=6)
    try:
        for fun, finished in (at_call(9, lambda: signal.raise_signal(number)), 8), (sphere, 12):
            with pytest.raises(error):
                optimizer.run(fun, catch=BaseException)
            assert (optimizer.result.nfev, signal.getsignal(number)) == (finished, before)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_same(optimizer.run(sphere), by_hand(cmaes()))


def test_the_programs_own_handler_is_called():
    seen = []
    previous = signal.signal(signal.SIGTERM, lambda number, _: seen.append(number))
    try:
        result = cmaes().run(lambda x: os.kill(os.getpid(), signal.SIGTERM) or sphere(x))
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (result.nfev, seen) == (21, [signal.SIGTERM] * 21)


def test_a_run_works_outside_the_main_thread(threads):
    assert_same(threads.submit(cmaes().run, sphere).result(), by_hand(cmaes()))
