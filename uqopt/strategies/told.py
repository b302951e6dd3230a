"""Reading a generation's results, with the known constraints set apart from what was told."""

import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import LARGEST
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.problem.constraints import KnownConstraints
from uqopt.progress import Progress


def capped(outputs: FloatArray) -> FloatArray:
    """The outputs as a model can take them."""
    return np.minimum(np.maximum(outputs, -LARGEST), LARGEST)


def has_told_constraints(results: Generation, known: KnownConstraints) -> bool:
    """Whether the outcomes hold inequalities or equalities."""
    return bool(results.ineq.shape[1] > known.n_ineq or results.eq.shape[1] > known.n_eq)


def told_outputs(results: Generation, known: KnownConstraints) -> FloatArray:
    """The value or values, the told inequalities and the told equalities, in k rows."""
    told = results.ineq[:, known.n_ineq :], results.eq[:, known.n_eq :]
    return np.column_stack([results.values, *told])


def told_equality(results: Generation, known: KnownConstraints) -> BoolArray:
    """Which of the told constraints are equalities, shape (m,)."""
    counts = results.ineq.shape[1] - known.n_ineq, results.eq.shape[1] - known.n_eq
    return np.repeat([False, True], counts)


def only_failures(generation: Generation, progress: Progress) -> bool:
    """Whether nothing feasible is known yet, and all that was run of `generation` has failed.

    The ranking then puts points that break a known constraint first. A search that followed it
    would close in on that boundary, however many runs fail there, so it has to look elsewhere.
    """
    if progress.feasible:
        return False
    return bool(generation.failed.any() and np.isnan(generation.values).all())


def breaks_known(domain: Domain, x: FloatArray) -> bool:
    """Whether the point `x` breaks a known constraint."""
    return bool(domain.known) and domain.violation(x[None]).item() > domain.constraint_tol
