"""How a study stands, read from its store without writing to it."""

import math
import warnings
from typing import Any

import attrs
import numpy as np

from uqopt.candidates import Candidate
from uqopt.engine import settings
from uqopt.engine.loading import read_result
from uqopt.exit_reasons import ExitReason
from uqopt.outcomes import numeric
from uqopt.result import Result, too_few_runs
from uqopt.storage import lock, tables
from uqopt.study.file import Study
from uqopt.study.opening import build_optimizer, reading

_OTHER_STARTS = 'To look for other optima, try other starts, as "auto" does on a budget.'
# Where the remedy that `ExitReason.message` names is one of Python's.
_STOPS = {
    ExitReason.MAX_ITERATIONS: "The limit on generations was reached. Raise `max_iterations` to "
    "carry on.",
    ExitReason.STEP_TOLERANCE: f"Converged: the steps fell below their tolerance. {_OTHER_STARTS}",
    ExitReason.VALUE_TOLERANCE: "Converged: the values differ by less than their tolerance. "
    + _OTHER_STARTS,
    ExitReason.CONVERGED: f"Converged by the strategy's own test. {_OTHER_STARTS}",
    ExitReason.STALL: "The search stopped improving. A noisy objective needs `noisy = true` and a "
    "budget; otherwise try other starts or a larger population.",
    ExitReason.FLAT: "The objective is flat where it was sampled. Try a larger `sigma0` or another "
    "`start`, and check that the variables reach the simulator.",
    ExitReason.EXHAUSTED: "The strategy has no new point to offer. To carry on, refine the grid or "
    'use `method = "restarts"`.',
    ExitReason.NOTHING_FEASIBLE: "No feasible point was found. Check that the constraints can be "
    "met within the bounds, or give a feasible `start`.",
    ExitReason.ALL_FAILED: "Every run failed. `uqopt check` shows one run in full. If the fault is "
    "in the study, mend it and use `uqopt retry`; if not, raise `give_up_after` in [study].",
}

# The tasks that look for a best run.
SEARCHES = ("optimize", "calibration")


@attrs.frozen(eq=False)
class Overview:
    """A study's result so far.

    Attributes:
        study: The study file as it is now.
        result: The stored run; an empty one if the study has not `started`.
        pending: The points that are out.
        started: Whether there is a store.
        runner: Who is running the study, if anybody is.
        current: Whether the file's objective is the one that the results were judged by.
        inputs: Once a revision has excluded runs, what each run was given, by id and by name.
        added: How many runs were made elsewhere.
        excluded: How many runs do not apply to the study as it is, for each reason.
    """

    study: Study
    result: Result
    pending: list[Candidate] = attrs.Factory(list)
    started: bool = True
    runner: str | None = None
    current: bool = True
    inputs: dict[int, dict[str, Any]] = attrs.Factory(dict)
    added: int = 0
    excluded: dict[str, int] = attrs.Factory(dict)

    @property
    def goal(self) -> str:
        """What the objective's value is called."""
        objective = self.study.objective
        if not self.current:
            return "objective"
        return ", ".join(objective.names) or "sum of squares"

    @property
    def state(self) -> str:
        """Why the study stopped, or else where it is."""
        if not self.started:
            return "The study has not started."
        if self.runner:
            return f"Running: {self.runner}."
        if self.is_analysis:
            return self._state_of_analysis()
        if self.result.reasons or self.result.task not in SEARCHES:
            return explain_stop(self.result)
        return "The study has not finished."

    @property
    def is_analysis(self) -> bool:
        """Whether the file asks for more than a plain optimum, and so does the store."""
        holds_a_search = self.started and self.result.task in SEARCHES
        return not (self.study.question.is_plain or holds_a_search)

    def _state_of_analysis(self) -> str:
        from uqopt.study.tasks import fewest_useful_runs

        left = (self.study.budget or 0) - self.result.nfev
        lifted = ExitReason.BUDGET if left > 0 and left >= fewest_useful_runs(self.study) else None
        said = _STOPS | {ExitReason.CONVERGED: "Converged.", ExitReason.FLAT: "Nothing varies."}
        reasons = [said.get(each, each.message) for each in self.result.reasons if each != lifted]
        return " ".join(reasons) or "The study has not finished."

    def outputs(self) -> list[dict[str, Any]]:
        """What each finished run gave.

        Returns:
            Its outputs and formulas by name, in the order of the history.
        """
        return [outputs_of_run(self, row) for row in range(len(self.result.history))]

    def best_run(self) -> tuple[int | None, dict[str, Any]]:
        """The run that gave the result.

        Returns:
            Its id, and its outputs and formulas by name; None and none if there is no such run.
        """
        if (row := best_row(self.result)) is None:
            return None, {}
        return int(self.result.history.ids[row]), outputs_of_run(self, row)

    def unmended(self) -> list[int]:
        """The points that a retry would run.

        Returns:
            The ids of those that apply and have only ever failed.
        """
        history = self.result.history
        ids: dict[bytes, int | None] = {}
        columns = history.ids.tolist(), history.x, history.status, history.excluded
        for id_, x, status, excluded in zip(*columns, strict=True):
            if not excluded and (status == "ok" or x.tobytes() not in ids):
                ids[x.tobytes()] = None if status == "ok" else id_
        return [id_ for id_ in ids.values() if id_ is not None]


def best_row(result: Result) -> int | None:
    """Where in the history the run is that gave the result, if there is one."""
    history = result.history
    same = (np.column_stack([history.fun, history.x]) == np.append(result.fun, result.x)).all(1)
    return next(iter(np.flatnonzero(same & (history.violation <= result.violation)).tolist()), None)


def outputs_of_run(overview: Overview, row: int) -> dict[str, Any]:
    """The outputs and formulas, by name, of one run of the history."""
    study, history = overview.study, overview.result.history
    run = {
        name: _unpadded(values[row])
        for name, values in history.outputs.items()
        if not np.isnan(values[row]).all()
    }
    if not run and (study.outputs or not overview.current):
        # A Python function may have told a plain number, and kept others as extras.
        run = {name: np.asarray(y).tolist() for name, y in numeric(history.extras[row]).items()}
        if not (run or np.isnan(value := history.fun[row]).any()):
            names = history.objectives or [overview.goal]
            run = dict(zip(names, np.ravel(value).tolist(), strict=True))
    quantities = study.scoring.quantities
    if not (overview.current and quantities.formulas) or history.status[row] == "failed":
        return run
    outputs = {name: value for name, value in run.items() if name not in quantities.formulas}
    return outputs | quantities.formula_values(history.space.params(history.x[row]), outputs)


def read_overview(study: Study) -> Overview:
    """How a study stands. The store is only read, so this works while the study runs.

    Args:
        study: From `read_study`.

    Returns:
        The overview. If the file has changed since the last run, there is a warning, and the
        overview is that of the stored study.

    Raises:
        StoreError: If the store is damaged, or is no store.
    """
    return _read(study, abridged=False)


def read_status(study: Study) -> Overview:
    """The same, with no more of the history than `uqopt status` needs."""
    # The errors of a fit, and the figures of an analysis, rest on all runs.
    return _read(study, abridged=study.question.is_plain and not study.objective.match)


def _read(study: Study, abridged: bool) -> Overview:
    with reading(study) as db:
        if db is None:
            return Overview(study, build_optimizer(study).result, started=False)
        changes, runner = settings.scoring_changes(db, study.scoring), lock.holder(db)
        result = read_result(db, abridged=abridged)
        space = result.history.space
        unfinished = tables.read_unfinished(db, space)
        added, excluded = tables.count_added(db), tables.read_exclusions(db)
        inputs = tables.read_inputs(db) if excluded and not abridged else {}
    pending = [
        Candidate(id_, point, space)
        for id_, status, point in sorted(unfinished)
        if status == "pending"
    ]
    current = not changes and result.task in SEARCHES
    if result.task in SEARCHES:
        result = _under_present_limits(study, result)
        if changes := changes + ["[variables]: not as they were"] * (space != study.space):
            warnings.warn(
                f"{study.path}: {'; '.join(changes)}. This is the study as {study.store.name} "
                "holds it; `uqopt run --revise` brings that up to date.",
                stacklevel=2,
            )
    return Overview(study, result, pending, True, runner, current, inputs, added, excluded)


def explain_stop(result: Result) -> str:
    """Why the study stopped, with the remedies that a study file offers."""
    if result.task not in SEARCHES or ExitReason.CUSTOM in result.reasons:
        return result.message
    if said := too_few_runs(result):
        return said
    # Without a feasible point, talk of convergence or of noise would send the user astray.
    misleading = [r for r in result.reasons if r.converged or r is ExitReason.STALL]
    reasons = [r for r in result.reasons if result.success or r not in misleading]
    stops = [_STOPS.get(reason, reason.message) for reason in reasons or result.reasons]
    concluded = result._remark.partition(". ")[2] if result.task == "calibration" else ""
    if concluded and reasons == [ExitReason.CONVERGED]:
        return f"Converged. {concluded}"
    return " ".join(stops)


def _unpadded(value: Any) -> Any:
    """A row of `History.outputs`, without the NaN that follow a short vector."""
    if np.ndim(value) != 1:
        return value.tolist()
    return value[: np.flatnonzero(~np.isnan(value))[-1] + 1].tolist()


def _under_present_limits(study: Study, result: Result) -> Result:
    """`result` without the stops that have been lifted in the study file since."""
    best = result.fun if study.objective.maximizes else -result.fun
    target = study.target and (study.target if study.objective.maximizes else -study.target)
    lifted = {
        ExitReason.BUDGET: result.nfev < (study.budget or math.inf),
        ExitReason.MAX_ITERATIONS: result.nit < (study.max_iterations or math.inf),
        ExitReason.TARGET: target is None or np.any(best < target),
    }
    kept = tuple(reason for reason in result.reasons if not lifted.get(reason))
    if kept == (ExitReason.NOTHING_FEASIBLE,) or (
        kept == (ExitReason.ALL_FAILED,) and result.nfail < study.give_up_after
    ):
        kept = ()
    return attrs.evolve(result, reasons=kept)
