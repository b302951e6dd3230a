"""A generation of which only some points are run."""

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.constraints import KnownConstraints
from uqopt.generation import Generation
from uqopt.strategies.cma_parts.local_model import LocalModel
from uqopt.strategies.told import told_outputs


@attrs.define(eq=False)
class Screening:
    """Each array has one row for each sample.

    Attributes:
        samples: As drawn.
        x: Where each would be evaluated.
        violation: Of the known constraints.
        runnable: Which meet them.
        asked_as: The number of the proposal that each was, or -1.
        results: For those that have come back.
    """

    samples: FloatArray
    x: FloatArray
    violation: FloatArray
    runnable: BoolArray
    asked_as: IntArray
    results: Generation | None = None

    def collect(self, generation: Generation) -> None:
        """Keep the results that are for these samples."""
        own = (generation.numbers[:, None] == self.asked_as).any(axis=1)
        if own.any():
            mine = generation if own.all() else generation.take(own)
            self.results = mine if self.results is None else self.results.join(mine)

    def completed(
        self,
        results: Generation,
        model: LocalModel | None,
        known: KnownConstraints,
        first_number: int,
    ) -> Generation:
        """The whole generation, for ranking only.

        With a `model`, its values stand for all, so that its bias favours none that was not run.
        """
        size, told = len(self.x), told_outputs(results, known)
        rows = (results.numbers[:, None] == self.asked_as).argmax(axis=1)
        skipped, failed = ~self.runnable, np.zeros(size, dtype=bool)
        failed[rows], skipped[rows] = results.failed, results.skipped
        if model is None:
            y = np.full((size, told.shape[1]), np.nan)
            y[rows] = told
        else:
            y = model(self.x)
        y[failed | skipped] = np.nan
        first_equality = 1 + results.ineq.shape[1] - known.n_ineq
        return Generation(
            x=self.x,
            proposed=self.samples,
            numbers=np.arange(first_number, first_number + size),
            values=y[:, 0],
            failed=failed,
            skipped=skipped,
            feasible=~(failed | skipped),
            violation=self.violation,
            ineq=np.hstack([np.zeros((size, known.n_ineq)), y[:, 1:first_equality]]),
            eq=np.hstack([np.zeros((size, known.n_eq)), y[:, first_equality:]]),
            residuals=np.empty((size, 0)),
            cost=0,
        )
