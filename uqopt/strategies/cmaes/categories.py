"""Choices in CMA-ES: a categorical distribution beside the normal one (Hamano et al. 2024).

The normal distribution keeps a coordinate for each choice, so that it has the shape of the domain.
That coordinate rests on the likeliest option, and what is drawn for it is never run.
"""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.limits import TINY
from uqopt.generation import Generation
from uqopt.strategies.choices import ChoiceColumns
from uqopt.strategies.cmaes.algorithm import Distribution

# The share of samples that keep all the likeliest options, once these have been learnt.
_FAITHFUL = 0.73
# The ratio of signal to noise that the step size aims at (Akimoto et al. 2019).
_SIGNAL_TO_NOISE = 1.5
# The normal distribution's width in a choice, in options: it never reaches the box's faces.
_RESTING_WIDTH = 0.05


@attrs.define(eq=False)
class Categories:
    """The probabilities `q` of all options, in the order of `ChoiceColumns.one_hot`.

    Attributes:
        delta: The length of a step of `q`, in Fisher's metric.
        path, noise: The sum of the latest gradients, and its expected square if they were random.
        drawn: By proposal, the normal sample's coordinates that its options took the place of.
    """

    choices: ChoiceColumns
    q: FloatArray
    path: FloatArray
    delta: float = 1.0
    noise: float = 0.0
    drawn: dict[int, FloatArray] = attrs.Factory(dict)

    @classmethod
    def uniform(cls, choices: ChoiceColumns) -> "Categories":
        q = np.repeat(1 / choices.counts, choices.counts)
        return cls(choices, q, np.zeros_like(q))

    def likeliest(self, x: FloatArray) -> FloatArray:
        """The point `x` with the likeliest options."""
        return self.choices.placed(x, np.array([q.argmax() for q in self._by_choice(self.q)]))

    def favour(self, x: FloatArray) -> None:
        """Give the options of the point `x` half of the probability, and the rest as it was."""
        self.q = (self.q + self.choices.one_hot(x)) / 2

    def sample(self, x: FloatArray, first_number: int, rng: np.random.Generator) -> FloatArray:
        """The normal samples `x` (k, dim), with options drawn for them."""
        self.drawn |= dict(enumerate(x[:, self.choices.columns], start=first_number))
        positions = [rng.choice(len(q), len(x), p=q / q.sum()) for q in self._by_choice(self.q)]
        return self.choices.placed(x, np.column_stack(positions))

    def as_drawn(self, generation: Generation) -> Generation:
        """The generation with the normal samples as its proposals."""
        proposed = generation.proposed.copy()
        for point, number in zip(proposed, generation.numbers.tolist(), strict=True):
            if number in self.drawn:
                point[self.choices.columns] = self.drawn.pop(number)
        return attrs.evolve(generation, proposed=proposed)

    def update(self, x: FloatArray, order: IntArray, weights: FloatArray) -> None:
        """A natural gradient step towards the options of the points `x[order]`, the best first."""
        counts, q = self.choices.counts, self.q
        gradient = weights @ (self.choices.one_hot(x[order]) - q)
        whitened = gradient / np.sqrt(q)
        square, longest = float(whitened @ whitened), math.sqrt((counts - 1).sum())
        stepped = q + self.delta * gradient / math.sqrt(square + TINY)

        rate = self.delta / longest
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate)) * whitened
        self.noise = (1 - rate) ** 2 * self.noise + rate * (2 - rate) * square
        signal = float(self.path @ self.path) / _SIGNAL_TO_NOISE - self.noise
        self.delta = min(self.delta * math.exp(np.clip(rate * signal, -1, 1)), longest)

        # The margin keeps every option within reach.
        margins = (1 - _FAITHFUL ** (1 / len(counts))) / (counts - 1)
        above = np.maximum(stepped - np.repeat(margins, counts), 0)
        parts = zip(self._by_choice(above), margins, strict=True)
        self.q = np.concatenate([m + (1 - m * len(a)) * a / a.sum() for a, m in parts])

    def pin(self, distribution: Distribution) -> None:
        """Rest the normal distribution on the likeliest options."""
        columns, factors = self.choices.columns, np.ones(len(distribution.mean))
        factors[columns] = _RESTING_WIDTH * self.choices.spacing / distribution.std[columns]
        distribution.covariance.rescale(factors)
        distribution.pc = distribution.pc * np.minimum(factors, 1.0)
        distribution.mean = self.likeliest(distribution.mean)

    def _by_choice(self, values: FloatArray) -> list[FloatArray]:
        return np.split(values, np.cumsum(self.choices.counts)[:-1])
