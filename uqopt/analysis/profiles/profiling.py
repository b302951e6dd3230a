"""Profiling a fit, or any negative log-likelihood."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.fit import Fit
from uqopt.analysis.levels import half_width
from uqopt.analysis.options import take_run_options
from uqopt.analysis.profiles.planner import Profiler
from uqopt.analysis.profiles.result import Profile, Profiles
from uqopt.analysis.profiles.walk import Plan, Trace
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, look_up
from uqopt.problem.scaling import make_scaling
from uqopt.space import Space

_KEYWORDS = (
    *("x", "parameters", "level", "sigma0", "bounds", "constraints", "constraint_tol", "budget"),
    *("stop", "rng", "store"),
)
_BETTER = 1e-2  # a fall in value that counts, in squared standard errors
_REMARKS = {
    "bound": "reaches the bound",
    "flat": "open",
    "failed": "the runs fail",
    "": "unfinished",
}


def profile(
    target: Fit | Callable[..., Any],
    /,
    x: ArrayLike | None = None,
    *,
    parameters: str | int | Iterable[str | int] | None = None,
    level: float = 0.95,
    **options: Any,
) -> Profiles:
    """Likelihood-ratio intervals, which need not be symmetric or closed.

    All profiles advance together, so `workers` run them in parallel.

    Args:
        target: A `Fit` from `calibrate`, whose constraints and `catch` then apply; or a negative
            log-likelihood as a function of x.
        x: For a function, its minimiser.
        parameters: Their names or positions; by default all that are continuous and not fixed.
        level: The confidence level.
        **options: `budget`, `stop`, `rng`, `store` and the keywords of `Optimizer.run`;
            for a function also `bounds`, `sigma0`, `constraints` and `constraint_tol`.

    Returns:
        A profile for each parameter, by name.

    Raises:
        ValueError: If the run at the optimum fails, or a fit has no model or no noise level.
        TypeError: If a function comes without `x`, or a `Fit` with `x` or `bounds`.

    Examples:
        The likelihood of a normal mean gives the familiar 1.96 standard errors to each side.

        >>> from uqopt.analysis import profile
        >>> profiles = profile(lambda x: (x[0] - 5) ** 2 / 2, [5.0], rng=1)
        >>> [round(end, 2) for end in profiles["x1"].interval]
        [3.04, 6.96]
    """
    run_options = take_run_options("profile", options, _KEYWORDS)
    if isinstance(target, Fit):
        if x is not None or "bounds" in options:
            raise TypeError("profile: expected neither x nor bounds with a Fit, which has its own")
        if (model := target._model) is None:
            raise ValueError("target: expected a Fit from calibrate, got one that has no model")
        function: Callable[..., Any] = model.objective
        plan = _plan_for_fit(target, level)
        options = {"constraints": model.constraints, **options}
        options["bounds"] = target.result.history.space
        run_options.setdefault("catch", model.catch)
    elif callable(target):
        if x is None:
            raise TypeError(expected("x", "the minimiser of the negative log-likelihood", x))
        scaling = make_scaling(x, options.get("sigma0"), options.get("bounds"))
        unknown = np.full((scaling.x0.size,) * 2, np.nan)
        function = target
        plan = Plan(scaling.x0, 0.5, half_width(level), False, scaling.sigma0, unknown)
    else:
        raise TypeError(expected("target", "a Fit or a negative log-likelihood", target))

    space = make_scaling(plan.x, None, options.get("bounds")).space
    profiler = Profiler(plan, _indices(space, parameters), **options)
    result = profiler.run(function, **run_options)
    base = profiler.state.base
    if base is None or np.isnan(base):
        reason = next(filter(None, result.history.reason), result.message)
        raise ValueError(f"profile: the run at the optimum gave no value: {reason}")

    def deviance(values: ArrayLike) -> FloatArray:
        rise = np.asarray(values) - base
        if isinstance(target, Fit) and not target.noise_known:
            # The noise level is a parameter too, and is at its best everywhere.
            n = target._basis.observations
            return np.asarray(n * np.log1p(np.maximum(rise / target.rss, 1e-15 - 1)))
        return np.asarray(rise / plan.unit)

    traces = profiler.state.traces or [Trace(i, s) for i in profiler.indices for s in (-1, 1)]
    found = {
        space.names[low.index]: _profile(space, plan, (low, high), base, deviance, level)
        for low, high in zip(traces[::2], traces[1::2], strict=True)
    }
    better = result.x if result.fun < base - (_BETTER + 6 * plan.blur) * plan.unit else None
    if better is not None:
        warnings.warn(
            f"profile found a better optimum, {result.fun:.7g} against {base:.7g}. "
            "Fit again from the profiles' `better`.",
            stacklevel=2,
        )
    return Profiles(found, better, result)


def _plan_for_fit(fit: Fit, level: float) -> Plan:
    if doubt := fit._basis.doubt:
        warnings.warn(
            f"profile: the intervals will be wrong. {doubt} See the fit's warnings.", stacklevel=3
        )
    unit = fit._basis.noise**2
    if not unit > 0:
        what = "a Fit with a noise level above 0, given or estimated"
        raise ValueError(expected("target", what, fit.noise))
    space, x, first = fit.result.history.space, fit.x, fit.result.history.sigma0
    per_unit = 1 / np.where(space.log, x * np.log(10), 1.0)
    # The first step sizes may come from a guess that was orders of magnitude too large.
    size = np.maximum(np.abs(x), np.nan_to_num(fit.stderr, nan=np.inf, posinf=np.inf))
    scale = np.where(space.log | (size == 0), first, np.minimum(first, size))
    covariance = fit.covariance * np.outer(per_unit, per_unit)
    height = half_width(level, None if fit.noise_known else fit.dof)
    # Nor do they, or the distance from 0, say anything where the data fix a parameter far better.
    spread = np.sqrt(np.diag(covariance))
    scale = np.where((spread > 0) & (spread < np.inf), np.minimum(scale, 100 * spread), scale)
    return Plan(x, unit, height, True, scale, covariance, fit._basis.luck / unit)


def _indices(space: Space, parameters: str | int | Iterable[str | int] | None) -> tuple[int, ...]:
    movable = np.flatnonzero((space.lower < space.upper) & ~space.integer).tolist()
    chosen = movable if parameters is None else parameters
    positions = {name: index for index, name in enumerate(space.names)}
    indices = [
        look_up("parameters", each, positions) if isinstance(each, str) else each
        for each in ([chosen] if isinstance(chosen, str | int | np.integer) else chosen)
    ]
    if not indices or not set(indices) <= set(movable):
        what = "names or positions of continuous parameters that are not fixed"
        raise ValueError(expected("parameters", what, parameters))
    return tuple(dict.fromkeys(map(int, indices)))


def _profile(
    space: Space,
    plan: Plan,
    sides: tuple[Trace, Trace],
    base: float,
    deviance: Callable[[ArrayLike], FloatArray],
    level: float,
) -> Profile:
    low, high = sides
    variable = space.variables[low.index]
    x = np.array([plan.x, *low.points, *high.points])
    order = x[:, low.index].argsort()
    return Profile(
        name=variable.name,
        estimate=plan.x.item(low.index),
        values=x[order, low.index],
        deviance=deviance([base, *low.values, *high.values])[order],
        x=x[order],
        level=level,
        threshold=deviance(base + plan.unit * plan.height**2).item(),
        interval=(
            variable.lower if low.end is None else low.end,
            variable.upper if high.end is None else high.end,
        ),
        open=(low.end is None, high.end is None),
        remarks=(_REMARKS.get(low.ending, ""), _REMARKS.get(high.ending, "")),
        _log=variable.log,
    )
