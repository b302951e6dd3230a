"""Test problems with known optima. Each function here returns a `Problem`."""

from uqopt.analysis.problems.constrained import (
    CONSTRAINED,
    g04,
    g06,
    g07,
    g09,
    g10,
    schwefel_240,
    schwefel_241,
    tr2,
)
from uqopt.analysis.problems.problem import Problem
from uqopt.analysis.problems.unconstrained import (
    branin,
    ellipsoid,
    goldstein_price,
    hartmann6,
    rastrigin,
    rosenbrock,
    sphere,
)

__all__ = [
    "CONSTRAINED",
    "Problem",
    "branin",
    "ellipsoid",
    "g04",
    "g06",
    "g07",
    "g09",
    "g10",
    "goldstein_price",
    "hartmann6",
    "rastrigin",
    "rosenbrock",
    "schwefel_240",
    "schwefel_241",
    "sphere",
    "tr2",
]
