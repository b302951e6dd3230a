import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqopt
from uqopt import Restarts
from uqopt.analysis import problems
from uqopt.progress import Progress
from uqopt.stopping import MaxIterations, Never
from uqopt.strategies.composite import Stage

BOX = [(-5, 5)] * 2


def stages_of(**options):
    """Each search's population and first step, when all are cut off after two generations."""
    optimizer = Restarts(bounds=BOX, options={"stop": MaxIterations(2)}, rng=0, **options)
    seen = {}

    def note(_):
        search = optimizer.current
        seen[len(optimizer.stages())] = search.state.population, search.domain.sigma0[0]

    optimizer.run(problems.sphere(2), callback=note)
    return list(seen.values())


def test_ipop_doubles_the_population():
    assert stages_of(restarts=3) == [(6, 1), (12, 1), (24, 1), (48, 1)]
    assert [size for size, _ in stages_of(restarts=2, growth=3)] == [6, 18, 54]


def test_fresh_starts_change_nothing_else_and_are_nine_without_a_budget():
    assert stages_of(schedule="fresh") == [(6, 1)] * 10


def test_bipop_gives_small_searches_as_many_runs_as_large_ones():
    stages = stages_of(schedule="bipop", restarts=25)
    large = [size for size, step in stages if step == 1]
    small = [(size, step) for size, step in stages if step != 1]
    assert large == [6 * 2**i for i in range(len(large))]
    assert all(6 <= size <= large[-1] / 2 and 0.01 <= step < 1 for size, step in small)
    assert sum(large[:-1]) <= sum(size for size, _ in small) <= sum(large) + large[-1] / 2


def test_it_finds_the_global_optimum_that_one_search_misses():
    rastrigin, box = problems.rastrigin(3), [(-4, 6)] * 3
    alone, restarted = (
        [
            cls(bounds=box, budget=12_000, rng=s).run(rastrigin, vectorized=True).fun
            for s in range(3)
        ]
        for cls in (uqopt.CMAES, Restarts)
    )
    assert np.median(alone) > 0.9
    assert np.median(restarted) < 1e-8


def test_it_lists_the_three_minima_of_branin():
    branin = problems.branin()
    optimizer = Restarts(bounds=branin.bounds, strategy="quasi-newton", restarts=14, rng=0)
    optimizer.run(branin)
    optima = optimizer.optima()
    lowest = sorted(each.x.tolist() for each in optima if each.fun < branin.f_opt + 1e-6)
    assert_allclose(lowest, [[-np.pi, 12.275], [np.pi, 2.275], [3 * np.pi, 2.475]], atol=1e-3)
    assert sum(each.hits for each in optima) == 15


def test_optima_have_the_users_sign():
    optimizer = Restarts(bounds=BOX, strategy="nelder-mead", restarts=2, maximize=True, rng=0)
    optimizer.run(lambda x: 7 - (x - 1) @ (x - 1))
    (optimum,) = optimizer.optima()
    assert (optimum.fun, optimum.hits) == (pytest.approx(7), 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "cmeas"}, "strategy.*cmaes"),
        ({"options": {"popluation": 8}}, "population"),
        ({"options": {"budget": 8}}, "'budget' belongs to the whole run"),
        ({"strategy": "nelder-mead", "schedule": "ipop"}, "NelderMead has no population"),
        ({"x0": uqopt.CMAES}, "strategy=CMAES"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Restarts(bounds=BOX, **options)


def later_stages(optimizer, count):
    ended = Stage("small")
    ended.progress.nfev = 1
    return [optimizer.next_stage(ended) for _ in range(count)]


def test_small_searches_draw_their_populations_and_steps_as_in_bipop():
    optimizer = Restarts(bounds=BOX, options={"population": 100}, schedule="bipop", rng=0)
    optimizer.state.large_runs, optimizer.state.spent["large"] = 4, 1000
    stages = later_stages(optimizer, 400)
    # Hansen (2009): lambda = 100 (1600 / 200)^(u^2), and sigma = 10^(-2 v) sigma0.
    u = np.sqrt(np.log([(stage.options["population"] + 0.5) / 100 for stage in stages]) / np.log(8))
    v = -np.log10([stage.sigma0[0] for stage in stages]) / 2
    assert min(stats.kstest(each, "uniform").pvalue for each in (u, v)) > 0.01


def test_searches_start_uniformly_in_the_box():
    optimizer = Restarts([1.0], 1.0, bounds=[(0, 10)], rng=0)
    starts = [1 + stage.x0[0] for stage in later_stages(optimizer, 100)]
    assert stats.kstest(starts, stats.uniform(0, 10).cdf).pvalue > 0.01


@pytest.mark.parametrize(("level", "ended"), [(50, True), (1.0001, False), (-50, False)])
def test_a_search_that_has_settled_far_above_the_best_value_is_ended(level, ended):
    optimizer = Restarts(bounds=BOX, rng=0)
    optimizer.add([[1, 1]], [1.0])
    (stage,) = later_stages(optimizer, 1)
    progress = Progress(recent=[level, level + 1e-4] * 5, step=1e-3)
    assert bool(stage.options.get("stop", Never()).check(progress)) == ended


def test_optima_are_the_same_within_0_03_sigma0():
    optimizer = Restarts([0.0], 2.0, budget=1, rng=0)
    optimizer.ask()
    optimizer.state.ends = [
        (1.0, np.array([0.0])),
        (2.0, np.array([0.029])),
        (3.0, np.array([-0.031])),
    ]
    assert [(each.x[0], each.hits) for each in optimizer.optima()] == [(0, 2), (-0.062, 1)]
