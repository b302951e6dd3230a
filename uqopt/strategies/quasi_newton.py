"""A quasi-Newton method with constraints, by scipy's SLSQP."""

from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.generation import Generation
from uqopt.strategies.local.bridge import Bridge, Leg
from uqopt.strategies.local.differences import FiniteDifferences
from uqopt.strategies.local.program import QuasiNewtonNotes
from uqopt.strategies.local.sqp import sqp_leg
from uqopt.strategies.told import told_equality, told_outputs


@attrs.define(kw_only=True, eq=False)
class QuasiNewton(Bridge[QuasiNewtonNotes]):
    """Sequential quadratic programming with BFGS updates (Kraft, 1988), for smooth problems.

    It takes bounds, and known and told constraints, and runs points that break them on its way.
    Each gradient is one batch. It starts from the best of `x0` and the added points, and moves to
    a point added later if that is the best so far.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(integers=False, needs_infeasible=True)

    def _outputs(self, results: Generation) -> FloatArray:
        return told_outputs(results, self.domain.known)

    def _first_notes(self, start: Generation) -> QuasiNewtonNotes:
        known = self.domain.known
        of_known = np.repeat([False, True], [known.n_ineq, known.n_eq])
        equality = np.concatenate([told_equality(start, known), of_known])
        y = self._outputs(start)[0]
        return QuasiNewtonNotes(
            start.x[0], y, self.domain.sigma0, FiniteDifferences(pooled=False), equality
        )

    def recommend(self) -> tuple[FloatArray, float] | None:
        notes = self.state.notes
        if notes is None:
            return None
        if not notes.equality.size:
            return notes.average()
        # A mean of feasible points may break a constraint. But a vertex is found despite noise.
        return (notes.x, np.nan) if notes.converged else None

    def _leg(self) -> Leg[QuasiNewtonNotes]:
        return sqp_leg
