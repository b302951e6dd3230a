"""Any strategy as the `method` of `scipy.optimize.minimize`."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.checks import refuse_unknown
from uqopt.exit_reasons import ExitReason
from uqopt.interop._adapter import Adapter
from uqopt.minimizing import minimize
from uqopt.optimizer import Optimizer
from uqopt.result import Result
from uqopt.space import Real, Space, as_space
from uqopt.stopping import Defaults, MaxIterations, StepTolerance

_CONVERGED, _STOPPED, _NOTHING_FOUND, _STOPPED_BY_CALLBACK = 0, 1, 2, 99
_SCIPY_NAMES = {"maxfev": "budget", "maxfun": "budget", "seed": "rng"}


class ScipyMethod(Adapter):
    """`scipy.optimize.minimize(fun, x0, method=ScipyMethod("cmaes", rng=1))`.

    Args:
        method: A strategy's name or class.
        **options: The keywords of `uqopt.minimize`. scipy's `options` may hold them too, and
            also `maxfev`, `maxiter` and `disp`. Its `tol` is a step size relative to `sigma0`.
    """

    _supplied = ("x0", "bounds", "constraints", "callback")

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
        maxiter: int | None = None,
        disp: bool = False,
        **options: Any,
    ) -> Any:
        """Called by scipy. Derivatives are not used."""
        settings = self._options | self._known(options)
        stop = settings.get("stop")
        for limit, criterion in ((tol, StepTolerance), (maxiter, MaxIterations)):
            if limit is not None:
                stop = (Defaults() if stop is None else stop) | criterion(limit)  # type: ignore[arg-type]
        space = _space(bounds, len(x0))
        result = minimize(
            functools.partial(_with_args, fun, args) if args else fun,
            # scipy's own methods move a start into the bounds.
            np.clip(x0, space.lower, space.upper) if len(space) == len(x0) else x0,
            method=self._strategy,
            bounds=space,
            constraints=constraints,
            callback=callback and functools.partial(_call_back, callback),
            **(settings | {"stop": stop}),
        )
        if disp:
            print(result)
        return _as_scipy(result)

    def _known(self, options: dict[str, Any]) -> dict[str, Any]:
        """`options` under our names. scipy may pass new keywords, so others only warn."""
        from scipy.optimize import OptimizeWarning

        known = {}
        for name, value in options.items():
            ours = _SCIPY_NAMES.get(name, name)
            try:
                refuse_unknown(self._strategy, [ours], self._run_keywords)
            except TypeError as error:
                if value is not None:
                    warnings.warn(f"Ignored: {error}", OptimizeWarning, stacklevel=4)
            else:
                known[ours] = value
        return known


def _space(bounds: Any, size: int) -> Space:
    if isinstance(bounds, list | tuple | np.ndarray) and np.shape(bounds) == (size, 2):
        # In scipy these are always pairs, even two that fix both variables.
        return Space(Real(f"x{index}", *pair) for index, pair in enumerate(bounds, start=1))
    return as_space(bounds, size)


def _with_args(fun: Callable[..., Any], args: tuple[Any, ...], x: FloatArray) -> Any:
    return fun(x, *args)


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
