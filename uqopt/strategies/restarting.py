"""What the strategies that start searches anew share."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.exit_reasons import ExitReason
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, Verdict

# So many searches in a row without one run show that nothing is left to find: all their points
# were seen before, as on a small lattice, or broke a known constraint.
MOST_BARREN = 3


def random_start(domain: Domain, rng: np.random.Generator) -> FloatArray:
    """A uniform point in the box; on an open range, a normal one around `x0`."""
    closed = np.isfinite(domain.upper - domain.lower)
    uniform = rng.uniform(np.where(closed, domain.lower, 0), np.where(closed, domain.upper, 1))
    normal = domain.x0 + 2 * domain.sigma0 * rng.standard_normal(domain.dim)
    return domain.clip(np.where(closed, uniform, normal))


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
