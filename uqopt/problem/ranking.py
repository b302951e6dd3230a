"""How outcomes rank: feasible ones by value, then infeasible ones by violation, then failures."""

from typing import TypeAlias

import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.problem import dominance

# A place in the ranking, smaller being better: (FEASIBLE, value), (INFEASIBLE, violation) or WORST.
Standing: TypeAlias = tuple[int, float]
FEASIBLE, INFEASIBLE, FAILED = 0, 1, 2
WORST: Standing = (FAILED, 0.0)


def largest_excess(ineq: FloatArray, eq: FloatArray) -> FloatArray:
    """The violation, shape (k,), of inequalities (k, m) and equalities (k, p)."""
    excess: FloatArray = np.maximum(
        ineq.max(axis=1, initial=0.0), np.abs(eq).max(axis=1, initial=0.0)
    )
    return excess


def standing(value: float, violation: float, feasible: bool, failed: bool) -> Standing:
    """The place of one outcome, whose `value` is to be minimised."""
    if feasible:
        return FEASIBLE, value
    return WORST if failed else (INFEASIBLE, violation)


def order(
    values: FloatArray, violation: FloatArray, feasible: BoolArray, failed: BoolArray
) -> IntArray:
    """The indices that sort outcomes by their `standing`. Equal ones keep their order.

    With a column of `values` for each of several objectives, feasible ones go by dominance.
    """
    if values.ndim > 1:
        rows, places = np.flatnonzero(feasible), np.zeros(len(values))
        places[rows[dominance.order(values[rows])]] = np.arange(len(rows))
        values = places
    if np.count_nonzero(feasible) == len(values):
        return values.argsort(kind="stable")
    measure = np.where(feasible, values, np.where(failed, 0.0, violation))
    return np.lexsort((measure, ~feasible, failed))
