"""Turning a strategy's settings into the start of a run."""

from typing import Any

import attrs
import numpy as np

from uqopt import steering
from uqopt.domain import Domain, make_domain
from uqopt.engine.books import Books, lattice_size, seed_from
from uqopt.engine.ledger import Ledger
from uqopt.progress import Progress
from uqopt.scaling import make_scaling
from uqopt.strategy import Strategy


@attrs.frozen(eq=False)
class Nest:
    """Passed as `bounds`, it makes a strategy work inside another's run, with no books."""

    domain: Domain
    rng: np.random.Generator
    progress: Progress


def open_books(strategy: Strategy[Any]) -> Books:
    """Check the settings, give the strategy its domain, generator and first state."""
    scaling = make_scaling(strategy.x0, strategy.sigma0, strategy.bounds)
    x0_given, sigma0_given = strategy.x0 is not None, strategy.sigma0 is not None
    strategy.domain = make_domain(
        scaling, strategy.constraints, strategy.constraint_tol, x0_given, sigma0_given
    )
    # Copies, so that the caller's arrays are not held on to.
    strategy.bounds = scaling.space
    strategy.x0 = scaling.x0.copy() if x0_given else None
    strategy.sigma0 = scaling.sigma0.copy() if sigma0_given else None
    steering.refuse_unsupported(strategy)
    seed = seed_from(strategy.rng)
    strategy.rng = np.random.default_rng(seed)
    start_anew(strategy)
    return Books(seed, empty_ledger(strategy), lattice_size(scaling.space))


def start_anew(strategy: Strategy[Any]) -> None:
    """Give the strategy its first state. With all variables fixed, it is never called upon."""
    strategy.progress = Progress(maximize=bool(strategy.maximize))
    if strategy.domain.dim:
        _start(strategy)


def _start(strategy: Strategy[Any]) -> None:
    state = strategy.start()
    if state is None and strategy.state is not None:
        raise TypeError(f"{type(strategy).__name__}.start() must return the state, not assign it")
    strategy.state = state


def empty_ledger(strategy: Strategy[Any]) -> Ledger:
    sign = -1.0 if strategy.maximize else 1.0
    return Ledger(sign, strategy.constraint_tol, bool(strategy.history), strategy.remembers)


def enter_nest(strategy: Strategy[Any], nest: Nest) -> None:
    """Set a strategy up inside another's run, starting it unless it has a state already."""
    strategy.bounds = nest.domain.scaling.space
    strategy.domain, strategy.rng, strategy.progress = nest.domain, nest.rng, nest.progress
    steering.refuse_unsupported(strategy)
    if strategy.state is None:
        _start(strategy)
