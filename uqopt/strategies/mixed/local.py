"""The local search in mixed variables: a model's discrete moves, in turn with a descent."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import Standing
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.ego.region import allowed, made_feasible
from uqopt.strategies.mixed.descent import RealDescent
from uqopt.strategies.mixed.lattice import Lattice
from uqopt.strategies.mixed.model import ModelParameters
from uqopt.strategies.mixed.moves import Moves
from uqopt.strategies.mixed.promise import Promise
from uqopt.strategies.proposals import scatter
from uqopt.transient import Transient

_MOST_KEPT = 400
# The radius of the moves, in widths: the first and largest, and the least if steps are coarser.
_WIDEST, _NARROWEST = 0.4, 0.1
# The moves without a gain that end a search, for each point that is one discrete step away.
_PATIENCE = 3.0
# The descents from other discrete values that follow.
_RIVALS = 3
# During a descent, one move in so many may keep the discrete values.
_REAL_MOVES = 6
# A gain at the same discrete values, so many first steps from a descent's end, is another basin.
_ELSEWHERE = 0.1


@attrs.define(eq=False)
class NeighbourhoodState:
    """All that changes in a `NeighbourhoodSearch`.

    Attributes:
        parameters: Of the model of the objective, and of that of the told constraints.
        runs: Those nearest to the best, the best first, with no two that tell a model the same.
        residuals: Whether outcomes have residuals, which `runs` leaves out.
        pending: The points that await a result, by their number.
        moves: How many points have been proposed other than by a descent.
        idle: How many of those have come back since the best discrete values last changed.
        radius: Of the moves, in widths.
        descent: The latest, unless the best point has left it behind.
        rivals: Where descents have started since the best discrete values last changed.
        polled: The options that have been tried at the best point since then.
        ending: How the descent at the best point ended.
        credit: The runs that the descent may take before the next move.
    """

    parameters: tuple[ModelParameters, ModelParameters]
    runs: Generation | None = None
    residuals: bool = False
    pending: dict[int, FloatArray] = attrs.Factory(dict)
    proposed: int = 0
    moves: int = 0
    idle: int = 0
    radius: float = _WIDEST
    descent: RealDescent | None = None
    rivals: list[FloatArray] = attrs.Factory(list)
    polled: list[int] = attrs.Factory(list)
    ending: ExitReason = ExitReason.CONVERGED
    credit: float = 0.0
    lattice: Transient[Lattice] = attrs.Factory(Transient)


@attrs.define(kw_only=True, eq=False)
class NeighbourhoodSearch(Optimizer[NeighbourhoodState]):
    """Makes the moves that a model of the runs nearby likes best, until they stop gaining.

    Once the best point's discrete values have stood for a while, a trust-region descent in the
    real variables takes turns with the moves. Other discrete values may be better only with real
    ones of their own, so the search ends with short descents from the likeliest few.

    Args:
        record: The best value of earlier searches. A descent that will not reach it is given up.
        patience: A factor on the moves and the descents that it tries in vain before it ends.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(choices=True, noise=False)

    record: float = math.inf
    patience: float = 1.0

    def start(self) -> NeighbourhoodState:
        dim = self.domain.dim
        return NeighbourhoodState((ModelParameters.usual(dim), ModelParameters.usual(dim)))

    def propose(self) -> FloatArray:
        state, first = self.state, self.state.proposed
        while not self._fill_batch() and not state.pending:
            if state.moves < self._design_size:
                state.moves = self._design_size  # The design has no new point.
            elif state.idle < self._most_idle:
                state.idle = self._most_idle  # No move is left.
            elif not self._descend_elsewhere():
                self.halt(state.ending if self.progress.feasible else ExitReason.STALL)
                break
        points = [state.pending[number] for number in range(first, state.proposed)]
        return np.reshape(points, (-1, self.domain.dim))

    def update(self, generation: Generation) -> None:
        state, descent = self.state, self.state.descent
        numbers = generation.numbers.tolist()
        moves = len(set(numbers).difference(() if descent is None else descent.numbers))
        for number in numbers:
            del state.pending[number]
        if state.moves > self._design_size:
            state.idle += moves
            state.radius = max(state.radius / 2 ** (moves / self.domain.dim), self._least_radius)
        self.learn(generation)

    def learn(self, added: Generation) -> None:
        state, lattice, descent = self.state, self._lattice, self.state.descent
        ended = descent is not None and bool(descent.reasons)
        if descent is not None and (alike := lattice.alike(added.x, descent.start)).any():
            descent.take(self, added.take(alike))
        before, state.residuals = state.runs, state.residuals or added.residuals.size > 0
        state.runs = nearest_distinct(lattice, before, added)
        if before is None or not state.runs.standing(0) < before.standing(0):
            return
        best, step = state.runs.x[0], np.abs(state.runs.x[0] - before.x[0])
        if not lattice.alike(best, before.x[0]):
            length = (step / lattice.widths)[lattice.choices.ordered].max(initial=0)
            state.radius = min(max(state.radius, 2 * length), _WIDEST * lattice.room)
            if not same_standing(state.runs.standing(0), before.standing(0)):
                state.idle, state.rivals, state.polled = 0, [], []
        elif not ((ended or len(state.rivals) > 1) and step.max() > _ELSEWHERE):
            return
        if descent is not None and (ended or not lattice.alike(best, descent.start)):
            state.descent = None

    def results_needed(self) -> int:
        return 1

    def distribution(self) -> tuple[FloatArray, FloatArray] | None:
        state, lattice = self.state, self._lattice
        if state.runs is None:
            return None
        steps = state.radius * lattice.widths
        if state.descent is not None:
            steps[lattice.real] = state.descent.progress.state.region.extent
        return state.runs.x[0], steps

    def default_stop(self) -> StoppingCriterion:
        return Never()

    @property
    def _lattice(self) -> Lattice:
        return self.state.lattice.get(lambda: Lattice(self.domain))

    @property
    def _most_idle(self) -> int:
        lattice = self._lattice
        neighbours = 2 * lattice.stepped.sum() + (lattice.choices.counts - 1).sum()
        return math.ceil(self.patience * _PATIENCE * int(neighbours))

    @property
    def _least_radius(self) -> float:
        return min(_NARROWEST, 2 * self._lattice.finest_step)

    @property
    def _design_size(self) -> int:
        return self.domain.dim + 2

    @property
    def _has_centre(self) -> bool:
        runs = self.state.runs
        return runs is not None and not np.isnan(runs.values[0])

    @property
    def _has_stood(self) -> bool:
        """Whether the best discrete values have withstood some moves."""
        idle = self.state.idle
        return self._has_centre and idle >= min(int(self.domain.integer.sum()), self._most_idle)

    def _fill_batch(self) -> bool:
        """Enter points of the descent, moves, or both; say whether there were any."""
        state, first, width = self.state, self.state.proposed, self.batch_size or 1
        reals, spent = int(self._lattice.real.sum()), state.idle >= self._most_idle
        if state.descent is None and reals and self._has_stood:
            assert state.runs is not None
            self._descend(state.runs.x[0], self.record)
        descent = state.descent
        if descent is not None and not descent.reasons and (spent or width > 1 or state.credit > 0):
            self._enter(descent.propose(self, first))
            state.credit -= state.proposed - first
        if (left := width - (state.proposed - first)) > 0 and (left < width or not spent):
            moves = self._moves(left)
            self._enter(moves)
            state.moves += len(moves)
            state.credit = min(state.credit, 0) + max(1.0, 2 * reals / (self.domain.dim - reals))
        return state.proposed > first

    def _descend(self, start: FloatArray, record: float) -> None:
        state, runs = self.state, self.state.runs
        state.descent = RealDescent(start.copy(), min(max(state.radius / _WIDEST, 0.2), 1), record)
        state.rivals.append(state.descent.start)
        # Without their residuals, the runs would keep the descent from modelling these.
        if runs is not None and not state.residuals:
            alike = runs.take(self._lattice.alike(runs.x, start))
            state.descent.take(self, attrs.evolve(alike, numbers=np.full(len(alike), -1)))

    def _descend_elsewhere(self) -> bool:
        """Start a descent from other discrete values, if one is due; say whether it was."""
        state, runs, descent = self.state, self.state.runs, self.state.descent
        if runs is None or descent is None:
            return False
        if self._lattice.alike(runs.x[0], descent.start):
            state.ending = descent.reasons[0]
        record = min(self.record, runs.values[0] if runs.feasible[0] else math.inf)
        if len(state.rivals) <= int(self.patience * _RIVALS):
            tried = np.array([runs.x[0], *state.rivals])
            for start in self.domain.snap(self._moves(len(tried) + 1)):
                if not self._lattice.alike(tried, start).any():
                    self._descend(start, float(record))
                    return True
        return False

    def _enter(self, points: FloatArray) -> None:
        self.state.pending |= dict(enumerate(points, start=self.state.proposed))
        self.state.proposed += len(points)

    def _moves(self, count: int) -> FloatArray:
        """At most `count` new points: the models' choice, or else a part of the first design."""
        state, domain, runs = self.state, self.domain, self.state.runs
        taken = np.reshape(list(state.pending.values()), (-1, domain.dim))
        taken = taken if runs is None else np.vstack([runs.x, taken])
        designing = max(len(taken), state.moves) < self._design_size
        if runs is None or runs.failed[0] or (self._has_centre and designing):
            return self._design(taken, count)
        state.moves = max(state.moves, self._design_size)
        promise = Promise(self._lattice, runs, state.parameters)
        polls = count // 2 + (count % 2 and state.moves % 2)
        polled = self._polls(promise, taken, polls) if polls and self._has_stood else taken[:0]
        if len(polled) == count:
            return polled
        # The real variables are left to a descent, but for a look elsewhere now and then.
        discrete = state.descent is not None and (state.moves % _REAL_MOVES > 0 or count > 1)
        taken, count = np.vstack([taken, polled]), count - len(polled)
        for radius in (state.radius, _WIDEST, 1.0):
            moves = Moves(promise, runs.x[0], radius, self.rng)
            if len(x := moves.best(taken, count, discrete=discrete)):
                break
        return np.vstack([polled, x])

    def _polls(self, promise: Promise, taken: FloatArray, count: int) -> FloatArray:
        """The best point with one other option, the likeliest first, until all have been tried.

        A model can rule out a number from its neighbours, but an option only by a run.
        """
        state, lattice, choices = self.state, self._lattice, self._lattice.choices
        if not choices or state.runs is None:
            return taken[:0]
        centre = state.runs.x[0]
        positions = np.tile(choices.positions(centre), (choices.counts.sum(), 1))
        owners = np.repeat(np.arange(len(choices)), choices.counts)
        positions[np.arange(len(owners)), owners] = np.concatenate(
            [*map(np.arange, choices.counts)]
        )
        x = choices.placed(np.tile(centre, (len(owners), 1)), positions)
        untried = ~lattice.near(x, taken).any(axis=1) & allowed(self.domain, x)
        untried[state.polled] = False
        rows = np.flatnonzero(untried)
        rows = (
            rows[np.lexsort((self.rng.random(len(rows)), -promise(x[rows])))[:count]]
            if len(rows)
            else rows
        )
        state.polled += rows.tolist()
        return x[rows]

    def _design(self, taken: FloatArray, count: int) -> FloatArray:
        """The start, and points around it with any options; ever farther while all runs fail."""
        state, domain, lattice, rng = self.state, self.domain, self._lattice, self.rng
        choices, size = lattice.choices, 16 + 2 * count
        x = scatter(domain, rng, size, max(0, state.moves - self._design_size), "normal")
        x = choices.placed(x, rng.integers(choices.counts, size=(size, len(choices))))
        if not state.proposed:
            x[0] = choices.placed(
                domain.x0, choices.positions(domain.x0 if domain.x0_given else x[0])
            )
        x = made_feasible(domain, domain.snap(x), size // 4)
        x = x[~lattice.near(x, taken).any(axis=1)]
        x = x[~np.tril(lattice.near(x, x), -1).any(axis=1)]
        return x[:count]


def same_standing(first: Standing, second: Standing) -> bool:
    """Whether two results differ by no more than the last digits of a descent."""
    return first[0] == second[0] and math.isclose(first[1], second[1], rel_tol=1e-9, abs_tol=1e-15)


def nearest_distinct(lattice: Lattice, kept: Generation | None, new: Generation) -> Generation:
    """The runs nearest to the best, the best first, less those that a better one is `near` to.

    They have no residuals. Points that break a known constraint are kept only for want of a run.
    """
    new = attrs.evolve(new, residuals=new.residuals[:, :0])
    runs = new if kept is None else kept.join(new)
    rank = np.argsort(runs.order)
    ours, theirs = np.nonzero(lattice.near(new.x, runs.x))
    ours += len(runs) - len(new)
    keep = ~runs.skipped | runs.skipped.all()
    twins = (ours != theirs) & keep[ours] & keep[theirs]
    keep[np.where(rank[ours] > rank[theirs], ours, theirs)[twins]] = False
    rows = runs.order[keep[runs.order]]
    if len(rows) > _MOST_KEPT:
        u = lattice.coordinates(runs.x[rows])
        rows = rows[np.sort(np.linalg.norm(u - u[0], axis=1).argsort(kind="stable")[:_MOST_KEPT])]
    return runs.take(rows)
