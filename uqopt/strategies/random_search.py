"""Random search, with independent or evenly spread points."""

from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import one_of, whole
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, Stall, StoppingCriterion
from uqopt.transient import Transient
from uqopt_sampling import space_filling

_LARGEST_HYPERCUBE = 100_000
# Each point is projected onto the equalities, which is too slow to keep trying in vain.
_MOST_MISSED_PROJECTIONS = 500


@attrs.define(eq=False)
class RandomState:
    seed: int = 0  # of the Sobol sequence, or of the present hypercube
    drawn: int = 0  # from that
    size: int = 0  # of the hypercube
    missed: int = 0  # points in a row that broke a known constraint
    source: Transient[Any] = attrs.Factory(Transient)


@attrs.define(kw_only=True, eq=False)
class RandomSearch(Optimizer[RandomState]):
    """Spread points over a finite box, whatever their results: the baseline for all others.

    Added points are not run again, and change nothing else. `sigma0` has no effect.

    Args:
        sampler: Independent "uniform" points; a scrambled "sobol" sequence; or a
            "latin-hypercube" as large as the budget, or without one, as a generation.
        population: Points in a generation, or `batch_size` if that is more.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        choices=True, open_bounds=False, refines=False
    )

    sampler: str = attrs.field(
        default="uniform", validator=one_of("uniform", "sobol", "latin-hypercube")
    )
    population: int = attrs.field(default=32, validator=whole(1))

    def start(self) -> RandomState:
        if not self.domain.finite:
            raise ValueError("RandomSearch needs finite bounds, but these are too wide for sigma0")
        return RandomState(seed=int(self.rng.integers(2**63)))

    def propose(self) -> FloatArray:
        domain, n = self.domain, self._generation_size()
        if self.sampler == "uniform":
            unit = self.rng.random((n, domain.dim))
        else:
            unit = self._sobol(n) if self.sampler == "sobol" else self._hypercube(n)
        self.state.drawn += len(unit)
        return domain.lower + unit * (domain.upper - domain.lower)

    def update(self, generation: Generation) -> None:
        state = self.state
        state.missed = state.missed + len(generation) if generation.skipped.all() else 0
        if self.domain.known.n_eq and state.missed >= _MOST_MISSED_PROJECTIONS:
            self.halt(ExitReason.EXHAUSTED)

    def results_needed(self) -> int:
        return self.population

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        lower, upper = self.domain.lower, self.domain.upper
        return (lower + upper) / 2, (upper - lower) / np.sqrt(12)

    def default_stop(self) -> StoppingCriterion:
        patience = max(1000, 200 * self.domain.dim)
        return Never() if self.budget else Stall(-(-patience // self._generation_size()))

    def supports(self) -> Capabilities:
        if self.sampler == "latin-hypercube":
            return attrs.evolve(self.capabilities, plans_by_budget=True)
        return self.capabilities

    def _generation_size(self) -> int:
        return max(self.population, self.batch_size or 1)

    def _sobol(self, n: int) -> FloatArray:
        from scipy.stats import qmc

        state = self.state
        sequence = state.source.get(lambda: qmc.Sobol(self.domain.dim, rng=state.seed))
        if sequence.num_generated < state.drawn:
            sequence.fast_forward(state.drawn - sequence.num_generated)
        # scipy warns unless its first draw is a power of 2, as 1 is.
        return np.vstack([sequence.random(1), sequence.random(n - 1)])

    def _hypercube(self, n: int) -> FloatArray:
        state, dim = self.state, self.domain.dim
        if state.drawn == state.size:
            spent = self.progress.nfev if state.size else int(self.domain.x0_given)
            left = (self.budget or 0) - spent
            # A later hypercube makes up for points that were not run, so it must not be tiny.
            size = left if left > 0 and not state.size else max(left, n)
            state.size, state.drawn = min(size, _LARGEST_HYPERCUBE), 0
            state.seed, state.source.value = int(self.rng.integers(2**63)), None
        design: FloatArray = state.source.get(
            lambda: space_filling(state.size, dim, method="latin-hypercube", rng=state.seed)
        )
        return design[state.drawn : state.drawn + n]
