"""The runs that are predicted to add most to the hypervolume (de Winter et al., 2021)."""

import math
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.problem import dominance
from uqopt.stopping import Stall, StoppingCriterion
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.ego.region import Box, allowed, fill_gap
from uqopt.strategies.pareto.evolution import largest_gains, offspring, predicted_front
from uqopt.strategies.pareto.models import FrontModels
from uqopt.strategies.told import capped, told_equality, told_outputs
from uqopt.surrogates.selection import KernelFit, WarpedProcess, most_likely, select
from uqopt.surrogates.subsets import thin
from uqopt_sampling import space_filling

# A model takes so many runs. With more, it takes those around one part of the front.
_MODELLED = 150
# Runs that are kept to choose those from.
_KEPT = 1500
# The runs grow by this share from one round to the next, and by that between two fits of the
# kernels. So the time for a run falls as the search goes on.
_ROUND_GROWTH, _LARGEST_ROUND, _REFIT_GROWTH = 0.05, 40, 1.3
# Rounds take turns in how many standard deviations they give an objective the benefit of.
_OPTIMISM = (0.0, 1.0, 0.0, 2.0)
# Points nearer than this share of the box to a run are not worth another.
_RESOLUTION = 1e-6


@attrs.define(eq=False)
class ParetoState:
    """The state of a `ParetoSearch`.

    Attributes:
        runs: The best results and the latest ones, without their residuals.
        seen: How many there have been.
        pending: By its number, each point that is out, and whether a model chose it.
        fits, fitted_at: Each output's kernels, and how many results there were then.
        success: The recent share of runs that joined the front: of plain offspring, and of the
            models' choices.
    """

    runs: Generation | None = None
    seen: int = 0
    proposed: int = 0
    rounds: int = 0
    pending: dict[int, tuple[FloatArray, bool]] = attrs.Factory(dict)
    fits: list[list[KernelFit]] = attrs.Factory(list)
    fitted_at: int = 0
    success: list[float] = attrs.Factory(lambda: [0.1, 0.5])


@attrs.define(kw_only=True, eq=False)
class ParetoSearch(Optimizer[ParetoState]):
    """Finds a front with one Kriging model for each objective and told constraint.

    Each round evolves a front on the models, and runs the points of it that add most to the
    hypervolume. Once there are too many runs for one model, a round models the runs around an end
    of the front or a gap in it, and plain offspring get a share that grows with their success.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(objectives=True, choices=True)

    def start(self) -> ParetoState:
        return ParetoState()

    def propose(self) -> FloatArray:
        state, workers = self.state, self.batch_size or 1
        size = min(math.ceil(_ROUND_GROWTH * max(state.seen, 1)), _LARGEST_ROUND)
        size = size if state.pending else workers * math.ceil(size / workers)
        box, chosen = self._box(), np.empty((0, self.domain.dim))
        if (
            missing := self._design_size - state.seen - len(state.pending)
        ) > 0 and not state.proposed:
            x = self._design(max(missing, workers, 2), box)
        else:
            x = chosen = self._predicted_best(self._modelled_share(size), box)
        x = self._filled(self._new(x, box), size, box)
        for number, point in enumerate(x, start=state.proposed):
            state.pending[number] = point, bool((chosen == point).all(axis=1).any())
        state.proposed += len(x)
        return x

    def update(self, generation: Generation) -> None:
        state, front = self.state, self.progress.front
        for number, values in zip(generation.numbers.tolist(), generation.values, strict=True):
            if (out := state.pending.pop(number, None)) is not None and front is not None:
                joined = bool((front == values).all(axis=1).any())
                state.success[out[1]] += 0.02 * (joined - state.success[out[1]])
        self.learn(generation)

    def learn(self, added: Generation) -> None:
        state = self.state
        new = attrs.evolve(added, residuals=added.residuals[:, :0])
        runs = new if state.runs is None else state.runs.join(new)
        if len(runs) > _KEPT:
            latest = np.arange(len(runs) - _KEPT // 4, len(runs))
            runs = runs.take(np.union1d(runs.order[: _KEPT // 2], latest))
        state.runs, state.seen = runs, state.seen + int((~added.skipped).sum())

    def results_needed(self) -> int:
        return 1

    def default_stop(self) -> StoppingCriterion:
        return Stall(40)

    @property
    def _design_size(self) -> int:
        return self.domain.dim + 4

    def _design(self, size: int, box: Box) -> FloatArray:
        domain = self.domain
        x = box.at(space_filling(size, domain.dim, method="latin-hypercube", rng=self.rng))
        x = domain.project(x) if domain.known.n_eq else domain.snap(x)
        return x[allowed(domain, x)]

    def _box(self) -> Box:
        """The bounds; where they are open, a stretch that reaches beyond the best points."""
        box, runs = Box.first(self.domain), self.state.runs
        if runs is None or self.domain.finite:
            return box
        best = runs.x[self._leaders(runs)]
        low, high = np.minimum(box.lower, best.min(axis=0)), np.maximum(box.upper, best.max(axis=0))
        margin = (high - low) / 4
        lower = np.minimum(low, best.min(axis=0) - margin)
        upper = np.maximum(high, best.max(axis=0) + margin)
        return Box(self.domain.clip(lower), self.domain.clip(upper), box.choices)

    def _leaders(self, runs: Generation) -> IntArray:
        """The rows of the front, and if those are few, of the next best runs."""
        front = self.progress.front
        return runs.order[: max(0 if front is None else len(front), self.domain.dim + 2)]

    def _modelled_share(self, size: int) -> int:
        if self.state.seen <= _MODELLED:
            return size
        plain, modelled = self.state.success
        share = np.clip(modelled / (plain + modelled + 1e-9), 0.3, 0.9)
        return int(self.rng.binomial(size, share))

    def _predicted_best(self, count: int, box: Box) -> FloatArray:
        """Up to `count` points that the models expect to improve the front."""
        state, domain, runs = self.state, self.domain, self.state.runs
        if not count or runs is None or (~np.isnan(runs.values[:, 0])).sum() < 3:
            return np.empty((0, domain.dim))
        state.rounds += 1
        near, region = self._neighbourhood(runs, box)
        models = self._models(near, box)
        if models is None:
            return np.empty((0, domain.dim))
        optimism = _OPTIMISM[state.rounds % len(_OPTIMISM)]
        drawn = domain.snap(region.draw(64, self.rng))
        seeds = np.vstack(
            [near.x[near.order[:64]], domain.project(drawn[:16]) if domain.known.n_eq else drawn]
        )
        generations = 6 if models.equality.any() else min(4 + 2 * domain.dim, 24)
        found = predicted_front(
            lambda x: models.rate(x, optimism), seeds, generations, domain, region, self.rng
        )
        new = (box.gaps(found.x, self._taken()) > _RESOLUTION) & allowed(domain, found.x)
        x, values, feasible = found.x[new], found.values[new], found.violation[new] <= 0
        if not feasible.any():
            return x[: math.ceil(count / 4)]  # the least violating
        front = (
            np.empty((0, values.shape[1])) if self.progress.front is None else self.progress.front
        )
        if state.pending:
            # Those that are out are taken to turn out as predicted.
            out = models.rate(np.array([point for point, _ in state.pending.values()]), optimism)
            front = np.vstack([front, out.values[out.violation <= 0]])
        return x[feasible][largest_gains(values[feasible], capped(front), count)]

    def _neighbourhood(self, runs: Generation, box: Box) -> tuple[Generation, Box]:
        """The runs to model, and the part of the box in which their models are to be believed."""
        runs = runs.take(~runs.skipped)
        if len(runs) <= _MODELLED:
            return runs, box
        leaders = self._leaders(runs)
        if self.state.rounds % 3 == 0:
            # A view of the whole, in which parts of the front that are still missing may show.
            best = leaders[: _MODELLED // 2]
            others = self.rng.permutation(np.setdiff1d(np.arange(len(runs)), best))
            return runs.take(np.concatenate([best, others[: _MODELLED - len(best)]])), box
        # The order begins with the ends of the front, and goes on from its widest gaps.
        centre = runs.x[leaders[int(len(leaders) * self.rng.random() ** 3)]]
        distances = np.linalg.norm(box.in_widths(runs.x) - box.in_widths(centre), axis=1)
        near = runs.take(distances.argsort(kind="stable")[:_MODELLED])
        reach = np.abs(near.x - centre).max(axis=0)
        reach = np.maximum(reach, box.widths * (reach / box.widths).mean())
        return near, box.around(centre, np.where(self.domain.integer, np.inf, 1.5 * reach))

    def _models(self, near: Generation, box: Box) -> FrontModels | None:
        state, domain, choices = self.state, self.domain, ChoiceColumns.of(self.domain)
        good = near.order[~near.failed[near.order]]
        good = good[thin(box.in_widths(near.x[good]), _RESOLUTION)] if len(good) > 2 else good
        if len(good) < 3:
            return None
        x, outputs = choices.embed(near.x[good]), capped(told_outputs(near, domain.known)[good]).T
        if state.seen >= _REFIT_GROWTH * state.fitted_at:
            widths, cold = choices.embed_widths(box.widths), state.seen <= _MODELLED / 2
            state.fits = [
                select(x, y, widths, last, noisy=self.noisy, cold=cold)
                for y, last in zip(outputs, state.fits or [[]] * len(outputs), strict=True)
            ]
            state.fitted_at = state.seen
        pairs = zip(outputs, state.fits, strict=True)
        processes = [WarpedProcess.of(x, y, most_likely(fits)) for y, fits in pairs]
        equality = told_equality(near, domain.known)
        return FrontModels(processes, equality, self._floors(), near.x, near.failed, domain, box)

    def _floors(self) -> FloatArray:
        """A least value that several runs share is a limit, beyond which a model only guesses."""
        runs = self.state.runs
        assert runs is not None
        unit = dominance.normalised(values := runs.values[~np.isnan(runs.values[:, 0])])
        return np.where((unit < 1e-12).sum(axis=0) > 1, values.min(axis=0), -np.inf)

    def _taken(self) -> FloatArray:
        state = self.state
        finished = np.empty((0, self.domain.dim)) if state.runs is None else state.runs.x
        return np.vstack([finished, *(point for point, _ in state.pending.values())])

    def _new(self, x: FloatArray, box: Box) -> FloatArray:
        x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
        return x[box.gaps(x, self._taken()) > _RESOLUTION]

    def _filled(self, x: FloatArray, size: int, box: Box) -> FloatArray:
        """`x` and, up to `size`, offspring of the best runs, or points far from all others."""
        domain, runs = self.domain, self.state.runs
        if len(x) < size and runs is not None and not np.isnan(runs.values).all():
            children = offspring(runs.x[self._leaders(runs)], 4 * size, domain, box, self.rng)
            x = self._new(np.vstack([x, children[allowed(domain, children)]]), box)[:size]
        while len(x) < size:
            if (point := fill_gap(domain, box, np.vstack([self._taken(), x]), self.rng)) is None:
                break
            x = np.vstack([x, point])
        return x
