import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from uqopt import ExitReason, GridSearch, Integer, Real, Space
from uqopt.analysis import problems


def asked(**options):
    return GridSearch(**options).run(lambda x: x.sum(axis=1), vectorized=True).history.x


def test_the_grid_has_five_points_an_axis_and_the_last_variable_changes_fastest():
    expected = list(itertools.product([0, 0.25, 0.5, 0.75, 1], [-4, -2, 0, 2, 4]))
    assert_array_equal(asked(bounds=[(0, 1), (-4, 4)]), expected)


def test_a_grid_of_several_batches_is_run_once_and_ends_as_exhausted():
    problem = problems.rosenbrock(2)
    result = GridSearch(bounds=problem.bounds, points=30).run(problem)
    assert (result.nfev, result.reasons) == (900, (ExitReason.EXHAUSTED,))
    assert len(np.unique(result.history.x, axis=0)) == 900
    assert_allclose(result.x, [30 / 29] * 2)
    assert result.fun == pytest.approx(0.128437, abs=5e-7)  # The UQLib manual's example.


def test_log_integer_and_fixed_axes():
    space = Space([Real("a", 1e-3, 1e3, log=True), Integer("k", 1, 3), Real("c", 7, 7)])
    expected = list(itertools.product([1e-3, 1, 1e3], [1, 2, 3], [7]))
    assert_allclose(asked(bounds=space, points=[3, 9, 4]), expected, rtol=1e-14)


def test_an_own_grid_is_run_exactly_as_given_without_the_points_outside():
    grid = [[0.1, 1 / 3], [2, 0.5], [1, 0], [0.7, -1e-300]]
    assert_array_equal(asked(grid=grid), grid)
    assert_array_equal(asked(grid=grid, bounds=[(0, 1)] * 2), [grid[0], grid[2]])


def test_an_own_grid_needs_no_start_where_a_range_is_open():
    assert_array_equal(asked(grid=[[-1, 5], [2, 3]], bounds=[(0, None), (None, None)]), [[2, 3]])


def test_a_huge_grid_starts_at_once():
    x = GridSearch(bounds=[(0, 1)] * 70, points=2).ask(10).x
    assert_array_equal(x @ 2.0 ** np.arange(69, -1, -1), np.arange(10))


def test_points_that_are_added_or_known_to_be_infeasible_are_not_run():
    optimizer = GridSearch(bounds=[(0, 4)], constraints=lambda x: x[0] - 3)
    optimizer.add([[1.0]], [-5.0])
    result = optimizer.run(lambda x: x[0])
    assert_array_equal(result.history.x[~result.history.added], [[0], [2], [3]])
    assert (result.x[0], result.fun) == (1, -5)


def test_a_larger_budget_carries_on_where_the_run_stopped():
    optimizer = GridSearch(bounds=[(0, 9)], points=10, budget=4)
    assert optimizer.run(lambda x: -x[0]).reasons == (ExitReason.BUDGET,)
    optimizer.budget = 99
    assert_array_equal(optimizer.run(lambda x: -x[0]).history.x.ravel(), np.arange(10))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1)], "points": 1}, "points: expected an integer of at least 2"),
        ({"bounds": [(0, 1)] * 3, "points": [2, 3]}, "points: expected one number or 3"),
        ({"x0": [0], "bounds": [(0, None)]}, "needs finite bounds"),
        ({"bounds": [(0, None)]}, "needs finite bounds"),
        ({"grid": [1, 2, 3]}, "grid: expected points as rows"),
        ({"grid": [[np.nan]]}, "grid: expected finite"),
        ({"grid": [[1, 2]], "bounds": [(0, 1)]}, r"grid: expected shape \(k, 1\)"),
        ({"grid": [[2]], "bounds": [(0, 1)]}, "grid: expected a point within the bounds"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        GridSearch(**options)


def test_an_integer_axis_is_rounded_to_the_nearest():
    assert_array_equal(asked(bounds=Space([Integer("k", 0, 10)]), points=4).ravel(), [0, 3, 7, 10])


def test_a_generated_grid_is_moved_onto_an_equality_and_an_own_one_is_not():
    options = {"bounds": [(0, 1)] * 2, "constraints": {"type": "eq", "fun": lambda x: x[0] - 0.3}}
    moved = np.unique(asked(points=3, **options).round(6), axis=0)
    assert_array_equal(moved, [[0.3, 0], [0.3, 0.5], [0.3, 1]])
    assert_array_equal(asked(grid=[[0.5, 0], [0.3, 1]], **options), [[0.3, 1]])


@pytest.mark.parametrize(("batch_size", "size"), [(None, 256), (300, 300)])
def test_points_are_made_256_or_a_batch_at_a_time(batch_size, size):
    assert len(GridSearch(bounds=[(0, 1)], points=1000, batch_size=batch_size).ask()) == size
