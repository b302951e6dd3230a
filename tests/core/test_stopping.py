import math
import time

import numpy as np
import pytest

import uqopt
from tests.support.strategies import HillClimber
from uqopt import ExitReason, Outcome
from uqopt.stopping import (
    Defaults,
    MaxIterations,
    Never,
    OnlyFailures,
    Progress,
    Stagnation,
    Stall,
    StepTolerance,
    TargetValue,
    ValueTolerance,
    WallTime,
)


def sphere(x):
    return x @ x


def stops_at(stop, script, **options):
    """The generation at which the run stops and why, if each gets the outcome in `script`."""
    optimizer = HillClimber(bounds=[(-99, 99)], sigma0=1, population=1, stop=stop, rng=0, **options)
    for generation, outcome in enumerate(script, start=1):
        optimizer.tell(optimizer.ask(), [outcome])
        if optimizer.done:
            assert not optimizer.ask()
            return generation, *(reason.name for reason in optimizer.result.reasons)
    return None


@pytest.mark.parametrize(
    ("stop", "script", "expected"),
    [
        (MaxIterations(3), [5, 4, 3, 2], (3, "MAX_ITERATIONS")),
        (Stall(2), [5, 6, 4, 4, None, 1], (5, "STALL")),
        (Stagnation(2), [5, 6, 4, 4, 7, 1], (5, "STALL")),
        (ValueTolerance(0.5, generations=3), [9, 2, 3, 2, 2.5, 2.2, 1], (6, "VALUE_TOLERANCE")),
        (ValueTolerance(rtol=0.1, generations=2), [900, 500, 480, 1], (3, "VALUE_TOLERANCE")),
        (ValueTolerance(generations=150), [2] + [1] * 160, (151, "VALUE_TOLERANCE")),
        (ValueTolerance(generations=3), [1] * 5, (3, "FLAT")),
        (TargetValue(2), [3, -math.inf, 2, 1], (3, "TARGET")),
        (TargetValue(2), [Outcome(0, ineq=1), Outcome(2, ineq=0)], (2, "TARGET")),
        (OnlyFailures(2), [None] * 3, (2, "ALL_FAILED")),
        (OnlyFailures(2), [None, 1, None, None], None),
        (Never(), [1] * 300, None),
        (MaxIterations(4) | TargetValue(2), [3, 2, 1, 0], (2, "TARGET")),
        (MaxIterations(2) | TargetValue(2), [3, 2, 1], (2, "MAX_ITERATIONS", "TARGET")),
        (MaxIterations(3) & TargetValue(2), [3, 2, 1, 0], (3, "MAX_ITERATIONS", "TARGET")),
        (Stall(1) & TargetValue(2) | MaxIterations(9), [3, 3, 2, 2], (4, "STALL", "TARGET")),
    ],
    ids=lambda value: repr(value) if isinstance(value, uqopt.StoppingCriterion) else "",
)
def test_a_criterion_fires_when_it_says(stop, script, expected):
    assert stops_at(stop, script) == expected


def test_a_target_has_the_users_sign():
    assert stops_at(TargetValue(2), [-3, 1, 2.5], maximize=True) == (3, "TARGET")


def test_an_added_point_can_meet_the_target():
    optimizer = HillClimber([0], stop=TargetValue(1))
    optimizer.add([[3]], [0.5])
    assert (optimizer.done, len(optimizer.ask())) == (True, 0)


def test_a_good_start_sets_off_stall_but_not_stagnation():
    options = {"x0": [0, 0], "budget": 60, "rng": 0}
    assert uqopt.CMAES(stop=Stall(5), **options).run(sphere).nit == 5
    assert uqopt.CMAES(stop=Stagnation(5), **options).run(sphere).nfev == 60


def test_the_step_tolerance_is_relative_to_sigma0():
    result = uqopt.CMAES([1e3, 1e-3], [50, 1e-4], stop=StepTolerance(0.01), rng=0).run(
        lambda x: sphere(x / [1e3, 1e-3])
    )
    relative = (result.history.step_size / [50, 1e-4]).max(axis=1)
    assert relative[-1] < 0.01 <= relative[:-1].min()
    assert result.converged


def test_wall_time_stops_within_a_generation_and_starts_anew(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def an_hour(x):
        clock[0] += 3600
        return sphere(x)

    optimizer = HillClimber([1], stop=WallTime(3 * 3600))
    clock[0] += 1e6
    result = optimizer.run(an_hour)
    assert (result.nfev, result.reasons) == (3, (ExitReason.WALL_TIME,))
    assert optimizer.run(an_hour).nfev == 6


def test_stop_replaces_the_defaults_which_stay_reachable():
    def run(stop):
        return HillClimber([1], stop=stop, rng=0).run(lambda x: 1.0)

    assert run(MaxIterations(50)).nit == 50
    assert run(Defaults() | MaxIterations(50)).nit == run(None).nit < 50


def test_a_stopped_run_goes_on_under_another_criterion():
    optimizer = HillClimber([1], stop=MaxIterations(2), rng=0)
    optimizer.run(sphere)
    optimizer.stop = MaxIterations(5)
    assert optimizer.run(sphere).nit == 5


@pytest.mark.parametrize(("f_scale", "x_scale"), [(2.0**-80, 1), (2.0**80, 1), (1, 2.0**-40)])
def test_the_defaults_depend_on_the_scale_of_neither_f_nor_x(f_scale, x_scale):
    def run(f_scale, x_scale):
        optimizer = uqopt.CMAES(np.ones(2) * x_scale, rng=0)
        result = optimizer.run(lambda x: f_scale * (1 + sphere(x / x_scale)))
        return result.nfev, result.reasons, result.converged

    assert run(f_scale, x_scale) == (*run(1, 1)[:2], True)


def test_divergence_is_numerical_trouble_under_any_criterion():
    result = uqopt.CMAES([0], stop=Never(), rng=0).run(np.sum)
    assert result.reasons == (ExitReason.NUMERICAL,)


def test_a_log_variable_that_runs_to_the_largest_float_has_not_converged():
    space = uqopt.Space([uqopt.Real("a", 1e-3, None, log=True)])
    result = uqopt.CMAES([1], bounds=space, rng=1).run(lambda x: -np.log(x[0]))
    assert not result.converged
    assert ExitReason.NUMERICAL in result.reasons


@pytest.mark.parametrize(
    ("verdict", "name"), [(True, "CUSTOM"), (np.True_, "CUSTOM"), (ExitReason.STALL, "STALL")]
)
def test_a_criterion_of_ones_own_takes_one_method(verdict, name):
    class Below(uqopt.StoppingCriterion):
        def check(self, progress: Progress):
            return progress.best < 3 and verdict

    assert stops_at(Below() | MaxIterations(9), [4, 3, 2, 1]) == (3, name)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MaxIterations(0), "n: expected an integer of at least 1, got 0"),
        (lambda: Stall(2.5), "generations: expected an integer"),
        (lambda: ValueTolerance(-1), "atol: expected a number in"),
        (lambda: ValueTolerance(generations=1), "generations: expected an integer of at least 2"),
        (lambda: TargetValue(math.nan), "value: expected a number"),
        (lambda: WallTime(0), r"seconds: expected a number in \(0"),
        (lambda: Stall(1) | 5, "a StoppingCriterion on each side, got 5"),
        (lambda: Stall(1) or Stall(2), "not with `or`"),
    ],
)
def test_a_bad_criterion_is_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
