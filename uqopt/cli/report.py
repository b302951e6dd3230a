"""`report`: one HTML page that needs no other file, no network and no script."""

import base64
import functools
import importlib
import io
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import click
import numpy as np

import uqopt
from uqopt.analysis import plots
from uqopt.cli.console import Exit, fail, needing_extra, warn
from uqopt.cli.fronts import front_table
from uqopt.cli.series import SERIES_HEADER, SERIES_TITLE, draw_series, series_rows
from uqopt.cli.status import designs, exclusions, facts, findings_of, retry_advice
from uqopt.cli.wording import axis_label, failure_kinds
from uqopt.simulators.text import user_path
from uqopt.study.file import Study
from uqopt.study.fitting import fit_of, noise_factor
from uqopt.study.overview import SEARCHES, Overview, read_overview
from uqopt.study.series import series_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from uqopt.analysis import Fit

# A caption, and what draws the picture.
Picture: TypeAlias = tuple[str, Callable[["Axes"], object]]

_MOST_OUTPUTS_DRAWN = 8
_MOST_IDS_SHOWN = 10
_MOST_KINDS_SHOWN = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.2rem .25rem 0;
         border-bottom: 1px solid #ddd; }
td:last-child { overflow-wrap: anywhere; }
figure { margin: 0; }
img { width: 100%; }
figcaption, .note { color: #555; font-size: .9rem; }
.pictures { display: grid; gap: 1.5rem;
            grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); }
"""


def write_report(study: Study, output: str | None) -> None:
    """Write the page to a file, whose name is printed, or for "-" to standard output."""
    with needing_extra("plot", "matplotlib", "`uqopt report`"):
        importlib.import_module("matplotlib")

    target = study.path.with_suffix(".html") if output is None else user_path("--output", output)
    if target.resolve() in (study.path.resolve(), study.store.resolve()):
        fail(f"--output: {target} is the study itself. Name another file.", Exit.BAD_INPUT)
    text = page(read_overview(study))
    if output == "-":
        sys.stdout.write(text)
        return
    try:
        _replace(target, text.encode(errors="backslashreplace"))
    except OSError as error:
        problem = f"{target} cannot be written: {error.strerror}"
        fail(f"{problem}. Name another file with --output.", Exit.UNAVAILABLE)
    click.echo(target)


def page(overview: Overview) -> str:
    """The whole page. Every name and message is escaped where it enters."""
    title = escape(overview.study.title or overview.study.path.name)
    written = time.strftime("%Y-%m-%d %H:%M:%S %Z")
    body = [
        f"<h1>{title}</h1>",
        *(f"<p>{escape(text)}</p>" for text in [overview.study.description] if text),
        f'<p class="note">Written {escape(written)} by uqopt {uqopt.__version__}</p>',
        _table(facts(overview)),
    ]
    if overview.result.front:
        caption, (header, *points) = front_table(overview.study, overview.result.front, most=100)
        body += [f"<h2>{escape(caption)}</h2>", _table(points, header)]
    for heading, rows in designs(overview).items():
        body += [f"<h2>{escape(heading)}</h2>", _table(rows)]
    if series := series_rows(overview.study, series_of(overview)):
        body += [f"<h2>{SERIES_TITLE}</h2>", _table(series, SERIES_HEADER)]
    fit = fit_of(overview)
    if fit:
        body += ["<h2>Calibration</h2>", fit._repr_html_()]
    pictures = [*_run_pictures(overview), *(_fit_pictures(overview, fit) if fit else ())]
    if shown := findings_of(overview):
        for heading, cells, remarks in shown.tables():
            body += [f"<h2>{escape(heading)}</h2>", _table(cells)]
            body += [f'<p class="note">{escape(each)}</p>' for each in remarks]
        pictures += shown.pictures()
    if figures := [_figure(overview, *picture) for picture in pictures]:
        body += ["<h2>Pictures</h2>", '<div class="pictures">', *figures, "</div>"]
    body += _failures(overview)
    if excluded := [(why, str(n)) for why, n in exclusions(overview).items()]:
        body += ["<h2>Kept, but excluded from the search</h2>", _table(excluded, ("Why", "Runs"))]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>",
        f"<style>{_STYLE}</style>",
    ]
    lines = ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body]
    return "\n".join([*lines, "</body>\n</html>\n"])


def _run_pictures(overview: Overview) -> Iterator[Picture]:
    """Those that have something to show."""
    result, history = overview.result, overview.result.history
    if not len(history) or result.task not in SEARCHES:
        return
    if result.front is not None:
        if result.front:
            yield "The front", lambda ax: plots.front(result, ax=ax)
        return
    yield "Each run, and the best so far", lambda ax: plots.convergence(result, ax=ax)
    yield "Where the runs lie", lambda ax: plots.evaluations(result, ax=ax)
    if len(history.mean):
        yield "The variables over time", lambda ax: plots.variables(result, ax=ax)
    if np.any(history.step_size > 0):
        yield "The step sizes over time", lambda ax: plots.step_sizes(result, ax=ax)


def _fit_pictures(overview: Overview, fit: "Fit") -> Iterator[Picture]:
    """Each vector output against its data, apart since their units differ; and all residuals."""
    outputs = overview.best_run()[1]

    for series in series_of(overview)[:_MOST_OUTPUTS_DRAWN]:
        draw = functools.partial(
            draw_series, series=series, outputs=outputs, factor=noise_factor(fit)
        )
        yield f"The best run's {series.name} against its data", draw
    yield "The residuals, in the order of the targets", lambda ax: plots.residuals(fit, ax=ax)


def _figure(overview: Overview, caption: str, draw: Callable[["Axes"], object]) -> str:
    """A PNG, whose size does not grow with the study, and in which a name is only pixels."""
    from matplotlib.figure import Figure

    figure, png = Figure(figsize=(6, 4), layout="constrained"), io.BytesIO()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # A glyph that the font lacks is drawn as a box; the tables have the name in full.
            warnings.simplefilter("ignore", UserWarning)
            draw(figure.subplots())
            for ax in figure.axes:
                _put_units(overview, ax)
            figure.savefig(png, format="png", dpi=150)
    except (ValueError, OverflowError) as error:
        # matplotlib cannot lay out values near the largest float. The rest is still wanted.
        warn(f"the picture {caption!r} cannot be drawn: {error}")
        return f'<p class="note">{escape(caption)}: cannot be drawn.</p>'
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'


def _put_units(overview: Overview, ax: "Axes") -> None:
    """Give the objective its name, and each axis that is named after a quantity its unit."""
    study, goal = overview.study, axis_label(overview.goal, overview.study.label(overview.goal))
    labels = study.output_labels | study.labels
    texts = {"objective": goal, "objective, by rank": f"{goal}, by rank"}
    texts |= {name: axis_label(name, label) for name, label in labels.items()}
    for axis in (ax.xaxis, ax.yaxis):
        if text := texts.get(axis.get_label_text()):
            axis.set_label_text(text, parse_math=False)


def _failures(overview: Overview) -> list[str]:
    kinds = failure_kinds(overview.result.history)
    if not kinds:
        return []
    rows = []
    for kind in kinds[:_MOST_KINDS_SHOWN]:
        ids = [*map(str, kind.ids[:_MOST_IDS_SHOWN]), *["..."] * (len(kind.ids) > _MOST_IDS_SHOWN)]
        rows.append((kind.summary, str(len(kind.ids)), ", ".join(ids), kind.latest))
    if rest := kinds[_MOST_KINDS_SHOWN:]:
        rows.append(("Others", str(sum(len(kind.ids) for kind in rest)), "", "See uqopt export."))
    table = _table(rows, ("Reason", "Runs", "Ids", "The latest in full"))
    advice = [f'<p class="note">{escape(line)}</p>' for line in retry_advice(overview)]
    return ["<h2>Failures</h2>", table, *advice]


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    lines = [f"<tr>{cells('th', header)}</tr>"] if header else []
    first = "td" if header else "th"
    lines += [f"<tr>{cells(first, row[:1])}{cells('td', row[1:])}</tr>" for row in rows]
    return "\n".join(["<table>", *lines, "</table>"])


def _replace(target: Path, data: bytes) -> None:
    """A browser that reloads meanwhile sees the old page or the new one, never half of one."""
    if target.exists() and not target.is_file():
        target.write_bytes(data)
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
