"""The stopping rules and the History that `uq_ceo` and `uq_cmaes` share."""

import math
from typing import Any

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import MaxIterations, Stall, StoppingCriterion, ValueTolerance
from uqopt.uqlib._display import Display
from uqopt.uqlib._options import Options
from uqopt.uqlib._outputs import Struct, table
from uqopt.uqlib._search import Flag


def generation_rules(options: Options) -> dict[Flag, StoppingCriterion]:
    window = options.limit("nStallMax")
    flat = ValueTolerance(options.number("TolFun"), generations=window, rtol=0.0)
    return {
        Flag.MAX_ITER: MaxIterations(options.limit("MaxIter")),
        Flag.STALL: Stall(window),
        Flag.TOL_FUN: flat & MaxIterations(window + 1),
    }


@attrs.define
class GenerationLog:
    """A row for each generation of `dim` variables, whose `sigma` has the shape `sigma_shape`."""

    display: Display
    dim: int
    sigma_shape: tuple[int, ...]
    rows: list[dict[str, Any]] = attrs.Factory(list)

    def note(
        self,
        optimizer: Optimizer[Any],
        generation: Generation,
        mean: FloatArray,
        sigma: FloatArray | float,
        parents: int,
    ) -> None:
        top, progress = generation.order[0], optimizer.progress
        centre, best = optimizer.domain.scaling.to_user(np.array([mean, generation.x[top]]))
        value, selected = generation.values[top], generation.values[generation.order[:parents]]
        selected = selected[~np.isnan(selected)]
        median = np.median(selected) if selected.size else math.nan
        self.rows.append(
            {"Xmean": centre, "sigma": sigma, "Xbest": best, "fitbest": value, "fitmedian": median}
        )
        self.display.iteration(progress.nit, progress.nfev, value, progress.best)

    def fields(self, x0: FloatArray) -> Struct:
        """OUTPUT's `History` and `lastgeneration`."""
        point = (self.dim,)
        shapes = {"Xmean": point, "sigma": self.sigma_shape, "Xbest": point}
        last = Struct(Xmean=x0, Xbest=np.full(point, math.nan), bestfitness=math.nan)
        if self.rows:
            row = self.rows[-1]
            last = Struct(Xmean=row["Xmean"], Xbest=row["Xbest"], bestfitness=float(row["fitbest"]))
        history = table(self.rows, shapes | {"fitbest": (), "fitmedian": ()})
        return Struct(History=history, lastgeneration=last)
