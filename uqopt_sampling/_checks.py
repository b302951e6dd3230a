"""Checks of the arguments of the sampling functions."""

import difflib
import reprlib
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IndexArray: TypeAlias = NDArray[np.intp]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


def check_whole(name: str, value: object, minimum: int) -> None:
    """Refuse anything but an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name}: expected an integer, got {reprlib.repr(value)}")
    if value < minimum:
        raise ValueError(f"{name}: expected at least {minimum}, got {value}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of `choices`, and suggest the closest."""
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"{name}: unknown value {value!r}. {hint}Choose from: {', '.join(choices)}.")


def real_array(name: str, value: ArrayLike) -> FloatArray:
    """`value` as floats, without a copy where none is needed."""
    problem = TypeError(f"{name}: expected an array of real numbers, got {reprlib.repr(value)}")
    try:
        if np.asarray(value).dtype.kind in "biufO":
            return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise problem from error
    raise problem


def generator(rng: Seed) -> np.random.Generator:
    """The generator that `rng` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        what = "None, a non-negative integer or a numpy.random.Generator"
        raise type(error)(f"rng: expected {what}, got {rng!r}") from error
