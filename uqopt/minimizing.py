"""The way in for one call."""

from collections.abc import Callable
from typing import Any

from uqopt.common.checks import refuse_unknown
from uqopt.evaluation.settings import RUN_KEYWORDS
from uqopt.methods import Method, find_strategy
from uqopt.result import Result
from uqopt.space import PointLike


def minimize(
    fun: Callable[..., Any], x0: PointLike | None = None, *, method: Method = "auto", **options: Any
) -> Result:
    """Minimise `fun`, or with `maximize=True` maximise it.

    Args:
        fun: Takes a point of shape (d,), and returns a number, an `Outcome` or a `Failure`.
        x0: The start; by default the centre of `bounds`.
        method: A strategy's name or class.
        **options: The keywords of `Optimizer` (`bounds`, `budget`, `rng`, `store` and so on), of
            `Optimizer.run` (`workers` and so on), and of the strategy. Any other is an error.
    """
    strategy = find_strategy(method)
    refuse_unknown(strategy, options, RUN_KEYWORDS)
    run_options = {name: options.pop(name) for name in RUN_KEYWORDS if name in options}
    return strategy(x0, **options).run(fun, **run_options)
