"""The part of a generation that the simulator told, apart from the known constraints."""

import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.constraints import KnownConstraints
from uqopt.generation import Generation


def has_told_constraints(results: Generation, known: KnownConstraints) -> bool:
    """Whether the outcomes hold inequalities or equalities."""
    return results.ineq.shape[1] > known.n_ineq or results.eq.shape[1] > known.n_eq


def told_outputs(results: Generation, known: KnownConstraints) -> FloatArray:
    """The value, the told inequalities and the told equalities, shape (k, 1 + m)."""
    told = results.ineq[:, known.n_ineq :], results.eq[:, known.n_eq :]
    return np.concatenate([results.values[:, None], *told], axis=1)


def told_equality(results: Generation, known: KnownConstraints) -> BoolArray:
    """Which of the told constraints are equalities, shape (m,)."""
    counts = results.ineq.shape[1] - known.n_ineq, results.eq.shape[1] - known.n_eq
    return np.repeat([False, True], counts)
