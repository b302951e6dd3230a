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
from uqopt.result import Result
from uqopt.storage import lock, tables
from uqopt.study.file import Study
from uqopt.study.opening import build_optimizer, reading

_OTHER_STARTS = 'To look for other optima, give the method "auto" a budget, or try other starts.'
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
    """

    study: Study
    result: Result
    pending: list[Candidate] = attrs.Factory(list)
    started: bool = True
    runner: str | None = None
    current: bool = True
    inputs: dict[int, dict[str, Any]] = attrs.Factory(dict)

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
        lifted = ExitReason.BUDGET if self.result.nfev < (self.study.budget or 0) else None
        said = _STOPS | {ExitReason.CONVERGED: "Converged.", ExitReason.FLAT: "Nothing varies."}
        reasons = [said.get(each, each.message) for each in self.result.reasons if each != lifted]
        return " ".join(reasons) or "The study has not finished."

    def outputs(self) -> list[dict[str, Any]]:
        """The outputs and formulas of each finished run by name, in the order of the history."""
        return [self._with_formulas(index, run) for index, run in enumerate(self._outputs())]

    def _with_formulas(self, index: int, run: dict[str, Any]) -> dict[str, Any]:
        history, quantities = self.result.history, self.study.scoring.quantities
        if not (self.current and quantities.formulas) or history.status[index] == "failed":
            return run
        outputs = {name: value for name, value in run.items() if name not in quantities.formulas}
        return outputs | quantities.formula_values(history.space.params(history.x[index]), outputs)

    def _outputs(self) -> list[dict[str, Any]]:
        history = self.result.history
        runs: list[dict[str, Any]] = [{} for _ in history.ids]
        for name, values in history.outputs.items():
            for run, value in zip(runs, values, strict=True):
                if not np.isnan(value).all():
                    run[name] = _unpadded(value)
        if self.current and not self.study.outputs:
            return runs
        # A Python function may have told a plain number, and kept others as extras.
        for run, extras, value in zip(runs, history.extras, history.fun.tolist(), strict=True):
            if not run:
                run |= {name: np.asarray(each).tolist() for name, each in numeric(extras).items()}
            if not (run or np.isnan(value).any()):
                run |= zip(history.objectives or [self.goal], np.ravel(value).tolist(), strict=True)
        return runs

    def best_run(self) -> tuple[int | None, dict[str, Any]]:
        """The id and the outputs of the run that gave the result, if there is one."""
        result, history = self.result, self.result.history
        same = (np.column_stack([history.fun, history.x]) == np.append(result.fun, result.x)).all(1)
        for index in np.flatnonzero(same & (history.violation <= result.violation)):
            return int(history.ids[index]), self._with_formulas(int(index), self._outputs()[index])
        return None, {}

    def unmended(self) -> list[int]:
        """The ids of the points that apply and have only ever failed, which a retry would run."""
        history = self.result.history
        ids: dict[bytes, int | None] = {}
        columns = history.ids.tolist(), history.x, history.status, history.excluded
        for id_, x, status, excluded in zip(*columns, strict=True):
            if not excluded and (status == "ok" or x.tobytes() not in ids):
                ids[x.tobytes()] = None if status == "ok" else id_
        return [id_ for id_ in ids.values() if id_ is not None]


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
    with reading(study) as db:
        if db is None:
            return Overview(study, build_optimizer(study).result, started=False)
        changes, runner = settings.scoring_changes(db, study.scoring), lock.holder(db)
        result = read_result(db)
        space = result.history.space
        unfinished = tables.read_unfinished(db, space)
        inputs = tables.read_inputs(db) if any(result.history.excluded) else {}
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
    return Overview(study, result, pending, runner=runner, current=current, inputs=inputs)


def explain_stop(result: Result) -> str:
    """Why the study stopped, with the remedies that a study file offers."""
    if result.task not in SEARCHES or ExitReason.CUSTOM in result.reasons:
        return result.message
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
