"""A trust-region descent in the real variables, while the discrete ones keep their values."""

from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.engine import steering
from uqopt.engine.search import Nest
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.scaling import Scaling
from uqopt.progress import Progress
from uqopt.space import Real, Space
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.auto.criteria import OutOfReach, Unreliable
from uqopt.strategies.local.trust_region import TrustRegion
from uqopt.strategy import Strategy
from uqopt.transient import Transient

# It must aim below the record by this share of the way that it has come. Otherwise, one that can
# only equal the record would be taken to its last digit.
_MARGIN = 1e-4


@attrs.define(eq=False)
class RealDescent:
    """A `TrustRegion` inside the strategy `owner` that each method is given.

    Attributes:
        start: A point of the owner's domain, whose discrete values are held.
        radius: The first one, in first steps.
        record: A value to beat. It is given up once it cannot.
        numbers: For each point that is out, by the owner's number, the descent's own.
        reasons: Why it has ended; empty while it goes on.
    """

    start: FloatArray
    radius: float
    record: float
    progress: Progress = attrs.Factory(Progress)
    numbers: dict[int, int] = attrs.Factory(dict)
    proposed: int = 0
    reasons: tuple[ExitReason, ...] = ()
    _live: Transient[tuple[TrustRegion, StoppingCriterion]] = attrs.Factory(Transient)

    def propose(self, owner: Strategy[Any], first_number: int) -> FloatArray:
        """Its next points, in the owner's domain."""
        search, criterion = self._search(owner)
        reals = np.asarray(steering.propose(search))
        for offset in range(len(reals)):
            self.numbers[first_number + offset] = self.proposed + offset
        self.proposed += len(reals)
        if not self.numbers:
            self.reasons = steering.verdict(search, criterion) or (ExitReason.STALL,)
        x = np.tile(self.start, (len(reals), 1))
        x[:, ~owner.domain.integer] = reals
        return x

    def take(self, owner: Strategy[Any], results: Generation) -> None:
        """Take in results that have its discrete values, whether it asked for them or not."""
        (search, criterion), real = self._search(owner), ~owner.domain.integer
        numbers = np.array([self.numbers.pop(n, -1) for n in results.numbers.tolist()], np.intp)
        x, proposed = results.x[:, real], results.proposed[:, real]
        results = attrs.evolve(results, x=x, proposed=proposed, numbers=numbers)
        if (numbers < 0).any():
            steering.learn(search, results.take(numbers < 0))
        if (numbers >= 0).any() and not self.reasons:
            steering.update(search, results.take(numbers >= 0), criterion.memory)
            self.reasons = steering.verdict(search, criterion | self._hopeless())

    def _hopeless(self) -> StoppingCriterion:
        recent = self.progress.recent
        if not recent or min(recent) < self.record:
            return Never()
        return OutOfReach(self.record - _MARGIN * (max(recent) - self.record))

    def _search(self, owner: Strategy[Any]) -> tuple[TrustRegion, StoppingCriterion]:
        def build() -> tuple[TrustRegion, StoppingCriterion]:
            nest = Nest(_holding(owner.domain, self.start, self.radius), owner.rng, self.progress)
            search = TrustRegion(
                bounds=nest, constraint_tol=owner.constraint_tol, history=owner.history
            )
            return search, steering.criterion_of(search) | Unreliable()

        search, criterion = self._live.get(build)
        search.batch_size = owner.batch_size and -(-owner.batch_size // 2)
        return search, criterion


def _holding(domain: Domain, x: FloatArray, radius: float) -> Domain:
    """The domain of the real variables, in the same coordinates, with the others as in `x`."""
    scaling, real = domain.scaling, ~domain.integer
    point = scaling.to_user(x[None])[0]
    space = Space(
        Real(variable.name, entry, entry) if variable.discrete else variable
        for variable, entry in zip(scaling.space, point.tolist(), strict=True)
    )
    return attrs.evolve(
        domain,
        dim=int(real.sum()),
        lower=domain.lower[real],
        upper=domain.upper[real],
        x0=x[real],
        sigma0=radius * domain.sigma0[real],
        integer=domain.integer[real],
        has_integers=False,
        scaling=Scaling(space, np.where(scaling.space.integer, point, scaling.x0), scaling.sigma0),
    )
