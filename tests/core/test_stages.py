"""A user's own composite: a grid, and then a local search from its best point."""

import attrs
import numpy as np
import pytest

import uqopt
from tests.support.strategies import HillClimber
from uqopt import ExitReason, Stage
from uqopt.stopping import MaxIterations, Never
from uqopt.testing import check_optimizer

BOX = [(-4, 4), (-4, 4)]


@attrs.define(kw_only=True)
class GridThenLocal(uqopt.Composite):
    capabilities = uqopt.Capabilities(open_bounds=False)

    local: type = HillClimber
    local_options: dict = attrs.Factory(dict)
    local_budget: int | None = None

    def start(self):
        return uqopt.CompositeState()

    def next_stage(self, ended):
        if ended is None:
            return Stage("grid", options={"points": 3})
        if ended.name == "grid":
            return Stage(
                "local", self.progress.best_x, self.domain.sigma0 / 10, budget=self.local_budget
            )
        return None

    def strategy_for(self, stage):
        return (uqopt.GridSearch, {}) if stage.name == "grid" else (self.local, self.local_options)

    def default_stop(self):
        return Never()


def bowl(x):
    return np.sum((x - [3.5, -3.7]) ** 2)


@pytest.mark.parametrize("local", [HillClimber, uqopt.OnePlusOneCMAES])
def test_a_composite_of_ones_own_conforms(local):
    check_optimizer(GridThenLocal, local=local, budget=20)


def test_stages_share_one_history_and_start_where_they_are_told():
    result = GridThenLocal(bounds=BOX, local=uqopt.CMAES, rng=0).run(bowl)
    x = result.history.x
    assert result.stages == ("GridSearch", "CMAES")
    assert {*map(tuple, x[:9])} == {(a, b) for a in (-4, 0, 4) for b in (-4, 0, 4)}
    assert np.abs(x[9:13] - [4, -4]).max() < 4 * (8 / 6) / 10
    assert result.converged
    assert result.x == pytest.approx([3.5, -3.7])


def test_a_stage_counts_its_own_generations_and_evaluations():
    optimizer = GridThenLocal(bounds=BOX, local_options={"stop": MaxIterations(2)}, rng=0)
    result = optimizer.run(bowl)
    assert (result.nit, result.reasons) == (3, (ExitReason.MAX_ITERATIONS,))
    assert (optimizer.current.progress.nit, optimizer.current.progress.nfev) == (2, result.nfev - 9)
    assert optimizer.current.state.step == pytest.approx(0.95**2)


def test_a_stage_ends_with_the_generation_that_reaches_its_budget():
    assert GridThenLocal(bounds=BOX, local_budget=20, noisy=True, rng=0).run(bowl).nfev == 9 + 24


def test_the_runs_budget_cuts_any_stage():
    assert [GridThenLocal(bounds=BOX, budget=n, rng=0).run(bowl).nfev for n in (5, 12)] == [5, 12]


def test_a_stage_hands_over_only_when_its_results_are_in():
    optimizer = GridThenLocal(bounds=BOX, rng=0)
    grid = optimizer.ask()
    optimizer.tell(grid[1:], [bowl(x) for x in grid.x[1:]])
    assert not optimizer.ask()
    optimizer.tell(grid[0], -1.0)
    assert np.abs(optimizer.ask().x - grid.x[0]).max() < 1


def test_stages_inherit_the_direction_and_the_constraints():
    optimizer = GridThenLocal(bounds=BOX, maximize=True, constraints=lambda x: x[0] - 0.5, rng=0)
    result = optimizer.run(lambda x: -bowl(x))
    assert result.x[0] == pytest.approx(0.5, abs=1e-3)
    assert result.history.x[:, 0].max() <= 0.5 + 1e-6


def test_composites_nest():
    optimizer = GridThenLocal(bounds=BOX, local=GridThenLocal, budget=60, rng=0)
    result = optimizer.run(bowl)
    assert isinstance(optimizer.current.current, HillClimber)
    assert result.nfev == 60
    assert result.fun < bowl(np.array([4, -4]))


class Halfway(uqopt.BoundsHandler):
    def __init__(self, share):
        self.share = share

    def repair(self, x, lower, upper):
        nearest = np.clip(x, lower, upper)
        return np.clip(nearest - self.share * (x - nearest), lower, upper)


class Soon(uqopt.StoppingCriterion):
    def check(self, progress):
        return progress.nit >= 3


@attrs.define(kw_only=True)
class Twice(uqopt.Composite):
    def start(self):
        return uqopt.CompositeState()

    def next_stage(self, ended):
        options = {"bounds_handler": Halfway(0.3), "stop": Soon()}
        if len(self.state.names) < 2:
            return Stage("any", sigma0=3 * self.domain.sigma0, options=options, why="to look again")
        return None

    def strategy_for(self, stage):
        return uqopt.CMAES, {}


def test_a_stage_with_a_handler_and_a_criterion_of_plain_classes_resumes(tmp_path):
    def make(store=tmp_path / "run.db"):
        return Twice(bounds=BOX, rng=1, store=store)

    while batch := make().ask():
        make().tell(batch, [bowl(x) for x in batch.x])
    np.testing.assert_array_equal(make().result.history.x, make(None).run(bowl).history.x)


def test_the_log_tells_which_stage_began_and_why(caplog):
    Twice(bounds=BOX, rng=1).run(bowl)
    assert not caplog.records
    with caplog.at_level("INFO", "uqopt"):
        half = Twice(bounds=BOX, rng=1).run(bowl).nfev // 2
    assert caplog.messages == [
        "Twice begins stage 1, CMAES, after 0 runs: to look again.",
        f"Twice begins stage 2, CMAES, after {half} runs: to look again; "
        f"CMAES ended (CUSTOM) after {half} runs.",
    ]
