"""A test of whether the objective is a sum of one-variable terms, and a search for such sums."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.capabilities import Capabilities
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.auto.line_profile import LineProfile, Offer

_MOST_EXPLORING, _MOST_RUNS = 200, 250  # on one line
# The difficulty up to which a gap is explored: on a line that has shown no bump, and one that has.
_EASY, _HARD = 0.5, 10.0
# Values beyond this count as failures: they stand in for one, and would overflow a parabola.
_LARGEST = 1e100


@attrs.define(eq=False)
class CoordinateState:
    base: FloatArray
    # Two positions on each axis, shape (2, dim).
    probes: FloatArray
    # "start", "halves", "axes", "proof", and then "lines" if the objective has proved separable.
    phase: str = "start"
    # The value at `base`; NaN while it has not been run.
    value: float = math.nan
    # What the probes changed the value by, shape (2, dim).
    changes: FloatArray | None = None
    lines: list[LineProfile] = attrs.Factory(list)
    descents: dict[int, Offer] = attrs.Factory(dict)
    gaps: dict[int, Offer] = attrs.Factory(dict)
    # The variable in which each point that is out differs from `base`; -1 for `base` itself.
    moved: list[int] = attrs.Factory(list)
    turns: int = 0


@attrs.define(kw_only=True, eq=False)
class CoordinateSearch(Optimizer[CoordinateState]):
    """Searches each variable's whole range by itself, if the objective proves separable.

    Otherwise, or if outcomes have constraints or residuals, it stops within a few runs. It is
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
        return CoordinateState(x0.copy(), self.domain.clip(x0 + np.array([step, opposite])))

    def propose(self) -> FloatArray:
        state, dim = self.state, self.domain.dim
        if state.phase == "lines":
            return self._line_points()
        if state.phase == "axes":
            axes = np.tile(np.eye(dim, dtype=bool), (2, 1))
            return np.where(axes, state.probes.repeat(dim, axis=0), state.base)
        if state.changes is not None:
            # The proof: all variables moved at once, each to its better probe.
            return np.take_along_axis(state.probes, state.changes.argmin(axis=0)[None], axis=0)
        # Moving half the variables, the other half, and all, gives most coupled objectives away.
        odd = np.arange(dim) % 2 == 1
        points = np.where([odd & False, odd, ~odd, odd | True], state.probes[0], state.base)
        if state.phase == "halves":
            return points[1:]
        return points if (self.batch_size or 1) > 1 else points[:1]

    def update(self, generation: Generation) -> None:
        state, values = self.state, generation.values
        told = generation.ineq.size + generation.eq.size + generation.residuals.size
        if state.phase == "lines":
            self._record(generation)
        elif told or not np.abs(values).max() < _LARGEST:
            self.halt(ExitReason.EXHAUSTED)
        elif state.phase == "axes":
            state.changes, state.phase = values.reshape(2, -1) - state.value, "proof"
        elif state.changes is not None:
            if self._adds_up(values[0], state.changes.min(axis=0)):
                self._open_lines(state.changes)
        else:
            if state.phase == "start":
                state.value, state.phase, values = float(values[0]), "halves", values[1:]
            if values.size and self._adds_up(values[2], values[:2] - state.value):
                state.phase = "axes"

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        return self.state.base, np.full(self.domain.dim, math.nan)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def _adds_up(self, value: float, changes: FloatArray) -> bool:
        """Whether `value` is the sum of separate `changes`, to a printout's digits; else stop."""
        sizes = np.abs(changes)
        tolerance = 3e-3 * np.median(sizes) + 2e-6 * (abs(value) + sizes.sum())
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
        if not abs(state.value) < _LARGEST:
            self.halt(ExitReason.EXHAUSTED)
            return
        floors = {i: state.lines[i].y.min() for i in state.moved if i >= 0}
        improved = []
        for i, x, value in zip(state.moved, generation.x, generation.values.tolist(), strict=True):
            if i >= 0 and abs(value) < _LARGEST:
                state.lines[i].record(x[i], floors[i] + (value - state.value))
                self._renew_offers(i)
                if state.lines[i].best == x[i]:
                    improved.append((value, x))
        if len(improved) == 1:
            state.value, state.base = improved[0][0], improved[0][1].copy()
