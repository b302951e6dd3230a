"""Each statement of the report, where it holds and where it does not."""

import attrs
import numpy as np
import pytest

import uqopt
from uqopt.simulators import Measured
from uqopt.study import Overview, read_study
from uqopt.study.report import calibration, doubts, phrases, uncertainty
from uqopt.study.report.influence import influence_of
from uqopt.study.report.limits import margins_of
from uqopt.study.report.search import best_of
from uqopt.study.series import ComparedSeries
from uqopt_sampling import space_filling

BOX = "a = { lower = 0, upper = 1 }\nb = { lower = 0, upper = 1 }"
EVEN = space_filling(32, 2, rng=1)


@pytest.fixture
def made(desk):
    """The overview of a study that has these runs."""

    def overview(x, outcomes, keywords=None, **tables):
        desk.write(**{"variables": BOX} | tables)
        study = read_study(desk.path)
        options = {"maximize": study.objective.maximizes, "noisy": study.noisy} | (keywords or {})
        strategy = uqopt.Auto if keywords else uqopt.RandomSearch
        optimizer = strategy(bounds=study.space, budget=1000, rng=1, **options)
        optimizer.add(x, list(outcomes))
        return Overview(study, optimizer.result)

    return overview


def said(found):
    return " ".join(" ".join(doubt) for doubt in found)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1148307.0, "1,148,000"),
        (57.41537, "57.42"),
        (0.00030000062, "0.0003"),
        (3.563324e-8, "3.563e-8"),
        (-0.0, "0"),
        (1.7976931348623157e308, "1.798e308"),
        (123457, "123,457"),
    ],
)
def test_digits(value, text):
    assert phrases.number(value) == text


def test_rounding_hides_no_difference_that_matters():
    assert phrases.entry(uqopt.Real("t", 1000, 1001), 1000.35217) == "1,000.35"
    assert phrases.number(1e6 + 0.31, phrases.digits_for(1e6, 0.31)) == "1,000,000.31"
    assert phrases.percent(0.99996) != "100%"


@pytest.mark.parametrize(
    ("variable", "x", "text"),
    [
        (uqopt.Real("a", 2, 10), 2, "at its lower bound of 2"),
        (uqopt.Real("a", 2, 10), 9.999, "all but at its upper bound of 10"),
        (uqopt.Real("a", 2, 10), 2.1, None),
        (uqopt.Real("a", 0, 1e9), 3, None),
        (uqopt.Real("a", 1, 1e9), 3, None),
        (uqopt.Real("a", 1e-9, 1, log=True), 1e-8, None),
        (uqopt.Real("a", 2, None), 2, "lower bound"),
        (uqopt.Real("a", 2, 2), 2, None),
        (uqopt.Integer("a", 0, 10**6), 1, None),
        (uqopt.Discrete("a", [1, 2, 5]), 5, "upper bound of 5"),
        (uqopt.Integer("a", 0, 1), 1, None),
        (uqopt.Choice("a", ["x", "y", "z"]), 0, None),
    ],
)
def test_a_design_on_a_bound(desk, variable, x, text):
    space, x = uqopt.Space([variable]), np.array([[float(x)]])
    found = said(doubts.on_bounds(read_study(desk.path), space, x, "It"))
    assert text in found if text else not found


def closing_in(n):
    return 0.5 + (EVEN[:n] - 0.5) * 0.5 ** np.arange(n)[:, None]


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize(
    ("values", "improving"),
    [
        (np.linspace(40, 21, 20), True),
        (1e6 + np.linspace(40, 21, 20), True),
        ([1e6, *np.linspace(4, 3, 19)], True),
        (5 + 0.3 ** np.arange(20), False),
        (0.01 ** np.arange(20), False),
        ([*range(15, 0, -1), 7, 8, 9, 8, 7], False),
    ],
)
def test_a_search_that_was_still_improving(made, sense, values, improving):
    values = np.array(values, float) * (1 if sense == "minimize" else -1)
    overview = made(closing_in(20), values, objective=f'{sense} = "f"')
    study, result = overview.study, overview.result
    found = said(doubts.still_improving(study, result, "f"))
    assert "In the last 5 of 20 runs, f went from" in found if improving else not found
    converged = attrs.evolve(result, reasons=(uqopt.ExitReason.CONVERGED,))
    assert not said(doubts.still_improving(study, converged, "f"))


def test_a_search_that_gains_nothing_but_has_not_closed_in(made):
    def doubt(x, values):
        overview = made(x, values)
        return said(doubts.still_improving(overview.study, overview.result, "f"))

    assert "had not closed in" in doubt(EVEN[:12], np.arange(12.0))
    assert not doubt([[0, 1], *EVEN[:11]], np.arange(12.0))  # There is no more to a corner.
    assert "hardly begun" in doubt(EVEN[:3], [3.0, 2.0, 1.0])


@pytest.mark.parametrize("trend", [0, 1])
def test_under_noise_one_lucky_run_is_no_improvement(made, trend):
    values = np.random.default_rng(1).normal(size=32) - trend * np.arange(32)
    values[-1] -= 5
    overview = made(EVEN, values, study="noisy = true")
    assert bool(said(doubts.still_improving(overview.study, overview.result, "f"))) == bool(trend)


@pytest.mark.parametrize(("shift", "moving"), [(-0.2, True), (0.2, False)])
def test_a_front_that_was_still_moving(made, shift, moving):
    t = np.linspace(0, 1, 12)
    values = np.vstack([np.c_[t, 1 - t], np.c_[t, 1 - t][4:8] + shift])
    outcomes, goal = map(uqopt.Outcome, values), 'minimize = ["f", "g"]'
    overview = made(EVEN[:16], outcomes, {"objectives": ["f", "g"]}, objective=goal)
    assert (
        "front moved" in said(doubts.still_improving(overview.study, overview.result, ""))
    ) == moving


def test_an_objective_that_never_changes_or_does_not_repeat(made):
    def doubt(x, values):
        overview = made(x, values)
        return said(doubts.suspect_values(overview.study, overview.result.history, "f"))

    assert "No variable had any effect" in doubt(EVEN[:3], [1.0, 1.0, 1.0])
    assert "differ by up to 0.5" in doubt(EVEN[[0, 1, 0]], [1.0, 3.0, 1.5])
    assert not doubt(EVEN[[0, 1, 2, 0]], [1.0, 3.0, 2.0, 1.0])


def of_failures(made, x, failed, **tables):
    return said(doubts.failures(made(x, [None if each else 1.0 for each in failed], **tables)))


def test_failures_in_a_region(made):
    x = np.random.default_rng(1).permutation([(a / 8, b / 8) for a in range(8) for b in range(8)])
    a, b = x.T
    assert "16 of 16 runs failed where b ≥ 0.75, against 0 of 48" in of_failures(made, x, b > 0.7)
    corner = of_failures(made, x, (a < 0.4) & (b < 0.4))
    assert all(part in corner for part in ("a ≤ 0.375", "b ≤ 0.375", "16 of 16", "0 of 48"))
    x[:, 0] = np.arange(64) % 3
    choice = 'a = { choices = ["oak", "ash", "elm"] }\nb = { lower = 0, upper = 1 }'
    assert "where a = ash," in of_failures(made, x, x[:, 0] == 1, variables=choice)


def test_failures_by_chance_are_seldom_given_a_pattern(made):
    rng = np.random.default_rng(1)
    found = [of_failures(made, EVEN, rng.permutation(32) < 8) for _ in range(40)]
    assert sum(not each.startswith("8 of 32 runs failed.") for each in found) <= 2


def test_an_outage_is_no_region_and_a_mended_failure_is_none(made):
    drifting = np.c_[np.linspace(0, 0.8, 32) + 0.2 * EVEN[:, 0], EVEN[:, 1]]
    found = of_failures(made, drifting, [18 <= i < 28 for i in range(32)])
    assert "between the ids 18 and 27" in found
    assert "region" not in found
    assert not of_failures(made, EVEN[[0, 1, 0]], [True, False, False])


@pytest.mark.parametrize("wave", [0, 1])
def test_a_pattern_in_the_residuals(wave):
    rng, t = np.random.default_rng(1), np.random.default_rng(2).permutation(60) / 6
    series = ComparedSeries("y", Measured(t + rng.normal(0, 0.3, 60)), t + wave * np.sin(t))
    assert bool(said(doubts.patterned_residuals(series, t))) == bool(wave)


@pytest.mark.parametrize(
    ("limit", "values", "status"),
    [
        ("upper = 5", (4.999, 1), "active"),
        ("upper = 5", (4.9, 1), "met"),
        ("upper = 300.5", (300.2, 300), "met"),  # near for its size, but not for its range
        ("upper = 5", (4, -1e9), "met"),  # and the other way round
        ("lower = 0", (1e-4, 3), "active"),
        ("lower = 0", (0.1, 3), "met"),
        ("equal = 2", (2, 3), "active"),
        ("equal = 2", (2.1, 3), "not met"),
    ],
)
def test_which_constraints_are_active(made, limit, values, status):
    outcomes = [uqopt.Outcome(f, outputs={"f": f, "g": g}) for f, g in enumerate(values)]
    overview = made(EVEN[:2], outcomes, constraints=f"g = {{ {limit} }}")
    assert [each.status for each in margins_of(overview, best_of(overview))] == [status]


def test_the_shares_are_those_of_theory_however_the_runs_crowd(made):
    x = np.vstack([[[0, 0], [1, 1]], EVEN[:16], 0.3 + EVEN / 1000])
    spread = influence_of(made(x, x @ [1, 2]), ["f"]).spreads["f"]
    assert [each.value for each in spread.indices[1]] == pytest.approx([0.2, 0.8], abs=0.01)


@pytest.mark.parametrize(
    ("x", "why"),
    [
        # Leave-one-out on all of these would be excellent, since each run has a twin.
        (np.vstack([EVEN[:16], EVEN[:16] + 1e-9]), "in cross-validation"),
        (np.c_[EVEN[:, 0], 0.95 * EVEN[:, 0] + 0.05 * EVEN[:, 1]], "moved together"),
        (np.vstack([EVEN[:4], 0.3 + EVEN / 1000]), "clearly different points"),
    ],
)
def test_no_shares_without_a_surrogate_that_is_good_enough(made, x, why):
    found = influence_of(made(x, np.sin(997 * x[:, 0] * x[:, 1])), ["f"])
    assert not found.spreads
    assert why in found.refusals[0]


@pytest.mark.parametrize(("shift", "correlated"), [(0, False), (10, True)])
def test_correlated_estimates(shift, correlated):
    # A line's intercept and slope correlate by -mean(t) / sqrt(mean(t^2)).
    t = shift + np.array([-1.0, 0, 1])
    fit = uqopt.calibrate(lambda x: x[0] + x[1] * t, 2 * t + 1, [0, 0], noise=0.1, rng=1)
    found = said(calibration._doubts(fit, []))
    assert "x1 with x2 (-0.997)" in found if correlated else not found


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({}, None),
        ({"confirmed": False}, "did not confirm"),
        ({"fun": np.nan}, "has not been checked"),
        ({"clipped": 0.25}, "in 25% of the fresh runs"),
        ({"x": np.array([0.5, 1])}, "b is at its upper bound"),
        ({"reasons": (uqopt.ExitReason.BUDGET,)}, "before the search had settled"),
    ],
)
def test_what_speaks_against_a_robust_design(made, desk, fields, text):
    search = made(EVEN[:2], [1.0, 2.0]).result
    desk.write(uncertain='a = { distribution = "normal", std = 0.1 }', robust="surrogate = true")
    runs = {"nfev": 2, "nfail": 0, "seed": 1, "history": search.history, "search": search}
    sound = {"x": search.x, "fun": 1.0, "statistic": "mean", "reasons": (), "clipped": 0.0}
    result = uqopt.analysis.RobustResult(**runs, **sound | fields)
    found = said(uncertainty._robust_doubts(read_study(desk.path), result))
    assert text in found if text else not found
