"""Adapters that put any strategy to work inside other libraries."""

import importlib
from typing import TYPE_CHECKING, Any

from uqopt.interop._scipy import ScipyMethod
from uqopt.interop._sklearn import SklearnOptimizer

if TYPE_CHECKING:
    from uqopt.interop._gest import GestGenerator as GestGenerator
    from uqopt.interop._optuna import OptunaSampler as OptunaSampler

# Without those that need an extra, so that a star import works.
__all__ = ["ScipyMethod", "SklearnOptimizer"]
_WITH_EXTRAS = {"GestGenerator": "_gest", "OptunaSampler": "_optuna"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _WITH_EXTRAS:
            return getattr(importlib.import_module(f"{__name__}.{_WITH_EXTRAS[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
