"""`export --results`: the figures of an analysis as CSV."""

import sys

import click

from uqopt.simulators.delimited import write_csv
from uqopt.study import Study, read_overview
from uqopt.study.findings import Shown


def write_figures(study: Study) -> None:
    if study.question.is_plain or study.task == "sample":
        raise click.UsageError("--results: this study has only its runs, and `status` sums them up")
    rows = Shown.of(read_overview(study)).figures()
    header = ["output", "figure", "input", "value", "low", "high"]
    # NaN is the one value that differs from itself.
    write_csv(sys.stdout, header, ([c if c == c else None for c in row] for row in rows))
