"""The work of `small_budgets`: test functions, and models of real things."""

import functools
import re
import shutil
import subprocess
from collections.abc import Callable

import attrs
import numpy as np
import scipy.optimize

import uqopt
from uqopt.analysis import problems


@attrs.frozen(eq=False)
class Case:
    """`fun` gives a value or residuals. Without `bounds`, the first steps are 0.3 |x0|."""

    name: str
    fun: Callable
    x0: np.ndarray
    optimum: float
    bounds: np.ndarray | None = None


def more_wild():
    """The 53 least-squares problems of Moré and Wild (2009)."""
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return [
        Case(name, p["fun"], np.array(p["start_x"], dtype=float), p["solution_criterion"])
        for name, p in MORE_WILD_PROBLEMS.items()
        if len(p["start_x"]) <= 12
    ]


def _camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def _beale(x):
    return np.sum(([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2)


def _hartmann3(x):
    widths = [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return -np.dot(
        [1, 1.2, 3, 3.2], np.exp(-np.sum(widths * (x - np.divide(centres, 1e4)) ** 2, 1))
    )


def _shekel5(x):
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    return -np.sum(1 / (np.sum((x - centres) ** 2, axis=1) + np.array([1, 2, 2, 4, 4]) / 10))


def _levy(x):
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    last = (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    return np.sin(np.pi * w[0]) ** 2 + middle + last


def _ackley(x):
    bowl, ripple = np.sqrt(np.mean(x**2)), np.mean(np.cos(2 * np.pi * x))
    return 20 + np.e - 20 * np.exp(-0.2 * bowl) - np.exp(ripple)


def _powell(x):
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def in_moved_box(name, fun, bounds, optimum, seed):
    """Each side of the box is moved out by up to a fifth, so that no centre is a lucky one."""
    bounds = np.array(bounds, dtype=float)
    moves = np.random.default_rng(seed).uniform(0, 0.2, bounds.shape) * [-1, 1]
    bounds = bounds + moves * np.diff(bounds)
    return Case(name, fun, bounds.mean(axis=1), optimum, bounds)


def classics(seeds):
    """Twelve functions with several optima or a curved valley, in 2 to 6 variables."""
    own = [problems.branin(), problems.goldstein_price(), problems.hartmann6()]
    listed = [
        *((p.name, p, p.bounds, p.f_opt) for p in own),
        ("six-hump camel", _camel, [(-3, 3), (-2, 2)], -1.0316284535),
        ("Beale", _beale, [(-4.5, 4.5)] * 2, 0),
        ("Rosenbrock 2", problems.rosenbrock(2), [(-2, 2)] * 2, 0),
        ("Hartmann 3", _hartmann3, [(0, 1)] * 3, -3.8627797873),
        ("Ackley 3", _ackley, [(-5, 10)] * 3, 0),
        ("Shekel 5", _shekel5, [(0, 10)] * 4, -10.1531996791),
        ("Powell", _powell, [(-4, 5)] * 4, 0),
        ("Levy 4", _levy, [(-10, 10)] * 4, 0),
        ("Rosenbrock 5", problems.rosenbrock(5), [(-2, 2)] * 5, 0),
    ]
    return [in_moved_box(*each, seed) for each in listed for seed in seeds]


def median_error(cases, budget):
    """That of the default strategy, as a share of the gap at the start."""
    errors = [
        (uqopt.minimize(c.fun, bounds=c.bounds, budget=budget, rng=seed).fun - c.optimum)
        / (c.fun(c.x0) - c.optimum)
        for seed, c in enumerate(cases)
    ]
    return np.median(errors)


def clearly_worse(errors):
    """The positions of the errors that are over twice an earlier one, and not yet negligible."""
    return np.flatnonzero(errors > np.maximum(2 * np.minimum.accumulate(errors), 1e-6)).tolist()


def rounded(values, digits):
    return np.reshape([float(f"{v:.{digits - 1}e}") for v in np.ravel(values)], np.shape(values))


def hymod(parameters, rain, evaporation):
    """Daily flows from a soil store of spread capacities (Moore 1985), which feeds three quick
    reservoirs in a row and a slow one beside them.
    """
    capacity, shape, quick_share, slow_rate, quick_rate = map(float, parameters)
    most, soil, slow, quick, flows = capacity / (1 + shape), 0.0, 0.0, [0.0] * 3, []
    for wet, dry in zip(rain.tolist(), evaporation.tolist(), strict=True):
        level = capacity * (1 - max(1 - soil / most, 0.0) ** (1 / (1 + shape)))
        filled = most * (1 - (1 - min((level + wet) / capacity, 1.0)) ** (1 + shape))
        runoff = max(wet - (filled - soil), 0.0)
        soil = max(filled - dry * filled / most, 0.0)
        slow += (1 - quick_share) * runoff
        base, flow = slow_rate * slow, quick_share * runoff
        slow -= base
        for i in range(3):
            quick[i] += flow
            flow = quick_rate * quick[i]
            quick[i] -= flow
        flows.append(base + flow)
    return np.array(flows)


def fit_to(name, model, truth, bounds, error, rng, digits):
    """Fit `model`, which prints so many `digits`, to its own output with a relative `error`."""
    bounds, data = np.array(bounds, dtype=float), model(truth)
    data = data * (1 + error * rng.standard_normal(len(data)))
    best = scipy.optimize.least_squares(
        lambda x: model(x) - data,
        truth,
        bounds=bounds.T,
        x_scale=np.diff(bounds)[:, 0],
        diff_step=1e-4,
    )
    return Case(
        name, lambda x: rounded(model(x), digits) - data, bounds.mean(1), 2 * best.cost, bounds
    )


def catchment(seed):
    """HYMOD's five parameters from a year of flows, on made-up weather."""
    rng, days = np.random.default_rng(seed), np.arange(465)
    rain = rng.gamma(0.7, 14, len(days)) * (rng.random(len(days)) < 0.35)
    evaporation = 2.5 + 1.8 * np.sin(2 * np.pi * days / 365)
    bounds = np.array([(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)])
    truth = bounds[:, 0] + rng.uniform(0.15, 0.85, 5) * np.diff(bounds)[:, 0]
    return fit_to("HYMOD", lambda x: hymod(x, rain, evaporation)[100:], truth, bounds, 0.1, rng, 4)


def epidemic(seed):
    """An SEIR model's three rates and first cases, through a solver with a loose tolerance."""
    from scipy.integrate import solve_ivp

    def infected(x, rtol):
        contact, onset, recovery, log_first = x

        def change(_, y):
            new = contact * y[0] * y[2]
            return -new, new - onset * y[1], onset * y[1] - recovery * y[2]

        start, days = [1, 0, 10**log_first], np.arange(4, 121, 4)
        return 1e3 * solve_ivp(change, (0, 120), start, t_eval=days, rtol=rtol, atol=1e-9).y[2]

    rng, bounds = np.random.default_rng(seed), [(0.2, 1), (0.1, 0.5), (0.05, 0.25), (-5, -2)]
    truth = np.array([0.5, 0.25, 0.12, -3.5]) * rng.uniform(0.75, 1.25, 4)
    case = fit_to("SEIR", functools.partial(infected, rtol=1e-9), truth, bounds, 0.05, rng, 17)
    data = infected(truth, 1e-9) - case.fun(truth)
    return attrs.evolve(case, fun=lambda x: rounded(infected(x, 1e-3), 5) - data)


_FILTER = """Two Sallen-Key stages in a row
vin in 0 ac 1
r1 in a {0:.6e}
r2 a b 10k
c1 a mid {1:.6e}
c2 b 0 10n
e1 mid 0 b 0 1
r3 mid c {2:.6e}
r4 c d 10k
c3 c out {3:.6e}
c4 d 0 2n
e2 out 0 d 0 1
.ac dec 10 100 10k
.print ac vdb(out)
.end
"""


def low_pass(seed):
    """Four components of a filter, as logarithms, from its gain in decibels by ngspice."""

    def gain(x):
        deck = _FILTER.format(*10.0 ** np.asarray(x))
        text = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
        return np.array(re.findall(r"^\d+\s+\S+\s+(\S+)", text, re.MULTILINE), dtype=float)

    rng, bounds = np.random.default_rng(seed), [(3.3, 4.7), (-8.3, -7), (3.3, 4.7), (-8, -6.5)]
    truth = np.array([4.2, -7.9, 4.3, -7.4]) + rng.uniform(-0.2, 0.2, 4)
    return fit_to("ngspice filter", gain, truth, bounds, 0.02, rng, 7)


MODELS = [catchment, epidemic, *([low_pass] if shutil.which("ngspice") else [])]
