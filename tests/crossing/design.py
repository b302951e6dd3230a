"""The features, and choices of their combinations."""

from itertools import combinations

import attrs

from tests.crossing.problem import Problem
from tests.crossing.trial import Trial
from uqopt.methods import METHODS

INSIDE_RESTARTS = ["auto", "surrogate-cmaes", "1+1-cmaes", "pso", "quasi-newton", "nelder-mead"]
STRATEGIES = [*METHODS, *(f"restarts/{name}" for name in INSIDE_RESTARTS)]

EITHER = [False, True]
FEATURES = {
    "dim": [3, 1],
    "integers": ["none", "one", "all"],
    "log": EITHER,
    "fixed": EITHER,
    "open_bounds": EITHER,
    "maximize": EITHER,
    "known": ["none", "ineq", "eq"],
    "told": ["none", "ineq", "eq"],
    "residuals": EITHER,
    "failures": ["none", "scattered", "region"],
    "noisy": EITHER,
    "batch_size": [None, 4],
    "disorderly": EITHER,
    "history": [True, False],
    "resume": ["none", "same budget", "larger budget"],
}

# For each feature that a strategy may lack, the capability that it needs.
NEEDS = {
    ("integers", "one"): "integers",
    ("integers", "all"): "integers",
    ("open_bounds", True): "open_bounds",
    ("known", "ineq"): "known_constraints",
    ("known", "eq"): "known_constraints",
    ("told", "ineq"): "told_inequalities",
    ("told", "eq"): "told_equalities",
    ("noisy", True): "noise",
}
PLAIN = {name: levels[0] for name, levels in FEATURES.items()}


def refused(method):
    """The (feature, level) pairs that the strategy declares it cannot take."""
    can = Trial(method, Problem()).optimizer(budget=10).supports()
    lacking = [pair for pair, capability in NEEDS.items() if not getattr(can, capability)]
    return lacking + [("residuals", False), ("maximize", True)] * can.needs_residuals


def levels_of(method):
    """Each feature's levels that the strategy takes."""
    lacking = refused(method)
    return {
        name: [level for level in levels if (name, level) not in lacking]
        for name, levels in FEATURES.items()
    }


def draw(levels, rng):
    return {name: each[int(rng.random() * len(each))] for name, each in levels.items()}


def covering(levels, strength, rng):
    """Rows in which every choice of levels for any `strength` features occurs, chosen greedily."""
    pairs = [(name, level) for name, each in levels.items() for level in each]
    missing = {c for c in combinations(pairs, strength) if len(dict(c)) == strength}
    while missing:
        candidates = [draw(levels, rng) for _ in range(50)]
        row = max(
            candidates, key=lambda r: len(missing.intersection(combinations(r.items(), strength)))
        )
        if covered := missing.intersection(combinations(row.items(), strength)):
            missing -= covered
            yield row


def trial_of(method, features, seed=0):
    features = PLAIN | features
    of_problem = {name: features.pop(name) for name in attrs.fields_dict(Problem)}
    return Trial(method, Problem(**of_problem), seed=seed, **features)


def label(features):
    """The features that are not at their first, plain level."""
    return ",".join(
        name if value is True else f"{name}={value}"
        for name, value in features.items()
        if value != PLAIN[name]
    )
