"""Particle swarm optimization (Kennedy and Eberhart 1995), as set out by Ruffio et al."""

from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected, float_array, number, one_of, whole
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import WORST, Standing
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.proposals import nudge_integers, onto_constraints, scatter

_IDLE = -1
# Stopped dead at a bound, a whole swarm sticks to it and misses an optimum just inside.
_REBOUND = -0.5


@attrs.define(eq=False)
class Swarm:
    """One row for each particle."""

    x: FloatArray
    velocity: FloatArray
    best_x: FloatArray
    best: list[Standing]
    awaited: IntArray  # the number of the proposal whose result a particle waits for, or _IDLE
    proposed: int = 0


@attrs.define(kw_only=True, eq=False)
class ParticleSwarm(Optimizer[Swarm]):
    """Particles fly through the space, drawn to their own best point and their neighbours'.

    In a finite box they start uniformly spread, unless `sigma0` is given. Added points take the
    place of the worst of the particles' best points.

    Args:
        population: The number of particles.
        neighbourhood: "global", the whole swarm; "ring", which is slower and harder to trap; or
            "random", drawn anew for each flight.
        ring_size: The particles in a ring or random neighbourhood, itself included. Odd for a ring.
        inertia: The share of its velocity that a particle keeps.
        cognitive: The pull of its own best point.
        social: The pull of its neighbourhood's.
        max_speed: The most that a variable changes in one flight, in the units of `sigma0`: one
            number, or one for each variable. By default half the width of the box.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(told_equalities=False)

    population: int = attrs.field(default=20, validator=whole(2))
    neighbourhood: str = attrs.field(default="global", validator=one_of("global", "ring", "random"))
    ring_size: int = attrs.field(default=3, validator=whole(2))
    inertia: float = attrs.field(default=0.7, validator=number(0, 1))
    cognitive: float = attrs.field(default=1.4, validator=number(0, ends="[)"))
    social: float = attrs.field(default=1.4, validator=number(0, ends="[)"))
    max_speed: ArrayLike | None = None

    def start(self) -> Swarm:
        self._speed_limit()  # Refuses a faulty one before the first run.
        if self.ring_size % 2 == 0 and self.neighbourhood != "random":
            what = "an odd number: a particle, and as many neighbours on each side"
            raise ValueError(expected("ring_size", what, self.ring_size))
        n = self.population
        x = np.tile(self.domain.x0, (n, 1))
        return Swarm(x, np.zeros_like(x), x.copy(), [WORST] * n, np.full(n, _IDLE))

    def propose(self) -> FloatArray:
        swarm, domain = self.state, self.domain
        idle = np.flatnonzero(swarm.awaited == _IDLE)
        if not idle.size:
            return np.empty((0, domain.dim))
        leaders = self._leaders()[idle]
        x, v = self._fly(idle, leaders)
        # At first, and while all around it have failed, a particle has nothing to be drawn to.
        lost = np.array([not swarm.proposed or swarm.best[each] == WORST for each in leaders])
        if lost.any():
            x[lost] = scatter(domain, self.rng, lost.sum(), self.progress.nit)
            v[lost] = (scatter(domain, self.rng, lost.sum(), self.progress.nit) - x[lost]) / 2
            v = np.clip(v, -self._speed_limit(), self._speed_limit())
        if swarm.proposed and domain.has_integers:
            x = nudge_integers(domain, self.rng, x, *self.distribution())
        x = onto_constraints(domain, x)
        swarm.x[idle], swarm.velocity[idle] = x, v
        swarm.awaited[idle] = swarm.proposed + np.arange(idle.size)
        swarm.proposed += idle.size
        return x

    def update(self, generation: Generation) -> None:
        swarm = self.state
        particle_of = {awaited: i for i, awaited in enumerate(swarm.awaited.tolist())}
        particles = [particle_of[each] for each in generation.numbers.tolist()]
        swarm.awaited[particles] = _IDLE
        # The points may have been projected; an integer keeps its fraction, to move on by.
        swarm.x[particles] = np.where(self.domain.integer, swarm.x[particles], generation.x)
        for row, i in enumerate(particles):
            if (standing := generation.standing(row)) <= swarm.best[i]:
                swarm.best_x[i], swarm.best[i] = generation.x[row], standing

    def learn(self, added: Generation) -> None:
        swarm = self.state
        for row, i in zip(added.order.tolist(), self._ranking()[::-1].tolist(), strict=False):
            if added.standing(row) < swarm.best[i]:
                swarm.best_x[i], swarm.best[i] = added.x[row], added.standing(row)

    def results_needed(self) -> int:
        # The particles that are back fly on. Fewer than half would make a generation too small
        # for the stopping criteria, which count generations.
        return self.population // 2

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        leader = self.state.best_x[self._ranking()[0]].copy()
        return leader, np.sqrt(((self.state.x - leader) ** 2).mean(axis=0))

    def default_stop(self) -> StoppingCriterion:
        return self.standard_stop(self.population)

    def _fly(self, particles: IntArray, leaders: IntArray) -> tuple[FloatArray, FloatArray]:
        """The next positions and velocities of k particles, each of shape (k, dim)."""
        swarm, domain = self.state, self.domain
        x = swarm.x[particles]
        r1, r2 = self.rng.random((2, *x.shape))
        v = (
            self.inertia * swarm.velocity[particles]
            + self.social * r1 * (swarm.best_x[leaders] - x)
            + self.cognitive * r2 * (swarm.best_x[particles] - x)
        )
        limit = self._speed_limit()
        v = np.clip(v, -limit, limit)
        inside = domain.clip(x + v)
        return inside, np.where(inside == x + v, v, _REBOUND * v)

    def _speed_limit(self) -> FloatArray:
        """The largest velocity, scaled, shape (dim,)."""
        domain, scaling = self.domain, self.domain.scaling
        if self.max_speed is None:
            return (domain.upper - domain.lower) / 2
        speed, count = float_array("max_speed", self.max_speed), len(scaling.space)
        if speed.shape in ((), (1,), (count,)):
            speed = np.broadcast_to(speed, count)[scaling.free]
            if (speed > 0).all():
                return speed / scaling.sigma0[scaling.free]
        raise ValueError(expected("max_speed", f"one positive number or {count}", self.max_speed))

    def _ranking(self) -> IntArray:
        """The particles by their best points, best first."""
        return np.array(sorted(range(self.population), key=self.state.best.__getitem__))

    def _leaders(self) -> IntArray:
        """For each particle, the one in its neighbourhood that has the best point."""
        n, ranking = self.population, self._ranking()
        if self.neighbourhood == "global" or self.ring_size >= n:
            return np.full(n, ranking[0])
        if self.neighbourhood == "ring":
            offsets = np.arange(self.ring_size) - self.ring_size // 2
        else:
            others = self.rng.permuted(np.tile(np.arange(1, n), (n, 1)), axis=1)
            offsets = np.pad(others[:, : self.ring_size - 1], ((0, 0), (1, 0)))
        neighbours = (np.arange(n)[:, None] + offsets) % n
        leaders: IntArray = ranking[ranking.argsort()[neighbours].min(axis=1)]
        return leaders
