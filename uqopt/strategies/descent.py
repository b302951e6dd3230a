"""What the two solvers that take differences share: their notes, and what follows a leg."""

import attrs

from uqopt.exit_reasons import ExitReason
from uqopt.strategies.probe import Notes, Probe
from uqopt.strategies.slopes import Slopes

_FRUITLESS_LEGS = 3
_FRUITLESS_NOISY_LEGS = 4


@attrs.define(eq=False)
class DescentNotes(Notes):
    """`Notes`, with what is known about taking differences."""

    slopes: Slopes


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
        return ExitReason.STALL if notes.fruitless >= _FRUITLESS_NOISY_LEGS else None
    if slopes.centered and notes.fruitless >= (1 if arrived else _FRUITLESS_LEGS):
        return ExitReason.CONVERGED if arrived else ExitReason.STALL
    surprised = slopes.measure_noise(probe, notes.x, notes.y)
    # Steps that were lost in the noise deserve another try at the forward price.
    slopes.centered |= not surprised or notes.fruitless > 1
    return None
