"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from uqopt.analysis.plots.calibrations import fit, residuals
from uqopt.analysis.plots.comparisons import percentiles
from uqopt.analysis.plots.fronts import front
from uqopt.analysis.plots.points import evaluations
from uqopt.analysis.plots.profiles import profile
from uqopt.analysis.plots.progress import convergence, step_sizes, variables
from uqopt.analysis.plots.spreads import histogram, sensitivity

__all__ = [
    "convergence",
    "evaluations",
    "fit",
    "front",
    "histogram",
    "percentiles",
    "profile",
    "residuals",
    "sensitivity",
    "step_sizes",
    "variables",
]
