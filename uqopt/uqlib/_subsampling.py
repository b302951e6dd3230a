"""`uq_subsample_random` and `uq_subsample_kmeans`, on `uqopt_sampling`."""

from typing import Any

from numpy.typing import ArrayLike

from uqopt.checks import expected
from uqopt.uqlib._options import Options, as_whole, renamed
from uqopt.uqlib._outputs import Subsample
from uqopt.uqlib._problem import Seed
from uqopt_sampling import subsample_kmeans, subsample_random

_DEFAULTS = {"Distance_kmeans": "sqeuclidean", "Distance_nn": "euclidean"}
_KEYWORDS = {name.lower(): name for name in _DEFAULTS}


def uq_subsample_random(x: ArrayLike, ns: int, *, rng: Seed = None) -> Subsample:
    """`(xs, idx)`: `ns` rows of `x` (N, M), drawn without replacement, and their indices from 0."""
    with renamed({"n": "ns"}):
        return Subsample(*subsample_random(x, as_whole(ns), rng=rng))


def uq_subsample_kmeans(x: ArrayLike, ns: int, *name_value: Any, rng: Seed = None) -> Subsample:
    """`(xs, idx)`: the rows of `x` (N, M) nearest to `ns` k-means centroids, and their indices.

    The options Distance_kmeans and Distance_nn follow as names and values in turn, or as one dict.
    """
    names, values = name_value[::2], name_value[1::2]
    if len(name_value) == 1 and not isinstance(name_value[0], str):
        chosen = Options(name_value[0], _DEFAULTS)
    elif len(names) == len(values) and all(isinstance(name, str) for name in names):
        chosen = Options(dict(zip(names, values, strict=True)), _DEFAULTS)
    else:
        raise TypeError(expected("options", "names and values in turn, or a dict", name_value))
    distances: dict[str, Any] = {
        keyword: value.lower() if isinstance(value, str) else value
        for keyword, value in chosen.keywords(_KEYWORDS).items()
    }
    with renamed(chosen.paths(_KEYWORDS) | {"n": "ns"}):
        return Subsample(*subsample_kmeans(x, as_whole(ns), rng=rng, **distances))
