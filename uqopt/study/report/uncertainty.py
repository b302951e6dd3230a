"""The reports of a sample, a propagation, a reliability analysis and a robust optimization."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from uqopt.analysis.plots.spreads import draw_histogram
from uqopt.analysis.robust.result import RobustResult
from uqopt.analysis.uncertainty.output import Estimate, OutputSpread
from uqopt.analysis.uncertainty.risk import Risk
from uqopt.analysis.uncertainty.spread import MOST_SHOWN, Spread
from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.study.file import Study
from uqopt.study.findings import Shown
from uqopt.study.overview import Overview
from uqopt.study.report import doubts, pictures
from uqopt.study.report.designs import ShownDesign, extent, in_full, variables_table
from uqopt.study.report.influence import Influence, influence_of, influence_section
from uqopt.study.report.limits import ends_of, sampled_limits_section, wanted
from uqopt.study.report.markup import Contents, Doubt, Marked, gallery, note, section, table
from uqopt.study.report.phrases import (
    DIGITS,
    amount,
    digits_for,
    listed,
    number,
    percent,
    setting,
    with_error,
)
from uqopt.study.report.runs import SUM_OF_SQUARES, good_rows
from uqopt.study.report.search import CHECKED, search_pictures
from uqopt.study.tasks import quantities_of
from uqopt.study.wording import count

_MOST_IN_A_SENTENCE, _MOST_RANKED = 3, 4


def analysis_contents(overview: Overview) -> Contents:
    """For an analysis that has a good run."""
    shown, study, result = Shown.of(overview), overview.study, overview.result
    if isinstance(shown.found, Spread):
        return _of_spread(overview, shown.found)
    if isinstance(shown.found, Risk):
        return _of_risk(overview, shown.found)
    if isinstance(shown.found, RobustResult):
        return _of_robust(overview, shown.found, shown.limits())
    if result.task == study.task == "sample" and result.history.space == study.space:
        return _of_sample(overview, shown.sampled())
    answer = "There is no answer yet: the runs were made for another question than the file's."
    return Contents([answer, "`uqopt run --revise` brings the store up to date."])


def inputs_section(study: Study) -> str:
    """What varies, and what is held."""
    question, rows = study.question, []
    drawn = (
        {each.name: each.distribution for each in question.inputs.marginals}
        if question.inputs
        else {}
    )
    held = dict(question.inputs.held.values()) if question.inputs else {}
    for each in sorted(study.space, key=held.__contains__):
        name, cells = each.name, ["", "", ""]
        if name in question.distributions:
            distribution = drawn.get(name, question.distributions[name])
            low, median, high = distribution.ppf(np.array([0.05, 0.5, 0.95])).tolist()
            digits = digits_for(median, high - low)
            cells[:2] = (
                amount(study, name, median, digits),
                _between(study, name, low, high, digits),
            )
            if question.task == "optimize" and name in (question.design or study.space).names:
                cells[2] = "added to the design's value"
        elif question.task == "optimize":
            continue
        else:
            cells[2] = (
                f"held at {setting(study, each, held[each])}"
                if each in held
                else extent(study, each)
            )
        rows.append([name, *cells, study.label(name).description or ""])
    header = ["Input", "Median", "90% lie within", "" if question.distributions else "Range", ""]
    return section("The inputs", table(header, rows))


def _between(study: Study, name: str, low: float, high: float, digits: int = 0) -> str:
    digits = digits or digits_for(high, high - low)
    return f"{number(low, digits)} to {amount(study, name, high, digits)}"


def _of_sample(overview: Overview, sampled: Mapping[str, FloatArray]) -> Contents:
    study, history = overview.study, overview.result.history
    good, rows = good_rows(history), []
    for name, y in sampled.items():
        digits = digits_for(float(np.nanmean(y)), float(np.nanstd(y)))
        figures = np.nanmean(y), np.nanmin(y), np.nanmedian(y), np.nanmax(y)
        mean, *others = (amount(study, name, each, digits) for each in figures)
        std = np.nanstd(y, ddof=1) if np.isfinite(y).sum() > 1 else math.nan
        rows.append([name, mean, amount(study, name, std, 3), *others])
    spans = [
        f"{name} ranges from {_between(study, name, np.nanmin(y), np.nanmax(y))}"
        for name, y in list(sampled.items())[:_MOST_IN_A_SENTENCE]
    ]
    runs = count(len(good), "run")
    answer = f"In {runs}, {listed(spans)}." if spans else f"The sample has {runs}."
    drawn = [
        _counts(overview, name, y, f"{name} in the runs")
        for name, y in list(sampled.items())[:MOST_SHOWN]
    ]
    vectors = {name: y[good] for name, y in quantities_of(study, history).items()}
    header = "Output", "Mean", "Standard deviation", "Least", "Median", "Greatest"
    inputs = study.question.inputs if study.question.distributions else None
    sections = [
        section("The spread", table(header, rows), gallery([*drawn, *_bands(overview, vectors)])),
        sampled_limits_section(overview, ""),
        inputs_section(study),
        influence_section(study, influence_of(overview, sampled, inputs), over_runs=inputs is None),
    ]
    return Contents([answer], sections)


def _of_spread(overview: Overview, spread: Spread) -> Contents:
    study = overview.study
    names = [name for name in spread.outputs if spread._values[name].ndim == 1]
    scalars = {name: spread._scalars[name] for name in names[:MOST_SHOWN]}
    answer = [
        _spread_sentence(study, *item) for item in list(scalars.items())[:_MOST_IN_A_SENTENCE]
    ]
    figures: dict[str, Callable[[OutputSpread], Estimate]] = {
        "Mean": OutputSpread.mean,
        "Standard deviation": OutputSpread.std,
        **{
            f"{p:.0%} quantile": functools.partial(OutputSpread.quantile, probability=p)
            for p in (0.05, 0.5, 0.95)
        },
    }
    # An output of a few numbers is a few outputs. A longer one is only drawn.
    short = {
        f"{name}[{place}]": (name, each)
        for name, y in spread._values.items()
        if y.ndim > 1 and y[0].size <= MOST_SHOWN
        for place, each in enumerate(spread._entries(name).values(), start=1)
    }
    shown = dict(list(({n: (n, each) for n, each in scalars.items()} | short).items())[:MOST_SHOWN])
    rows = [
        [label, *(_estimate(study, name, get(each), each) for get in figures.values())]
        for label, (name, each) in shown.items()
    ]
    remark = (
        "The error bars are 95% intervals. None is shown where it is below the last digit. "
        * bool(rows)
    )
    if more := len(names) + len(short) - len(shown):
        remark += f"`uqopt export --results` has the figures of {count(more, 'more output')}."
    drawn = [_histogram(overview, name, each) for name, each in scalars.items() if len(each.y)]
    spreads = {label: each for label, (_, each) in shown.items()}
    sections = [
        section(
            "The spread",
            table(["Output", *figures], rows),
            note(remark),
            gallery([*drawn, *_bands(overview, spread._values)]),
        ),
        sampled_limits_section(
            overview, 'A study with task = "reliability" finds how likely that is.'
        ),
        inputs_section(study),
        influence_section(study, _influence(spreads), over_runs=False),
    ]
    found = [Doubt("", each) for each in spread._remarks(spreads)] if spreads else []
    answer = answer or [
        f"The spread of {listed(spread.outputs)} in {count(spread.nfev, 'run')} is drawn below."
    ]
    return Contents(answer, sections, found, checked="a poor surrogate" * bool(spreads))


def _spread_sentence(study: Study, name: str, spread: OutputSpread) -> str:
    mean, std = spread.mean().value, spread.std().value
    if math.isnan(mean):
        return f"There are too few runs to give the spread of {name}."
    digits = digits_for(mean, std, fewest=3)
    low, high = (spread.quantile(p) for p in (0.05, 0.95))
    text = f"{name} has a mean of {amount(study, name, mean, digits)} and a standard deviation of "
    text += amount(study, name, std, 2)
    if std and math.isfinite(high.high - low.low):  # Too few runs leave the tails open.
        within = _between(study, name, low.value, high.value, digits)
        text += f", and nine times in ten it lies within {within}"
    return f"{text}."


def _estimate(study: Study, name: str, figure: Estimate, spread: OutputSpread) -> str:
    if math.isnan(figure.value):
        return "unknown"
    reach = max(figure.high - figure.value, figure.value - figure.low)
    digits = min(digits_for(figure.value, spread.std().value), 8)
    return with_error(study, name, figure.value, reach, digits) + " (no error bar)" * math.isinf(
        reach
    )


def _influence(spreads: Mapping[str, OutputSpread]) -> Influence:
    """A propagation's runs are evenly spread, and its error bars allow for the surrogate's."""
    found = Influence()
    for name, each in list(spreads.items())[:_MOST_RANKED]:
        if len(each.inputs) == 1 or each.constant:
            continue
        if each.inputs.correlated:
            return Influence(
                refusals=["The inputs are correlated, so they have no separate shares."]
            )
        if each.trusted:
            found.spreads[name] = each
        else:
            found.refusals.append(f"No surrogate of {name} passes cross-validation.")
    return found


def _of_risk(overview: Overview, risk: Risk) -> Contents:
    study, inputs = overview.study, overview.study.question.inputs
    limits, (low, high) = study.objective.constraints, risk.interval
    if math.isnan(risk.probability):
        answer = ["There are too few runs so far to give a probability of failure."]
    elif risk.probability:
        odds = f", or 1 in {number(1 / risk.probability, 2)}" * (risk.probability < 0.2)
        interval = f"95% interval: {_chance(low)} to {_chance(high)}"
        chance = _chance(risk.probability) + odds
        answer = [f"The probability of failure is {chance} ({interval})."]
    else:
        answer = [f"No failure was found: its probability is below {_chance(high)}."]
    kept = listed(f"{name} ({wanted(study, name)})" for name in limits)
    answer.append(
        f"Failure means breaking {'the limit' if len(limits) == 1 else 'any limit'} on {kept}."
    )
    if 0 < risk.probability < 1:
        answer.append(f"The reliability index is {number(risk.reliability_index, 3)}.")

    medians = study.space.params(np.array(study.trial_point))
    runs = study.space.columns(overview.result.history.x[good_rows(overview.result.history)])
    rows: list[list[str | Marked]] = []
    for name in filter(risk.design_point.__contains__, inputs.names if inputs else ()):
        is_real = isinstance(medians[name], float)
        digits = digits_for(medians[name], float(np.ptp(runs[name]))) if is_real else DIGITS
        median, failing = (
            amount(study, name, at[name], digits) for at in (medians, risk.design_point)
        )
        rows.append([name, median, Marked(failing, "strong")])
    found = influence_of(overview, limits, inputs)
    values = quantities_of(study, overview.result.history)
    good = good_rows(overview.result.history)
    drawn = [
        _histogram(overview, name, found.spreads[name])
        if name in found.spreads
        else _counts(overview, name, values[name][good], f"{name} in the runs, which are no sample")
        for name in list(limits)[:MOST_SHOWN]
        if name in values and values[name].ndim == 1
    ]
    remark = "The runs seek out the limits, so the share that break one is not its probability."
    sections = [
        section("The most likely failure", table(["Input", "Median", "At failure"], rows)),
        sampled_limits_section(overview, remark),
        section("The spread", gallery(drawn)),
        inputs_section(study),
        influence_section(study, found, over_runs=False),
    ]
    is_doubtful = not (risk.success and risk.probability) or risk.nfail
    doubted = [Doubt("", risk.message)] if is_doubtful and risk.reasons else []
    return Contents(answer, sections, doubted, checked="an interval wider than was asked")


def _chance(probability: float) -> str:
    return (
        percent(probability, 3)
        if probability >= 1e-4 or not probability
        else number(probability, 2)
    )


def _of_robust(overview: Overview, found: RobustResult, limits: list[str]) -> Contents:
    study, goal, space = overview.study, goal_of(overview.study), found.search.history.space
    if not np.isfinite(found.x).all() or not (found.search.success or found.values.size):
        what = "No design has been found so far that meets the constraints under uncertainty."
        answer = what if study.objective.constraints else "No design has been judged so far."
        return Contents([answer], [inputs_section(study)])
    heading = "Robust" if found.success else "Best so far"
    designs = [ShownDesign("Start", np.array(study.x0), {})] if study.x0 else []
    designs.append(ShownDesign(heading, found.x, {}))
    lead = (
        "the robust design" if found.success else "the best design so far, which is not confirmed"
    )
    statistic = f"{found.statistic} of {goal}"
    if math.isnan(found.fun):
        answer = f"For {lead}, the {statistic} is about {amount(study, goal, found.search.fun, 3)}."
    else:
        fresh = f"checked on {found.values.size} fresh runs"
        value = with_error(study, goal, found.fun, found.stderr)
        answer = f"For {lead}, the {statistic} is {value} (± one standard error), {fresh}."
    if len(limits) != len(found.reliabilities):
        limits = [f"inequality {place + 1}" for place in range(len(found.reliabilities))]
    bands = zip(limits, found.reliabilities, *found.reliability_intervals, strict=True)
    held = [
        [limit, percent(p, 3), f"{percent(a, 3)} to {percent(b, 3)}"] for limit, p, a, b in bands
    ]
    feasible = ""
    if study.objective.constraints and not math.isnan(found.reliability):
        asked = listed(f"{name} {wanted(study, name)}" for name in study.objective.constraints)
        feasible = f"{percent(found.reliability, 3)} of the fresh runs gave a result with {asked}."
    spread = []
    if np.isfinite(found.values).any():
        digits = digits_for(found.mean, found.std)
        mean, std = amount(study, goal, found.mean, digits), amount(study, goal, found.std, 3)
        moments = f"Its mean is {mean}, and its standard deviation {std}."
        spread = [
            gallery([_counts(overview, goal, found.values, f"{goal} in the fresh runs. {moments}")])
        ]
    names = dict.fromkeys([goal, *study.objective.constraints])
    sections = [
        section(
            "The robust design" if found.success else "The best design so far",
            variables_table(study, space, designs),
        ),
        section(
            "Constraints",
            table(["Limit", "Holds with probability", "95% interval"], held),
            note(feasible),
        ),
        section("The spread", *spread),
        inputs_section(study),
        influence_section(study, influence_of(overview, names)),
    ]
    diagnostics = [search_pictures(overview, found.search), in_full(space, found.x)]
    checked = f"{CHECKED}, a design that its check does not confirm"
    return Contents([answer], sections, list(_robust_doubts(study, found)), diagnostics, checked)


def _robust_doubts(study: Study, found: RobustResult) -> Iterator[Doubt]:
    if not found.confirmed:
        yield Doubt(
            "The check did not confirm the design.",
            "Its fresh runs contradict what the surrogate promised. Raise the budget.",
        )
    elif math.isnan(found.fun):
        yield Doubt(
            "The design has not been checked on fresh runs.",
            "The search's own figure tends to flatter it.",
        )
    if found.clipped > 0:
        yield Doubt(
            "Perturbations were cut off at a bound.",
            f"That was so in {percent(found.clipped)} of the fresh runs, so a design that is "
            "built may scatter more.",
        )
    yield from doubts.on_bounds(study, found.search.history.space, found.x[None], "The design")
    options = study.question.robust
    if not options.get("surrogate", "reliability" in options):
        goal = f"the {found.statistic} of {goal_of(study)}"
        yield from doubts.still_improving(study, found.search, goal, "design")
    elif ExitReason.BUDGET in found.reasons:
        yield Doubt("The budget ended before the search had settled.", "More runs may do better.")


def goal_of(study: Study) -> str:
    """What a robust optimization takes the statistic of."""
    return next(iter(study.objective.names), SUM_OF_SQUARES)


def _histogram(overview: Overview, name: str, spread: OutputSpread) -> str:
    limits = ends_of(overview.study, name)
    return pictures.figure(
        overview, f"The spread of {name}", lambda ax: draw_histogram(ax, name, spread, limits)
    )


def _counts(overview: Overview, name: str, values: FloatArray, caption: str) -> str:
    limits = ends_of(overview.study, name)
    return pictures.figure(
        overview, caption, lambda ax: pictures.draw_counts(ax, name, values, limits)
    )


def _bands(overview: Overview, values: Mapping[str, FloatArray]) -> Iterator[str]:
    for name in [name for name, y in values.items() if y.ndim > 1][:MOST_SHOWN]:
        limits = ends_of(overview.study, name)
        draw = functools.partial(pictures.draw_band, name=name, values=values[name], limits=limits)
        yield pictures.figure(overview, f"The spread of {name}, entry by entry", draw)
