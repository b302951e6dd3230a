import copy
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from uqopt_sampling import SAMPLERS

every_sampler = pytest.mark.parametrize("name", SAMPLERS)


def draws(name, n, dim, count):
    rng = np.random.default_rng(1)
    return np.array([SAMPLERS[name].draw(n, dim, rng) for _ in range(count)])


@every_sampler
@pytest.mark.parametrize(("n", "dim"), [(0, 3), (1, 1), (6, 1), (7, 3), (5, 40), (20, 4)])
def test_a_draw_is_what_the_sampler_declares(name, n, dim):
    sampler, (z,) = SAMPLERS[name], draws(name, n, dim, 1)
    assert z.shape == (n, dim)
    assert (sampler.mirrored, sampler.orthogonal) == ("mirrored" in name, "orthogonal" in name)
    if sampler.mirrored:
        assert_array_equal(z[1::2], -z[: n - n % 2 : 2])
    if sampler.orthogonal:
        head = (z[::2] if sampler.mirrored else z)[:dim]
        assert_allclose(np.triu(head @ head.T, 1), 0, atol=1e-12)


@every_sampler
def test_each_row_has_a_chi_length_and_no_favoured_direction(name):
    z = draws(name, 8, 3, 1500)
    directions = np.vstack([np.eye(3), stats.ortho_group.rvs(3, random_state=0)])
    for row in z.transpose(1, 0, 2):
        assert stats.kstest(np.linalg.norm(row, axis=1), stats.chi(3).cdf).pvalue > 1e-4
        # On the sphere in three dimensions, every projection is uniform.
        for cosines in directions @ row.T / np.linalg.norm(row, axis=1):
            assert stats.kstest(cosines, stats.uniform(-1, 2).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "coefficient"),
    [("independent", 1.5388), ("mirrored", 1.5698), ("mirrored-orthogonal", 1.68)],
)
def test_progress_coefficients(name, coefficient):
    largest_projections = draws(name, 10, 5, 10_000).max(axis=1)
    assert largest_projections.mean() == pytest.approx(coefficient, abs=0.01)


def test_worst_case_progress_of_mirrored_orthogonal_sampling():
    longest = np.linalg.norm(draws("mirrored-orthogonal", 10, 5, 4000), axis=2).max(axis=1)
    assert longest.mean() / np.sqrt(5) == pytest.approx(1.3233, abs=0.01)


def test_quasi_random_points_fill_every_stratum():
    strata = np.floor(16 * stats.norm.cdf(draws("quasi-random", 16, 6, 20)))
    assert (np.sort(strata, axis=1) == np.arange(16)[:, None]).all()


@every_sampler
def test_the_generator_is_the_only_state(name):
    rng = np.random.default_rng(0)
    twin = copy.deepcopy(rng)
    first, second = (SAMPLERS[name].draw(6, 4, rng) for _ in range(2))
    assert_array_equal(SAMPLERS[name].draw(6, 4, twin), first)
    assert not np.array_equal(first, second)


@every_sampler
def test_bad_input_is_named(name):
    rng = np.random.default_rng(0)
    for arguments, culprit in [((-1, 2, rng), "n"), ((2, 1.5, rng), "dim"), ((2, 2, 0), "rng")]:
        with pytest.raises((TypeError, ValueError), match=f"^{culprit}: expected"):
            SAMPLERS[name].draw(*arguments)


def test_quasi_random_rows_treat_the_variables_alike():
    # The first and third Sobol points share a half of the second variable, and not of the first.
    z = draws("quasi-random", 4, 2, 400)
    assert_allclose((z[:, 0] * z[:, 2] > 0).mean(axis=0), 0.5, atol=0.1)


def test_import_is_light():
    code = "import sys, uqopt_sampling; print({'scipy', 'sklearn', 'uqopt'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("dim", [4, 30])
def test_many_draws_at_once_are_the_same_as_one_after_another(name, dim):
    sampler, rng = SAMPLERS[name], np.random.default_rng(0)
    one_by_one = [sampler.draw(7, dim, rng) for _ in range(3)]
    at_once = sampler.draw_many(3, 7, dim, np.random.default_rng(0))
    np.testing.assert_allclose(at_once, one_by_one, atol=1e-12)
