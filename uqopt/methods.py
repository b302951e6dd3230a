"""The strategies by name. Each is imported on first use."""

import importlib
import inspect
from typing import Any

from uqopt.checks import expected, look_up
from uqopt.optimizer import Optimizer

# method: (module in uqopt.strategies, class)
METHODS = {
    "auto": ("auto", "Auto"),
    "gso": ("grid_search", "GridSearch"),
    "ce": ("cross_entropy", "CrossEntropy"),
    "cmaes": ("cmaes", "CMAES"),
    "1+1-cmaes": ("one_plus_one_cmaes", "OnePlusOneCMAES"),
    "c1+1-cmaes": ("constrained_one_plus_one_cmaes", "ConstrainedOnePlusOneCMAES"),
    "1+1-es": ("one_plus_one_es", "OnePlusOneES"),
    "sa-es": ("self_adaptive_es", "SelfAdaptiveES"),
    "surrogate-cmaes": ("surrogate_cmaes", "SurrogateCMAES"),
    "pso": ("particle_swarm", "ParticleSwarm"),
    "random": ("random_search", "RandomSearch"),
    "annealing": ("simulated_annealing", "SimulatedAnnealing"),
    "nelder-mead": ("nelder_mead", "NelderMead"),
    "quasi-newton": ("quasi_newton", "QuasiNewton"),
    "least-squares": ("least_squares", "LeastSquares"),
    "trust-region": ("local.trust_region", "TrustRegion"),
    "ego": ("ego", "EGO"),
    "restarts": ("restarts", "Restarts"),
}

Method = str | type[Optimizer[Any]]


def strategy_class(method: Method, argument: str = "method") -> type[Optimizer[Any]]:
    """The class that a method's name, in any letter case, or the class itself stands for."""
    if isinstance(method, str):
        module, name = look_up(argument, method.lower(), METHODS)
        found: type[Optimizer[Any]] = getattr(
            importlib.import_module(f"uqopt.strategies.{module}"), name
        )
        return found
    if not (inspect.isclass(method) and issubclass(method, Optimizer)):
        raise TypeError(expected(argument, "a method's name or a subclass of Optimizer", method))
    return method
