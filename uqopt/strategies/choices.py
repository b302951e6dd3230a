"""The `Choice` variables of a domain, seen in ways that read no order into their positions."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.domain import Domain


@attrs.frozen(eq=False)
class ChoiceColumns:
    """Where c choices lie among the scaled coordinates. With none, each method changes nothing.

    Attributes:
        columns: Theirs, shape (c,).
        ordered: Those of the other variables.
        counts: How many options each has, shape (c,).
        lower, spacing: The lower end of each one's range, and an option's share of it.
    """

    columns: IntArray
    ordered: IntArray
    counts: IntArray
    lower: FloatArray
    spacing: FloatArray

    @classmethod
    def of(cls, domain: Domain) -> "ChoiceColumns":
        choice, variables = domain.choice, domain.variables
        columns, lower = np.flatnonzero(choice), domain.lower[choice]
        counts = np.array([variables[column].size for column in columns], dtype=np.intp)
        spacing = (domain.upper[choice] - lower) / counts
        return cls(columns, np.flatnonzero(~choice), counts, lower, spacing)

    def __len__(self) -> int:
        return len(self.columns)

    def positions(self, x: FloatArray) -> IntArray:
        """The options of points (..., dim), shape (..., c)."""
        places = (x[..., self.columns] - self.lower) / self.spacing
        return np.clip(places, 0, self.counts - 1).astype(np.intp)

    def placed(self, x: FloatArray, positions: IntArray) -> FloatArray:
        """The points `x` (..., dim) with the options at `positions` (..., c)."""
        x = x.copy()
        x[..., self.columns] = self.lower + (positions + 0.5) * self.spacing
        return x

    def mutated(self, x: FloatArray, centre: FloatArray, rng: np.random.Generator) -> FloatArray:
        """The points (k, dim) with the options of `centre`, but for about one at random in each."""
        if not self:
            return x
        shape = len(x), len(self)
        changed = rng.random(shape) < 1 / max(len(self), 2)
        drawn = rng.integers(self.counts, size=shape)
        return self.placed(x, np.where(changed, drawn, self.positions(centre)))

    def one_hot(self, x: FloatArray) -> FloatArray:
        """For each point (..., dim) and each option of each choice, 1 if it has it and else 0."""
        own = np.repeat(self.positions(x), self.counts, axis=-1)
        firsts = np.repeat(np.cumsum(self.counts) - self.counts, self.counts)
        return np.asarray(own == np.arange(len(firsts)) - firsts, dtype=np.float64)

    def embed(self, x: FloatArray) -> FloatArray:
        """Points (..., dim) as a model takes them: the ordered variables, and then `one_hot`."""
        return np.concatenate([x[..., self.ordered], self.one_hot(x)], axis=-1) if self else x

    def embed_widths(self, widths: FloatArray) -> FloatArray:
        """The `widths` (dim,) of embedded points. Any two options are one width apart."""
        return np.append(widths[self.ordered], np.full(self.counts.sum(), math.sqrt(2)))

    def gradient(self, embedded: FloatArray) -> FloatArray:
        """Gradients (k, dim) from those by embedded points; 0 for a choice."""
        if not self:
            return embedded
        gradient = np.zeros((len(embedded), len(self.ordered) + len(self)))
        gradient[:, self.ordered] = embedded[:, : len(self.ordered)]
        return gradient
