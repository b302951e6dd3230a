"""Strategies that descend to the nearest optimum."""
