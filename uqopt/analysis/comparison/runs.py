"""Planning and making the repeated runs of a comparison."""

import inspect
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, refuse_unknown
from uqopt.evaluation.settings import RUN_KEYWORDS
from uqopt.methods import Method, strategy_class
from uqopt.minimizing import minimize
from uqopt.optimizer import Optimizer
from uqopt.problem.scaling import make_scaling

Entry: TypeAlias = Method | tuple[Method, Mapping[str, Any]]
Methods: TypeAlias = Method | Iterable[Method] | Mapping[str, Entry]

# What would make the runs depend on each other, or leave nothing to compare.
_SET_BY_COMPARE = ("budget", "rng", "store", "history", "method")


@attrs.frozen(eq=False)
class Repetition:
    """One search of a comparison, ready to be sent to another process."""

    fun: Callable[..., Any]
    strategy: type[Optimizer[Any]]
    options: dict[str, Any]

    def check(self) -> None:
        """Raise now for a wrong option, and not after the methods before it have run."""
        refuse_unknown(self.strategy, self.options, RUN_KEYWORDS)
        self.strategy(**{k: v for k, v in self.options.items() if k not in RUN_KEYWORDS})

    def values(self) -> FloatArray:
        """Each evaluation's value as minimised; infinite if failed or infeasible."""
        history = minimize(self.fun, method=self.strategy, **self.options).history
        return np.where(history.feasible, -history.fun if history.maximize else history.fun, np.inf)


def read_methods(methods: Methods) -> dict[str, tuple[type[Optimizer[Any]], dict[str, Any]]]:
    """Each contender's class and own options, by its name."""
    named: dict[str, Any]
    if isinstance(methods, Mapping):
        named = dict(methods)
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        listed: list[Any] = list(methods) if several else [methods]  # type: ignore[arg-type]
        if not all(isinstance(each, str) or inspect.isclass(each) for each in listed):
            what = "names or classes, or a dict of labels to those or to (method, options) pairs"
            raise TypeError(expected("methods", what, methods))
        named = {getattr(each, "__name__", each): each for each in listed}
        if len(named) < len(listed):
            raise ValueError(expected("methods", "each method once, or a dict of labels", listed))
    if not named:
        raise ValueError(expected("methods", "at least one method", methods))
    contenders = {}
    for name, entry in named.items():
        pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)
        method, options = entry if pair else (entry, {})
        if "maximize" in options:
            raise ValueError(f"methods[{name!r}]: maximize is the same for all; pass it to compare")
        contenders[str(name)] = strategy_class(method, f"methods[{name!r}]"), dict(options)
    return contenders


def seeded_options(
    options: dict[str, Any], budget: int, seed: int, name: str, index: int, random_starts: bool
) -> dict[str, Any]:
    """The options of one run. They do not depend on which other runs are made."""
    for option in _SET_BY_COMPARE:
        if option in options:
            raise ValueError(f"{option}: cannot be set for the runs of a comparison")
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), index])
    options = options | {"budget": budget, "rng": int(rng.integers(2**63))}
    if random_starts and options.get("x0") is None:
        scaling = make_scaling(None, None, options.get("bounds"))
        options["x0"] = scaling.to_user(rng.uniform(scaling.lower, scaling.upper)[None])[0]
    return options


def make_runs(
    runs: Sequence[Repetition], workers: int, executor: Executor | None
) -> list[FloatArray]:
    """The `values` of each run, in order."""
    if executor is not None:
        return list(executor.map(Repetition.values, runs))
    if workers == 1:
        return [run.values() for run in runs]
    import loky

    pool = loky.ProcessPoolExecutor(workers)
    try:
        return list(pool.map(_on_one_thread, runs))
    finally:
        pool.shutdown(kill_workers=True)


def _on_one_thread(run: Repetition) -> FloatArray:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return run.values()
