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

    Returns:
        The best point with its value, why the search ended, and the history of all runs.

    Raises:
        TypeError: If a keyword is unknown.
        ValueError: If the method is unknown, or cannot take the problem.
        StoreError: If the store holds another study, and `revise` is false.

    Examples:
        >>> from uqopt import minimize
        >>> def bowl(x):
        ...     return (x[0] - 1) ** 2 + (x[1] + 2) ** 2
        >>> minimize(bowl, bounds=[(-5, 5), (-5, 5)], budget=20, rng=1).x.round(2)
        array([ 1., -2.])
    """
    strategy = find_strategy(method)
    refuse_unknown(strategy, options, RUN_KEYWORDS)
    run_options = {name: options.pop(name) for name in RUN_KEYWORDS if name in options}
    return strategy(x0, **options).run(fun, **run_options)
