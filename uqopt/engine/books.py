"""All that a run keeps besides its strategy's state."""

import math
import numbers
import secrets
import time
from typing import Any

import attrs
import numpy as np

from uqopt.checks import expected
from uqopt.engine.agenda import Agenda
from uqopt.engine.ledger import Ledger
from uqopt.exit_reasons import ExitReason
from uqopt.space import Space
from uqopt.stopping import StoppingCriterion
from uqopt.transient import Transient


@attrs.frozen
class Rule:
    """The criterion in force, with the settings that it was worked out for."""

    stop: StoppingCriterion | None
    budget: int | None
    criterion: StoppingCriterion
    memory: int
    immediate: bool


@attrs.define(eq=False)
class Books:
    """The ledger and the agenda, and what is known only to this process."""

    seed: int
    ledger: Ledger
    # How many points the space has; infinite unless all variables are integer or fixed.
    lattice_size: float
    agenda: Agenda = attrs.Factory(Agenda)
    rule: Rule | None = None
    fired: tuple[ExitReason, ...] = ()
    interrupted: ExitReason | None = None
    # Pending ids that `ask` hands out again, because nobody is working on them.
    orphans: list[int] = attrs.Factory(list)
    # A proposal that a constraint or a repair raised on, to be tried again rather than lost.
    unplaced: Any = None
    clock_start: Transient[float] = attrs.Factory(Transient)

    def elapsed(self) -> float:
        start = self.clock_start.value
        return 0.0 if start is None else time.monotonic() - start


def lattice_size(space: Space) -> float:
    """The number of points in `space`."""
    if np.any(~space.integer & (space.upper > space.lower)):
        return math.inf
    return math.prod(variable.upper - variable.lower + 1 for variable in space)


def seed_from(rng: Any) -> int:
    """One integer that stands for `rng`, so that the run can be repeated from its result."""
    if rng is None:
        return secrets.randbits(63)
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        what = "None, a non-negative integer or a numpy Generator"
        raise type(error)(expected("rng", what, rng)) from None
