"""The `[uncertain]` inputs of a study file, given as engineers give them."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.uncertainty.inputs import Inputs, quantiles
from uqopt.common.checks import expected, look_up, number
from uqopt.simulators.words import fold
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section

_FINITE = number(ends="()", optional=True)
_POSITIVE = number(0, ends="()", optional=True)
LEAST_KEPT = 1e-6  # the share of a distribution that its truncation must keep


@attrs.frozen(kw_only=True)
class _DistributionKeys:
    distribution: str
    mean: float | None = attrs.field(default=None, validator=_FINITE)
    std: float | None = attrs.field(default=None, validator=_POSITIVE)
    lower: float | None = attrs.field(default=None, validator=_FINITE)
    upper: float | None = attrs.field(default=None, validator=_FINITE)
    mode: float | None = attrs.field(default=None, validator=_FINITE)
    shape: float | None = attrs.field(default=None, validator=_POSITIVE)
    scale: float | None = attrs.field(default=None, validator=_POSITIVE)


@attrs.frozen
class Truncated:
    """A distribution without what lies beyond two ends."""

    whole: Any
    lower: float
    upper: float

    def support(self) -> tuple[float, float]:
        low, high = self.whole.support()
        return max(low, self.lower), min(high, self.upper)

    def ppf(self, shares: Any) -> Any:
        low, high = self.whole.cdf([self.lower, self.upper])
        inside = np.clip(low + (high - low) * shares, 1e-300, 1 - 1e-16)
        return np.clip(self.whole.ppf(inside), self.lower, self.upper)


@attrs.frozen
class Shifted:
    """A value with an error added to it."""

    error: Any
    value: float

    def support(self) -> tuple[float, float]:
        low, high = self.error.support()
        return self.value + low, self.value + high

    def ppf(self, shares: Any) -> Any:
        return self.value + self.error.ppf(shares)


def read_uncertain(
    table: Section, variables: tuple[str, ...]
) -> tuple[dict[str, Any], dict[tuple[str, str], float]]:
    """The distributions by name, and the rank correlations by pairs of names."""
    distributions, correlation = {}, {}
    for name, entry in table.sections():
        if fold(name) == "id":
            raise entry.error("the name is taken by the column of ids; choose another")
        entry.require("distribution", 'distribution = "normal", mean = 4, std = 0.8')
        others = entry.section("correlation").values
        values = {key: value for key, value in entry.values.items() if key != "correlation"}
        given = attrs.evolve(entry, values=values).build(_DistributionKeys, KEYS["uncertain.*"])
        with entry.blame():
            distributions[name] = _distribution(given, is_error=name in variables)
            quantiles("distribution", distributions[name], np.array([1e-15, 0.5, 1 - 1e-15]))
            for other, value in others.items():
                if isinstance(value, bool) or not isinstance(value, int | float):
                    raise TypeError(expected(f"correlation.{other}", "a number", value))
                correlation[name, other] = value
    if distributions:
        with table.blame():
            Inputs.read(distributions, correlation)
    return distributions, correlation


def is_an_error(distribution: Any) -> bool:
    """Whether it lies round 0, so that beside a variable of its name it is added to that."""
    low, high = distribution.ppf(np.array([1e-3, 1 - 1e-3]))
    return bool(low <= 0 <= high or 0 in distribution.support())


def _distribution(given: _DistributionKeys, is_error: bool) -> Any:
    from scipy import stats

    name = str(given.distribution).lower()
    kind = name.removeprefix("truncated").lstrip("-_ ")
    forms = look_up("distribution", kind, _FORMS)
    values = {k: v for k, v in attrs.asdict(given).items() if v is not None and k != "distribution"}
    if values.get("lower", -math.inf) >= values.get("upper", math.inf):
        raise ValueError(expected("lower", f"less than upper = {given.upper:g}", given.lower))
    ends = {}
    if kind not in ("uniform", "triangular") or "std" in values:
        ends = {key: values.pop(key) for key in ("lower", "upper") if key in values}
    if name != kind and not values.keys() & {"lower", "upper"} and not ends:
        raise ValueError(f"a {name} distribution needs lower, upper or both")
    if is_error and list(values) == ["std"] and kind not in ("lognormal", "weibull"):
        values["mean"] = 0.0
    for keys, build in forms.items():
        if set(keys.split()) == values.keys():
            whole = build(stats, **values)
            break
    else:
        what = "; or ".join(keys.replace(" ", ", ") for keys in forms)
        raise ValueError(f"a {kind} distribution takes {what}. Got {', '.join(values) or 'none'}.")
    if not ends:
        return whole
    cut = Truncated(whole, ends.get("lower", -math.inf), ends.get("upper", math.inf))
    if np.diff(whole.cdf([cut.lower, cut.upper])).item() < LEAST_KEPT:
        raise ValueError(f"{' and '.join(ends)}: next to nothing of the distribution is left")
    return cut


def _ratio(mean: float, std: float) -> float:
    if mean <= 0:
        raise ValueError(expected("mean", "a positive number, as all of its values are", mean))
    return std / mean


def _lognormal(stats: Any, mean: float, std: float) -> Any:
    variance = math.log1p(_ratio(mean, std) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _weibull(stats: Any, mean: float, std: float) -> Any:
    from scipy.optimize import brentq

    wanted = math.log1p(_ratio(mean, std) ** 2)

    def excess(power: float) -> float:
        return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - wanted

    if not excess(1e-5) < 0 < excess(10):
        raise ValueError(expected("std", "between 1e-4 and 400 times the mean", std))
    power = brentq(excess, 1e-5, 10, xtol=1e-15)
    return stats.weibull_min(1 / power, scale=mean / math.gamma(1 + power))


def _gumbel(stats: Any, mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _triangular(stats: Any, lower: float, upper: float, mode: float | None = None) -> Any:
    if mode is not None and not lower <= mode <= upper:
        raise ValueError(expected("mode", f"a number from {lower:g} to {upper:g}", mode))
    peak = 0.5 if mode is None else (mode - lower) / (upper - lower)
    return stats.triang(peak, lower, upper - lower)


# For each distribution, the sets of keys that give it.
_FORMS: dict[str, dict[str, Callable[..., Any]]] = {
    "normal": {"mean std": lambda stats, mean, std: stats.norm(mean, std)},
    "lognormal": {"mean std": _lognormal},
    "uniform": {
        "lower upper": lambda stats, lower, upper: stats.uniform(lower, upper - lower),
        "mean std": lambda stats, mean, std: stats.uniform(mean - 3**0.5 * std, 12**0.5 * std),
    },
    "triangular": {
        "lower mode upper": _triangular,
        "lower upper": _triangular,
        "mean std": lambda stats, mean, std: stats.triang(0.5, mean - 6**0.5 * std, 24**0.5 * std),
    },
    "weibull": {
        "mean std": _weibull,
        "shape scale": lambda stats, shape, scale: stats.weibull_min(shape, scale=scale),
    },
    "gumbel": {"mean std": _gumbel},
}
