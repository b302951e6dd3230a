"""What is uncertain about a design."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.uncertainty.inputs import fingerprint, quantiles
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, look_up
from uqopt.space import Real, Space, Variable
from uqopt_sampling import space_filling

_TAIL = 1e-12


@attrs.frozen(eq=False)
class Uncertainty:
    """Independent random inputs: errors added to design variables, and further parameters."""

    design: Space
    perturbations: Mapping[str, Any]
    parameters: Mapping[str, Any]
    beyond_bounds: bool

    @classmethod
    def read(
        cls, design: Space, perturbations: Any, parameters: Any, beyond_bounds: bool
    ) -> "Uncertainty":
        """Check the arguments of `RobustDesign` that have these names."""
        if perturbations is None:
            perturbations = {}
        elif not isinstance(perturbations, Mapping):
            several = isinstance(perturbations, list | tuple)
            for_all = [perturbations if variable.ordered else None for variable in design]
            listed = perturbations if several else for_all
            if len(listed) != len(design):
                what = f"one distribution, a dict by name, or a list of {len(design)}"
                raise ValueError(expected("perturbations", what, perturbations))
            perturbations = dict(zip(design.names, listed, strict=True))
        variables = dict(zip(design.names, design, strict=True))
        for name, distribution in perturbations.items():
            variable = look_up("perturbations", name, variables)
            if distribution is not None and not variable.ordered:
                raise ValueError(f"perturbations: no error can be added to the choice {name!r}")
            if distribution is not None and variable.lower == variable.upper and not beyond_bounds:
                raise ValueError(
                    f"perturbations: variable {name!r} is fixed, so its bounds would undo them. "
                    "Give it None, or pass beyond_bounds=True"
                )
        parameters = {} if parameters is None else parameters
        if not isinstance(parameters, Mapping):
            raise TypeError(expected("parameters", "a dict of names to distributions", parameters))
        for name in parameters.keys() & variables:
            raise ValueError(expected("parameters", "names that no design variable has", name))
        errors = {n: perturbations[n] for n in variables if perturbations.get(n) is not None}
        if not errors and not parameters:
            raise ValueError("expected perturbations or parameters, got neither")
        uncertainty = cls(design, errors, dict(parameters), beyond_bounds)
        uncertainty.fingerprint()  # It refuses what is no distribution.
        return uncertainty

    def fingerprint(self) -> dict[str, Any]:
        """Plain data by which a store notices that the distributions were changed."""
        return {label: fingerprint(label, each) for label, each in self._inputs().items()}

    def run_space(self) -> Space:
        """The variables of one run: the design's, and then the parameters."""
        variables = [self._envelope(variable) for variable in self.design]
        for name, distribution in self.parameters.items():
            ends = quantiles(f"parameters[{name!r}]", distribution, np.array([_TAIL, 1 - _TAIL]))
            variables.append(Real(name, *ends))
        return Space(variables)

    def common_shares(self, n: int, seed: int) -> FloatArray:
        """Sobol points (n, inputs), moved to the middles of n equal strata of each input.

        Every design sees these same points, so a chance offset in them would shift the optimum.
        """
        ranks = self.fresh_shares(n, seed).argsort(axis=0).argsort(axis=0)
        return (ranks + 0.5) / n

    def fresh_shares(self, n: int, seed: int | np.random.Generator) -> FloatArray:
        """Scrambled Sobol points, each exactly uniform, shape (n, inputs)."""
        return np.clip(space_filling(n, self.dim, rng=seed), 2 * _TAIL, 1 - 2 * _TAIL)

    @property
    def dim(self) -> int:
        """The number of random inputs."""
        return len(self.perturbations) + len(self.parameters)

    def draws(self, shares: FloatArray) -> FloatArray:
        """The errors, and then the parameters, at these shares of their distributions."""
        pairs = zip(self._inputs().items(), shares.T, strict=True)
        return np.column_stack([quantiles(*pair, column) for pair, column in pairs])

    def perturbed(self, designs: FloatArray, errors: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Each of k designs with each of n errors, and which were moved back into the bounds."""
        space = self.design
        x = np.repeat(designs, len(errors), axis=0)
        columns = [space.names.index(name) for name in self.perturbations]
        x[:, columns] += np.tile(errors, (len(designs), 1))
        x = np.where([each.discrete and not each.listed for each in space], np.round(x), x)
        inside = x if self.beyond_bounds else np.clip(x, space.lower, space.upper)
        return inside, np.asarray((inside != x).any(axis=1))

    def runs(self, designs: FloatArray, shares: FloatArray) -> tuple[FloatArray, BoolArray]:
        """The k n points to run, design by design, and which were moved back into the bounds."""
        errors, parameters = np.hsplit(self.draws(shares), [len(self.perturbations)])
        x, clipped = self.perturbed(designs, errors)
        return np.hstack([x, np.tile(parameters, (len(designs), 1))]), clipped

    def _inputs(self) -> dict[str, Any]:
        groups = {"perturbations": self.perturbations, "parameters": self.parameters}
        return {
            f"{group}[{name!r}]": distribution
            for group, members in groups.items()
            for name, distribution in members.items()
        }

    def _envelope(self, variable: Variable) -> Variable:
        perturbed = variable.name in self.perturbations
        if variable.listed:
            # A part from a catalogue is made to a tolerance, so its true size is not on the list.
            return Real(variable.name) if perturbed else variable
        if variable.discrete or (self.beyond_bounds and perturbed):
            return type(variable)(variable.name)
        return variable
