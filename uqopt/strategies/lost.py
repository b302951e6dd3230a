"""Telling when a search has found only failures and points that break a known constraint.

The ranking puts the latter first. A search that followed it would close in on the constraint's
boundary, however many runs fail there, so it has to look farther afield instead.
"""

import numpy as np

from uqopt.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.progress import Progress


def is_lost(generation: Generation, progress: Progress) -> bool:
    """Whether nothing feasible is known yet, and all that was run of `generation` has failed."""
    if progress.feasible:
        return False
    return bool(generation.failed.any() and np.isnan(generation.values).all())


def breaks_known(domain: Domain, x: FloatArray) -> bool:
    """Whether the point `x` breaks a known constraint."""
    return bool(domain.known) and domain.violation(x[None]).item() > domain.constraint_tol
