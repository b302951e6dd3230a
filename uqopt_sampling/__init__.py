"""Subsampling, space-filling designs, and normal samplers for evolution strategies."""

from uqopt_sampling.designs import space_filling
from uqopt_sampling.normal import (
    SAMPLERS,
    IndependentSampler,
    MirroredOrthogonalSampler,
    MirroredSampler,
    NormalSampler,
    OrthogonalSampler,
    QuasiRandomSampler,
)
from uqopt_sampling.subsampling import subsample_kmeans, subsample_random

__all__ = [
    "SAMPLERS",
    "IndependentSampler",
    "MirroredOrthogonalSampler",
    "MirroredSampler",
    "NormalSampler",
    "OrthogonalSampler",
    "QuasiRandomSampler",
    "space_filling",
    "subsample_kmeans",
    "subsample_random",
]
