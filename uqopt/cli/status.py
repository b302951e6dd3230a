"""`status`, and the summary that ends `run`: as text and as JSON."""

import json
import math
from typing import Any

import numpy as np

from uqopt.cli.console import count
from uqopt.cli.fitting import fit_fields, fit_of
from uqopt.cli.overview import Overview
from uqopt.cli.wording import (
    aligned,
    failure_kinds,
    failure_lines,
    numbers,
    output_role,
    variable_range,
)

Rows = list[tuple[str, str, str]]


def facts(overview: Overview) -> list[tuple[str, str]]:
    """The state of the study in a few labelled lines."""
    study, result = overview.study, overview.result
    runs = f"{result.nfev}" + (f" of {study.budget}" if study.budget else "")
    rows = [
        ("State", overview.state),
        ("Runs", f"{runs} ({result.nfail} failed, {len(overview.pending)} pending)"),
    ]
    if overview.started:
        stages = ", ".join(dict.fromkeys(result.stages))
        rows.append(("Method", f"{stages} (seed {result.seed}, {count(result.nit, 'generation')})"))
    if not math.isnan(result.fun):
        verdict = "" if result.success else f", infeasible by {result.violation:.3g}"
        rows.append(("Best", f"{overview.goal} = {result.fun:.10g}{verdict}"))
    return rows


def designs(overview: Overview) -> dict[str, Rows]:
    """Tables of name, value and remark by title: the best run, and under noise the estimate."""
    study, result = overview.study, overview.result
    space = result.history.space

    def variables(x: Any) -> Rows:
        pairs = zip(space, space.params(x).values(), strict=True)
        return [(each.name, numbers(value), variable_range(each, value)) for each, value in pairs]

    def role(name: str, value: Any) -> str:
        wanted = output_role(study.objective, name, value, study.constraint_tol)
        return wanted if overview.current else ""

    id_, outputs = overview.best_run()
    if id_ is None:
        return {}
    title = "Best design" if result.success else "Least infeasible design"
    tables = {
        f"{title} (id {id_})": variables(result.x),
        "Its outputs": [(name, numbers(each), role(name, each)) for name, each in outputs.items()],
    }
    if (result.recommended != result.x).any():
        estimate = f"{overview.goal} about {result.recommended_fun:.6g}"
        tables[f"Recommended under noise ({estimate})"] = variables(result.recommended)
    return tables


def text_status(overview: Overview) -> str:
    sections = [aligned([(f"{label}:", text) for label, text in facts(overview)], indent="")]
    sections += [[title, *aligned(rows)] for title, rows in designs(overview).items()]
    if failures := failure_lines(overview.result.history):
        sections.append(["Failures", *failures])
    if fit := fit_of(overview):
        sections.append(["Calibration", *(f"  {line}".rstrip() for line in str(fit).splitlines())])
    return "\n\n".join("\n".join(lines) for lines in sections)


def json_status(overview: Overview) -> str:
    """`Result`'s fields but the history, and the state of the study. NaN becomes null."""
    result, (id_, outputs) = overview.result, overview.best_run()
    names = (
        *("x", "fun", "success", "message", "nfev", "nit", "params", "converged", "feasible"),
        *("violation", "nfail", "recommended", "recommended_fun", "stages"),
    )
    fit = fit_of(overview)
    fields = {name: getattr(result, name) for name in names} | {
        "reasons": [reason.name for reason in result.reasons],
        "seed": result.seed if overview.started else overview.study.seed,
        "done": bool(result.reasons) and not overview.runner,
        "running": bool(overview.runner),
        "budget": overview.study.budget,
        "pending": [candidate.id for candidate in overview.pending],
        "id": id_,
        "outputs": outputs,
        "failures": {kind.summary: len(kind.ids) for kind in failure_kinds(result.history)},
        "calibration": fit and fit_fields(fit),
    }
    return json.dumps(_strict(fields), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
