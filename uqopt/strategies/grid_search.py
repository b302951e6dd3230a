"""Grid search."""

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, float_array
from uqopt.common.limits import LARGEST
from uqopt.domain import ExactPoints
from uqopt.engine.search import Nest
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.space import Real, Space, Variable, as_space
from uqopt.stopping import Never, StoppingCriterion
from uqopt.transient import Transient

_BATCH = 256


@attrs.define(eq=False)
class GridState:
    proposed: int = 0
    told: int = 0
    tables: Transient[list[FloatArray]] = attrs.Factory(Transient)


def _counts(points: Any) -> int | tuple[int, ...]:
    for count in points if np.ndim(points) == 1 else [points]:
        check_whole("points", count, 2)
    return tuple(map(int, points)) if np.ndim(points) == 1 else int(points)


def _grid(grid: Any) -> FloatArray | None:
    if grid is None:
        return None
    points = float_array("grid", grid)
    if points.ndim != 2 or not points.size:
        raise ValueError(expected("grid", "points as rows, shape (k, d)", points.shape))
    if not np.isfinite(points).all():
        raise ValueError(expected("grid", "finite numbers", points))
    return points


@attrs.define(kw_only=True, eq=False)
class GridSearch(Optimizer[GridState]):
    """Evaluate each point of a grid. The points are made as they are asked for.

    Added points are not run again, and change nothing else.

    Args:
        points: Values on each axis, ends included, equally spaced (in decades for a log variable):
            one number for all, or one for each. The last variable changes fastest. A `Discrete` is
            spaced along its list, and a `Choice` takes all of its options.
        grid: Your own points instead, shape (k, d). Those outside the bounds are dropped.

    Examples:
        >>> from uqopt import GridSearch
        >>> result = GridSearch(bounds=[(0, 4)] * 2, points=5).run(lambda x: abs(x - [1, 3]).sum())
        >>> result.x, result.nfev
        (array([1., 3.]), 25)
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        choices=True, open_bounds=False, refines=False, finite=True
    )

    points: int | tuple[int, ...] = attrs.field(default=5, converter=_counts)
    grid: FloatArray | None = attrs.field(default=None, converter=_grid)

    def __attrs_post_init__(self) -> None:
        if self.x0 is None and not isinstance(self.bounds, Nest):
            self._do_without_x0()
        super().__attrs_post_init__()

    def supports(self) -> Capabilities:
        if self.grid is None:
            return self.capabilities
        return attrs.evolve(self.capabilities, open_bounds=True)

    def start(self) -> GridState:
        state = GridState()
        state.tables.get(self._tables)
        return state

    def propose(self) -> FloatArray | ExactPoints:
        state, tables = self.state, self.state.tables.get(self._tables)
        count = min(max(_BATCH, self.batch_size or 1), self._size() - state.proposed)
        # Python's integers, since a grid may have more than 2^63 points.
        index = np.arange(count).astype(object) + state.proposed
        state.proposed += count
        columns = []
        for table in reversed(tables):
            columns.append(table[(index % len(table)).astype(int)])
            index //= len(table)
        points = np.hstack(columns[::-1])
        if self.grid is None and self.domain.known.n_eq:
            # A grid would miss an equality; scaled points are moved onto it.
            return self.domain.scaling.to_scaled(points)
        return ExactPoints(points)

    def update(self, generation: Generation) -> None:
        self.state.told += len(generation)
        if self.state.told == self._size():
            self.halt(ExitReason.EXHAUSTED)

    def results_needed(self) -> int:
        return 1

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def _do_without_x0(self) -> None:
        """A grid needs no start, so do not have the user make one up for an open range."""
        grid = self.grid
        if grid is not None and self.bounds is None:
            ends = zip(grid.min(axis=0), grid.max(axis=0), strict=True)
            self.bounds = [Real(f"x{i}", *pair) for i, pair in enumerate(ends, start=1)]
        space = self.bounds = as_space(self.bounds, None if grid is None else grid.shape[1])
        for variable in space:
            if math.inf in (-variable.lower, variable.upper):
                if grid is None:
                    what = f"finite bounds or a grid, but {variable.name!r} has an open range"
                    raise ValueError(f"{type(self).__name__} needs {what}")
                self.x0 = _rows_within(grid, space)[0]
                return

    def _size(self) -> int:
        return math.prod(len(table) for table in self.state.tables.get(self._tables))

    def _tables(self) -> list[FloatArray]:
        """The blocks of columns whose rows are combined in all ways to give the grid."""
        space = self.domain.scaling.space
        if self.grid is not None:
            return [_rows_within(self.grid, space)]
        counts = (self.points,) * len(space) if isinstance(self.points, int) else self.points
        if len(counts) != len(space):
            raise ValueError(expected("points", f"one number or {len(space)}", self.points))
        return [_axis(*pair)[:, None] for pair in zip(space, counts, strict=True)]


def _rows_within(grid: FloatArray, space: Space) -> FloatArray:
    if grid.shape[1] != len(space):
        raise ValueError(expected("grid", f"shape (k, {len(space)})", grid.shape))
    space.check("grid", grid, inside=False)
    rows: FloatArray = grid[((grid >= space.lower) & (grid <= space.upper)).all(axis=1)]
    if not len(rows):
        raise ValueError(expected("grid", "a point within the bounds", grid))
    return rows


def _axis(variable: Variable, count: int) -> FloatArray:
    low, high = variable.to_axis(np.array([variable.lower, variable.upper])).tolist()
    count = count if variable.ordered else int(variable.size)
    if variable.log:
        values = np.geomspace(low, high, count)
    else:
        # In quarters, which are exact, where the width itself would overflow.
        unit = 4.0 if high - low > LARGEST**2 else 1.0
        values = unit * np.linspace(low / unit, high / unit, count)
    values = np.clip(values, low, high)
    return variable.from_axis(np.unique(np.round(values) if variable.discrete else values))
