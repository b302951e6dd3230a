"""Running every check, and reporting those that fail."""

import traceback
import warnings
from collections.abc import Callable
from typing import Any

from uqopt.methods import Method, strategy_class
from uqopt.testing import declarations, isolation, limits, repeatability, reporting
from uqopt.testing.subject import Breach, Subject

_ISOLATION = "Guarantee 6 (no shared array, no side effect)"
_CHECKS: dict[str, Callable[[Subject], None]] = {
    "Guarantee 1 (only valid points are asked)": limits.check_points,
    "Guarantee 2 (the budget holds, and small problems work)": limits.check_budget,
    "Guarantee 3 (the same seed gives the same run)": repeatability.check_same_run,
    "Guarantee 4 (a resumed run continues bit for bit)": repeatability.check_resuming,
    "Guarantee 5 (failures are survived and counted)": reporting.check_failures,
    _ISOLATION: isolation.check_isolation,
    "Guarantee 7 (the reason for stopping is honest)": reporting.check_reasons,
    "Capabilities (what is declared works, and the rest is refused)": declarations.check_declared,
}


def check_optimizer(cls: Method, /, **options: Any) -> None:
    """Check that a strategy keeps the seven guarantees, on problems that it says it supports.

    It makes some thirty short runs in a temporary working directory. A warning counts as an error.

    Args:
        cls: A subclass of `Optimizer`, or a method's name.
        **options: Its keywords, which must suit problems of one to five variables. `budget` sets
            the length of the runs, by default about three generations and at least 16 evaluations.
            The problem's own keywords, `rng` and `store` are chosen by the check.

    Raises:
        AssertionError: It names each guarantee that is broken, and how.

    Examples:
        >>> from uqopt import OnePlusOneES
        >>> from uqopt.testing import check_optimizer
        >>> check_optimizer(OnePlusOneES, factor=0.9)
    """
    strategy = strategy_class(cls, "cls")
    failures: list[tuple[str, Exception]] = []
    with isolation.watch() as side_effects, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        subject = Subject(strategy, options)
        for title, check in _CHECKS.items():
            try:
                check(subject)
            except Exception as error:
                failures.append((title, error))
    failures += [(_ISOLATION, Breach(effect)) for effect in side_effects]
    if failures:
        lines = [f"- {title}: {_describe(error)}" for title, error in failures]
        message = "\n".join([f"{strategy.__name__} does not conform.", *lines])
        raise AssertionError(message) from failures[0][1]


def _describe(error: Exception) -> str:
    text = str(error)
    if not isinstance(error, Breach):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        text = f"{type(error).__name__} at {frame.filename}:{frame.lineno}: {text}"
    return " ".join([text, *(f"[{note}]" for note in getattr(error, "__notes__", ()))])
