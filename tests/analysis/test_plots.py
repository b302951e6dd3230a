import io
import math
import subprocess
import sys

import numpy as np
import pytest

import uqopt
from uqopt.analysis import Comparison, RandomBaseline, plots

Figure = pytest.importorskip("matplotlib.figure").Figure

OF_A_RUN = [plots.convergence, plots.variables, plots.step_sizes, plots.evaluations]
SPACE = uqopt.Space(
    [uqopt.Real("fixed", 2, 2), uqopt.Real("$E_$", 1, 1e4, log=True), uqopt.Real("_t", -1, 3)]
)


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def drawn(ax):
    """The points of each named line, once the figure has proved that it can be rendered."""
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def five_runs(**options):
    optimizer = uqopt.CMAES(bounds=SPACE, constraint_tol=0.1, **options)
    values = [(5, 0), None, (1, 0.5), (3, 0.05), (8, -1)]
    outcomes = [each and uqopt.Outcome(each[0], ineq=[each[1]]) for each in values]
    optimizer.add([[2, 10**i, i / 2] for i in range(5)], outcomes)
    return optimizer.result


@pytest.mark.parametrize(("maximize", "best"), [(False, [5, 5, 5, 3, 3]), (True, [5, 5, 5, 5, 8])])
def test_convergence_counts_only_feasible_points_and_marks_failures(ax, maximize, best):
    assert plots.convergence(five_runs(maximize=maximize), ax=ax) is ax
    lines = drawn(ax)
    assert lines["best so far"][:, 1].tolist() == best
    assert lines["feasible"].tolist() == [[1, 5], [4, 3], [5, 8]]
    assert lines["infeasible"].tolist() == [[3, 1]]
    assert lines["failed"][:, 0].tolist() == [2]
    assert ax.get_ylim()[0] < 1
    assert ax.get_ylim()[1] < 10


@pytest.mark.parametrize(
    ("values", "log", "scale"),
    [
        ([1, 50], None, "linear"),
        ([1e-3, 50], None, "log"),
        ([1e-3, 50], False, "linear"),
        ([0, 1e-3, 50], None, "symlog"),
        ([-1, 1e-3, 50], None, "linear"),
        ([-1, 50], True, "symlog"),
    ],
)
def test_the_scale_hides_no_value(ax, values, log, scale):
    optimizer = uqopt.CMAES([0])
    optimizer.add([[i] for i in range(len(values))], values)
    drawn(plots.convergence(optimizer.result, log=log, ax=ax))
    low, high = ax.get_ylim()
    assert ax.get_yscale() == scale
    assert low < min(values) < max(values) < high


def test_the_plane_leaves_out_fixed_variables_and_draws_the_best_last(ax):
    lines = drawn(plots.evaluations(five_runs(), ax=ax))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale()) == ("$E_$", "_t", "log")
    assert ax.collections[0].get_offsets().tolist() == [[1e4, 2], [1, 0], [1e3, 1.5]]
    assert [text.get_text() for text in ax.figure.axes[1].get_yticklabels()] == ["3", "5", "8"]
    marks = {name: points.tolist() for name, points in lines.items()}
    assert marks == {"failed": [[10, 0.5]], "infeasible": [[100, 1]], "best": [[1e3, 1.5]]}


def test_the_plane_takes_variables_by_name(ax):
    assert drawn(plots.evaluations(five_runs(), y="$E_$", ax=ax))["best"].tolist() == [[1.5, 1e3]]
    with pytest.raises(ValueError, match="x: unknown value 't'. Did you mean '_t'"):
        plots.evaluations(five_runs(), "t", ax=ax)


@pytest.fixture(scope="module")
def converged():
    def bowl(x):
        return (math.log10(x[1]) - 1) ** 2 + (x[2] - 2) ** 2

    return uqopt.minimize(bowl, bounds=SPACE, method="cmaes", budget=300, rng=1)


def test_variables_end_at_the_optimum_within_their_ranges(ax, converged):
    lines = drawn(plots.variables(converged, ax=ax))
    ends = {name: points[-1, 1] for name, points in lines.items()}
    assert ends == pytest.approx({"$E_$": 1 / 4, "_t": 3 / 4}, abs=1e-2)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$E_$", "_t"]


def test_one_variable_keeps_its_units(ax, converged):
    assert drawn(plots.variables(converged, "$E_$", ax=ax))["$E_$"][-1, 1] == pytest.approx(
        10, 0.05
    )
    assert ax.get_yscale() == "log"


def test_step_sizes_shrink_from_one(ax, converged):
    steps = drawn(plots.step_sizes(converged, ax=ax))["_t"]
    assert steps[0].tolist() == [1, 1]
    assert steps[-1, 0] == converged.nit
    assert steps[-1, 1] < 0.05


@pytest.mark.parametrize("picture", OF_A_RUN)
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (None, {"bounds": SPACE}),
        (lambda x: None, {"bounds": SPACE}),
        (lambda x: None if x[0] > 0 else 0, {"x0": [0]}),
        (sum, {"bounds": [(1, 1)] * 3}),
        (sum, {"x0": [0] * 15}),
    ],
    ids=["not started", "all failed", "one variable", "all fixed", "many and open"],
)
def test_awkward_runs_can_be_drawn(ax, picture, fun, options):
    optimizer = uqopt.CMAES(**options, budget=14, rng=1)
    result = optimizer.run(fun) if fun else optimizer.result
    drawn(picture(result, ax=ax))
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    assert ax.get_xlabel()


@pytest.mark.parametrize("picture", OF_A_RUN)
def test_wrong_arguments_are_named(ax, picture):
    with pytest.raises(TypeError, match="result: expected a Result"):
        picture(uqopt.CMAES([0]), ax=ax)
    with pytest.raises(TypeError, match="ax: expected one matplotlib Axes"):
        picture(five_runs(), ax=ax.figure)
    with pytest.raises(ValueError, match="history=False"):
        picture(uqopt.CMAES([0], history=False, budget=2).run(sum), ax=ax)


def test_percentile_curves(ax):
    runs = np.array([[np.inf, 4, 1], [np.inf, 5, 2], [9, 6, 3]])
    comparison = Comparison(curves={"a": runs}, nfev={"a": np.full(3, 3)}, budget=3)
    baseline = RandomBaseline(np.linspace(0, 1, 10_001))
    lines = drawn(plots.percentiles(comparison, baseline=baseline, ax=ax))
    np.testing.assert_equal(lines["a"], [[1, np.nan], [2, 5], [3, 2]])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {1, 3, 4, 6}
    # The median of the least of n uniform numbers is 1 - 2^(-1/n).
    medians = 1 - 0.5 ** (1 / np.arange(1, 4))
    assert lines["random baseline"][:, 1] == pytest.approx(medians, abs=1e-3)
    with pytest.raises(ValueError, match="band: expected two percentiles"):
        plots.percentiles(comparison, band=(95, 5), ax=ax)


T = np.array([3.0, 0, 1, 2, 4])
Y = np.array([7.0, 1.5, 2.5, np.nan, 9.0])


@pytest.fixture(scope="module")
def slope():
    """The line 1 + b t through Y, with a noise of 0.5. b = sum t (y - 1) / sum t^2."""
    return uqopt.calibrate(lambda x: 1 + x[0] * T, Y, [1], noise=0.5, rng=1), 51.5 / 26


def test_the_fit_is_drawn_in_the_order_of_t_and_without_missing_data(ax, slope):
    fit, b = slope
    lines = drawn(plots.fit(fit, T, ax=ax))
    np.testing.assert_equal(lines["data"].T, [[0, 1, 2, 3, 4], [1.5, 2.5, np.nan, 7, 9]])
    np.testing.assert_allclose(lines["model"], [[t, 1 + b * t] for t in (0, 1, 3, 4)], atol=1e-5)
    assert ax.collections[0].get_segments()[0].tolist() == [[0, 1], [0, 2]]
    with pytest.raises(ValueError, match=r"t: expected shape \(5,\)"):
        plots.fit(fit, T[:3], ax=ax)
    with pytest.raises(TypeError, match="fit: expected a Fit"):
        plots.fit(fit.result, ax=ax)


def test_residuals_are_in_noise_levels(ax, slope):
    fit, b = slope
    points = drawn(plots.residuals(fit, ax=ax))["residual"]
    np.testing.assert_allclose(points.T, [[1, 2, 3, 4, 5], (Y - 1 - b * T) / 0.5], atol=1e-4)


def test_columns_of_data_are_series(ax):
    data = np.column_stack([T, 2 * T + 0.1])
    fit = uqopt.calibrate(lambda x: np.outer(T, x), data, [0.5, 0.5], budget=30, rng=1)
    lines = drawn(plots.fit(fit, T, ax=ax))
    assert lines["series 2"][:, 1].tolist() == sorted(data[:, 1])


def test_named_outputs_are_series_and_can_be_drawn_alone(ax):
    data = {"slow": T, "fast": 3 * T + 0.1, "short": T[:2]}

    def model(x):
        return {"slow": x[0] * T, "fast": x[1] * T, "short": x[0] * T[:2]}

    fit = uqopt.calibrate(model, data, [2, 2], noise=1, budget=20, rng=1)
    assert drawn(plots.fit(fit, ax=ax))["short"].tolist() == [[1, 3], [2, 0]]
    points = drawn(plots.residuals(fit, T, output="fast", ax=ax))["fast"]
    np.testing.assert_allclose(points[:, 1], 0.1 - np.arange(5) / 30, atol=1e-6)
    with pytest.raises(ValueError, match="first axis of 'short'.*with `output`"):
        plots.fit(fit, T, ax=ax)
    with pytest.raises(ValueError, match="Did you mean 'fast'"):
        plots.fit(fit, output="fats", ax=ax)


def test_the_profile_of_a_linear_model_is_a_parabola(ax, slope):
    fit, b = slope
    error = 0.5 / math.sqrt(26)
    values, deviance = drawn(plots.profile(uqopt.analysis.profile(fit), ax=ax))["profile"].T
    np.testing.assert_allclose(deviance, ((values - b) / error) ** 2, atol=1e-3)
    (span,) = ax.patches
    assert span.get_label() == "95% interval"
    assert span.get_width() == pytest.approx(2 * 1.96 * error, rel=0.01)


def test_an_open_interval_says_so(ax):
    fit = uqopt.calibrate(lambda x: 1 + x[0] * T, Y, bounds=[(0, 2)], noise=0.5, rng=1)
    drawn(plots.profile(uqopt.analysis.profile(fit), "x1", ax=ax))
    assert ax.patches[0].get_label() == "95% interval, open above"


def test_without_axes_a_new_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    first, second = plots.convergence(five_runs()), plots.convergence(five_runs())
    assert first.figure is not second.figure
    assert pyplot.gca() is second
    pyplot.close("all")


def test_a_missing_matplotlib_names_the_install_command():
    program = (
        "import sys, uqopt; sys.modules['matplotlib'] = None\n"
        "uqopt.analysis.plots.convergence(uqopt.CMAES([0]).result)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].endswith('pip install ".[plot]"')


def test_listed_variables_have_their_values_and_labels_as_ticks():
    space = [uqopt.Discrete("bore", [25.4, 50.8, 457.2]), uqopt.Choice("alloy", ["$x^", "tin"])]
    result = uqopt.CMAES(bounds=space, budget=6, rng=1).run(np.sum)
    plane, line = plots.evaluations(result), plots.variables(result, "alloy")
    plane.figure.canvas.draw()
    assert [label.get_text() for label in plane.get_xticklabels()] == ["25.4", "457.2"]
    for ax in (plane, line):
        assert [label.get_text() for label in ax.get_yticklabels()] == ["$x^", "tin"]


def test_runs_that_a_revision_has_excluded_are_marked_as_such(tmp_path):
    def study(options, **more):
        space = [uqopt.Real("x", 0, 1), uqopt.Choice("alloy", options)]
        return uqopt.RandomSearch(bounds=space, budget=8, store=tmp_path / "s.db", rng=1, **more)

    study(["tin", "lead", "zinc"]).run(np.sum)
    with pytest.warns(UserWarning, match="not on the list"):
        result = study(["tin", "zinc"], revise=True).result
    for ax in (plots.convergence(result), plots.evaluations(result)):
        labels = {text.get_text() for text in ax.get_legend().get_texts()}
        assert labels & {"excluded", "infeasible", "failed"} == {"excluded"}


def test_the_legend_leaves_the_factor_of_an_axis_free():
    result = uqopt.minimize(
        lambda x: x[0], bounds=[(1e-9, 2e-9)] * 2, method="random", budget=5, rng=1
    )
    ax = plots.evaluations(result)
    ax.figure.draw_without_rendering()
    factor = ax.yaxis.get_offset_text()
    assert factor.get_text()
    assert not factor.get_window_extent().overlaps(ax.get_legend().get_window_extent())


def run_of(x, values, variable):
    optimizer = uqopt.RandomSearch(bounds=[variable, uqopt.Real("y", 0, 1)])
    optimizer.add(np.column_stack([x, np.linspace(0, 1, len(x))]), values)
    return optimizer.result


@pytest.mark.parametrize("ends", [(1.2, 24), (0.003, 0.005), (2e4, 4e5)])
def test_the_labels_of_a_short_log_axis_stay_apart(ends):
    ax = Figure((4, 3), layout="constrained").subplots()
    variable = uqopt.Real("C", *ends, log=True)
    plots.evaluations(run_of(np.geomspace(*ends, 5), range(5), variable), ax=ax)
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    shown = [t for t in ax.get_xticklabels(which="both") if low <= t.get_position()[0] <= high]
    boxes = [text.get_window_extent() for text in shown if text.get_text()]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1.5, 1.5 + 1e-12, 1.5 + 2e-12, 2, 30], ["1.5", "2", "30"]),
        ([1e9, 1e9 + 1, 1e9 + 2], ["1000000000", "1000000001", "1000000002"]),
    ],
)
def test_the_colour_bar_repeats_no_label(ax, values, labels):
    plots.evaluations(run_of(np.zeros(len(values)), values, uqopt.Real("x", 0, 1)), ax=ax)
    assert [text.get_text() for text in ax.figure.axes[1].get_yticklabels()] == labels


def test_a_title_stands_above_the_legend(ax):
    title = plots.convergence(five_runs(), ax=ax).set_title("Branin")
    ax.figure.draw_without_rendering()
    assert title.get_window_extent().ymin >= ax.get_legend().get_window_extent().ymax - 1
    assert title.get_window_extent().ymax <= ax.figure.bbox.ymax
