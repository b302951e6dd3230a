"""The whole page: the answer first, then its evidence, what to distrust, and the study itself."""

import re
import shlex
import textwrap
import time
from collections.abc import Iterator

import numpy as np

import uqopt
from uqopt.simulators.text import read_text
from uqopt.study.fitting import fit_of
from uqopt.study.overview import SEARCHES, Overview
from uqopt.study.report import doubts
from uqopt.study.report.calibration import fit_contents
from uqopt.study.report.designs import ShownDesign, variables_table
from uqopt.study.report.markup import STYLE, Contents, Doubt, element, note, prose, section, table
from uqopt.study.report.phrases import listed
from uqopt.study.report.runs import applying, good_rows
from uqopt.study.report.search import search_contents, search_pictures
from uqopt.study.report.uncertainty import analysis_contents, goal_of, inputs_section
from uqopt.study.running import is_stepped
from uqopt.study.sections import STUDY_LIMIT
from uqopt.study.wording import count, facts, failure_kinds, retry_advice

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_IDS_SHOWN, _MOST_KINDS_SHOWN = 10, 100


def page(overview: Overview) -> str:
    """The report of a study, as HTML."""
    study = overview.study
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is shown as unknown.
        contents = _contents(overview)
        found = [*_state_doubts(overview), *contents.doubts, *doubts.failures(overview)]
    title = study.title or _title(overview)
    runs = count(len(overview.result.history), "run")
    body = [
        element("h1", title),
        element("p", study.description) if study.description else "",
        note(f"{runs}. Written {time.strftime('%Y-%m-%d %H:%M %Z')} by uqopt {uqopt.__version__}."),
        _answer(contents.answer, found),
        *contents.sections,
        _distrust(overview, contents, found),
        "<footer>",
        section(
            "How the study went",
            _facts(overview),
            *contents.diagnostics,
            *_set_aside(overview),
        ),
        _repeating(overview),
        "</footer>",
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        element("title", title),
        f"<style>{STYLE}</style>",
    ]
    lines = ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body]
    return "\n".join([*filter(None, lines), "</body>\n</html>\n"])


def _title(overview: Overview) -> str:
    """The question, for a study that has no title."""
    study, objective = overview.study, overview.study.objective
    if overview.result.task in SEARCHES and not overview.current:
        return "An optimization"  # The file no longer says of what.
    if study.task == "reliability":
        return f"Probability of failure in {listed(objective.constraints, 'or')}"
    if study.task != "optimize":
        names = listed(study.outputs or study.scoring.quantities.formulas)
        return f"{'Sample' if study.task == 'sample' else 'Spread'} of {names}"
    if not study.question.is_plain:
        return f"Robust design for {goal_of(study)}"
    if objective.match:
        return f"Fit of {listed(objective.match)} to the data"
    if len(objective.names) > 1:
        return f"Trade-off between {listed(objective.names)}"
    return f"{'Maximizing' if objective.maximizes else 'Minimizing'} {objective.names[0]}"


def _contents(overview: Overview) -> Contents:
    result = overview.result
    if not len(good_rows(result.history)):
        return _without_results(overview)
    if overview.is_analysis:
        return analysis_contents(overview)
    if result.task not in SEARCHES:
        answer = (
            f"There is no answer yet: the stored runs are those of another task ({result.task})."
        )
        return Contents([answer, "`uqopt run --revise` starts the search from them."])
    fit = fit_of(overview)
    return fit_contents(overview, fit) if fit else search_contents(overview)


def _without_results(overview: Overview) -> Contents:
    study, result = overview.study, overview.result
    kinds = failure_kinds(result.history)
    if failed := int(applying(result.history).sum()):
        why = f"{'The only run' if failed == 1 else f'All {failed} runs'} failed"
        answer = [
            f"There is no answer. {why}.",
            f"A typical reason: {textwrap.shorten(kinds[0].latest, 300)}",
        ]
    elif len(result.history):
        answer = ["There is no answer yet: none of the stored runs applies to the study as it is."]
    elif result.reasons:
        answer = ["There is no answer: no run was made.", overview.state]
    else:
        answer = ["There is no answer yet: no run has finished."]
    if not study.question.is_plain:
        return Contents(answer, [inputs_section(study)])
    start = ShownDesign("Start" if study.x0 else "Centre", np.array(study.trial_point), {})
    variables = section("The variables", variables_table(study, study.space, [start]))
    return Contents(answer, [variables], diagnostics=[search_pictures(overview, result)])


def _state_doubts(overview: Overview) -> Iterator[Doubt]:
    study, result = overview.study, overview.result
    if not len(good_rows(result.history)):
        return
    if overview.runner or overview.state == "The study has not finished.":
        spent = (
            f"{result.nfev} of {study.budget} runs" if study.budget else count(result.nfev, "run")
        )
        out = f", and has {len(overview.pending)} pending" * bool(overview.pending)
        title = "The study is still running." if overview.runner else "The study has not finished."
        yield Doubt(title, f"It has made {spent}{out}, so the answer may change.")
    if result.task in SEARCHES and not (overview.current and result.history.space == study.space):
        yield Doubt(
            "The study file has changed since these runs.",
            "This report is of the study as it was stored, and the file at its end is the new "
            "one. `uqopt run --revise` brings the two together.",
        )


def _answer(sentences: list[str], found: list[Doubt]) -> str:
    more = [prose(each) for each in sentences[1:]]
    if found:
        things = "is one thing" if len(found) == 1 else f"are {len(found)} things"
        more.append(f'There {things} <a href="#distrust">to distrust</a>.')
    rest = f"<p>{' '.join(more)}</p>" if more else ""
    text = f'<div class="answer">{element("p", sentences[0])}{rest}</div>'
    return re.sub(r" ([=±])\s", "\N{NO-BREAK SPACE}\\1\N{NO-BREAK SPACE}", text)


def _distrust(overview: Overview, contents: Contents, found: list[Doubt]) -> str:
    heading = '<h2 id="distrust">What to distrust</h2>'
    if found:
        items = (
            f"<li>{title and element('strong', title)} {prose(text)}</li>" for title, text in found
        )
        return "\n".join([heading, "<ul>", *items, "</ul>"])
    if not contents.checked:
        return ""
    text = f"The checks found none of these: {contents.checked}, or failed runs."
    if overview.study.task == "optimize":
        text += " That does not prove that there is no better design."
    return f"{heading}\n{element('p', text)}"


def _facts(overview: Overview) -> str:
    rows = [(label, text.replace("`", "")) for label, text in facts(overview) if label != "Best"]
    return table((), rows)


def _set_aside(overview: Overview) -> Iterator[str]:
    """The runs that failed, and those that a revision has excluded."""
    kinds, rows = failure_kinds(overview.result.history), []
    for kind in kinds[:_MOST_KINDS_SHOWN]:
        ids = [*map(str, kind.ids[:_MOST_IDS_SHOWN]), *["..."] * (len(kind.ids) > _MOST_IDS_SHOWN)]
        rows.append((kind.summary, str(len(kind.ids)), ", ".join(ids), kind.latest))
    if rest := kinds[_MOST_KINDS_SHOWN:]:
        rows.append(("Others", str(sum(len(kind.ids) for kind in rest)), "", "See uqopt export."))
    reasons = table(("Reason", "Runs", "Ids", "The latest in full"), rows)
    yield section("Failures", reasons, *map(note, retry_advice(overview)), level=3)
    excluded = table(("Why", "Runs"), [(why, str(n)) for why, n in overview.excluded.items()])
    yield section("Kept, but excluded from the search", excluded, level=3)


def _repeating(overview: Overview) -> str:
    study, name = overview.study, shlex.quote(overview.study.path.name)
    commands = [f"uqopt run {name}"]
    if is_stepped(study):
        commands = [f"uqopt ask {name}", f"uqopt tell {name} RESULTS.csv"]
    seed = ""
    if overview.started and study.seed != overview.result.seed:
        seed = f"To get the same runs, set seed = {overview.result.seed} in [study]."
    return section(
        "To repeat it",
        element("pre", "\n".join([*commands, f"uqopt report {name}"])),
        note(seed),
        section(study.path.name, element("pre", read_text(study.path, STUDY_LIMIT)[0]), level=3),
    )
