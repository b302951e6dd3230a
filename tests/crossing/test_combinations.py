"""Each strategy with each feature, and the most used ones with each pair of features."""

import random

import pytest

from tests.crossing.design import STRATEGIES, covering, label, levels_of, refused, trial_of
from tests.crossing.trial import Stepper

IN_PAIRS = ["auto", "cmaes", "surrogate-cmaes", "quasi-newton", "least-squares", "restarts"]
WORDS = {
    "integers": "integer",
    "open_bounds": "open range",
    "known": "constraints",
    "told": "told (in)?equalities",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "features"),
    [
        pytest.param(method, row, id=f"{method}:{label(row)}")
        for method in STRATEGIES
        for row in covering(levels_of(method), 1 + (method in IN_PAIRS), random.Random(method))
    ],
)
def test_a_combination_works(method, features, tmp_path):
    trial_of(method, features).check(tmp_path / "run.db")


@pytest.mark.parametrize(
    ("method", "feature", "level"), [(m, *pair) for m in STRATEGIES for pair in refused(m)]
)
def test_what_a_strategy_lacks_is_refused_by_name(method, feature, level):
    trial = trial_of(method, {"residuals": True, feature: level})
    stepper = Stepper(trial)
    with pytest.raises(ValueError, match=WORDS.get(feature, feature)):
        optimizer = trial.optimizer(budget=10)
        stepper.tell(optimizer, stepper.ask(optimizer, 1))
    assert len(stepper.told) == (feature in ("told", "residuals"))
