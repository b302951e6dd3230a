"""CMA-ES with a quadratic model of the objective."""

from uqopt.strategies.surrogate_cmaes.strategy import SurrogateCMAES

__all__ = ["SurrogateCMAES"]
