"""Checks of user input. Each error names the argument, what was expected and what came."""

import difflib
import functools
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray

T = TypeVar("T")
Validator: TypeAlias = Callable[[Any, "attrs.Attribute[Any]", Any], None]

# What other optimizers call our options. By spelling alone, `maxiter` would suggest `maximize`.
_ELSEWHERE = {
    "rng": ("seed", "random_state"),
    "budget": ("maxfev", "maxfun", "maxfevals", "max_evals", "max_nfev", "n_calls", "n_trials"),
    "stop": ("maxiter", "max_iter", "tol", "ftol", "xtol"),
    "workers": ("n_jobs",),
    "population": ("popsize",),
    "noise": ("sigma", "yerr", "weights"),
    "x0": ("p0",),
}


def expected(name: str, what: str, got: object) -> str:
    """The standard wording of an error about one argument."""
    shown = got.tolist() if isinstance(got, np.ndarray | np.generic) else got
    return f"{name}: expected {what}, got {reprlib.repr(shown)}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of `choices`, and lists them all."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    word = str(word).lower()
    close = [
        ours for ours, theirs in _ELSEWHERE.items() if word in theirs and ours in by_lower_case
    ]
    close += difflib.get_close_matches(word, by_lower_case, n=1)
    hint = f"Did you mean {by_lower_case[close[0]]!r}? " if close else ""
    return f"{hint}Choose from: {', '.join(by_lower_case.values())}."


def refuse_unknown(cls: Any, options: Iterable[str], others: Iterable[str] = ()) -> None:
    """Raise, with a suggestion, for an option that is neither the class's nor in `others`."""
    if (keywords := _keywords(cls.__init__)) is None:
        return
    known = [*keywords, *others]
    for name in options:
        if name not in known:
            advice = suggestion(name, known)
            if any(name in vars(base) and not _is_decorated(base) for base in cls.__mro__):
                advice = "To make it one, annotate it in a class with @attrs.define(kw_only=True)."
            raise TypeError(f"{cls.__name__} has no option {name!r}. {advice}")


@functools.lru_cache(maxsize=64)
def _keywords(constructor: Callable[..., None]) -> tuple[str, ...] | None:
    """The names that it takes besides `self`; None if it takes any."""
    specification = inspect.getfullargspec(constructor)
    return None if specification.varkw else (*specification.args[1:], *specification.kwonlyargs)


def _is_decorated(cls: type) -> bool:
    return "__attrs_attrs__" in vars(cls)


def look_up(name: str, key: object, table: Mapping[str, T]) -> T:
    """`table[key]`, or an error that suggests the key that was meant."""
    if not isinstance(key, str) or key not in table:
        raise ValueError(f"{name}: unknown value {key!r}. {suggestion(key, table)}")
    return table[key]


def float_array(name: str, value: object) -> FloatArray:
    """A new float array with the contents of `value`, NaN where it is masked."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "cSU":
            array = array.astype(np.float64)
            # numpy.ma loads on first use, which a plain array should not pay for.
            if hasattr(value, "mask") and np.ma.isMaskedArray(value):
                array[np.ma.getmaskarray(value)] = math.nan
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    raise TypeError(expected(name, "real numbers in a regular array", value))


def check_whole(name: str, value: object, minimum: int) -> None:
    """Refuse anything but an integer of at least `minimum`."""
    what = f"an integer of at least {minimum}"
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(expected(name, what, value))
    if int(value) < minimum:
        raise ValueError(expected(name, what, value))


def whole(minimum: int, *, optional: bool = False) -> Validator:
    """An attrs validator: an integer of at least `minimum`, or None if `optional`."""

    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if not (optional and value is None):
            check_whole(field.alias or field.name, value, minimum)

    return validate


def number(
    low: float = -math.inf, high: float = math.inf, *, ends: str = "[]", optional: bool = False
) -> Validator:
    """An attrs validator: a number in an interval whose `ends` are "[]", "(]", "[)" or "()"."""

    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if optional and value is None:
            return
        what = f"a number in {ends[0]}{low:g}, {high:g}{ends[1]}"
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(expected(field.name, what, value))
        above = low <= float(value) if ends[0] == "[" else low < float(value)
        below = float(value) <= high if ends[1] == "]" else float(value) < high
        if not (above and below):
            raise ValueError(expected(field.name, what, value))

    return validate


def one_of(*choices: str) -> Validator:
    """An attrs validator: one of a few names."""

    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        look_up(field.name, value, dict.fromkeys(choices))

    return validate


def flag(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    """An attrs validator: True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(expected(field.name, "True or False", value))
