"""The stopping rules and the History that the two (1+1) optimizers share."""

from typing import Any

import attrs
import numpy as np

from uqopt.checks import expected
from uqopt.generation import Generation, Standing
from uqopt.stopping import MaxIterations
from uqopt.strategies.one_plus_one_cmaes import OnePlusOneCMAES
from uqopt.uqlib._display import Display
from uqopt.uqlib._options import Options
from uqopt.uqlib._outputs import Struct, table
from uqopt.uqlib._problem import Start, replicated
from uqopt.uqlib._search import Flag, Rules, When, in_user_units


@attrs.define
class OffspringLog:
    """A row for each offspring, and what the manual's rules count.

    Attributes:
        accepted: The values of the offspring that became the parent.
        failures: Evaluated offspring since the last of those. Infeasible ones do not count.
    """

    display: Display
    rows: list[dict[str, Any]] = attrs.Factory(list)
    accepted: list[float] = attrs.Factory(list)
    failures: int = 0

    def note(self, optimizer: OnePlusOneCMAES, offspring: Generation, parent: Standing) -> None:
        """Record one update, before which the parent had the standing `parent`."""
        if offspring.numbers[0] == 0:
            return  # x0 is evaluated, but is no iteration.
        value, progress = offspring.values.item(), optimizer.progress
        success = bool(offspring.feasible[0]) and offspring.standing(0) <= parent
        if success:
            self.accepted.append(value)
            self.failures = 0
        elif not offspring.skipped[0]:
            self.failures += 1
        x = optimizer.domain.scaling.to_user(offspring.x)[0]
        if not optimizer.domain.contains(offspring.x):
            x = optimizer.domain.scaling.x0 + in_user_units(optimizer, offspring.x[0])
        sigma = in_user_units(optimizer, optimizer.state.sigma)
        status = -1 if offspring.skipped[0] else int(success)
        self.rows.append(
            {"x": x, "fval": value, "gval": offspring.ineq[0], "sigma": sigma, "status": status}
        )
        self.display.iteration(len(self.rows), progress.nfev, value, progress.best)

    def rules(self, options: Options, start: Start) -> Rules:
        options.fill("MaxIter", 1000 * (start.dim + 5) ** 2)
        window, tol_fun = options.limit("nStallMax"), options.number("TolFun")
        name, default = options.path("TolSigma"), 1e-11 * np.fmax(start.sigma0, 0).max()
        tol_sigma = replicated(name, options["TolSigma"], start.dim, default)
        if not (tol_sigma >= 0).all():
            raise ValueError(expected(name, "no negative number", options["TolSigma"]))
        accepted, rows = self.accepted, self.rows

        def flat(_: object) -> bool:
            # Accepted values never rise, so their range is from the first to the last.
            return len(accepted) >= window and accepted[-window] - accepted[-1] <= tol_fun

        return {
            Flag.MAX_ITER: MaxIterations(options.limit("MaxIter") + 1),
            Flag.STALL: When(lambda _: self.failures >= window),
            Flag.TOL_FUN: When(flat),
            Flag.TOL_STEP: When(lambda _: rows and (rows[-1]["sigma"] < tol_sigma).all()),
        }

    def history(self, dim: int, constraints: int | None = None) -> Struct:
        """OUTPUT's `History`; with `gval` and `status` if the number of `constraints` is given."""
        shapes: dict[str, tuple[int, ...]] = {"x": (dim,), "fval": (), "sigma": (dim,)}
        if constraints is not None:
            shapes |= {"gval": (constraints,), "status": ()}
        return table(self.rows, shapes)
