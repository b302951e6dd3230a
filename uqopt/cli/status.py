"""`status`, and the summary that ends `run`: as text and as JSON."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from uqopt.cli.wording import aligned, failure_lines
from uqopt.study.file import Study
from uqopt.study.fitting import fit_fields, fit_of
from uqopt.study.overview import Overview, read_status
from uqopt.study.series import SERIES_HEADER, SERIES_TITLE, series_fields, series_of, series_rows
from uqopt.study.wording import (
    Rows,
    count,
    facts,
    failure_kinds,
    front_table,
    output_rows,
    retry_advice,
    variable_rows,
)

if TYPE_CHECKING:
    from uqopt.study.findings import Shown


def status_of(study: Study, as_json: bool) -> str:
    """What `uqopt status` prints."""
    return (json_status if as_json else text_status)(read_status(study))


def findings_of(overview: Overview) -> "Shown | None":
    """Those of a study that is no plain optimization. They take a while, and load much."""
    if overview.study.question.is_plain:
        return None
    from uqopt.study.findings import Shown

    return Shown.of(overview)


def designs(overview: Overview) -> dict[str, Rows]:
    """Tables by title: the best run, and under noise the estimate."""
    study, result = overview.study, overview.result
    space = result.history.space

    id_, outputs = overview.best_run()
    if id_ is None:
        return {}
    title = "Balanced design" if result.front else "Best design"
    title = title if result.success else "Least infeasible design"
    tables = {
        f"{title} (id {id_})": variable_rows(study, space, result.x),
        "Its outputs": output_rows(study, outputs, judged=overview.current),
    }
    if (result.recommended != result.x).any():
        estimate = f"{overview.goal} about {result.recommended_fun:.6g}"
        title = f"Recommended under noise ({estimate})"
        tables[title] = variable_rows(study, space, result.recommended)
    return {title: rows for title, rows in tables.items() if rows}


def text_status(overview: Overview, shown: "Shown | None" = None) -> str:
    sections = [aligned([(f"{label}:", text) for label, text in facts(overview)], indent="")]
    if heading := [text for text in (overview.study.title, overview.study.description) if text]:
        sections.insert(0, heading)
    if overview.result.front:
        caption, points = front_table(overview.study, overview.result.front, most=15)
        sections.append([caption, *aligned(points)])
    sections += [[title, *aligned(rows)] for title, rows in designs(overview).items()]
    if shown := shown or findings_of(overview):
        for title, rows, remarks in shown.tables():
            sections.append([title, *aligned(rows), *(f"  {each}" for each in remarks)])
    if failures := failure_lines(overview.result.history):
        sections.append(["Failures", *failures, *(f"  {line}" for line in retry_advice(overview))])
    if overview.excluded:
        lines = [f"  {count(n, 'run')}: {why}" for why, n in overview.excluded.items()]
        sections.append(["Kept, but excluded from the search", *lines])
    if series := series_rows(overview.study, series_of(overview)):
        sections.append([SERIES_TITLE, *aligned([SERIES_HEADER, *series])])
    if fit := fit_of(overview):
        sections.append(["Calibration", *(f"  {line}".rstrip() for line in str(fit).splitlines())])
    return "\n\n".join("\n".join(lines) for lines in sections)


def json_status(overview: Overview) -> str:
    """`Result`'s fields but the history, and the state of the study. NaN becomes null."""
    result, (id_, outputs) = overview.result, overview.best_run()
    names = (
        *("x", "fun", "success", "message", "nfev", "nit", "params", "converged", "feasible"),
        *("violation", "nfail", "recommended", "recommended_fun", "stages", "task"),
    )
    of_front = "names", "ids", "fun", "params", "balanced"
    study, fit = overview.study, fit_of(overview)
    labels = study.labels | study.output_labels
    fields = {name: getattr(result, name) for name in names} | {
        "reasons": [reason.name for reason in result.reasons],
        "seed": result.seed if overview.started else overview.study.seed,
        "done": bool(result.reasons) and not overview.runner,
        "running": bool(overview.runner),
        "budget": overview.study.budget,
        "pending": [candidate.id for candidate in overview.pending],
        "id": id_,
        "outputs": outputs,
        "front": None
        if result.front is None
        else {name: getattr(result.front, name) for name in of_front},
        "failures": {kind.summary: len(kind.ids) for kind in failure_kinds(result.history)},
        "excluded": overview.excluded,
        "title": study.title,
        "units": {name: each.unit for name, each in labels.items() if each.unit},
        "series": series_fields(series_of(overview)),
        "calibration": fit and fit_fields(fit),
    }
    if shown := findings_of(overview):
        fields |= shown.fields()
    return json.dumps(_strict(fields), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
