"""What the strategies that sample from a normal distribution share."""

from collections.abc import Callable

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.bounds import BoundsHandler, Clipping, as_handler
from uqopt.checks import expected, look_up
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.strategy import StateT
from uqopt_sampling import SAMPLERS, NormalSampler


def as_sampler(sampler: str | NormalSampler) -> NormalSampler:
    """The sampler that a `sampler` argument stands for."""
    if isinstance(sampler, str):
        return look_up("sampler", sampler.replace(" ", "-").replace("_", "-"), SAMPLERS)
    if not isinstance(sampler, NormalSampler):
        raise TypeError(expected("sampler", "a name or a NormalSampler instance", sampler))
    return sampler


@attrs.define(kw_only=True, eq=False)
class GaussianStrategy(Optimizer[StateT]):
    """The base of a strategy that takes a `bounds_handler`. Pass its samples through `confine`.

    Args:
        bounds_handler: "clipping", "penalization", "reflection", "resampling", or a handler.
    """

    bounds_handler: BoundsHandler = attrs.field(default=Clipping(), converter=as_handler)

    def repair(self, x: FloatArray) -> FloatArray:
        return self.bounds_handler.repair(x, self.domain.lower, self.domain.upper)

    def confine(self, x: FloatArray, draw: Callable[[int], FloatArray]) -> FloatArray:
        """The samples to propose in place of `x`, as the handler may redraw some by `draw(n)`."""
        return self.bounds_handler.sample(x, self.domain.lower, self.domain.upper, draw)

    def _repaired(self, generation: Generation) -> FloatArray:
        """The generation's points as evaluated, but with integer variables not rounded."""
        if not self.domain.has_integers:
            return generation.x
        return np.where(self.domain.integer, self.repair(generation.proposed), generation.x)
