"""CMA-ES. `algorithm` is the textbook method, and `strategy` adds the extensions beside it."""

from uqopt.strategies.cmaes.algorithm import default_population
from uqopt.strategies.cmaes.strategy import CMAES

__all__ = ["CMAES", "default_population"]
