"""The trust region of a fit, whose parameters may be far from the scale that their bounds set."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.scaling import Scaling
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, Verdict
from uqopt.strategies.local.trust_region.strategy import TrustRegion


@attrs.define(kw_only=True, eq=False)
class Descent(TrustRegion):
    """A `TrustRegion` stage that works in units of its own first steps.

    Its limits on the region's size and shape take a step of 1 for a natural one.
    """

    _units: FloatArray = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        outer = self.bounds.domain  # type: ignore[union-attr]
        # Powers of 2, so that no point is rounded on its way.
        units = self._units = 8.0 ** np.round(np.log2(outer.sigma0) / 3)
        scaling, inside = outer.scaling, off_zero(outer)
        sigma0 = scaling.sigma0.copy()
        sigma0[scaling.free] *= units
        lengths = {
            name: getattr(inside, name) / units for name in ("lower", "upper", "x0", "sigma0")
        }
        inner = attrs.evolve(outer, scaling=Scaling(scaling.space, scaling.x0, sigma0), **lengths)
        self.bounds = attrs.evolve(self.bounds, domain=inner)  # type: ignore[misc]
        super().__attrs_post_init__()

    @property
    def noise_lengths(self) -> FloatArray:
        """The scaled steps below which jitter hides the residuals' curvature, shape (dim,)."""
        region, length = self.state.region, self.state.smoothness.noise_length
        return length * region.extent / region.radius * self._units

    def propose(self) -> FloatArray:
        return super().propose() * self._units

    def repair(self, x: FloatArray) -> FloatArray:
        return self.domain.clip(x / self._units) * self._units

    def update(self, generation: Generation) -> None:
        super().update(attrs.evolve(generation, x=generation.x / self._units))

    def learn(self, added: Generation) -> None:
        super().learn(attrs.evolve(added, x=added.x / self._units))

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        centre, steps = super().distribution()
        return centre * self._units, steps * self._units

    def recommend(self) -> tuple[FloatArray, float] | None:
        found = super().recommend()
        return found and (found[0] * self._units, found[1])


@attrs.frozen
class Dithering(StoppingCriterion):
    """Stop a descent that has met roughness, and long gained under a tenth of a mean square.

    It is then picking among rounding errors, within a third of a standard error.
    """

    generations: int

    @property
    def memory(self) -> int:
        return max(100, 3 * self.generations)

    def check(self, progress: Progress) -> Verdict:
        state, earlier = progress.state, progress.recent[: -self.generations]
        if not earlier or state.runs is None or state.noise_below == math.inf:
            return None
        best = progress.best_standing[1]
        return min(earlier) - best < 0.1 * best / state.runs.outputs.shape[1] and ExitReason.STALL


def off_zero(domain: Domain) -> Domain:
    """With bounds at 0 moved in by a hair, since many a model divides by its parameters."""
    scaling = domain.scaling
    hair = 1e-10 * np.abs(scaling.x0[scaling.free]) / scaling.sigma0[scaling.free]
    lower = domain.lower + hair * (scaling.space.lower == 0)[scaling.free]
    upper = domain.upper - hair * (scaling.space.upper == 0)[scaling.free]
    return attrs.evolve(domain, lower=lower, upper=upper)
