"""`check`: all that can go wrong with a study, found before its budget is at stake."""

import itertools
import shlex

import attrs
import click
import numpy as np

from uqopt.cli.console import count, say, warn
from uqopt.cli.wording import aligned, numbers, output_role, variable_range
from uqopt.outcomes import Failure, Outcome
from uqopt.simulators import Simulator, Trial
from uqopt.simulators.inspecting import lines_with_variables
from uqopt.simulators.objective import goal_sizes
from uqopt.simulators.results import column_span
from uqopt.study.file import Study
from uqopt.study.opening import compare_with_store
from uqopt.study.running import oversights

_MOST_LINES_SHOWN = 200
_MOST_CHARACTERS_SHOWN = 500


def check_study(study: Study, keep: bool) -> bool:
    """Validate the study against its store, run one trial, and say whether that succeeded."""
    compare_with_store(study)
    for oversight in oversights(study):
        warn(oversight)
    params = study.space.params(np.array(study.trial_point))
    pairs = zip(study.space, params.values(), strict=True)
    _show("Variables", aligned([(v.name, numbers(x), variable_range(v, x)) for v, x in pairs]))
    if study.simulator is None:
        sizes = dict.fromkeys(study.outputs, 1) | goal_sizes(study.objective)
        columns = ", ".join(["id", *itertools.starmap(column_span, sizes.items())])
        say(f"{study.path} is valid, with no [simulator]. `uqopt tell` reads: {columns}.")
        return True

    simulator = attrs.evolve(study.simulator, keep="always") if keep else study.simulator
    say("Trying the simulator ...")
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

    objective, rows = study.objective, []
    for name in simulator.outputs:
        if (value := trial.outputs.get(name)) is None:
            rows.append((name, "not read", ""))
        else:
            rows.append(
                (name, numbers(value), output_role(objective, name, value, study.constraint_tol))
            )
    _show("Outputs", aligned(rows))
    if len(trial.unread) > 1:  # The first is in the failure's reason.
        _show("Not read", [f"  {name} {fault}" for name, fault in trial.unread.items()])
    if objective.match and isinstance(trial.outcome, Outcome):
        _show("Objective", [f"  sum of squares  {numbers(trial.outcome.value)}"])


def _clipped(line: str) -> str:
    return line if len(line) <= _MOST_CHARACTERS_SHOWN else line[:_MOST_CHARACTERS_SHOWN] + " ..."


def _show(title: str, lines: list[str]) -> None:
    click.echo("\n".join([title, *lines, ""]))
