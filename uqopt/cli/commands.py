"""The commands and their options. Each imports its work only when called, to start quickly."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

import uqopt
from uqopt.cli.console import Exit, conventions, say, showing_log
from uqopt.simulators.text import PathLike, StandardInput, user_path
from uqopt.study import Study, add_runs, read_overview, read_study, tell_results
from uqopt.study.wording import count

_study = click.argument(
    "study",
    metavar="STUDY.toml",
    type=click.Path(path_type=Path, readable=False),
    callback=lambda _context, _parameter, path: path and read_study(user_path("STUDY", path)),
)
_ids = click.argument("ids", metavar="[ID]...", nargs=-1, type=click.IntRange(min=0))
_workers = click.option(
    "-w", "--workers", type=click.IntRange(min=1), metavar="N", help="Runs in flight at once."
)
_scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."
)
_quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
_verbose = click.option(
    "-v",
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _parameter, wanted: wanted and context.with_resource(showing_log()),
    help="Say which stage of the search begins, and why.",
)
_decimal = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if a file leaves it open."
)
_sheet = click.option("--sheet", help="The name of a workbook's sheet, if several have the table.")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        with conventions():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(uqopt.__version__, prog_name="uqopt")
def main() -> None:
    """Optimize a simulator that a study file describes.

    \b
    Exit codes:
      0    done
      1    `run` found no feasible design, the trial of `check` failed, or every retry did
      2    a fault in the command, the study file or a results file
      3    the machine is in trouble: the store, a disk, a licence, the cluster, a package, memory
      130  interrupted by Ctrl-C (143: by SIGTERM)
    """


@main.command()
@click.argument("path", metavar="[STUDY.toml]", default="study.toml")
@click.option(
    "-t",
    "--template",
    "templates",
    metavar="FILE",
    multiple=True,
    help="Make the study for the places in this template. It may be given several times.",
)
def init(path: str, templates: tuple[str, ...]) -> None:
    """Write a short study file to start from.

    Without a template, it runs as it stands. No file is overwritten.
    """
    from uqopt.study.starter import write_starter

    if not all([path, *templates]):
        raise click.UsageError("expected the name of a file, got nothing")
    write_starter(user_path("STUDY", path), [user_path("--template", each) for each in templates])
    todo = "Fill in its ranges, command and outputs, and try" if templates else "Try"
    say(f"Wrote {path}. {todo} it with `uqopt check {shlex.quote(path)}`.")


@main.command()
@_study
@click.option("--keep", is_flag=True, help="Keep the trial's folder, even if the run succeeds.")
def check(study: Study, keep: bool) -> None:
    """Validate a study, and try its simulator once.

    Shows the filled templates, the outputs that were read, and the job script of a [cluster].
    Nothing is stored, and no job is submitted.
    """
    from uqopt.cli.checking import check_study

    sys.exit(int(Exit.OK if check_study(study, keep) else Exit.NO_SUCCESS))


@main.command()
@_study
@_workers
@_scheduler
@_quiet
@_verbose
@click.option(
    "--revise", is_flag=True, help="Keep the runs, and carry on under the changed study file."
)
def run(
    study: Study, workers: int | None, scheduler: str | None, quiet: bool, revise: bool
) -> None:
    """Run a study to its end, or resume it."""
    from uqopt.cli import running

    success = running.run(study, workers or study.workers, scheduler, quiet, revise)
    sys.exit(int(Exit.OK if success else Exit.NO_SUCCESS))


@main.command()
@_study
@_ids
@_workers
@_scheduler
@_quiet
@_verbose
def retry(
    study: Study, ids: tuple[int, ...], workers: int | None, scheduler: str | None, quiet: bool
) -> None:
    """Run failed points again: all, or those with these ids.

    The new runs are stored beside the failures, and cost no budget.
    """
    from uqopt.cli import running

    success = running.retry(study, ids or None, workers or study.workers, scheduler, quiet)
    sys.exit(int(Exit.OK if success else Exit.NO_SUCCESS))


@main.command()
@_study
@click.option(
    "-n", type=click.IntRange(min=0), metavar="K", help="At most K points; by default one batch."
)
@click.option("--pending", is_flag=True, help="List the points that are out, and claim none.")
@_verbose
def ask(study: Study, n: int | None, pending: bool) -> None:
    """Claim new points, and write them as CSV.

    There is only the header if the study is done, or if results must come in first.
    """
    from uqopt.cli.stepping import ask_points, list_pending

    (list_pending if pending else ask_points)(study, n)


@main.command()
@_study
@click.argument("results", metavar="RESULTS.csv...", nargs=-1, required=True)
@_decimal
@_sheet
@_verbose
def tell(study: Study, results: tuple[str, ...], decimal: str | None, sheet: str | None) -> None:
    """Store results from CSV files or workbooks; - is standard input.

    A file has a column `id` and the outputs by name, and is taken whole or not at all. Telling it
    again is harmless.
    """
    from uqopt.cli.stepping import say_intake

    intake = tell_results(study, *map(_source, results), decimal=decimal, sheet=sheet)
    say_intake(intake, "result", "told before")


@main.command()
@_study
@click.argument("runs", metavar="RUNS.csv...", nargs=-1, required=True)
@_decimal
@_sheet
@_verbose
def add(study: Study, runs: tuple[str, ...], decimal: str | None, sheet: str | None) -> None:
    """Take in runs made elsewhere, from CSV files or workbooks; - is standard input.

    A file has the variables and the outputs by name, as `export` writes them. The runs cost no
    budget, and adding one twice adds it once.
    """
    from uqopt.cli.stepping import say_intake

    say_intake(
        add_runs(study, *map(_source, runs), decimal=decimal, sheet=sheet), "run", "stored before"
    )


def _source(path: str) -> PathLike:
    return StandardInput() if path in ("-", "/dev/stdin") else path


@main.command()
@_study
@_ids
@click.option("--all", "everything", is_flag=True, help="Withdraw every point that is out.")
def cancel(study: Study, ids: tuple[int, ...], everything: bool) -> None:
    """Withdraw points whose jobs were lost.

    They cost no budget, and are offered again under new ids.
    """
    from uqopt.study.stepping import cancel_points

    if bool(ids) == everything:
        raise click.UsageError("expected either ids or --all")
    cancelled = cancel_points(study, None if everything else ids)
    say(f"Cancelled {count(len(cancelled), 'point')}.")


@main.command()
@_study
@click.option("--json", "as_json", is_flag=True, help="Write JSON, for scripts.")
def status(study: Study, as_json: bool) -> None:
    """Show the best design so far, and the failures."""
    from uqopt.cli.status import status_of

    click.echo(status_of(study, as_json))


@main.command()
@_study
@click.option("--results", is_flag=True, help="Write the figures of an uncertainty task instead.")
def export(study: Study, results: bool) -> None:
    """Write every finished run as CSV, to standard output."""
    if results:
        from uqopt.cli.findings import write_figures

        write_figures(study)
        return
    from uqopt.study.runs import write_history

    write_history(sys.stdout, read_overview(study))


@main.command()
@_study
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Where to write; by default STUDY.html, and - is standard output.",
)
def report(study: Study, output: str | None) -> None:
    """Write one self-contained HTML page, with pictures."""
    from uqopt.cli.report import write_report

    write_report(
        study, str(user_path("--output", output)) if output and output[0] == "~" else output
    )
