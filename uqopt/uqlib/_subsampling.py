"""`uq_subsample_random` and `uq_subsample_kmeans`, on `uqopt_sampling`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.checks import check_whole, expected, float_array
from uqopt.uqlib._arguments import (
    Options,
    Seed,
    as_whole,
)
from uqopt.uqlib._outputs import Subsample
from uqopt_sampling import subsample_kmeans, subsample_random

_DEFAULTS = {"Distance_kmeans": "sqeuclidean", "Distance_nn": "euclidean"}


def uq_subsample_random(x: ArrayLike, ns: int, *, rng: Seed = None) -> Subsample:
    """Rows of a sample, drawn without replacement.

    Args:
        x: The sample, shape (N, M).
        ns: How many to draw.
        rng: A seed or a generator.

    Returns:
        `(xs, idx)`: the `ns` rows, and their indices from 0.
    """
    return Subsample(*subsample_random(x, _size(x, ns), rng=rng))


def uq_subsample_kmeans(x: ArrayLike, ns: int, *name_value: Any, rng: Seed = None) -> Subsample:
    """The rows of a sample that are nearest to the centroids of k-means clusters.

    Args:
        x: The sample, shape (N, M).
        ns: The number of clusters.
        *name_value: The options Distance_kmeans and Distance_nn, as names and values in turn, or as
            one dict.
        rng: A seed or a generator.

    Returns:
        `(xs, idx)`: the `ns` rows, and their indices from 0.

    Raises:
        TypeError: If the options have neither form.
    """
    names, values = name_value[::2], name_value[1::2]
    if len(name_value) == 1 and not isinstance(name_value[0], str):
        chosen = Options(name_value[0], _DEFAULTS)
    elif len(names) == len(values) and all(isinstance(name, str) for name in names):
        chosen = Options(dict(zip(names, values, strict=True)), _DEFAULTS)
    else:
        raise TypeError(expected("options", "names and values in turn, or a dict", name_value))
    distances: dict[str, Any] = {
        name.lower(): chosen[name].lower() if isinstance(chosen[name], str) else chosen[name]
        for name in _DEFAULTS
    }
    return Subsample(*subsample_kmeans(x, _size(x, ns), rng=rng, **distances))


def _size(x: ArrayLike, ns: float) -> int:
    check_whole("ns", as_whole(ns), 1)
    if ns > (count := len(np.atleast_1d(float_array("x", x)))):
        raise ValueError(expected("ns", f"at most the sample's {count} points", ns))
    return int(ns)
