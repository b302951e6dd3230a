"""Observations that an output is to match."""

import math
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array
from uqopt.simulators.row_kinds import MISSING
from uqopt.simulators.tables import Row, Table, read_table
from uqopt.simulators.text import InputError, PathLike

_EQUAL_ARRAYS = attrs.cmp_using(
    eq=lambda a, b: a is b or (np.shape(a) == np.shape(b) and np.array_equal(a, b, equal_nan=True)),
    require_same_type=False,
)


@attrs.frozen(init=False)
class Measured:
    """Observed values of one output.

    Args:
        values: A number, or shape (n,). NaN is a missing observation, which is left out.
        noise: The standard deviation of the observations: a number, shape (n,), or None if unknown.
    """

    values: FloatArray = attrs.field(eq=_EQUAL_ARRAYS)
    noise: FloatArray | None = attrs.field(eq=_EQUAL_ARRAYS)

    def __init__(self, values: ArrayLike, noise: ArrayLike | None = None) -> None:
        observed = float_array("values", values).ravel()
        if np.isinf(observed).any() or np.isnan(observed).all():
            raise ValueError(expected("values", "at least one number, and no infinity", values))
        levels = None
        if noise is not None:
            levels = float_array("noise", noise).ravel()
            if levels.size not in (1, observed.size):
                raise ValueError(expected("noise", f"1 or {observed.size} numbers", noise))
            levels = np.broadcast_to(levels, observed.shape)
            if not (np.isnan(observed) | (np.isfinite(levels) & (levels > 0))).all():
                raise ValueError(expected("noise", "positive numbers", noise))
        observed.flags.writeable = False
        self.__attrs_init__(observed, levels)

    @classmethod
    def from_csv(
        cls,
        path: PathLike,
        column: str,
        *,
        noise: ArrayLike | str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """A column of a CSV file, without its rows of units and its summaries.

        Args:
            path: The file.
            column: The column's name in the header.
            noise: As for `Measured`, or the name of another column.
            decimal: The decimal mark, "." or ",", where the file leaves it open.

        Returns:
            One observation for each row of data.

        Raises:
            InputError: If the file cannot be read, or leaves a number or its column in doubt.
        """
        table = read_table(path, column, decimal=decimal)
        index, rows = table.column(column), table.data()
        values = [_observation(table, row, index) for row in rows]
        if all(map(math.isnan, values)):
            raise InputError(f"{path}: column {column!r} holds no number")
        if not isinstance(noise, str):
            return cls(values, noise)
        index = table.column(noise)
        levels = [_observation(table, row, index) for row in rows]
        for row, value, level in zip(rows, values, levels, strict=True):
            if not (math.isnan(value) or level > 0):
                message = f"expected a noise level above 0, got {row.cells[index][:60]!r}"
                raise table.error(row, index, message)
        return cls(values, levels)


def weighted_residuals(measured: Measured, predicted: FloatArray) -> FloatArray:
    """(predicted - observed) / noise for the observations present. `predicted` is (n,)."""
    present = ~np.isnan(measured.values)
    differences = predicted[present] - measured.values[present]
    return differences if measured.noise is None else differences / measured.noise[present]


def _observation(table: Table, row: Row, column: int) -> float:
    table.check(row)
    if row.cells[column].casefold() in MISSING:
        return math.nan
    what = "a finite number, or an empty cell for a missing observation"
    if math.isnan(value := table.number(row, column, what)):
        raise table.error(row, column, f"expected {what}, got {row.cells[column][:60]!r}")
    return value
