import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds
from scipy.stats import qmc

from uqopt_sampling import space_filling

METHODS = ["sobol", "halton", "latin-hypercube", "optimized-latin-hypercube"]


@pytest.mark.parametrize("method", METHODS)
def test_any_size_works_without_a_warning(method, recwarn):
    for n, dim in [(0, 2), (1, 1), (1, 3), (2, 2), (7, 1), (11, 3)]:
        assert space_filling(n, dim, method=method, rng=0).shape == (n, dim)
    assert not recwarn.list


@pytest.mark.parametrize("method", METHODS)
def test_designs_are_more_even_than_random_points(method):
    expected_of_random = (1.25**3 - (13 / 12) ** 3) / 32
    assert qmc.discrepancy(space_filling(32, 3, method=method, rng=0)) < expected_of_random / 2


def test_the_optimized_design_is_latin_and_beats_plain_ones():
    design = space_filling(20, 4, method="optimized-latin-hypercube", rng=0)
    assert (np.sort(np.floor(20 * design), axis=0) == np.arange(20)[:, None]).all()
    plain = [space_filling(20, 4, method="latin-hypercube", rng=seed) for seed in range(30)]
    assert qmc.discrepancy(design) < min(map(qmc.discrepancy, plain))


@pytest.mark.parametrize("bounds", [[(-1, 3), (0.1, 0.1)], Bounds([-1, 0.1], [3, 0.1])])
def test_bounds_scale_the_unit_design(bounds):
    design = space_filling(8, bounds=bounds, rng=0)
    assert_allclose(design[:, 0], 4 * space_filling(8, 2, rng=0)[:, 0] - 1)
    assert (design[:, 1] == 0.1).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_generator_state_repeats_the_design(method):
    original, restored = np.random.default_rng(1), np.random.default_rng(2)
    restored.bit_generator.state = original.bit_generator.state
    first = space_filling(5, 2, method=method, rng=original)
    assert_array_equal(space_filling(5, 2, method=method, rng=restored), first)
    assert not np.array_equal(space_filling(5, 2, method=method, rng=original), first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "dim: expected the number of variables"),
        ({"dim": 2, "method": "Sobel"}, "Did you mean 'sobol'"),
        ({"dim": 3, "bounds": [(0, 1)] * 2}, "bounds: expected one"),
        ({"bounds": [(0, 1), (0, None)]}, "finite ends.*variable 1"),
        ({"bounds": [(1, 0)]}, "low <= high"),
        ({"bounds": ([-10, -10], [10, 10])}, r"looks like \(lows, highs\)"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        space_filling(4, **options)
