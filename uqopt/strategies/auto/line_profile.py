"""A global search along one line: parabolic steps and STEP (after Baudis and Posik 2015)."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray

# Positions closer than this, in scaled coordinates, are not told apart.
_RESOLUTION = 1e-9

# A position to try, behind the number by which it competes with others.
Offer = tuple[float, float]


@attrs.define(eq=False)
class LineProfile:
    """The objective, up to a constant, at sorted positions `t` in [low, high]."""

    low: float
    high: float
    t: FloatArray
    y: FloatArray
    # Positions that were asked for, with a result or without.
    tried: list[float] = attrs.Factory(list)

    @property
    def best(self) -> float:
        return float(self.t[self.y.argmin()])

    def record(self, t: float, y: float) -> None:
        if t not in self.t:
            at = int(np.searchsorted(self.t, t))
            self.t, self.y = np.insert(self.t, at, t), np.insert(self.y, at, y)

    def is_rugged(self) -> bool:
        """Whether the profile has shown a bump, beyond rounding."""
        left, right = np.minimum.accumulate(self.y), np.minimum.accumulate(self.y[::-1])[::-1]
        return bool((self.y - np.maximum(left, right)).max() > 1e-6 * np.ptp(self.y))

    def descent(self, negligible: float) -> Offer | None:
        """The largest gain that a parabola promises, unless `negligible`, and where."""
        t, y = self.t, self.y - self.y.min()
        if len(t) < 3:
            return None
        # The parabola through each three neighbours.
        slopes = np.diff(y) / np.diff(t)
        curvatures = np.diff(slopes) / (t[2:] - t[:-2])
        convex = curvatures > 0
        vertices = (t[:-2] + t[1:-1] - slopes[:-1] / np.where(convex, curvatures, np.inf)) / 2
        vertices[~convex] = np.nan
        if outward := self._outward(y, slopes, vertices):
            return outward

        dips = np.flatnonzero((y[1:-1] <= y[:-2]) & (y[1:-1] <= y[2:]) & convex)
        left, middle, right, targets = t[dips], t[dips + 1], t[dips + 2], vertices[dips]
        gains = curvatures[dips] * (targets - middle) ** 2 - y[dips + 1]
        # A lopsided bracket closes slowly from one side; step into its long side instead.
        long_side = np.where(right - middle > middle - left, right, left) - middle
        short = right - left - np.abs(long_side)
        targets = np.where(
            np.abs(long_side) > 10 * short, middle + np.sign(long_side) * 3 * short, targets
        )
        offers = sorted(zip(gains.tolist(), targets.tolist(), strict=True), reverse=True)

        # As in Brent's method: if one side is much the steeper, the other knows the vertex.
        lowest = int(y.argmin())
        if 1 < lowest < len(t) - 2:
            side = -1 if y[lowest - 1] < y[lowest + 1] else 1
            vertex = vertices[lowest - 1 + side]
            if y[lowest + 2 * side] < y[lowest - side] and t[lowest - 1] < vertex < t[lowest + 1]:
                gain = curvatures[lowest - 1 + side] * (vertex - t[lowest]) ** 2
                offers.insert(0, (float(gain), float(vertex)))
        return next((o for o in offers if o[0] > negligible and self._is_new(o[1])), None)

    def exploration(self) -> Offer | None:
        """The gap in which a lower point is most plausible: its difficulty, and its middle.

        The difficulty is the curvature that such a dip needs, relative to the largest seen.
        """
        t, y = self.t, self.y - self.y.min()
        y = y / (y.max() or 1.0)
        spans = t[2:] - t[:-2]
        seconds = np.diff(np.diff(y) / np.diff(t)) / spans
        curvature = np.abs(seconds[spans > 1e-3]).max(initial=1e-100)
        # A closed end that has not been run is taken to be as high as its neighbour.
        if math.isfinite(self.low) and self.low < t[0] - _RESOLUTION:
            t, y = np.append(self.low, t), np.append(y[0], y)
        if math.isfinite(self.high) and self.high > t[-1] + _RESOLUTION:
            t, y = np.append(t, self.high), np.append(y, y[-1])
        heights = np.sqrt(y + 1e-4 * np.median(y))
        difficulties = ((heights[1:] + heights[:-1]) / np.diff(t)) ** 2 / curvature
        for index in np.argsort(difficulties)[:5]:
            middle = float(t[index] + t[index + 1]) / 2
            if self._is_new(middle):
                return float(difficulties[index]), middle
        return None

    def _outward(self, y: FloatArray, slopes: FloatArray, vertices: FloatArray) -> Offer | None:
        """If the profile still falls at its first or last point: on to the vertex, or farther."""
        for end, inner in ((0, 1), (-1, -2)):
            if y[end] == 0 < y[inner]:
                step = self.t[end] - self.t[inner]
                to_vertex = (vertices[end] - self.t[end]) / step
                reach = 8 if math.isnan(to_vertex) else min(max(to_vertex, 0.5), 8)
                target = float(min(max(self.t[end] + reach * step, self.low), self.high))
                if self._is_new(target):
                    return float(abs(slopes[end] * (target - self.t[end])) / 2), target
                # The end is a bound, or near one: the minimum may lie just inside it.
                if -1 < to_vertex < 0 and self._is_new(vertices[end]):
                    return float(y[inner] * to_vertex**2), float(vertices[end])
        return None

    def _is_new(self, t: float) -> bool:
        return bool(np.abs(np.append(self.t, self.tried) - t).min() > _RESOLUTION)
