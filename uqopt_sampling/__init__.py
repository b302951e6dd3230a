"""Subsampling, space-filling designs, and normal samplers for evolution strategies."""

from uqopt_sampling.normal import (
    SAMPLERS,
    IndependentSampler,
    MirroredOrthogonalSampler,
    MirroredSampler,
    NormalSampler,
    OrthogonalSampler,
    QuasiRandomSampler,
)

__all__ = [
    "SAMPLERS",
    "IndependentSampler",
    "MirroredOrthogonalSampler",
    "MirroredSampler",
    "NormalSampler",
    "OrthogonalSampler",
    "QuasiRandomSampler",
]
