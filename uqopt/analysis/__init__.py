"""Workflows on top of the optimizers. Each name is loaded on first use."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uqopt.analysis import plots, problems
    from uqopt.analysis.calibration.calibrating import calibrate
    from uqopt.analysis.calibration.estimation import fit_from_result
    from uqopt.analysis.calibration.fit import Fit
    from uqopt.analysis.comparison.baseline import RandomBaseline
    from uqopt.analysis.comparison.comparing import compare
    from uqopt.analysis.comparison.probabilities import Probability
    from uqopt.analysis.comparison.result import Comparison
    from uqopt.analysis.profiles.profiling import profile
    from uqopt.analysis.profiles.result import Profile, Profiles
    from uqopt.analysis.robust.design import RobustDesign
    from uqopt.analysis.robust.result import RobustResult
    from uqopt.analysis.uncertainty.propagation import Propagation, propagate
    from uqopt.analysis.uncertainty.reliability import Reliability, failure_probability
    from uqopt.analysis.uncertainty.risk import Risk
    from uqopt.analysis.uncertainty.spread import Spread

__all__ = [
    "Comparison",
    "Fit",
    "Probability",
    "Profile",
    "Profiles",
    "Propagation",
    "RandomBaseline",
    "Reliability",
    "Risk",
    "RobustDesign",
    "RobustResult",
    "Spread",
    "calibrate",
    "compare",
    "failure_probability",
    "fit_from_result",
    "plots",
    "problems",
    "profile",
    "propagate",
]

# name: the module of this package that defines it
_LAZY = {
    "Comparison": "comparison.result",
    "Fit": "calibration.fit",
    "Probability": "comparison.probabilities",
    "Profile": "profiles.result",
    "Profiles": "profiles.result",
    "RandomBaseline": "comparison.baseline",
    "RobustDesign": "robust.design",
    "RobustResult": "robust.result",
    "calibrate": "calibration.calibrating",
    "compare": "comparison.comparing",
    "fit_from_result": "calibration.estimation",
    "profile": "profiles.profiling",
    "Propagation": "uncertainty.propagation",
    "propagate": "uncertainty.propagation",
    "Spread": "uncertainty.spread",
    "Reliability": "uncertainty.reliability",
    "failure_probability": "uncertainty.reliability",
    "Risk": "uncertainty.risk",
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
