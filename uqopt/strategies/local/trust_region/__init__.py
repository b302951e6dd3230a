"""A derivative-free trust-region method, on models that allow for imprecise outputs."""

from uqopt.strategies.local.trust_region.strategy import TrustRegion

__all__ = ["TrustRegion"]
