"""The steel cantilever of least mass whose tip deflects at most 5 mm, in 40 runs of CalculiX.

The deflection comes out of the simulator, so EGO learns the constraint with a model of its own.
Beam theory puts the optimum at a width of 20 mm and a height of 57.5 mm: 9.03 kg.
"""

from pathlib import Path

import uqopt
from uqopt.simulators import Limit, Objective, Output, Simulator

DENSITY = 7.85e-6  # kg / mm^3

space = uqopt.Space([uqopt.Real("width", 20, 60), uqopt.Real("height", 20, 100)])
simulator = Simulator(
    ["ccx", "-i", "beam"],
    variables=space,
    base=Path(__file__).parent / "beam",
    templates={"beam.inp": "beam.inp.tpl"},
    outputs={
        "volume": Output(file="beam.dat", heading="total volume"),
        "deflection": Output(file="beam.dat", heading="displacements", column=3),
    },
    objective=Objective(minimize="volume", constraints={"deflection": Limit(upper=5)}),
    fail_pattern=r"\*ERROR",  # ccx exits with 0 after some errors
    timeout=60,
)

optimizer = uqopt.EGO(bounds=space, budget=40, batch_size=2, rng=1)
result = optimizer.run(simulator)
print(result)
print(f"mass: {DENSITY * result.fun:.2f} kg")

# The model answers for other sections without another run.
(volume,), (std,) = optimizer.model().predict([[25, 55]], return_std=True)
print(f"a section of 25 x 55 mm would weigh {DENSITY * volume:.2f} +- {DENSITY * std:.1g} kg")
