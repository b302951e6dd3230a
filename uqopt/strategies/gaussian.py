"""What the strategies that sample from a normal distribution share."""

from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from uqopt.bounds import BoundsHandler, Clipping, Search, as_handler
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, look_up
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

    The generation that `update` gets follows the handler. Its `values`, and so its `order`, include
    the handler's penalty. Unless the handler `keeps_repair`, its `x` holds the samples outside the
    box as they were drawn.

    Args:
        bounds_handler: "clipping", "penalization", "reflection", "resampling", or a handler.
    """

    # False in the built-in strategies, whose updates say what a handler does to them.
    _follows_handler: ClassVar[bool] = True

    bounds_handler: BoundsHandler = attrs.field(default=Clipping(), converter=as_handler)

    def repair(self, x: FloatArray) -> FloatArray:
        return self.bounds_handler.repair(x, self.domain.lower, self.domain.upper)

    def confine(self, x: FloatArray, draw: Callable[[int], FloatArray]) -> FloatArray:
        """Let the bounds handler redraw samples before they are proposed.

        Args:
            x: The samples, shape (k, dim).
            draw: Gives n fresh samples, shape (n, dim).

        Returns:
            The samples to propose, shape (k, dim).
        """
        return self.bounds_handler.sample(x, self.domain.lower, self.domain.upper, draw)

    def _for_update(self, generation: Generation) -> Generation:
        handler, domain, drawn = self.bounds_handler, self.domain, generation.proposed
        if not (self._follows_handler and domain.scaling.bounded):
            return generation
        x, values = generation.x, generation.values
        if not handler.keeps_repair:
            x = np.where(domain.outside(drawn)[:, None], drawn, x)
        mean, std = self.distribution() or (drawn.mean(axis=0), drawn.std(axis=0))
        # A quarter of the population is the usual effective number of parents.
        mueff = max(1.0, len(x) / 4)
        std = np.where(std > 0, std, domain.sigma0)
        search = Search(mean, std, mueff, domain.lower, domain.upper)
        penalty = handler.penalty(x, values, search, self.progress._handler_memory)
        return attrs.evolve(generation, x=x, values=values if penalty is None else values + penalty)

    def _repaired(self, generation: Generation) -> FloatArray:
        """The generation's points as evaluated, but with integer variables not rounded."""
        if not self.domain.has_integers:
            return generation.x
        return np.where(self.domain.integer, self.repair(generation.proposed), generation.x)
