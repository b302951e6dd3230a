"""The search for the moves from the best point that promise most."""

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.limits import SMALLEST
from uqopt.strategies.ego.region import allowed, made_feasible
from uqopt.strategies.mixed.model import MixedModel
from uqopt.strategies.mixed.promise import LimitModel, Promise

# Candidates of each kind in a round, and how many of the best the next round starts from.
_CANDIDATES, _PARENTS = 70, 6
# Along told constraints a gain takes a change in several variables, and so more rounds to find.
_ROUNDS, _ROUNDS_WITH_LIMITS = 2, 4
# A told constraint that is this near, in reaches of the real variables, holds the centre back.
_ACTIVE = 0.03
_NEWTON_STEPS = 3


@attrs.frozen(eq=False)
class Valley:
    """A convex quadratic in the n ordered variables, each measured in its entry of `steps`."""

    steps: FloatArray
    gradient: FloatArray
    hessian: FloatArray


class Moves:
    """Draws candidates within `radius` widths of `centre`, or one step if that is more."""

    def __init__(
        self, promise: Promise, centre: FloatArray, radius: float, rng: np.random.Generator
    ) -> None:
        self.promise, self.centre, self.rng = promise, centre, rng
        lattice = self.lattice = promise.lattice
        domain = self.domain = lattice.domain
        self.spacing = domain.spacing(centre)
        self.reach = np.maximum(radius * lattice.widths, 1.2 * self.spacing)
        self.lower = np.maximum(lattice.first, centre - self.reach)
        self.upper = np.minimum(lattice.last, centre + self.reach)
        modelled = promise.objective if domain.dim > len(lattice.choices) else None
        self.valley = None if modelled is None else self._valley(modelled)

    def best(self, taken: FloatArray, count: int, *, discrete: bool) -> FloatArray:
        """At most `count` points that are not near any of `taken`, the most promising first.

        With `discrete`, each has other discrete values than the centre.
        """
        lattice, domain, size = self.lattice, self.domain, _CANDIDATES + 2 * count
        x, scores = np.empty((0, domain.dim)), np.empty(0)
        for turn in range(_ROUNDS if self.promise.limits is None else _ROUNDS_WITH_LIMITS):
            drawn = [self._mutants(np.vstack([x[:_PARENTS], x[:1], self.centre]), size)]
            if not turn:
                drawn += [self._lines(size), self._roundings(size // 2)]
            if self.promise.limits is not None and lattice.real.any():
                drawn[0][::2] = self._along_limits(drawn[0][::2], self.promise.limits)
            distinct = {point.tobytes(): point for point in lattice.snap(np.vstack(drawn))}
            new = np.array(list(distinct.values()))
            new = new[~lattice.alike(new, self.centre)] if discrete else new
            if domain.known and not self.promise.seeks_allowed:
                new = made_feasible(domain, new, _PARENTS)
                new = new[allowed(domain, new)]
            new = new[~lattice.near(new, np.vstack([taken, x[:_PARENTS]])).any(axis=1)]
            if len(new):
                x, scores = np.vstack([x, new]), np.append(scores, self.promise(new))
                order = np.lexsort((self.rng.random(len(x)), -scores))
                x, scores = x[order], scores[order]
        if count > 1 and len(x):
            # A batch is of more use with other discrete values than with other real ones.
            first = np.zeros(len(x), dtype=bool)
            first[np.unique(x[:, ~lattice.real], axis=0, return_index=True)[1]] = True
            x = x[np.argsort(~first, kind="stable")]
        return x[:count]

    def _valley(self, model: MixedModel) -> Valley:
        """The model's slopes and curvatures, in discrete steps and in reaches of a real."""
        lattice, ordered = self.lattice, self.lattice.choices.ordered
        n, steps = len(ordered), np.where(lattice.stepped, self.spacing, self.reach)
        ends = np.clip(self.centre + np.outer([-0.5, 0.5], steps), lattice.first, lattice.last)
        (low, high), lengths = lattice.coordinates(ends)[:, :n], (ends[1] - ends[0])[ordered]
        rates = (high - low) / (lengths + SMALLEST) * steps[ordered] / self.promise.unit
        gradient, hessian = model.derivatives()
        gradient = rates * gradient[:n]
        curvatures, turn = np.linalg.eigh(hessian[:n, :n] * np.outer(rates, rates))
        least = 1e-9 * np.abs(curvatures).max() + 1e-6 * np.abs(gradient).max() + 1e-100
        convex = (turn * np.maximum(np.abs(curvatures), least)) @ turn.T
        return Valley(steps[ordered], gradient, convex)

    def _lines(self, count: int) -> FloatArray:
        """Points that differ from the centre in one variable, by any amount."""
        domain, rng, widths = self.domain, self.rng, self.lattice.widths
        low, high = domain.clip(self.centre - widths), domain.clip(self.centre + widths)
        moved = np.arange(domain.dim) == rng.integers(domain.dim, size=(count, 1))
        return np.where(moved, rng.uniform(low, high, moved.shape), self.centre)

    def _mutants(self, parents: FloatArray, count: int) -> FloatArray:
        """Points that differ from one of the `parents` in a few variables."""
        lattice, rng, choices = self.lattice, self.rng, self.lattice.choices
        x = parents[rng.integers(len(parents), size=count)]
        chances = rng.random(x.shape)
        moved = chances < rng.uniform(0, 3 / self.domain.dim, (count, 1))
        moved |= chances == chances.min(axis=1, keepdims=True)
        steps = self.reach * rng.standard_normal(x.shape) * 10 ** rng.uniform(-1.5, 0, (count, 1))
        steps += np.sign(steps) * self.spacing / 2
        ends = np.clip(x + steps, np.minimum(x, self.lower), np.maximum(x, self.upper))
        if choices:
            ends = choices.placed(ends, rng.integers(choices.counts, size=(count, len(choices))))
        y = lattice.snap(np.where(moved, ends, x))
        real, half = lattice.real[choices.ordered], count // 2
        if (valley := self.valley) is not None and real.any() and not real.all():
            # In half of them, the real variables follow the others along the model's valley.
            shifts = (y - x)[:half, lattice.stepped] / valley.steps[~real]
            follow = -np.linalg.solve(valley.hessian[real][:, real], valley.hessian[real][:, ~real])
            followed = (shifts @ follow.T).clip(-3, 3) * valley.steps[real]
            y[:half, lattice.real] = x[:half, lattice.real] + followed
        return y

    def _along_limits(self, x: FloatArray, limits: LimitModel) -> FloatArray:
        """The points with their real variables moved just inside the told constraints that they
        break, or that hold the centre back. By chance, a point would never land in such a corner.
        """
        lattice, centre, features = self.lattice, self.centre, self.promise.features
        steps = np.where(centre + 1e-3 * self.reach < lattice.last, 1e-3, -1e-3)
        probes = centre + np.diag(steps * self.reach)[lattice.real]
        means = limits.model.predict(features(np.vstack([centre, probes])))[0]
        slopes = (means[1:] - means[0]).T / steps[lattice.real]
        active = limits.equality | (
            limits.levels - means[0] < _ACTIVE * np.linalg.norm(slopes, axis=1)
        )
        for _ in range(_NEWTON_STEPS):
            mean, std = limits.model.predict(features(x))
            excess = mean + std * ~limits.equality - limits.levels
            rows = active | (excess > 0)
            jacobians = rows[:, :, None] * slopes
            normal = jacobians.mT @ jacobians + (
                1e-6 * np.vdot(slopes, slopes) + SMALLEST
            ) * np.eye(len(probes))
            shifts = np.linalg.solve(normal, jacobians.mT @ excess[:, :, None])[:, :, 0]
            x[:, lattice.real] -= shifts.clip(-3, 3) * self.reach[lattice.real]
            x = lattice.snap(x)
        return x

    def _roundings(self, count: int) -> FloatArray:
        """Points near the valley's minimum. Each variable is drawn given those before it, and
        rounded (Klein 2000). Rounding all at once would land on the sides of a narrow valley.
        """
        if (valley := self.valley) is None:
            return np.empty((0, self.domain.dim))
        rng, ordered = self.rng, self.lattice.choices.ordered
        stepped = self.lattice.stepped[ordered]
        low, high = (
            (end - self.centre)[ordered] / valley.steps for end in (self.lower, self.upper)
        )
        damping = np.abs(valley.gradient) / np.maximum(high - low, 1) * 10 ** rng.uniform(-4, 0)
        hessian = valley.hessian + np.diag(damping)
        covariance = np.linalg.inv(hessian)
        # The variables whose steps are coarsest for the model come first. The real ones make up.
        order = np.lexsort((-hessian.diagonal(), ~stepped))
        variances, turn = np.linalg.eigh(covariance[np.ix_(order, order)])
        factor = np.linalg.qr((turn * np.sqrt(np.abs(variances))).T).R.T
        # From plain rounding, up to a spread of one step in the median discrete variable.
        spreads = np.abs(factor.diagonal()) + SMALLEST
        heat = np.linspace(0, 1, count) / np.median(spreads[: max(stepped.sum(), 1)])
        z = np.tile(-(covariance @ valley.gradient)[order], (count, 1))
        for k, i in enumerate(order.tolist()):
            spread = stepped[i] * np.minimum(heat * spreads[k], (high[i] - low[i]) / 2)
            value = np.clip(z[:, k] + spread * rng.standard_normal(count), low[i], high[i])
            value = np.round(value) if stepped[i] else value
            z[:, k:] += np.outer(value - z[:, k], factor[k:, k] / (factor[k, k] or 1.0))
        x = np.tile(self.centre, (count, 1))
        x[:, ordered[order]] += z * valley.steps[order]
        return x
