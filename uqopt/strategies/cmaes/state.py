"""All that changes in a run of CMA-ES."""

import attrs

from uqopt.arrays import FloatArray
from uqopt.generation import Generation
from uqopt.strategies.cmaes.algorithm import Distribution
from uqopt.strategies.cmaes.lagrangian import Lagrangian
from uqopt.strategies.cmaes.noise import NoiseControl
from uqopt.strategies.cmaes.sampling import SampleBuffer


@attrs.define(eq=False)
class CMAState:
    distribution: Distribution
    population: int
    proposed: int = 0
    # Proposals with a smaller number came from an earlier distribution.
    first_fresh: int = 0
    # The number of the latest proposal that was placed rather than drawn.
    injected: int = -1
    # Whether the bounds handler has cut the latest generation off at the box.
    truncated: bool = False
    supply: SampleBuffer = attrs.Factory(SampleBuffer)
    handler_memory: dict[str, FloatArray] = attrs.Factory(dict)
    lagrangian: Lagrangian | None = None
    noise: NoiseControl | None = None
    # Under plus selection, the points that compete with the next generation.
    elite: Generation | None = None
