"""Step sizes for parameters whose start says nothing of their scale, such as a date in seconds."""

from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion

_SHORTER = 100.0  # each probe than the last, and the first than the step size
_MOST_ROUNDS = 6
# A probe is too long if it changes the residuals by this share of their norm, or by so many times
# as much as the other parameters' probes do.
_LARGE, _DWARFING = 0.3, 30.0


@attrs.define(eq=False)
class SizingState:
    """Arrays have the shape (dim,).

    Attributes:
        steps: The step sizes found, scaled.
        doubted: The parameters that are still probed.
        changes: The norm of the change in the residuals at each one's last probe.
    """

    steps: FloatArray
    doubted: BoolArray
    changes: FloatArray
    rounds: int = 0


@attrs.define(kw_only=True, eq=False)
class Sizing(Optimizer[SizingState]):
    """Probes ever nearer to `x0` until the residuals respond in proportion: mostly at once.

    Args:
        residuals: Those at `x0`.
        guessed: The parameters whose step size is only a guess from their start, shape (dim,).
    """

    capabilities: ClassVar[Capabilities] = Capabilities(needs_residuals=True)

    residuals: FloatArray
    guessed: BoolArray

    def start(self) -> SizingState:
        return SizingState(self.domain.sigma0.copy(), self.guessed.copy(), 0 * self.domain.x0)

    def propose(self) -> FloatArray:
        x0, probes = self.domain.x0, self._probes()
        inwards = np.where(x0 + probes > self.domain.upper, -probes, probes)
        return np.asarray(x0 + np.diag(inwards)[self.state.doubted])

    def update(self, generation: Generation) -> None:
        state, probes, misfit = self.state, self._probes(), np.hypot.reduce(self.residuals)
        changes = np.zeros(self.domain.dim)
        changes[state.doubted] = np.hypot.reduce(generation.residuals - self.residuals, axis=1)
        changes = np.nan_to_num(changes)  # A failed run tells nothing.
        too_long = changes > _LARGE * misfit
        if state.rounds:
            too_long |= changes > 0.3 * state.changes  # It has levelled off, or it is jitter.
            found = state.doubted & ~too_long & (changes > 0)
            steps = np.minimum(self.domain.sigma0, probes * misfit / np.where(found, changes, 1.0))
            curved = changes > 3 * state.changes / _SHORTER
            steps = np.where(curved, np.minimum(steps, _SHORTER * probes), steps)
            state.steps = np.where(found, steps, state.steps)
        elif changes.any():
            usual = np.quantile(changes[changes > 0], 0.5, method="lower")
            too_long |= changes > _DWARFING * usual
        state.doubted, state.changes = state.doubted & too_long, changes
        state.rounds += 1
        if not state.doubted.any() or state.rounds == _MOST_ROUNDS:
            self.halt(ExitReason.EXHAUSTED)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def _probes(self) -> FloatArray:
        return np.asarray(self.domain.sigma0 / _SHORTER ** (self.state.rounds + 1))
