"""Black-box optimization of slow simulators, for uncertainty quantification."""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from uqopt import bounds, stopping
from uqopt.bounds import BoundsHandler
from uqopt.candidates import Batch, Candidate
from uqopt.capabilities import Capabilities
from uqopt.domain import Domain, ExactPoints
from uqopt.exit_reasons import ExitReason, MachineError
from uqopt.front import Front
from uqopt.generation import Generation
from uqopt.history import History
from uqopt.minimizing import minimize
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Failure, Outcome
from uqopt.progress import Progress
from uqopt.result import Result
from uqopt.space import Choice, Discrete, Integer, Real, Space
from uqopt.stopping import StoppingCriterion
from uqopt.transient import Transient

if TYPE_CHECKING:
    from uqopt import analysis as analysis
    from uqopt import interop as interop
    from uqopt import simulators as simulators
    from uqopt import testing as testing
    from uqopt import uqlib as uqlib
    from uqopt.analysis.calibration.calibrating import calibrate
    from uqopt.engine.loading import load_result
    from uqopt.evaluation.cluster import Cluster
    from uqopt.evaluation.design import evaluate
    from uqopt.storage.database import StoreError
    from uqopt.strategies.auto import Auto
    from uqopt.strategies.cmaes import CMAES
    from uqopt.strategies.composite import Composite, CompositeState, Stage
    from uqopt.strategies.constrained_one_plus_one_cmaes import ConstrainedOnePlusOneCMAES
    from uqopt.strategies.cross_entropy import CrossEntropy
    from uqopt.strategies.ego import EGO
    from uqopt.strategies.gaussian import GaussianStrategy
    from uqopt.strategies.grid_search import GridSearch
    from uqopt.strategies.least_squares import LeastSquares
    from uqopt.strategies.local.trust_region import TrustRegion
    from uqopt.strategies.nelder_mead import NelderMead
    from uqopt.strategies.one_plus_one_cmaes import OnePlusOneCMAES
    from uqopt.strategies.one_plus_one_es import OnePlusOneES
    from uqopt.strategies.particle_swarm import ParticleSwarm
    from uqopt.strategies.quasi_newton import QuasiNewton
    from uqopt.strategies.random_search import RandomSearch
    from uqopt.strategies.restarts import Restarts
    from uqopt.strategies.self_adaptive_es import SelfAdaptiveES
    from uqopt.strategies.simulated_annealing import SimulatedAnnealing
    from uqopt.strategies.surrogate_cmaes import SurrogateCMAES
    from uqopt.surrogates.kriging import Kriging

__version__ = "0.2.0"

logging.getLogger("uqopt").addHandler(logging.NullHandler())

__all__ = [
    "CMAES",
    "EGO",
    "Auto",
    "Batch",
    "BoundsHandler",
    "Candidate",
    "Capabilities",
    "Choice",
    "Cluster",
    "Composite",
    "CompositeState",
    "ConstrainedOnePlusOneCMAES",
    "CrossEntropy",
    "Discrete",
    "Domain",
    "ExactPoints",
    "ExitReason",
    "Failure",
    "Front",
    "GaussianStrategy",
    "Generation",
    "GridSearch",
    "History",
    "Integer",
    "Kriging",
    "LeastSquares",
    "MachineError",
    "NelderMead",
    "OnePlusOneCMAES",
    "OnePlusOneES",
    "Optimizer",
    "Outcome",
    "ParticleSwarm",
    "Progress",
    "QuasiNewton",
    "RandomSearch",
    "Real",
    "Restarts",
    "Result",
    "SelfAdaptiveES",
    "SimulatedAnnealing",
    "Space",
    "Stage",
    "StoppingCriterion",
    "StoreError",
    "SurrogateCMAES",
    "Transient",
    "TrustRegion",
    "bounds",
    "calibrate",
    "evaluate",
    "load_result",
    "minimize",
    "stopping",
]

# Loaded on first use, so that `uqopt ask` starts quickly inside a job script.
_LAZY = {
    "Auto": "uqopt.strategies.auto",
    "CMAES": "uqopt.strategies.cmaes",
    "Cluster": "uqopt.evaluation.cluster",
    "Composite": "uqopt.strategies.composite",
    "CompositeState": "uqopt.strategies.composite",
    "ConstrainedOnePlusOneCMAES": "uqopt.strategies.constrained_one_plus_one_cmaes",
    "CrossEntropy": "uqopt.strategies.cross_entropy",
    "EGO": "uqopt.strategies.ego",
    "GaussianStrategy": "uqopt.strategies.gaussian",
    "GridSearch": "uqopt.strategies.grid_search",
    "Kriging": "uqopt.surrogates.kriging",
    "LeastSquares": "uqopt.strategies.least_squares",
    "NelderMead": "uqopt.strategies.nelder_mead",
    "OnePlusOneCMAES": "uqopt.strategies.one_plus_one_cmaes",
    "OnePlusOneES": "uqopt.strategies.one_plus_one_es",
    "ParticleSwarm": "uqopt.strategies.particle_swarm",
    "QuasiNewton": "uqopt.strategies.quasi_newton",
    "RandomSearch": "uqopt.strategies.random_search",
    "Restarts": "uqopt.strategies.restarts",
    "SelfAdaptiveES": "uqopt.strategies.self_adaptive_es",
    "SimulatedAnnealing": "uqopt.strategies.simulated_annealing",
    "Stage": "uqopt.strategies.composite",
    "StoreError": "uqopt.storage.database",
    "SurrogateCMAES": "uqopt.strategies.surrogate_cmaes",
    "TrustRegion": "uqopt.strategies.local.trust_region",
    "calibrate": "uqopt.analysis.calibration.calibrating",
    "evaluate": "uqopt.evaluation.design",
    "load_result": "uqopt.engine.loading",
}
_SUBPACKAGES = ("analysis", "interop", "simulators", "study", "testing", "uqlib")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _LAZY:
            return getattr(importlib.import_module(_LAZY[name]), name)
        if name in _SUBPACKAGES:
            return importlib.import_module(f"uqopt.{name}")
        raise AttributeError(f"module 'uqopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SUBPACKAGES})
