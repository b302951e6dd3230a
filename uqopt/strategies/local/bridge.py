"""The bridge that makes an ask/tell strategy of a solver that calls its objective.

A search is a chain of legs. A leg is one call of the solver, suspended whenever it needs results,
and is a pure function of the notes that it starts from and of the results told since. Those two
are the state, so a resume replays the current leg and no more.
"""

import abc
import copy
import functools
import math
import warnings
import zlib
from collections.abc import Callable
from typing import Any, Generic, TypeAlias, TypeVar

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import INFEASIBLE
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.local.problem import Notes, Request, SolverProblem
from uqopt.strategies.local.solver_thread import Call, SolverExit, SolverThread
from uqopt.transient import Transient

NotesT = TypeVar("NotesT", bound=Notes)
# Runs one leg, changing the notes. It returns why the search is over, or None for another leg.
Leg: TypeAlias = Callable[[SolverProblem, NotesT], ExitReason | None]

_OPENING_TRIES = 200


@attrs.define(eq=False)
class BridgeState(Generic[NotesT]):
    """A bridged solver's state.

    Attributes:
        notes: What the solver knows now; None until there is a point to start from.
        best: The best result so far.
        moved: Whether the solver is to start afresh from `best`.
        tried_x0: Whether the result at `x0` is in.
        request: The points that the solver waits for, shape (k, dim).
        opening: The notes as they were when the current leg began.
        told: For each request of this leg, a checksum of its points, and its outputs.
    """

    notes: NotesT | None = None
    best: Generation | None = None
    moved: bool = False
    tried_x0: bool = False
    request: FloatArray | None = None
    opening: NotesT | None = None
    told: list[tuple[int, FloatArray]] = attrs.Factory(list)
    live: Transient[SolverThread] = attrs.Factory(Transient)


@attrs.frozen
class SolverTolerance(StoppingCriterion):
    """Fires when a bridged solver has met its everyday tolerance, short of the rounding level."""

    def check(self, progress: Progress) -> ExitReason | None:
        notes = progress.state.notes
        met = notes is not None and notes.converged and not progress.state.moved
        return ExitReason.CONVERGED if met else None


@attrs.define(kw_only=True, eq=False)
class Bridge(Optimizer[BridgeState[NotesT]]):
    """A local solver behind ask and tell. A subclass writes `_outputs`, `_first_notes` and `_leg`.

    It starts from the best of `x0` and the added points, and starts afresh from a point added
    later if that is the best so far. While every run has failed, it tries points around `x0`.
    """

    @abc.abstractmethod
    def _outputs(self, results: Generation) -> FloatArray:
        """What the solver is told of k results, shape (k, m), with NaN in a row that failed."""

    @abc.abstractmethod
    def _first_notes(self, start: Generation) -> NotesT:
        """The notes for a search from the one result in `start`."""

    @abc.abstractmethod
    def _leg(self) -> Leg[NotesT]:
        """The function that runs a leg. It must not refer to `self`, or its thread never ends."""

    def start(self) -> BridgeState[NotesT]:
        return BridgeState()

    def propose(self) -> FloatArray:
        state, domain = self.state, self.domain
        if not state.tried_x0 and (domain.x0_given or state.best is None):
            return domain.x0[None]
        if state.best is None:
            spread = domain.sigma0 * min(0.1 * 2.0**self.progress.nit, 2.0)
            x = domain.x0 + spread * self.rng.standard_normal((self.batch_size or 1, domain.dim))
            return domain.clip(x)
        if state.moved:
            self._start_from(state.best)
        return np.empty((0, domain.dim)) if state.request is None else state.request

    def update(self, generation: Generation) -> None:
        state = self.state
        state.tried_x0 = True
        self._keep_best(generation)
        if state.best is None:
            if self.budget is None and self.progress.nit >= _OPENING_TRIES:
                all_failed = self.progress.best_x is None
                self.halt(ExitReason.ALL_FAILED if all_failed else ExitReason.EXHAUSTED)
        elif state.request is None or state.moved:
            self._start_from(state.best)
        elif (solver := state.live.value or self._replay()) is None:
            warnings.warn(
                f"{type(self).__name__} cannot retrace its steps, perhaps because scipy or the "
                "machine has changed. It starts afresh from the best point.",
                stacklevel=2,
            )
            self._start_from(state.best)
        else:
            # An interrupt from here on leaves no solver that is out of step with the state.
            state.live.value = None
            outputs = self._outputs(generation)
            solver.answer(outputs.copy())
            self._serve(solver)
            state.told.append((_checksum(state.request), outputs))
            self._run_on(solver)

    def learn(self, added: Generation) -> None:
        state, domain = self.state, self.domain
        state.tried_x0 |= bool(np.isclose(added.x, domain.x0, 1e-14, 1e-14).all(axis=1).any())
        state.moved |= self._keep_best(added)

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        notes = self.state.notes
        return (self.domain.x0, self.domain.sigma0) if notes is None else (notes.x, notes.stride)

    def default_stop(self) -> StoppingCriterion:
        return SolverTolerance()

    def _keep_best(self, results: Generation) -> bool:
        state, top = self.state, results.order.item(0)
        # A point at which a known constraint is undefined gives no direction, like one that failed.
        bar = (INFEASIBLE, math.inf) if state.best is None else state.best.standing(0)
        better = results.standing(top) < bar
        if better:
            state.best = results.take([top])
        return better

    def _start_from(self, start: Generation) -> None:
        self.state.moved = False
        self._run_on(self._begin_leg(self._first_notes(start)))

    def _begin_leg(self, notes: NotesT) -> SolverThread:
        self.state.opening, self.state.told = notes, []
        return self._launch()

    def _launch(self) -> SolverThread:
        """A solver at the first request of the current leg."""
        state, domain = self.state, self.domain
        state.notes = copy.deepcopy(state.opening)
        problem = SolverProblem.factory(domain, noisy=bool(self.noisy))
        solver = SolverThread(functools.partial(_run_leg, self._leg(), problem, state.notes))
        self._serve(solver)
        return solver

    def _serve(self, solver: SolverThread) -> None:
        """Answer what costs no run. The user's constraints are thus called in the user's thread."""
        while isinstance(solver.message, Request) and solver.message.known:
            solver.answer(np.hstack(self.domain.constraints(solver.message.x)))

    def _run_on(self, solver: SolverThread) -> None:
        """Go through legs until one has a request, or ends the search."""
        state = self.state
        while isinstance(solver.message, SolverExit):
            if solver.message.value is not None or state.notes is None:
                state.request, state.opening, state.told = None, None, []
                self.halt(solver.message.value)
                return
            solver = self._begin_leg(state.notes)
        state.request, state.live.value = solver.message.x, solver

    def _replay(self) -> SolverThread | None:
        """A solver that waits for the current request; None if it asks for other points."""
        solver = self._launch()
        for checksum, outputs in [*self.state.told, (_checksum(self.state.request), None)]:
            if isinstance(solver.message, SolverExit) or _checksum(solver.message.x) != checksum:
                return None
            if outputs is not None:
                solver.answer(outputs.copy())
                self._serve(solver)
        return solver


def _run_leg(
    leg: Leg[Any], problem: Callable[[Call], SolverProblem], notes: Any, call: Call
) -> Any:
    return leg(problem(call), notes)


def _checksum(x: FloatArray | None) -> int:
    return 0 if x is None else zlib.crc32(x.tobytes())
