"""The steps of driving one strategy, the same for a whole run and for a nested one."""

import math
from typing import Any

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected
from uqopt.domain import ExactPoints
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.progress import Progress, notice, observe
from uqopt.stopping import Defaults, StoppingCriterion, fired, refuse_for_a_front, resolve
from uqopt.strategy import Strategy

# Scaled coordinates beyond this mean divergence; their squares are still finite.
_FARTHEST = 1e100
# Exact ties at steps this large, relative to sigma0, are a plateau and not rounding.
_PLATEAU_STEP = 0.1
_MISTAKEN_ON_A_PLATEAU = (
    ExitReason.VALUE_TOLERANCE,
    ExitReason.STEP_TOLERANCE,
    ExitReason.CONVERGED,
    ExitReason.STALL,
)


def refuse_unsupported(strategy: Strategy[Any]) -> None:
    """Raise if the problem needs something that the strategy does not declare."""
    can, name, domain = strategy.supports(), type(strategy).__name__, strategy.domain
    for variable in domain.scaling.space:
        if not can.open_bounds and math.inf in (-variable.lower, variable.upper):
            raise ValueError(f"{name} needs finite bounds, but {variable.name!r} has an open range")
    for variable in domain.variables if domain.has_integers else ():
        if variable.discrete and not (can.integers if variable.ordered else can.choices):
            advice = "" if variable.ordered else ". Auto, CMAES and EGO do"
            raise ValueError(
                f"{name} does not support {variable.kind} variables, such as {variable.name!r}"
                + advice
            )
    if domain.objectives > 1 and not can.objectives:
        raise ValueError(f"{name} does not support several objectives. Auto does")
    if domain.objectives > 1 and strategy.stop is not None:
        refuse_for_a_front(strategy.stop)
    if domain.known and not can.known_constraints:
        raise ValueError(f"{name} does not support constraints")
    if strategy.noisy and not can.noise:
        raise ValueError(f"{name} does not support noisy=True")


def start(strategy: Strategy[Any]) -> None:
    """Give the strategy its first state."""
    state = strategy.start()
    if state is None and strategy.state is not None:
        raise TypeError(f"{type(strategy).__name__}.start() must return the state, not assign it")
    strategy.state = state


def criterion_of(strategy: Strategy[Any]) -> StoppingCriterion:
    """The criterion in force: `stop`, with the strategy's defaults filled in."""
    stop = Defaults() if strategy.stop is None else strategy.stop
    if strategy.domain.objectives > 1:
        refuse_for_a_front(stop)
    return resolve(stop, strategy.default_stop()) if strategy.domain.dim else stop


def propose(strategy: Strategy[Any]) -> FloatArray | ExactPoints:
    """The strategy's next points, checked and copied. A divergent strategy is halted."""
    proposal, dim = strategy.propose(), strategy.domain.dim
    name = f"{type(strategy).__name__}.propose()"
    if isinstance(proposal, ExactPoints):
        strategy.domain.scaling.space.check(name, proposal.x)
        return proposal
    try:
        x = np.array(proposal, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        x = np.zeros(())
    if x.ndim != 2 or x.shape[1] != dim:
        if x.size:
            got = x.shape if x.ndim else proposal
            raise ValueError(expected(name, f"an array of shape (k, {dim})", got))
    elif not x.size or np.vdot(x, x) < _FARTHEST**2:
        return x
    else:
        strategy.halt(ExitReason.NUMERICAL)
    return np.empty((0, dim))


def learn(strategy: Strategy[Any], added: Generation) -> None:
    """Show the strategy points that it did not propose."""
    if strategy.domain.dim:
        strategy.learn(added)
    notice(strategy.progress, added)


def update(
    strategy: Strategy[Any], generation: Generation, memory: int
) -> tuple[FloatArray, FloatArray]:
    """Update the strategy and its progress; return the centre and step sizes after that."""
    progress, domain = strategy.progress, strategy.domain
    observe(progress, generation, memory)
    strategy.update(strategy._for_update(generation))
    distribution = strategy.distribution()
    if distribution is not None:
        centre, steps = distribution
    elif len(generation) > 1:
        centre, steps = generation.x.mean(axis=0), generation.proposed.std(axis=0)
    else:
        centre, steps = generation.x[0], np.full(domain.dim, math.nan)
    continuous = steps[~domain.integer] if domain.has_integers else steps
    progress.step = continuous.item(continuous.argmax()) if continuous.size else math.nan
    return centre, steps


def verdict(strategy: Strategy[Any], criterion: StoppingCriterion) -> tuple[ExitReason, ...]:
    """Why the strategy must stop now, if it must. A plateau is never called convergence."""
    progress = strategy.progress
    reasons = fired(criterion, progress)
    if progress.halted is not None:
        reasons += (progress.halted,)
    if reasons and _overflowed(strategy):
        return (ExitReason.NUMERICAL,)
    if reasons and _on_a_plateau(strategy.progress):
        return tuple(
            ExitReason.FLAT if reason in _MISTAKEN_ON_A_PLATEAU else reason for reason in reasons
        )
    return reasons


def _overflowed(strategy: Strategy[Any]) -> bool:
    """Whether a log variable has run off to the largest float, where it only seems to settle."""
    best = strategy.progress.best_x
    if best is None:
        return False
    return bool(np.abs(strategy.domain.scaling.to_user(best[None])).max() == np.finfo(float).max)


def _on_a_plateau(progress: Progress) -> bool:
    """Whether nothing has ever varied, or a wide search is tied on a level above its best."""
    last = progress.recent[-10:]
    tied = len(last) == 10 and min(last) == max(last) > progress.best_standing[1]
    return progress.feasible and (not progress.varied or (tied and progress.step > _PLATEAU_STEP))
