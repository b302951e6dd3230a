"""All walks of a profile as one analysis, so their runs share batches, a budget and a store."""

import numbers
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.profiles.walk import Plan, Trace, Walk, Walker
from uqopt.common.arrays import FloatArray, pack
from uqopt.common.checks import expected
from uqopt.domain import Domain, make_domain
from uqopt.engine import proposals
from uqopt.engine.analysis import Analysis
from uqopt.engine.runner import Runner
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.optimizer import AskTell
from uqopt.outcomes import Outcome, OutcomeLike
from uqopt.problem.constraints import ConstraintsLike
from uqopt.problem.problem import StudyProblem
from uqopt.problem.scaling import make_scaling
from uqopt.progress import Progress, observe
from uqopt.space import BoundsLike
from uqopt.stopping import Never, StoppingCriterion, fired
from uqopt.transient import Transient


@attrs.define(eq=False)
class ProfilerState:
    """The state of a `Profiler`.

    Attributes:
        seed: For each fit.
        base: The value at the estimate; None until it is known.
        constrained: Whether there are constraints, known or told.
        traces: What the walks have found.
        progress: What the user's stopping criterion looks at.
        live: The unfinished walks, each with the points that it waits for.
    """

    seed: int
    base: float | None = None
    constrained: bool = False
    traces: list[Trace] = attrs.Factory(list)
    progress: Progress = attrs.Factory(Progress)
    live: Transient[list[tuple[Walker, FloatArray]]] = attrs.Factory(Transient)


class Profiler(Analysis[ProfilerState], AskTell):
    """Advances both sides of each parameter in `indices` in step.

    After a resume the walks begin again, and the log answers them up to where they were.
    """

    task = "profile"
    has_best = True  # It may be better than the optimum that was given.
    plan: Plan
    indices: tuple[int, ...]
    domain: Domain
    fit_options: dict[str, Any]

    def __init__(
        self,
        plan: Plan,
        indices: tuple[int, ...],
        *,
        sigma0: ArrayLike | None = None,
        bounds: BoundsLike | None = None,
        constraints: ConstraintsLike = None,
        constraint_tol: float = 1e-6,
        stop: StoppingCriterion | None = None,
        **options: Any,
    ) -> None:
        if not (isinstance(constraint_tol, numbers.Real) and constraint_tol >= 0):
            raise ValueError(expected("constraint_tol", "a number of 0 or more", constraint_tol))
        if not isinstance(stop, StoppingCriterion | None):
            raise TypeError(expected("stop", "a StoppingCriterion instance", stop))
        self.plan, self.indices, self.stop = plan, indices, stop
        self.fit_options = {"constraints": constraints, "constraint_tol": constraint_tol}
        scaling = make_scaling(plan.x, sigma0, bounds)
        self.domain = make_domain(scaling, constraints, constraint_tol, True, sigma0 is not None)
        problem = StudyProblem(scaling, self.domain.known, constraint_tol=constraint_tol)
        super().__init__(problem, answers_repeats=True, **options)

    def _runner(self) -> Runner:
        return self.runner

    @property
    def progress(self) -> Progress:
        return self.state.progress

    @property
    def _criterion(self) -> StoppingCriterion:
        return Never() if self.stop is None else self.stop

    def start(self) -> ProfilerState:
        return ProfilerState(int(self.rng.integers(2**32)))

    def propose(self) -> FloatArray:
        if self.state.base is None:
            return self.plan.x[None]
        requests = [request for _, request in self.state.live.get(self._begin)]
        return np.vstack([np.empty((0, self.plan.x.size)), *requests])

    def update(self, results: History) -> None:
        state = self.state
        self._note_progress(results)
        if state.base is None:
            state.base = results.fun.item(0)
            state.constrained = bool(self.domain.known or results.ineq.size + results.eq.size)
        elif state.live.value is not None:
            waiting, state.live.value = state.live.value, None
            outcomes = iter([self._outcome(results, row) for row in range(len(results))])
            answers = [(walker, [next(outcomes) for _ in request]) for walker, request in waiting]
            state.live.value = _advance(answers)

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        state, log, progress = self.state, self.runs.log, self.progress
        if state.base is not None and np.isnan(state.base):
            return (ExitReason.ALL_FAILED,)
        if state.traces and all(trace.ending for trace in state.traces):
            return (ExitReason.CONVERGED,)
        progress.elapsed = self.runs.elapsed()
        progress.opening_failures = log.nfail if log.shape is None else 0
        return fired(self._criterion, progress)

    def watches_each_result(self) -> bool:
        return self._criterion.immediate

    def settings(self) -> dict[str, Any]:
        plan = self.plan
        # Its other fields only lay out the steps, and do not define the result.
        defining = {"x": plan.x.tolist(), "unit": float(plan.unit), "height": float(plan.height)}
        return {"plan": {"class": "Plan", **defining}, "indices": list(self.indices)}

    def remark(self) -> str:
        names = ", ".join(self.runs.problem.space.names[index] for index in self.indices)
        return f"These are the runs of a likelihood profile of {names}, which `profile` gives."

    def _begin(self) -> list[tuple[Walker, FloatArray]]:
        state, space = self.state, self.domain.scaling.space
        state.traces = [Trace(index, side) for index in self.indices for side in (-1, 1)]
        plain = self.plan.least_squares and not state.constrained
        method = "least-squares" if plain else "quasi-newton"
        options = self.fit_options | {"rng": state.seed}
        walks = (
            Walk(trace, self.plan, space, state.base or 0.0, method, options)
            for trace in state.traces
        )
        return _advance([(walk.steps(), None) for walk in walks])

    def _outcome(self, results: History, row: int) -> OutcomeLike:
        if np.isnan(results.fun[row]):
            return None
        residuals = results.residuals[row] if self.plan.least_squares else None
        return Outcome(
            results.fun[row], ineq=results.ineq[row], eq=results.eq[row], residuals=residuals
        )

    def _note_progress(self, results: History) -> None:
        runs, points = self.runs, pack(results.x)
        rows = [runs.log.row_of_point[point] for point in points]
        placed, cost = proposals.unproposed(self.domain, points), runs.log.nfev - self.progress.nfev
        generation = proposals.generation_of(placed, rows, runs.log, runs.problem, cost)
        observe(self.progress, generation, self._criterion.memory)


def _advance(answers: list[tuple[Walker, Any]]) -> list[tuple[Walker, FloatArray]]:
    """Send each walk its answer; keep those that then have another request."""
    waiting = []
    for walker, answer in answers:
        try:
            waiting.append((walker, walker.send(answer)))
        except StopIteration:
            continue
    return waiting
