"""How finely an output is rounded."""

import decimal

import numpy as np
from numpy.typing import ArrayLike

from uqopt_diff import _checks
from uqopt_diff._checks import FloatArray

EPSILON = float(np.finfo(np.float64).eps)


def estimate_resolution(values: ArrayLike) -> FloatArray:
    """The unit in the last place of each value: 1e-5 for 7.99999 among values of six digits.

    It recognises a fixed number of digits or of decimals, single precision, and bits lost by
    cancellation. The values of one output are judged together, so give several that differ:
    8.0 alone looks like a number with one digit.

    Args:
        values: shape (k,), or (k, Nout) with a column for each output.

    Returns:
        An array in the shape of `values`, with NaN for each value that is not finite.
    """
    array = np.atleast_1d(_checks.numbers("values", values, finite=False))
    table = np.abs(_checks.columns(_checks.outputs("values", array, len(array))))
    resolution = np.spacing(table)
    for column, result in zip(table.T, resolution.T, strict=True):
        shown = column > 0
        if not shown.any():
            continue
        for base, places in ((10.0, _decimal_places), (2.0, _binary_places)):
            first, last = places(column[shown])
            # A fixed number of decimals shows in the finest place that any value uses, and a
            # fixed number of digits in the longest value. Each underestimates in the other's case.
            place = np.full(len(column), last.min())
            place[shown] = np.maximum(last.min(), first - (first - last).max())
            np.maximum(result, base**place, out=result)
    return resolution.reshape(array.shape)


def estimate_precision(values: ArrayLike) -> FloatArray:
    """The relative precision of each output: its resolution at its largest value, over that value.

    Args:
        values: shape (k,) or (k, Nout).

    Returns:
        Shape () or (Nout,). An output with no finite value but 0 is taken to have double precision.
    """
    resolution = np.nan_to_num(estimate_resolution(values))
    sizes = np.abs(np.atleast_1d(_checks.numbers("values", values, finite=False)))
    largest = sizes.max(axis=0, initial=0.0, where=np.isfinite(sizes))
    ratio = resolution.max(axis=0, initial=0.0) / np.where(largest > 0, largest, 1.0)
    return np.asarray(np.clip(ratio, EPSILON, 1.0))


def checked_precision(precision: ArrayLike) -> FloatArray:
    """Relative precisions, none finer than that of a double."""
    array = _checks.numbers("precision", precision)
    _checks.require("precision", "a relative error in (0, 1]", array, (array > 0) & (array <= 1))
    return np.asarray(np.maximum(array, EPSILON))


def _decimal_places(sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The powers of ten of the first and the last digit in each number's shortest text."""
    context = decimal.Context(prec=17)
    shortest = [context.normalize(decimal.Decimal(repr(size))) for size in sizes.tolist()]
    first = np.array([number.adjusted() for number in shortest], dtype=np.float64)
    return first, np.array([number.as_tuple().exponent for number in shortest], dtype=np.float64)


def _binary_places(sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The powers of two of the first and the last bit that is set in each number."""
    fraction, exponent = np.frexp(sizes)
    bits = np.ldexp(fraction, 53).astype(np.int64)
    return exponent - 1.0, exponent - 53 + np.log2(bits & -bits)
