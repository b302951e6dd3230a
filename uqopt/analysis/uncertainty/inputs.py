"""Uncertain inputs: their distributions, their correlation, and the coordinates of a surrogate.

u are independent standard normal variables, z = L u the correlated normal scores, and x the inputs
in the user's units, x_i = F_i^-1(Phi(z_i)).
"""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, float_array, look_up
from uqopt.space import Real, Space, Variable
from uqopt_sampling import space_filling

# Normal scores at which each distribution is tabulated. Beyond them, Phi(z) rounds to 1.
SCORES = np.linspace(-8, 8, 6401)
_FINGERPRINT_SHARES = np.array([0.01, 0.3, 0.5, 0.9])


def quantiles(name: str, distribution: Any, shares: FloatArray) -> FloatArray:
    """The inverse distribution function, or an error about the argument `name`."""
    inverse = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    what = "a scipy.stats distribution of one variable, such as norm(0, 0.1)"
    try:
        values = np.asarray(inverse(shares), dtype=np.float64)  # type: ignore[misc]
    except (TypeError, ValueError):
        raise TypeError(expected(name, what, distribution)) from None
    if values.shape != shares.shape or not np.isfinite(values).all():
        raise ValueError(expected(name, what + ", with valid parameters", distribution))
    return values


def fingerprint(name: str, distribution: Any) -> list[str]:
    """Plain data by which a store notices that a distribution was changed."""
    return [f"{value:.9g}" for value in quantiles(name, distribution, _FINGERPRINT_SHARES)]


def normal_sample(n: int, dim: int, rng: int | np.random.Generator) -> FloatArray:
    """Scrambled Sobol points (n, dim) in u. With one seed, a larger sample extends a smaller."""
    return np.asarray(ndtri(np.clip(space_filling(n, dim, rng=rng), 1e-12, 1 - 1e-12)))


@attrs.frozen
class OverRange:
    """The distribution that favours no part of a variable's range, and none of its values."""

    variable: Variable

    def ppf(self, shares: FloatArray) -> FloatArray:
        each = self.variable
        ends = each.to_axis(np.array([each.lower, each.upper]))
        low, high = ends + np.array([-0.5, 0.5]) * each.discrete
        if each.log and not each.listed:
            places = low * (high / low) ** shares
        else:
            places = low + (high - low) * shares
        return each.from_axis(np.clip(np.round(places) if each.discrete else places, *ends))


@attrs.frozen(eq=False, slots=False)
class Marginal:
    """One input, and the coordinate in which a simulator is most likely to be smooth in it.

    That is the input itself where it has two ends, and otherwise its normal score, which for a
    lognormal input is the logarithm. Either is scaled to a variance of 1.
    """

    name: str
    distribution: Any

    @functools.cached_property
    def variable(self) -> Variable:
        if isinstance(self.distribution, OverRange):
            return self.distribution.variable
        support = getattr(self.distribution, "support", None)
        return Real(self.name, *map(float, support() if support else ()))

    def values(self, z: FloatArray) -> FloatArray:
        """The input at normal scores."""
        shares = ndtr(np.clip(z, SCORES[0], SCORES[-1]))
        x = quantiles(f"inputs[{self.name!r}]", self.distribution, shares)
        return np.clip(x, self.variable.lower, self.variable.upper)

    @functools.cached_property
    def table(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """At each of `SCORES`: the input, its coordinate, and the probability of that step."""
        x, weights = self.values(SCORES), np.exp(-(SCORES**2) / 2)
        weights /= weights.sum()
        raw = SCORES
        if np.isfinite([self.variable.lower, self.variable.upper]).all():
            low, median, high = self.values(np.array([-2.0, 0.0, 2.0]))
            # A range of decades shows in a median that is nearer the geometric middle.
            in_decades = x[0] > 0 and high > 4 * low and median < 1.2 * np.sqrt(low * high)
            raw = np.log(x) if in_decades else x
        centred = raw - weights @ raw
        return x, centred / (np.sqrt(weights @ centred**2) or 1.0), weights

    def coordinate_of_score(self, z: FloatArray) -> FloatArray:
        # The steps are equal, so no search is needed.
        coordinate = self.table[1]
        place = np.clip((z - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.000001)
        below = place.astype(np.intp)
        step = coordinate[below + 1] - coordinate[below]
        return np.asarray(coordinate[below] + (place - below) * step)

    def coordinate_of_value(self, x: FloatArray) -> FloatArray:
        values, first = np.unique(self.table[0], return_index=True)
        if len(values) < len(SCORES) / 2 or self.variable.discrete:
            return np.asarray(np.interp(x, values, self.table[1][first]))
        # A chord between two entries would put noise of 1e-6 into the runs of a smooth function.
        z = np.interp(x, values, SCORES[first])
        rough = self.coordinate_of_score(z)
        return np.asarray(2 * rough - np.interp(self.values(z), values, self.table[1][first]))


@attrs.frozen(eq=False)
class Inputs:
    """Named distributions, joined by a Gaussian copula.

    Attributes:
        ranks: Spearman's rank correlations, (d, d).
        factor: L, the Cholesky factor of the normal scores' correlation matrix.
        held: The variables of a run that do not vary, each with its entry, by their places in it.
    """

    marginals: tuple[Marginal, ...]
    ranks: FloatArray
    factor: FloatArray
    held: Mapping[int, tuple[Variable, float]] = attrs.Factory(dict)

    @classmethod
    def read(cls, inputs: Any, correlation: Any = None) -> "Inputs":
        """Check the arguments of `propagate` that have these names."""
        if not isinstance(inputs, Mapping) or not inputs:
            raise TypeError(expected("inputs", "a dict of names to distributions", inputs))
        for name, distribution in inputs.items():
            label = f"inputs[{name!r}]"
            ends = quantiles(label, distribution, np.array([1e-6, 0.5, 1 - 1e-6]))
            if isinstance(distribution, OverRange):
                continue
            if len(set(quantiles(label, distribution, np.linspace(0.5, 0.5001, 3)))) < 3:
                raise ValueError(expected(label, "a continuous distribution", ends))
        ranks = _rank_matrix(list(inputs), correlation)
        try:
            factor = np.linalg.cholesky(2 * np.sin(np.pi * ranks / 6))
        except np.linalg.LinAlgError:
            raise ValueError(
                "correlation: the matrix is not positive definite, so its entries contradict each "
                "other. If a goes closely with b, and b with c, then a must go with c too"
            ) from None
        return cls(tuple(Marginal(*pair) for pair in inputs.items()), ranks, factor)

    def __len__(self) -> int:
        return len(self.marginals)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.marginals]

    @property
    def space(self) -> Space:
        """The variables of a run."""
        drawn, places = iter(self.marginals), range(len(self) + len(self.held))
        return Space([self.held[i][0] if i in self.held else next(drawn).variable for i in places])

    @property
    def correlated(self) -> list[str]:
        """The names of the inputs that are correlated with another."""
        counts = np.count_nonzero(self.ranks, axis=0)
        return [name for name, count in zip(self.names, counts, strict=True) if count > 1]

    def values(self, u: FloatArray) -> FloatArray:
        """The runs at u (k, d)."""
        pairs = zip(self.marginals, self.factor @ u.T, strict=True)
        columns = [each.values(z) for each, z in pairs]
        for place, (_, entry) in sorted(self.held.items()):
            columns.insert(place, np.full(len(u), entry))
        return np.column_stack(columns)

    def holds(self, x: FloatArray) -> BoolArray:
        """Which runs have the held variables where they are held."""
        entries = [entry for _, entry in self.held.values()]
        return np.asarray((x[:, list(self.held)] == entries).all(axis=1))

    def coordinates(self, u: FloatArray) -> FloatArray:
        """A surrogate's coordinates at u, both (k, d)."""
        pairs = zip(self.marginals, self.factor @ u.T, strict=True)
        return np.column_stack([each.coordinate_of_score(z) for each, z in pairs])

    def coordinates_of_runs(self, x: FloatArray) -> FloatArray:
        """A surrogate's coordinates (k, d) at k runs."""
        pairs = zip(self.marginals, np.delete(x, list(self.held), axis=1).T, strict=True)
        return np.column_stack([each.coordinate_of_value(column) for each, column in pairs])

    def describe(self) -> dict[str, Any]:
        """The settings that a store compares."""
        return {
            "inputs": {m.name: fingerprint(m.name, m.distribution) for m in self.marginals},
            "held": {each.name: entry for each, entry in self.held.values()},
            "correlation": self.ranks.tolist() if self.correlated else None,
        }


def _rank_matrix(names: list[str], correlation: Any) -> FloatArray:
    ranks = np.eye(len(names))
    if isinstance(correlation, Mapping):
        places = {name: place for place, name in enumerate(names)}
        for pair, value in correlation.items():
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(expected("correlation", "two different names as each key", pair))
            i, j = (look_up("correlation", name, places) for name in pair)
            if correlation.get(pair[::-1], value) != value:
                raise ValueError(f"correlation: {pair[0]!r} and {pair[1]!r} are given two values")
            ranks[i, j] = ranks[j, i] = float_array("correlation", value)
    elif correlation is not None:
        if list(getattr(correlation, "columns", names)) != names:
            what = f"the columns {', '.join(names)}, in this order"
            raise ValueError(expected("correlation", what, list(correlation.columns)))
        given = float_array("correlation", correlation)
        if given.shape != ranks.shape:
            what = f"a matrix of shape {ranks.shape}, or a dict by pairs of names"
            raise ValueError(expected("correlation", what, correlation))
        if not np.allclose(given, given.T, equal_nan=True) or not np.allclose(given.diagonal(), 1):
            what = "a symmetric matrix with ones on its diagonal"
            raise ValueError(expected("correlation", what, correlation))
        ranks += np.triu(given, 1) + np.triu(given, 1).T
    for i, j in np.argwhere(~(np.abs(np.triu(ranks, 1)) < 1)):
        label = f"correlation of {names[i]!r} and {names[j]!r}"
        raise ValueError(expected(label, "a number above -1 and below 1", ranks[i, j]))
    return ranks
