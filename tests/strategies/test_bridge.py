"""What the three bridged solvers share."""

import copy
import gc
import pickle
import threading

import attrs
import numpy as np
import pytest

import uqopt
from uqopt import LeastSquares, NelderMead, Outcome, QuasiNewton
from uqopt.stopping import Never
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.local.differences import FiniteDifferences
from uqopt.strategies.local.problem import SolverProblem

solvers = pytest.mark.parametrize("solver", [NelderMead, QuasiNewton, LeastSquares])
gradient_solvers = pytest.mark.parametrize("solver", [QuasiNewton, LeastSquares])


def valley(x):
    return Outcome(residuals=[10 * (x[1] - x[0] ** 2), 1 - x[0]])


def bowl(x):
    return Outcome(residuals=x - 3)


def step(optimizer, fun, batches):
    for _ in range(batches):
        batch = optimizer.ask()
        optimizer.tell(batch, [fun(x) for x in batch.x])


def solver_threads():
    return {thread for thread in threading.enumerate() if thread.name == "uqopt-solver"}


@attrs.define(kw_only=True, eq=False)
class Nested(Composite[CompositeState]):
    """Runs `solver` once, from the scaled point (2, 2)."""

    solver: type
    steps: float = 1.0

    def start(self):
        return CompositeState()

    def next_stage(self, ended):
        return None if ended else Stage("local", np.full(2, 2.0), np.full(2, self.steps))

    def strategy_for(self, stage):
        return self.solver, {}


@solvers
@pytest.mark.parametrize("nested", [False, True])
def test_the_thread_ends_with_its_optimizer_without_the_collector(solver, nested):
    before = solver_threads()
    gc.disable()
    try:
        optimizer = Nested([0, 0], solver=solver) if nested else solver([-1.2, 1])
        step(optimizer, valley, 4)
        assert len(solver_threads() - before) == 1
        del optimizer
        assert solver_threads() <= before
    finally:
        gc.enable()


@solvers
def test_done_is_true_right_after_the_last_tell(solver):
    optimizer = solver([1, 1], stop=Never())
    while not optimizer.done:
        batch = optimizer.ask()
        assert len(batch)
        optimizer.tell(batch, [bowl(x) for x in batch.x])
        if solver is NelderMead and optimizer.result.fun < 1e-10:
            return  # Its last points may all be answered from the history, which takes an ask.
    assert optimizer.result.converged


@solvers
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_replays_to_the_same_run(solver, clone):
    optimizer = solver([-1.2, 1], budget=80, rng=1)
    step(optimizer, valley, 11)
    twin = clone(optimizer)
    np.testing.assert_array_equal(twin.run(valley).history.x, optimizer.run(valley).history.x)


@solvers
def test_a_replay_that_diverges_warns_and_goes_on_from_the_best(solver):
    optimizer = solver([-1.2, 1])
    step(optimizer, valley, 6)
    twin = copy.deepcopy(optimizer)
    twin.state.opening.x += 0.01
    with pytest.warns(UserWarning, match="cannot retrace"):
        assert twin.run(valley).fun < 1e-7


@solvers
def test_a_larger_budget_continues_a_stored_run(solver, tmp_path):
    solver([-1.2, 1], budget=17, rng=1, store=tmp_path / "run.db").run(valley)
    resumed = solver([-1.2, 1], budget=40, rng=1, store=tmp_path / "run.db").run(valley)
    whole = solver([-1.2, 1], budget=40, rng=1).run(valley)
    np.testing.assert_array_equal(resumed.history.x, whole.history.x)


@solvers
@pytest.mark.parametrize("steps", [1e-3, 1.0, 30.0])
def test_nested_from_any_start_without_running_a_known_one_again(solver, steps):
    optimizer = Nested([0, 0], 1, solver=solver, steps=steps, history=False)
    optimizer.add([[2, 2], [0, 0]], [bowl(np.full(2, 2.0)), bowl(np.zeros(2))])
    asked = []
    result = optimizer.run(lambda x: asked.append(tuple(x)) or bowl(x))
    assert (2, 2) not in asked
    np.testing.assert_allclose(result.x, 3, atol=1e-4)


@solvers
def test_a_better_added_point_takes_over(solver):
    def two_wells(x):
        return Outcome(residuals=[x[0] ** 2 - 4, 0.3 * (x[0] - 2)])

    optimizer = solver([-3.0])
    step(optimizer, two_wells, 3)
    optimizer.add([[2.01]], [two_wells([2.01])])
    assert optimizer.run(two_wells).x[0] == pytest.approx(2, abs=1e-5)


@solvers
@pytest.mark.parametrize("x0", [(-0.8, 0.7), (0.2, 0.7), (0.6, 0.6)])
def test_a_failing_region_is_avoided_even_from_inside(solver, x0):
    def fun(x):
        return None if x[0] > 0.2 else Outcome(residuals=x)

    assert solver(x0, bounds=[(-1, 1)] * 2, rng=1).run(fun).fun < 1e-9


@solvers
def test_an_optimum_on_a_bound_of_a_narrow_range(solver):
    result = solver([10], 1, bounds=[(9.9, 10.1)]).run(lambda x: Outcome(residuals=x))
    assert result.x[0] == pytest.approx(9.9, abs=1e-6)
    assert result.converged


@solvers
def test_neither_the_units_of_x_nor_those_of_f_matter(solver):
    low, high = np.array([1e-9, 1e9]), np.array([1e-6, 1e12])

    def on_square(u, size=1.0):
        return Outcome(residuals=size * (u - [0.3, 0.8]))

    plain = solver(bounds=[(0, 1)] * 2).run(on_square)
    for size in (1e-30, 1e30):
        scaled = solver(bounds=np.column_stack([low, high])).run(
            lambda x, size=size: on_square((x - low) / (high - low), size)
        )
        assert scaled.fun < 1e-10 * size**2
        # The last digits, and so the moment of stopping, are a matter of rounding.
        first = np.argmax(scaled.history.fun < 1e-10 * size**2)
        assert first == np.argmax(plain.history.fun < 1e-10)


def six_digits(values):
    return np.array([float(f"{value:.6g}") for value in np.atleast_1d(values)])


@solvers
def test_a_value_printed_to_six_digits(solver):
    def fun(x):
        return Outcome(six_digits(np.sum((x - 3) ** 2)), residuals=six_digits(x - 3))

    result = solver([1, 1]).run(fun)
    np.testing.assert_allclose(result.x, 3, atol=1e-4)
    assert result.converged


@gradient_solvers
def test_rounding_hidden_in_a_sum_of_squares(solver):
    t = np.linspace(0, 2, 9)
    data = np.pi * np.exp(-t / 0.7)
    result = solver([1, 1]).run(
        lambda x: Outcome(residuals=(six_digits(x[0] * np.exp(-t / x[1])) - data) / 0.37)
    )
    np.testing.assert_allclose(result.x, [np.pi, 0.7], rtol=1e-4)


@solvers
def test_a_plateau_is_not_convergence(solver):
    result = solver([0, 0], 0.3).run(lambda x: Outcome(residuals=[min(1, np.hypot(*(x - 2)))]))
    assert uqopt.ExitReason.FLAT in result.reasons
    assert not result.converged


@gradient_solvers
def test_a_stencil_is_one_batch_and_is_wide_under_noise(solver):
    for noisy, size, least, most in [(False, 3, 0, 1e-6), (True, 6, 0.09, 1)]:
        optimizer = solver(np.zeros(3), 1, noisy=noisy)
        step(optimizer, bowl, 1 + noisy)  # Under noise the start is repeated.
        moves = np.abs(optimizer.ask().x).max(axis=1)
        assert len(moves) == size
        assert least < moves.min() <= moves.max() < most


@solvers
def test_progress_under_noise(solver):
    rng = np.random.default_rng(1)
    result = solver([0, 0], 1, noisy=True, budget=150, rng=1).run(
        lambda x: Outcome(residuals=x - 3 + rng.normal(0, 0.01, 2))
    )
    np.testing.assert_allclose(result.recommended, 3, atol=0.2)


@solvers
def test_integers_are_refused(solver):
    with pytest.raises(ValueError, match=r"integer.*'k'"):
        solver(bounds=uqopt.Space([uqopt.Integer("k", 0, 9)]))


def test_an_error_in_a_known_constraint_reaches_the_caller_and_loses_nothing():
    threads, broken = set(), []

    def constraint(x):
        threads.add(threading.current_thread())
        if broken and broken.pop():
            raise KeyError("once")
        return 1 - x[0]

    optimizer = QuasiNewton([3, 3], constraints=constraint)
    step(optimizer, lambda x: x @ x, 1)
    batch = optimizer.ask()
    broken.append(True)
    with pytest.raises(KeyError, match="once"):
        optimizer.tell(batch, [x @ x for x in batch.x])
    assert optimizer.run(lambda x: x @ x).fun == pytest.approx(1, abs=1e-5)
    assert threads == {threading.current_thread()}


@gradient_solvers
def test_a_forward_step_of_2e_8_lengths_that_fails_is_tried_on_the_other_side_then_closer(solver):
    optimizer, steps = solver([0.0], 4.0), []
    step(optimizer, bowl, 1)
    for _ in range(5):
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate, None)
        steps.append(candidate.x[0] / 4)
    assert steps[:2] == pytest.approx([2e-8, -2e-8], rel=0.1)
    assert (np.diff(np.abs(steps[1:])) < 0).all()


def probe_of(fun, **options):
    domain = QuasiNewton(**options).domain
    return SolverProblem.factory(domain, noisy=False)(lambda question: fun(question.x))


def test_a_length_is_sigma0_or_the_distance_from_x0():
    problem = probe_of(None, x0=[0, 0], sigma0=1)
    np.testing.assert_array_equal(problem.length(np.array([0.5, -7])), [1, 7])


def test_the_noise_is_the_scatter_about_a_parabola():
    rng, slopes = np.random.default_rng(0), FiniteDifferences(pooled=False, noise=np.full(1, 1e-16))
    problem = probe_of(lambda x: x + 1e7 * x**2 + rng.normal(0, 1e-12, x.shape), x0=[0], sigma0=1)
    slopes.measure_noise(problem, np.zeros(1), np.zeros(1))
    assert 3e-13 < slopes.measured.item() < 1e-11


@gradient_solvers
def test_under_noise_20_calls_without_a_gain_begin_with_4_repeats_each(solver):
    rng, optimizer, repeats = np.random.default_rng(0), solver([0.0], 1.0, noisy=True), []
    while not optimizer.done:
        batch = optimizer.ask()
        optimizer.tell(batch, [Outcome(residuals=[x[0] + rng.normal(), 9]) for x in batch.x])
        if len(batch) > 1 and np.ptp(batch.x) == 0:
            repeats.append(len(batch))
    assert repeats == [4] * 20
    ends = optimizer.state.notes.ends
    assert np.ptp(ends) > 0
    assert optimizer.result.recommended == pytest.approx(np.mean(ends))
