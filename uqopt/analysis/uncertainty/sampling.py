"""A plain sample of the inputs, which a larger budget adds to."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from uqopt.analysis.uncertainty.inputs import Inputs
from uqopt.analysis.uncertainty.propagation import PropagationRuns
from uqopt.common.arrays import FloatArray
from uqopt_sampling import space_filling

SAMPLERS = {"sobol": "sobol", "latin-hypercube": "latin-hypercube", "lhs": "latin-hypercube"}


class SampleRuns(PropagationRuns):
    """The Sobol points of a propagation; or for each rise of the budget, a Latin hypercube."""

    task = "sample"

    def __init__(self, inputs: Inputs, sampler: str, **options: Any) -> None:
        self.sampler = sampler
        super().__init__(inputs, **options)

    def propose(self) -> FloatArray:
        if self.sampler == "sobol":
            return super().propose()
        count = max((self.budget or 0) - self.runs.log.nfev, 1)
        shares = space_filling(count, len(self.inputs), method=self.sampler, rng=self.rng)
        return self.inputs.values(np.asarray(ndtri(shares)))

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"method": self.sampler}

    def remark(self) -> str:
        return "These are the runs of a sample, not of a search: see `history`."
