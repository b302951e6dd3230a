"""Evolving points towards a front: offspring for real runs, and a whole search on the models."""

from collections.abc import Callable

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.domain import Domain
from uqopt.problem import dominance, ranking
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.region import Box

_POPULATION = 64
_LEAST_TRADE_OFF = 0.02
# Mutations range over these decades of the box, so that no step size has to be adapted.
_DECADES = (-2.5, -0.3)


def offspring(
    parents: FloatArray, count: int, domain: Domain, box: Box, rng: np.random.Generator
) -> FloatArray:
    """Children of `parents` (k, dim) within the box, by differential evolution and mutation."""
    shape = count, domain.dim
    base, first, second = parents[rng.integers(len(parents), size=(3, count))]
    # Each child changes a share of the variables of its own: few suit a sum of separate terms, and
    # all suit a valley.
    changed = rng.random(shape) < rng.choice([0.0, 0.3, 1.0], size=(count, 1))
    changed[np.arange(count), rng.integers(domain.dim, size=count)] = True
    spread = box.widths * 10 ** rng.uniform(*_DECADES, size=(count, 1))
    if domain.has_integers:
        spread = np.maximum(spread, domain.spacing(parents[0]) * (rng.random(shape) < 0.5))
    mutated = (rng.random((count, 1)) < 0.5) | (first == second).all(axis=1, keepdims=True)
    difference = rng.uniform(0.2, 1.0, (count, 1)) * (first - second)
    x = base + changed * np.where(mutated, spread * rng.standard_normal(shape), difference)
    # A variable's best value is often the same all along the front.
    inherited = rng.random(shape) < 0.5 * (rng.random((count, 1)) < 0.2)
    x = box.clip(np.where(inherited, first, x))
    if choices := ChoiceColumns.of(domain):
        kept = choices.positions(np.where(inherited, first, base))
        drawn = rng.integers(choices.counts, size=kept.shape)
        x = choices.placed(x, np.where(changed[:, choices.columns] & mutated, drawn, kept))
    return domain.project(x) if domain.known.n_eq else domain.snap(x)


@attrs.frozen(eq=False)
class Population:
    """k points with their predicted objectives (k, m) and violation (k,), 0 if feasible."""

    x: FloatArray
    values: FloatArray
    violation: FloatArray

    def join(self, other: "Population") -> "Population":
        pairs = zip(attrs.astuple(self), attrs.astuple(other), strict=True)
        return Population(*map(np.concatenate, pairs))

    def best(self, count: int) -> "Population":
        distinct = np.sort(np.unique(self.x, axis=0, return_index=True)[1])
        values, violation = self.values[distinct], self.violation[distinct]
        order = ranking.order(values, violation, violation <= 0, np.zeros(len(distinct), bool))
        return Population(*(column[distinct[order[:count]]] for column in attrs.astuple(self)))


def predicted_front(
    rate: Callable[[FloatArray], Population],
    seeds: FloatArray,
    generations: int,
    domain: Domain,
    box: Box,
    rng: np.random.Generator,
) -> Population:
    """The last parents and children of an evolution in the manner of NSGA-II (Deb, 2002)."""
    population = rate(seeds)
    for _ in range(generations):
        parents = population.best(_POPULATION)
        population = parents.join(rate(offspring(parents.x, 2 * _POPULATION, domain, box, rng)))
    return population.best(len(population.x))


def largest_gains(candidates: FloatArray, front: FloatArray, count: int) -> list[int]:
    """Up to `count` rows of `candidates`, each adding most hypervolume to those before it."""
    both = np.vstack([front, candidates])
    best = both[dominance.nondominated(both)]
    # A point that pays far too much for a tiny gain must not set the scale (Ikeda et al., 2001).
    unit = dominance.normalised(best)
    best = best[dominance.nondominated(unit + _LEAST_TRADE_OFF * unit.sum(axis=1, keepdims=True))]
    # A front of one point has no extent, so the others must give the scale.
    scale = best if len(best) > 1 else both
    unit, covered = dominance.normalised(candidates, scale), dominance.normalised(front, scale)
    gains = np.array([dominance.hypervolume_gain(point, covered) for point in unit])
    chosen: list[int] = []
    current = np.ones(len(gains), dtype=bool)
    # A gain can only shrink, so only the largest needs to be worked out again.
    while len(chosen) < count and gains.max(initial=0) > 1e-12:
        row = int(gains.argmax())
        if current[row]:
            chosen.append(row)
            covered, gains[row], current[:] = np.vstack([covered, unit[row]]), 0, False
        else:
            gains[row], current[row] = dominance.hypervolume_gain(unit[row], covered), True
    return chosen
