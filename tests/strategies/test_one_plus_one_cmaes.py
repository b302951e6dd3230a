"""The expected updates are worked out on C itself, while the strategy updates only its factor."""

from math import exp, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.benchmarks import published_counts
from uqopt import ExitReason, OnePlusOneCMAES
from uqopt.analysis import problems
from uqopt.bounds import Reflection


class Reference:
    """Suttorp, Hansen and Igel (2009) with the active step of Arnold and Hansen (2010)."""

    def __init__(self, n, value, **options):
        self.n, self.active = n, options.get("active", True)
        self.d, self.cp = options.get("damping", 1 + n / 2), options.get("c_success", 1 / 12)
        self.c, self.plus = options.get("c_path", 2 / (n + 2)), options.get("c_cov", 2 / (n**2 + 6))
        self.target = self.p = options.get("target_success", 2 / 11)
        self.threshold = options.get("success_threshold", 0.44)
        self.x, self.s, self.cov, self.sigma = np.zeros(n), np.zeros(n), np.eye(n), 1.0
        self.accepted = [value]

    def update(self, y, value):
        """Returns the name of the branch taken."""
        c, plus, step = self.c, self.plus, (y - self.x) / self.sigma
        success = value <= self.accepted[-1]
        self.p = (1 - self.cp) * self.p + self.cp * success
        self.sigma *= exp((self.p - self.target) / (self.d * (1 - self.target)))
        if success:
            self.x, self.accepted = y, [*self.accepted, value]
            stalled = self.p >= self.threshold
            self.s = (1 - c) * self.s + (0 if stalled else sqrt(c * (2 - c)) * step)
            kept = 1 - plus + (plus * c * (2 - c) if stalled else 0)
            self.cov = kept * self.cov + plus * np.outer(self.s, self.s)
            return "stalled path" if stalled else "success"
        if not (self.active and len(self.accepted) >= 5 and value > self.accepted[-5]):
            return "failure"
        z2, minus = step @ np.linalg.solve(self.cov, step), 0.4 / (self.n**1.6 + 1)
        branch = "active, short" if z2 < 0.5 else "active"
        if minus * (2 * z2 - 1) > 1:
            minus, branch = 1 / (2 * z2 - 1), "active, capped"
        self.cov = (1 + minus) * self.cov - minus * np.outer(step, step)
        return branch


def follow(values, n=2, **options):
    """Tell `values` to both implementations, compare after each, and return the branches taken."""
    optimizer = OnePlusOneCMAES(np.zeros(n), 1.0, rng=4, **options)
    optimizer.tell(optimizer.ask(), [100.0])
    reference, branches = Reference(n, 100.0, **options), []
    for value in values:
        (candidate,) = optimizer.ask()
        optimizer.tell(candidate, value)
        branches.append(reference.update(candidate.x, value))
        state = optimizer.state
        assert_allclose(state.factor @ state.factor.T, reference.cov, rtol=1e-7, atol=1e-12)
        assert_allclose(state.inverse @ state.factor, np.eye(n), atol=1e-9)
        assert_allclose(state.path, reference.s, rtol=1e-7)
        assert_allclose([state.sigma, state.success_rate], [reference.sigma, reference.p])
        assert_array_equal(state.parent, reference.x)
    return branches


SUCCESSES_THEN_FAILURES = [99, 200, 98, 97, 96, 95, 94, 93, 92, 200, 96, 96.5, 92, 200]


@pytest.mark.parametrize("n", [1, 2, 7])
def test_each_branch_of_the_update(n):
    branches = [branch.partition(",")[0] for branch in follow(SUCCESSES_THEN_FAILURES, n)]
    assert branches[:5] == ["success", "failure", "success", "success", "success"]
    assert branches[5:9] == ["stalled path"] * 4
    # 96 only ties with the fifth ancestor, and 92 ties with the parent.
    assert branches[9:] == ["active", "failure", "active", "stalled path", "active"]


@pytest.mark.parametrize(
    "options",
    [
        {"active": False},
        {"damping": 5.0, "target_success": 0.3, "c_success": 0.2},
        {"c_path": 0.1, "c_cov": 0.35, "success_threshold": 0.25},
    ],
    ids=str,
)
def test_each_option_enters_its_equation(options):
    branches = follow(SUCCESSES_THEN_FAILURES, **options)
    assert any("active" in branch for branch in branches) == options.get("active", True)


def test_the_active_rate_is_capped_for_long_steps_only():
    branches = follow([99, 98, 97, 96] + [200] * 40, damping=50.0)
    assert {"active, short", "active", "active, capped"} <= set(branches)


def test_a_rank_one_update_with_a_zero_vector_only_scales():
    state = OnePlusOneCMAES([0, 0], 1.0).state
    state.rank_one_update(0.81, 0.2, np.zeros(2))
    assert_allclose([state.factor, state.inverse], [0.9 * np.eye(2), np.eye(2) / 0.9])


def test_invariant_to_a_monotone_change_of_f_and_to_the_units_of_x():
    f, unit = problems.rosenbrock(3), np.array([1e-9, 1, 1e12])
    plain = OnePlusOneCMAES(np.zeros(3), 1.0, budget=200, rng=1).run(f)
    other = OnePlusOneCMAES(np.zeros(3), unit, budget=200, rng=1).run(lambda x: -1 / f(x / unit))
    assert_allclose(other.history.x / unit, plain.history.x, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("handler", ["clipping", "resampling", "reflection", "penalization"])
def test_finds_an_optimum_on_an_edge_of_the_box(handler):
    optimizer = OnePlusOneCMAES(bounds=[(1, 5), (-9, -1), (-2, 5)], bounds_handler=handler, rng=0)
    result = optimizer.run(problems.sphere(3))
    assert result.fun == pytest.approx(2, abs=1e-6)


def test_reflection_is_the_free_search_of_the_mirrored_objective():
    f, lower, upper = problems.sphere(2), np.array([0.5, -1]), np.array([1, np.inf])
    options = {"x0": [0.7, 2], "sigma0": 1.0, "budget": 100, "rng": 0}
    boxed = OnePlusOneCMAES(bounds=[(0.5, 1), (-1, None)], bounds_handler="reflection", **options)
    free = OnePlusOneCMAES(**options).run(lambda x: f(Reflection().repair(x, lower, upper)))
    assert free.history.x[:, 0].min() < 0 and free.history.x[:, 0].max() > 1.5
    assert_allclose(boxed.run(f).history.fun, free.history.fun)


def test_an_objective_without_a_minimum_ends_as_numerical_trouble():
    result = OnePlusOneCMAES([0, 0], 1.0, rng=0).run(lambda x: x[0])
    assert result.reasons == (ExitReason.NUMERICAL,)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "runs"), [("10-D, to 1e-8", 3), ("2-D, until it stops", 9)])
def test_rosenbrock_needs_the_reference_count(case, runs):
    dim, to_target = int(case.partition("-")[0]), "1e-8" in case
    counts = [published_counts.one_plus_one(dim, seed, to_target) for seed in range(runs)]
    assert np.nanmedian(counts) == pytest.approx(published_counts.ONE_PLUS_ONE[case], rel=0.25)


def test_offspring_have_the_covariance_a_a_transposed():
    optimizer = OnePlusOneCMAES([0, 0], 1.0, rng=0)
    optimizer.state.sigma, optimizer.state.factor = 2.0, np.array([[1.0, 0.0], [2.0, 1.0]])
    assert_allclose(np.cov(optimizer._mutate(5000).T), [[4, 8], [8, 20]], rtol=0.06)


def test_sigma_stops_growing_once_the_steps_are_wider_than_the_box():
    optimizer = OnePlusOneCMAES(sigma0=1.0, bounds=[(-1, 1)] * 8, budget=80, rng=0)
    optimizer.run(lambda x: 1.0)
    assert 1.5 < optimizer.state.sigma < 10
