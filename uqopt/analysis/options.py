"""The keywords that a workflow passes on."""

from collections.abc import Iterable
from typing import Any

from uqopt.common.checks import suggestion
from uqopt.evaluation.settings import RUN_KEYWORDS


def take_run_options(caller: str, options: dict[str, Any], others: Iterable[str]) -> dict[str, Any]:
    """Remove the keywords of `run` from `options`, and return them. The rest must be `others`."""
    known = [*others, *RUN_KEYWORDS]
    for name in options:
        if name not in known:
            raise TypeError(f"{caller} has no option {name!r}. {suggestion(name, known)}")
    return {name: options.pop(name) for name in RUN_KEYWORDS if name in options}
