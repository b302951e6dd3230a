"""Finite differences for the bridged solvers, with steps that follow the outputs' noise.

A step's *signal* is the change that it makes in an output, over that output's noise. Each stencil
shows its signals, and so sets the steps of the next at no cost.
"""

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.strategies.bridge.probe import Probe
from uqopt_diff import build_stencil, estimate_precision, estimate_resolution

_EPSILON = float(np.finfo(float).eps)
_WIDEST = 0.2  # of a variable's length
_NOISY_STEPS = (0.1, 1.0)  # of sigma0
_FORWARD_SIGNAL = 1e3  # more would only add truncation error
_WEAKEST_SIGNAL = 30.0
_RETRIES = (-1.0, 0.61, -0.37, 0.13)  # multiples of a step whose run failed
# Uneven, or rounding errors would line up with the points.
_LINE = np.array([0.0, 0.171, 0.313, 0.529, 0.647, 0.859, 1.0])


@attrs.define(eq=False)
class Slopes:
    """Takes Jacobians, and remembers what they have shown about the outputs.

    Attributes:
        pooled: Whether the outputs count as one vector, as residuals do, rather than each alone.
        centered: Whether differences are centered, at twice the cost of forward ones.
        steps: The next stencil's reach in each variable, shape (dim,).
        noise: Each output's absolute error at the last stencil, shape (m,).
        measured: The same as last measured; None if it never was.
        printed: Which outputs show their rounding in their digits, shape (m,).
        flat: Whether the last stencil changed no output.
    """

    pooled: bool
    centered: bool = False
    steps: FloatArray = attrs.Factory(lambda: np.zeros(1))
    noise: FloatArray = attrs.Factory(lambda: np.zeros(1))
    measured: FloatArray | None = None
    printed: BoolArray = attrs.Factory(lambda: np.zeros(0, dtype=bool))
    flat: bool = False

    def jacobian(self, probe: Probe, x: FloatArray, y: FloatArray, *, check: bool) -> FloatArray:
        """The derivatives (dim, m) at `x`, where the outputs are `y`.

        With `check`, differences that rounding has spoilt are taken again.
        """
        self.centered |= probe.noisy
        steps = self._allowed(probe, x, self.steps)
        jacobian, change, values = self._differences(probe, x, y, steps)
        if self.measured is None and not probe.noisy and self._looks_rounded(change, values, check):
            self.steps = steps
            self._update_noise(probe, x, y, jacobian, values)
            if self.measure_noise(probe, x, y):
                return self.jacobian(probe, x, y, check=True)
            check = True
        for attempt in range(4):
            self._update_noise(probe, x, y, jacobian, values)
            signal, leading = self._signals(change, steps / probe.length(x))
            self.steps = self._wanted(probe, x, steps, signal)
            spoilt = (leading < _WEAKEST_SIGNAL) & (self.steps > 3 * steps)
            if not (check and spoilt.any()) or attempt == 3:
                break
            steps = np.where(spoilt, self.steps, steps)
            again, moved, values = self._differences(probe, x, y, steps * spoilt)
            jacobian[spoilt], change[spoilt] = again[spoilt], moved[spoilt]
        self.flat = not change.any()
        return jacobian

    def measure_noise(self, probe: Probe, x: FloatArray, y: FloatArray) -> bool:
        """Find the noise as the scatter about a parabola on a short line (Moré and Wild, 2011).

        This shows rounding that later arithmetic has hidden, and a simulator's own tolerances.
        Returns whether the noise is far from what was supposed.
        """
        reach = self._line(probe, x, y)
        values = np.vstack([y, probe.run(x + _LINE[1:, None] * reach)])
        ran = np.isfinite(values).all(axis=1)
        if ran.sum() < 4:
            self.measured = np.zeros_like(y) if self.measured is None else self.measured
            return False
        values, basis = values[ran], np.vander(_LINE[ran], 3)
        scatter = values - y - basis @ np.linalg.lstsq(basis, values - y)[0]
        supposed = self._pool(np.maximum(self.noise, _EPSILON * np.abs(y)))
        measured_before = self.measured is not None
        self.measured = 2 * _norm(scatter, axis=0) / np.sqrt(len(values) - 3)
        self.printed = (estimate_precision(values) > 1e3 * _EPSILON) & (
            estimate_resolution(values).max(axis=0) > self.measured / 4
        )
        self.noise = np.maximum(self.measured, _EPSILON * np.abs(y))
        change = self._pool(np.abs(values - y).max(axis=0))
        ratio = self._pool(self.noise) / supposed
        surprising = bool((ratio > 100).any() or (measured_before and (ratio < 0.03).any()))
        if surprising:
            signal = (change / self._pool(self.noise))[change > 0].min(initial=np.inf)
            self.steps = self._wanted(probe, x, np.abs(reach), np.full(x.size, signal))
        return surprising

    def _line(self, probe: Probe, x: FloatArray, y: FloatArray) -> FloatArray:
        """A move from `x` into the box that is long enough to change the outputs many times."""
        inward = np.where(probe.upper - x >= x - probe.lower, 1.0, -1.0)
        uneven = 0.5 + (0.618034 * np.arange(1, x.size + 1)) % 0.5
        widest = _WIDEST * probe.length(x)
        # Steps that follow a stale estimate may be so wide that curvature would pass for noise.
        first = trial = enough = self._allowed(probe, x, self.steps / _FORWARD_SIGNAL)
        changed = np.zeros(self._pool(y).size, dtype=bool)
        while not changed.all() and (trial < widest).any():
            trial = np.minimum(10 * trial, widest)
            moved = self._pool(np.abs(probe.run((x + inward * uneven * trial)[None])[0] - y)) > 0
            if (moved & ~changed).any():
                enough = trial
            changed |= moved
        if not changed.any() or (enough > 10 * first).any():
            enough = 10 * enough if changed.any() else widest
        return np.asarray(inward * uneven * np.minimum(enough, widest))

    def _differences(
        self, probe: Probe, x: FloatArray, y: FloatArray, steps: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slopes (dim, m), the largest changes behind them (dim, m), and all values (k, m).

        A variable whose run fails is tried on the other side, then closer; at last its slope is 0.
        """
        jacobian, change = np.zeros((2, x.size, y.size))
        seen, missing = [y[None]], steps > 0
        method, width = ("centered", 2.0) if self.centered else ("forward", 1.0)
        box = np.column_stack([probe.lower, probe.upper])
        for factor in (1.0, *_RETRIES):
            if self.centered and factor == -1.0:
                factor = 0.83  # Mirrored, the points would be the same.
            elif self.centered and factor < 0:
                method, width = "forward", 1.0
            stencil = build_stencil(
                x, method=method, step=width * factor * steps * missing, bounds=box
            )
            values = probe.run(stencil.points)
            slopes = stencil.combine(values, y)
            found = missing & np.isfinite(slopes).all(axis=1)
            useful = found[stencil.variable]
            np.maximum.at(change, stencil.variable[useful], np.abs(values[useful] - y))
            jacobian[found] = np.where(change > 0, slopes, 0.0)[found]
            seen.append(values[useful])
            missing &= ~found
            if not missing.any():
                break
        return jacobian, change, np.vstack(seen)

    def _looks_rounded(self, change: FloatArray, values: FloatArray, check: bool) -> bool:
        """Whether differences are exactly 0 too often, or the values have too few digits."""
        unchanged = self._pool(change) == 0
        if unchanged.all(axis=0).any():
            return check or bool(unchanged.all())
        if not check:
            return False
        if self.pooled:
            return bool(np.mean(change == 0) > 0.9 or unchanged.any())
        few_digits = estimate_precision(values) > 1e-11
        return bool(few_digits.any() or unchanged.all(axis=1).mean() >= 0.5)

    def _update_noise(
        self, probe: Probe, x: FloatArray, y: FloatArray, jacobian: FloatArray, values: FloatArray
    ) -> None:
        measured = np.zeros_like(y) if self.measured is None else self.measured.copy()
        if self.printed.any():
            # A fixed number of digits resolves more as the value falls.
            resolution = estimate_resolution(values[:, self.printed])[0]
            measured[self.printed] = np.minimum(resolution / 2, 10 * measured[self.printed])
        arithmetic = _EPSILON * np.abs(y) + probe.grain(x) @ np.abs(jacobian)
        self.noise = np.maximum(measured, arithmetic)

    def _signals(self, change: FloatArray, fraction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each step's signal, and the one that it would have along the steepest variable."""
        own = np.nan_to_num(self._pool(change) / self._pool(self.noise))
        steepest = (own / fraction[:, None]).max(axis=0)
        leading = fraction * (steepest[steepest > 0].min() if steepest.any() else 0.0)
        # Constraints often leave variables out, and no step is wide enough to show that.
        return (own[:, 0] if own.shape[1] == 1 else leading), leading

    def _wanted(
        self, probe: Probe, x: FloatArray, steps: FloatArray, signal: FloatArray
    ) -> FloatArray:
        """Steps at which rounding and truncation errors balance: signal = length / step."""
        signal = np.maximum(signal, 0.1)
        growth = np.sqrt(probe.length(x) / (steps * signal))
        if not self.centered:
            growth = np.minimum(growth, _FORWARD_SIGNAL / signal)
        # Near an optimum the signal grows with the square of the step.
        return self._allowed(probe, x, steps * np.minimum(growth, growth ** (2 / 3)))

    def _allowed(self, probe: Probe, x: FloatArray, steps: FloatArray) -> FloatArray:
        length, grain = probe.length(x), probe.grain(x)
        if probe.noisy:
            limits = np.outer(_NOISY_STEPS, np.minimum(length, probe.sigma0))
            return np.asarray(np.clip(steps, *limits))
        least = np.sqrt(2 * length * np.maximum(grain, _EPSILON * length))
        least *= 1e-3 if self.centered else 1.0
        return np.asarray(np.maximum(np.clip(steps, least, _WIDEST * length), 16 * grain))

    def _pool(self, sizes: FloatArray) -> FloatArray:
        return _norm(sizes, axis=-1)[..., None] if self.pooled else sizes


def _norm(values: FloatArray, axis: int) -> FloatArray:
    """The Euclidean norm, whatever the scale."""
    return np.asarray(np.hypot.reduce(values, axis=axis, initial=0.0))
