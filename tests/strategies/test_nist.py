import numpy as np
import pytest

import uqopt
from tests.benchmarks import nist_cmaes
from tests.support import nist


@pytest.mark.parametrize("name", nist.NAMES)
def test_each_model_has_the_certified_sum_of_squares_at_the_certified_values(name):
    data = nist.load(name)
    assert data.rss(data.certified) == pytest.approx(data.certified_rss, rel=1e-8, abs=1e-20)
    np.testing.assert_allclose(data.rss(data.starts), [data.rss(start) for start in data.starts])


@pytest.mark.parametrize("name", ["Chwirut2", "DanWood", "Misra1a", "Rat42"])
def test_cmaes_reaches_the_certified_fit_from_both_starts(name):
    data = nist.load(name)
    for start in data.starts:
        result = nist_cmaes.fit(data, start, seed=0)
        assert result.fun <= data.target
        assert (abs(result.x - data.certified) < 0.01 * data.standard_errors).all()


def test_a_model_that_overflows_gives_failures_and_the_fit_goes_on():
    data = nist.load("Rat43")
    start = data.starts[0]
    # Steps as large as the parameters bring the exponent's divisor close to 0.
    optimizers = [uqopt.CMAES(start, abs(start), budget=20_000, rng=seed) for seed in range(6)]
    results = [optimizer.run(data.rss, vectorized=True) for optimizer in optimizers]
    assert any(result.nfail and result.fun <= data.target for result in results)
