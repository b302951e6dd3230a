"""What `Auto` does when some variables are integers, listed values or choices."""

from uqopt.strategies.mixed.strategy import MixedSearch

__all__ = ["MixedSearch"]
