"""A study stepped from outside, by any number of processes at once."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator

import attrs

from uqopt.candidates import Candidate
from uqopt.optimizer import AskTell, runner_of
from uqopt.outcomes import Failure, Told, Unscored, same_result
from uqopt.simulators import InputError, echoes
from uqopt.simulators.objective import needed_outputs
from uqopt.simulators.results import Results, read_results
from uqopt.simulators.text import PathLike
from uqopt.study.file import Study
from uqopt.study.opening import open_study

_ASK_FIRST = "Ids come from `uqopt ask`."
_OTHER_POINT = (
    "If the run was made there, store it with `uqopt add STUDY RUNS.csv`, and cancel the id. "
    "If it was made as asked, remove the column."
)


@attrs.frozen
class Intake:
    """What became of the rows of some files.

    Attributes:
        new: How many were stored.
        failed: How many of those are failed runs.
        excluded: How many of those do not apply to the study as it is.
        known: How many the store had already.
        waiting: How many have not been run yet.
    """

    new: int
    failed: int
    known: int
    waiting: int
    excluded: int = 0


def claim_points(study: Study, optimizer: AskTell, n: int | None) -> list[Candidate]:
    """At most `n` new points, or the strategy's natural batch."""
    # A reopened optimizer would hand out again what is pending, which other jobs are running.
    runner_of(optimizer).release([])
    if optimizer.batch_size is None and study.workers > 1:
        optimizer.batch_size = study.workers
    claimed = list(optimizer.ask(n))
    # One call never crosses a generation.
    while claimed and n and len(claimed) < n and (more := optimizer.ask(n - len(claimed))):
        claimed += more
    return claimed


def tell_results(
    study: Study, *paths: PathLike, decimal: str | None = None, sheet: str | int | None = None
) -> Intake:
    """Store the results of asked points from CSV files. Telling a result again is harmless.

    Args:
        study: From `read_study`.
        *paths: Files with a column `id`, and the outputs by name. Each is taken whole or not at
            all, once all of them have been read.
        decimal: The decimal mark, if a file leaves it open.
        sheet: The sheet of each workbook, by its name or its number from 1, if it has several.

    Returns:
        The counts of rows.

    Raises:
        InputError: If a file cannot be read, or an id is unknown or has another result.
    """
    names = {"variables": study.space.names, "extras": study.outputs}
    files = {
        str(path): read_results(path, study.scoring, **names, decimal=decimal, sheet=sheet)
        for path in {str(path): path for path in paths}.values()
    }
    optimizer = _reopen(study)
    new = [told for each in files.items() for told in _tell(study, optimizer, *each).values()]
    return Intake(
        new=len(new),
        failed=sum(isinstance(outcome, Failure) for outcome in new),
        known=sum(len(results.outcomes) for results in files.values()) - len(new),
        waiting=sum(len(results.waiting) for results in files.values()),
    )


def cancel_points(study: Study, ids: Iterable[int] | None) -> list[int]:
    """Withdraw these points, or with None all that are out, and return their ids."""
    optimizer = _reopen(study)
    chosen = optimizer.pending.ids.tolist() if ids is None else list(dict.fromkeys(ids))
    with refusing_ids(study, "Nothing was cancelled."):
        optimizer.cancel(chosen)
    return chosen


@contextlib.contextmanager
def refusing_ids(study: Study, consequence: str) -> Iterator[None]:
    """Turn the engine's complaint about the ids in `which` into one about the user's input."""
    try:
        yield
    except OSError:  # A `StoreError` is a ValueError too.
        raise
    except (ValueError, OverflowError) as error:
        fault = str(error).removeprefix("which: ")
        raise InputError(f"{study.path}: {fault}. {consequence}") from None


def _reopen(study: Study) -> AskTell:
    if not study.store.exists():
        raise InputError(
            f"{study.path}: no point is out, as {study.store} does not exist. {_ASK_FIRST}"
        )
    return open_study(study)


def _tell(study: Study, optimizer: AskTell, path: str, results: Results) -> dict[int, Told]:
    """Tell the outcomes that the store does not have yet, and return them."""
    new = _not_yet_told(study, optimizer, path, results)
    runner = runner_of(optimizer)
    while new:
        try:
            # Apart from the update, so that an error here means that nothing was stored.
            runner.tell(list(new), list(new.values()))
            break
        except OSError:
            raise
        except ValueError as error:
            # Another process may have told some of them since we looked.
            before, new = new, _not_yet_told(study, optimizer, path, results)
            if len(new) == len(before):
                raise InputError(f"{path}: {error}. Nothing in this file was stored.") from None
    runner.settle()
    return new


def _not_yet_told(study: Study, optimizer: AskTell, path: str, results: Results) -> dict[int, Told]:
    finished, points = _known_runs(optimizer, list(results.outcomes))

    def refusal(id_: int, column: str, fault: str) -> InputError:
        where = f"{path}, row {results.rows[id_]}, column {column!r}"
        return InputError(f"{where}: id {id_} {fault} Nothing in this file was stored.")

    variables, near = {variable.name: variable for variable in study.space}, []
    new: dict[int, Told] = {}
    for id_, outcome in results.outcomes.items():
        if id_ not in points:
            raise refusal(id_, "id", f"is unknown. {_ASK_FIRST}")
        asked = Candidate(id_, points[id_], study.space).params
        if isinstance(outcome, Unscored):
            outcome = study.scoring.outcome(outcome.outputs or {}, asked)
        if id_ in finished:
            stored = finished[id_]
            if not same_result(stored, outcome):
                both = f"{_brief(stored)}, not {_brief(outcome)}"
                raise refusal(id_, "id", f"already has another result: {both}.")
            continue
        new[id_] = outcome
        # Every study has an id 0, so only the variables give away a file from another one.
        for name, cell in results.echoes[id_].items():
            verdict = echoes.compare(cell, asked[name], variables[name])
            fault = f"was asked at {asked[name]!r}, not at {cell}."
            if verdict == "other":
                if name in needed_outputs(study.objective):
                    fault += " If the column is an output, name all outputs under [outputs]."
                raise refusal(id_, name, f"{fault} {_OTHER_POINT}")
            if verdict == "near":
                where = f"{path}, row {results.rows[id_]}, column {name!r}"
                near.append(f"{where}: id {id_} {fault} That is within 1%, so it counts as asked.")
    if near:
        others = f" So do {len(near) - 1} more values." if near[1:] else ""
        warnings.warn(near[0] + others, stacklevel=4)
    return new


def _known_runs(optimizer: AskTell, ids: list[int]) -> tuple[dict[int, Told], dict[int, bytes]]:
    """Of these ids, the outcomes of the finished ones, and the points of all that are known."""
    runner = runner_of(optimizer)
    runner.pending()  # It takes in what other processes have stored.
    log, jobs = runner.runs.log, runner.runs.queue.out | runner.runs.queue.cancelled
    rows = {id_: row for id_ in ids if (row := log.row_of(id_)) is not None}
    finished = {id_: log.runs.outcome(row) for id_, row in rows.items()}
    points = {id_: job[1] for id_, job in jobs.items()}
    return finished, points | {id_: log.runs.points[row] for id_, row in rows.items()}


def _brief(told: Told) -> str:
    if isinstance(told, Failure):
        return "failed"
    if isinstance(told, float):
        return repr(told)
    named = told.outputs or {}
    if list(named.values()) in ([], [told.value]):
        return repr(told.value)
    text = ", ".join(f"{name} = {value!r}" for name, value in named.items())
    return f"({text[:200]}{'...' * (len(text) > 200)})"
