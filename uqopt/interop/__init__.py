"""Adapters that put any strategy to work inside other libraries."""

import importlib
from typing import TYPE_CHECKING, Any

from uqopt.interop._scipy import ScipyMethod
from uqopt.interop._sklearn import SklearnOptimizer

if TYPE_CHECKING:
    from uqopt.interop._optuna import OptunaSampler as OptunaSampler

# Without OptunaSampler, so that a star import works without the extra.
__all__ = ["ScipyMethod", "SklearnOptimizer"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "OptunaSampler":
            return importlib.import_module("uqopt.interop._optuna").OptunaSampler
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
