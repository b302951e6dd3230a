"""All that has a name in a study: variables, their catalogues' columns, outputs and formulas."""

import contextlib
import functools
import graphlib
import hashlib
import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from uqopt.common.checks import expected, suggestion
from uqopt.simulators.catalogues import Catalogue, Cell
from uqopt.simulators.formulas import CONSTANTS, Formula
from uqopt.simulators.operations import FormulaError, Value
from uqopt.space import Choice, Discrete, Integer, Real, Space, Variable

# A quantity that has no value holds the reason, which is raised where the value is needed.
Values: TypeAlias = dict[str, Value | FormulaError]

_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 1000


@attrs.frozen
class CatalogueColumn:
    """The cells of one column, by the value of the variable that picks the row."""

    variable: str
    cells: dict[Any, Cell]


@attrs.frozen(slots=False)
class Quantities:
    """Checks the names in formulas, and works out their values.

    Attributes:
        columns: By names such as `d1.price`.
        formulas: In an order in which each comes after those that it uses.
    """

    space: Space
    outputs: tuple[str, ...] = ()
    columns: dict[str, CatalogueColumn] = attrs.Factory(dict)
    formulas: dict[str, Formula] = attrs.Factory(dict)

    @classmethod
    def of(
        cls,
        space: Space,
        outputs: Iterable[str],
        formulas: Mapping[str, str],
        catalogues: Mapping[str, Catalogue],
    ) -> Self:
        """Raises a `FormulaError` that begins with the name of the faulty formula."""
        parsed = {}
        known = cls(space, tuple(outputs), _columns(space, catalogues))
        for name, text in formulas.items():
            if name in known.names:
                kind = "an output" if name in known.outputs else "a variable"
                raise FormulaError(f"{name}: the name is taken by {kind}; choose another")
            parsed[name] = _named(name, Formula.parse, text)
        known = attrs.evolve(known, formulas=parsed)
        parsed = {name: _named(name, known.resolved, each) for name, each in parsed.items()}
        uses = {name: [n for n in each.names if n in parsed] for name, each in parsed.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise FormulaError(f"{cycle[0]}: is in a cycle: {' -> '.join(cycle)}") from None
        return attrs.evolve(known, formulas={name: parsed[name] for name in order})

    @functools.cached_property
    def names(self) -> dict[str, str]:
        """Each name as it was declared, by its composed form, which formulas have."""
        declared = *self.space.names, *self.columns, *self.outputs, *self.formulas
        return {unicodedata.normalize("NFC", name): name for name in declared} | {
            name: name for name in declared
        }

    def resolved(self, formula: Formula) -> Formula:
        """`formula` with the names as they were declared, if all of them mean one thing."""
        for name in formula.names:
            if name not in self.names and name not in CONSTANTS:
                hint = suggestion(name, self.choices_for(name))
                raise FormulaError(f"unknown name {name[:60]!r}. {hint}")
            if name in self.outputs and name in self.space.names:
                raise FormulaError(f"{name!r} is both a variable and an output; rename one")
        formula = formula.renamed(self.names)
        for name, label in formula.compared_labels():
            if (labels := self._labels(name)) is not None and label not in labels:
                hint = suggestion(label, labels) if labels else "It is a number."
                raise FormulaError(f"{name} is never {label!r}. {hint}")
        return formula

    def choices_for(self, unknown: str) -> list[str]:
        """The names to offer for an unknown one: of the columns, only those of its variable."""
        variable = unknown.rpartition(".")[0]
        own = [name for name, column in self.columns.items() if column.variable == variable]
        return own or [name for name in self.names if name not in self.columns]

    def undeclared(self, names: Iterable[str], formulas: Mapping[str, str]) -> list[str]:
        """Of these names, and those that the formulas use, the ones that can only be outputs."""
        found = list(names)
        for text in formulas.values():
            with contextlib.suppress(FormulaError):  # It is reported along with other faults.
                found += [name for name in Formula.parse(text).names if name not in CONSTANTS]
        catalogued = {column.variable for column in self.columns.values()}
        return [
            name
            for name in dict.fromkeys(found)
            if not (name in formulas or name in self.names or name.partition(".")[0] in catalogued)
        ]

    def sources(self, names: Iterable[str]) -> list[str]:
        """These names, and all that their values depend on."""
        found = list(dict.fromkeys(names))
        seen = set(found)
        for name in found:
            uses = self.formulas[name].names if name in self.formulas else ()
            for used in [self.columns[name].variable] if name in self.columns else uses:
                if used not in seen and used in self.names:
                    found.append(used)
                    seen.add(used)
        return found

    def outputs_behind(self, names: Iterable[str]) -> list[str]:
        return [name for name in self.sources(names) if name in self.outputs]

    def variables_behind(self, names: Iterable[str]) -> list[Variable]:
        sources = set(self.sources(names)) - set(self.outputs)
        return [variable for variable in self.space if variable.name in sources]

    def only(self, names: Iterable[str]) -> Self:
        """Without the columns and formulas that these names do not depend on."""
        used = set(self.sources(names))
        return attrs.evolve(
            self,
            columns={name: each for name, each in self.columns.items() if name in used},
            formulas={name: each for name, each in self.formulas.items() if name in used},
        )

    def values(self, params: Mapping[str, Any], outputs: Mapping[str, Any] | None = None) -> Values:
        """Of every quantity in one run. Before the run, `outputs` is None."""
        values: Values = {}
        for name in self.space.names:
            value = params.get(name, math.nan)
            lacking = isinstance(value, float) and math.isnan(value)
            values[name] = FormulaError(f"variable {name!r} has no value") if lacking else value
        for name, column in self.columns.items():
            key = params.get(column.variable)
            lacking = (cell := column.cells.get(key)) is None
            values[name] = (
                FormulaError(f"{name} has no value in the row {key}") if lacking else cell
            )
        for name in self.outputs:
            if outputs is not None and name in outputs:
                array = np.asarray(outputs[name], dtype=np.float64)
                values[name] = array.ravel() if array.ndim else array.item()
            elif outputs is not None or name not in values:
                values[name] = FormulaError(f"output {name!r} is missing")
        for name, formula in self.formulas.items():
            try:
                values[name] = formula(values)
            except FormulaError as error:
                inherited = any(error is values.get(used) for used in formula.names)
                values[name] = error if inherited else FormulaError(f"formula {name!r}: {error}")
        return values

    def formula_values(self, params: Mapping[str, Any], outputs: Mapping[str, Any]) -> Values:
        """Those of the formulas that have one in this run, with a list for a vector."""
        values = self.values(params, outputs) if self.formulas else {}
        return {
            name: value.astype(float).tolist() if isinstance(value, np.ndarray) else value
            for name in self.formulas
            if not isinstance(value := values[name], FormulaError)
        }

    def describe(self, names: Iterable[str]) -> dict[str, str]:
        """The formulas and columns that these names depend on, for a store to compare."""
        used = self.only(names)
        described = {name: formula.text for name, formula in used.formulas.items()}
        for name, column in used.columns.items():
            cells = sorted(column.cells.items(), key=repr)
            described[name] = hashlib.sha256(repr(cells).encode()).hexdigest()
        return dict(sorted(described.items()))

    def samples(self, formula: Formula) -> list[Value]:
        """Values that a formula of the variables takes, all over their ranges."""
        found = []
        for values in self._sampled:
            try:
                found.append(formula(values))
            except FormulaError:
                continue
        return found

    def range_of(self, name: str, formula: Formula) -> Variable:
        """A variable with about the values of `formula`, by which to judge a number format."""
        values, sources = self.samples(formula), self.variables_behind(formula.names)
        if any(isinstance(value, np.ndarray) for value in values):
            raise FormulaError("expected one number or a label, got a vector")
        if any(isinstance(value, str | bool | None) for value in values):
            return Choice(name, list(dict.fromkeys(map(str, values))))
        if not values:
            return Real(name)
        whole = all(isinstance(value, int) for value in values)
        if all(variable.listed or variable.size == 1 for variable in sources):
            return Discrete(name, {v if whole else float(f"{v:.12g}") for v in values})
        kind = Integer if whole else Real
        if any(math.isinf(variable.upper - variable.lower) for variable in sources):
            return kind(name)
        log = min(values) > 0 and any(variable.log for variable in sources)
        return kind(name, min(values), max(values), log=log)

    @functools.cached_property
    def _sampled(self) -> list[Values]:
        listed = [int(variable.size) for variable in self.space if variable.listed]
        count = min(max([_FEWEST_SAMPLES, *listed]), _MOST_SAMPLES) + 2
        rng = np.random.default_rng(0)
        x = np.column_stack([_spread(variable, count, rng) for variable in self.space])
        return [self.values(self.space.params(point)) for point in x]

    def _labels(self, name: str) -> list[str] | None:
        """The texts that a variable or a column can be; None for any other quantity."""
        if name in self.columns:
            return [cell for cell in self.columns[name].cells.values() if isinstance(cell, str)]
        for variable in self.space:
            if variable.name == name:
                return [each for each in getattr(variable, "options", ()) if isinstance(each, str)]
        return None


def _named(name: str, step: Any, given: Any) -> Formula:
    try:
        formula: Formula = step(given)
    except FormulaError as error:
        raise FormulaError(f"{name}: {error}") from None
    return formula


def _columns(space: Space, catalogues: Mapping[str, Catalogue]) -> dict[str, CatalogueColumn]:
    """Each column under its own name, and under that in lower case."""
    variables, columns = {variable.name: variable for variable in space}, {}
    for name, catalogue in catalogues.items():
        variable = variables.get(name)
        values = getattr(variable, "values", None) or getattr(variable, "options", None)
        if not values or not set(values) <= set(catalogue.keys):
            what = "a variable of its rows, as from Catalogue.variable"
            raise ValueError(expected(f"catalogues[{name!r}]", what, variable))
        for title, cells in catalogue.columns.items():
            column = CatalogueColumn(name, dict(zip(catalogue.keys, cells, strict=True)))
            columns[f"{name}.{title}"] = column
            columns.setdefault(f"{name}.{title.lower()}", column)
    return {name: column for name, column in columns.items() if name not in variables}


def _spread(variable: Variable, count: int, rng: np.random.Generator) -> list[float]:
    """Entries of x: the two ends, then ends at random, which make corners, then any."""
    shares = np.concatenate([[0, 1], rng.integers(2, size=count // 2), rng.random(count)])[:count]
    if variable.listed:
        each = np.linspace(0, 1, min(int(variable.size), count - 2))
        shares[2:] = rng.permutation(np.resize(each, count - 2))
    low = variable.lower if math.isfinite(variable.lower) else min(variable.upper, 0) - 10
    high = variable.upper if math.isfinite(variable.upper) else max(low, 0) + 10
    ends = variable.to_axis(np.array([low, high]))
    ends = np.log(ends) if variable.log else ends
    places = ends[0] * (1 - shares) + ends[1] * shares
    entries = variable.from_axis(np.exp(places) if variable.log else places)
    return [variable.nearest(entry) for entry in entries.tolist()]
