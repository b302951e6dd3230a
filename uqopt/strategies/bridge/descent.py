"""What the two solvers that take differences share: their notes, and what follows a leg."""

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.strategies.bridge.probe import Notes, Probe
from uqopt.strategies.bridge.slopes import Slopes

_FRUITLESS_LEGS = 3
_FRUITLESS_NOISY_LEGS = 20
_REPEATS = 4


@attrs.define(eq=False)
class DescentNotes(Notes):
    """`Notes`, with what is known about taking differences.

    Attributes:
        ends: Under noise, where the legs since the last clear gain have ended.
    """

    slopes: Slopes
    ends: list[FloatArray] = attrs.field(factory=list, kw_only=True)

    def average(self) -> tuple[FloatArray, float] | None:
        """For `recommend`: the mean of `ends`, which scatter about the optimum."""
        return (np.mean(self.ends, axis=0), np.nan) if len(self.ends) > 2 else None


def forget_luck(probe: Probe, notes: DescentNotes) -> None:
    """Under noise, run the current point again: it was chosen for its luck, which no trial beats.

    The repeats show the noise level as well.
    """
    if probe.noisy:
        values = probe.run(np.tile(notes.x, (_REPEATS, 1)))
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) > 1:
            notes.y, notes.slopes.measured = values.mean(axis=0), values.std(axis=0, ddof=1)


def after_stall(
    probe: Probe, notes: DescentNotes, *, gained: bool, arrived: bool
) -> ExitReason | None:
    """Sharpen the differences for another leg, or say why the search is over.

    Args:
        gained: Whether the leg that stalled improved on its start by more than the noise.
        arrived: Whether it stalled where the solver expected no more, rather than against its will.
    """
    slopes = notes.slopes
    if slopes.flat and not gained:
        return ExitReason.FLAT
    notes.fruitless = 0 if gained else notes.fruitless + 1
    if probe.noisy:
        notes.ends = [notes.x] if gained else [*notes.ends, notes.x]
        return ExitReason.STALL if notes.fruitless >= _FRUITLESS_NOISY_LEGS else None
    if slopes.centered and notes.fruitless >= (1 if arrived else _FRUITLESS_LEGS):
        return ExitReason.CONVERGED if arrived else ExitReason.STALL
    surprised = slopes.measure_noise(probe, notes.x, notes.y)
    # Steps that were lost in the noise deserve another try at the forward price.
    slopes.centered |= not surprised or notes.fruitless > 1
    return None
