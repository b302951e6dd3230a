"""Running one combination of a strategy, a problem and a way of stepping."""

import attrs
import numpy as np

from tests.crossing.problem import NOISE, Problem
from uqopt import ExitReason
from uqopt.methods import strategy_class

_BUDGETS = {"ego": 80, "ce": 6000, "sa-es": 6000, "pso": 3000, "gso": 60, "random": 60}
_MOST_OUT = 6
_BEFORE_A_RESUME = 7


@attrs.frozen
class Trial:
    """`method` is a name, or "restarts/" and the name of the strategy inside."""

    method: str
    problem: Problem
    batch_size: int | None = None
    disorderly: bool = False
    history: bool = True
    resume: str = "none"
    seed: int = 0

    def optimizer(self, budget, **options):
        outer, _, inner = self.method.partition("/")
        options |= {"strategy": inner} if inner else {}
        options |= {"batch_size": self.batch_size, "history": self.history, "rng": self.seed}
        return strategy_class(outer)(budget=budget, **self.problem.settings(), **options)

    def check(self, store):
        """Assert the guarantees, and that a strategy that refines gets near the optimum."""
        budget = _BUDGETS.get(self.method.rpartition("/")[2], 1500)
        stepper, optimizer = self._begin(budget, None)
        if self.resume != "none":
            twin, resumed = self._begin(budget, store)
            stepper.step(optimizer, until=2 * _BEFORE_A_RESUME)
            twin.step(resumed, until=2 * _BEFORE_A_RESUME)
            assert np.array_equal(twin.told, stepper.told), "The resumed run differs."
        while not (optimizer.done or self._is_near(optimizer.result)):
            stepper.step(optimizer, until=1.2 * len(stepper.told) + 5)
        stepper.check_result(optimizer)
        if optimizer.supports().refines:
            assert self._is_near(optimizer.result), optimizer.result

    def _is_near(self, result):
        tolerance = 5 * NOISE if self.problem.noisy else 0.02
        return result.success and self.problem.gap(result.recommended) < tolerance

    def _begin(self, budget, store):
        """A new run; or one that has been paused, and with a `store`, opened again."""
        stepper = Stepper(self)
        first = _BEFORE_A_RESUME + 2 if self.resume == "larger budget" else budget
        optimizer = self.optimizer(first, store=store)
        if self.resume != "none":
            stepper.step(optimizer, until=_BEFORE_A_RESUME)
            if store is None:
                optimizer.budget = budget
            else:
                del optimizer
                optimizer = self.optimizer(budget, store=store)
            stepper.tell(optimizer, list(optimizer.pending))
        return stepper, optimizer


class Stepper:
    """A user's loop. A disorderly one asks ahead, tells late, cancels, and adds a point midway."""

    def __init__(self, trial):
        self.trial, self.problem = trial, trial.problem
        self.rng = np.random.default_rng(trial.seed)
        self.told = []
        self.added = []

    def step(self, optimizer, until):
        """Go on until so many results have been told, checking each point."""
        while not optimizer.done and len(self.told) < until:
            if not self.trial.disorderly:
                self.tell(optimizer, self.ask(optimizer, None))
                continue
            self.ask(optimizer, _MOST_OUT - len(optimizer.pending))
            out = list(optimizer.pending)
            self.rng.shuffle(out)
            if out and self.rng.random() < 0.05:
                optimizer.cancel(out[0])
            else:
                self.tell(optimizer, out[: self.rng.integers(1, 4)])
            if len(self.told) > 4 and not self.added:
                x = self.problem.to_x(self.problem.best + 1)
                self.added.append(self.problem.outcome(x, 0))
                optimizer.add([x], self.added)

    def ask(self, optimizer, n):
        batch, space = optimizer.ask(n), optimizer.bounds
        assert len(batch) or len(optimizer.pending) or optimizer.done, "It hangs."
        assert len(self.told) + len(optimizer.pending) <= optimizer.budget
        x = batch.x
        assert ((space.lower <= x) & (x <= space.upper)).all()
        assert (x[:, space.integer] % 1 == 0).all()
        if self.problem.known != "none" and not optimizer.supports().needs_infeasible:
            assert all(self.problem.known_constraint(p) <= optimizer.constraint_tol for p in x)
        return list(batch)

    def tell(self, optimizer, candidates):
        if candidates:
            self.told += [candidate.x for candidate in candidates]
            optimizer.tell(candidates, [self.problem.outcome(c.x, c.id) for c in candidates])

    def check_result(self, optimizer):
        result, problem = optimizer.result, self.problem
        assert result.nfev == len(self.told)
        assert result.nfail == sum(map(problem.fails, self.told))
        assert ExitReason.BUDGET not in result.reasons or result.nfev == optimizer.budget
        assert ExitReason.NUMERICAL not in result.reasons
        assert ExitReason.FLAT not in result.reasons or np.ptp(self.told, axis=0).max() < 1e-6
        if result.success:
            assert not problem.fails(result.x)
            for source in ("known", "told"):
                if (kind := getattr(problem, source)) != "none":
                    value = problem.constraint(source, result.recommended)
                    assert (abs(value) if kind == "eq" else value) <= optimizer.constraint_tol, (
                        result
                    )
