"""The expected updates are worked out here from Hansen (2016), one sample at a time."""

from math import exp, log, sqrt

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from tests.benchmarks import published_counts
from uqopt import CMAES
from uqopt.analysis import problems
from uqopt.bounds import Penalization, Search
from uqopt.stopping import MaxIterations, TargetValue
from uqopt.strategies.cma_parts.covariance import DiagonalCovariance, FullCovariance

N = 4
COUPLED = 0.5 ** abs(np.subtract.outer(range(N), range(N))) * np.outer([1, 2, 3, 1], [1, 2, 3, 1])


def constants(population=8, parents=None, recombination="superlinear", active=True, **given):
    """All the weights, mueff, and the rates cs, ds, cc, c1 and cmu."""
    mu = parents or population // 2
    logs = [log(max(mu, population / 2) + 0.5) - log(i) for i in range(1, population + 1)]
    raw = {"equal": [1] * mu, "linear": np.arange(mu, 0, -1) - 0.5, "superlinear": logs[:mu]}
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
    gamma = np.full(2, 2 * 3 * delta)  # The median of 1, 7 and 3 times delta.
    assert_allclose(penalty([1.1, 0.5], 3), squares @ (gamma / xi))
    assert_allclose(penalty([1.29, 0.5], 1), squares @ (gamma / xi))  # Within 3 std.
    gamma[0] *= 1.2 ** (mueff / 20)
    assert_allclose(penalty([1.5, 1.5], 1), squares @ (gamma / xi))
    assert_allclose(penalty([1.4, 1.5], 1), squares @ (gamma / xi))  # Far, but on its way back.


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
