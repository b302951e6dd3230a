"""Workflows on top of the optimizers. Each name is loaded on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uqopt.analysis import problems
    from uqopt.analysis.calibration import calibrate
    from uqopt.analysis.comparison import Comparison, compare
    from uqopt.analysis.comparison_baseline import RandomBaseline
    from uqopt.analysis.fit import Fit, fit_from_result
    from uqopt.analysis.profiles import Profile, Profiles, profile
    from uqopt.analysis.robust import RobustDesign
    from uqopt.analysis.robust_result import RobustResult

__all__ = [
    "Comparison",
    "Fit",
    "Profile",
    "Profiles",
    "RandomBaseline",
    "RobustDesign",
    "RobustResult",
    "calibrate",
    "compare",
    "fit_from_result",
    "problems",
    "profile",
]

# name: the module of this package that defines it
_LAZY = {
    "Comparison": "comparison",
    "Fit": "fit",
    "Profile": "profiles",
    "Profiles": "profiles",
    "RandomBaseline": "comparison_baseline",
    "RobustDesign": "robust",
    "RobustResult": "robust_result",
    "calibrate": "calibration",
    "compare": "comparison",
    "fit_from_result": "fit",
    "profile": "profiles",
}
_MODULES = ("plots", "problems")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LAZY:
            return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
        if name in _MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
