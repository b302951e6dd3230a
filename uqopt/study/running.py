"""A study driven by its own simulator: to its end, or over its failed points again."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import suggestion
from uqopt.engine.arguments import ShapeError
from uqopt.evaluation.cluster import seconds_in
from uqopt.history import History
from uqopt.optimizer import AskTell, runner_of
from uqopt.outcomes import Told
from uqopt.result import Result
from uqopt.simulators import InputError, Simulator
from uqopt.simulators.inspecting import filled_names, format_risks, unused_variables
from uqopt.simulators.objective import needed_outputs
from uqopt.simulators.scoring import Scorer
from uqopt.storage import lock
from uqopt.study.file import Study
from uqopt.study.opening import criterion, open_study
from uqopt.study.stepping import refusing_ids


def run_study(study: Study, optimizer: AskTell | None = None, **options: Any) -> Result:
    """Run a study to its end, or resume it.

    Args:
        study: From `read_study`.
        optimizer: From `open_study`, as after a revision; by default the study is opened here.
        **options: The keywords of `Optimizer.run`, which take the place of the file's.

    Returns:
        The result.

    Raises:
        InputError: If the study has no simulator, or a constrained output changes its length.
        MachineError: If the machine fails, rather than a design.
    """
    simulator = simulator_of(study)
    optimizer = optimizer or open_study(study)
    _give_a_new_chance(study, optimizer)
    with _blaming_constraints(study):
        settings: dict[str, Any] = _settings(study) | {"asynchronous": study.asynchronous}
        return optimizer.run(simulator, **settings | options)


def retry_runs(study: Study, ids: Iterable[int] | None = None, **options: Any) -> History:
    """Run failed points again. The new runs are stored beside the failures, and cost no budget.

    Args:
        study: From `read_study`.
        ids: Those of failed runs; by default all points that have only ever failed.
        **options: The keywords of `Optimizer.retry`, which take the place of the file's.

    Returns:
        The new runs.

    Raises:
        InputError: If the study has no simulator or no store, or an id is not of a failed run.
    """
    simulator, which = simulator_of(study), None if ids is None else list(dict.fromkeys(ids))
    optimizer = _with_failures(study, which)[0]
    with _blaming_constraints(study):
        return optimizer.retry(simulator, which, **_settings(study) | options)


def failed_points(study: Study, ids: Iterable[int] | None) -> list[dict[str, Any]]:
    """The points, by name, that `retry_runs` would run."""
    return _with_failures(study, None if ids is None else list(dict.fromkeys(ids)))[1]


@attrs.frozen
class FormulaModel:
    """Stands in for the simulator of a study whose objective and constraints need no output."""

    scoring: Scorer

    def __call__(self, x: FloatArray) -> Told:
        return self.scoring.outcome({}, self.scoring.quantities.space.params(x))


def is_stepped(study: Study) -> bool:
    """Whether its results must come from outside."""
    return study.simulator is None and bool(study.outputs)


def simulator_of(study: Study) -> Simulator | FormulaModel:
    if is_stepped(study):
        raise study.error(
            "simulator",
            "missing, and `uqopt run` needs it. Without one, use `uqopt ask` and `uqopt tell`."
            + "".join(f" {doubt}" for doubt in _doubtful_outputs(study)),
        )
    return study.simulator or FormulaModel(study.scoring)


def _doubtful_outputs(study: Study) -> Iterator[str]:
    """Where no outputs are declared, a misspelt name in a formula passes for one."""
    quantities = study.scoring.quantities
    others = [*study.space.names, *quantities.formulas]
    for name in quantities.outputs_behind(quantities.formulas):
        close = difflib.get_close_matches(name, others, n=1, cutoff=0.75)
        close += [other for other in others if other.lower() == name.lower()]
        if close and name not in study.output_labels:
            yield f"The unknown name {name!r} is taken for an output. Did you mean {close[0]!r}?"


def job_script(study: Study) -> str:
    """The script of the jobs that `[cluster]` asks for. Raises `InputError` for its faults."""
    import psutil

    from uqopt.evaluation.batch_queue import BatchQueue

    assert study.cluster is not None
    network, known = study.cluster.network, psutil.net_if_addrs()
    if network is not None and network not in known:
        hint = suggestion(network, known)
        raise study.error("cluster", f"network: this machine has no interface {network!r}. {hint}")
    try:
        return BatchQueue(study.cluster, study.store).script()
    except ValueError as error:
        raise study.error("cluster", str(error)) from None


def oversights(study: Study) -> Iterator[str]:
    """What is allowed, but rarely meant."""
    if (simulator := study.simulator) is not None:
        if unused := unused_variables(simulator):
            yield f"{study.path}: [variables] no template or command uses {', '.join(unused)}"
        yield from format_risks(simulator, study.space.params(np.array(study.trial_point)))
        limit = study.cluster and seconds_in(study.cluster.walltime)
        if limit and (simulator.timeout or 0) >= limit:
            yield f"{study.path}: [cluster] walltime ends a job before the simulator's timeout does"
    else:
        yield from (f"{study.path}: [formulas] {doubt}" for doubt in _doubtful_outputs(study))
    names = [*needed_outputs(study.objective), *(filled_names(simulator) if simulator else ())]
    for name, column in study.scoring.quantities.only(names).columns.items():
        has_numbers = any(isinstance(cell, int | float) for cell in column.cells.values())
        for key, cell in column.cells.items():
            if cell is None or (has_numbers and isinstance(cell, str)):
                fault = "is empty" if cell is None else f"is the text {cell!r} among numbers"
                yield f"{study.path}: [variables] {name} {fault} in the row {key}"
                break
    if study.budget is study.wall_time is study.max_iterations is None and not study.table:
        yield f"{study.path}: [study] has no budget, so the study goes on until the method stops"


def resumption(study: Study, optimizer: AskTell) -> tuple[int, int] | None:
    """How many runs are finished and pending, if `run_study` would take up earlier work."""
    _give_a_new_chance(study, optimizer)
    store, pending = runner_of(optimizer).runs.store, len(optimizer.pending)
    nfev = run_counts(optimizer)[0]
    if store is None or not (nfev or pending) or optimizer.done or lock.holder(store.db):
        return None
    return nfev, pending


def run_counts(optimizer: AskTell) -> tuple[int, int]:
    """`nfev` and `nfail`, without the cost of a `Result`."""
    log = runner_of(optimizer).runs.log
    return log.nfev, log.nfail


def _give_a_new_chance(study: Study, optimizer: AskTell) -> None:
    """Earlier failures do not count towards giving up: their cause may have been mended."""
    optimizer.stop = criterion(study, failed_before=(failed := run_counts(optimizer)[1]))
    if hasattr(optimizer, "give_up_at"):
        optimizer.give_up_at = failed + study.give_up_after


def _settings(study: Study) -> dict[str, Any]:
    return {
        "workers": study.workers,
        "executor": study.cluster,
        "confirm_failures": study.confirm_failures,
    }


def _with_failures(study: Study, ids: list[int] | None) -> tuple[AskTell, list[dict[str, Any]]]:
    if not study.store.exists():
        raise InputError(f"{study.path}: no run has failed, as {study.store} does not exist.")
    optimizer = open_study(study)
    with refusing_ids(study, "Nothing was run."):
        points = runner_of(optimizer).failed_points(ids)
    return optimizer, [study.space.params(x) for x in points]


@contextlib.contextmanager
def _blaming_constraints(study: Study) -> Iterator[None]:
    try:
        yield
    except ShapeError as error:
        raise study.error(
            "constraints",
            f"an output's length differs from run to run ({error}). Constrain one of a fixed "
            "length, such as the largest element. Every other result is saved.",
        ) from None
