"""Propagation and the probability of failure, against answers from theory."""

import math

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt.analysis import Propagation, Reliability, failure_probability, propagate
from uqopt.analysis.uncertainty.inputs import Inputs, normal_sample
from uqopt.analysis.uncertainty.rare_events import subset_simulation

NORMALS = {"a": stats.norm(0, 3), "b": stats.norm(0, 4)}
STANDARD = {"a": stats.norm(), "b": stats.norm()}


def covers(interval, truth):
    return np.all((interval[0] <= truth) & (truth <= interval[1]))


def test_ishigami_has_its_analytic_indices():
    def ishigami(a, b, c):
        return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2

    inputs = dict.fromkeys("abc", stats.uniform(-math.pi, 2 * math.pi))
    spread = propagate(ishigami, inputs, budget=75, rng=1, by_name=True)
    first, total = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]
    assert list(spread.first_order.values()) == pytest.approx(first, abs=0.01)
    assert list(spread.total_order.values()) == pytest.approx(total, abs=0.01)
    assert covers(spread.mean_interval, 3.5)
    assert covers(spread.std_interval, 3.7208)
    assert covers(spread.total_order_interval["a"], 0.5576)
    assert spread.nfev == 75


def test_a_product_of_lognormals_is_lognormal():
    inputs = {"a": stats.lognorm(0.3, scale=2), "b": stats.lognorm(0.4, scale=3)}
    spread, truth = propagate(np.prod, inputs, budget=30, rng=1), stats.lognorm(0.5, scale=6)
    shares = [0.01, 0.5, 0.99]
    assert (spread.mean, spread.std) == pytest.approx((truth.mean(), truth.std()), rel=0.01)
    assert spread.quantile(shares) == pytest.approx(truth.ppf(shares), rel=0.02)
    assert covers(spread.quantile_interval(0.99), truth.ppf(0.99))
    with pytest.raises(ValueError, match="probability"):
        spread.quantile(99)


def test_each_output_has_its_own_figures():
    spread = propagate(
        lambda x: {"sum": x.sum(), "each": x + 1, "fixed": 2.0}, NORMALS, budget=12, rng=1
    )
    assert spread.std["sum"] == spread["sum"].std == pytest.approx(5, rel=0.01)
    assert spread["each"].first_order["a"] == pytest.approx([1, 0], abs=0.001)
    assert (spread.mean["fixed"], spread.std["fixed"]) == (2, 0)
    assert "No input has any effect on fixed" in spread.message
    assert "each[1]" in repr(spread)


def test_correlated_inputs_keep_their_ranks_and_have_no_indices():
    inputs = {"a": stats.gumbel_r(), "b": stats.Uniform(a=1, b=2)}
    x = Inputs.read(inputs, {("b", "a"): -0.7}).values(normal_sample(4096, 2, 1))
    assert stats.spearmanr(x).statistic == pytest.approx(-0.7, abs=0.003)

    spread = propagate(sum, NORMALS, correlation=[[1, 0.5], [0.5, 1]], budget=12, rng=1)
    assert spread.std**2 == pytest.approx(25 + 24 * 2 * math.sin(math.pi / 12), rel=0.01)
    assert "correlated" in repr(spread)
    with pytest.raises(ValueError, match="correlated: 'a', 'b'"):
        _ = spread.first_order


@pytest.mark.parametrize(
    ("c", "correlation", "message"),
    [
        (stats.norm(0, -1), None, r"inputs\['c'\].*valid parameters"),
        (stats.poisson(3), None, "continuous"),
        (3.0, None, "scipy.stats"),
        (stats.norm(), {("a", "d"): 0.5}, "unknown value 'd'"),
        (stats.norm(), {("a", "b"): 1.2}, "'a' and 'b'.*below 1"),
        (stats.norm(), {("a", "b"): 0.9, ("b", "c"): 0.9}, "contradict"),
        (stats.norm(), np.eye(2), "shape"),
        (stats.norm(), np.tri(3), "symmetric"),
    ],
)
def test_bad_inputs_are_refused(c, correlation, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Propagation(NORMALS | {"c": c}, correlation=correlation, budget=10)


def test_noise_is_not_taken_for_a_pattern():
    rng = np.random.default_rng(0)
    spread = propagate(
        lambda x: rng.normal(), dict.fromkeys("abcd", stats.norm()), budget=40, rng=1
    )
    assert "poor" in spread.message
    assert spread.mean == pytest.approx(spread.history.fun.mean())
    assert spread.quantile_interval(0.999)[1] == math.inf


def test_failed_runs_are_counted():
    spread = propagate(lambda x: None if x[0] > 3 else x.sum(), NORMALS, budget=20, rng=1)
    assert f"{spread.nfail} of 20 runs failed" in spread.message
    assert spread.nfail > 0
    assert math.isnan(propagate(lambda x: None, NORMALS, budget=5, rng=1).mean)


def test_a_larger_budget_adds_to_the_stored_runs(tmp_path):
    first = Propagation(NORMALS, budget=8, rng=1, store=tmp_path / "s.db")
    for candidate in first.ask()[:5]:
        first.tell(candidate, candidate.x.sum())
    calls = []
    spread = propagate(
        lambda x: calls.append(x) or x.sum(), NORMALS, budget=12, store=tmp_path / "s.db"
    )
    assert len(calls) == 7
    assert np.array_equal(spread.history.x, Propagation(NORMALS, budget=12, rng=1).ask().x)
    with pytest.raises(uqopt.StoreError, match="inputs: a"):
        Propagation(NORMALS | {"a": stats.norm()}, budget=12, store=tmp_path / "s.db")


def test_subset_simulation_reaches_a_far_tail():
    u, found = subset_simulation(lambda u: 4.75 - u[:, 0], 5, 10_000, np.random.default_rng(0))
    assert found == pytest.approx(stats.norm.sf(4.75), rel=0.3)
    assert u[:, 0].min() >= 4.75


def test_one_failure_in_a_million():
    inputs = {"strength": stats.lognorm(0.3, scale=math.exp(2.375)), "load": stats.lognorm(0.4)}
    risk = failure_probability(lambda x: x[0] - x[1], inputs, budget=100, rng=1)
    assert risk.probability == pytest.approx(stats.norm.sf(4.75), rel=0.1)
    assert covers(risk.interval, stats.norm.sf(4.75))
    assert risk.design_point["load"] == pytest.approx(math.exp(0.4 * 0.8 * 4.75), rel=0.02)
    assert risk.success
    assert risk.nfev < 60


@pytest.mark.parametrize(
    "margin",
    [
        lambda x: 9 - x[0] ** 2,
        lambda x: [3 - x[0], 3 + x[0]],
        lambda x: uqopt.Outcome(0, ineq=[x[0] - 3, -3 - x[0]]),
    ],
)
def test_both_regions_of_failure_are_found_in_full_batches(margin):
    analysis = Reliability(STANDARD, budget=80, batch_size=5, rng=1)
    while batch := analysis.ask():
        assert len(batch) % 5 == 0
        told = [margin(each.x) for each in batch]
        analysis.tell(batch, [{"y": y} if isinstance(y, list) else y for y in told])
    assert analysis.result.probability == pytest.approx(2 * stats.norm.sf(3), rel=0.05)


def test_a_short_budget_says_so_and_can_be_raised(tmp_path):
    def margin(x):
        return 2.5 - x[0] + 0.1 * x[1] ** 2

    short = failure_probability(margin, STANDARD, budget=13, rng=1, store=tmp_path / "s.db")
    assert not short.success
    assert "budget ended" in short.message
    resumed = failure_probability(margin, STANDARD, budget=60, store=tmp_path / "s.db")
    whole = failure_probability(margin, STANDARD, budget=60, rng=1)
    assert np.array_equal(resumed.history.x, whole.history.x)
    assert resumed.probability == whole.probability


def test_margins_that_never_fail_never_change_or_crash():
    safe = failure_probability(lambda x: 20 - x[0], STANDARD, budget=60, rng=1)
    assert (safe.probability, safe.design_point) == (0, {})
    assert safe.interval[1] < 1e-8
    flat = failure_probability(lambda x: 1.0, STANDARD, budget=60, rng=1)
    assert math.isnan(flat.probability)
    assert "the same in every run" in flat.message
    holed = failure_probability(
        lambda x: None if x[1] > 1 else 2 - x[0], STANDARD, budget=60, rng=1
    )
    assert holed.probability == pytest.approx(stats.norm.sf(2), rel=0.05)
    assert "gave no result" in holed.message
