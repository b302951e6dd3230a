"""Space-filling designs in a box."""

import reprlib
from typing import Any

import numpy as np

from uqopt_sampling._checks import (
    FloatArray,
    Seed,
    check_choice,
    check_whole,
    generator,
    real_array,
)

_METHODS = ("sobol", "halton", "latin-hypercube", "optimized-latin-hypercube")


def space_filling(
    n: int, dim: int | None = None, *, bounds: Any = None, method: str = "sobol", rng: Seed = None
) -> FloatArray:
    """`n` points that cover a box evenly, shape (n, dim).

    Args:
        n: the number of points.
        dim: the number of variables; optional with `bounds`.
        bounds: finite (low, high) pairs or a `scipy.optimize.Bounds`; by default the unit cube.
        method: scrambled "sobol" or "halton" points; a "latin-hypercube"; or an
            "optimized-latin-hypercube", which has a lower centred discrepancy.
        rng: a seed or a generator.

    Returns:
        The points, one in each row.

    Raises:
        ValueError: If the bounds are not finite pairs, or the method is unknown.
        TypeError: If neither `dim` nor `bounds` is given.

    Examples:
        A Latin hypercube has one point in each slice of each variable.

        >>> x = space_filling(4, bounds=[(0, 4), (0, 8)], method="latin-hypercube", rng=1)
        >>> sorted(x[:, 0].astype(int).tolist())
        [0, 1, 2, 3]
    """
    check_whole("n", n, 0)
    check_choice("method", method, _METHODS)
    lower, upper = _box(dim, bounds)
    # Given a generator, scipy spawns from its seed sequence, which its saved state does not hold.
    seed = int(generator(rng).integers(2**63))
    unit = _unit_design(int(n), len(lower), method, seed)
    return np.asarray(np.clip(lower * (1 - unit) + upper * unit, lower, upper))


def _unit_design(n: int, dim: int, method: str, seed: int) -> Any:
    from scipy.stats import qmc

    if n == 0:
        return np.empty((0, dim))
    if method == "sobol":
        return qmc.Sobol(dim, rng=seed).random_base2((n - 1).bit_length())[:n]
    if method == "halton":
        return qmc.Halton(dim, rng=seed).random(n)
    optimization = "random-cd" if method == "optimized-latin-hypercube" else None
    return qmc.LatinHypercube(dim, optimization=optimization, rng=seed).random(n)


def _box(dim: int | None, bounds: Any) -> tuple[FloatArray, FloatArray]:
    if dim is not None:
        check_whole("dim", dim, 1)
    is_scipy = hasattr(bounds, "lb") and hasattr(bounds, "ub")
    if bounds is None:
        if dim is None:
            raise TypeError("dim: expected the number of variables, or bounds, got neither")
        bounds = (0.0, 1.0)
    elif is_scipy:
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = np.atleast_2d(real_array("bounds", bounds))
    dim = dim or len(pairs)
    if dim == 0 or pairs.shape not in {(1, 2), (dim, 2)}:
        what = "one (low, high) pair, or one for each variable"
        raise ValueError(f"bounds: expected {what}, got {reprlib.repr(bounds)}")
    if pairs.shape == (2, 2) and not is_scipy and (pairs[:, 0] == pairs[:, 1]).all():
        raise ValueError(
            f"bounds: expected (low, high) pairs, such as list(zip(lows, highs)), got {bounds!r}, "
            "which looks like (lows, highs). To fix two variables, use a scipy.optimize.Bounds."
        )
    lower, upper = np.broadcast_to(pairs, (dim, 2)).T
    for i in np.flatnonzero(~(np.isfinite(lower) & np.isfinite(upper) & (lower <= upper))):
        got = f"({lower[i]}, {upper[i]}) for variable {i}"
        raise ValueError(f"bounds: expected finite ends with low <= high, got {got}")
    return lower, upper
