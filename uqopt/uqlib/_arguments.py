"""Arguments as a MATLAB user writes them: [] for none, any letter case, doubles for integers."""

import math
import numbers
import sys
from collections.abc import Callable, Mapping, Sized
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, float_array, look_up, suggestion
from uqopt.space import Real, Space

Function: TypeAlias = Callable[[FloatArray], Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
OptionsLike: TypeAlias = Mapping[str, Any] | list[Any] | None


def is_empty(value: object) -> bool:
    """Whether `value` stands for MATLAB's []."""
    if isinstance(value, np.ndarray):
        return value.size == 0
    return value is None or (isinstance(value, Sized) and len(value) == 0)


def as_whole(value: Any) -> Any:
    """`value` as an int if it is a whole float; anything else is left for a check to refuse."""
    return int(value) if isinstance(value, float | np.floating) and value.is_integer() else value


def choose(name: str, value: object, *choices: str) -> str:
    """The one of `choices` that `value` is in some letter case."""
    key = value.lower() if isinstance(value, str) else value
    return look_up(name, key, {choice: choice for choice in choices})


class Options:
    """One structure of options, with the manual's defaults for those that are missing or empty."""

    def __init__(
        self, given: OptionsLike, defaults: Mapping[str, Any], label: str = "options"
    ) -> None:
        self.label, self._values = label, dict(defaults)
        if is_empty(given):
            return
        if not isinstance(given, Mapping):
            raise TypeError(expected(label, "a dict", given))
        names, seen = {name.lower(): name for name in defaults}, set()
        for key, value in given.items():
            name = names.get(str(key).lower())
            if name is None:
                raise ValueError(f"{label}: unknown option {key!r}. {suggestion(key, defaults)}")
            if name in seen:
                raise ValueError(f"{label}: expected {name} once, got it again as {key!r}")
            seen.add(name)
            if not is_empty(value):
                # To MATLAB, a number is a 1 x 1 matrix.
                single = isinstance(value, np.ndarray) and value.size == 1
                self._values[name] = value.item() if single else value

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def path(self, name: str) -> str:
        return f"{self.label}.{name}"

    def fill(self, name: str, default: object) -> None:
        """Set a default that depends on other options."""
        if self[name] is None:
            self._values[name] = default

    def count(self, name: str, minimum: int = 1) -> int:
        value = as_whole(self[name])
        check_whole(self.path(name), value, minimum)
        return int(value)

    def limit(self, name: str) -> int:
        """A count that may be infinite."""
        endless = isinstance(self[name], numbers.Real) and self[name] == math.inf
        return sys.maxsize // 2 if endless else self.count(name)

    def number(self, name: str, minimum: float = 0.0) -> float:
        value = self[name]
        if not isinstance(value, numbers.Real):
            raise TypeError(expected(self.path(name), "a number", value))
        if not float(value) >= minimum:
            raise ValueError(expected(self.path(name), f"a number of at least {minimum:g}", value))
        return float(value)

    def logical(self, name: str) -> bool:
        value = self[name]
        if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
            raise TypeError(expected(self.path(name), "True or False", value))
        return bool(value)

    def choice(self, name: str, *choices: str) -> str:
        return choose(self.path(name), self[name], *choices)

    def rates(self, strategy: Any, names: Mapping[str, str]) -> dict[str, Any]:
        """The `keywords` of the nested structure `Strategy`."""
        nested = Options(self["Strategy"], dict.fromkeys(names.values()), self.path("Strategy"))
        return nested.keywords(strategy, names)

    def keywords(self, strategy: Any, names: Mapping[str, str]) -> dict[str, Any]:
        """The options that are set, under the keywords of `strategy` that `names` maps to them.

        The strategy's own validators check them, under the manual's names.
        """
        given = {key: self[name] for key, name in names.items() if self[name] is not None}
        for key, value in given.items():
            field, path = getattr(attrs.fields(strategy), key), self.path(names[key])
            field.validator(None, field.evolve(name=path, alias=path), value)
        return given


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(expected(name, "a function of points (k, M)", value))


def vector(name: str, value: ArrayLike | None) -> FloatArray:
    """A scalar, a row or a column as a vector; of size 0 for an empty argument."""
    array = np.empty(0) if is_empty(value) else float_array(name, value)
    if array.squeeze().ndim > 1:
        raise ValueError(expected(name, "a scalar or a vector", array.shape))
    return array.ravel()


def replicated(name: str, value: ArrayLike | None, dim: int, default: ArrayLike) -> FloatArray:
    """`value` for each of `dim` variables, or `default` if it is empty."""
    array = vector(name, value)
    if array.size not in (0, 1, dim):
        raise ValueError(expected(name, f"one number or {dim}", array))
    return np.broadcast_to(array if array.size else default, dim).astype(np.float64)


def read_box(lb: ArrayLike | None, ub: ArrayLike | None, dim: int) -> Space:
    lower, upper = replicated("lb", lb, dim, -np.inf), replicated("ub", ub, dim, np.inf)
    if not (lower <= upper).all():
        raise ValueError(expected("lb and ub", "low <= high for each variable", (lb, ub)))
    return Space([Real(f"x{i + 1}", lower[i], upper[i]) for i in range(dim)])


def is_finite(box: Space) -> bool:
    return bool(np.isfinite([box.lower, box.upper]).all())


@attrs.frozen(eq=False)
class Start:
    """X0 and SIGMA0, each of shape (M,), with the box."""

    x0: FloatArray
    sigma0: FloatArray
    box: Space

    @classmethod
    def read(
        cls,
        x0: ArrayLike | None,
        sigma0: ArrayLike | None,
        lb: ArrayLike | None,
        ub: ArrayLike | None,
    ) -> "Start":
        given = {"x0": x0, "sigma0": sigma0, "lb": lb, "ub": ub}
        sizes = {name: vector(name, value).size for name, value in given.items()}
        dim = sizes["x0"] or max(1, *sizes.values())
        box = read_box(lb, ub, dim)
        for name in ("x0", "sigma0"):
            if not sizes[name] and not is_finite(box):
                raise ValueError(f"{name}: required unless lb and ub are finite")
        point = vector("x0", x0) if sizes["x0"] else box.lower / 2 + box.upper / 2
        box.check("x0", point[None], inside=False)
        return cls(point, replicated("sigma0", sigma0, dim, box.upper / 6 - box.lower / 6), box)

    @property
    def dim(self) -> int:
        return len(self.box)


@attrs.frozen
class UserObjective:
    """FUN, which gets points (k, M); one row at a time unless it is vectorized."""

    # The manual counts every call, so no point is repeated to tell an outage from a bad design.
    confirm_failures: ClassVar[bool] = False

    fun: Function
    vectorized: bool = True

    def __attrs_post_init__(self) -> None:
        check_function("fun", self.fun)

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.vectorized:
            return self._values(x)
        return np.concatenate([self._values(row[None]) for row in x])

    def _values(self, x: FloatArray) -> FloatArray:
        returned = self.fun(x.copy())
        if returned is None:
            raise TypeError(expected("fun", "it to return numbers", returned))
        values = float_array("the value of fun", returned)
        if values.size != len(x) or values.squeeze().ndim > 1:
            hint = " (or set options.isVectorized to False)" if len(x) > 1 else ""
            what = f"one value for each of the {len(x)} rows of its argument{hint}"
            raise ValueError(f"fun: expected {what}, got shape {values.shape}")
        return values.ravel()
