"""A test of whether the objective is a sum of one-variable terms, and a search for such sums."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import HUGE
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.auto.line_profile import LineProfile, Offer

_MOST_EXPLORING, _MOST_RUNS = 200, 250  # on one line
# The difficulty up to which a gap is explored: on a line that has shown no bump, and one that has.
_EASY, _HARD = 0.5, 10.0


@attrs.define(eq=False)
class CoordinateState:
    base: FloatArray
    # Two positions on each axis, shape (2, dim).
    probes: FloatArray
    # What the probes changed the value by, shape (2, dim); NaN until they are run.
    changes: FloatArray
    # "start", "steps", "test", "opposite", "proof", and "lines" if the objective is separable.
    phase: str = "start"
    # The value at `base`; NaN while it has not been run.
    value: float = math.nan
    lines: list[LineProfile] = attrs.Factory(list)
    descents: dict[int, Offer] = attrs.Factory(dict)
    gaps: dict[int, Offer] = attrs.Factory(dict)
    # The variable in which each point that is out differs from `base`; -1 for `base` itself.
    moved: list[int] = attrs.Factory(list)
    turns: int = 0


@attrs.define(kw_only=True, eq=False)
class CoordinateSearch(Optimizer[CoordinateState]):
    """Searches each variable's whole range by itself, if the objective proves separable.

    Otherwise it stops after a step in each variable and one more run, or at once if outcomes have
    constraints or residuals. It is
    `Auto`'s probe.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        integers=False, known_constraints=False, noise=False
    )

    def start(self) -> CoordinateState:
        x0, lower, upper = self.domain.x0, self.domain.lower, self.domain.upper
        step = np.minimum(self.domain.sigma0, (upper - lower) / 4)
        step = np.where(x0 + step > upper, -step, step)
        opposite = np.where((x0 - step < lower) | (x0 - step > upper), 2 * step, -step)
        probes = self.domain.clip(x0 + np.array([step, opposite]))
        return CoordinateState(x0.copy(), probes, np.full(probes.shape, math.nan))

    def propose(self) -> FloatArray:
        state, dim = self.state, self.domain.dim
        if state.phase == "lines":
            return self._line_points()
        if state.phase == "start":
            return state.base[None]
        if state.phase == "opposite":
            return np.where(np.eye(dim, dtype=bool), state.probes[1], state.base)
        if state.phase == "proof":
            return state.probes[1:]
        if state.phase == "test":
            return np.where(self._tested, state.probes[0], state.base)[None]
        # Each step that gains is kept, as in a descent's first design, which these runs replace.
        steps = np.eye(dim, dtype=bool)[np.isnan(state.changes[0])][: self.batch_size or 1]
        return np.where(steps | (state.changes[0] < 0), state.probes[0], state.base)

    def update(self, generation: Generation) -> None:
        state, values, first = self.state, generation.values, self.state.changes[0]
        told = generation.ineq.size + generation.eq.size + generation.residuals.size
        if state.phase == "lines":
            self._record(generation)
        elif told or not np.abs(values).max() < HUGE:
            self.halt(ExitReason.EXHAUSTED)
        elif state.phase == "start":
            state.value, state.phase = float(values[0]), "steps"
        elif state.phase == "steps":
            moved = np.flatnonzero(np.isnan(first))[: len(values)]
            first[moved] = values - state.value - first[first < 0].sum()
            state.phase = "steps" if np.isnan(first).any() else "test"
        elif state.phase == "test":
            if self._adds_up(values[0], first[self._tested]):
                state.phase = "opposite"
        elif state.phase == "opposite":
            state.changes[1], state.phase = values - state.value, "proof"
        elif self._adds_up(values[0], state.changes[1]):
            self._open_lines(state.changes)

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        return self.state.base, np.full(self.domain.dim, math.nan)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    @property
    def _tested(self) -> BoolArray:
        """A set of the first steps that has not been run, and gives most couplings away."""
        every_other = np.arange(self.domain.dim)[::-1] % 2 == 0
        return np.asarray(every_other | (self.state.changes[0] >= 0))

    def _adds_up(self, value: float, changes: FloatArray) -> bool:
        """Whether `value` is the sum of separate `changes`, to a printout's digits; else stop."""
        sizes = np.abs(changes)
        rounding = 1e-6 * (len(sizes) + 1) * (abs(value) + sizes.sum())
        tolerance = 3e-3 * np.median(sizes) + rounding
        if sizes.any() and abs(value - self.state.value - changes.sum()) <= tolerance:
            return True
        self.halt(ExitReason.EXHAUSTED)
        return False

    def _open_lines(self, changes: FloatArray) -> None:
        state, domain = self.state, self.domain
        for i, start in enumerate(state.base):
            line = LineProfile(domain.lower[i], domain.upper[i], np.array([start]), np.zeros(1))
            for t, change in zip(state.probes[:, i], changes[:, i], strict=True):
                line.record(t, change)
            state.lines.append(line)
            self._renew_offers(i)
        state.phase = "lines"

    def _renew_offers(self, i: int) -> None:
        state, line = self.state, self.state.lines[i]
        state.descents.pop(i, None)
        state.gaps.pop(i, None)
        rounding = 4e-16 * abs(self.progress.best_standing[1])
        if len(line.tried) < _MOST_RUNS and (descent := line.descent(rounding)):
            state.descents[i] = descent
        gap = line.exploration() if len(line.tried) < _MOST_EXPLORING else None
        if gap and gap[0] < (_HARD if line.is_rugged() else _EASY):
            state.gaps[i] = gap

    def _line_points(self) -> FloatArray:
        state = self.state
        base = np.array([line.best for line in state.lines])
        if (base != state.base).any():
            state.base, state.value = base, math.nan
        points, state.moved = ([base], [-1]) if math.isnan(state.value) else ([], [])
        while len(points) < (self.batch_size or 1) and (state.descents or state.gaps):
            i, t = self._choose()
            state.lines[i].tried.append(t)
            self._renew_offers(i)
            points.append(np.where(np.arange(len(base)) == i, t, base))
            state.moved.append(i)
        if not points:
            self.halt(ExitReason.CONVERGED)
        return np.reshape(points, (-1, len(base)))

    def _choose(self) -> tuple[int, float]:
        """The descent that promises most; if that is slight, mostly an easy gap instead."""
        state = self.state
        state.turns += 1
        steepest = max(state.descents, key=state.descents.__getitem__, default=None)
        if state.gaps:
            i = min(state.gaps, key=state.gaps.__getitem__)
            (difficulty, t), y = state.gaps[i], state.lines[i].y
            if steepest is None:
                return i, t
            slight = state.descents[steepest][0] < 1e-2 * np.median(y - y.min())
            if slight and difficulty < _EASY and state.turns % 3:
                return i, t
        i = steepest or 0
        return i, state.descents[i][1]

    def _record(self, generation: Generation) -> None:
        state = self.state
        if state.moved[0] == -1:
            state.value = generation.values.item(0)
        if not abs(state.value) < HUGE:
            self.halt(ExitReason.EXHAUSTED)
            return
        floors = {i: state.lines[i].y.min() for i in state.moved if i >= 0}
        improved = []
        for i, x, value in zip(state.moved, generation.x, generation.values.tolist(), strict=True):
            if i >= 0 and abs(value) < HUGE:
                state.lines[i].record(x[i], floors[i] + (value - state.value))
                self._renew_offers(i)
                if state.lines[i].best == x[i]:
                    improved.append((value, x))
        if len(improved) == 1:
            state.value, state.base = improved[0][0], improved[0][1].copy()
