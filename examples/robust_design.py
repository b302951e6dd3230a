"""A sharp deep minimum against a broad shallow one, when the design cannot be built exactly."""

import numpy as np
from scipy import stats

import uqopt
from uqopt.analysis import RobustDesign

SHARP, BROAD = np.array([-1.0, -1.0]), np.array([1.0, 1.0])
BOUNDS = [(-2.5, 2.5), (-2.5, 2.5)]


def loss(x):
    sharp = 2.0 * np.exp(-((x - SHARP) ** 2).sum(axis=-1) / (2 * 0.3**2))
    broad = 1.0 * np.exp(-((x - BROAD) ** 2).sum(axis=-1) / (2 * 1.0**2))
    return -sharp - broad


print("Built exactly, the sharp minimum near (-1, -1) is best:")
print(uqopt.minimize(loss, bounds=BOUNDS, budget=2000, vectorized=True, rng=1))

print("\nWith an error of 0.5 in each variable, the broad one at (1, 1) is better on average:")
design = RobustDesign(bounds=BOUNDS, perturbations=stats.norm(0, 0.5), budget=2000, rng=1)
print(design.run(loss, vectorized=True))
print(f"The exact mean there is {-1 / (1 + 0.5**2):.4f}.")
