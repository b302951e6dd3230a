"""`uq_gso`, on `GridSearch`."""

import itertools
import math
from typing import ClassVar

import attrs
import numpy as np
import psutil
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, float_array
from uqopt.space import Space
from uqopt.strategies.grid_search import GridSearch
from uqopt.uqlib._arguments import (
    Function,
    Options,
    OptionsLike,
    Seed,
    UserObjective,
    as_whole,
    is_empty,
    is_finite,
    read_box,
    replicated,
)
from uqopt.uqlib._outputs import Solution, Struct
from uqopt.uqlib._search import (
    SearchLog,
    display_level,
)

_DEFAULTS = {"Display": "final", "isVectorized": True, "DiscPoints": 5}
_POINTS_A_CALL = 100_000


@attrs.define(kw_only=True)
class _GridLog(SearchLog):
    """Evaluates points, and keeps them with their values as FUN gave them."""

    confirm_failures: ClassVar[bool] = False

    objective: UserObjective
    points: list[FloatArray]
    values: list[FloatArray] = attrs.Factory(lambda: [np.empty(0)])
    count: int = 0
    best: float = math.inf

    def __call__(self, x: FloatArray) -> FloatArray:
        values = self.objective(x)
        self.points.append(x)
        self.values.append(values)
        for value in values.tolist():
            self.count += 1
            self.best = min(self.best, value) if math.isfinite(value) else self.best
            self.show(self.count, self.count, value, self.best)
        return values

    def output(self, message: str) -> Struct:
        history = Struct(Grid=np.concatenate(self.points), Fitness=np.concatenate(self.values))
        return Struct(message=message, funccount=self.count, History=history)


def uq_gso(
    fun: Function,
    mygrid: ArrayLike | None,
    nvars: int,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    options: OptionsLike = None,
    *,
    rng: Seed = None,
) -> Solution:
    """Minimise a function over a grid.

    Args:
        fun: Maps points (k, M) to k values.
        mygrid: The points, shape (N, M), of which those within the bounds are run. If it is empty,
            the grid is equally spaced from `lb` to `ub`.
        nvars: M, the number of variables.
        lb, ub: The bounds, each one number or M.
        options: A dict of Display, isVectorized, DiscPoints.
        rng: Taken as by the other optimizers, though nothing is random.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1, or -1 with NaN for `xstar` and `fstar`
        if no point is within the bounds or has a finite value.
    """
    dim, chosen = as_whole(nvars), Options(options, _DEFAULTS)
    check_whole("nvars", dim, 1)
    box, objective = read_box(lb, ub, dim), UserObjective(fun, chosen.logical("isVectorized"))
    log = _GridLog(display_level(chosen), objective=objective, points=[np.empty((0, dim))])
    name = chosen.path("DiscPoints")
    counts = [as_whole(count) for count in replicated(name, chosen["DiscPoints"], dim, 5)]
    for count in counts:
        check_whole(name, count, 2)
    grid = None if is_empty(mygrid) else _rows_within(mygrid, box)
    if grid is None:
        _check_lattice(name, counts, box)

    xstar, fstar, flag = np.full(dim, math.nan), math.nan, -1
    message = "No point of the grid is within the bounds."
    if grid is None or len(grid):
        optimizer = GridSearch(
            points=counts,
            grid=grid,
            bounds=box if grid is None else None,
            batch_size=_POINTS_A_CALL,
            history=False,
            rng=rng,
        )
        result = optimizer.run(log, vectorized=True)
        message = "No point of the grid has a finite value."
        if result.success:
            xstar, fstar, flag = result.x, result.fun, 1
            message = "The best point of the grid within the bounds was found."
    return log.show_final(Solution(xstar, fstar, flag, log.output(message)))


def _check_lattice(name: str, counts: list[int], box: Space) -> None:
    """Refuse a grid without ends, or one whose History would exhaust the memory hours later."""
    if not is_finite(box):
        raise ValueError("lb and ub: expected finite bounds, since mygrid is empty")
    size = math.prod(itertools.compress(counts, box.lower < box.upper))
    # Each point and its value are held twice while the History is put together.
    if 2 * 8 * (len(box) + 1) * size > psutil.virtual_memory().total:
        raise MemoryError(
            f"{name}: output.History cannot hold a grid of {size:,} points in memory. "
            "Use fewer, or uqopt.GridSearch with history=False."
        )


def _rows_within(mygrid: ArrayLike | None, box: Space) -> FloatArray:
    grid = float_array("mygrid", mygrid)
    if grid.ndim < 2:
        grid = grid.reshape((-1, 1) if len(box) == 1 else (1, -1))
    if grid.shape[1:] != (len(box),):
        raise ValueError(expected("mygrid", f"shape (N, {len(box)})", grid.shape))
    box.check("mygrid", grid, inside=False)
    inside: FloatArray = grid[((box.lower <= grid) & (grid <= box.upper)).all(axis=1)]
    return inside
