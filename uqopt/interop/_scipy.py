"""Any strategy as the `method` of `scipy.optimize.minimize`."""

import functools
import inspect
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, refuse_unknown
from uqopt.evaluation.settings import RUN_KEYWORDS
from uqopt.exit_reasons import ExitReason
from uqopt.interop._adapter import Adapter
from uqopt.minimizing import minimize
from uqopt.optimizer import Optimizer
from uqopt.result import Result
from uqopt.space import Real, Space, Variable, as_space
from uqopt.stopping import Defaults, MaxIterations, StepTolerance

_CONVERGED, _STOPPED, _NOTHING_FOUND, _STOPPED_BY_CALLBACK = 0, 1, 2, 99
_SCIPY_NAMES = {"maxfev": "budget", "maxfun": "budget", "seed": "rng"}


class ScipyMethod(Adapter):
    """`scipy.optimize.minimize(fun, x0, method=ScipyMethod("cmaes", rng=1))`.

    Args:
        method: A strategy's name or class.
        **options: The keywords of `uqopt.minimize`. scipy's `options` may hold them too, and
            both may hold `maxfev`, `maxiter`, `seed`, `disp` and `tol`, which is a step size
            relative to `sigma0`.
    """

    _supplied = ("x0", "bounds", "constraints", "callback")
    _other_keywords = (*RUN_KEYWORDS, *_SCIPY_NAMES, "maxiter", "tol", "disp")

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: FloatArray,
        args: tuple[Any, ...] = (),
        *,
        jac: object = None,
        hess: object = None,
        hessp: object = None,
        bounds: Any = None,
        constraints: Any = None,
        callback: Callable[..., object] | None = None,
        tol: float | None = None,
        maxiter: float | None = None,
        disp: bool = False,
        **options: Any,
    ) -> Any:
        """Called by scipy. Derivatives are not used."""
        named = {"tol": tol, "maxiter": maxiter, "disp": disp or None}
        options |= {name: value for name, value in named.items() if value is not None}
        settings = _in_our_terms(self._options) | _in_our_terms(self._known(options))
        tol, generations, shown = (settings.pop(name, None) for name in named)
        stop = settings.get("stop")
        if generations == 0:
            settings["budget"], generations = 1, None  # Only the start is evaluated.
        for limit, criterion in ((tol, StepTolerance), (generations, MaxIterations)):
            if limit is not None:
                stop = (Defaults() if stop is None else stop) | criterion(limit)
        space = _space(bounds, len(x0))
        result = minimize(
            functools.partial(_value, fun, args) if args or inspect.isroutine(fun) else fun,
            # scipy's own methods move a start into the bounds.
            np.clip(x0, space.lower, space.upper) if len(space) == len(x0) else x0,
            method=self._strategy,
            bounds=space,
            constraints=_constraints(constraints),
            callback=callback and functools.partial(_call_back, callback),
            **(settings | {"stop": stop}),
        )
        if shown:
            print(result)
        return _as_scipy(result)

    def _known(self, options: dict[str, Any]) -> dict[str, Any]:
        """scipy may pass new keywords, so unknown ones only warn."""
        from scipy.optimize import OptimizeWarning

        known = {}
        for name, value in options.items():
            try:
                refuse_unknown(self._strategy, [name], self._other_keywords)
            except TypeError as error:
                if value is not None:
                    warnings.warn(f"Ignored: {error}", OptimizeWarning, stacklevel=4)
            else:
                known[name] = value
        return known


def _in_our_terms(options: dict[str, Any]) -> dict[str, Any]:
    """`options` under our names, and with scipy's limits, which may be any number, as integers."""
    translated = {}
    for name, value in options.items():
        if name in ("maxiter", "maxfev", "maxfun") and value is not None:
            if not isinstance(value, numbers.Real) or not float(value) >= 0:
                raise ValueError(expected(name, "a number of at least 0", value))
            least = 0 if name == "maxiter" else 1
            value = None if value == math.inf else max(least, math.ceil(float(value)))
        elif name == "workers" and (value is None or callable(value)):
            value = 1  # A function such as `map` gives scipy's differences their workers.
        elif name == "workers" and value == -1:
            value = os.cpu_count() or 1
        translated[_SCIPY_NAMES.get(name, name)] = value
    return translated


def _space(bounds: Any, size: int) -> Space:
    if isinstance(bounds, Space) or not isinstance(bounds, Iterable):
        return as_space(bounds, size)
    items = list(bounds)
    if items and all(isinstance(item, Variable) for item in items):
        return Space(items)
    if len(items) == 2 and not any(isinstance(item, Sized) for item in items):
        items = [items]
    if len(items) < 2:
        items = (items or [(None, None)]) * size
    if len(items) != size or not all(isinstance(item, Sized) and len(item) == 2 for item in items):
        raise ValueError(expected("bounds", f"one (low, high) pair, or {size}", items))
    # In scipy these are always pairs, even two that fix both variables.
    pairs = ([np.asarray(end).item() for end in item] for item in items)
    return Space(Real(f"x{index}", *pair) for index, pair in enumerate(pairs, start=1))


def _constraints(given: Any) -> Any:
    """scipy takes any iterable of constraints, and ignores the keys that it does not know."""
    if isinstance(given, Mapping):
        return {key: given[key] for key in ("type", "fun", "args") if key in given}
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [_constraints(each) for each in given]
    return given


def _value(fun: Callable[..., Any], args: tuple[Any, ...], x: FloatArray) -> Any:
    value = fun(x, *args)
    return value[0] if x.ndim == 1 and type(value) in (list, tuple) and len(value) == 1 else value


def _call_back(callback: Callable[..., object], optimizer: Optimizer[Any]) -> bool:
    """Call a callback in the way that scipy does, and say whether it stops the run."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # Some built-in functions have no signature.
        wants_result = False
    try:
        if wants_result:
            callback(intermediate_result=_as_scipy(optimizer.result))
        else:
            callback(optimizer.result.x)
    except StopIteration:
        return True
    return False


def _as_scipy(result: Result) -> Any:
    from scipy.optimize import OptimizeResult

    fields = attrs.asdict(result, recurse=False)
    status = _CONVERGED if result.converged else _STOPPED if result.success else _NOTHING_FOUND
    interrupted = ExitReason.CALLBACK in result.reasons
    return OptimizeResult(
        {name: fields[name] for name in ("x", "fun", "nfev", "nit", "reasons", "seed", "history")},
        success=result.success and not interrupted,
        status=_STOPPED_BY_CALLBACK if interrupted else status,
        message=result.message,
        maxcv=result.violation,
        recommended=result.recommended,
    )
