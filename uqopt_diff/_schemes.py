"""Difference schemes: where to evaluate along one axis, and how to weigh the results."""

import difflib
import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_diff._checks import numbers


def _to_offsets(value: ArrayLike) -> tuple[float, ...]:
    offsets = numbers("offsets", value)
    if offsets.ndim != 1 or not 2 <= len(offsets) == len(np.unique(offsets)):
        raise ValueError(f"offsets: expected two or more distinct numbers, got {value!r}")
    return tuple(offsets.tolist())


def _to_weights(value: ArrayLike) -> tuple[float, ...]:
    return tuple(numbers("weights", value).ravel().tolist())


@attrs.frozen
class Scheme:
    """The rule f'(x) = sum_j weights[j] f(x + offsets[j] h) / h.

    Attributes:
        offsets: distinct multiples of the step; 0 stands for x itself.
        weights: by default, those that differentiate the polynomial through the points.
    """

    offsets: tuple[float, ...] = attrs.field(converter=_to_offsets)
    weights: tuple[float, ...] = attrs.field(converter=_to_weights)

    @weights.default
    def _interpolating_weights(self) -> ArrayLike:
        powers = np.vander(self.offsets, increasing=True).T
        return np.linalg.solve(powers, np.eye(len(powers))[1])

    def __attrs_post_init__(self) -> None:
        if len(self.weights) != len(self.offsets) or self.order < 1:
            raise ValueError(
                "weights: expected one for each offset, with sum(weights) = 0 and "
                f"sum(weights * offsets) = 1, got {self.weights}"
            )

    @functools.cached_property
    def order(self) -> int:
        """The power of the step to which the truncation error is proportional."""
        degrees = np.arange(2 * len(self.offsets) + 1)
        terms = np.array(self.weights) * np.array(self.offsets) ** degrees[:, np.newaxis]
        exact = np.abs(terms.sum(axis=1) - (degrees == 1)) <= 1e-9 * np.abs(terms).sum(axis=1)
        return int(exact.argmin()) - 1


_NAMED = {
    "forward": Scheme((0, 1)),
    "backward": Scheme((-1, 0)),
    "centered": Scheme((-0.5, 0.5)),
}


def as_scheme(method: str | Scheme) -> Scheme:
    """The scheme that `method` names or is."""
    if isinstance(method, Scheme):
        return method
    if isinstance(method, str) and method in _NAMED:
        return _NAMED[method]
    close = difflib.get_close_matches(str(method).lower(), _NAMED, n=1, cutoff=0.5)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    choices = f"{', '.join(_NAMED)}, or a Scheme"
    raise ValueError(f"method: unknown value {method!r}. {hint}Choose from: {choices}.")


@functools.lru_cache(maxsize=16)
def one_sided(scheme: Scheme) -> Scheme:
    """The stand-in for `scheme` at a bound: as wide, with as many points, all at or above x."""
    offsets = np.array(scheme.offsets)
    if offsets.min() >= 0:
        return scheme
    if offsets.max() <= 0:
        return Scheme(-offsets, -np.array(scheme.weights))
    return Scheme(np.linspace(0, np.ptp(offsets), np.count_nonzero(offsets) + 1))
