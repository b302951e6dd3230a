"""`check`: all that can go wrong with a study, found before its budget is at stake."""

import itertools
import shlex
from pathlib import Path
from typing import Any

import attrs
import click
import numpy as np

from uqopt.cli.console import say, warn
from uqopt.cli.running import checked_job_script
from uqopt.cli.wording import aligned
from uqopt.outcomes import Failure, Outcome
from uqopt.simulators import Simulator, Trial
from uqopt.simulators.inspecting import lines_with_variables
from uqopt.simulators.operations import FormulaError
from uqopt.simulators.results import column_span
from uqopt.study.file import Study
from uqopt.study.opening import compare_with_store
from uqopt.study.running import is_stepped, oversights, simulator_of
from uqopt.study.series import SERIES_HEADER, SERIES_TITLE, compared_series, series_rows
from uqopt.study.wording import count, numbers, output_rows, variable_rows

_MOST_LINES_SHOWN = 200
_MOST_FILES_SHOWN = 30
_MOST_CHARACTERS_SHOWN = 500


def check_study(study: Study, keep: bool) -> bool:
    """Validate the study against its store, run one trial, and say whether that succeeded."""
    compare_with_store(study)
    for oversight in oversights(study):
        warn(oversight)
    start = np.array(study.trial_point)
    _show("Variables", aligned(variable_rows(study, study.space, start)))
    if study.simulator is None and not is_stepped(study):
        outcome = simulator_of(study)(start)
        _show_formulas(study, study.space.params(start), {})
        if isinstance(outcome, Failure):
            say(f"The trial run failed: {outcome.reason}")
            return False
        say(f"{study.path} is valid. Its formulas need no simulator.")
        return True
    if study.simulator is None:
        sizes = {name: study.scoring.needed.get(name) or 1 for name in study.outputs}
        columns = ", ".join(["id", *itertools.starmap(column_span, sizes.items())])
        say(f"{study.path} is valid, with no [simulator]. `uqopt tell` reads: {columns}.")
        return True

    simulator = attrs.evolve(study.simulator, keep="always") if keep else study.simulator
    if study.cluster is None:
        say("Trying the simulator ...")
    else:
        _show(
            "Job script", [f"  {line}".rstrip() for line in checked_job_script(study).splitlines()]
        )
        without = ", and without the `setup` of [cluster]" if study.cluster.setup else ""
        say(f"Trying the simulator on this machine{without} ...")
    trial = simulator.trial(study.trial_point)
    _show_trial(study, simulator, trial)
    if isinstance(trial.outcome, Failure):
        say(f"The trial run failed: {trial.outcome.reason}")
        return False
    folder = f" Its folder is {trial.folder}" if trial.folder else ""
    say(f"{study.path} is valid. The trial run took {trial.seconds:.3g} s.{folder}")
    return True


def _show_trial(study: Study, simulator: Simulator, trial: Trial) -> None:
    for name, text in trial.files.items():
        lines = text.removesuffix("\n").split("\n")
        shown = list(range(1, len(lines) + 1))
        title = f"Template {name}, filled"
        if len(lines) > _MOST_LINES_SHOWN:
            shown = lines_with_variables(simulator, name)[:_MOST_LINES_SHOWN]
            title += f" ({count(len(lines), 'line')}; only those with a variable are shown)"
        _show(title, [f"{n:6} | {_clipped(lines[n - 1])}".rstrip() for n in shown])
    _show("Commands", [f"  {shlex.join(command)}" for command in trial.commands])

    outputs = {name: trial.outputs.get(name) for name in simulator.outputs}
    _show("Outputs", aligned(output_rows(study, outputs)))
    _show_formulas(study, trial.params, trial.outputs)
    if len(trial.unread) > 1:  # The first is in the failure's reason.
        _show("Not read", [f"  {name} {fault}" for name, fault in trial.unread.items()])
    if trial.unread and trial.folder:
        _show("Files in the run's folder", aligned(_files_in(Path(trial.folder))))
    if study.objective.match and isinstance(trial.outcome, Outcome):
        _show("Objective", [f"  sum of squares  {numbers(trial.outcome.value)}"])
        formulas = study.scoring.quantities.formula_values(trial.params, trial.outputs)
        if series := series_rows(study, compared_series(study.objective, trial.outputs | formulas)):
            _show(SERIES_TITLE, aligned([SERIES_HEADER, *series]))


def _files_in(folder: Path) -> list[tuple[str, str]]:
    """An output that was not read is often in another file than the study says."""
    files = sorted(path for path in folder.iterdir() if path.is_file())[:_MOST_FILES_SHOWN]
    return [(path.name, count(path.stat().st_size, "byte")) for path in files]


def _show_formulas(study: Study, params: dict[str, Any], outputs: dict[str, Any]) -> None:
    quantities = study.scoring.quantities
    values, valid = quantities.values(params, outputs), quantities.formula_values(params, outputs)
    faults = [
        f"  {name} has no value: {fault}"
        for name in quantities.formulas
        if isinstance(fault := values[name], FormulaError)
    ]
    if quantities.formulas:
        _show("Formulas", [*aligned(output_rows(study, valid)), *faults])


def _clipped(line: str) -> str:
    return line if len(line) <= _MOST_CHARACTERS_SHOWN else line[:_MOST_CHARACTERS_SHOWN] + " ..."


def _show(title: str, lines: list[str]) -> None:
    click.echo("\n".join([title, *lines, ""]))
