"""The usual mistakes in a strategy or criterion of one's own get an error that names the cure."""

import dataclasses

import attrs
import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import uqopt
from tests.support.strategies import HillClimber


class Undecorated(HillClimber):
    weight: float = 0.5


class UndecoratedField(HillClimber):
    weight: float = attrs.field(default=0.5)


@dataclasses.dataclass
class Dataclass(HillClimber):
    weight: float = 0.5


class OwnInit(HillClimber):
    def __init__(self, *arguments, **options):
        pass


@attrs.define(kw_only=True)
class OwnPostInit(HillClimber):
    def __attrs_post_init__(self):
        pass


@attrs.define(kw_only=True)
class AnnotatedCapabilities(HillClimber):
    capabilities: uqopt.Capabilities = HillClimber.capabilities


@attrs.define(kw_only=True)
class OptionLikeAHook(HillClimber):
    distribution: str = "normal"


class AssignsState(HillClimber):
    def start(self):
        self.state = super().start()


class HaltsWithText(HillClimber):
    def update(self, generation):
        self.halt("collapsed")


class ForgetsToReturn(HillClimber):
    def propose(self):
        super().propose()


class Ragged(HillClimber):
    def propose(self):
        return [[1.0, 2.0], [3.0]]


class Unstorable(HillClimber):
    def start(self):
        return {"archive": [np.sum]}


class AnswersWithAPair(uqopt.StoppingCriterion):
    def check(self, progress):
        return False, "not yet"


@pytest.mark.parametrize(
    ("cls", "options", "message"),
    [
        (Undecorated, {"weight": 1}, "no option 'weight'.*@attrs.define"),
        (UndecoratedField, {}, "has attrs fields. Decorate it with @attrs.define"),
        (Dataclass, {}, "is a dataclass. Decorate it with @attrs.define"),
        (OwnInit, {}, r"must call that of super\(\)"),
        (OwnPostInit, {}, r"must call that of super\(\)"),
        (AnnotatedCapabilities, {}, "annotate it as a ClassVar"),
        (OptionLikeAHook, {}, "option 'distribution', which hides .* Rename"),
        (AssignsState, {}, r"start\(\) must return the state"),
        (HaltsWithText, {}, "expected an ExitReason"),
        (ForgetsToReturn, {}, r"propose\(\): expected .* \(k, 2\), got None"),
        (Ragged, {}, r"Ragged.propose\(\): expected .* \(k, 2\)"),
        (Unstorable, {"store": "run.db"}, r"self.state\['archive'\]\[0\]: expected plain data"),
        (HillClimber, {"stop": AnswersWithAPair()}, r"AnswersWithAPair.check\(\): expected"),
        (HillClimber, {"stop": AnswersWithAPair}, "expected a StoppingCriterion instance"),
    ],
)
def test_a_mistake_is_explained(cls, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match=message):
        cls([1, 2], budget=20, **options).run(np.sum)


class Impatient(uqopt.StoppingCriterion):
    def check(self, progress):
        return progress.nit >= 2


class Patient(uqopt.StoppingCriterion):
    def check(self, progress):
        return progress.nit >= 50


def test_the_criterion_that_fired_is_named_in_the_message(tmp_path):
    stop = (Patient() | Impatient()) | (Patient() & Impatient())
    result = HillClimber([1, 2], stop=stop, store=tmp_path / "run.db").run(np.sum)
    assert result.message.startswith("Stopped by Impatient. ")
    assert uqopt.load_result(tmp_path / "run.db").message == result.message


def test_hooks_have_one_blas_thread_and_the_objective_has_them_all():
    pools, seen = ThreadpoolController().select(user_api="blas"), {}

    def note(where):
        seen.setdefault(where, set()).update(each["num_threads"] for each in pools.info())
        return 1.0

    class Watched(HillClimber):
        def propose(self):
            note("hooks")
            return super().propose()

        def update(self, generation):
            note("hooks")
            super().update(generation)

    with pools.limit(limits=2):
        Watched([1, 2], budget=20).run(lambda x: note("objective"))
        note("afterwards")
    assert seen == {"hooks": {1}, "objective": {2}, "afterwards": {2}}
