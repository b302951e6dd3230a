"""The report of a `match`: the parameters with their errors, and the model against the data."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from uqopt.analysis.calibration.fit import Fit
from uqopt.study.file import Study
from uqopt.study.fitting import noise_factor
from uqopt.study.overview import Overview
from uqopt.study.report import doubts, pictures, search
from uqopt.study.report.designs import ShownDesign, in_full, outputs_table, variables_table
from uqopt.study.report.influence import influence_of, influence_section
from uqopt.study.report.limits import margins_of, margins_section
from uqopt.study.report.markup import Contents, Doubt, gallery, note, section, table
from uqopt.study.report.phrases import (
    amount,
    digits_for,
    exact,
    listed,
    number,
    setting,
    with_error,
    with_unit,
)
from uqopt.study.report.runs import SUM_OF_SQUARES, Run, run_at_point
from uqopt.study.series import SERIES_HEADER, ComparedSeries, compared_series, series_rows
from uqopt.study.wording import count

_MOST_DRAWN, _MOST_IN_A_SENTENCE = 8, 4
_STRONG_CORRELATION = 0.95


def fit_contents(overview: Overview, fit: Fit) -> Contents:
    study, result, space = overview.study, overview.result, overview.result.history.space
    best = search.best_of(overview)
    if (fit.x != best.x).any():
        best = run_at_point(overview, fit.x) or best
    start, first = search.start_of(overview)
    designs = [start] * (first is None or first.id != best.id)
    designs.append(ShownDesign("Best fit", best.x, best.outputs))
    series, margins = compared_series(study.objective, best.values), margins_of(overview, best)
    answer = [_estimates(overview, fit), _agreement(study, series, best)]
    if not best.feasible:
        answer.insert(0, search.infeasible_answer(overview, margins))
    remark = "The errors are those of a linear approximation of the model at the best fit."
    errors = _error_columns(study, fit)
    sections = [
        section(
            "The parameters",
            variables_table(study, space, designs, errors),
            note(remark * any(errors["95% interval"])),
            outputs_table(overview, designs),
        ),
        margins_section(study, margins, "the best fit"),
        section(
            "The fit",
            gallery(_pictures(overview, series, designs, noise_factor(fit))),
            table(
                [each[0].upper() + each[1:] for each in SERIES_HEADER],
                series_rows(study, series, 3),
            ),
            table(
                ["Output", "Target", "Noise", *(each.heading for each in designs), "Misfit"],
                _targets(study, designs),
            ),
            note(_basis(fit, bool(series))),
        ),
        influence_section(study, influence_of(overview, [SUM_OF_SQUARES])),
    ]
    found = [*search.search_doubts(overview, best), *_doubts(fit, series)]
    diagnostics = [search.search_pictures(overview, result), in_full(space, best.x)]
    checked = f"{search.CHECKED}, parameters that the data do not fix, a pattern in the residuals"
    return Contents([each for each in answer if each], sections, found, diagnostics, checked)


def _estimates(overview: Overview, fit: Fit) -> str:
    study, result = overview.study, overview.result
    best = "The best fit" if result.reasons and not overview.runner else "The best fit so far"
    columns = zip(result.history.space, fit.x.tolist(), fit.stderr.tolist(), strict=True)
    free = [(each, x, error) for each, x, error in columns if each.size > 1]
    if not 0 < len(free) <= _MOST_IN_A_SENTENCE:
        return (
            f"{best} of {count(len(free), 'parameter')} has a sum of squares of {number(fit.rss)}."
        )
    text = listed(
        f"{each.name} = "
        + (
            with_error(study, each.name, x, error)
            if 0 < error < math.inf
            else setting(study, each, x)
        )
        for each, x, error in free
    )
    if fit.unidentifiable:
        return f"{best} has {text}, but other values of {listed(fit.unidentifiable)} fit as well."
    has_errors = any(0 < error < math.inf for *_, error in free)
    return f"{best} has {text}{' (± one standard error)' * has_errors}."


def _agreement(study: Study, series: list[ComparedSeries], best: Run) -> str:
    parts = [
        f"from the {each.used} observations of {each.name} by an RMS error of "
        + amount(study, each.name, each.agreement().rmse, 3)
        for each in series
    ]
    for name, target in _single_targets(study).items():
        if name in best.values:
            gap = abs(np.ravel(best.values[name]).item(0) - target)
            parts.append(f"from the target of {name} by {amount(study, name, gap, 2)}")
    return f"The model differs {listed(parts)}." * bool(parts)


def _single_targets(study: Study) -> dict[str, float]:
    match = study.objective.match.items()
    return {name: each.values.item() for name, each in match if each.values.size == 1}


def _targets(study: Study, designs: list[ShownDesign]) -> Iterator[list[str]]:
    for name, target in _single_targets(study).items():
        noise, label = study.objective.match[name].noise, study.label(name)
        values = [np.ravel(each.outputs.get(name, math.nan)).item(0) for each in designs]
        yield [
            name,
            with_unit(exact(target), label),
            "" if noise is None else amount(study, name, noise.item()),
            *(amount(study, name, value) if math.isfinite(value) else "" for value in values),
            amount(study, name, values[-1] - target, 2),
        ]


def _error_columns(study: Study, fit: Fit) -> dict[str, list[str]]:
    errors, intervals = [], []
    columns = (
        fit.result.history.space,
        fit.x.tolist(),
        fit.stderr.tolist(),
        fit.intervals().tolist(),
    )
    for each, x, error, (low, high) in zip(*columns, strict=True):
        lack = "" if each.size == 1 else "on a bound" if each.name in fit.at_bound else "unknown"
        if 0 < error < math.inf:
            digits = digits_for(x, error, fewest=2)
            errors.append(amount(study, each.name, error, 2))
            intervals.append(f"{number(low, digits)} to {amount(study, each.name, high, digits)}")
        else:
            errors.append(
                "unidentifiable" if error == math.inf else "0" if error == 0 and lack else lack
            )
            intervals.append("")
    return {"Standard error": errors, "95% interval": intervals}


def _pictures(
    overview: Overview, series: list[ComparedSeries], designs: list[ShownDesign], factor: float
) -> Iterator[str]:
    for each in series[:_MOST_DRAWN]:
        runs = {d.heading.lower(): d.outputs for d in designs if each.name in d.outputs}
        fitted = functools.partial(pictures.draw_series, series=each, runs=runs, factor=factor)
        left = functools.partial(
            pictures.draw_residuals, series=each, outputs=designs[-1].outputs, factor=factor
        )
        yield pictures.figure(overview, f"{each.name} against its data", fitted, wide=True)
        yield pictures.figure(
            overview, f"The residuals of {each.name}: model minus data", left, wide=True, height=2.2
        )


def _basis(fit: Fit, has_series: bool) -> str:
    measures = (
        "Bias is model minus data. A Nash-Sutcliffe efficiency of 1 is a perfect fit, and 0 is no "
        "better than the mean of the data. "
    )
    noise = "as given" if fit.noise_known else "estimated from the residuals"
    freedom = f"{fit.dof} degree{'s' * (fit.dof != 1)} of freedom"
    squares = f"The sum of squares is {number(fit.rss)} on {freedom}, with the noise {noise}."
    return measures * has_series + squares


def _doubts(fit: Fit, series: list[ComparedSeries]) -> Iterator[Doubt]:
    yield from (Doubt("", warning) for warning in fit.warnings)
    upper = np.nan_to_num(np.triu(fit.correlation, 1))
    pairs = [
        f"{fit.names[i]} with {fit.names[j]} ({upper[i, j]:+.3f})"
        for i, j in np.argwhere(abs(upper) > _STRONG_CORRELATION).tolist()
    ]
    if pairs:
        yield Doubt(
            "Some estimates are strongly correlated.",
            f"A change in one is nearly made up for by the other: {listed(pairs)}.",
        )
    for each in series:
        yield from doubts.patterned_residuals(each, pictures.positions(each))
