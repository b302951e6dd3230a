"""Efficient Global Optimization."""

from uqopt.strategies.ego.strategy import EGO

__all__ = ["EGO"]
