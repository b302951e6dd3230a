"""Observations that an output is to match."""

import copy
import hashlib
import math
import numbers
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.simulators.fields import check_text
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.pairing import Moment, Pairing, Unpaired, as_times
from uqopt.simulators.row_kinds import MISSING
from uqopt.simulators.tables import Row, Table, read_table
from uqopt.simulators.text import InputError, PathLike
from uqopt.simulators.time_columns import evident_time_column, read_times
from uqopt.simulators.times import Times, check_format

_EQUAL_ARRAYS = attrs.cmp_using(
    eq=lambda a, b: a is b or (np.shape(a) == np.shape(b) and np.array_equal(a, b, equal_nan=True)),
    require_same_type=False,
)
# A code may have passed through single precision, as -999.9 does to become -999.900024.
_SINGLE = 1e-7
# What loggers and data formats write for a gap.
_USUAL_CODE = re.compile(
    r"-99(?:\.9+)?|-?999+(?:\.9+)?|-999\.25|-[67]999|-8888+|-7777+|-3276[78]|32767|65535"
    r"|-?(?:1|1\.7014\d*|3\.4028\d*|9\.9\d*)e\+(?:20|3\d)"
)


@attrs.frozen(init=False)
class Measured:
    """Observed values of one output.

    With `key` and `at`, the output is interpolated linearly to the observations, and a run that
    does not span them fails. Without, the two are paired by position.

    Args:
        values: A number, or shape (n,). NaN is a missing observation, which is left out.
        noise: The standard deviation of the observations: a number, shape (n,), or None if unknown.
            With `log`, that of their logarithms, so 0.05 is about 5%.
        key: Where each was made, shape (n,), in any order: numbers, dates, times, or their texts.
        at: The output that holds the simulator's own times or positions. Dates are seconds since
            1970 there, and times of day are seconds.
        missing: Values that stand for a missing observation, such as -9999. Without it there is a
            warning if one seems to be in the data; an empty list says that none is.
        start: The first key that counts. Earlier observations, as in a warm-up, are left out.
        end: The last key that counts.
        log: Whether the natural logarithms are compared.
        log_offset: What is added to both sides before that, where they can be zero.
        origin: If one of `key` and `at` has dates and the other has not, the date of the zero.
        time_unit: If one has dates or times and the other plain numbers, the unit of those: "s",
            "min", "h" or "d".
        date_format: That of the texts in `key`, such as "%d/%m/%Y", if they leave it open.

    Raises:
        ValueError: If no observation is left, or the arguments do not fit together.
    """

    values: FloatArray = attrs.field(eq=_EQUAL_ARRAYS)
    noise: FloatArray | None = attrs.field(eq=_EQUAL_ARRAYS)
    _pairing: Pairing | None = attrs.field(repr=False)
    # None, unless logarithms are compared.
    _log_offset: float | None = attrs.field(repr=False)
    # Names a file's column of times that is not used, for a warning if it is matched by position.
    _unused_key: str = attrs.field(default="", eq=False, repr=False)
    # How many summary rows the file had.
    _summaries: int = attrs.field(default=0, eq=False, repr=False)

    def __init__(
        self,
        values: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        key: Any = None,
        at: str | None = None,
        missing: float | Sequence[float] | None = None,
        start: Moment | None = None,
        end: Moment | None = None,
        log: bool = False,
        log_offset: float = 0.0,
        origin: Moment | None = None,
        time_unit: str | None = None,
        date_format: str | None = None,
    ) -> None:
        observed = float_array("values", values).ravel().copy()
        if missing is not None:
            codes = float_array("missing", missing).reshape(-1, 1)
            observed[np.isclose(observed, codes, rtol=_SINGLE, atol=0).any(axis=0)] = np.nan
        if np.isinf(observed).any() or np.isnan(observed).all():
            raise ValueError(expected("values", "at least one number, and no infinity", values))
        if missing is None or np.size(missing):
            _warn_of_codes(observed, lambda index: f"observation {index + 1}")

        pairing = _pairing(key, at, origin, time_unit, date_format, start=start, end=end)
        if pairing is not None:
            if (count := len(pairing.key.values)) != observed.size:
                raise ValueError(f"key: expected {observed.size} times or positions, got {count}")
            observed[~pairing.within(start, end)] = np.nan
            if np.isnan(observed).all():
                raise ValueError("start, end: no observation lies between them")
        observed.flags.writeable = False
        offset = _log_offset(log, log_offset, observed)
        self.__attrs_init__(observed, _levels(noise, observed), pairing, offset)

    @classmethod
    def from_csv(
        cls,
        path: PathLike,
        column: str,
        *,
        noise: ArrayLike | str | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        key: str | Sequence[str] | Literal[False] | None = None,
        missing: float | str | Sequence[float | str] | None = None,
        date_format: str | None = None,
        **options: Any,
    ) -> Self:
        """A column of a CSV file or a workbook, without its rows of units and its summaries.

        Args:
            path: The file.
            column: The column's name in the header.
            noise: As for `Measured`, or the name of another column.
            decimal: The decimal mark, "." or ",", where the file leaves it open.
            sheet: The workbook's sheet, by its name or its number from 1. By default the one that
                has the column.
            key: The column of times or positions, or the columns that a date is spread over. A
                date's and a time's that stand side by side are joined unasked. False says that a
                column of times is not to be used, which is otherwise warned of.
            missing: Numbers or texts that stand for a missing observation.
            date_format: That of the key, such as "%d/%m/%Y", where the file leaves it open.
            **options: `at`, `start`, `end`, `log` and the other arguments of `Measured`.

        Returns:
            One observation for each row of data.

        Raises:
            InputError: If the file cannot be read, or leaves a number, a date or a column in doubt.
        """
        table = read_table(path, column, decimal=decimal, sheet=sheet)
        index, rows, codes = table.column(column), table.data(), _codes(missing)
        values = np.array([observation(table, row, index, codes) for row in rows])
        if np.isnan(values).all():
            raise InputError(f"{path}: column {column!r} holds no number")
        if missing is None or codes:
            _warn_of_codes(
                values, lambda i: f"{table.source}, row {rows[i].number}, column {column!r}"
            )
        if isinstance(noise, str):
            noise = _noise_column(table, rows, table.column(noise), codes, values)
        if key is None or key is False:
            options["date_format"] = date_format
        else:
            options["key"] = _key_columns(table, rows, key, date_format, values)
        measured = cls(values, noise, missing=[], **options)
        if key is None and (name := evident_time_column(table, rows, index)):
            object.__setattr__(measured, "_unused_key", f"{table.source} has the column {name!r}")
        object.__setattr__(measured, "_summaries", sum(row.kind == "summary" for row in table.rows))
        return measured


def pairing_of(measured: Measured) -> Pairing | None:
    return measured._pairing


def is_logarithmic(measured: Measured) -> bool:
    return measured._log_offset is not None


def on_fitted_scale(measured: Measured, values: FloatArray) -> FloatArray:
    """`values`, or their logarithms if those are compared."""
    return values if measured._log_offset is None else np.log(values + measured._log_offset)


def without_summaries(measured: Measured, series: FloatArray) -> FloatArray:
    """Older stores hold outputs with the summary rows that their target's file also has."""
    size = measured.values.size
    if measured._pairing or not 0 < measured._summaries == series.size - size:
        return series
    data = series[:size]
    sums_up = np.isclose(series[size], [data.sum(), data.mean()], rtol=1e-3, atol=0).any()
    return data if sums_up else series


def predictions(measured: Measured, name: str, outputs: Mapping[str, ArrayLike]) -> FloatArray:
    """The output `name` where the observations were made, shape (n,). Raises `Unpaired`."""
    series, pairing = without_summaries(measured, np.ravel(outputs[name])), measured._pairing
    present = ~np.isnan(measured.values)
    if pairing is not None:
        series = pairing.interpolate(np.ravel(outputs[pairing.at]), series, present)
    offset = measured._log_offset
    if offset is not None and (lowest := series[present].min()) + offset <= 0:
        raise Unpaired(f"has no logarithm: it falls to {lowest:g}. Set `log_offset` to allow that")
    return np.where(present, series, np.nan)


def weighted_residuals(measured: Measured, predicted: FloatArray) -> FloatArray:
    """(predicted - observed) / noise for the observations present. `predicted` is (n,)."""
    present = ~np.isnan(measured.values)
    model, data = (
        on_fitted_scale(measured, each[present]) for each in (predicted, measured.values)
    )
    return model - data if measured.noise is None else (model - data) / measured.noise[present]


def reweighted(measured: Measured, values: FloatArray, noise: FloatArray | None) -> Measured:
    """A copy with fewer observations and other noise levels, which is paired in the same way."""
    result = copy.copy(measured)
    object.__setattr__(result, "values", values)
    object.__setattr__(result, "noise", noise)
    return result


def digest(measured: Measured) -> str:
    """Stores keep this, so a way of matching counts only where it is used."""
    parts: list[object] = [measured.values.tolist()]
    parts.append(None if measured.noise is None else measured.noise.tolist())
    if pairing := measured._pairing:
        parts.append((pairing.at, pairing.positions.tolist()))
    if measured._log_offset is not None:
        parts.append(("log", measured._log_offset))
    return hashlib.sha256(repr(tuple(parts)).encode()).hexdigest()


def warn_of_unused_key(measured: Measured, name: str) -> None:
    if measured._unused_key:
        warnings.warn(
            f"{measured._unused_key}, but is matched with {name!r} row by row. To match by time, "
            "set `key` and `at`. If the rows are the simulator's own steps, set `key` to false.",
            stacklevel=1,
        )


def observation(table: Table, row: Row, column: int, codes: Sequence[float | str] = ()) -> float:
    """The number in a cell, or NaN for a missing one."""
    table.check(row)
    if (cell := row.cells[column].casefold()) in MISSING or cell in codes:
        return math.nan
    what = "a finite number, or an empty cell for a missing observation"
    if math.isnan(value := table.number(row, column, what)):
        raise table.error(row, column, f"expected {what}, got {row.cells[column][:60]!r}")
    is_code = any(isinstance(c, float) and math.isclose(value, c, rel_tol=_SINGLE) for c in codes)
    return math.nan if is_code else value


def _pairing(
    key: Any,
    at: str | None,
    origin: Moment | None,
    time_unit: str | None,
    date_format: str | None,
    **window: Moment | None,
) -> Pairing | None:
    if key is None or key is False:
        others = {"at": at, "origin": origin, "time_unit": time_unit, "date_format": date_format}
        for name, given in (others | window).items():
            if given is not None:
                raise ValueError(f"{name}: needs `key`, the observations' times or positions")
        return None
    if at is None:
        raise ValueError("key: needs `at`, the output with the simulator's own times or positions")
    if date_format is not None:
        check_format(date_format)
    return Pairing.of(as_times("key", key, date_format), check_text("at", at), origin, time_unit)


def _levels(noise: ArrayLike | None, observed: FloatArray) -> FloatArray | None:
    if noise is None:
        return None
    levels = float_array("noise", noise).ravel()
    if levels.size not in (1, observed.size):
        raise ValueError(expected("noise", f"1 or {observed.size} numbers", noise))
    levels = np.broadcast_to(levels, observed.shape)
    if not (np.isnan(observed) | (np.isfinite(levels) & (levels > 0))).all():
        raise ValueError(expected("noise", "positive numbers", noise))
    return levels


def _log_offset(log: bool, offset: float, observed: FloatArray) -> float | None:
    if not isinstance(log, bool | np.bool_):
        raise TypeError(expected("log", "true or false", log))
    if not isinstance(offset, int | float) or not math.isfinite(offset) or (offset and not log):
        raise ValueError(expected("log_offset", "a finite number, and `log` with it", offset))
    if log and (low := np.flatnonzero(observed + offset <= 0)).size:
        raise ValueError(
            f"log: observation {low[0] + 1} is {observed[low[0]]:g}, which has no logarithm. Name "
            "it in `missing`, or set `log_offset` to a small amount that is added to both sides."
        )
    return float(offset) if log else None


def _codes(missing: object) -> list[float | str]:
    given = list(missing) if isinstance(missing, list | tuple | np.ndarray) else [missing]
    codes: list[float | str] = []
    for code in given if missing is not None else ():
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            raise TypeError(expected("missing", "a list of numbers or texts", missing))
        value = parse_number(str(code))
        codes.append(
            value if value is not None and math.isfinite(value) else str(code).strip().casefold()
        )
    return codes


def _warn_of_codes(values: FloatArray, place: Callable[[int], str]) -> None:
    """A usual code is suspect if it lies further from the other values than those are spread."""
    distinct = np.unique(values[~np.isnan(values)])
    ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
    codes = sorted(each for each in ends if _USUAL_CODE.fullmatch(f"{each:.7g}"))
    others = np.setdiff1d(distinct, codes)
    if not others.size:
        return
    low, high = float(others[0]), float(others[-1])
    for code in codes:
        # Below data that are never negative, a large negative number needs no such distance.
        reach = 0 if code <= -999 and low >= 0 else max(high - low, abs(code) / 2)
        if not low - reach <= code <= high + reach:
            found = np.flatnonzero(values == code)
            more = f" and {found.size - 1} more" * (found.size > 1)
            warnings.warn(
                f"{place(found[0])}{more}: {code:.7g} looks like a code for a missing observation, "
                f"but is fitted. Set `missing` to [{code:.7g}], or to [] if it is a true value.",
                stacklevel=3,
            )


def _noise_column(
    table: Table, rows: list[Row], column: int, codes: list[float | str], values: FloatArray
) -> list[float]:
    levels = [observation(table, row, column, codes) for row in rows]
    for row, value, level in zip(rows, values, levels, strict=True):
        if not (math.isnan(value) or level > 0):
            message = f"expected a noise level above 0, got {row.cells[column][:60]!r}"
            raise table.error(row, column, message)
    return levels


def _key_columns(
    table: Table, rows: list[Row], key: object, date_format: str | None, values: FloatArray
) -> Times:
    """The time of each row. One that has neither a time nor an observation takes the first's."""
    names = list(key) if isinstance(key, list | tuple) and key else [key]
    columns = [table.column(check_text("key", name)) for name in names]
    if date_format is not None:
        check_format(date_format)
    is_blank = [all(row.cells[i].casefold() in MISSING for i in columns) for row in rows]
    kept = np.flatnonzero(~(np.isnan(values) & is_blank))
    times = read_times(table, [rows[index] for index in kept], columns, date_format)
    spread = np.full(len(rows), times.values[0])
    spread[kept] = times.values
    return times._replace(values=spread.tolist())
