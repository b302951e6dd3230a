"""Problems with integers, catalogue sizes and choices, for `mixed.py`."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np

from uqopt import Choice, Discrete, Integer, Outcome, Real, Space


@attrs.frozen
class Problem:
    """`fun` takes `x`, and has the least feasible value `optimum`."""

    space: Space
    fun: Callable
    optimum: float = 0.0


def mixint(function, dim, instance):
    """bbob-mixint (Tusar, Brockhoff and Hansen 2019): four variables of five are integers."""
    import cocoex

    options = f"dimensions:{dim} function_indices:{function}"
    problem = cocoex.Suite("bbob-mixint", f"instances:{instance}", options)[0]
    kinds = [Integer if i < problem.number_of_integer_variables else Real for i in range(dim)]
    ends = zip(kinds, problem.lower_bounds, problem.upper_bounds, strict=True)
    space = Space(kind(f"x{i}", low, high) for i, (kind, low, high) in enumerate(ends))
    # COCO gives the optimum away only in a file.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        best = np.loadtxt(next(Path().iterdir()))
    return Problem(space, problem, float(problem(best)))


def catcma(function, dim, instance):
    """SphereCOM, RosenbrockCLO and MCProximity (Hamano et al. 2024), with five options a choice.

    The real variables are shifted, and the options shuffled.
    """
    rng, half = np.random.default_rng([function, instance]), dim // 2
    shift, ranks = rng.uniform(-1.5, 1.5, half), [rng.permutation(5) for _ in range(half)]

    def fun(point):
        x = point[:half] - shift
        c = np.array([rank[int(each)] for rank, each in zip(ranks, point[half:], strict=True)])
        if function == 1:
            return float(x @ x + np.count_nonzero(c))
        if function == 2:
            valley = 100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2
            return float(valley.sum() + half - np.cumprod(c == 0).sum())
        return float(((x - c / 5) ** 2).sum() + c.sum() / 5)

    reals = [Real(f"x{i}", -3, 3) for i in range(half)]
    return Problem(Space([*reals, *(Choice(f"c{i}", list("abcde")) for i in range(half))]), fun)


INCHES = [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
PRICES = dict(zip(INCHES, [2, 5, 8, 11, 16, 23, 32, 50, 60, 90, 130, 170, 300, 550], strict=True))


def network(pipes, demands, heights, optimum, head=210.0):
    """Pipes of 1000 m between nodes, of which 0 is a reservoir. Each other needs 30 m of pressure.

    The flows are those of Hazen and Williams' formula with C = 130, by Newton's method on loops.
    """
    from scipy.linalg import null_space

    incidence = np.zeros((len(demands) + 1, len(pipes)))
    for pipe, (start, end) in enumerate(pipes):
        incidence[start, pipe], incidence[end, pipe] = -1, 1
    inverse, loops = np.linalg.pinv(incidence[1:]), null_space(incidence[1:])

    def fun(inches):
        resistance = 10.667 * 1000 / (130**1.852 * (0.0254 * inches) ** 4.871)
        flow = inverse @ demands / 3600
        for _ in range(200):
            loss = resistance * flow * np.abs(flow) ** 0.852
            slope = 1.852 * resistance * (np.abs(flow) + 1e-12) ** 0.852
            step = loops @ np.linalg.solve((loops.T * slope) @ loops, loops.T @ loss)
            flow -= step
            if np.abs(step).max() < 1e-10:
                break
        pressure = head - inverse.T @ loss - heights
        return Outcome(1000.0 * sum(PRICES[size] for size in inches), ineq=30 - pressure)

    return Problem(Space(Discrete(f"d{i + 1}", INCHES) for i in range(len(pipes))), fun, optimum)


def two_loop(*_):
    """The network of Alperovits and Shamir (1977)."""
    pipes = [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (5, 6), (2, 4), (4, 6)]
    return network(pipes, [100, 100, 120, 270, 330, 200], [150, 160, 155, 150, 165, 160], 419e3)
