"""The default strategy: a descent first, and then the search for a better optimum."""

from uqopt.strategies.auto.strategy import Auto

__all__ = ["Auto"]
