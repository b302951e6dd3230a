"""Results as a strategy receives them."""

from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.problem import ranking
from uqopt.problem.ranking import FAILED, FEASIBLE, INFEASIBLE, WORST, Standing

# The places in the ranking, for those who compare standings.
__all__ = ["FAILED", "FEASIBLE", "INFEASIBLE", "WORST", "Generation", "Standing"]


@attrs.define(eq=False)
class Generation:
    """The results for k proposed points, in the order in which they were proposed.

    Attributes:
        x: The points as evaluated (repaired and rounded), scaled, shape (k, dim).
        proposed: The points as `propose` returned them, shape (k, dim).
        numbers: Each point's position among all that the strategy has proposed, from 0;
            -1 for a point that it did not propose.
        values: The objective, to be minimised even under `maximize`; NaN if failed or skipped.
            With m objectives it has shape (k, m).
        failed: Which evaluations failed.
        skipped: Which points were not run, because they were known to be infeasible.
        feasible: Which points have a value and meet every constraint.
        violation: The largest excess over a constraint, known or told.
        ineq: The known inequalities and then the told ones (NaN if not told), shape (k, m).
        eq: Likewise the equalities, shape (k, p).
        residuals: Shape (k, r), with NaN if not told; r is 0 if the objective has none.
        cost: How many evaluations these results took; a point seen before takes none.
        order: Indices, best first: feasible by value, infeasible by violation, then failed.
            With several objectives the feasible go by dominance, and then the least crowded first.
    """

    x: FloatArray
    proposed: FloatArray
    numbers: IntArray
    values: FloatArray
    failed: BoolArray
    skipped: BoolArray
    feasible: BoolArray
    violation: FloatArray
    ineq: FloatArray
    eq: FloatArray
    residuals: FloatArray
    cost: int
    order: IntArray = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.order = ranking.order(self.values, self.violation, self.feasible, self.failed)

    def __len__(self) -> int:
        return len(self.values)

    def rank(self, values: FloatArray) -> IntArray:
        """Rank the points by other values, such as penalised ones.

        Args:
            values: One for each point, shape (k,).

        Returns:
            The indices, best first, as `order` would then have them.
        """
        return ranking.order(values, self.violation, self.feasible, self.failed)

    def standing(self, index: int) -> Standing:
        """A key that compares points across generations as `order` does.

        Args:
            index: The point's row.

        Returns:
            `(0, value)` if it is feasible, `(1, violation)` if not, and `(2, 0.0)` if it failed.
            Smaller is better.

        Raises:
            TypeError: If the point is feasible and has several objectives.
        """
        if self.values.ndim > 1 and self.feasible[index]:
            raise TypeError("standing: several objectives have no single key. Use a.join(b).order")
        value, violation = self.values.item(index), self.violation.item(index)
        return ranking.standing(value, violation, self.feasible[index], self.failed[index])

    def take(self, rows: IntArray | BoolArray | list[int]) -> "Generation":
        """The results for some of the points.

        Args:
            rows: Their indices, or a flag for each point.

        Returns:
            A new generation, which counts as costing nothing.
        """
        return Generation(**{name: getattr(self, name)[rows] for name in _COLUMNS}, cost=0)

    def join(self, other: "Generation") -> "Generation":
        """Put two sets of results together.

        Args:
            other: The results to append.

        Returns:
            A new generation, with these results first.
        """
        columns = {name: _stack(getattr(self, name), getattr(other, name)) for name in _COLUMNS}
        return Generation(**columns, cost=self.cost + other.cost)


_COLUMNS = [field.name for field in attrs.fields(Generation) if field.name not in ("cost", "order")]


def _stack(first: Any, second: Any) -> Any:
    if first.shape[1:] != second.shape[1:]:
        # The told columns exist only from the first good outcome on.
        width = max(first.shape[1], second.shape[1])
        first, second = (
            np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values=np.nan)
            for part in (first, second)
        )
    return np.concatenate([first, second])
