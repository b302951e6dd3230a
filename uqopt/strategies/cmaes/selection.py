"""The order of a generation of CMA-ES under known constraints, and under plus selection."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.domain import Domain
from uqopt.generation import Generation


def rank_constrained(
    generation: Generation, values: FloatArray, x: FloatArray, std: FloatArray, domain: Domain
) -> IntArray:
    """The samples `x`, best first: by their penalised `values`, then the skipped and the failed."""
    # A sample that was not run has no value to penalise, so its violation is penalised.
    beyond = np.square((x - domain.clip(x)) / std).sum(axis=1)
    measure = np.where(generation.skipped, generation.violation * (1 + beyond), values)
    return np.lexsort((measure, generation.skipped, generation.failed))


def elite_of(pool: Generation, x: FloatArray, rows: IntArray) -> Generation:
    """Those `rows` that have not failed, with their samples `x`, to compete again."""
    elite = attrs.evolve(pool, proposed=x).take(rows[~pool.failed[rows]])
    # Older than any proposal, and no two a mirrored pair.
    elite.numbers = -2 * np.arange(1, len(elite) + 1)
    return elite


def best_and_worst(order: IntArray, mu: int, offspring: int) -> IntArray:
    """Of offspring and then the elite, in `order`: the `mu` best, and the worst offspring."""
    others = order[mu:][order[mu:] < offspring]
    return np.concatenate([order[:mu], others[len(others) - (offspring - mu) :]])
