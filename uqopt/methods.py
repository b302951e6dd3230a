"""The strategies by name. Each is imported on first use."""

import importlib
import inspect
import sys
from pathlib import Path
from typing import Any

from uqopt.common.checks import expected, look_up, suggestion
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

ENTRY_POINTS = "uqopt.strategies"

Method = str | type[Optimizer[Any]]


def strategy_class(method: Method, argument: str = "method") -> type[Optimizer[Any]]:
    """The class that a method's name, in any letter case, or the class itself stands for.

    It imports none but uqopt's own modules, so the name may come from a store.
    """
    if isinstance(method, str):
        module, name = look_up(argument, method.lower(), METHODS)
        found: type[Optimizer[Any]] = getattr(
            importlib.import_module(f"uqopt.strategies.{module}"), name
        )
        return found
    if not (inspect.isclass(method) and issubclass(method, Optimizer)):
        raise TypeError(expected(argument, "a method's name or a subclass of Optimizer", method))
    return method


def find_strategy(
    method: Method, argument: str = "method", *, beside: Path | None = None
) -> type[Optimizer[Any]]:
    """`strategy_class`, or a user's class as "module:Class" or by the name of its entry point.

    This runs the user's code, so the name must never come from a store. The module is looked for
    among those that are installed, and then in the folder `beside`.
    """
    if not isinstance(method, str) or method.lower() in METHODS:
        return strategy_class(method, argument)
    from importlib.metadata import EntryPoint, entry_points

    target = method
    if ":" not in method:
        offered = {each.name.lower(): each.value for each in entry_points(group=ENTRY_POINTS)}
        if method.lower() not in offered:
            hint = suggestion(method, [*METHODS, *offered])
            raise ValueError(
                f'{argument}: unknown value {method!r}. {hint} Or write "module:Class".'
            )
        target = offered[method.lower()]
    elif not all(part.isidentifier() for part in method.replace(":", ".", 1).split(".")):
        raise ValueError(expected(argument, '"module:Class", as in "my_search:Search"', method))
    elif beside is not None and str(beside) not in sys.path:
        sys.path.append(str(beside))
        importlib.invalidate_caches()
    try:
        found = EntryPoint(method, target, ENTRY_POINTS).load()
    except Exception as error:
        fault = f"{type(error).__name__}: {error}"
        raise ValueError(f"{argument}: {target!r} cannot be imported ({fault})") from error
    if not (inspect.isclass(found) and issubclass(found, Optimizer)):
        raise TypeError(expected(argument, f"{target!r} to be a subclass of Optimizer", found))
    return found
