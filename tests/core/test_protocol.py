import inspect
import math
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest

import uqopt
from tests.support.strategies import HillClimber, each_strategy
from uqopt import ExitReason, Failure, Outcome
from uqopt.stopping import MaxIterations

BOX = [(-5, 5), (-5, 5)]


def climber(**options):
    return HillClimber(**({"bounds": BOX, "rng": 0} | options))


def values(batch):
    return (batch.x**2).sum(axis=1)


@each_strategy()
def test_the_shared_keywords_are_the_same_for_every_strategy(cls):
    parameters = inspect.signature(cls).parameters
    shared = {
        **dict.fromkeys(["x0", "sigma0", "bounds", "constraints", "budget", "stop"]),
        **dict.fromkeys(["batch_size", "rng", "store"]),
        "constraint_tol": 1e-6,
        "maximize": False,
        "noisy": False,
        "history": True,
    }
    assert {name: parameters[name].default for name in shared} == shared
    assert [name for name, p in parameters.items() if p.kind != p.KEYWORD_ONLY] == ["x0", "sigma0"]
    with pytest.raises(TypeError, match="no option 'bugdet'. Did you mean 'budget'"):
        cls(bounds=BOX, bugdet=3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("budget", 0), ("budget", 2.5), ("budget", True), ("batch_size", 0)],
        *[("constraint_tol", -1), ("constraint_tol", math.nan), ("maximize", "no"), ("noisy", 0.1)],
        *[("history", None), ("rng", -1), ("rng", "seed"), ("stop", 10), ("stop", MaxIterations)],
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name}: expected .*, got "):
        climber(**{name: value})


def test_a_batch_is_a_sequence_of_frozen_candidates():
    batch = climber().ask()
    assert (batch.x.shape, batch.ids.tolist()) == ((8, 2), list(range(8)))
    assert [candidate.x.tolist() for candidate in batch] == batch.x.tolist()
    assert batch[-1].params == dict(zip(["x1", "x2"], batch.x[7], strict=True))
    assert list(batch[2:4]) == [batch[2], batch[3]]
    assert len({*batch, *pickle.loads(pickle.dumps(batch))}) == 8
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        batch[0].id = 5


def test_ask_hands_out_a_generation_in_parts_and_then_waits():
    optimizer, whole = climber(), climber().ask()
    assert [optimizer.ask(n) for n in (0, 3, 99)] == [whole[:0], whole[:3], whole[3:]]
    assert optimizer.ask().x.shape == (0, 2)
    assert (optimizer.pending, optimizer.done) == (whole, False)


def test_a_given_start_is_one_extra_candidate_in_the_first_batch():
    optimizer = climber(x0=[0.1, 0.7])
    first = optimizer.ask()
    optimizer.tell(first, values(first))
    assert (len(first), first.x[0].tolist(), len(optimizer.ask())) == (9, [0.1, 0.7], 8)


@pytest.mark.parametrize(
    "tell",
    [
        lambda opt, batch: opt.tell(batch, values(batch)),
        lambda opt, batch: opt.tell(batch.ids[::-1], values(batch)[::-1, None]),
        lambda opt, batch: opt.tell(iter(batch), iter(values(batch))),
        lambda opt, batch: opt.tell(pd.Series(batch.ids), pd.Series(values(batch))),
        lambda opt, batch: [
            opt.tell(c, Outcome(v)) for c, v in zip(batch, values(batch), strict=True)
        ],
        lambda opt, batch: [opt.tell(id_, values(batch)[id_]) for id_ in batch.ids],
    ],
)
def test_every_form_of_tell_does_the_same(tell):
    optimizer, reference = climber(), climber()
    batch = reference.ask()
    reference.tell(list(batch), values(batch).tolist())
    tell(optimizer, optimizer.ask())
    assert optimizer.result.history.fun.tolist() == values(batch).tolist()
    assert optimizer.ask() == reference.ask()


BAD_CALLS = [
    (lambda opt: opt.ask(-1), "n: expected an integer of at least 0, got -1"),
    (lambda opt: opt.ask(2.0), "n: expected an integer"),
    (lambda opt: opt.tell([2, 99], [1, 1]), "id 99, which is unknown"),
    (lambda opt: opt.tell(-1, 1), "id -1, which is unknown"),
    (lambda opt: opt.tell([2, 0], [1, 1]), "id 0, which has a result already"),
    (lambda opt: opt.tell([2, 2], [1, 1]), "id 2 repeatedly"),
    (lambda opt: opt.tell(opt.pending.x[0], 1), "which: expected a Candidate or its id"),
    (lambda opt: opt.tell("2", 1), "which: expected a Candidate or its id"),
    (lambda opt: opt.tell([2, 3], 1), "outcome: expected 2 outcomes, one for each point, got 1"),
    (lambda opt: opt.tell(2, (1, [0.5])), "use uqopt.Outcome"),
    (lambda opt: opt.tell([2, 3], [1, "1"]), "outcome: expected a number"),
    (lambda opt: opt.tell([2, 3], {1.0, 2.0}), "outcome: expected"),
    (lambda opt: opt.tell([2, 3], [1, Outcome(1, ineq=0)]), "expected 0 ineq.*got 1 ineq"),
    (lambda opt: opt.cancel([2, 0]), "id 0, which has a result already"),
    (lambda opt: opt.cancel([2, 1]), "id 1, which was cancelled"),
    (lambda opt: opt.add([[0, 0, 0]], [1]), r"x: expected shape \(k, 2\), got \(1, 3\)"),
    (lambda opt: opt.add([[0, 0], [0, 6]], [1, 1]), r"x, row 1, variable 'x2'.*\[-5, 5\], got 6"),
    (lambda opt: opt.add([[math.nan, 0]], [1]), "x, variable 'x1': expected a finite number"),
    (lambda opt: opt.add([[0, 0]], [1, 2]), "outcomes: expected 1 outcome"),
    (lambda opt: opt.add([[0, 0]], [Outcome(residuals=1)]), "outcomes: .*got .*1 residuals"),
]


@pytest.mark.parametrize(("call", "message"), BAD_CALLS, ids=[message for _, message in BAD_CALLS])
def test_a_bad_call_is_refused_and_changes_nothing(call, message):
    optimizer = climber()
    optimizer.ask()
    optimizer.tell(0, 1.0)
    optimizer.cancel(1)
    assert not optimizer.done
    before = pickle.dumps(optimizer)
    with pytest.raises((TypeError, ValueError), match=message):
        call(optimizer)
    assert pickle.dumps(optimizer) == before


def test_the_first_good_outcome_fixes_the_shapes():
    optimizer = climber()
    optimizer.ask()
    optimizer.tell([0, 1], [None, Outcome(math.nan, ineq=[1, 2, 3])])
    optimizer.tell(2, Outcome(1, ineq=[1, 2]))
    with pytest.raises(ValueError, match="expected 2 ineq.*first good outcome, got 0 ineq"):
        optimizer.tell(3, 1.0)
    optimizer.tell(3, Failure("crash"))
    assert (optimizer.result.nfev, optimizer.result.nfail) == (4, 3)


def test_an_outcome_that_the_strategy_cannot_use_raises_once_it_is_kept():
    class Unconstrained(HillClimber):
        capabilities = uqopt.Capabilities(told_inequalities=False)

    optimizer = Unconstrained(bounds=BOX)
    with pytest.raises(ValueError, match="Unconstrained cannot use told inequalities"):
        optimizer.tell(optimizer.ask()[0], Outcome(4, ineq=-1))
    assert (optimizer.result.fun, optimizer.result.reasons) == (4, (ExitReason.UNUSABLE_OUTCOME,))


def test_the_budget_counts_what_is_pending_but_fires_only_once_nothing_is():
    optimizer = climber(budget=3.0)
    batch = optimizer.ask()
    optimizer.tell(batch[:2], [None, 1])
    assert (len(batch), len(optimizer.ask()), optimizer.done) == (3, 0, False)
    optimizer.tell(batch[2], 2)
    assert optimizer.result.reasons == (ExitReason.BUDGET,)


def test_a_generation_that_the_budget_cuts_is_kept_for_a_larger_budget():
    optimizer = climber(budget=11)
    optimizer.run(np.linalg.norm)
    optimizer.budget = 30
    straight = climber(budget=30).run(np.linalg.norm)
    assert optimizer.run(np.linalg.norm).history.x.tolist() == straight.history.x.tolist()


def test_results_are_taken_after_the_run_has_stopped():
    optimizer = climber(stop=uqopt.stopping.OnlyFailures(1))
    batch = optimizer.ask()
    optimizer.tell(batch[0], None)
    assert optimizer.done
    optimizer.tell(batch[1:], values(batch[1:]))
    assert optimizer.result.fun == values(batch[1:]).min()


def test_a_late_result_for_a_cancelled_id_is_kept_as_added():
    optimizer = climber(budget=8)
    batch = optimizer.ask()
    optimizer.cancel(batch[7])
    again = optimizer.ask()
    optimizer.tell(batch[7], -1.0)
    result = optimizer.result
    assert (result.fun, result.nfev, result.history.added.tolist()) == (-1, 0, [True])
    assert again[0] in optimizer.pending
    with pytest.raises(ValueError, match="has a result already"):
        optimizer.tell(batch[7], -1.0)


def test_a_late_result_spares_the_repeat_that_is_not_yet_out():
    optimizer = climber()
    batch = optimizer.ask()
    optimizer.cancel(batch[7])
    optimizer.tell(batch, values(batch))
    assert (optimizer.result.nit, len(optimizer.ask())) == (1, 8)


def test_add_takes_one_point_or_none_or_points_by_name():
    optimizer = climber()
    optimizer.add([1, 2], 5)
    optimizer.add([], [])
    optimizer.add(pd.DataFrame({"x2": [4], "x1": [3]}), [25])
    optimizer.add([{"x2": 1, "x1": 0}], [1])
    assert optimizer.result.history.x.tolist() == [[1, 2], [3, 4], [0, 1]]


class Stuck(HillClimber):
    def propose(self):
        return np.zeros((2, self.domain.dim))


@pytest.mark.parametrize(
    ("options", "runs"), [({}, 1), ({"noisy": True}, 6), ({"history": False}, 6)]
)
def test_a_repeated_point_is_free_unless_noisy_or_without_history(options, runs):
    result = Stuck(bounds=BOX, stop=MaxIterations(3), **options).run(np.sum)
    assert (result.nfev, result.nit) == (runs, 3)


def test_a_strategy_that_only_repeats_itself_is_stopped():
    result = Stuck(bounds=BOX, stop=uqopt.stopping.Never()).run(np.sum)
    assert (result.nfev, result.reasons) == (1, (ExitReason.EXHAUSTED,))


def test_a_proposal_of_the_wrong_shape_names_the_strategy():
    class Flat(HillClimber):
        def propose(self):
            return np.zeros(2)

    with pytest.raises(ValueError, match=r"Flat.propose\(\): .*shape \(k, 2\), got \(2,\)"):
        Flat(bounds=BOX).ask()


def test_a_strategy_sees_one_ranking_with_smaller_being_better():
    seen = []

    class Spy(HillClimber):
        def update(self, generation):
            seen.append(generation)

    optimizer = Spy(bounds=BOX, population=5, maximize=True, rng=0)
    told = [(9, 2), (1, 0), (math.nan, 0), (0, 1), (2, -1)]
    optimizer.tell(optimizer.ask(), [Outcome(value, ineq=g) for value, g in told])
    (generation,) = seen
    assert generation.order.tolist() == [4, 1, 3, 0, 2]
    assert generation.failed.tolist() == [False, False, True, False, False]
    np.testing.assert_equal(generation.values, [-9, -1, math.nan, -0.0, -2])


def test_a_drawn_seed_repeats_the_run():
    first = climber(rng=None, budget=20).run(np.sum)
    assert climber(rng=first.seed, budget=20).run(np.sum).x.tolist() == first.x.tolist()
    assert climber(rng=None).result.seed != first.seed


def test_the_optimizer_owns_its_generator():
    generator = np.random.default_rng(5)
    optimizer = climber(rng=generator)
    generator.random(10)
    state = generator.bit_generator.state
    assert optimizer.ask() == climber(rng=np.random.default_rng(5)).ask()
    assert generator.bit_generator.state == state
