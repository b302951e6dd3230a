"""Differential evolution (rand/1/bin) as a strategy of one's own, checked and then used."""

import attrs
import numpy as np

import uqopt
from uqopt.testing import check_optimizer


@attrs.define
class Population:
    members: np.ndarray
    # Each member's place in the ranking; empty until the first results are in.
    standings: list = attrs.Factory(list)


@attrs.define(kw_only=True)
class DifferentialEvolution(uqopt.Optimizer):
    capabilities = uqopt.Capabilities(open_bounds=False)

    population: int = attrs.field(default=12, validator=attrs.validators.ge(4))
    weight: float = 0.7
    crossover: float = 0.9

    def start(self):
        shape = self.population, self.domain.dim
        return Population(self.rng.uniform(self.domain.lower, self.domain.upper, shape))

    def propose(self):
        members = self.state.members
        if not self.state.standings:
            return members
        size, dim = members.shape
        own = np.arange(size)
        offsets = self.rng.permuted(np.tile(own[1:], (size, 1)), axis=1)[:, :3]
        a, b, c = members[(own + offsets.T) % size]
        crossed = self.rng.random((size, dim)) < self.crossover
        crossed[own, self.rng.integers(dim, size=size)] = True
        return np.where(crossed, a + self.weight * (b - c), members)

    def update(self, generation):
        # Standings, unlike values, also rank infeasible and failed points.
        state = self.state
        trials = [generation.standing(index) for index in range(len(generation))]
        state.standings = state.standings or trials
        for index, standing in enumerate(trials):
            if standing <= state.standings[index]:
                state.members[index], state.standings[index] = generation.x[index], standing

    def learn(self, added):
        """The best added point replaces the worst member, if it is better."""
        state, best = self.state, added.order[0]
        if not state.standings:
            state.members[0] = added.x[best]
        elif added.standing(best) < max(state.standings):
            worst = state.standings.index(max(state.standings))
            state.members[worst], state.standings[worst] = added.x[best], added.standing(best)

    def distribution(self):
        return self.state.members.mean(axis=0), self.state.members.std(axis=0)

    def default_stop(self):
        return self.standard_stop(self.population)


def rastrigin(x):
    return np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x)))


check_optimizer(DifferentialEvolution)
print(DifferentialEvolution(bounds=[(-4, 5)] * 2, budget=3000, rng=1).run(rastrigin))
