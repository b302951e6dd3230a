"""The search behind `step="auto"`: start small, and widen the steps that rounding spoils.

A derivative is settled when its rounding error is as small as the output's precision allows, or
when a wider step contradicts it by more than rounding explains, which is truncation error.
Arrays have shape (N, M, Nout), or 1 in place of an axis along which they do not vary.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from uqopt_diff import _checks
from uqopt_diff._checks import BoolArray, FloatArray
from uqopt_diff._design import Evaluator
from uqopt_diff._precision import EPSILON, estimate_resolution
from uqopt_diff._schemes import Scheme
from uqopt_diff._stencil import Stencil, build_stencil

_MAX_CALLS = 16
_WIDEST = 0.5  # of a variable's scale
_WIDEST_BLIND = 0.1  # the same, for a step that has not changed the output at all
_ARITHMETIC_ULPS = 8  # even a function of full precision rounds more than once


@attrs.frozen(eq=False)
class _TrialStep:
    """The derivatives from one stencil."""

    step: FloatArray
    slope: FloatArray
    gain: FloatArray  # the slope's rounding error per unit of the output's resolution
    change: FloatArray  # the largest move of the output from its value at x
    size: FloatArray  # the output's largest magnitude

    @classmethod
    def of(cls, stencil: Stencil, values: FloatArray, at_x: FloatArray) -> "_TrialStep":
        values, at_x = _checks.columns(values), _checks.columns(at_x)
        slope = stencil.combine(values, at_x)
        change = np.zeros_like(slope)
        moves = np.abs(values - at_x[stencil.owner])
        np.fmax.at(change, (stencil.owner, stencil.variable), moves)
        return cls(
            step=np.abs(stencil.step)[..., None],
            slope=np.where((change == 0) & np.isfinite(slope + at_x[:, None]), 0.0, slope),
            gain=stencil.rounding_error(values, at_x, resolution=1.0),
            change=change,
            size=np.nan_to_num(np.abs(at_x))[:, None] + change,
        )

    def updated(self, other: "_TrialStep", where: BoolArray) -> "_TrialStep":
        pairs = zip(attrs.astuple(other), attrs.astuple(self), strict=True)
        return _TrialStep(*(np.where(where, new, old) for new, old in pairs))


@attrs.frozen(eq=False)
class StepSearch:
    """Finds a step for each derivative at `evaluator.x`.

    Attributes:
        bounds: shape (M, 2).
        std: the variables' scales, shape (N, M), if the user gave them.
        precision: the outputs' relative precision, shape () or (Nout,), if the user gave it.
    """

    evaluator: Evaluator
    scheme: Scheme
    bounds: FloatArray
    std: FloatArray | None
    precision: FloatArray | None

    def run(self) -> tuple[FloatArray, FloatArray]:
        """The gradient, shape (N, M, Nout), and the widest step behind each row of it, (N, M)."""
        narrow, wide = self._scales()
        best = self._try(self._first_steps(narrow))
        narrow, wide = narrow[..., None], wide[..., None]
        settled = (best.step == 0) | np.isnan(best.slope)
        hidden = np.zeros_like(best.slope)
        reach = _WIDEST * np.diff(self.bounds) / np.ptp(self.scheme.offsets)
        resolution = self._resolution(best)
        for _ in range(_MAX_CALLS - 1):
            good, wanted = self._judge(best, np.maximum(resolution, hidden), narrow, wide)
            wanted = np.minimum(wanted, reach)
            settled |= good | (wanted < 1.5 * best.step)
            if settled.all():
                break
            steps = np.where(settled, np.inf, wanted).min(axis=2)
            trial = self._try(np.where(np.isinf(steps), 0.0, steps))

            # A change that the smaller step should have shown, but did not, means that the output
            # was rounded and then computed with. Its quantum is at most that change.
            resolution = self._resolution(best)
            missed = (best.change == 0) & (trial.change * best.step > 4 * resolution * trial.step)
            quantum = np.where(missed, trial.change, 0.0).max(axis=1, keepdims=True)
            hidden = np.where(hidden > 0, hidden, quantum)
            explained = np.maximum(resolution, hidden) * (best.gain + trial.gain)
            settled |= ~(np.abs(trial.slope - best.slope) <= explained)
            best = best.updated(trial, ~settled)
            resolution = self._resolution(best)
        return best.slope, best.step.max(axis=2)

    def _scales(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest plausible scale: x = 1e-9 may be in farads, or all but 0."""
        if self.std is not None:
            return self.std, self.std
        size, width = np.abs(self.evaluator.x), self.bounds[:, 1] - self.bounds[:, 0]
        narrow = np.where(size > np.sqrt(np.finfo(np.float64).tiny), size, 1.0)
        return np.where(width > 0, np.minimum(narrow, width), narrow), np.maximum(size, 1.0)

    def _first_steps(self, scale: FloatArray) -> FloatArray:
        """Truncation balances rounding at about scale precision^(1 / (order + 1))."""
        coarsest = EPSILON if self.precision is None else self.precision.max(initial=EPSILON)
        # The factor is not round, so that the values at the steps show all the digits they have.
        steps = np.sqrt(2) * coarsest ** (1 / (self.scheme.order + 1)) * scale
        return np.asarray(np.maximum(steps, 64 * np.spacing(np.abs(self.evaluator.x))))

    def _try(self, steps: FloatArray) -> _TrialStep:
        stencil = build_stencil(
            self.evaluator.x, method=self.scheme, step=steps, bounds=self.bounds
        )
        return _TrialStep.of(stencil, *self.evaluator.evaluate(stencil))

    def _resolution(self, trial: _TrialStep) -> FloatArray:
        """Each output's absolute resolution near the values of `trial`."""
        floor = _ARITHMETIC_ULPS * np.spacing(trial.size)
        if self.precision is not None:
            if self.precision.shape not in {(), (1,), trial.size.shape[2:]}:
                what = f"a number, or one for each of the {trial.size.shape[2]} outputs"
                raise ValueError(f"precision: expected {what}, got shape {self.precision.shape}")
            return np.asarray(np.maximum(2 * self.precision * trial.size, floor))
        seen = np.abs(np.concatenate([_checks.columns(y) for y in self._results()]))
        for k, (sizes, units) in enumerate(zip(seen.T, estimate_resolution(seen).T, strict=True)):
            order = np.argsort(sizes)[: np.count_nonzero(~np.isnan(sizes))]
            if len(order):
                nearby = np.interp(trial.size[..., k], sizes[order], units[order])
                floor[..., k] = np.maximum(floor[..., k], nearby)
        return np.asarray(floor)

    def _results(self) -> Iterator[FloatArray]:
        yield from (call.y for call in self.evaluator.calls)
        if self.evaluator.at_x is not None:
            yield self.evaluator.at_x

    def _judge(
        self, trial: _TrialStep, resolution: FloatArray, narrow: FloatArray, wide: FloatArray
    ) -> tuple[BoolArray, FloatArray]:
        """Which derivatives are good enough, and the step to try next for the others."""
        power = 1 / (self.scheme.order + 1)
        precision = resolution / np.maximum(trial.size, resolution)
        tolerance = np.clip(2 * precision ** (1 - power), 100 * EPSILON ** (1 - power), 0.01)
        error, slope = resolution * trial.gain, np.nan_to_num(np.abs(trial.slope))
        balanced = precision**power
        # A derivative near 0 need only be accurate next to the others, once its step is not tiny.
        negligible = error * wide < tolerance * (slope * wide).max(axis=1, keepdims=True)
        good = (error < tolerance * slope) | (negligible & (trial.step >= 0.1 * balanced * wide))

        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            enough = 2 * trial.step * error / (tolerance * slope)
        growth = np.where(precision < 1e-10, 10, 4)  # coarse outputs leave few good steps
        informed = np.fmin(enough, np.maximum(growth * trial.step, balanced * narrow))
        blind = np.where(trial.step < 1e-4 * narrow, 100, 10) * trial.step
        # Where even a step as large as x changes nothing, x says nothing about the scale.
        blind = np.where(blind > narrow, np.maximum(10 * blind, EPSILON**power * wide), blind)
        widest = np.where(trial.change == 0, _WIDEST_BLIND, _WIDEST) * wide
        return good, np.minimum(np.where(trial.change == 0, blind, informed), widest)
