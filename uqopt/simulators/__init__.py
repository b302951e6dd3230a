"""An external program as an objective: fill its input files, run it and read its outputs."""

from uqopt.simulators.catalogues import Catalogue
from uqopt.simulators.measured import Measured
from uqopt.simulators.objective import Limit, Objective
from uqopt.simulators.outputs import Output
from uqopt.simulators.simulator import Simulator, Trial
from uqopt.simulators.text import InputError

__all__ = [
    "Catalogue",
    "InputError",
    "Limit",
    "Measured",
    "Objective",
    "Output",
    "Simulator",
    "Trial",
]
