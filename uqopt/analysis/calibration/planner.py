"""The runs of a calibration: those of a search for the best fit, and then those for its errors."""

from types import SimpleNamespace
from typing import Any, cast

import attrs
import numpy as np

from uqopt.analysis.calibration.refinement import Refinement
from uqopt.analysis.calibration.search import FitSearch
from uqopt.analysis.calibration.stencil import DifferenceRuns, StepsLike, scaled_steps
from uqopt.common.arrays import FloatArray, pack
from uqopt.engine import soundness
from uqopt.engine.blas import one_blas_thread
from uqopt.engine.planner import Planner
from uqopt.engine.results import Summary
from uqopt.engine.runner import Runner
from uqopt.engine.search import SearchPlanner
from uqopt.exit_reasons import ExitReason
from uqopt.history import told_matrix
from uqopt.optimizer import AskTell, runner_of
from uqopt.problem.scaling import Scaling
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion
from uqopt.storage.codec import OutdatedState


@attrs.define(eq=False)
class ErrorRounds:
    """How far the runs for the errors have come.

    Attributes:
        searched_under: The budget under which the search last proposed.
        refinement: Which runs to make next; None before the first.
        centre: The centre of its stencil in the user's units, exactly as it was run.
        best_id, steps: The best run and the user's steps for which it holds.
        queued: Whether its points are in the queue.
        count: The rounds so far.
        ended_before: Why the calibration ended, if an earlier release finished it.
    """

    searched_under: int | None = None
    refinement: Refinement | None = None
    centre: FloatArray = attrs.Factory(lambda: np.empty(0))
    best_id: int = -1
    steps: list[float] = attrs.Factory(list)
    queued: bool = False
    count: int = 0
    ended_before: ExitReason | None = None


class Calibration(Planner, AskTell):
    """Runs a `FitSearch` to its end, and then a `Refinement` around the best run.

    The search is shown the refinement's runs as added ones, and goes on if the budget is raised.

    Args:
        search: Its budget, batch size and stopping criterion are those of the whole calibration.
        steps: The user's difference steps. They may change when a store is reopened.
        about_data: What a store is to compare, besides the scoring of the outputs.
    """

    task = "calibration"

    def __init__(
        self, search: FitSearch, steps: StepsLike = None, about_data: dict[str, Any] | None = None
    ) -> None:
        self.fitter, self.about_data = search, about_data or {}
        self.search = cast(SearchPlanner, runner_of(search).planner)
        self.runs, self.most_points = self.search.runs, self.search.most_points
        self.given_steps, self.errors = steps, ErrorRounds()
        self.steps = scaled_steps(steps, self.runs.problem.scaling)
        self._inherited = ErrorRounds()

    def _runner(self) -> Runner:
        return Runner(self, self.runs)

    @property
    def owner(self) -> Any:
        return self

    @property
    def budget(self) -> int | None:
        return self.fitter.budget

    @budget.setter
    def budget(self, budget: int | None) -> None:
        self.fitter.budget = budget

    @property
    def batch_size(self) -> int | None:
        return self.fitter.batch_size

    @batch_size.setter
    def batch_size(self, batch_size: int | None) -> None:
        self.fitter.batch_size = batch_size

    @property
    def stop(self) -> StoppingCriterion | None:
        return self.fitter.stop

    @stop.setter
    def stop(self, stop: StoppingCriterion | None) -> None:
        self.fitter.stop = stop

    @property
    def progress(self) -> Progress:
        return self.fitter.progress

    @property
    def nit(self) -> int:
        return self.search.nit + self.errors.count

    def refill(self) -> bool:
        queue = self.runs.queue
        while not queue.waiting:
            if self.errors.queued and not queue.out:
                self.deliver()
            if self.errors.queued or self.stop_reasons():
                break
            if self._search_may_go_on():
                self.errors.searched_under, self.errors.ended_before = self.budget, None
                if self.progress.halted is not None:
                    self.progress.halted = None
                    self.search.deliver()  # which judges the search anew
                if not (self.search.refill() or self.progress.halted):
                    break
            elif queue.out or not self._enter_round():
                break
        return bool(queue.waiting)

    def deliver(self) -> None:
        if self.errors.queued:
            with one_blas_thread:
                self._record_round()
        self.search.deliver()

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        errors, reasons = self.errors, self.search.stop_reasons()
        if errors.ended_before and errors.searched_under == self.budget and not self.steps:
            return (errors.ended_before,)
        if self.progress.halted is None or not self.fitter.domain.dim:
            return reasons
        if reasons[:-1]:
            return reasons[:-1]  # The user's criteria come before the search's own reason.
        if self._search_may_go_on() or (self.runs.best.point and not self._errors_are_known()):
            return ()
        settled = errors.refinement is not None and errors.refinement.settled
        return (ExitReason.CONVERGED,) if settled and reasons == (ExitReason.BUDGET,) else reasons

    def final_reasons(self, reasons: tuple[ExitReason, ...]) -> tuple[ExitReason, ...]:
        return self.search.final_reasons(reasons)

    def refusal(self) -> str | None:
        return self.search.refusal()

    def watches_each_result(self) -> bool:
        return self.search.watches_each_result()

    def summary(self, reasons: tuple[ExitReason, ...]) -> Summary:
        summary = self.search.summary(reasons)
        remarks = ["These are the runs of a calibration, and the best is its fit.", summary.remark]
        if self.progress.halted is not None and self.fitter.domain.dim:
            remarks.append(self.fitter.conclusion())
        remark = " ".join(filter(None, remarks))
        return attrs.evolve(summary, task=self.task, nit=self.nit, remark=remark)

    def settings(self) -> dict[str, Any]:
        described = self.search.settings()
        return {name: described[name] for name in ("x0", "sigma0", "method")} | self.about_data

    def adopt(self, scaling: Scaling, from_best: bool, defaults: dict[str, Any]) -> None:
        self.search.adopt(scaling, from_best, {})
        self.steps = scaled_steps(self.given_steps, scaling)

    def saved(self) -> tuple[SimpleNamespace, Any]:
        state, proposals = self.search.saved()
        state.errors = self.errors
        return state, proposals

    def restore(self, state: Any | None, proposals: Any) -> None:
        # This is all that the migration keeps of a state of format 1.
        if state is not None and hasattr(state, "ended"):
            ended = state.ended and ExitReason[state.ended]
            self._inherited = ErrorRounds(state.budget, ended_before=ended)
            raise OutdatedState("an earlier release searched in another way")
        soundness.require(state is None or isinstance(state.errors, ErrorRounds))
        self.search.restore(state, proposals)
        self.errors = self.errors if state is None else state.errors

    def restart(self, rng: np.random.Generator) -> None:
        self.errors, self._inherited = self._inherited, ErrorRounds()
        self.search.restart(rng)

    def _search_may_go_on(self) -> bool:
        """A refinement that is under way comes first."""
        if self.progress.halted is None:
            return True
        under_way = self._refinement_holds() and not self._errors_are_known()
        return self.errors.searched_under != self.budget and not under_way

    def _refinement_holds(self) -> bool:
        errors = self.errors
        current = errors.queued or errors.best_id == self.runs.best.id
        return errors.refinement is not None and current and errors.steps == self.steps

    def _errors_are_known(self) -> bool:
        refinement = self.errors.refinement
        return refinement is not None and self._refinement_holds() and not len(refinement.points)

    def _enter_round(self) -> bool:
        """Put the refinement's points into the queue, if it has any."""
        runs, errors = self.runs, self.errors
        if not self._refinement_holds():
            with one_blas_thread:
                self._begin_refinement()
        if errors.refinement is None or not len(errors.refinement.points):
            return False
        x = self._in_user_units(errors.refinement)
        seen = runs.log.row_of_point if runs.log.answers_repeats else None
        violations = runs.problem.known_violation(x).tolist()
        runs.queue.extra_tickets += runs.queue.enter(pack(x), violations, None, seen)
        errors.queued = True
        return True

    def _begin_refinement(self) -> None:
        runs, errors, scaling = self.runs, self.errors, self.runs.problem.scaling
        errors.best_id, errors.steps = runs.best.id, self.steps
        errors.centre = np.frombuffer(runs.best.point).copy()
        centre = scaling.to_scaled(errors.centre[None])[0]
        residuals = self._residuals([runs.log.row_of(runs.best.id)])[0]
        errors.refinement = Refinement.begin(
            DifferenceRuns.around(centre, residuals, scaling),
            self.fitter.suggested_steps(centre),
            np.array([step or np.nan for step in self.steps or [0.0] * centre.size]),
            moves=not (runs.problem.known or any((runs.log.shape or ())[:2])),
        )

    def _record_round(self) -> None:
        runs, errors, refinement = self.runs, self.errors, self.errors.refinement
        assert refinement is not None
        x, stencil, scaled = self._in_user_units(refinement), refinement.runs, refinement.points
        latest = {runs.log.runs.points[row]: row for row in runs.log.applicable()}
        rows = [latest.get(point) for point in pack(x)]
        refinement.record(self._residuals(rows), runs.problem.scaling)
        if refinement.runs is not stencil:
            errors.centre = x[(scaled == refinement.runs.centre).all(axis=1).argmax()]
        if runs.log.row_of(runs.best.id) in rows:
            errors.best_id = runs.best.id
        errors.queued, errors.count = False, errors.count + 1

    def _in_user_units(self, refinement: Refinement) -> FloatArray:
        """Parameters that a point does not move keep the centre's value to the last bit."""
        scaling = self.runs.problem.scaling
        moved = np.zeros((len(refinement.points), len(scaling.space)), dtype=bool)
        moved[:, scaling.free] = refinement.points != refinement.runs.centre
        return np.where(moved, scaling.to_user(refinement.points), self.errors.centre)

    def _residuals(self, rows: list[int | None]) -> FloatArray:
        log = self.runs.log
        details = [None if row is None else log.runs.details[row] for row in rows]
        return told_matrix(details, "residuals", (log.shape or (0, 0, 0))[2])
