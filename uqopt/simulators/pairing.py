"""Observations paired with a simulated series by time or position."""

import contextlib
import datetime
import numbers
import warnings
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, float_array, look_up
from uqopt.simulators.times import TimeError, TimeKind, Times, parse_times, written

Moment: TypeAlias = float | str | datetime.date | datetime.time | np.datetime64

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


class Unpaired(ValueError):
    """A run's series cannot be compared with the observations."""


@attrs.frozen
class Pairing:
    """Where each observation was made, and which output says the same of a simulated series.

    Attributes:
        key: The observations' times or positions.
        at: The name of that output.
        shift: With `scale`, what turns the key into that output's terms: shift + scale * key.
        scale: See `shift`.
        reads_times: Whether that output may be written as dates or times of day.
    """

    key: Times = attrs.field(repr=False)
    at: str
    shift: float = 0.0
    scale: float = 1.0
    reads_times: bool = False

    @classmethod
    def of(cls, key: Times, at: str, origin: Moment | None, time_unit: str | None) -> Self:
        """`origin` and `time_unit` are those of the side that has plain numbers."""
        unit = 1.0 if time_unit is None else look_up("time_unit", time_unit, _SECONDS)
        if origin is None:
            if key.kind == "date" and time_unit is not None:
                raise ValueError(
                    "time_unit: needs `origin`, the date that the simulator counts from"
                )
            if key.kind == "number":
                return cls(key, at, scale=unit, reads_times=time_unit is not None)
            return cls(key, at, scale=1 / unit, reads_times=time_unit is None)
        zero = _moment("origin", origin, "date", key.offset)
        if key.kind == "date":
            return cls(key, at, -zero / unit, 1 / unit)
        return cls(key, at, zero, unit if key.kind == "number" else 1.0, reads_times=True)

    @property
    def positions(self) -> FloatArray:
        # Subtracting the origin first keeps the digits of a short time since it.
        return (np.array(self.key.values, np.float64) + self.shift / self.scale) * self.scale

    def in_key_terms(self, positions: FloatArray) -> FloatArray:
        return positions / self.scale - self.shift / self.scale

    def within(self, start: Moment | None, end: Moment | None) -> BoolArray:
        """Which observations lie from `start` to `end`, both included."""
        (values, kind, offset), inside = self.key, np.ones(len(self.key.values), bool)
        if start is not None:
            inside &= np.array(values) >= _moment("start", start, kind, offset)
        if end is not None:
            inside &= np.array(values) <= _moment("end", end, kind, offset)
        return inside

    def interpolate(self, times: FloatArray, series: FloatArray, wanted: BoolArray) -> FloatArray:
        """The series, linear between its `times`, at the wanted observations; NaN at the others."""
        if times.size != series.size or not times.size:
            counts = f"{series.size} numbers, and {self.at!r} has {times.size}"
            raise Unpaired(f"has the wrong length: it has {counts}")
        times, series = self._sorted(times, series)
        positions = self.positions[wanted]
        self._check_span(times, positions)
        result = np.full(wanted.shape, np.nan)
        result[wanted] = np.interp(positions, times, series)
        return result

    def _sorted(self, times: FloatArray, series: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A solver may give a time twice at a jump. Many such are several series in one."""
        if times[0] > times[-1]:
            times, series = times[::-1], series[::-1]
        order = np.argsort(times, kind="stable")
        times, series = times[order], series[order]
        clashes = (np.diff(times) == 0) & (np.diff(series) != 0)
        if (np.diff(order) != 1)[clashes].any() or clashes.sum() > max(1, times.size / 4):
            raise Unpaired(
                f"has several values for one time: {self.at!r} repeats "
                f"{self._shown(times[1:][clashes][0])}. Read one series, with its times in full"
            )
        if (np.diff(order) != 1).any():
            warnings.warn(
                f"the output {self.at!r} goes back and forth, and is sorted. If its series has "
                "several branches, or its clock passes midnight, that mixes them up.",
                stacklevel=1,
            )
        return times, series

    def _check_span(self, times: FloatArray, positions: FloatArray) -> None:
        first, last = times[0], times[-1]
        # A solver's last step falls short of the end by rounding.
        slack = (last - first) * min(1e-6, 1e-3 / times.size) + 4 * np.spacing(abs(times).max())
        early, late = positions < first - slack, positions > last + slack
        if not (outside := early | late).any():
            in_numbers = self.key.kind == "number" and not self.reads_times
            if (
                in_numbers
                and 0 < 50 * (positions.max() - first) < last - first
                and positions.size > 2
            ):
                warnings.warn(
                    f"the observations lie in the first 2% of the span of {self.at!r}. Check that "
                    "both have the same unit.",
                    stacklevel=1,
                )
            return
        seen = f"{self._shown(positions.min())} to {self._shown(positions.max())}"
        span = f"{self._shown(first)} to {self._shown(last)}"
        if not outside.all():
            keys = ["`start`"] * bool(early.any()) + ["`end`"] * bool(late.any())
            advice = f"Simulate for longer, or leave them out with {' and '.join(keys)}"
        elif self.key.kind == "date" and not self.shift and abs(last) < 1e8:
            span = f"{first:g} to {last:g}"
            advice = "If those count from a date, set `origin` and `time_unit`"
        else:
            advice = "Check the dates' formats, `origin` and `time_unit`"
        raise Unpaired(
            f"does not span its observations: {outside.sum()} of {outside.size} lie outside "
            f"{self.at!r}, which is {span}, while they are {seen}. {advice}"
        )

    def _shown(self, position: float) -> str:
        value = float(self.in_key_terms(np.array(position))) + (self.key.offset or 0)
        return written(value, self.key.kind)


def as_times(name: str, given: Any, date_format: str | None = None) -> Times:
    """Numbers, or else texts, dates, times or durations of Python, numpy or pandas."""
    if isinstance(given, Times):
        return given
    items = [given] if np.ndim(given) == 0 else list(given)
    if items and not any(map(_is_time, items)):
        values = float_array(name, items)
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ValueError(expected(name, "finite numbers, dates or times", given))
        return Times(values.tolist(), "number")
    if items and all(isinstance(item, datetime.timedelta | np.timedelta64) for item in items):
        seconds = np.array(items, "m8[us]") / np.timedelta64(1, "s")
        return as_times(name, seconds)._replace(kind="clock")
    texts = [
        str(item.astype("M8[us]") if isinstance(item, np.datetime64) else item) for item in items
    ]
    try:
        return parse_times([text.strip() for text in texts] or [""], date_format)
    except TimeError as error:
        raise ValueError(f"{name}: {error}") from None


def _is_time(item: object) -> bool:
    return isinstance(item, np.timedelta64) or not isinstance(item, numbers.Real)


def _moment(name: str, given: Moment, kind: TimeKind, offset: float | None) -> float:
    """One time of this kind. Without a zone, it is in that of the observations."""
    with contextlib.suppress(ValueError):
        times = as_times(name, given)
        if times.kind == kind and len(times.values) == 1 and not isinstance(given, bool):
            return times.values[0] - ((offset or 0) if times.offset is None else 0)
    like = {"number": "a number", "clock": "a time", "date": "a date such as 2024-06-01 12:00:00"}
    raise ValueError(expected(name, like[kind] + ", as the key is" * (name != "origin"), given))
