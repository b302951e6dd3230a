"""The geometry of a mixed domain: how a model sees its points, and which lie near one another."""

import numpy as np
from scipy.spatial.distance import cdist

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import HUGE
from uqopt.domain import Domain
from uqopt.space import Discrete, Variable
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.mixed.model import Features

# The width of an open range, in first steps. That of a closed one is 6 by default.
_OPEN_WIDTH = 6.0
_MOST_KNOTS = 17
# The distance between two options, in widths.
_OPTIONS_APART = 0.5
# A list whose least gap is a smaller share of its mean gap is too uneven to be modelled by value.
_UNEVEN = 0.05
# Two points that differ by less, in widths of the real variables, tell a model the same.
_RESOLUTION = 0.004


class Lattice:
    """A domain with discrete variables. All points are scaled, with the shape (..., dim).

    Attributes:
        real, stepped: Which variables are continuous, and which are discrete but have an order.
        widths: Of the ranges, or of a stretch around the start of one that is open or very wide.
        room: How many of its `widths` the widest range has.
        first, last: Each variable's least and greatest value.
        finest_step: The shortest step of a variable that is `stepped`, in widths.
        owners: The variable of each column of the offsets and of the knots in `features`.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.choices = domain, ChoiceColumns.of(domain)
        self.real, self.stepped = ~domain.integer, domain.integer & ~domain.choice
        # A range that is far wider than a given sigma0 says nothing about the scale.
        reach = _OPEN_WIDTH * np.maximum(domain.sigma0, domain.spacing(domain.x0))
        widths = domain.upper - domain.lower
        self.widths = np.where(widths < 5 * reach, widths, reach)
        self.room = min(float((widths / self.widths).max()), HUGE)
        self._lower = np.where(widths < 5 * reach, domain.lower, domain.x0 - reach / 2)

        # Unless an integer is on a log scale, rounding needs no detour through the user's units.
        self._even = not any(each.discrete and each.log for each in domain.variables)
        self._anchor, spacing = domain.snap(domain.x0[None])[0], domain.spacing(domain.x0)
        self._spacing = np.where(self.real, 1.0, spacing)
        ends = np.array([domain.lower, domain.upper])
        closed = np.isfinite(ends)
        self.first, self.last = np.where(closed, domain.snap(np.where(closed, ends, 0.0)), ends)
        self._least = np.where(
            self.real, _RESOLUTION * self.widths, spacing / 2 if self._even else 1e-13
        )

        self.finest_step = float((spacing / self.widths)[self.stepped].min(initial=1.0))

        ordered, variables = self.choices.ordered, domain.variables
        self._tables = {
            place: (
                np.linspace(domain.lower[column], domain.upper[column], 2 * len(table) + 1)[1::2],
                table * widths[column] / self.widths[column],
            )
            for place, column in enumerate(ordered.tolist())
            if (table := _by_value(variables[column])) is not None
        }
        sizes = np.array([variables[column].size for column in ordered])
        self._knots = np.minimum(sizes, _MOST_KNOTS).astype(np.intp)
        options = np.repeat(self.choices.columns, self.choices.counts)
        self.owners = np.append(ordered, options), np.append(ordered.repeat(self._knots), options)

    def coordinates(self, x: FloatArray) -> FloatArray:
        """Points (k, dim) in widths, with a column for each option, shape (k, p)."""
        ordered = self.choices.ordered
        u = x[:, ordered] / self.widths[ordered]
        for place, table in self._tables.items():
            u[:, place] = np.interp(x[:, ordered[place]], *table)
        if not self.choices:
            return u
        return np.hstack([u, _OPTIONS_APART / np.sqrt(2) * self.choices.one_hot(x)])

    def features(self, x: FloatArray, centre: FloatArray, unit: float) -> Features:
        """Points (k, dim) for a model, as offsets in a `unit` from the coordinates `centre`."""
        ordered, counts, u = self.choices.ordered, self._knots, self.coordinates(x)
        shares = (x[:, ordered] - self._lower[ordered]) / self.widths[ordered]
        places = np.clip(shares * counts - 0.5, 0, counts - 1 - 1e-9)
        left = places.astype(np.intp)
        knots, rows = np.zeros((len(x), len(self.owners[1]))), np.arange(len(x))[:, None]
        columns = left + np.cumsum(counts) - counts
        knots[rows, columns], knots[rows, columns + 1] = 1 - (places - left), places - left
        knots[:, counts.sum() :] = u[:, len(ordered) :] > 0
        return Features((u - centre) / unit, knots)

    def snap(self, x: FloatArray) -> FloatArray:
        """The nearest valid points: those of `Domain.snap`, but for rounding, and faster."""
        if not self._even:
            return self.domain.snap(self.domain.clip(x))
        x = np.minimum(np.maximum(x, self.first), self.last)
        steps = np.rint((x - self._anchor) / self._spacing)
        return np.asarray(np.where(self.real, x, self._anchor + steps * self._spacing))

    def alike(self, x: FloatArray, point: FloatArray) -> BoolArray:
        """Which of the points `x` have the discrete values of `point`."""
        return np.asarray(((np.abs(x - point) < self._least) | self.real).all(axis=-1))

    def near(self, x: FloatArray, others: FloatArray) -> BoolArray:
        """Which of the points (k, dim) tell a model the same as which `others`, shape (k, n)."""
        return np.asarray(cdist(x / self._least, others / self._least, "chebyshev") < 1)


def _by_value(variable: Variable) -> FloatArray | None:
    """A list's values or their logarithms, whichever are the more even, spread over about 1."""
    if not isinstance(variable, Discrete):
        return None
    values = np.array(variable.values, dtype=np.float64) / 2
    scales = [values, *([np.log(values)] if values[0] > 0 else [])]
    tables = [(each - each[0]) / (each[-1] - each[0]) for each in scales]
    table: FloatArray = max(tables, key=lambda each: np.diff(each).min())
    count = len(table)
    return table * (count - 1) / count if np.diff(table).min() * count > _UNEVEN else None
