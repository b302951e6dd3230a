"""The conformance check for strategies, built in or your own. It needs no test framework."""

from uqopt.testing.conformance import check_optimizer

__all__ = ["check_optimizer"]
