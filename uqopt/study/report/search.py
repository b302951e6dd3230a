"""The report of a search for one best design, or for a front."""

from collections.abc import Iterator

import numpy as np

from uqopt.analysis import plots
from uqopt.common.arrays import FloatArray
from uqopt.front import Front
from uqopt.result import Result
from uqopt.study.file import Study
from uqopt.study.overview import Overview, best_row
from uqopt.study.report import doubts
from uqopt.study.report.designs import (
    ShownDesign,
    in_full,
    outputs_table,
    relative_change,
    variables_table,
)
from uqopt.study.report.influence import influence_of, influence_section
from uqopt.study.report.limits import Margin, margins_of, margins_section
from uqopt.study.report.markup import Contents, Doubt, gallery, note, section, table
from uqopt.study.report.phrases import amount, digits_for, listed, number, percent, setting
from uqopt.study.report.pictures import figure
from uqopt.study.report.runs import Run, good_rows, run_at_point
from uqopt.study.wording import count, front_table

CHECKED = "a design on a bound, a search that was still improving"
_MOST_ON_FRONT, _MOST_COLUMNS, _MOST_IN_A_SENTENCE = 40, 12, 3


def search_contents(overview: Overview) -> Contents:
    """For a search that has a good run."""
    study, result, goal = overview.study, overview.result, overview.goal
    space, front = result.history.space, result.front
    best, (start, first) = best_of(overview), start_of(overview)
    margins = margins_of(overview, best)
    heading = "Balanced" if front else "Best" if best.feasible else "Least infeasible"
    designs = [start, ShownDesign(heading, best.x, best.outputs)]
    whose, found = f"the {heading.lower()} design", list(search_doubts(overview, best))
    if front:
        answer = _front_answer(study, front)
    elif not best.feasible:
        answer = [infeasible_answer(overview, margins)]
    elif _is_estimated(study, result):
        answer, whose = _noisy_answer(overview), "the best single run"
        designs[1:] = [designs[1]._replace(heading="Best single run")]
        designs.append(ShownDesign("Recommended", result.recommended, {}))
        found.append(_luck(overview, best))
    else:
        answer = [_answer(overview, best, start, first), *_verdicts(overview, margins)]
    if first is not None and first.id == best.id:
        del designs[0]
    names = [*(front.names if front else [goal]), *dict.fromkeys(each.name for each in margins)]
    design = section(
        f"The {designs[-1].heading.lower()} design",
        variables_table(study, space, designs),
        outputs_table(overview, designs),
        note("The starting design has no good run." * (first is None)),
    )
    sections = [
        design,
        margins_section(study, margins, whose),
        _front_section(overview, front) if front else "",
        influence_section(study, influence_of(overview, dict.fromkeys(names))),
    ]
    diagnostics = [search_pictures(overview, result), in_full(space, designs[-1].x)]
    return Contents(answer, sections, found, diagnostics, CHECKED)


def best_of(overview: Overview) -> Run:
    """The run that gave the result. If the least violating point was not run, the next to it."""
    history, row = overview.result.history, best_row(overview.result)
    if row is None:
        rows = good_rows(history)
        row = rows.item(history.violation[rows].argmin())
    return Run.at(overview, row)


def start_of(overview: Overview) -> tuple[ShownDesign, Run | None]:
    """The starting design with its run, if any. Without a `start`, the first run stands for it."""
    history = overview.result.history
    first: Run | None
    if overview.study.x0 is None or history.space != overview.study.space:
        first = Run.at(overview, good_rows(history).item(0))
        return ShownDesign("First run", first.x, first.outputs), first
    x0 = np.array(overview.study.x0)
    first = run_at_point(overview, x0)
    return ShownDesign("Start", x0, first.outputs if first else {}), first


def search_doubts(overview: Overview, best: Run) -> Iterator[Doubt]:
    study, result, history = overview.study, overview.result, overview.result.history
    if not best.feasible:
        yield Doubt(
            "The design shown breaks a constraint.",
            "Check that the constraints can be met within the ranges, give a feasible start, or "
            "allow more runs.",
        )
    if result.front:
        yield from doubts.on_bounds(study, history.space, result.front.x, "The whole front")
    else:
        x = result.recommended if _is_estimated(study, result) else best.x
        yield from doubts.on_bounds(study, history.space, x[None], "The design")
    yield from doubts.still_improving(study, result, overview.goal)
    yield from doubts.suspect_values(study, history, overview.goal)


def infeasible_answer(overview: Overview, margins: list[Margin]) -> str:
    study, runs = overview.study, len(good_rows(overview.result.history))
    misses = [
        f"{each.label} by {amount(study, each.name, -each.margin, 3)}"
        for each in margins
        if each.status == "not met"
    ]
    closest = f" The closest misses the limit on {listed(misses)}." * bool(misses)
    return f"No design that meets all constraints has been found in {count(runs, 'run')}.{closest}"


def _answer(overview: Overview, best: Run, start: ShownDesign, first: Run | None) -> str:
    study, goal, value = overview.study, overview.goal, float(best.fun)
    found = "found" if overview.result.reasons and not overview.runner else "so far"
    before = value if first is None else float(first.fun)
    digits = digits_for(value, value - before)
    text = f"The best design {found} has {goal} = {amount(study, goal, value, digits)}"
    text += _at(overview, best.x)
    other = "the starting design" if start.heading == "Start" else "the first run"
    if first is None:
        return f"{text}."
    if first.id == best.id:
        return f"{text}. It is {other}: no other run did better."
    theirs, flaw = amount(study, goal, before, digits), ", which breaks a constraint"
    flaw *= not first.feasible
    if share := relative_change(study, goal, before, value):
        how = f"{percent(abs(share))} {'more' if share > 0 else 'less'}"
        return f"{text}. That is {how} than the {theirs} of {other}{flaw}."
    return f"{text}, against {theirs} for {other}{flaw}."


def _at(overview: Overview, x: FloatArray) -> str:
    """The design within a sentence, if it is short enough for that."""
    pairs = zip(overview.result.history.space, x.tolist(), strict=True)
    texts = [f"{v.name} = {setting(overview.study, v, at)}" for v, at in pairs if v.size > 1]
    return f", at {listed(texts)}" if 0 < len(texts) <= _MOST_IN_A_SENTENCE else ""


def _verdicts(overview: Overview, margins: list[Margin]) -> Iterator[str]:
    study, result = overview.study, overview.result
    if margins:
        active = [each.label for each in margins if each.status == "active"]
        limits = (
            f"{listed(active)} {'is at its limit' if len(active) == 1 else 'are at their limits'}"
        )
        yield f"It meets every constraint, and {limits if active else 'none is at its limit'}."
    if study.target is not None and overview.current:
        reached = (
            result.fun >= study.target if study.objective.maximizes else result.fun <= study.target
        )
        target = amount(study, overview.goal, float(study.target), 10)
        yield f"The target of {target} is {'' if reached else 'not '}reached."


def _is_estimated(study: Study, result: Result) -> bool:
    return study.noisy and result.success and bool(np.isfinite(result.recommended_fun))


def _noisy_digits(result: Result) -> int:
    """Enough to show by how much luck has helped the best run."""
    return digits_for(result.fun, result.fun - result.recommended_fun, fewest=3)


def _noisy_answer(overview: Overview) -> list[str]:
    result, goal = overview.result, overview.goal
    value = amount(overview.study, goal, result.recommended_fun, _noisy_digits(result))
    return [
        f"The recommended design has an estimated {goal} of {value}"
        f"{_at(overview, result.recommended)}."
    ]


def _luck(overview: Overview, best: Run) -> Doubt:
    value = amount(overview.study, overview.goal, best.fun, _noisy_digits(overview.result))
    return Doubt(
        "The objective is noisy.",
        f"The best single run gave {value}, which luck is likely to have helped. The value of the "
        "recommended design is an estimate from the runs, with no error bar. Repeat that design "
        "a few times before relying on it.",
    )


def _front_answer(study: Study, front: Front) -> list[str]:
    assert front.balanced is not None
    columns = list(zip(front.names, front.fun.T, strict=True))
    digits = {name: digits_for(y[0], float(y.max()) - float(y.min())) for name, y in columns}
    balanced = listed(f"{n} = {amount(study, n, y[front.balanced], digits[n])}" for n, y in columns)
    if len(front) == 1:
        return [f"One design is the best found in every objective, with {balanced}."]
    spans = listed(
        f"{n} from {number(y.min(), digits[n])} to {amount(study, n, y.max(), digits[n])}"
        for n, y in columns
    )
    return [
        f"{len(front)} designs make up the best trade-off found, with {spans}.",
        f"The balanced one has {balanced}.",
    ]


def _front_section(overview: Overview, front: Front) -> str:
    result = overview.result
    caption, (header, *rows) = front_table(overview.study, front, _MOST_ON_FRONT, number)
    remark = (
        f"{caption}. No other run is as good as one of these in every objective. The balanced "
        "design is the one whose worst objective is best, each measured along the front."
    )
    if len(header) > _MOST_COLUMNS:  # They would not fit across a sheet.
        header, *rows = (row[: 1 + len(front.names)] for row in (header, *rows))
        remark += " `uqopt export` has the variables of each."
    picture = figure(overview, "The front", lambda ax: plots.front(result, ax=ax), wide=True)
    return section("The trade-off", gallery([picture]), table(header, rows), note(remark))


def search_pictures(overview: Overview, result: Result) -> str:
    """Those that have something to show."""
    history = result.history
    if not len(history) or result.front is not None:
        return ""
    drawn = {
        "Each run, and the best so far": lambda ax: plots.convergence(result, ax=ax),
        "Where the runs lie": lambda ax: plots.evaluations(result, ax=ax),
    }
    if len(history.mean):
        drawn["The variables over time"] = lambda ax: plots.variables(result, ax=ax)
    if np.any(history.step_size > 0):
        drawn["The step sizes over time"] = lambda ax: plots.step_sizes(result, ax=ax)
    return gallery(figure(overview, caption, draw) for caption, draw in drawn.items())
