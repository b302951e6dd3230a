"""A box in which EGO looks for its next point, and the points that fill it."""

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.domain import Domain
from uqopt.strategies.choices import ChoiceColumns
from uqopt_sampling import space_filling

OPEN_REACH = 3.0  # an open range starts as x0 +- this many sigma0
EDGE = 0.1  # a best point within this share of the width from an open side makes the box grow
SAME = 1e-12  # points closer than this share of the whole box count as one
POOL = 256  # random points, of which the farthest from all others fills a gap
PROJECTED = 8  # of them at most are moved onto the known constraints, which is slow


@attrs.frozen(eq=False)
class Box:
    """Scaled bounds, each of shape (dim,), and the `choices` among the variables, if any."""

    lower: FloatArray
    upper: FloatArray
    choices: ChoiceColumns | None = None

    @classmethod
    def first(cls, domain: Domain) -> "Box":
        """The bounds, with a stretch around x0 in place of each open range."""
        reach = np.where(np.isfinite(domain.upper - domain.lower), np.inf, OPEN_REACH)
        whole = cls(domain.lower, domain.upper, ChoiceColumns.of(domain) or None)
        return whole.around(domain.x0, reach * domain.sigma0)

    @property
    def widths(self) -> FloatArray:
        return self.upper - self.lower

    def around(self, centre: FloatArray, reach: FloatArray) -> "Box":
        """The part of this box within `reach` of `centre`."""
        lower, upper = (
            np.maximum(self.lower, centre - reach),
            np.minimum(self.upper, centre + reach),
        )
        return Box(lower, upper, self.choices)

    def grown(self, domain: Domain, best: FloatArray) -> "Box":
        """This box, moved out as far as the bounds allow on each side that `best` is close to."""
        margin, step = EDGE * self.widths, self.widths / 2
        lower = np.where(best < self.lower + margin, best - step, self.lower)
        upper = np.where(best > self.upper - margin, best + step, self.upper)
        return Box(domain.clip(lower), domain.clip(upper), self.choices)

    def clip(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self.lower, self.upper)

    def at(self, unit: FloatArray) -> FloatArray:
        """Points of the unit cube in this box; 0 and 1 give the bounds to the last digit."""
        return self.clip(self.lower * (1 - unit) + self.upper * unit)

    def unit(self, x: FloatArray) -> FloatArray:
        return (x - self.lower) / self.widths

    def in_widths(self, x: FloatArray) -> FloatArray:
        """Points between which the distance is in widths. Any two options are one apart."""
        if self.choices is None:
            return x / self.widths
        return self.choices.embed(x) / self.choices.embed_widths(self.widths)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.at(rng.random((count, len(self.lower))))

    def gaps(self, x: FloatArray, taken: FloatArray) -> FloatArray:
        """The distance in widths from each of `x` (k, dim) to the nearest of `taken` (n, dim)."""
        gaps: FloatArray = cdist(self.in_widths(x), self.in_widths(taken)).min(
            axis=1, initial=np.inf
        )
        return gaps


def allowed(domain: Domain, x: FloatArray) -> BoolArray:
    """Which of the points (k, dim) meet the known constraints."""
    if not domain.known:
        return np.ones(len(x), dtype=bool)
    return domain.violation(x) <= domain.constraint_tol


def made_feasible(domain: Domain, x: FloatArray, wanted: int) -> FloatArray:
    """The points of `x` that meet the known constraints, in order. If they are fewer than
    `wanted`, the first others follow, moved onto the constraints as far as that succeeds.
    """
    ok = allowed(domain, x)
    if ok.all() or ok.sum() >= wanted:
        return x[ok]
    return np.vstack([x[ok], domain.project(x[~ok][: wanted - ok.sum()], inequalities=True)])


def first_design(domain: Domain, box: Box, size: int, rng: np.random.Generator) -> FloatArray:
    """An optimized Latin hypercube, less the points that break a known inequality."""
    unit = space_filling(size, domain.dim, method="optimized-latin-hypercube", rng=rng)
    x = domain.project(box.at(unit)) if domain.known.n_eq else domain.snap(box.at(unit))
    return x[allowed(domain, x)]


def farthest(box: Box, x: FloatArray, taken: FloatArray) -> FloatArray | None:
    """The point of `x` (k, dim) that is farthest from all `taken`; None if none is new."""
    gaps = box.gaps(x, taken)
    return x[gaps.argmax()] if gaps.max(initial=0) > SAME else None


def fill_gap(
    domain: Domain, box: Box, taken: FloatArray, rng: np.random.Generator
) -> FloatArray | None:
    """A new point far from all `taken`, feasible if one is found; None if none is left."""
    for size in (POOL, 64 * POOL if domain.has_integers else POOL):
        pool = domain.snap(box.draw(size, rng))
        if domain.has_integers:  # Each repeat would cost a call of the known constraints.
            pool = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
        pool = made_feasible(domain, pool[box.gaps(pool, taken) > SAME], PROJECTED)
        if (point := farthest(box, pool[allowed(domain, pool)], taken)) is not None:
            return point
    # It will not be run, but a run that finds nothing feasible reports the least violating.
    pool = pool[box.gaps(pool, taken) > SAME]
    return pool[domain.violation(pool).argmin()] if len(pool) else None
