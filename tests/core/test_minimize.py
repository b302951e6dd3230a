import inspect

import numpy as np
import pytest

import uqopt
from tests.support.strategies import HillClimber
from uqopt import ExitReason, minimize
from uqopt.minimizing import RUN_KEYWORDS
from uqopt.simulators import Objective, Output, Simulator


def sphere(x):
    return (x**2).sum(axis=-1)


def test_the_default_method_finds_a_minimum_and_a_maximum():
    options = {"bounds": [(-5, 5)] * 4, "budget": 1000, "rng": 1}
    options["stop"] = uqopt.stopping.TargetValue(1e-6)
    assert minimize(lambda x: sphere(x - 1), **options).x == pytest.approx(np.ones(4), abs=1e-3)
    options["stop"] = uqopt.stopping.TargetValue(3 - 1e-6)
    assert 3 - 1e-6 <= minimize(lambda x: 3 - sphere(x - 1), maximize=True, **options).fun <= 3


@pytest.mark.parametrize("method", ["cmaes", "CMAES", uqopt.CMAES])
def test_minimize_is_the_constructor_and_run(method):
    options = {"sigma0": 0.5, "budget": 30, "rng": 1, "population": 5}
    result = minimize(sphere, [1, 2], method=method, vectorized=True, **options)
    assert (
        result.history.x.tolist() == uqopt.CMAES([1, 2], **options).run(sphere).history.x.tolist()
    )


def test_minimize_takes_every_keyword_of_run():
    assert list(inspect.signature(uqopt.Optimizer.run).parameters) == ["self", "fun", *RUN_KEYWORDS]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "CMA-ES"}, "method: unknown value .* Did you mean 'cmaes'"),
        ({"method": HillClimber([0])}, "method: expected a method's name or a subclass"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"seed": 2}, "Did you mean 'rng'"),
        ({"maxiter": 2}, "Did you mean 'stop'"),
        ({"maxfev": 2}, "Did you mean 'budget'"),
        ({"method": "cmaes", "popsize": 2}, "Did you mean 'population'"),
        ({"workers": 0}, "workers: expected an integer of at least 1, got 0"),
        ({"catch": "ValueError"}, "catch: expected exception classes"),
        ({"callback": True}, "callback: expected a function"),
        ({"fun": 3}, "fun: expected a function"),
        ({"vectorized": True, "fun": np.sum, "method": "cmaes"}, "expected 7 outcomes"),
    ],
)
def test_a_bad_argument_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(**({"fun": sphere, "x0": [1, 1]} | options))


@pytest.mark.parametrize(("vectorized", "shapes"), [(False, [(2,)] * 11), (True, [(9, 2), (2, 2)])])
def test_the_objective_gets_arrays_of_its_own(vectorized, shapes):
    seen = []

    def meddle(x):
        seen.append(x.shape)
        value = sphere(x)
        x[:] = 0
        return value

    history = HillClimber([1, 1], budget=11).run(meddle, vectorized=vectorized).history
    assert seen == shapes
    assert history.fun.tolist() == sphere(history.x).tolist()


@pytest.mark.parametrize("error", [OSError("disk"), KeyboardInterrupt(), StopIteration()], ids=repr)
def test_an_exception_is_raised_unchanged_and_the_run_can_go_on(error):
    calls = []

    def breaks_once(x):
        calls.append(x)
        if len(calls) == 12:
            raise error
        return sphere(x)

    optimizer = HillClimber([1, 1], budget=30, rng=0)
    with pytest.raises(type(error)) as caught:
        optimizer.run(breaks_once, catch=ValueError)
    assert caught.value is error
    assert optimizer.result.nfev == 11
    straight = HillClimber([1, 1], budget=30, rng=0).run(sphere)
    assert optimizer.run(breaks_once).history.x.tolist() == straight.history.x.tolist()


@pytest.mark.parametrize("catch", [ArithmeticError, (KeyError, ZeroDivisionError), [Exception]])
def test_a_caught_exception_is_a_failure_with_its_text(catch):
    result = HillClimber([0], budget=9).run(lambda x: 1 / x.item(), catch=catch)
    assert (result.nfev, result.nfail) == (9, 1)
    assert result.history.reason[0].startswith("ZeroDivisionError: ")


def test_the_callback_follows_each_update_and_stops_the_run():
    optimizer, seen = HillClimber(bounds=[(-9, 9)], sigma0=0.1, budget=40), []

    def callback(argument):
        seen.append((argument is optimizer, argument.result.nit))
        return len(seen) == 2

    result = optimizer.run(sphere, callback=callback)
    assert seen == [(True, 1), (True, 2)]
    assert (result.nfev, result.reasons) == (16, (ExitReason.CALLBACK,))
    assert optimizer.run(sphere).reasons == (ExitReason.BUDGET,)


def test_run_takes_over_what_was_pending():
    optimizer = HillClimber([1], budget=5)
    optimizer.ask(3)
    assert optimizer.run(sphere).history.ids.tolist() == [0, 1, 2, 3, 4]


def test_the_progress_bar_goes_to_standard_error(capsys):
    minimize(sphere, [1], method=HillClimber, budget=9, progress=True)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "9/9" in printed.err


def test_a_simulator_that_maximizes_is_not_minimized():
    simulator = Simulator(
        ["echo", "gain 1"],
        variables=["x1"],
        outputs={"gain": Output(after="gain")},
        objective=Objective(maximize="gain"),
    )
    with pytest.raises(ValueError, match="pass maximize=True"):
        minimize(simulator, bounds=[(0, 1)], budget=1)
