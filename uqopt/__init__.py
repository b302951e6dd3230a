from uqopt.outcomes import Failure, Outcome
from uqopt.space import Integer, Real, Space

__all__ = ["Failure", "Integer", "Outcome", "Real", "Space"]
