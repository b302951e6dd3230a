"""The nine functions of the UQLib manual (Moustapha et al. 2019), for users of UQLab.

They take the manual's arguments in its order, with None or [] for an empty one, and options as a
dict in any letter case. Each returns all of its outputs.
"""

from uqopt.uqlib._gradient import uq_gradient
from uqopt.uqlib._grid import uq_gso
from uqopt.uqlib._kernel import uq_eval_Kernel
from uqopt.uqlib._one_plus_one import uq_1p1cmaes, uq_c1p1cmaes
from uqopt.uqlib._populations import uq_ceo, uq_cmaes
from uqopt.uqlib._subsampling import uq_subsample_kmeans, uq_subsample_random

__all__ = [
    "uq_1p1cmaes",
    "uq_c1p1cmaes",
    "uq_ceo",
    "uq_cmaes",
    "uq_eval_Kernel",
    "uq_gradient",
    "uq_gso",
    "uq_subsample_kmeans",
    "uq_subsample_random",
]
