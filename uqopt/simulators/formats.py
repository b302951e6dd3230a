"""Number formats of templates: writing a value, and what a format can do to a variable."""

import bisect
import math
import re
from collections.abc import Iterator
from typing import Self

import attrs

from uqopt.space import Discrete, Variable

# CalculiX, like other programs with fixed fields, silently drops what follows 20 characters.
DEFAULT_WIDTH = 20

_SPEC = re.compile(
    r"[<>]?[+ -]?#?0?(?P<width>\d{0,2})(?:d|(?:\.(?P<digits>\d{1,2}))?(?P<kind>[eEfFgG]?))",
    re.ASCII,
)
# The relative error that a number may take on to fit its field.
_FITTING_ERROR = 1e-5
# A format is to tell apart so many values in a variable's range.
_FEWEST_STEPS = 1000
# Relative errors that are worth a warning: on a log scale, on a linear one, and in a constant.
_LOG_ERROR, _LINEAR_ERROR, _FIXED_ERROR = 1e-3, 1e-2, 1e-6


@attrs.frozen
class NumberFormat:
    """A Python format for a number. The empty one keeps 13 digits or more, in 20 characters."""

    spec: str
    width: int = 0
    digits: int | None = None
    kind: str = ""

    @classmethod
    def parse(cls, spec: str) -> Self:
        if not (match := _SPEC.fullmatch(spec)):
            raise ValueError(f"expected a number format such as .6e or 10.4f, got {spec[:60]!r}")
        kind = (match["kind"] or "").lower()
        digits = int(match["digits"]) if match["digits"] else 6 if kind else None
        return cls(spec, int(match["width"] or 0), digits, kind)

    def write(self, value: float | str) -> str:
        if isinstance(value, str):
            return format(value, self.spec)
        if self.spec:
            return format(float(value) if "." in self.spec else value, self.spec)
        text, digits = repr(value), 16
        while len(text) > DEFAULT_WIDTH:
            text, digits = f"{value:.{digits - 1}e}", digits - 1
        return text

    def overflows(self, value: float | str) -> bool:
        return 0 < self.width < len(self.write(value))

    def squeeze(self, value: float) -> str | None:
        """The value within the width, by fewer digits; None if too few would be left.

        A point is always written, because Fortran would place one itself.
        """
        if self.digits is None and isinstance(value, int):
            return None
        texts = [f"{value:#.{digits}{kind}}" for kind in "fe" for digits in range(self.width)]
        texts += [re.sub(r"e\+?(-?)0?(?=\d)", r"e\1", text) for text in texts]
        texts += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", text) for text in texts]
        fitting = [text for text in reversed(texts) if len(text) <= self.width]
        best = min(
            fitting,
            key=lambda text: (abs(float(text) - value), "e" in text, not re.match(r"-?\d", text)),
            default=None,
        )
        allowed = 0 if isinstance(value, int) else _FITTING_ERROR * abs(value)
        if best is None or abs(float(best) - value) > max(allowed, self.error(value)):
            return None
        return best.ljust(self.width) if self.spec.startswith("<") else best.rjust(self.width)

    def error(self, value: float) -> float:
        return abs(float(self.write(value)) - value)

    def widest(self, variable: Variable) -> float:
        """A value of the variable that takes the most characters."""
        return max(_probes(variable), key=lambda value: len(self.write(value)))

    def is_too_coarse(self, value: float, variable: Variable) -> bool:
        """Whether writing this value makes another design of it."""
        error, span = self.error(value), variable.upper - variable.lower
        if variable.whole:
            return error > 0
        if span == 0:
            return error > _FIXED_ERROR * abs(value)
        if isinstance(variable, Discrete):
            place = bisect.bisect_left(variable.values, value)
            neighbours = variable.values[max(place - 1, 0) : place + 2]
            gap = min(abs(other - value) or math.inf for other in neighbours)
            return error > min(_LOG_ERROR * abs(value), gap / 2)
        # The margin keeps .3f on [0, 1] from being judged by rounding errors.
        steps = 2 * _FEWEST_STEPS * (1 - 1e-9)
        if variable.log:
            decades = math.log(variable.upper / variable.lower)
            return error > min(_LOG_ERROR, decades / steps) * abs(value)
        passes_zero = variable.lower <= 0 <= variable.upper and math.isfinite(span)
        return error > span / steps or (not passes_zero and error > _LINEAR_ERROR * abs(value))

    def coarsest(self, variable: Variable, start: float) -> float | None:
        """The value that suffers most from rounding, if any suffers too much.

        An open range that reaches zero has no scale but that of `start`.
        """
        is_open = math.isinf(variable.upper - variable.lower)
        values = [start, *_probes(variable)]
        if is_open and variable.lower <= 0 <= variable.upper and not variable.whole:
            values = [start, start * 1.0499, start * 1.00499]
        coarse = [value for value in values if self.is_too_coarse(value, variable)]
        return max(coarse, key=lambda value: self.error(value) / abs(value), default=None)


def _probes(variable: Variable) -> Iterator[float]:
    """Values at which a format does its worst: the bounds, and awkward digits in each decade."""
    if isinstance(variable, Discrete):
        yield from variable.values
        return
    low, high = max(variable.lower, -1e15), min(variable.upper, 1e15)
    ends = [end for end in (variable.lower, variable.upper) if math.isfinite(end)]
    low, high = min([low, *ends]), max([high, *ends])
    largest = max(abs(low), abs(high))
    if low == high:
        anchors = []
    else:
        # A search that passes through zero comes about so near to it.
        smallest = min(abs(low), abs(high)) if low > 0 or high < 0 else min(largest, 1) * 1e-9
        powers = range(
            math.floor(math.log10(smallest or 1e-300)), math.floor(math.log10(largest)) + 1
        )
        anchors = [low, high, *(sign * float(f"1e{power}") for power in powers for sign in (1, -1))]
    values = [low, high]
    for anchor in anchors:
        top = math.floor(math.log10(abs(anchor) or min(largest, 1)))
        for place in range(top, top - 16, -1):
            # Just short of half a unit in each place, where rounding errs the most.
            unit = float(f"1e{place}")
            base = round(anchor, -place) if unit < 1e307 else anchor
            values += [base + 0.4987654321 * unit, base - 0.4987654321 * unit]
    for value in values:
        if low <= value <= high:
            yield round(value) if variable.whole else value
