"""All walks of a profile as one strategy, so their runs share batches, a budget and a store."""

from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.analysis.profiles.walk import Plan, Trace, Walk, Walker
from uqopt.arrays import FloatArray
from uqopt.capabilities import Capabilities
from uqopt.domain import ExactPoints
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Outcome, OutcomeLike
from uqopt.stopping import Never, StoppingCriterion
from uqopt.transient import Transient


@attrs.define(eq=False)
class ProfilerState:
    """The state of a `Profiler`.

    Attributes:
        seed: For each fit.
        base: The value at the estimate; None until it is known.
        constrained: Whether there are constraints, known or told.
        traces: What the walks have found.
        live: The unfinished walks, each with the points that it waits for.
    """

    seed: int
    base: float | None = None
    constrained: bool = False
    traces: list[Trace] = attrs.Factory(list)
    live: Transient[list[tuple[Walker, FloatArray]]] = attrs.Factory(Transient)


@attrs.define(kw_only=True, eq=False)
class Profiler(Optimizer[ProfilerState]):
    """Advances both sides of each parameter in `indices` in step.

    After a resume the walks begin again, and the history answers them up to where they were.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(needs_infeasible=True, finite=True)

    plan: Plan
    indices: tuple[int, ...]

    def start(self) -> ProfilerState:
        return ProfilerState(int(self.rng.integers(2**32)))

    def propose(self) -> ExactPoints:
        if self.state.base is None:
            return ExactPoints(self.plan.x[None])
        requests = [request for _, request in self.state.live.get(self._begin)]
        return ExactPoints(np.vstack([np.empty((0, self.plan.x.size)), *requests]))

    def update(self, generation: Generation) -> None:
        state = self.state
        if state.base is None:
            state.base = generation.values.item(0)
            state.constrained = bool(generation.ineq.size + generation.eq.size)
            if generation.failed[0]:
                self.halt(ExitReason.ALL_FAILED)
        elif state.live.value is not None:
            waiting, state.live.value = state.live.value, None
            outcomes = iter([self._outcome(generation, row) for row in range(len(generation))])
            answers = [(walker, [next(outcomes) for _ in request]) for walker, request in waiting]
            state.live.value = _advance(answers)
            if not state.live.value:
                self.halt(ExitReason.CONVERGED)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def _begin(self) -> list[tuple[Walker, FloatArray]]:
        state, space = self.state, self.domain.scaling.space
        state.traces = [Trace(index, side) for index in self.indices for side in (-1, 1)]
        plain = self.plan.least_squares and not state.constrained
        method = "least-squares" if plain else "quasi-newton"
        options = {"constraints": self.constraints, "constraint_tol": self.constraint_tol}
        options["rng"] = state.seed
        walks = (
            Walk(trace, self.plan, space, state.base or 0.0, method, options)
            for trace in state.traces
        )
        return _advance([(walk.steps(), None) for walk in walks])

    def _outcome(self, results: Generation, row: int) -> OutcomeLike:
        if results.failed[row]:
            return None
        known = self.domain.known
        return Outcome(
            results.values[row],
            ineq=results.ineq[row, known.n_ineq :],
            eq=results.eq[row, known.n_eq :],
            residuals=results.residuals[row] if self.plan.least_squares else None,
        )


def _advance(answers: list[tuple[Walker, Any]]) -> list[tuple[Walker, FloatArray]]:
    """Send each walk its answer; keep those that then have another request."""
    waiting = []
    for walker, answer in answers:
        try:
            waiting.append((walker, walker.send(answer)))
        except StopIteration:
            continue
    return waiting
