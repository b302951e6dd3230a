import copy

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt import ExitReason, RandomSearch


def points(sampler, budget, **options):
    opt = RandomSearch(bounds=[(0, 1)] * 2, sampler=sampler, budget=budget, rng=1, **options)
    return opt.run(lambda x: x.sum(axis=1), vectorized=True).history.x


def test_a_log_variable_is_uniform_in_decades():
    space = uqopt.Space([uqopt.Real("e", 1e3, 1e9, log=True)])
    x = RandomSearch(bounds=space, budget=1000, rng=1).run(lambda x: x[0]).history.x
    assert stats.kstest(np.log10(x[:, 0]), stats.uniform(3, 6).cdf).pvalue > 0.01


def test_sobol_points_form_one_net_across_generations():
    x = points("sobol", 64, population=5)
    assert len(np.unique(np.floor(8 * x), axis=0)) == 64


def test_a_copy_goes_on_where_the_sobol_sequence_had_got_to():
    # A history would answer the points of a sequence that began again, and so hide that.
    opt = RandomSearch(bounds=[(0, 1)] * 2, sampler="sobol", population=5, history=False, rng=1)
    opt.tell(opt.ask(), range(5))
    np.testing.assert_array_equal(copy.deepcopy(opt).ask().x, opt.ask().x)


@pytest.mark.parametrize("x0", [None, [0.5, 0.5]])
def test_the_hypercube_is_as_large_as_the_budget(x0):
    x = points("latin-hypercube", 75 + (x0 is not None), x0=x0)[-75:]
    np.testing.assert_array_equal(np.sort(np.floor(75 * x), axis=0).T, [np.arange(75)] * 2)


def test_it_never_claims_convergence():
    result = RandomSearch(bounds=[(0, 1)], rng=1).run(lambda x: x[0])
    assert result.reasons == (ExitReason.STALL,)


def test_an_impossible_equality_ends_the_run():
    beyond = {"type": "eq", "fun": lambda x: x[0] - 2}
    result = RandomSearch(bounds=[(0, 1)], constraints=beyond, budget=9, rng=1).run(np.sum)
    assert result.reasons[0] == ExitReason.NOTHING_FEASIBLE


def test_an_open_range_is_refused():
    with pytest.raises(ValueError, match="needs finite bounds"):
        RandomSearch([0.0])


@pytest.mark.parametrize(("batch_size", "size"), [(None, 32), (50, 50)])
def test_a_generation_has_32_points_or_a_batch(batch_size, size):
    assert len(RandomSearch(bounds=[(0, 1)], batch_size=batch_size, rng=1).propose()) == size


@pytest.mark.parametrize(("dim", "batch_size", "patience"), [(1, None, 1000), (8, 50, 1600)])
def test_without_a_budget_it_stops_after_so_many_points_without_a_gain(dim, batch_size, patience):
    opt = RandomSearch(np.zeros(dim), bounds=[(0, 1)] * dim, batch_size=batch_size, rng=1)
    assert opt.run(lambda x: x.sum(axis=1), vectorized=True).nfev == pytest.approx(patience, abs=65)
