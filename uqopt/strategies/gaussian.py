"""What the strategies that sample from a normal distribution share."""

from collections.abc import Callable

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.bounds import BoundsHandler, Clipping, as_handler
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.strategies.proposals import nudge_integers
from uqopt.strategy import StateT


@attrs.define(kw_only=True, eq=False)
class GaussianStrategy(Optimizer[StateT]):
    """A strategy with a `bounds_handler`."""

    bounds_handler: BoundsHandler = attrs.field(default=Clipping(), converter=as_handler)

    def repair(self, x: FloatArray) -> FloatArray:
        return self.bounds_handler.repair(x, self.domain.lower, self.domain.upper)

    def confine(self, x: FloatArray, draw: Callable[[int], FloatArray]) -> FloatArray:
        """The samples to propose in place of `x`, as the handler may redraw some by `draw(n)`."""
        return self.bounds_handler.sample(x, self.domain.lower, self.domain.upper, draw)

    def repaired(self, generation: Generation) -> FloatArray:
        """The generation's points as evaluated, but with integer variables not rounded."""
        if not self.domain.has_integers:
            return generation.x
        return np.where(self.domain.integer, self.repair(generation.proposed), generation.x)

    def nudge_integers(self, x: FloatArray, centre: FloatArray, std: FloatArray) -> FloatArray:
        """Now and then move samples `x` by one step in integers that `std` is too small to move."""
        return nudge_integers(self.domain, self.rng, x, centre, std)
