"""The order of a generation of CMA-ES, given its bounds and constraints."""

import numpy as np

from uqopt.arrays import FloatArray, IntArray
from uqopt.bounds import BoundsHandler, Search
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.strategies.cmaes.lagrangian import Lagrangian
from uqopt.strategies.cmaes.state import CMAState
from uqopt.strategies.told import has_told_constraints, told_equality, told_outputs


def rank(
    generation: Generation,
    x: FloatArray,
    state: CMAState,
    domain: Domain,
    handler: BoundsHandler,
    mueff: float,
) -> IntArray:
    """The indices of the samples `x`, best first. The penalties in `state` adapt to them."""
    told = has_told_constraints(generation, domain.known)
    values = _lagrangian_values(generation, state, domain) if told else generation.values
    if domain.scaling.bounded:
        mean, std = state.distribution.mean, state.distribution.std
        search = Search(mean, std, mueff, domain.lower, domain.upper)
        penalty = handler.penalty(x, values, search, state.handler_memory)
        values = values if penalty is None else values + penalty
    if not (told or domain.known):
        return generation.order if values is generation.values else generation.rank(values)
    # A sample that was not run has no value to penalise, so its violation is penalised.
    beyond = np.square((x - domain.clip(x)) / state.distribution.std).sum(axis=1)
    measure = np.where(generation.skipped, generation.violation * (1 + beyond), values)
    return np.lexsort((measure, generation.skipped, generation.failed))


def _lagrangian_values(generation: Generation, state: CMAState, domain: Domain) -> FloatArray:
    f, g = generation.values, told_outputs(generation, domain.known)[:, 1:]
    run = ~np.isnan(f)
    if run.sum() < 2:
        return f
    if state.lagrangian is None:
        state.lagrangian = Lagrangian.of(told_equality(generation, domain.known))
    state.lagrangian.adapt(f[run], g[run], domain.dim)
    return state.lagrangian(f, g)
