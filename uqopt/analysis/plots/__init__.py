"""Pictures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from uqopt.analysis.plots.comparisons import percentiles
from uqopt.analysis.plots.points import evaluations
from uqopt.analysis.plots.progress import convergence, step_sizes, variables

__all__ = ["convergence", "evaluations", "percentiles", "step_sizes", "variables"]
