"""`ask`, `tell` and `cancel`: a study stepped from outside, by any number of processes at once."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from uqopt.candidates import Candidate
from uqopt.cli import internals
from uqopt.cli.console import count, say, warn
from uqopt.cli.opening import open_study
from uqopt.cli.study_file import Study
from uqopt.cli.wording import explain_stop, failure_lines
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Failure, Told
from uqopt.simulators import InputError, echoes
from uqopt.simulators.results import Results, read_results, same_result
from uqopt.simulators.tables import write_csv
from uqopt.simulators.text import PathLike, StandardInput

_ASK_FIRST = "Ids come from `uqopt ask`."
_OTHER_POINT = (
    "If the run was made there, store it with `uqopt add STUDY RUNS.csv`, and cancel the id. "
    "If it was made as asked, remove the column."
)


def ask_points(study: Study, n: int | None) -> None:
    """Claim `n` points, or the strategy's natural batch, and write them out."""
    optimizer = open_study(study)
    internals.leave_pending_to_others(optimizer)
    if optimizer.batch_size is None and study.workers > 1:
        optimizer.batch_size = study.workers
    claimed = list(optimizer.ask(n))
    # One call never crosses a generation.
    while claimed and n and len(claimed) < n and (more := optimizer.ask(n - len(claimed))):
        claimed += more
    _write_points(study.space.names, claimed)
    if len(claimed) < (1 if n is None else n):
        say(_why_no_more(study, optimizer))


def list_pending(study: Study, n: int | None) -> None:
    from uqopt.cli.overview import read_overview

    overview = read_overview(study)
    _write_points(overview.result.history.space.names, overview.pending[:n])


def tell_results(study: Study, paths: Sequence[str], decimal: str | None) -> None:
    """Store each file in one transaction, once all of them have been read."""
    names = {"variables": study.space.names, "extras": study.outputs}
    sources: dict[str, PathLike] = {}
    for path in paths:
        source = StandardInput() if path in ("-", "/dev/stdin") else path
        sources[str(source)] = source
    files = {
        name: read_results(source, study.objective, **names, decimal=decimal)
        for name, source in sources.items()
    }
    optimizer = _reopen(study)
    new = [told for each in files.items() for told in _tell(study, optimizer, *each).values()]
    counts = {
        "failed": sum(isinstance(outcome, Failure) for outcome in new),
        "told before": sum(len(results.outcomes) for results in files.values()) - len(new),
        "not run yet": sum(len(results.waiting) for results in files.values()),
    }
    details = ", ".join(f"{n} {what}" for what, n in counts.items() if n)
    say(f"Stored {count(len(new), 'new result')}" + (f" ({details})." if details else "."))


def cancel_points(study: Study, ids: Iterable[int] | None) -> None:
    """Withdraw these points, or with None all that are out."""
    optimizer = _reopen(study)
    chosen = optimizer.pending.ids.tolist() if ids is None else list(dict.fromkeys(ids))
    try:
        optimizer.cancel(chosen)
    except OSError:
        raise
    except (ValueError, OverflowError) as error:
        fault = str(error).removeprefix("which: ")
        raise InputError(f"{study.path}: {fault}. Nothing was cancelled.") from None
    say(f"Cancelled {count(len(chosen), 'point')}.")


def _reopen(study: Study) -> Optimizer[Any]:
    if not study.store.exists():
        raise InputError(
            f"{study.path}: no point is out, as {study.store} does not exist. {_ASK_FIRST}"
        )
    return open_study(study)


def _write_points(names: Sequence[str], candidates: Iterable[Candidate]) -> None:
    rows = ([candidate.id, *candidate.params.values()] for candidate in candidates)
    write_csv(sys.stdout, ["id", *names], rows)


def _why_no_more(study: Study, optimizer: Optimizer[Any]) -> str:
    result, out = optimizer.result, len(optimizer.pending)
    if result.reasons:
        failures = [] if result.success else failure_lines(result.history)
        return "\n".join([f"The study is done. {explain_stop(study, result)}", *failures])
    return f"No more points until results come in: {count(out, 'point')} pending."


def _tell(study: Study, optimizer: Optimizer[Any], path: str, results: Results) -> dict[int, Told]:
    """Tell the outcomes that the store does not have yet, and return them."""
    new = _not_yet_told(study, optimizer, path, results)
    while new:
        try:
            internals.store_outcomes(optimizer, new)
            break
        except OSError:
            raise
        except ValueError as error:
            # Another process may have told some of them since we looked.
            before, new = new, _not_yet_told(study, optimizer, path, results)
            if len(new) == len(before):
                raise InputError(f"{path}: {error}. Nothing in this file was stored.") from None
    internals.update_strategy(optimizer)
    return new


def _not_yet_told(
    study: Study, optimizer: Optimizer[Any], path: str, results: Results
) -> dict[int, Told]:
    finished, points = internals.known_runs(optimizer, list(results.outcomes))

    def refusal(id_: int, column: str, fault: str) -> InputError:
        where = f"{path}, row {results.rows[id_]}, column {column!r}"
        return InputError(f"{where}: id {id_} {fault} Nothing in this file was stored.")

    variables, near = {variable.name: variable for variable in study.space}, []
    for id_, outcome in results.outcomes.items():
        if id_ in finished:
            stored = finished[id_]
            if not same_result(stored, outcome):
                both = f"{_brief(stored)}, not {_brief(outcome)}"
                raise refusal(id_, "id", f"already has another result: {both}.")
            continue
        if id_ not in points:
            raise refusal(id_, "id", f"is unknown. {_ASK_FIRST}")
        # Every study has an id 0, so only the variables give away a file from another one.
        asked = Candidate(id_, points[id_], study.space).params
        for name, cell in results.echoes[id_].items():
            verdict = echoes.compare(cell, asked[name], variables[name])
            fault = f"was asked at {asked[name]!r}, not at {cell}."
            if verdict == "other":
                raise refusal(id_, name, f"{fault} {_OTHER_POINT}")
            if verdict == "near":
                where = f"{path}, row {results.rows[id_]}, column {name!r}"
                near.append(f"{where}: id {id_} {fault} That is within 1%, so it counts as asked.")
    if near:
        warn(near[0] + (f" So do {len(near) - 1} more values." if near[1:] else ""))
    return {id_: outcome for id_, outcome in results.outcomes.items() if id_ not in finished}


def _brief(told: Told) -> str:
    if isinstance(told, Failure):
        return "failed"
    if isinstance(told, float):
        return repr(told)
    text = ", ".join(f"{name} = {value!r}" for name, value in (told.extras or {}).items())
    return f"({text[:200]}{'...' * (len(text) > 200)})" if text else repr(told.value)
