"""Inputs on which other optimizers have failed their users, for each strategy they can touch."""

import inspect
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import uqopt
from tests.support.strategies import HillClimber, each_strategy, squares
from uqopt import ExitReason, Integer, Real, Space
from uqopt.generation import INFEASIBLE
from uqopt.stopping import Defaults, Never, TargetValue

SQUARE = [(-1, 1), (-1, 1)]
# Far more than any strategy needs; a target ends each run as soon as it has shown its point.
AMPLE = 20_000


def sphere(cls, centre=0.0):
    return lambda x: squares(cls, x - centre)


def until(value):
    return {"stop": Defaults() | TargetValue(value), "budget": AMPLE, "rng": 1}


def if_taken(cls, **options):
    """Those of the options that the strategy has."""
    return {name: options[name] for name in options.keys() & inspect.signature(cls).parameters}


def ask_up_to(optimizer, count):
    candidates = []
    while len(candidates) < count and (batch := optimizer.ask(count - len(candidates))):
        candidates += batch
    return candidates


@each_strategy()
def test_telling_in_shuffled_halves_equals_one_ordered_tell(cls):
    f, rng = sphere(cls, 0.3), np.random.default_rng(0)
    ordered, shuffled = (cls(bounds=SQUARE, batch_size=8, budget=99, rng=1) for _ in range(2))
    for _ in range(2):
        batch = ask_up_to(ordered, 8)
        assert ask_up_to(shuffled, 8) == batch
        ordered.tell(batch, [f(candidate.x) for candidate in batch])
        for half in np.array_split(rng.permutation(len(batch)), 2):
            shuffled.tell([batch[i] for i in half], [f(batch[i].x) for i in half])
    assert shuffled.ask() == ordered.ask()


@each_strategy()
def test_asking_twice_gives_no_point_twice(cls):
    optimizer = cls(bounds=SQUARE, budget=999, rng=1)
    told = ask_up_to(optimizer, 8)
    optimizer.tell(told, [sphere(cls, 0.3)(candidate.x) for candidate in told])
    first, second = optimizer.ask(), optimizer.ask()
    points = [tuple(candidate.x) for candidate in (*told, *first, *second)]
    assert first
    assert len(set(points)) == len(points)
    assert optimizer.results_needed() or not second
    assert not optimizer.done


@each_strategy()
def test_a_cancelled_point_is_offered_again_at_no_cost(cls):
    f = sphere(cls, 0.3)
    troubled, calm = (cls(bounds=SQUARE, batch_size=8, budget=12, rng=1) for _ in range(2))
    lost = troubled.ask(8)[-1]
    troubled.cancel(lost)
    (again,) = troubled.ask(1)
    assert again.id != lost.id
    assert again.x.tolist() == lost.x.tolist()
    assert troubled.run(f).history.x.tolist() == calm.run(f).history.x.tolist()
    assert troubled.result.nfail == 0


@pytest.mark.parametrize("budget", [20, 3])
@each_strategy()
def test_the_budget_is_spent_exactly(cls, budget):
    calls = []
    options = if_taken(cls, population=6)
    optimizer = cls(bounds=[(-1, 1)] * 10, budget=budget, rng=1, **options)
    result = optimizer.run(lambda x: calls.append(x) or squares(cls, np.tanh(x - 0.3)))
    assert len(calls) == result.nfev == budget


@each_strategy()
def test_an_objective_that_always_fails_is_reported(cls):
    calls = []
    result = cls(bounds=SQUARE, budget=100, rng=1).run(lambda x: calls.append(x) or math.nan)
    assert len(calls) == result.nfail <= 100
    assert not result.success
    assert result.message.startswith("Every evaluation failed")


@each_strategy(refines=True)
def test_a_failing_region_is_no_obstacle(cls):
    optimizer = cls([0.19, -0.8], bounds=SQUARE, **until(1e-6))
    assert optimizer.run(lambda x: math.nan if x[0] > 0.2 else squares(cls, x)).fun <= 1e-6


@each_strategy()
def test_added_points_are_not_run_again_and_count_for_the_best(cls):
    f, options = sphere(cls, 0.3), {"bounds": SQUARE, "budget": 7, "rng": 1}
    earlier = cls(**options).run(lambda x: squares(cls, np.tanh(x - 0.3))).history.x
    optimizer = cls(**options)
    optimizer.add(earlier, [f(x) for x in earlier])
    best = ((earlier - 0.3) ** 2).sum(axis=1).min()
    assert (optimizer.result.fun, optimizer.result.nfev) == (pytest.approx(best), 0)
    history = optimizer.run(f).history
    assert len(np.unique(history.x, axis=0)) == len(history)
    assert optimizer.result.fun == history.fun.min()


@each_strategy()
def test_the_result_is_never_worse_than_the_start(cls):
    bounds = None if cls.capabilities.open_bounds else [(-4, 5)] * 5
    optimizer = cls(np.zeros(5), 1, bounds=bounds, budget=50, batch_size=25, rng=1)
    assert optimizer.run(sphere(cls)).fun == 0


@each_strategy()
def test_a_seed_of_zero_is_a_seed_and_the_global_stream_is_untouched(cls):
    def run(global_seed):
        np.random.seed(global_seed)  # noqa: NPY002
        x = cls(bounds=SQUARE, budget=9, rng=0).run(sphere(cls, 0.3)).history.x
        assert np.random.random() == np.random.RandomState(global_seed).random()  # noqa: NPY002
        return x.tolist()

    assert run(1) == run(2)


def sizes_without_history(optimizer, *evaluations):
    """The size of all that the optimizer holds, after so many evaluations of pure noise."""
    noise, sizes = np.random.default_rng(0), []
    for optimizer.budget in evaluations:
        result = optimizer.run(lambda x: noise.random(len(x)), vectorized=True)
        assert result.nfev == optimizer.budget
        sizes.append(len(pickle.dumps(optimizer)))
    return sizes


def test_memory_is_flat_over_100_000_evaluations_without_history():
    optimizer = HillClimber(bounds=SQUARE, population=50, history=False, stop=Never(), rng=1)
    early, late = sizes_without_history(optimizer, 10_000, 100_000)
    assert late - early < 1000


@each_strategy(refines=False)
def test_a_huge_search_answers_at_once_and_keeps_memory_flat(cls):
    optimizer = cls(bounds=[(0, 1)] * 30, history=False, stop=Never(), rng=1)
    assert len(ask_up_to(optimizer, 10)) == 10
    early, late = sizes_without_history(optimizer, 1024, 3072)
    assert late - early < 3072 - 1024, "a byte or more is kept for each evaluation"


def test_importing_and_running_leave_no_trace(tmp_path):
    code = """
import uqopt
from uqopt.methods import METHODS
for method in METHODS:
    fun = lambda x: uqopt.Outcome(residuals=x)
    uqopt.minimize(fun, method=method, bounds=[(-1, 2), (-1, 3)], budget=10)
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stderr, done.stdout, done.returncode) == ("", "", 0)
    assert list(tmp_path.iterdir()) == []


@each_strategy()
def test_a_box_far_narrower_than_sigma0(cls):
    refines = cls.capabilities.refines
    options = until(9.900001**2) if refines else {"budget": 30, "rng": 1}
    result = cls([10], 1, bounds=[(9.9, 10.1)], **options).run(sphere(cls))
    assert 9.9 <= result.x.item() <= (9.900001 if refines else 10)


@each_strategy()
def test_fixed_variables_keep_their_place(cls):
    x = cls(bounds=[(0, 1), (2, 2), (0, 1)], budget=9, rng=1).run(sphere(cls)).history.x
    assert (x[:, 1] == 2).all()
    assert np.ptp(x, axis=0)[[0, 2]].all()
    result = cls(bounds=[(0, 0), (2, 2), (1, 1)]).run(sphere(cls))
    assert (result.nfev, result.fun, result.reasons) == (1, 5, (ExitReason.EXHAUSTED,))


@each_strategy()
def test_a_bad_space_names_the_variable_or_the_right_form(cls):
    for x0, bounds, message in [
        ([1.5], [(0, 1)], r"x0, variable 'x1': expected a value in \[0, 1\], got 1.5"),
        (None, [(0, 1), (3, 2)], "variable 'x2': expected low <= high"),
        ([0, math.nan], SQUARE, "x0, variable 'x2': expected a finite number, got nan"),
        (None, ([0, 0, 0], [1, 1, 1]), r"zip\(lows, highs\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            cls(x0, bounds=bounds)


@each_strategy()
def test_the_widest_box_that_floats_allow(cls):
    top = sys.float_info.max
    result = cls(bounds=[(-top, top)], budget=9, rng=1).run(lambda x: squares(cls, x / top - 0.3))
    assert result.nfail == 0


@each_strategy(refines=True)
def test_effort_does_not_depend_on_the_units(cls):
    def effort(low, high):
        optimizer = cls(bounds=list(zip(low, high, strict=True)), **until(1e-5))
        result = optimizer.run(lambda x: squares(cls, (x - low) / (high - low) - [0.3, 0.8]))
        assert result.fun <= 1e-5
        return result.nfev

    unit = effort(np.zeros(2), np.ones(2))
    assert effort(np.array([1e-9, 1e9]), np.array([1e-6, 1e12])) == pytest.approx(unit, rel=0.25)


def test_cmaes_reaches_a_corner_in_30_dimensions():
    assert uqopt.CMAES(bounds=[(0, 1)] * 30, budget=2800, rng=1).run(np.sum).fun < 1e-4


@pytest.mark.parametrize("handler", ["clipping", "penalization", "reflection", "resampling"])
def test_work_for_a_sample_is_bounded_in_that_corner(handler):
    drawn = []

    class Counting(uqopt.CMAES):
        def confine(self, x, draw):
            return super().confine(x, lambda n: drawn.append(n) or draw(n))

    optimizer = Counting(np.zeros(30), bounds=[(0, 1)] * 30, bounds_handler=handler, budget=140)
    assert optimizer.run(np.sum).nfev == 140
    assert sum(drawn) <= 100 * 14 * (optimizer.result.nit + 1)


@pytest.mark.parametrize("first", [Real("x", 0, 1), Integer("x", -3, 3)], ids=["mixed", "whole"])
@each_strategy(integers=True, refines=True)
def test_integers_are_found_without_repeats_and_the_run_ends(cls, first):
    optimizer = cls(bounds=Space([first, Integer("k", 0, 10)]), rng=1, **if_taken(cls, restarts=2))
    result = optimizer.run(sphere(cls, [0.3, 7]), callback=lambda opt: opt.result.nfev > AMPLE)
    x = result.history.x
    assert result.params == {"x": pytest.approx(0.3 * isinstance(first, Real), abs=1e-2), "k": 7}
    assert (x[:, 1] % 1 == 0).all()
    assert len(np.unique(x, axis=0)) == len(x)
    assert ExitReason.CALLBACK not in result.reasons


@each_strategy(open_bounds=True)
def test_a_plateau_is_not_reported_as_convergence(cls):
    def f(x):
        return squares(cls, [min(1, np.linalg.norm(x - 2))])

    # The well is too far off to be found, so every value is the plateau's.
    result = cls(np.full(2, -1e4), 0.3, budget=300, rng=1).run(f)
    assert set(result.history.fun) == {1}
    assert not result.converged
    assert set(result.reasons) <= {ExitReason.FLAT, ExitReason.BUDGET, ExitReason.EXHAUSTED}


@each_strategy(refines=True, known_constraints=True)
def test_an_infeasible_start_with_a_known_constraint(cls):
    optimizer = cls([0, 0], bounds=[(-5, 5)] * 2, constraints=lambda x: 2 - x[0], **until(4.001))
    assert optimizer.run(sphere(cls)).x == pytest.approx([2, 0], abs=0.04)


@each_strategy(refines=True, told_inequalities=True)
def test_an_infeasible_start_with_a_told_constraint(cls):
    optimizer = cls([0, 0], bounds=[(-5, 5)] * 2, **until(4.01))
    result = optimizer.run(lambda x: squares(cls, x, ineq=2 - x[0]))
    assert result.x == pytest.approx([2, 0], abs=0.1)


class NearlyLeastViolating(uqopt.StoppingCriterion):
    def check(self, progress):
        return progress.best_standing < (INFEASIBLE, 1.01)


@each_strategy(known_constraints=True)
def test_an_impossible_constraint_gives_the_least_violating_point(cls):
    optimizer = cls([0, 0], bounds=[(0, 1)] * 2, constraints=lambda x: 2 - x[0], budget=200, rng=1)
    optimizer.stop = Defaults() | NearlyLeastViolating()
    result = optimizer.run(sphere(cls))
    assert (result.feasible, result.success) == (False, False)
    assert result.reasons[0] == ExitReason.NOTHING_FEASIBLE
    assert result.violation == 2 - result.x[0] == pytest.approx(1, abs=0.01)


class NearAThird(uqopt.StoppingCriterion):
    def check(self, progress):
        return progress.best < 1 / 3 + 1e-4


@each_strategy(refines=True, known_constraints=True)
def test_only_a_point_on_the_equality_can_meet_a_target(cls):
    plane = {"type": "eq", "fun": lambda x: x.sum() - 1}
    options = until(0.1)
    options["stop"] |= NearAThird()
    result = cls([0.1, 0, -0.2], bounds=[(-1, 2)] * 3, constraints=plane, **options).run(
        sphere(cls)
    )
    assert ExitReason.TARGET not in result.reasons
    assert result.x == pytest.approx([1 / 3] * 3, abs=0.01)
    assert result.violation == abs(result.x.sum() - 1) <= 1e-6


@pytest.mark.slow
@each_strategy(noise=True, open_bounds=True)
def test_under_noise_the_recommendation_beats_the_luckiest_point(cls):
    if if_taken(cls, model_size=None):
        pytest.skip("a Kriging model for each of 3,000 evaluations takes minutes")

    def gain(seed):
        noise = np.random.default_rng(seed)

        def f(x):
            if cls.capabilities.needs_residuals:
                return uqopt.Outcome(residuals=x + noise.normal(0, 0.3, 5))
            return x @ x + noise.normal()

        result = cls(np.ones(5), 1, noisy=True, budget=1000, rng=seed).run(f)
        return result.x @ result.x - result.recommended @ result.recommended

    assert np.mean([gain(seed) for seed in range(3)]) > 0
