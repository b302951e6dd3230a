"""What the simulator told of a generation, apart from the known constraints."""

import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.constraints import KnownConstraints
from uqopt.generation import Generation

# Larger numbers are a simulator's stand-ins for failure, and their squares would overflow.
LARGEST = 1e150


def capped(outputs: FloatArray) -> FloatArray:
    """The outputs as a model can take them."""
    return np.minimum(np.maximum(outputs, -LARGEST), LARGEST)


def has_told_constraints(results: Generation, known: KnownConstraints) -> bool:
    """Whether the outcomes hold inequalities or equalities."""
    return bool(results.ineq.shape[1] > known.n_ineq or results.eq.shape[1] > known.n_eq)


def told_outputs(results: Generation, known: KnownConstraints) -> FloatArray:
    """The value, the told inequalities and the told equalities, shape (k, 1 + m)."""
    told = results.ineq[:, known.n_ineq :], results.eq[:, known.n_eq :]
    return np.concatenate([results.values[:, None], *told], axis=1)


def told_equality(results: Generation, known: KnownConstraints) -> BoolArray:
    """Which of the told constraints are equalities, shape (m,)."""
    counts = results.ineq.shape[1] - known.n_ineq, results.eq.shape[1] - known.n_eq
    return np.repeat([False, True], counts)
