"""Subsampling, space-filling designs, and normal samplers for evolution strategies."""

from uqopt_sampling._designs import space_filling
from uqopt_sampling._normal import SAMPLERS, NormalSampler
from uqopt_sampling._subsampling import subsample_kmeans, subsample_random

__all__ = ["SAMPLERS", "NormalSampler", "space_filling", "subsample_kmeans", "subsample_random"]
