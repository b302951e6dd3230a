"""One side of one profile: step the parameter, and fit the others again at each step.

Steps are laid out by the *height* of a point, the square root of its rise in squared standard
errors. For a linear model it grows in proportion to the distance from the estimate.
"""

import math
from collections.abc import Generator
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.methods import strategy_class
from uqopt.outcomes import OutcomeLike
from uqopt.space import Real, Space

# Yields points (k, d) in the user's units, and is sent their outcomes.
Walker: TypeAlias = Generator[FloatArray, list[OutcomeLike], Any]

_STEPS_TO_THE_END = 4
_MOST_POINTS = 30
_MOST_FAILURES = 5
_GROWTH = 3.0
_FARTHEST = 1e3  # times the parameter's scale, beyond which a side counts as open
_FARTHEST_DECADES = 8.0
_TOLERANCE = 1e-4  # of the height at the interval's end
_SLIGHT = 1e-5  # a fall in the squared height
_RUNS_PER_FIT = 100  # times the number of parameters


@attrs.frozen(eq=False)
class Plan:
    """What all walks share.

    Attributes:
        x: The estimate, in the user's units, shape (d,).
        unit: The rise in value that makes a height of 1.
        height: The height at an interval's ends.
        least_squares: Whether the value is a sum of squares of told residuals.
        scale: The parameters' typical sizes, shape (d,), in decades for a log variable.
        covariance: A first guess at their covariance in those units, shape (d, d); NaN if none.
        blur: How far the model's jitter moves a squared height.
    """

    x: FloatArray
    unit: float
    height: float
    least_squares: bool
    scale: FloatArray
    covariance: FloatArray
    blur: float = 0.0


@attrs.define(eq=False)
class Trace:
    """The points of one walk, in the order in which they were found.

    Attributes:
        index, side: The parameter, and -1 or 1.
        points: Each of shape (d,), in the user's units.
        values: The least value at each.
        end: The interval's end on this side, in the user's units, if the walk has crossed it.
        ending: "crossed", "bound", "flat" or "failed"; "" while it is unfinished.
    """

    index: int
    side: int
    points: list[FloatArray] = attrs.Factory(list)
    values: list[float] = attrs.Factory(list)
    end: float | None = None
    ending: str = ""


@attrs.frozen(eq=False)
class _Mark:
    distance: float
    height: float
    position: FloatArray


@attrs.frozen(eq=False)
class Walk:
    """Fills in `trace`. `options` go to each fit, and `base` is the value at the estimate."""

    trace: Trace
    plan: Plan
    space: Space
    base: float
    method: str
    options: dict[str, Any]

    def steps(self) -> Walker:
        """Go outwards until the height is crossed, then close in on the crossing."""
        trace, goal, i = self.trace, self.plan.height, self.trace.index
        origin = _Mark(0.0, 0.0, self._coordinates(self.plan.x))
        bound = self._coordinates(self.space.upper if trace.side > 0 else self.space.lower)[i]
        room, scale = abs(bound - origin.position[i]), self.plan.scale[i]
        farthest = _FARTHEST_DECADES if self.space.log[i] else _FARTHEST * scale
        distance, drift = self._first_step()
        tolerance = np.clip(self.plan.blur / (2 * goal), _TOLERANCE * goal, 0.05 * goal)
        farthest = room if room < math.inf else max(farthest, 100 * distance)
        inner, outer, latest, failures, wall = origin, None, origin, 0, math.inf
        for _ in range(_MOST_POINTS if room else 0):
            distance = min(distance, farthest)
            guess = inner.position + drift * (distance - inner.distance)
            guess[i] = bound if distance == room else origin.position[i] + trace.side * distance
            mark = yield from self._mark(distance, guess, inner.position)
            if mark is None:
                failures, wall = failures + 1, distance
                distance = (inner.distance + distance) / 2
                if failures == _MOST_FAILURES:
                    break
                continue
            drift = (mark.position - inner.position) / (mark.distance - inner.distance)
            if mark.height < goal:
                inner = mark
            else:
                outer = mark
            distance, latest = self._next_distance(latest, mark, inner, outer), mark
            distance = min(distance, (inner.distance + wall) / 2) if outer is None else distance
            close = abs(mark.height - goal) < tolerance
            if outer is not None or close:
                end = origin.position[i] + trace.side * (mark.distance if close else distance)
                trace.end = float(10.0**end if self.space.log[i] else end)
            if close or (outer and outer.distance - inner.distance < _TOLERANCE * outer.distance):
                break
            if inner.distance == farthest:
                break
        ending = "bound" if inner.distance == room else "failed" if failures else "flat"
        trace.ending = ending if trace.end is None else "crossed"

    def _first_step(self) -> tuple[float, FloatArray]:
        """Its length, and how the linear model moves every parameter per unit of it."""
        plan, i = self.plan, self.trace.index
        variance = plan.covariance[i, i]
        if not 0 < variance < math.inf:
            return 0.1 * plan.scale[i], np.zeros(plan.x.size)
        step = math.sqrt(variance) * plan.height / _STEPS_TO_THE_END
        drift = np.nan_to_num(plan.covariance[i] / variance, posinf=0.0)
        return (min(step, 0.5) if self.space.log[i] else step), self.trace.side * drift

    def _next_distance(
        self, before: _Mark, mark: _Mark, inner: _Mark, outer: _Mark | None
    ) -> float:
        """Follow the secant through the last two marks, within a bracket once there is one."""
        goal = self.plan.height
        slope = (mark.height - before.height) / (mark.distance - before.distance)
        if outer is None:
            rise = goal - mark.height
            rise = rise if rise < 1.3 * goal / _STEPS_TO_THE_END else goal / _STEPS_TO_THE_END
            step = rise / slope if slope > 0 else math.inf
            return mark.distance + min(step, _GROWTH * mark.distance)
        secant = mark.distance + (goal - mark.height) / slope if slope > 0 else math.inf
        if inner.distance < secant < outer.distance:
            return secant
        return (inner.distance + outer.distance) / 2

    def _mark(
        self, distance: float, guess: FloatArray, previous: FloatArray
    ) -> Generator[FloatArray, list[OutcomeLike], _Mark | None]:
        """Fit the other parameters from `guess`; None if no feasible run came of it."""
        space, i = self.space, self.trace.index
        start = self._point(guess)
        held = [i, *np.flatnonzero(space.integer)]
        variables = [
            Real(
                each.name,
                *((start[j],) * 2 if j in held else (each.lower, each.upper)),
                log=each.log,
            )
            for j, each in enumerate(space)
        ]
        sigma0 = np.where(
            space.log, self.plan.scale, np.maximum(self.plan.scale, np.abs(start - self.plan.x))
        )
        search = strategy_class(self.method)(
            start,
            sigma0,
            bounds=Space(variables),
            budget=_RUNS_PER_FIT * len(space),
            **self.options,
        )
        # A straight line can overshoot where the ridge bends, so the last fit is offered as well.
        fallback = self._point(np.where(np.arange(len(space)) == i, guess, previous))
        if (fallback != start).any():
            search.add(fallback[None], (yield np.array([start, fallback]))[1:])
        while batch := search.ask():
            before = search.progress.best
            search.tell(batch, (yield batch.x))
            # A Gauss-Newton step that gains this little leaves nothing that moves an interval.
            stepped = self.method == "least-squares" and len(batch) == 1 < search.domain.dim
            slight = 0 < before - search.progress.best < _SLIGHT * self.plan.unit
            if stepped and slight and search.progress.nit > 2:
                break
            if search.result.nfail == search.result.nfev > 2 * len(space):
                break
        result = search.result
        if not result.success:
            return None
        self.trace.points.append(result.x)
        self.trace.values.append(result.fun)
        height = math.sqrt(max(result.fun - self.base, 0.0) / self.plan.unit)
        return _Mark(distance, height, self._coordinates(result.x))

    def _coordinates(self, x: FloatArray) -> FloatArray:
        return np.where(self.space.log, np.log10(np.where(self.space.log, x, 1.0)), x)

    def _point(self, position: FloatArray) -> FloatArray:
        space = self.space
        x = np.where(space.log, 10.0 ** np.clip(position * space.log, -300, 300), position)
        return np.where(space.integer, self.plan.x, np.clip(x, space.lower, space.upper))
