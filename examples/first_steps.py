"""The lightest closed cylinder that holds two cubic metres at 30 bar."""

import math

import uqopt

PRESSURE, ALLOWED_STRESS, DENSITY, VOLUME = 3e6, 150e6, 7850, 2.0

space = uqopt.Space(
    [
        uqopt.Real("radius", 0.4, 2.0),
        uqopt.Real("length", 0.5, 6.0),
        uqopt.Real("wall", 1e-3, 1e-1, log=True),
    ]
)


def missing_volume(x):
    """A formula, so it is a known constraint: no run is spent where it is positive."""
    radius, length, _ = x
    return 1 - math.pi * radius**2 * length / VOLUME


def simulate(x):
    """Stands for a slow simulator, which gives the mass and the stress."""
    radius, length, wall = x
    mass = DENSITY * wall * 2 * math.pi * radius * (length + radius)
    hoop_stress = PRESSURE * radius / wall
    return uqopt.Outcome(mass, ineq=hoop_stress / ALLOWED_STRESS - 1)


result = uqopt.minimize(simulate, bounds=space, constraints=missing_volume, budget=300, rng=1)
print(result)

# With both constraints active the mass is 2 rho p (V + pi r^3) / stress, least at the smallest r.
exact = 2 * DENSITY * PRESSURE * (VOLUME + math.pi * 0.4**3) / ALLOWED_STRESS
print(f"\nFound {result.fun:.1f} kg; theory gives {exact:.1f} kg.")
