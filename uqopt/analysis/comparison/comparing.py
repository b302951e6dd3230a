"""Repeating strategies over seeds."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from uqopt.analysis.comparison.result import Comparison
from uqopt.analysis.comparison.runs import (
    Methods,
    Repetition,
    make_runs,
    read_methods,
    seeded_options,
)
from uqopt.analysis.problems import Problem
from uqopt.common.checks import check_whole
from uqopt.engine.planner import seed_from


def compare(
    fun: Callable[..., Any],
    methods: Methods,
    *,
    budget: int,
    runs: int = 20,
    random_starts: bool = True,
    workers: int = 1,
    executor: Executor | None = None,
    rng: int | np.random.Generator | None = None,
    **options: Any,
) -> Comparison:
    """Run each method many times on `fun`, with independent seeds.

    Args:
        fun: The objective. A `Problem` also supplies `bounds`, `x0` and `constraints`.
        methods: Names or classes; or a dict of labels to those, or to `(method, options)` pairs.
        budget: The most evaluations of one run.
        runs: How many runs each method gets.
        random_starts: Unless `x0` is given, start each run at a uniform random point. The centre
            of the box is the optimum of many test problems.
        workers: How many runs to make at once, in local processes. The results are the same.
        executor: Where to make the runs instead.
        rng: A seed or a generator.
        **options: Keywords of `minimize` that all methods share. Any other is an error.

    Returns:
        The curves of all runs, with statistics on them.

    Examples:
        >>> from uqopt.analysis import compare, problems
        >>> study = compare(problems.sphere(2), ["nelder-mead", "random"], budget=80, runs=4, rng=1)
        >>> study.probability_better("nelder-mead", "random").estimate
        1.0
    """
    budget = int(budget) if isinstance(budget, float) and budget % 1 == 0 else budget
    for argument, value in (("budget", budget), ("runs", runs), ("workers", workers)):
        check_whole(argument, value, 1)
    if isinstance(fun, Problem):
        options = {"bounds": fun.bounds, "x0": fun.x0, "constraints": fun.constraints} | options
    contenders, seed = read_methods(methods), seed_from(rng)
    planned = [
        Repetition(
            fun, strategy, seeded_options(options | own, budget, seed, name, index, random_starts)
        )
        for name, (strategy, own) in contenders.items()
        for index in range(runs)
    ]
    for run in planned[::runs]:
        run.check()

    made = make_runs(planned, workers, executor)
    padded = [np.pad(values, (0, budget - len(values)), constant_values=np.inf) for values in made]
    best = np.minimum.accumulate(padded, axis=1).reshape(-1, runs, budget)
    counts = np.reshape([len(values) for values in made], (-1, runs))
    maximize = bool(options.get("maximize"))
    return Comparison(
        curves=dict(zip(contenders, -best if maximize else best, strict=True)),
        nfev=dict(zip(contenders, counts, strict=True)),
        budget=budget,
        maximize=maximize,
        seed=seed,
    )
