"""The expected updates are worked out here from Hansen (2016), one sample at a time."""

import doctest
import itertools
from math import exp, gamma, log, sqrt

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from tests.benchmarks import published_counts
from uqopt import CMAES, Integer, Real, Space, SurrogateCMAES
from uqopt.analysis import problems
from uqopt.bounds import Penalization, Resampling, Search
from uqopt.stopping import MaxIterations, TargetValue
from uqopt.strategies.cmaes import algorithm, strategy
from uqopt.strategies.cmaes.algorithm import Distribution, make_parameters
from uqopt.strategies.cmaes.covariance import DiagonalCovariance, FullCovariance
from uqopt.strategies.cmaes.sampling import lengthened_for_strata

N = 4
COUPLED = 0.5 ** abs(np.subtract.outer(range(N), range(N))) * np.outer([1, 2, 3, 1], [1, 2, 3, 1])


def constants(population=8, parents=None, recombination="superlinear", active=True, **given):
    """All the weights, mueff, and the rates cs, ds, cc, c1 and cmu."""
    mu = parents or population // 2
    logs = [log(max(mu, population / 2) + 0.5) - log(i) for i in range(1, population + 1)]
    raw = {"equal": [1] * mu, "linear": np.arange(mu, 0, -1) - 0.5, "superlinear": logs[:mu]}
    raw["rank"] = [mu - i + 1 for i in range(1, mu + 1)]
    w = np.divide(raw[recombination], sum(raw[recombination]))
    mueff = 1 / sum(w**2)
    speed = (N + 1.5) / 3 if given.get("diagonal") else 1
    cs = given.get("c_sigma", (mueff + 2) / (N + mueff + 5))
    ds = given.get("damping", 1 + 2 * max(0, sqrt((mueff - 1) / (N + 1)) - 1) + cs)
    cc = given.get("c_path", (4 + mueff / N) / (N + 4 + 2 * mueff / N))
    c1 = given.get("c_rank_one", speed * 2 / ((N + 1.3) ** 2 + mueff))
    cmu = given.get(
        "c_rank_mu", min(1 - c1, speed * 2 * (mueff - 2 + 1 / mueff) / ((N + 2) ** 2 + mueff))
    )
    negative = np.zeros(population - mu)
    if active and cmu > 0:
        bad = np.minimum(logs[mu:], 0)
        mueff_bad = sum(bad) ** 2 / sum(bad**2)
        total = min(1 + c1 / cmu, 1 + 2 * mueff_bad / (mueff + 2), (1 - c1 - cmu) / (N * cmu))
        negative = -total * bad / sum(bad)
    return np.concatenate([w, negative]), mueff, cs, ds, cc, c1, cmu


def updated(x, mean, sigma, cov, ps, pc, t, root=np.linalg.cholesky, **options):
    """The distribution after generation `t`, whose points `x` are sorted."""
    weights, mueff, cs, ds, cc, c1, cmu = constants(**options)
    chi = sqrt(N) * (1 - 1 / (4 * N) + 1 / (21 * N**2))
    ys = [(point - mean) / sigma for point in x]
    shift = sum(w * y for w, y in zip(weights, ys, strict=True) if w > 0)
    ps = (1 - cs) * ps + sqrt(cs * (2 - cs) * mueff) * np.linalg.solve(root(cov), shift)
    h = int(np.linalg.norm(ps) / sqrt(1 - (1 - cs) ** (2 * t)) < (1.4 + 2 / (N + 1)) * chi)
    pc = (1 - cc) * pc + h * sqrt(cc * (2 - cc) * mueff) * shift
    new = (1 - c1 - cmu * sum(weights) + c1 * (1 - h) * cc * (2 - cc)) * cov + c1 * np.outer(pc, pc)
    for w, y in zip(weights, ys, strict=True):
        new += cmu * w * (1 if w > 0 else N / (y @ np.linalg.solve(cov, y))) * np.outer(y, y)
    growth = exp(min(1, cs / ds * (np.linalg.norm(ps) / chi - 1)))
    return {"mean": mean + sigma * shift, "sigma": sigma * growth, "ps": ps, "pc": pc}, new, h


def under_way(ps, **options):
    """An optimizer in its sixth generation, whose scaled coordinates are the user's."""
    optimizer = CMAES(np.zeros(N), 1.0, rng=3, **{"sampler": "independent"} | options)
    optimizer.add([np.zeros(N)], [1e9])
    cov = np.diag(COUPLED.diagonal()) if options.get("diagonal") else COUPLED
    before = np.array([1.0, -2, 0.5, 3]), 0.7, cov, np.array(ps), np.array([0.3, -0.2, 0.1, 0.5])
    search = optimizer.state.distribution
    search.mean, search.sigma, _, search.ps, search.pc = before
    search.t = 5
    search.covariance = (
        DiagonalCovariance(cov.diagonal()) if options.get("diagonal") else FullCovariance.of(cov)
    )
    return optimizer, (*before, 6)


def one_generation(optimizer):
    batch = optimizer.ask()
    values = problems.sphere(N)(batch.x)
    optimizer.tell(batch, values)
    return batch.x, values


def assert_distribution(optimizer, fields, cov):
    search = optimizer.state.distribution
    for name, value in fields.items():
        assert_allclose(getattr(search, name), value, rtol=1e-11, err_msg=name)
    assert_allclose(search.covariance.variances, cov.diagonal(), rtol=1e-11)
    if not optimizer.diagonal:
        assert_allclose(search.covariance.matrix, cov, rtol=1e-11)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"active": False},
        {"recombination": "equal"},
        {"recombination": "linear"},
        {"recombination": "rank"},
        {"population": 7},
        {"population": 60},
        {"population": 12, "parents": 3},
        {"population": 8, "parents": 6},
        {"parents": 1},
        {"diagonal": True},
        {"diagonal": True, "active": False, "population": 200},
        {"c_sigma": 0.9},
        {"damping": 3.0, "c_path": 0.2, "c_rank_one": 0.3, "c_rank_mu": 0.1},
        {"c_rank_one": 0.0, "c_rank_mu": 0.0},
    ],
    ids=str,
)
def test_one_update(options):
    optimizer, before = under_way([0.2, 0.1, -0.3, 0.4], **options)
    x, values = one_generation(optimizer)
    assert len(x) == options.get("population", 8)
    fields, cov, _ = updated(x[values.argsort()], *before, **options)
    assert_distribution(optimizer, fields, cov)


@pytest.mark.parametrize(("length", "h", "capped"), [(1, 1, False), (8, 0, False), (99, 0, True)])
def test_a_long_path_stalls_pc_and_sigma_grows_by_e_at_most(length, h, capped):
    optimizer, before = under_way([0, length, 0, 0])
    x, values = one_generation(optimizer)
    fields, cov, expected_h = updated(x[values.argsort()], *before)
    assert (expected_h, fields["sigma"] == 0.7 * exp(1)) == (h, capped)
    assert_distribution(optimizer, fields, cov)


def test_from_an_empty_path_the_update_is_that_of_the_symmetric_root():
    optimizer, before = under_way(np.zeros(N))
    x, values = one_generation(optimizer)
    fields, cov, _ = updated(x[values.argsort()], *before, root=scipy.linalg.sqrtm)
    del fields["ps"]  # The Cholesky factor gives it in another orthonormal basis.
    assert_distribution(optimizer, fields, cov)


def test_the_first_update_starts_from_the_identity_and_empty_paths():
    optimizer = CMAES(np.zeros(N), 1.0, sampler="independent", rng=1)
    x, values = (part[1:] for part in one_generation(optimizer))
    zero = np.zeros(N)
    assert_distribution(
        optimizer, *updated(x[values.argsort()], zero, 1, np.eye(N), zero, zero, 1)[:2]
    )


@pytest.mark.parametrize("sampler", ["mirrored", "mirrored-orthogonal"])
def test_mirrored_samplers_select_pairwise_and_have_their_own_damping(sampler):
    optimizer, before = under_way([0.2, 0.1, -0.3, 0.4], sampler=sampler, active=False)
    batch = optimizer.ask()
    assert_allclose(batch.x[::2] + batch.x[1::2], np.tile(2 * before[0], (4, 1)))
    optimizer.tell(batch, [1, 2, 4, 3, 8, 5, 6, 7])
    _, mueff, cs, *_ = constants()
    ds = 1.032 - 0.7821 * mueff / 8 + cs
    if sampler == "mirrored-orthogonal":
        ds = 1.49 - 0.6314 * (sqrt((mueff + 0.1572) / (N + 1.647)) + 0.869) + cs
    fields, cov, _ = updated(batch.x[[0, 3, 5, 6, 1, 2, 7, 4]], *before, active=False, damping=ds)
    assert_distribution(optimizer, fields, cov)


def test_samples_have_the_covariance_of_the_distribution():
    optimizer, (mean, sigma, *_) = under_way(np.zeros(N), population=4000)
    z = np.linalg.solve(scipy.linalg.sqrtm(COUPLED), (optimizer.ask().x - mean).T / sigma)
    assert_allclose(z @ z.T / 4000, np.eye(N), atol=0.08)


def test_the_covariance_is_diagonal_for_just_so_many_generations():
    optimizer = CMAES(np.ones(N), 1.0, diagonal=3, rng=0)
    for _ in range(3):
        one_generation(optimizer)
    covariance = optimizer.state.distribution.covariance
    assert np.count_nonzero(covariance.matrix) == N
    one_generation(optimizer)
    assert np.count_nonzero(covariance.matrix) == N * N


def test_penalization_weights():
    lower, upper, std, mueff = np.zeros(2), np.ones(2), np.array([0.1, 0.4]), 3.0
    x = np.array([[1.5, 0.5], [0.5, -1.0], [1.2, 1.1], [0.5, 0.5], [0.1, 0.9]])
    values, memory = np.array([1.0, 2, 4, 8, 16]), {}

    def penalty(mean, factor):
        search = Search(np.array(mean), std, mueff, lower, upper)
        return Penalization().penalty(x, factor * values, search, memory)

    delta = (8 - 2) / (2 * np.mean(std**2))
    xi = np.array([0.25, 4]) ** 0.9  # The variances over their geometric mean.
    squares = np.array([[0.25, 0], [0, 1], [0.04, 0.01], [0, 0], [0, 0]])
    assert penalty([0.5, 0.5], 1) is None
    assert penalty([0.9, 0.5], 7) is None
    weights = np.full(2, 2 * 3 * delta)  # The median of 1, 7 and 3 times delta.
    assert_allclose(penalty([1.1, 0.5], 3), squares @ (weights / xi))
    assert_allclose(penalty([1.29, 0.5], 1), squares @ (weights / xi))  # Within 3 std.
    weights[0] *= 1.2 ** (mueff / 20)
    assert_allclose(penalty([1.5, 1.5], 1), squares @ (weights / xi))
    assert_allclose(penalty([1.4, 1.5], 1), squares @ (weights / xi))  # Far, but coming back.


def test_penalization_evaluates_clipped_points_and_learns_from_the_unclipped():
    free, before = under_way(np.zeros(N))
    boxed, _ = under_way(np.zeros(N), bounds=[(-99, 1.1)] + [(-99, 99)] * 3)
    drawn = free.ask().x
    x, values = one_generation(boxed)
    assert drawn[:, 0].max() > 1.1
    assert_allclose(x, np.minimum(drawn, [1.1, 99, 99, 99]))
    assert_distribution(boxed, *updated(drawn[values.argsort()], *before)[:2])


def points_of(fun, x0, sigma0, **options):
    optimizer = CMAES(x0, sigma0, stop=MaxIterations(30), rng=5, **options)
    return optimizer.run(fun, vectorized=True).history.x


@pytest.mark.parametrize("change", [np.log, np.sqrt, lambda f: 1e-200 * f, lambda f: -1 / f])
def test_invariant_to_a_monotone_change_of_f(change):
    f, x0 = problems.rosenbrock(N), np.zeros(N)
    assert_array_equal(points_of(lambda x: change(f(x)), x0, 0.5), points_of(f, x0, 0.5))


@pytest.mark.parametrize("handler", ["penalization", "resampling", "reflection", "clipping"])
def test_invariant_to_the_units_and_origin_of_x(handler):
    f, unit, origin = problems.rosenbrock(N), np.array([1e-9, 1, 1e3, 1e12]), [0, 273, -5e3, 1e12]
    plain = points_of(f, np.zeros(N), 0.5, bounds=[(-1, 0.6)] * N, bounds_handler=handler)
    bounds = np.transpose([origin - unit, origin + 0.6 * unit])
    other = points_of(
        lambda x: f((x - origin) / unit), origin, 0.5 * unit, bounds=bounds, bounds_handler=handler
    )
    assert_allclose((other - origin) / unit, plain, atol=1e-8)


def test_a_rotation_does_not_change_the_effort():
    def effort(rotated, seed):
        optimizer = CMAES(np.ones(5), 1.0, stop=TargetValue(1e-8), budget=9000, rng=seed)
        return optimizer.run(problems.ellipsoid(5, rotated=rotated), vectorized=True).nfev

    plain, rotated = (np.median([effort(flag, seed) for seed in range(5)]) for flag in (0, 1))
    assert rotated == pytest.approx(plain, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("column", range(3))
def test_the_samplers_need_the_reference_counts(column):
    problem, medians = published_counts.SAMPLER_PROBLEMS[column], {}
    for variant, references in published_counts.SAMPLERS.items():
        seeds = range(7 if problem.dim == 20 else 3)
        medians[variant] = np.median([published_counts.cmaes(problem, *variant, s) for s in seeds])
        assert medians[variant] <= 1.25 * references[column]
    if problem.dim == 20:
        # Wang's finding: each variant is better than the one before.
        assert (np.diff(list(medians.values())) < 0).all()


@pytest.mark.parametrize("sampler", ["independent", "mirrored", "mirrored-orthogonal"])
def test_the_step_size_does_not_collapse_under_random_fitness(sampler):
    # Without pairwise selection, mirrored samples shrink it more than tenfold.
    assert 1 / 3 < np.median([published_counts.drift(sampler, seed) for seed in range(11)]) < 3


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_length_of_the_path_at_which_pc_stalls(share):
    optimizer, before = under_way(np.zeros(N), c_sigma=0.05)
    batch = optimizer.ask()
    chi = sqrt(2) * gamma((N + 1) / 2) / gamma(N / 2)
    length = share * (1.4 + 2 / (N + 1)) * chi * sqrt(1 - 0.95**12)
    # The old path to which this generation's steps add up to just that length.
    ps = (np.array([length, 0, 0, 0]) - updated(batch.x, *before, c_sigma=0.05)[0]["ps"]) / 0.95
    optimizer.state.distribution.ps = ps
    optimizer.tell(batch, range(8))
    fields, cov, h = updated(batch.x, *before[:3], ps, *before[4:], c_sigma=0.05)
    assert h == (share < 1)
    assert_allclose(optimizer.state.distribution.pc, fields["pc"])
    assert_allclose(optimizer.state.distribution.covariance.matrix, cov)


@pytest.mark.parametrize(("population", "noisy"), [(12, False), (8, True)])
def test_mirrored_samples_are_damped_as_usual_at_another_population_or_under_noise(
    population, noisy
):
    options = {"population": population, "sampler": "mirrored"}
    optimizer, before = under_way([0.2, 0.1, -0.3, 0.4], noisy=noisy, **options)
    if noisy:
        optimizer.tell(optimizer.ask(1), [1e9])  # The added value does not stand in for x0's.
    values = np.arange(population) + 100 * (np.arange(population) % 2)
    optimizer.tell(batch := optimizer.ask(), values)
    assert_distribution(optimizer, *updated(batch.x[values.argsort()], *before, **options)[:2])


def test_with_an_odd_population_the_last_mirror_is_spent_in_the_next_generation():
    optimizer, _ = under_way(np.zeros(N), population=5, sampler="mirrored")
    z = []
    for _ in range(4):
        batch = optimizer.ask()
        z.extend(optimizer.state.distribution.steps_to(batch.x)[1])
        optimizer.tell(batch, range(5))
    assert_allclose(z[::2], np.negative(z[1::2]))


def cut_short(x, mean, sigma, cov):
    """The points, each no farther from the mean than sqrt(n) + 2n/(n + 2) (Hansen 2011)."""
    lengths = np.array([sqrt(y @ np.linalg.solve(cov, y)) for y in (x - mean) / sigma])
    return mean + (x - mean) * np.minimum(1, (sqrt(N) + 2 * N / (N + 2)) / lengths)[:, None]


def test_late_steps_are_cut_to_a_plausible_length():
    optimizer, _ = under_way(np.zeros(N))
    first, late = optimizer.ask(), optimizer.ask()
    optimizer.tell(first, range(8))
    optimizer.ask()  # While results are out, it takes an ask to update.
    search = optimizer.state.distribution
    search.mean, search.covariance = search.mean + 10, FullCovariance.of(COUPLED)
    before = search.mean, search.sigma, COUPLED, search.ps, search.pc, 7
    optimizer.tell(late, range(8))
    optimizer.ask()
    assert_distribution(optimizer, *updated(cut_short(late.x, *before[:3]), *before)[:2])


def test_clipping_learns_from_the_clipped_points_without_the_active_update():
    bounds = [(-99, 1.1)] + [(-99, 99)] * 3
    optimizer, before = under_way(np.zeros(N), bounds=bounds, bounds_handler="clipping")
    x, values = one_generation(optimizer)
    x = np.where(x[:, :1] == 1.1, cut_short(x, *before[:3]), x)
    assert_distribution(optimizer, *updated(x[values.argsort()], *before, active=False)[:2])


def test_the_factor_is_renewed_once_in_so_many_generations():
    # 1 / (n (c1 + cmu)) = 5
    optimizer, _ = under_way(np.zeros(N), c_rank_one=0.03, c_rank_mu=0.02)
    covariance, renewed = optimizer.state.distribution.covariance, []
    for _ in range(10):
        one_generation(optimizer)
        renewed.append(np.allclose(covariance.factor @ covariance.factor.T, covariance.matrix))
    assert renewed == [False, False, False, False, True] * 2


@pytest.mark.parametrize(("n", "diagonal"), [(3, True), (3, False), (101, False)])
def test_colouring_and_whitening_follow_the_covariance_when_it_is_rescaled(n, diagonal):
    sizes, factors = np.linspace(1, 3, n), np.linspace(2, 0.5, n)
    correlations = np.eye(n) if diagonal else scipy.linalg.toeplitz(0.5 ** np.arange(n))
    cov = correlations * np.outer(sizes, sizes)
    covariance = DiagonalCovariance(sizes**2) if diagonal else FullCovariance.of(cov)
    covariance.rescale(factors)
    y = covariance.colour(np.eye(n))
    assert_allclose(y.T @ y, np.diag(factors) @ cov @ np.diag(factors), atol=1e-12)
    assert_allclose(covariance.variances, (sizes * factors) ** 2)
    assert_allclose(covariance.whiten(y), np.eye(n), atol=1e-12)


def test_no_standard_deviation_exceeds_half_the_box():
    optimizer = CMAES([0, 0], 1.0, bounds=[(-0.2, 0.3), (None, None)], rng=0)
    search = optimizer.state.distribution
    assert_allclose(search.std, [0.25, 1])
    search.sigma = 10.0
    optimizer.tell(batch := optimizer.ask(), range(len(batch)))
    assert search.std[0] == pytest.approx(0.25)


def test_an_integer_variable_does_not_freeze():
    space = Space([Real("x", 0, 1), Integer("k", 0, 10)])
    optimizer = CMAES([1, 2], [0.3, 0.001], bounds=space, budget=300, rng=0)
    assert optimizer.run(lambda x: (x[0] - 0.3) ** 2 + (x[1] - 7) ** 2).x[1] == 7


def test_on_a_plateau_the_steps_grow():
    optimizer = CMAES(np.zeros(N), 1.0, stop=MaxIterations(10), rng=0)
    assert optimizer.run(lambda x: 1.0).history.step_size[-1].min() > 20


def test_after_nothing_but_failures_it_returns_to_the_best_point_with_smaller_steps():
    optimizer, (_, sigma, *_) = under_way(np.zeros(N))
    optimizer.tell(optimizer.ask(), [None] * 8)
    assert_array_equal(optimizer.state.distribution.mean, np.zeros(N))
    assert optimizer.state.distribution.sigma < sigma


def test_an_added_point_becomes_the_mean_only_if_it_is_the_best_so_far():
    optimizer, (mean, *_) = under_way(np.zeros(N))
    optimizer.add([[5, 5, 5, 5]], [2e9])
    assert_array_equal(optimizer.state.distribution.mean, mean)
    optimizer.add([[6, 6, 6, 6], [7, 7, 7, 7]], [2, 1])
    assert_array_equal(optimizer.state.distribution.mean, [7, 7, 7, 7])


def test_a_penalty_draws_the_mean_back_to_the_box():
    optimizer = CMAES([0, 0], 1.0, bounds=[(None, 0), (None, None)], population=40, rng=0)
    optimizer.state.distribution.mean = np.array([3.0, 0.0])
    batch = optimizer.ask()
    optimizer.tell(batch, batch.x[:, 1] ** 2)
    assert optimizer.state.distribution.mean[0] < 2.5


def weight_of_the_penalty(memory, mean, spread=1.0, mueff=1.0):
    """gamma for the first variable, given steps of 1 and values whose IQR is n `spread`."""
    x, box = np.outer([1, 0, 0, 0, 0, 0], np.eye(N)[0]), (np.full(N, -np.inf), np.zeros(N))
    search = Search(mean * np.eye(N)[0], np.ones(N), mueff, *box)
    penalty = Penalization().penalty(x, N * spread * np.array([0, 0, 0, 1, 1, 1]), search, memory)
    return None if penalty is None else penalty[0]


def test_penalization_starts_from_the_last_20_plus_3n_over_lambda_generations():
    memory = {}
    for spread in range(1, 40):
        weight_of_the_penalty(memory, -1, spread)
    assert weight_of_the_penalty(memory, 1, 40) == pytest.approx(2 * np.median(range(19, 41)))


@pytest.mark.parametrize(
    ("mueff", "mean", "growth"), [(1, 5.9, 1), (1, 6.1, 1.2 ** (1 / 40)), (90, 3.1, 1.2)]
)
def test_penalization_grows_beyond_a_distance_and_by_a_factor_set_by_mueff(mueff, mean, growth):
    memory = {}
    first, second = (weight_of_the_penalty(memory, each, mueff=mueff) for each in (1, mean))
    assert second == pytest.approx(growth * first)


def test_resampling_draws_a_sample_anew_up_to_100_times():
    drawn = []
    Resampling().sample(np.full((1, 1), 2.0), 0, 1, lambda n: drawn.append(n) or np.full((n, 1), 2))
    assert sum(drawn) == 100


def test_quasi_random_samples_that_cancel_do_not_shorten_the_path():
    z = np.random.default_rng(0).standard_normal((4, N))
    z -= z.mean(axis=0)
    p = make_parameters(N, 4, 2, active=False, cs=1.0)
    squares = []
    for ranked in itertools.permutations(z):
        search = Distribution(np.zeros(N), 1.0, FullCovariance.of(np.eye(N)), *np.zeros((2, N)))
        search.update(np.array(ranked), lengthened_for_strata(np.array(ranked), p), p)
        squares.append(search.ps @ search.ps)
    # With cs = 1 and a random ranking, ps must be as long as one sample.
    assert np.mean(squares) == pytest.approx(np.sum(z**2) / 4)


def test_under_plus_selection_the_parents_compete_with_their_offspring():
    optimizer, _ = under_way(np.zeros(N), selection="plus")
    optimizer.tell(first := optimizer.ask(), [1, 3, 50, 60, 70, 80, 90, 99])
    search = optimizer.state.distribution
    search.covariance = FullCovariance.of(COUPLED)
    before = search.mean, search.sigma, COUPLED, search.ps, search.pc, 7
    optimizer.tell(second := optimizer.ask(), [2, 4, 5, 6, 7, 8, 9, 10])
    old = cut_short(first.x, *before[:3])
    # The four worst offspring have the negative weights, whatever parents have dropped out.
    ranked = np.array([old[0], second.x[0], old[1], second.x[1], *second.x[4:]])
    assert_distribution(optimizer, *updated(ranked, *before)[:2])
    assert_array_equal(optimizer.state.elite.values, [1, 2, 3, 4])


@pytest.mark.parametrize("options", [{}, {"bounds": [(0.5, 3)] * N}, {"population": 7}], ids=str)
def test_plus_selection_converges(options):
    optimizer = CMAES(np.ones(N), 1.0, selection="plus", budget=1500, rng=0, **options)
    result = optimizer.run(problems.sphere(N), vectorized=True)
    assert result.fun == pytest.approx(1 if "bounds" in options else 0, abs=1e-8)


@pytest.mark.parametrize(("cls", "noisy"), [(CMAES, True), (SurrogateCMAES, False)])
def test_plus_selection_needs_values_that_are_true(cls, noisy):
    with pytest.raises(ValueError, match="would keep|does not support noisy"):
        cls([0, 0], selection="plus", noisy=noisy)


@pytest.mark.parametrize("cls", [CMAES, SurrogateCMAES])
def test_the_first_samples_have_a_given_covariance_times_sigma0(cls):
    sigma0, bounds = np.array([1e-3, 1, 1, 50]), [(None, None), (0, 0), (None, None), (None, None)]
    options = {"population": 4000, "batch_size": 4000, "sampler": "independent", "rng": 0}
    x = cls(np.zeros(N), sigma0, bounds=bounds, covariance=COUPLED, **options).ask().x
    free = np.ix_([0, 2, 3], [0, 2, 3])
    assert_allclose(np.cov((x / sigma0).T)[free], COUPLED[free], rtol=0.1, atol=0.05)


@pytest.mark.parametrize(
    ("sigma0", "covariance", "message"),
    [
        (None, np.eye(2), "relative to sigma0"),
        (1, np.eye(3), r"shape \(2, 2\)"),
        (1, [[1, 0.5], [0, 1]], "symmetric"),
        (1, [[1, 2], [2, 1]], "positive definite"),
        (1, [[0, 0], [0, np.nan]], "positive definite"),
    ],
)
def test_a_bad_covariance_is_refused(sigma0, covariance, message):
    with pytest.raises(ValueError, match=f"covariance.*{message}"):
        CMAES([0, 0], sigma0, covariance=covariance)


@pytest.mark.parametrize("module", [algorithm, strategy])
def test_the_examples_in_the_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


@pytest.mark.parametrize("laziness", [3, 25])
def test_a_large_matrix_that_defers_its_updates_ends_up_the_same(laziness):
    n, rng, weights = 60, np.random.default_rng(0), np.array([2e-2, 1e-2, 0, -1e-4])
    covariance, expected = FullCovariance.of(np.eye(n)), np.eye(n)
    for t in range(2 * laziness):
        decay, y = rng.uniform(0.95, 1), rng.standard_normal((4, n))
        covariance.update(decay, y, weights, laziness)
        expected = decay * expected + np.einsum("k,ki,kj->ij", weights, y, y)
        if t == laziness:
            covariance.rescale(factors := rng.uniform(1, 2, n))
            expected *= np.outer(factors, factors)
        assert_allclose(covariance.variances, expected.diagonal())
    assert_allclose(covariance.factor @ covariance.factor.T, expected, atol=1e-12)
