"""The self-adaptive (mu/rho +, lambda)-ES (Schwefel 1977; Kruisselbrink 2012)."""

import itertools
import math
import re
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected, flag, number, one_of, whole
from uqopt.generation import Generation
from uqopt.problem.ranking import WORST, Standing
from uqopt.stopping import StoppingCriterion
from uqopt.strategies.gaussian import GaussianStrategy, as_sampler
from uqopt.strategies.proposals import nudge_integers, onto_constraints, scatter
from uqopt_sampling import SAMPLERS, NormalSampler

_SIGNATURE = re.compile(r"(\d+)(?:/(\d+)_?([DI]?)([DI]?))?([,+])(\d+)")
# When no offspring is selected, selection cannot shrink the step sizes, so this factor does.
_RETREAT = 0.85
# The standard deviation of an angle's mutation: the customary 5 degrees.
_ANGLE_STEP = math.radians(5)


@attrs.frozen
class Signature:
    """What a signature such as "(20/2I+20)" says."""

    parents: int  # mu
    mixing: int  # rho
    offspring: int  # lambda
    plus: bool
    discrete_x: bool
    discrete_sigma: bool

    @classmethod
    def parse(cls, text: object) -> "Signature":
        form = 'a form such as "(5/2,35)", "(20/2I+20)" or "(1,10)"'
        if not isinstance(text, str):
            raise TypeError(expected("signature", form, text))
        bare = "".join(text.upper().split()).removesuffix("-ES").removeprefix("(").removesuffix(")")
        if (match := _SIGNATURE.fullmatch(bare)) is None:
            raise ValueError(expected("signature", form, text))
        mu, rho, of_x, of_sigma, selection, lam = match.groups()
        parsed = cls(
            int(mu), int(rho or 1), int(lam), selection == "+", of_x != "I", of_sigma == "D"
        )
        if not 1 <= parsed.mixing <= parsed.parents:
            raise ValueError(expected("signature", "1 <= rho <= mu in (mu/rho, lambda)", text))
        if parsed.offspring <= (0 if parsed.plus else parsed.parents):
            what = "lambda >= 1" if parsed.plus else "lambda > mu in (mu/rho, lambda)"
            raise ValueError(expected("signature", what, text))
        return parsed

    def resized(self, offspring: int) -> "Signature":
        """The same strategy with this many offspring, and parents in proportion."""
        parents = max(1, self.parents * offspring // self.offspring)
        mixing = parents if self.mixing == self.parents > 2 else min(self.mixing, parents)
        return attrs.evolve(self, parents=parents, mixing=mixing, offspring=offspring)


def _signature(_: object, __: object, text: object) -> None:
    Signature.parse(text)


@attrs.define(eq=False)
class SelfAdaptiveState:
    """The parents, best first, and the strategy parameters of the offspring that are out."""

    plan: Signature
    x: FloatArray
    sigma: FloatArray  # in units of sigma0: one column, or one for each variable
    standings: list[Standing] = attrs.Factory(list)
    awaited: dict[int, FloatArray] = attrs.Factory(dict)  # step sizes, then angles
    proposed: int = 0
    # With correlated mutations, one column for each pair of variables.
    angles: FloatArray = attrs.Factory(lambda self: np.empty((len(self.x), 0)), takes_self=True)

    @property
    def parameters(self) -> FloatArray:
        """Each parent's step sizes, followed by its angles."""
        return np.hstack([self.sigma, self.angles])


@attrs.define(kw_only=True, eq=False)
class SelfAdaptiveES(GaussianStrategy[SelfAdaptiveState]):
    """An evolution strategy in which each individual inherits and mutates its own step size.

    Added points compete with the parents for their places. Individuals stay in the box, so a
    handler's penalty has nothing to act on.

    Args:
        signature: "(mu/rho,lambda)" selects mu parents from lambda offspring of rho parents each;
            with "+" for the comma, the old parents compete too. Recombination is discrete for the
            variables and intermediate for the step sizes. A letter D or I after rho sets the
            former, and a second one the latter.
        population: Replaces the signature's lambda; mu changes in proportion.
        individual_steps: One step size for each variable, in place of one for all.
        tau: The learning rate of the factor that all step sizes share; by default 1/sqrt(2n).
        correlated: Individual steps, rotated by n (n - 1) / 2 angles that are inherited too.
        sampler: As in `CMAES`. Mirrored offspring share their recombinant and their step sizes.
        first_population: "uniform" in the box, or "normal" about `x0`. With "auto" it is uniform
            in a finite box, unless `sigma0` is given.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(told_equalities=False)
    _follows_handler: ClassVar[bool] = False

    signature: str = attrs.field(default="(5/2,35)", validator=_signature)
    population: int | None = attrs.field(default=None, validator=whole(2, optional=True))
    individual_steps: bool = attrs.field(default=False, validator=flag)
    tau: float | None = attrs.field(default=None, validator=number(0, 10, optional=True))
    correlated: bool = attrs.field(default=False, validator=flag)
    sampler: NormalSampler = attrs.field(default=SAMPLERS["independent"], converter=as_sampler)
    first_population: str = attrs.field(
        default="auto", validator=one_of("auto", "uniform", "normal")
    )

    def supports(self) -> Capabilities:
        if self.first_population == "uniform":
            return attrs.evolve(self.capabilities, open_bounds=False)
        return self.capabilities

    def start(self) -> SelfAdaptiveState:
        plan, dim = Signature.parse(self.signature), self.domain.dim
        plan = plan.resized(int(self.population)) if self.population else plan
        sigma = np.empty((0, dim if self.individual_steps or self.correlated else 1))
        angles = np.empty((0, math.comb(dim, 2) if self.correlated else 0))
        return SelfAdaptiveState(plan, np.empty((0, dim)), sigma, angles=angles)

    def propose(self) -> FloatArray:
        state, plan = self.state, self.state.plan
        if state.proposed and state.standings:
            x, parameters = self._breed(plan.offspring)
        else:
            size = max(plan.parents, plan.offspring)
            x = scatter(self.domain, self.rng, size, self.progress.nit, self.first_population)
            sigma = np.ones((size, state.sigma.shape[1]))
            parameters = np.hstack([sigma, np.zeros((size, state.angles.shape[1]))])
        state.awaited.update(enumerate(parameters, start=state.proposed))
        state.proposed += len(x)
        return onto_constraints(self.domain, self.repair(x)) if self.domain.known else x

    def update(self, generation: Generation) -> None:
        state = self.state
        parameters = np.array([state.awaited.pop(each) for each in generation.numbers.tolist()])
        # The first population competes with x0 and added points under either selection.
        plus = state.plan.plus or self.progress.nit == 1
        if not self._select(generation, self._repaired(generation), parameters, plus):
            state.sigma = _RETREAT * state.sigma

    def learn(self, added: Generation) -> None:
        self._select(
            added, added.x, np.tile(np.hstack(self._typical()), (len(added), 1)), plus=True
        )

    def results_needed(self) -> int:
        return self.state.plan.offspring

    def distribution(self) -> tuple[FloatArray, FloatArray]:
        x, (sigma, angles) = self.state.x, self._typical()
        if angles.size:
            sigma = np.linalg.norm(rotate(np.diag(sigma), angles), axis=0)
        steps = sigma * self.domain.sigma0
        if not len(x):
            return self.domain.x0, steps
        return x.mean(axis=0), np.maximum(steps, x.std(axis=0))

    def default_stop(self) -> StoppingCriterion:
        return self.standard_stop(self.state.plan.offspring)

    def _breed(self, k: int) -> tuple[FloatArray, FloatArray]:
        """k offspring, shape (k, dim), and their strategy parameters."""
        state, plan, domain = self.state, self.state.plan, self.domain
        # Which recombinant each offspring is made from.
        origin = np.arange(k) // (2 if self.sampler.mirrored else 1)
        couples = self.rng.random((origin[-1] + 1, len(state.x))).argsort(axis=1)[:, : plan.mixing]
        centres = self._recombine(state.x, couples, plan.discrete_x)
        sigma = self._mutated_sigma(self._recombine(state.sigma, couples, plan.discrete_sigma))
        angles = self._recombine(state.angles, couples, plan.discrete_sigma)
        if angles.size:
            # Not wrapped at pi, so that the mean of two similar angles lies between them.
            angles = angles + _ANGLE_STEP * self.rng.standard_normal(angles.shape)

        centres, sigma, angles = centres[origin], sigma[origin], angles[origin]
        x = self._mutate(centres, sigma, angles)
        steps = np.median(sigma * domain.sigma0, axis=0)
        return nudge_integers(domain, self.rng, x, state.x[0], steps), np.hstack([sigma, angles])

    def _mutated_sigma(self, sigma: FloatArray) -> FloatArray:
        domain, n, individual = (
            self.domain,
            self.domain.dim,
            self.individual_steps or self.correlated,
        )
        tau = 1 / math.sqrt(2 * n) if self.tau is None else self.tau
        sigma = sigma * np.exp(tau * self.rng.standard_normal((len(sigma), 1)))
        if individual:
            tau_each = 1 / math.sqrt(2 * math.sqrt(n))
            sigma = sigma * np.exp(tau_each * self.rng.standard_normal(sigma.shape))
        # Steps that are repaired to the same bound are not selected against, however long.
        widest = (domain.upper - domain.lower) / domain.sigma0
        return np.minimum(sigma, widest if individual and not self.correlated else widest.max())

    def _recombine(self, genes: FloatArray, couples: IntArray, discrete: bool) -> FloatArray:
        """One row for each of the couples (k, rho), from the parents' `genes` (mu, m)."""
        if not discrete:
            return np.asarray(genes[couples].mean(axis=1))
        (k, rho), m = couples.shape, genes.shape[1]
        donors = np.take_along_axis(couples, self.rng.integers(rho, size=(k, m)), axis=1)
        return genes[donors, np.arange(m)]

    def _mutate(self, centres: FloatArray, sigma: FloatArray, angles: FloatArray) -> FloatArray:
        domain = self.domain

        def offspring(rows: slice | int, z: FloatArray) -> FloatArray:
            if not angles.size:
                return centres[rows] + sigma[rows] * domain.sigma0 * z
            return centres[rows] + domain.sigma0 * rotate(sigma[rows] * z, angles[rows])

        x = offspring(slice(None), self.sampler.draw(len(centres), domain.dim, self.rng))
        # One at a time, as each offspring is redrawn about its own centre.
        for i in np.flatnonzero(domain.outside(x)).tolist():

            def draw(count: int, i: int = i) -> FloatArray:
                return offspring(i, self.rng.standard_normal((count, domain.dim)))

            x[i] = self.confine(x[i][None], draw)[0]
        return x

    def _select(self, new: Generation, x: FloatArray, parameters: FloatArray, plus: bool) -> bool:
        """Choose the next parents; say whether any of them is `new`.

        A failure is never chosen. Under comma selection, old parents fill the places left over.
        """
        state, k = self.state, len(new)
        standings = [new.standing(row) for row in range(k)] + state.standings
        usable = [row for row, standing in enumerate(standings) if standing != WORST]
        # The sort is stable, so an offspring wins a tie.
        usable.sort(key=lambda row: (not plus and row >= k, standings[row]))
        chosen = sorted(usable[: state.plan.parents], key=standings.__getitem__)
        state.x = np.vstack([x, state.x])[chosen]
        parameters = np.vstack([parameters, state.parameters])[chosen]
        state.sigma, state.angles = map(np.copy, np.hsplit(parameters, [state.sigma.shape[1]]))
        state.standings = [standings[row] for row in chosen]
        return any(row < k for row in chosen)

    def _typical(self) -> tuple[FloatArray, FloatArray]:
        """The parents' mean step sizes and angles; the first ones while there are no parents."""
        sigma, angles = self.state.sigma, self.state.angles
        if not len(sigma):
            return np.ones(sigma.shape[1]), np.zeros(angles.shape[1])
        return sigma.mean(axis=0), angles.mean(axis=0)


def rotate(steps: FloatArray, angles: FloatArray) -> FloatArray:
    """The `steps` (k, n), turned in the plane of each pair of variables by that pair's angle.

    `angles` has one row for each step, or is one row for all.
    """
    steps, cosines, sines = steps.copy(), np.cos(angles).T, np.sin(angles).T
    planes = itertools.combinations(steps.T, 2)
    for (first, second), cos, sin in zip(planes, cosines, sines, strict=True):
        first[:], second[:] = cos * first - sin * second, sin * first + cos * second
    return steps
