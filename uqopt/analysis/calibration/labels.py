"""Pairing values by their labels, as pandas and xarray hold them, without importing either."""

import sys
import zlib
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray

# For each axis, its name if it has one, and a pandas index, or None to go by position.
Axes: TypeAlias = tuple[tuple[Any, Any], ...]

_SAME_NUMBER = 0.05  # of the least spacing: labels from a file are rounded
_KINDS = {
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "numbers"),
    **dict.fromkeys(("datetime64", "datetime", "date", "period"), "dates"),
    **dict.fromkeys(("timedelta64", "timedelta"), "durations"),
}


@attrs.frozen(eq=False)
class Labelled:
    """Values with their labels, as they come back from a store."""

    values: Any
    axes: Axes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.values, dtype)


def axes_of(value: Any) -> Axes:
    """The labels of a `Series`, a `DataFrame` or a `DataArray`; nothing for any other value."""
    if isinstance(value, Labelled):
        return value.axes
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return tuple((name, _labels(value.indexes.get(name))) for name in value.dims)
    if hasattr(value, "iloc"):
        return tuple((None, _labels(index)) for index in value.axes)
    return ()


def aligned(name: str, array: Any, own: Axes, wanted: Axes) -> tuple[Any, BoolArray | None]:
    """`array`, whose labels are `own`, in the order of `wanted`, on each axis where both have some.

    Returns:
        The array, and where it has no value for a label; None if it is as it was.
    """
    names, moved = [axis for axis, _ in own], False
    if None not in names and set(names) == {axis for axis, _ in wanted}:
        order = [names.index(axis) for axis, _ in wanted]
        moved = order != sorted(order)
        array, own = (
            (array.transpose(order), tuple(own[i] for i in order)) if moved else (array, own)
        )
    missing = np.zeros(array.shape, dtype=bool)
    for axis, ((_, have), (_, want)) in enumerate(zip(own, wanted, strict=False)):
        if (places := _places(name, have, want)) is not None:
            array, missing = array.take(places, axis), missing.take(places, axis)
            missing[(slice(None),) * axis + (places < 0,)] = moved = True
    return array, missing if moved else None


def encoded(axis: tuple[Any, Any]) -> FloatArray:
    """An axis as numbers, which a store keeps: its name's checksum, a flag, and its labels.

    The flag is 0 for no labels, 1 for numbers, and 2 for others, of which hashes are kept.
    """
    name, index = axis
    code = 0 if name is None else 1 + zlib.crc32(str(name).encode())
    if index is None:
        return np.array([code, 0.0])
    if _kind(index) == "numbers":
        return np.append([code, 1], index.to_numpy(float))
    index = index.as_unit("us") if hasattr(index, "as_unit") else index
    hashes = sys.modules["pandas"].util.hash_pandas_object(index, index=False).to_numpy()
    return np.append([code, 2], (hashes >> 11).astype(float))  # A float holds 53 bits.


def decoded(numbers: FloatArray) -> tuple[Any, Any]:
    """An axis that pairs with other decoded ones as the original did with theirs."""
    name, flag, labels = int(numbers[0]) or None, numbers[1], numbers[2:]
    if not flag:
        return name, None
    import pandas

    return name, pandas.Index(labels if flag == 1 else [f"#{each:.0f}" for each in labels])


def _labels(index: Any) -> Any:
    """None for a default index. Dates and categories are brought to one form."""
    if index is None:
        return None
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    if _kind(index) == "dates":
        return pandas.DatetimeIndex(index)
    counts = index.inferred_type == "integer" and np.array_equal(index, np.arange(len(index)))
    # Hours 0, 1, 2 are labels if they have a name.
    return None if counts and index.name is None else index


def _kind(index: Any) -> tuple[str, int] | str:
    if index.nlevels > 1:
        return "levels", index.nlevels
    return _KINDS.get(index.inferred_type, str(index.inferred_type))


def _places(name: str, have: Any, want: Any) -> IntArray | None:
    """Where in `have` each label of `want` is, or -1; None to go by position."""
    if have is None or want is None or _kind(have) != _kind(want) or have.equals(want):
        return None
    advice = "To pair them by position, give plain arrays, with .to_numpy()"
    if _kind(have) == "dates" and (have.tz is None) != (want.tz is None):
        raise ValueError(f"{name}: only one of these and the data has a time zone. {advice}")
    if have.nlevels > 1 and None not in have.names and set(have.names) == set(want.names):
        have = have.reorder_levels(want.names)
    numbers = _kind(have) == "numbers"
    if numbers and len(have) == len(want) and np.allclose(have, want, rtol=1e-12, atol=0):
        return None
    if not have.is_unique:
        label = have[have.duplicated()][0]
        raise ValueError(f"{name}: the label {label} occurs more than once. {advice}")
    places = have.get_indexer(want)
    if numbers and len(have) > 1:
        order = have.argsort()
        rising = have[order].astype(float)
        tolerance = _SAME_NUMBER * np.diff(rising).min()
        nearest = rising.get_indexer(want.astype(float), method="nearest", tolerance=tolerance)
        places = np.where(nearest < 0, -1, order[nearest])
    if 2 * np.count_nonzero(places < 0) > len(want):
        raise ValueError(
            f"{name}: {np.count_nonzero(places < 0)} of the data's {len(want)} labels are missing, "
            f"such as {want[places < 0][0]}; there are {have[0]} to {have[-1]}. {advice}"
        )
    return None if np.array_equal(places, np.arange(len(have))) else np.asarray(places)
