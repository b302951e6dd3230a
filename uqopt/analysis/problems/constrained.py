"""Problems with inequality constraints. G04 to G10 are those of the CEC 2006 competition."""

from typing import Any

import numpy as np

from uqopt.analysis.problems.problem import Problem
from uqopt.common.arrays import FloatArray


def g04() -> Problem:
    """Himmelblau's problem, also called HB: five variables, six constraints, two of them active."""
    bounds = [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)]
    x_opt = [78, 33, 29.9952560256816, 45, 36.7758129057882]
    return Problem("G04", _g04, bounds, x_opt, -30665.53867178, _g04_constraints)


def _g04(x: FloatArray) -> Any:
    x1, _, x3, _, x5 = x.T
    return 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141


def _g04_constraints(x: FloatArray) -> FloatArray:
    x1, x2, x3, x4, x5 = np.transpose(x)
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return np.array([u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]).T


def g06() -> Problem:
    """Two variables in a thin crescent between two circles, with the optimum at its tip."""
    x_opt = [14.095, 0.8429607892154796]
    return Problem("G06", _g06, [(13, 100), (0, 100)], x_opt, -6961.81387558, _g06_constraints)


def _g06(x: FloatArray) -> Any:
    x1, x2 = x.T
    return (x1 - 10) ** 3 + (x2 - 20) ** 3


def _g06_constraints(x: FloatArray) -> FloatArray:
    x1, x2 = np.transpose(x)
    return np.array([100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]).T


def g07() -> Problem:
    """A quadratic in ten variables, with eight constraints, six of them active."""
    x_opt = [2.17199634142692, 2.3636830416034, 8.77392573913157, 5.09598443745173]
    x_opt += [0.990654756560493, 1.43057392853463, 1.32164415364306, 9.82872576524495]
    x_opt += [8.2800915887356, 8.3759266477347]
    return Problem("G07", _g07, [(-10, 10)] * 10, x_opt, 24.30620907, _g07_constraints)


def _g07(x: FloatArray) -> Any:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x.T
    coupled = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2
    middle = (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2 + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2
    last = 5 * x7**2 + 7 * (x8 - 11) ** 2 + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2
    return coupled + middle + last + 45


def _g07_constraints(x: FloatArray) -> FloatArray:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = np.transpose(x)
    g = [
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    ]
    return np.array(g).T


def g09() -> Problem:
    """A polynomial in seven variables, with four constraints, two of them active."""
    x_opt = [2.330499351474052, 1.951372368471146, -0.4775413995106158, 4.365726249236259]
    x_opt += [-0.624486959100389, 1.038130994109622, 1.594226678067152]
    return Problem("G09", _g09, [(-10, 10)] * 7, x_opt, 680.63005737, _g09_constraints)


def _g09(x: FloatArray) -> Any:
    x1, x2, x3, x4, x5, x6, x7 = x.T
    separable = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2 + 10 * x5**6
    return separable + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7


def _g09_constraints(x: FloatArray) -> FloatArray:
    x1, x2, x3, x4, x5, x6, x7 = np.transpose(x)
    g = [
        2 * x1**2 + 3 * x2**4 + x3 + 4 * x4**2 + 5 * x5 - 127,
        7 * x1 + 3 * x2 + 10 * x3**2 + x4 - x5 - 282,
        23 * x1 + x2**2 + 6 * x6**2 - 8 * x7 - 196,
        4 * x1**2 + x2**2 - 3 * x1 * x2 + 2 * x3**2 + 5 * x6 - 11 * x7,
    ]
    return np.array(g).T


def g10() -> Problem:
    """A linear function of eight variables, with six active constraints of very unequal scales."""
    bounds = [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5
    x_opt = [579.3066850179796, 1359.970678079356, 5109.970657431333, 182.0176996306153]
    x_opt += [295.6011737027468, 217.9823003693846, 286.4165259278685, 395.6011737027467]
    return Problem("G10", _g10, bounds, x_opt, 7049.24802053, _g10_constraints)


def _g10(x: FloatArray) -> Any:
    return x[..., :3].sum(axis=-1)


def _g10_constraints(x: FloatArray) -> FloatArray:
    x1, x2, x3, x4, x5, x6, x7, x8 = np.transpose(x)
    g = [
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    ]
    return np.array(g).T


def tr2() -> Problem:
    """x_1^2 + x_2^2 with x_1 + x_2 >= 2, and no bounds."""
    return Problem("TR2", _tr2, [(None, None)] * 2, [1, 1], 2, _tr2_constraints, [50, 50])


def _tr2(x: FloatArray) -> Any:
    return (x**2).sum(axis=-1)


def _tr2_constraints(x: FloatArray) -> FloatArray:
    return np.asarray(2 - np.sum(x, axis=-1, keepdims=True))


def schwefel_240() -> Problem:
    """-sum x_i in five variables, with x_i >= 0 and sum (9 + i) x_i <= 50000."""
    x_opt = [5000, 0, 0, 0, 0]
    return Problem("Schwefel 2.40", _240, [(0, None)] * 5, x_opt, -5000, _capacity, [250] * 5)


def schwefel_241() -> Problem:
    """-sum i x_i, within the same limits as `schwefel_240`."""
    x_opt, f_opt = [0, 0, 0, 0, 50000 / 14], -125000 / 7
    return Problem("Schwefel 2.41", _241, [(0, None)] * 5, x_opt, f_opt, _capacity, [250] * 5)


def _240(x: FloatArray) -> Any:
    return -x.sum(axis=-1)


def _241(x: FloatArray) -> Any:
    return -(np.arange(1, 6) * x).sum(axis=-1)


def _capacity(x: FloatArray) -> FloatArray:
    return np.asarray((np.arange(10, 15) * x).sum(axis=-1, keepdims=True) - 50000)


CONSTRAINED = (g04(), g06(), g07(), g09(), g10(), tr2(), schwefel_240(), schwefel_241())
