"""The search for a front, which `Auto` runs when there are several objectives."""

from uqopt.strategies.pareto.strategy import ParetoSearch

__all__ = ["ParetoSearch"]
