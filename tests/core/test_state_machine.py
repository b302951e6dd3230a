"""Any sequence of ask, tell, cancel and add, against a model of the books."""

import copy
import math

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import uqopt
from tests.support.strategies import HillClimber, each_strategy, squares

INDEX = st.integers(0, 99)


class Protocol(RuleBasedStateMachine):
    def __init__(self, cls):
        super().__init__()
        self.cls = cls
        self.out, self.cancelled, self.finished = {}, {}, {}
        self.nfev = self.nfail = 0

    @initialize(
        budget=st.sampled_from([12, 40, 3]), seed=INDEX, whole=st.booleans(), x0=st.booleans()
    )
    def begin(self, budget, seed, whole, x0):
        kind = uqopt.Integer if whole and self.cls.capabilities.integers else uqopt.Real
        self.space = uqopt.Space([kind("a", -3, 3), uqopt.Real("fixed", 1, 1), kind("b", 0, 4)])
        self.budget = budget
        start = [3, 1, 2] if x0 else None
        self.optimizer = self.cls(start, bounds=self.space, budget=budget, rng=seed)

    def finish(self, id_, x, fails):
        self.finished[id_] = x, math.nan if fails else float(np.dot(x, x))
        return None if fails else squares(self.cls, x)

    @rule(n=st.none() | st.integers(1, 5))
    def ask(self, n):
        batch = self.optimizer.ask(n)
        assert batch or self.out or self.optimizer.done
        assert n is None or len(batch) <= n
        self.space.check("asked", batch.x)
        for candidate in batch:
            x = tuple(candidate.x)
            assert candidate.id not in self.out | self.cancelled | self.finished
            assert x not in [*self.out.values(), *(point for point, _ in self.finished.values())]
            self.out[candidate.id] = x

    @precondition(lambda self: self.out)
    @rule(first=INDEX, count=st.sampled_from([99, 1, 2]), fails=st.sampled_from([0, 0, 0, 1, 2]))
    def tell(self, first, count, fails):
        ids = np.roll(list(self.out), first)[:count].tolist()
        outcomes = [self.finish(id_, self.out.pop(id_), id_ in ids[:fails]) for id_ in ids]
        self.optimizer.tell(ids, outcomes)
        self.nfev += len(ids)
        self.nfail += len(ids[:fails])

    @precondition(lambda self: self.out)
    @rule(index=INDEX)
    def cancel(self, index):
        id_ = list(self.out)[index % len(self.out)]
        self.optimizer.cancel(id_)
        self.cancelled[id_] = self.out.pop(id_)

    @precondition(lambda self: self.cancelled)
    @rule(fails=st.booleans())
    def tell_late(self, fails):
        id_, x = self.cancelled.popitem()
        self.optimizer.tell(id_, self.finish(id_, x, fails))

    @rule(a=st.integers(-3, 3), b=st.integers(0, 4), fails=st.booleans())
    def add(self, a, b, fails):
        id_ = 1 + max(self.out | self.cancelled | self.finished, default=-1)
        self.optimizer.add([[a, 1, b]], [self.finish(id_, (a, 1, b), fails)])

    @rule()
    def go_over_to_a_copy(self):
        self.optimizer = copy.deepcopy(self.optimizer)

    @invariant()
    def the_books_agree(self):
        result, ids = self.optimizer.result, sorted(self.finished)
        values = [self.finished[id_][1] for id_ in ids]
        assert {c.id: tuple(c.x) for c in self.optimizer.pending} == self.out
        assert (result.nfev, result.nfail) == (self.nfev, self.nfail)
        assert self.nfev + len(self.out) <= self.budget
        assert result.history.ids.tolist() == ids
        assert [*map(tuple, result.history.x)] == [self.finished[id_][0] for id_ in ids]
        np.testing.assert_equal(result.fun, np.fmin.reduce([math.nan, *values]))
        assert result.success == (not math.isnan(result.fun))
        assert self.optimizer.done == bool(result.reasons)
        if uqopt.ExitReason.BUDGET in result.reasons:
            assert (self.nfev, self.out) == (self.budget, {})


def explore(cls, examples):
    chosen = settings(
        max_examples=examples,
        stateful_step_count=30,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Protocol(cls), settings=chosen)


def test_the_protocol_holds_the_guarantees():
    explore(HillClimber, examples=25)


@each_strategy()
def test_each_strategy_holds_them(cls):
    explore(cls, examples=5)
