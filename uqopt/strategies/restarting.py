"""What the strategies that start searches anew share."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.exit_reasons import ExitReason
from uqopt.progress import Progress
from uqopt.stopping import Defaults, StoppingCriterion, ValueTolerance, Verdict
from uqopt.strategies.cmaes import default_population

# So many searches in a row without one run show that nothing is left to find: all their points
# were seen before, as on a small lattice, or broke a known constraint.
MOST_BARREN = 3
# So many more searches that end at the best value show that there is no other optimum.
CONFIRMATIONS = 32
MOST_DOUBLINGS = 8


def random_start(domain: Domain, rng: np.random.Generator) -> FloatArray:
    """A uniform point in the box; on an open range, a normal one around `x0`."""
    closed = np.isfinite(domain.upper - domain.lower)
    uniform = rng.uniform(np.where(closed, domain.lower, 0), np.where(closed, domain.upper, 1))
    normal = domain.x0 + 2 * domain.sigma0 * rng.standard_normal(domain.dim)
    return domain.clip(np.where(closed, uniform, normal))


def doubled_population(dim: int, batch_size: int | None, doublings: int) -> int:
    """CMA-ES's usual population, or two batches if that is more, doubled so many times."""
    return max(default_population(dim), 2 * (batch_size or 1)) << doublings


def end_of_polish(dim: int) -> StoppingCriterion:
    """Few simulators are exact to the last digit, which the default criteria wait for."""
    return Defaults() | ValueTolerance(rtol=1e-12, generations=6 + 2 * dim)


@attrs.frozen
class SettledAbove(StoppingCriterion):
    """Stop a search that has settled on a level far above the `incumbent` value.

    Polishing a poor local optimum to the last digit would take as long again as finding it.
    """

    incumbent: float
    generations: int = 10
    share: float = 1e-4

    def check(self, progress: Progress) -> Verdict:
        window = progress.recent[-self.generations :]
        if len(window) < self.generations or not progress.step < 0.03:
            return None
        settled = max(window) - min(window) < self.share * (min(window) - self.incumbent)
        return settled and ExitReason.VALUE_TOLERANCE
