"""One surrogate for all designs: what it says of a design, and the search for the best on it.

A far quantile costs thousands of predictions, too many for each design that a search tries. But its
gradient is the mean gradient at the inputs that lie on it. So a search carries a few such
scenarios along, and the quantile is worked out anew where it ends (after Du and Chen, 2004).
"""

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from uqopt.analysis.robust.statistic import Statistic
from uqopt.analysis.robust.uncertainty import Uncertainty
from uqopt.analysis.uncertainty.inputs import Marginal, normal_sample
from uqopt.analysis.uncertainty.margins import WIDTH, MarginModel
from uqopt.analysis.uncertainty.rare_events import centres_of, importance_sample
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.surrogates.warping import Warp

SAMPLE = 2048
SAMPLING_ERROR = 0.05  # the reach of its error bar on a probability, as a share of that
TAIL_SCENARIOS = 12
BULK_SCENARIOS = 64
ADAPTATIONS = 2  # of the importance sample
EARLIER_LEEWAY = 0.1  # in standard deviations of the output
LEAST_LOST = 0.25  # a design with fewer scenarios next to failed runs is not given up


@attrs.frozen(eq=False, slots=False)
class RunCoordinates:
    """Where a surrogate sees a run."""

    uncertainty: Uncertainty

    @functools.cached_property
    def _parameters(self) -> list[Marginal]:
        return [Marginal(*pair) for pair in self.uncertainty.parameters.items()]

    def of_runs(self, x: FloatArray) -> FloatArray:
        drawn, parameters = np.hsplit(x, [len(self.uncertainty.design)])
        pairs = zip(self._parameters, parameters.T, strict=True)
        return np.column_stack(
            [*self._of_design(drawn), *(m.coordinate_of_value(p) for m, p in pairs)]
        )

    def under(self, u: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """For scenarios u (n, inputs), the function from designs (k, d) to their k n runs."""
        uncertainty, perturbed = self.uncertainty, len(self.uncertainty.perturbations)
        errors = uncertainty.draws(shares_of(u))[:, :perturbed]
        pairs = zip(self._parameters, u.T[perturbed:], strict=True)
        parameters = [each.coordinate_of_score(z) for each, z in pairs]

        def at(designs: FloatArray) -> FloatArray:
            drawn = self._of_design(uncertainty.perturbed(designs, errors)[0])
            return np.column_stack([*drawn, *(np.tile(t, len(designs)) for t in parameters)])

        return at

    def _of_design(self, x: FloatArray) -> list[FloatArray]:
        columns = []
        for each, entries in zip(self.uncertainty.design, x.T, strict=True):
            if not each.ordered:
                columns += [WIDTH / 2 * (entries == option) for option in range(int(each.size))]
            elif each.log and each.lower < each.upper:
                decades = np.log(np.maximum(entries / each.lower, 1e-3))
                columns.append(WIDTH * decades / math.log(each.upper / each.lower))
            else:
                width = each.upper - each.lower or abs(each.lower) or 1.0
                columns.append(WIDTH * (entries - each.lower) / width)
        return columns


def shares_of(u: FloatArray) -> FloatArray:
    return np.asarray(ndtr(np.clip(u, -7, 7)))


@attrs.frozen(eq=False)
class Rating:
    """One output's statistic at one design.

    Attributes:
        scenarios: A few u whose values move with the design as the statistic does.
        scatter: The output's standard deviation there.
        doubt: The surrogate's standard deviation at the scenarios.
        exceeding: For a quantile, the probability of a value above 0: at best, as predicted, and
            at worst.
    """

    value: float
    scenarios: FloatArray
    scatter: float
    doubt: float
    exceeding: FloatArray


@attrs.frozen(eq=False)
class OutputModel:
    """The surrogate of the objective or of a constraint, and the statistic that is wanted of it.

    Attributes:
        hope: By how many of its standard deviations the surrogate is taken to be too high.
    """

    coordinates: RunCoordinates
    margin: MarginModel
    warp: Warp
    statistic: Statistic
    hope: float

    def values(self, t: FloatArray) -> FloatArray:
        if not self.hope:
            return self.warp.inverse(self.margin.process.mean(t))
        mean, std = self.margin.predict(t)
        return self.warp.inverse(mean + self.margin.level - self.hope * std)

    def rate(self, design: FloatArray) -> Rating:
        uncertainty, rng = self.coordinates.uncertainty, np.random.default_rng(0)

        def at(u: FloatArray) -> FloatArray:
            return self.coordinates.under(u)(design[None])

        u = normal_sample(SAMPLE, uncertainty.dim, rng)
        values, exceeding = self.values(at(u)), np.full(3, np.nan)
        scatter = float(values.std())
        if (probability := self.statistic.quantile) is None:
            value = float(self.statistic(values))
            scenarios = ndtri(uncertainty.common_shares(BULK_SCENARIOS, 0))
        else:
            side, tail = (1, 1 - probability) if probability >= 0.5 else (-1, probability)
            level, u, weights, scenarios = _far_quantile(
                lambda u: side * self.values(at(u)), u, tail, rng
            )
            value, (mean, std) = side * level, self.margin.predict(at(u))
            sides = np.array([-1, 0, 1])
            exceeding = (mean + 2 * sides[:, None] * std > 0) @ weights
            exceeding = np.minimum(exceeding * (1 + SAMPLING_ERROR * sides), 1)
        t = at(scenarios)
        mean, std = self.margin.predict(t)
        ends = [self.warp.inverse(mean + self.margin.level + side * std) for side in (-1, 1)]
        return Rating(value, scenarios, scatter, float(np.mean(ends[1] - ends[0]) / 2), exceeding)

    def carried(
        self, design: FloatArray, rating: Rating, earlier: list[FloatArray]
    ) -> Callable[[FloatArray], FloatArray]:
        """The statistic at designs (k, d), roughly; it is exact at `design`, which has `rating`.

        The `earlier` scenarios of a quantile keep a search from going back and forth between two
        ways to fail.
        """
        is_quantile = self.statistic.quantile is not None
        sets = [rating.scenarios, *(earlier if is_quantile else ())]
        at = self.coordinates.under(np.vstack(sets))

        def rough(designs: FloatArray) -> FloatArray:
            values = self.values(at(designs)).reshape(len(designs), len(sets), -1)
            return values.mean(axis=2) if is_quantile else self.statistic(values.T).T

        offsets = rating.value - rough(design[None])[0]
        # Kept below the latest, or the search would start on a kink.
        offsets[1:] = np.minimum(offsets[1:], 0) - EARLIER_LEEWAY * rating.scatter
        return lambda designs: np.asarray((rough(designs) + offsets).max(axis=1))


def near_failed_runs(
    coordinates: RunCoordinates, t: FloatArray, failed: BoolArray, max_failed: float
) -> Callable[[FloatArray], BoolArray]:
    """Which designs (k, d) would lose too many runs, to judge by the nearest of the runs `t`."""
    if not failed.any():
        return lambda designs: np.zeros(len(designs), dtype=bool)
    tree = KDTree(t)
    at = coordinates.under(ndtri(coordinates.uncertainty.common_shares(TAIL_SCENARIOS, 0)))

    def lost(designs: FloatArray) -> BoolArray:
        shares = failed[tree.query(at(designs))[1]].reshape(len(designs), -1).mean(axis=1)
        return np.asarray(shares > max(max_failed, LEAST_LOST))

    return lost


def _far_quantile(
    fun: Callable[[FloatArray], FloatArray], u: FloatArray, tail: float, rng: np.random.Generator
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The level that `fun` exceeds with probability `tail`, from the normal sample `u`.

    With it come the weighted sample that gave it, and scenarios that lie on it.
    """
    dim = u.shape[1]
    spread = math.sqrt(1 + ndtri(tail) ** 2 / dim)
    u = spread * u
    weights = spread**dim * np.exp((u**2).sum(axis=1) * (spread**-2 - 1) / 2) / len(u)
    for step in range(ADAPTATIONS + 1):
        values = fun(u)
        order = np.argsort(-values, kind="stable")
        beyond = np.cumsum(weights[order]) - weights[order] / 2
        if step < ADAPTATIONS:
            drawn = order[np.searchsorted(beyond[:-1], tail * np.linspace(0.01, 2, 200))]
            u, weights = importance_sample(*centres_of(u[drawn]), SAMPLE * (step + 1), rng)
    near = order[np.searchsorted(beyond[:-1], tail * np.linspace(0.7, 1.3, 20 * TAIL_SCENARIOS))]
    # In order along their widest direction, so that every 20th stands for its neighbours.
    centred = u[near] - u[near].mean(axis=0)
    along = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    scenarios = u[near[np.argsort(along)]].reshape(TAIL_SCENARIOS, -1, dim)[:, 10]
    return float(np.interp(tail, beyond, values[order])), u, weights, scenarios
