"""The residuals' slope along one parameter, with its error, and the steps that would improve it.

A `Line` holds the runs that differ from a centre in that parameter alone. Runs at like distances
are fitted with a polynomial, and their scatter about it measures the model's precision, whether
that is limited by rounding, by jitter or by arithmetic. Lengths are in any one unit.
"""

import functools
import itertools
import math

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray

# Multiples of a step. They are uneven, or rounding errors could cancel and pass for precision.
_BOTH_SIDES = np.array([1.0, -0.7236, 0.4472, -0.382])
_ONE_SIDE = np.array([1.0, 0.4472, 0.7236, 0.2764])
_USABLE = 0.25  # the relative error below which a slope is more than noise
_FINEST = 1e-10  # relative; arithmetic allows no better
_APT_BEND = 0.2  # at which a cubic still follows the residuals closely
_BROAD = 0.1  # of a parameter's size: what varies faster than this may be jitter


@attrs.frozen(eq=False)
class Slope:
    """A derivative from some of a line's runs. Changes and errors are norms over the n residuals.

    Attributes:
        value: Shape (n,).
        error: Its estimated error.
        weights: Those of the line's k changes in `value`, shape (k,).
        reach: The longest step among the runs.
        runs: Their number.
        change: The largest change in the residuals.
        scatter: What the polynomial misses in one run. With two runs it includes the curvature.
        bend: The quadratic term at `reach`, over the linear one.
    """

    value: FloatArray
    error: float
    weights: FloatArray
    reach: float
    runs: int
    change: float
    scatter: float
    bend: float

    @property
    def apt_step(self) -> float:
        """The step for a first pair of runs at a point nearby."""
        return self.reach * min(1.0, _APT_BEND / max(self.bend, _FINEST))

    @property
    def relative_error(self) -> float:
        return self.error / size if (size := _norm(self.value)) else math.inf


@attrs.frozen(eq=False, slots=False)
class Line:
    """The k runs that differ from a centre in one parameter.

    Attributes:
        steps: Their signed distances from the centre, shape (k,).
        changes: Their residuals less the centre's, shape (k, n); NaN where a run failed.
        misfit: The norm of the centre's residuals.
        below, above: The distances to the bounds.
        size: A guess at the parameter's scale. It only orders the trials.
        farthest: The longest step to try.
    """

    steps: FloatArray
    changes: FloatArray
    misfit: float
    below: float
    above: float
    size: float
    farthest: float

    @functools.cached_property
    def slopes(self) -> list[Slope]:
        """One from each set of runs within a factor of 4 in distance, the shortest first."""
        distance, ran = np.abs(self.steps), np.isfinite(self.changes).all(axis=1)
        sets = [
            np.flatnonzero(ran & (distance <= reach) & (distance > reach / 4))
            for reach in np.unique(distance[ran])
        ]
        return [
            _fit(self.steps, self.changes, rows)
            for rows, following in itertools.pairwise([*sets, np.empty(0, dtype=np.intp)])
            if len(rows) > 1 and not set(rows) <= set(following)
        ]

    @functools.cached_property
    def slope(self) -> Slope | None:
        """The most precise usable slope that longer steps do not contradict.

        A solver's jitter can be smooth at short range, and then has a precise slope of its own.
        """
        chosen = None
        for each in reversed(list(filter(self._usable, self.slopes))):
            if chosen is None or (
                each.error < chosen.error
                and _norm(each.value - chosen.value) < 3 * (each.error + chosen.error)
            ):
                chosen = each
        if chosen is None or self._reaches(self.farthest):
            return chosen
        bends_soon = chosen.reach < chosen.bend * _BROAD * self.size
        return None if bends_soon and chosen.change < 4 * chosen.bend * self.misfit else chosen

    @property
    def flat(self) -> bool:
        """Whether the longest steps change the residuals no more than jitter does."""
        if self.slope is not None or not self._reaches(self.farthest):
            return False
        shortest, longest = self.slopes[0], self.slopes[-1]
        spanned = longest.reach > 30 * shortest.reach
        return not longest.change or (
            spanned and longest.change < min(3 * shortest.change, self.misfit)
        )

    @property
    def jitter(self) -> float:
        """The norm of the error in one run's residuals, as far as it has been measured."""
        if self.slope is None:
            return 0.0
        # Curvature fades at short range, and jitter does not.
        shown = [each.scatter for each in self.slopes if each.reach < self.slope.reach]
        if self.slope.runs > 3:
            return min(self.slope.scatter, 3 * max(shown, default=math.inf) or math.inf)
        return min(self.slope.scatter, max(shown, default=math.inf))

    def first_steps(self, step: float, runs: int) -> FloatArray:
        """Those of 2 or 4 steps, up to `step` long, that have not been tried."""
        below, above = self._room()
        side, far, near = (1, above, below) if above >= below else (-1, below, above)
        step = min(step, far)
        pattern = _BOTH_SIDES if -_BOTH_SIDES[1] * step <= near else _ONE_SIDE
        steps = side * step * pattern[:runs]
        tried = np.isclose(steps[:, None], self.steps, rtol=0.02, atol=0).any(axis=1)
        new = ~tried.reshape(-1, 2).all(axis=1).repeat(2)
        return np.asarray(steps[new & (steps != 0)])

    def next_steps(self, *, sharpen: bool) -> FloatArray:
        """The steps towards a usable slope, or with `sharpen` towards a more precise one."""
        if not self.slopes:
            wild = (np.abs(self.changes) > 10 * self.misfit).any()
            return self.first_steps((0.003 if wild else 0.8) * np.abs(self.steps).min(), 2)
        if self.slope is None:
            step = self._step_to_explore()
            return self.first_steps(step, 2) if step else np.empty(0)
        step = self._step_to_sharpen(self.slope) if sharpen else None
        return self.first_steps(step, 4) if step else np.empty(0)

    def _usable(self, slope: Slope) -> bool:
        """Whether it is more than noise, and the model has not levelled off within its steps."""
        change = max((e.change for e in self.slopes if e.reach < slope.reach / 8), default=0.0)
        if change and slope.bend > 1.75 * _APT_BEND:
            return False
        growth = 2 if change < self.misfit / 4 else 6
        return slope.relative_error < _USABLE and slope.change > growth * change

    def _step_to_explore(self) -> float | None:
        for short, long in itertools.pairwise(self.slopes):
            # The one is lost in the noise, and the other is far beyond the linear range.
            if long.reach > 8 * short.reach and long.change > max(30 * short.change, self.misfit):
                return math.sqrt(short.reach * long.reach)
        shortest, longest = self.slopes[0], self.slopes[-1]
        can_shrink = shortest.reach > 1e-12 * self.size
        if can_shrink and shortest.change > 3 * self.misfit:
            return shortest.reach / 300
        if not self._reaches(self.farthest):
            leap = min(1e4 * longest.reach, 1.5 * _BROAD * self.size)
            growth = 6 if longest.reach < self.size else 100
            return min(max(leap, growth * longest.reach), self.farthest)
        narrow = longest.reach <= 30 * shortest.reach
        if can_shrink and (shortest.change > self.misfit / 2 or (narrow and longest.change)):
            return shortest.reach / 300
        return None

    def _step_to_sharpen(self, slope: Slope) -> float | None:
        if slope.relative_error < 10 * _FINEST:
            return None
        longer = slope.reach * min(10, _APT_BEND / max(slope.bend, _FINEST))
        # Noise passes for curvature too, and then the steps should be longer, not shorter.
        curvature, shortest = slope.bend * slope.change, self.slopes[0]
        if slope is not shortest and curvature < 3 * shortest.scatter:
            longer = max(longer, 5 * slope.reach)
        elif curvature < self.misfit / 4:
            longer = max(longer, min(10 * slope.reach, 3 * _BROAD * self.size))
        longer = min(longer, self.farthest, max(self._room()))
        # Until there are shorter steps, nothing tells the scatter from what a cubic misses.
        wanted = [longer] * (longer > 1.7 * slope.reach) + [slope.reach]
        wanted += [slope.reach / 10] * (slope is shortest)
        full = [each.reach for each in self.slopes if each.runs > 3]
        return next((h for h in wanted if not any(0.6 < each / h < 1.7 for each in full)), None)

    def _reaches(self, distance: float) -> bool:
        return bool(self.slopes) and self.slopes[-1].reach >= min(distance, max(self._room())) / 2

    def _room(self) -> tuple[float, float]:
        """How far steps may go below and above: to the bound, or short of where runs fail."""
        ran, room = np.isfinite(self.changes).all(axis=1), []
        for steps, bound in ((-self.steps, self.below), (self.steps, self.above)):
            failed = steps[~ran & (steps > steps[ran].max(initial=0.0))]
            room.append(min(bound, 0.6 * failed.min(initial=math.inf)))
        return room[0], room[1]


def planned(steps: FloatArray) -> BoolArray:
    """Which of these steps, in the order of their runs, came from `Line.first_steps`.

    Those of a solver are left out: they may be lost in rounding, or so even that it cancels.
    """
    ratios = [pattern[i + 1] / pattern[i] for pattern in (_BOTH_SIDES, _ONE_SIDE) for i in (0, 2)]
    paired = np.isclose((steps[1:] / steps[:-1])[:, None], ratios, rtol=1e-3, atol=0).any(axis=1)
    return np.asarray(np.append(paired, False) | np.append(False, paired))[: steps.size]


def _fit(steps: FloatArray, changes: FloatArray, rows: IntArray) -> Slope:
    """The slope at the centre, by a parabola or a cubic through it and the runs `rows`."""
    reach = float(np.abs(steps[rows]).max())
    t = np.append(0.0, steps[rows] / reach)
    y = np.vstack([np.zeros(changes.shape[1]), changes[rows]])

    def polynomial(degree: int) -> tuple[FloatArray, float]:
        """The weights of the runs in each coefficient, and the scatter."""
        basis = np.vander(t, degree + 1, increasing=True)
        inverse = np.linalg.pinv(basis)
        return inverse, _norm(y - basis @ (inverse @ y)) / math.sqrt(max(len(t) - degree - 1, 1))

    parabola, scatter = polynomial(2)
    chosen = parabola[1]
    if len(rows) == 2:
        scatter = polynomial(1)[1]
    error = scatter * _norm(chosen)
    if len(rows) > 2:
        cubic, rest = polynomial(3)
        # What the cubic term changes, beyond what noise explains, is the parabola's bias.
        extra = cubic[1] - chosen
        shift, explained = _norm(extra @ y), rest * _norm(extra)
        error = math.hypot(error, math.sqrt(max(shift - explained, 0.0) * (shift + explained)))
        if len(rows) > 3:
            scatter = rest
            if rest * _norm(cubic[1]) < error:
                chosen, error = cubic[1], rest * _norm(cubic[1])
    weights = np.zeros(len(steps))
    weights[rows] = chosen[1:] / reach
    linear = _norm(chosen @ y)
    return Slope(
        value=chosen @ y / reach,
        error=max(error, _FINEST * linear) / reach,
        weights=weights,
        reach=reach,
        runs=len(rows),
        change=max(map(_norm, y)),
        scatter=scatter,
        bend=_norm(parabola[2] @ y) / linear if linear else math.inf,
    )


def _norm(values: FloatArray) -> float:
    """The Euclidean norm, whatever the scale."""
    return float(np.hypot.reduce(values.ravel(), initial=0.0))
