import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqopt
from uqopt import Restarts
from uqopt.analysis import problems
from uqopt.stopping import MaxIterations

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
