"""Numbers with sensible digits and units, and lists, for the sentences of a report."""

import math
import re
from collections.abc import Iterable
from typing import Any

from uqopt.space import Variable
from uqopt.study.entries import Label
from uqopt.study.file import Study

DIGITS, _MOST_DIGITS = 4, 10
_MOST_NAMED = 8


def number(value: Any, digits: int = DIGITS) -> str:
    """A float to so many significant digits, and a count or a label as it is."""
    if isinstance(value, str | bool | None):
        return str(value)
    if isinstance(value, int):
        return f"{value:,}"
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "∞" if value > 0 else "-∞"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 <= int(exponent) < 9:
        return f"{float(f'{mantissa}e{exponent}') + 0.0:,.15g}"
    return f"{float(mantissa):.15g}e{int(exponent)}"


def digits_for(value: float, difference: float, fewest: int = DIGITS) -> int:
    """Enough for two digits of `difference` to show in `value`, unless that is mere rounding."""
    if not (value and difference and math.isfinite(value) and math.isfinite(difference)):
        return DIGITS
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(difference))) + 2
    return max(digits, fewest) if digits <= _MOST_DIGITS else DIGITS


def with_unit(text: str, label: Label) -> str:
    """No line ends between the two."""
    return f"{text}\N{NO-BREAK SPACE}{label.unit}" if label.unit else text


def amount(study: Study, name: str, value: Any, digits: int = DIGITS) -> str:
    """A value of the quantity `name`, with its unit."""
    return with_unit(number(value, digits), study.label(name))


def with_error(study: Study, name: str, value: float, error: float, digits: int = 9) -> str:
    """A value to the last digit of its error; or to `digits` alone, if all of those are sure."""
    has_digits = math.isfinite(value) and value != 0
    last = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits) if has_digits else 0
    if not last / 2 < error < math.inf:
        return amount(study, name, value, digits if digits < 9 else DIGITS)
    decimals = 1 - math.floor(math.log10(error))
    if 0 <= decimals <= 6 and abs(value) < 1e9:  # Zeros at the end count here.
        pair = f"{round(value, decimals) + 0.0:,.{decimals}f} ± {error:.{decimals}f}"
    else:
        pair = f"{number(value, digits_for(value, error, fewest=1))} ± {number(error, 2)}"
    return with_unit(pair.replace("± ", "±\N{NO-BREAK SPACE}"), study.label(name))


def entry(variable: Variable, x: float) -> str:
    """An entry of `x`. A variable whose range is narrow for its size gets more digits."""
    if not variable.ordered:
        return variable.text(x)
    if variable.discrete or variable.lower == variable.upper:
        return number(variable.decode(x), _MOST_DIGITS)
    return number(x, digits_for(x, (variable.upper - variable.lower) / 10))


def setting(study: Study, variable: Variable, x: float) -> str:
    """The same with its unit."""
    label = study.labels.get(variable.name)
    return with_unit(entry(variable, x), label) if label else entry(variable, x)


def exact(value: float) -> str:
    """A number that the user gave."""
    return number(float(value), _MOST_DIGITS)


def percent(share: float, digits: int = 2) -> str:
    """A share that is short of the whole is not rounded up to it."""
    if 0.99 < abs(share) < 1:
        digits = max(digits, min(1 - math.floor(math.log10(1 - abs(share))), _MOST_DIGITS))
    return f"{number(100 * float(share), digits)}%"


def listed(items: Iterable[str], word: str = "and") -> str:
    """As in a sentence: "a, b and c". Of very many, the first few."""
    texts = list(items)
    if len(texts) > _MOST_NAMED:
        texts[_MOST_NAMED - 1 :] = [f"{len(texts) - _MOST_NAMED + 1} more"]
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def has_arbitrary_zero(label: Label) -> bool:
    """Whether the unit is one such as dB or °C, in which a ratio of two values means nothing."""
    pattern = r"dB[A-Za-z\xb5\u03bc]{0,2}|dB ?\(\w+\)|(?:°|deg ?)[CF]|[\u2103\u2109]|pH"
    return re.fullmatch(pattern, label.unit or "") is not None
