"""`report`: writing a study's page to a file."""

import importlib
import os
import sys
from pathlib import Path

import click

from uqopt.cli.console import Exit, fail, needing_extra, warn
from uqopt.simulators.text import user_path
from uqopt.study import Study, read_overview
from uqopt.study.report.page import page


def write_report(study: Study, output: str | None) -> None:
    """Write the page to a file, whose name is printed, or for "-" to standard output."""
    with needing_extra("plot", "matplotlib", "`uqopt report`"):
        importlib.import_module("matplotlib")

    target = study.path.with_suffix(".html") if output is None else user_path("--output", output)
    if target.resolve() in (study.path.resolve(), study.store.resolve()):
        fail(f"--output: {target} is the study itself. Name another file.", Exit.BAD_INPUT)
    text = page(read_overview(study))
    if study.simulator and study.simulator.env:
        warn("the report shows the study file, with its `env`. Look at that before you send it.")
    if output == "-":
        sys.stdout.write(text)
        return
    try:
        _replace(target, text.encode(errors="backslashreplace"))
    except OSError as error:
        problem = f"{target} cannot be written: {error.strerror}"
        fail(f"{problem}. Name another file with --output.", Exit.UNAVAILABLE)
    click.echo(target)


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
