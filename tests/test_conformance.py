"""Every strategy keeps the guarantees, and the check notices one that does not."""

import itertools
import logging
import random
import subprocess
import sys
import threading
from pathlib import Path

import attrs
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import uqopt
from tests.support.strategies import Climb, HillClimber
from uqopt.methods import METHODS
from uqopt.testing import check_optimizer


@pytest.mark.parametrize("method", [*METHODS, HillClimber])
def test_strategy_conforms(method):
    check_optimizer(method)


@pytest.mark.parametrize("options", [{"history": False}, {"noisy": True}, {"budget": 3}])
def test_shared_options_can_be_checked(options):
    check_optimizer(HillClimber, population=3, **options)


def test_classes_defined_in_a_function_conform():
    @attrs.define
    class Walk:
        centre: np.ndarray

    @attrs.define(kw_only=True)
    class Walker(uqopt.Optimizer):
        shape = attrs.field()

        def start(self):
            return Walk(self.domain.x0)

        def propose(self):
            return self.state.centre + self.shape(self.rng.normal(size=(4, self.domain.dim)))

        def update(self, generation):
            self.state.centre = generation.x[generation.order[0]]

    check_optimizer(Walker, shape=lambda z: z / 2)


def test_a_script_can_check_its_own_class_without_pytest(tmp_path):
    source = Path(sys.modules[HillClimber.__module__].__file__).read_text()
    classes = source[source.index("@attrs.define") : source.index("\ndef ")]
    check = "uqopt.testing.check_optimizer(HillClimber)\nprint('pytest' in sys.modules)"
    script = tmp_path / "mine.py"
    script.write_text(f"import sys, attrs, uqopt, numpy as np\n{classes}\n{check}")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "False\n")


def test_a_strategy_that_supports_nothing_optional_conforms():
    class Modest(HillClimber):
        capabilities = uqopt.Capabilities(
            integers=False,
            open_bounds=False,
            known_constraints=False,
            told_inequalities=False,
            told_equalities=False,
            noise=False,
            needs_residuals=True,
        )

    check_optimizer(Modest)


class AsksNaN(HillClimber):
    def propose(self):
        return super().propose() * (np.nan if self.progress.nit else 1)


class AsksOutside(HillClimber):
    def ask(self, n=None):
        batch = super().ask(n)
        return attrs.evolve(batch, points=tuple((x + 0.01).tobytes() for x in batch.x))


class RepairsToNaN(uqopt.BoundsHandler):
    def repair(self, x, lower, upper):
        return np.where((x < lower) | (x > upper), np.nan, x)


class Overspends(HillClimber):
    def propose(self):
        self.budget += -self.budget % self.population
        return super().propose()


class NeedsTwoVariables(HillClimber):
    def update(self, generation):
        super().update(generation)
        self.state.step *= 1.0 + 0.0 * self.state.centre[1]


class Unseeded(HillClimber):
    def propose(self):
        return super().propose() + np.random.default_rng().normal(0, 1e-9)


class FollowsTheOrderOfTells(HillClimber):
    def tell(self, which, outcome):
        self.state.step *= 0.99
        super().tell(which, outcome)


class SharesStateBetweenRuns(HillClimber):
    shared = Climb(None)

    def start(self):
        self.shared.centre, self.shared.step = self.domain.x0, 1.0
        return self.shared


class DependsOnThreads(HillClimber):
    def propose(self):
        return super().propose() + 1e-9 * threading.active_count()


@attrs.define(kw_only=True)
class KeepsStateOutsideItsState(HillClimber):
    count: int = attrs.field(init=False, default=0)

    def propose(self):
        self.count += 1
        return super().propose() / self.count


class ReliesOnACache(HillClimber):
    def start(self):
        return Climb(self.domain.x0, uqopt.Transient())

    def propose(self):
        return self.state.step.get(lambda: self.rng.normal(size=(8, self.domain.dim)))

    def update(self, generation):
        self.state.step.get(self.propose)[:] *= 0.9


class PlansByBudgetUndeclared(HillClimber):
    def propose(self):
        return super().propose() * 10 / self.budget


class AveragesFailures(HillClimber):
    def update(self, generation):
        self.state.centre = np.average(generation.x, axis=0, weights=1 / (1 + generation.values))


class HidesFailures(HillClimber):
    def tell(self, which, outcome):
        super().tell(which, [1e9 if each is None else each for each in outcome])


@attrs.define(kw_only=True)
class KeepsTheCallersArray(HillClimber):
    scale: np.ndarray = None

    def propose(self):
        return super().propose() * self.scale


class ClaimsConvergence(HillClimber):
    def update(self, generation):
        self.halt(uqopt.ExitReason.CONVERGED)


class BlamesTheBudget(HillClimber):
    def update(self, generation):
        self.halt(uqopt.ExitReason.BUDGET)


class RefusesUndeclared(HillClimber):
    def start(self):
        if self.noisy:
            raise ValueError("no noise")
        return super().start()


BROKEN = [
    ("Guarantee 1.*numerical trouble", AsksNaN, {}),
    ("Guarantee 1.*expected a value in", AsksOutside, {}),
    ("Guarantee 1.*repair of CMAES", uqopt.CMAES, {"bounds_handler": RepairsToNaN()}),
    ("Guarantee 2.*on a budget of 1\\b", Overspends, {}),
    ("Guarantee 2.*IndexError.*one variable", NeedsTwoVariables, {}),
    ("Guarantee 3.*evaluation 1 is at", Unseeded, {}),
    ("Guarantee 3", FollowsTheOrderOfTells, {}),
    ("Guarantee 3.*side by side", SharesStateBetweenRuns, {}),
    ("Guarantee 3.*3 workers", DependsOnThreads, {}),
    ("Guarantee 4.*from its store.*self.count changes", KeepsStateOutsideItsState, {}),
    ("Guarantee 4.*pickled", ReliesOnACache, {}),
    ("Guarantee 4.*plans_by_budget", PlansByBudgetUndeclared, {}),
    ("Guarantee 5.*NaN used as a number", AveragesFailures, {}),
    ("Guarantee 5.*nfail", HidesFailures, {}),
    ("Guarantee 6.*overwrites", KeepsTheCallersArray, {"scale": np.ones(1)}),
    ("Guarantee 7.*claims convergence", ClaimsConvergence, {}),
    ("Guarantee 7.*BUDGET", BlamesTheBudget, {}),
    ("Capabilities.*no noise", RefusesUndeclared, {}),
]


@pytest.mark.parametrize(
    ("complaint", "cls", "options"), BROKEN, ids=[b[1].__name__ for b in BROKEN]
)
def test_a_broken_guarantee_is_named(complaint, cls, options):
    with pytest.raises(AssertionError, match=complaint):
        check_optimizer(cls, **options)


def test_declaring_that_it_plans_by_budget_mends_the_strategy():
    class Declared(PlansByBudgetUndeclared):
        capabilities = uqopt.Capabilities(plans_by_budget=True)

    check_optimizer(Declared)


SIDE_EFFECTS = {
    "printed 'hello": lambda: print("hello"),
    "wrote the files .'log.txt'.": lambda: Path("log.txt").touch(),
    "seeded one": lambda: np.random.seed(0),  # noqa: NPY002
    "global generator": random.random,
    "set up logging": lambda: logging.getLogger().setLevel(5),
    "error handling": lambda: np.seterr(all="ignore"),
    "threads outlasts": lambda: threadpool_limits(1),
}


def surroundings():
    streams = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    return streams, logging.getLogger().level, np.geterr(), Path.cwd()


@pytest.mark.parametrize(("complaint", "effect"), SIDE_EFFECTS.items(), ids=itertools.count())
def test_a_side_effect_is_named_and_undone(complaint, effect):
    class Meddles(HillClimber):
        def start(self):
            effect()
            return super().start()

    before, threads = surroundings(), threadpool_info()
    with pytest.raises(AssertionError, match=f"Guarantee 6.*{complaint}") as caught:
        check_optimizer(Meddles, budget=3)
    assert str(caught.value).count("Guarantee") == 1
    assert surroundings() == before
    assert threadpool_info()[: len(threads)] == threads


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (dict, {}, "cls: expected a method's name or a subclass"),
        (HillClimber, {"popsize": 3}, "no option 'popsize'"),
        (HillClimber, {"bounds": [(0, 1)]}, "bounds: check_optimizer chooses this itself"),
    ],
)
def test_bad_arguments_are_not_blamed_on_the_strategy(cls, options, message):
    with pytest.raises(TypeError, match=message):
        check_optimizer(cls, **options)
