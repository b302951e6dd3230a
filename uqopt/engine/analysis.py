"""The base of the planners that are no search for an optimum."""

import abc
from types import SimpleNamespace
from typing import Any, Generic, TypeVar

import numpy as np

from uqopt.common.arrays import FloatArray, pack
from uqopt.common.checks import check_whole
from uqopt.engine import soundness
from uqopt.engine.blas import one_blas_thread
from uqopt.engine.log import EvaluationLog
from uqopt.engine.planner import Planner, RunState, restored_generator, saved_generator, seed_from
from uqopt.engine.results import Summary, history_of
from uqopt.engine.runner import Runner
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.problem.problem import StudyProblem

AnalysisStateT = TypeVar("AnalysisStateT")


class Analysis(Planner, Generic[AnalysisStateT]):
    """Asks for runs in rounds. A subclass writes `start`, `propose`, `update` and `stop_reasons`.

    Points are in the user's units, and are run exactly as they are proposed. All that changes is
    in `state`, as plain data, and all randomness comes from `rng`. The subclass sets its own
    attributes first, and then calls this constructor, which opens the store.

    Args:
        problem: The variables of one run, and what counts as feasible.
        answers_repeats: Whether a point that was run before is looked up rather than run again.
        budget, batch_size, rng, store, revise: As for an optimizer.
    """

    has_best = False
    state: AnalysisStateT

    def __init__(
        self,
        problem: StudyProblem,
        *,
        answers_repeats: bool,
        budget: int | None = None,
        batch_size: int | None = None,
        rng: Any = None,
        store: object = None,
        revise: bool = False,
    ) -> None:
        budget = int(budget) if isinstance(budget, float) and budget.is_integer() else budget
        for name, count in {"budget": budget, "batch_size": batch_size}.items():
            if count is not None:
                check_whole(name, count, 1)
        self.budget, self.batch_size, self._rounds = budget, batch_size, 0
        self.runs = RunState(problem, seed_from(rng), EvaluationLog(True, answers_repeats))
        self.restart(np.random.default_rng(self.runs.seed))
        if store is not None:
            self.runner.open_store(store, revise=revise)

    @abc.abstractmethod
    def start(self) -> AnalysisStateT:
        """The first state."""

    @abc.abstractmethod
    def propose(self) -> FloatArray:
        """The points of the next round, shape (k, d). With k = 0, `stop_reasons` must say why."""

    @abc.abstractmethod
    def update(self, results: History) -> None:
        """Learn from the runs of a round, which come in the order of its points."""

    def remark(self) -> str:
        """What `load_result` should say of the analysis so far."""
        return ""

    @property
    def owner(self) -> Any:
        return self

    @property
    def runner(self) -> Runner:
        return Runner(self, self.runs)

    @property
    def nit(self) -> int:
        return self._rounds

    def applicable(self) -> History:
        """All finished runs that apply, those of earlier questions and added ones included."""
        log = self.runs.log
        return history_of(self.runs.problem, log.runs.take(log.applicable()))

    def refill(self) -> bool:
        runs, queue = self.runs, self.runs.queue
        seen = runs.log.row_of_point if runs.log.answers_repeats else None
        while not (queue.out or queue.waiting):
            self.deliver()
            if self.stop_reasons():
                break
            with one_blas_thread:
                x = self.propose() + 0.0
            if not len(x):
                break
            runs.problem.space.check(f"{type(self).__name__}.propose()", x)
            queue.proposed = queue.enter(
                pack(x), runs.problem.known_violation(x).tolist(), None, seen
            )
        return bool(queue.waiting)

    def deliver(self) -> None:
        runs = self.runs
        runs.queue.collect_unproposed()
        if collected := runs.queue.collect(needed=1):
            rows = [row for row in collected[0] if row is not None]
            with one_blas_thread:
                self.update(history_of(runs.problem, runs.log.runs.take(rows), keeps_order=True))
            self._rounds += 1

    def summary(self, reasons: tuple[ExitReason, ...]) -> Summary:
        return Summary(
            task=self.task,
            reasons=reasons,
            nit=self.nit,
            stages=(self.task,),
            has_best=self.has_best,
            remark=self.remark(),
        )

    def saved(self) -> tuple[SimpleNamespace, Any]:
        return SimpleNamespace(state=self.state, **saved_generator(self.rng)), self._rounds

    def restore(self, state: Any | None, proposals: Any) -> None:
        soundness.check_counts(proposals)
        if state is not None:
            soundness.require(type(state.state) is type(self.state))
            self.rng, self.state = restored_generator(state, self.runs.seed), state.state
        self._rounds = proposals

    def restart(self, rng: np.random.Generator) -> None:
        self.rng, self._rounds = rng, 0
        self.state = self.start()
