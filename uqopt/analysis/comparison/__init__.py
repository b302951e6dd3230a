"""Comparing stochastic optimizers over repeated runs."""
