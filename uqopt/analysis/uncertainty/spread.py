"""The result of a propagation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.uncertainty.inputs import Inputs
from uqopt.analysis.uncertainty.output import Estimate, OutputSpread
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, look_up
from uqopt.common.tables import html_table, text_table
from uqopt.result import AnalysisResult

MOST_SHOWN = 8  # outputs in the printed table, each of which costs a fit


@attrs.frozen(eq=False, repr=False, kw_only=True, slots=False, getstate_setstate=True)
class Spread(AnalysisResult):
    """How the outputs scatter, and which inputs make them do so.

    Each figure has the form of the function's result: a number, an array, or a dict by output.
    `spread["name"]` is the spread of one output alone. A figure's `_interval` is the pair of ends
    of its 95% error bar, which includes the surrogate's error.

    It also has `nfev`, `nfail`, `reasons`, `seed` and `history`, of the simulator's runs.
    """

    _inputs: Inputs
    _x: FloatArray
    _values: dict[str, FloatArray]  # each (n, ...), with NaN where a run lacks it
    _drawn: BoolArray
    _fitted: dict[str, OutputSpread] = attrs.Factory(dict)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs. A plain number is `value`, and a plain array `y`."""
        return tuple(self._values)

    def __getitem__(self, output: str) -> "Spread":
        return attrs.evolve(self, values={output: look_up("output", output, self._values)})

    @property
    def mean(self) -> Any:
        """The expected value."""
        return self._figure(lambda each: each.mean().value)

    @property
    def mean_interval(self) -> Any:
        """The error bar of `mean`."""
        return self._interval(OutputSpread.mean)

    @property
    def std(self) -> Any:
        """The standard deviation."""
        return self._figure(lambda each: each.std().value)

    @property
    def std_interval(self) -> Any:
        """The error bar of `std`."""
        return self._interval(OutputSpread.std)

    def quantile(self, probability: Any) -> Any:
        """The value that is not exceeded with a given probability.

        Args:
            probability: A number between 0 and 1, or an array of them.

        Returns:
            The quantile of each output, with the axes of `probability` last.

        Raises:
            ValueError: If a probability is not between 0 and 1.
        """
        return self._figure(lambda each: _quantiles(each, probability)[..., 0])

    def quantile_interval(self, probability: Any) -> Any:
        """The error bar of `quantile`.

        Args:
            probability: A number between 0 and 1, or an array of them.

        Returns:
            For each output, the lower and the upper end, each in the form of `quantile`.

        Raises:
            ValueError: If a probability is not between 0 and 1.
        """
        return self._interval(lambda each: np.moveaxis(_quantiles(each, probability), -1, 0))

    @property
    def first_order(self) -> Any:
        """By input, the share of the variance that it causes alone."""
        return self._indices(0, with_interval=False)

    @property
    def first_order_interval(self) -> Any:
        """The error bars of `first_order`."""
        return self._indices(0, with_interval=True)

    @property
    def total_order(self) -> Any:
        """By input, the share of the variance that it has a part in."""
        return self._indices(1, with_interval=False)

    @property
    def total_order_interval(self) -> Any:
        """The error bars of `total_order`."""
        return self._indices(1, with_interval=True)

    @property
    def surrogate_error(self) -> Any:
        """The share of the variance that the surrogate misses, by leave-one-out."""
        return self._figure(lambda each: each.error)

    @property
    def message(self) -> str:
        """What the figures rest on, and all that speaks against them."""
        return " ".join(self._remarks(self._scalars)) or "The surrogate fits the runs well."

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    @functools.cached_property
    def _scalars(self) -> dict[str, OutputSpread]:
        """Each output, or each entry of one, by its label."""
        return {
            label: spread for name in self._values for label, spread in self._entries(name).items()
        }

    def _entries(self, name: str) -> dict[str, OutputSpread]:
        values, found = self._values[name], {}
        for index in np.ndindex(values.shape[1:]):
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            good = np.isfinite(y := values[:, *index])
            new = OutputSpread(self._inputs, self._x[good], y[good], self._drawn[good])
            found[label] = self._fitted.setdefault(label, new)
        return found

    def _by_output(self, get: Callable[[str], Any]) -> Any:
        found = {name: get(name) for name in self._values}
        return found if len(found) > 1 else found.popitem()[1]

    def _array(self, name: str, get: Callable[[OutputSpread], Any]) -> Any:
        found = np.array([get(each) for each in self._entries(name).values()])
        found = found.reshape(self._values[name].shape[1:] + found.shape[1:])
        return found if found.ndim else float(found)

    def _ends(self, name: str, get: Callable[[OutputSpread], Any]) -> tuple[Any, Any]:
        return self._array(name, lambda e: get(e)[1]), self._array(name, lambda e: get(e)[2])

    def _figure(self, get: Callable[[OutputSpread], Any]) -> Any:
        return self._by_output(lambda name: self._array(name, get))

    def _interval(self, get: Callable[[OutputSpread], Any]) -> Any:
        return self._by_output(lambda name: self._ends(name, get))

    def _indices(self, order: int, *, with_interval: bool) -> Any:
        if self._inputs.correlated:
            raise ValueError(self._refusal())

        def of_input(name: str, i: int) -> Any:
            if with_interval:
                return self._ends(name, lambda each: each.indices[order][i])
            return self._array(name, lambda each: each.indices[order][i].value)

        names = self._inputs.names
        return self._by_output(lambda name: {n: of_input(name, i) for i, n in enumerate(names)})

    def _refusal(self) -> str:
        names = ", ".join(map(repr, self._inputs.correlated))
        return f"Sobol indices need independent inputs, but these are correlated: {names}."

    def _table(self) -> tuple[list[tuple[str, ...]], list[str]]:
        shown = dict(list(self._scalars.items())[:MOST_SHOWN])
        spreads = shown.values()
        rows = [
            ("", *shown),
            ("mean", *(str(each.mean()) for each in spreads)),
            ("std", *(str(each.std()) for each in spreads)),
            *(
                (f"{p:.0%} quantile", *(str(each.quantile(p)) for each in spreads))
                for p in (0.05, 0.5, 0.95)
            ),
            ("surrogate error", *(f"{each.error:.2g}" for each in spreads)),
        ]
        remarks = [f"{self.nfev} runs. The error bars are 95% intervals.", *self._remarks(shown)]
        if self._inputs.correlated:
            remarks.append(self._refusal())
        else:
            rows += [
                (f"{kind} {name}", *(_share(each.indices[order][i]) for each in spreads))
                for order, kind in enumerate(("first order,", "total,"))
                for i, name in enumerate(self._inputs.names)
            ]
        if more := len(self._scalars) - len(shown):
            remarks.append(f"{more} more outputs are not shown.")
        return rows, remarks

    def _remarks(self, spreads: dict[str, OutputSpread]) -> list[str]:
        def listed(test: Callable[[OutputSpread], bool]) -> str:
            labels = [label for label, each in spreads.items() if test(each)]
            return ", ".join(labels[:MOST_SHOWN]) + " and more" * (len(labels) > MOST_SHOWN)

        remarks, made = [], len(self._x)
        if labels := listed(lambda each: math.isnan(each.error)):
            remarks.append(
                f"There are too few good runs for a surrogate of {labels}, so there are no Sobol "
                "indices, and the other figures come from the plain sample."
            )
        if labels := listed(lambda each: each.blend is not None and not each.trusted):
            remarks.append(
                f"The surrogate of {labels} is poor, so the moments and quantiles come from the "
                "plain sample, and the Sobol indices are only a rough guide. Raise the budget."
            )
        if labels := listed(lambda each: each.constant):
            remarks.append(f"No input has any effect on {labels}: check that they reach it.")
        if failed := made - min(len(each.y) for each in spreads.values()):
            remarks.append(
                f"{failed} of {made} runs failed or lacked an output. The figures may be biased, "
                "and the error bars do not allow for it: a surrogate fills the gaps as if nothing "
                "new happened there, and a plain sample leaves them out. A quantile's probability "
                f"can be off by about {failed / made:.2g}."
            )
        return remarks


def _share(index: Estimate) -> str:
    text = f"{index.value:.3f} ({index.low:.3f} to {index.high:.3f})"
    return "unknown" if math.isnan(index.value) else text


def _quantiles(output: OutputSpread, probability: Any) -> FloatArray:
    """The estimates along a last axis of length 3."""
    shares = np.asarray(probability)
    if shares.dtype.kind != "f" or not np.all((shares > 0) & (shares < 1)):
        raise ValueError(expected("probability", "a number between 0 and 1", probability))
    return np.reshape([output.quantile(each) for each in shares.flat], (*shares.shape, 3))
