"""What the runs so far say of the whole box: whether Kriging can predict, and where to descend."""

import math

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.restarting import random_start
from uqopt.surrogates.quadratic import kendall_tau

# Runs that are nearer to a better one, in first steps, add little to the picture of the box.
_RESOLUTION = 0.15
# A run with no better one within this, in first steps a variable, may lie in a basin of its own.
_BASIN = 0.7
# The random points of which a restart takes one. With many, it would always be a corner.
_CANDIDATES = 4


def spread_out(runs: Generation, most: int) -> Generation:
    """Up to `most` of the runs, the best first, with one for each cluster."""
    from uqopt.surrogates.subsets import thin

    rows = runs.order[thin(runs.x[runs.order], _RESOLUTION)]
    return runs.take(rows[:most])


def kriging_skill(runs: Generation, domain: Domain, *, noisy: bool) -> float:
    """The rank correlation between the values and Kriging's predictions of each from the others."""
    from uqopt.strategies.ego.region import Box
    from uqopt.surrogates.selection import WarpedProcess, most_likely, select

    rows = np.isfinite(runs.values)
    choices = ChoiceColumns.of(domain)
    x, y = choices.embed(runs.x[rows]), runs.values[rows]
    if len(y) < 4 or y.min() == y.max():
        return 0.0
    fits = select(x, y, choices.embed_widths(Box.first(domain).widths), [], noisy=noisy, cold=True)
    predicted = WarpedProcess.of(x, y, most_likely(fits)).process.leave_one_out()[0]
    return kendall_tau(y, predicted)


def unvisited_basin(runs: Generation, visited: list[FloatArray]) -> FloatArray | None:
    """The best of the better half of `runs` that is far from all better ones and all `visited`.

    That is the rule of multi-level single linkage (Rinnooy Kan and Timmer 1987).
    """
    x = runs.x[runs.order[: (np.count_nonzero(np.isfinite(runs.values)) + 1) // 2]]
    reach = _BASIN * math.sqrt(x.shape[1])
    for row in range(1, len(x)):
        if np.linalg.norm(np.vstack([x[:row], *visited]) - x[row], axis=1).min() > reach:
            start: FloatArray = x[row]
            return start
    return None


def far_start(domain: Domain, rng: np.random.Generator, visited: list[FloatArray]) -> FloatArray:
    """Of a few random points, the farthest from all `visited`."""
    return max(
        (random_start(domain, rng) for _ in range(_CANDIDATES)),
        key=lambda x: np.linalg.norm(np.array([domain.x0, *visited]) - x, axis=1).min(),
    )
