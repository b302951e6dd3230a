import numpy as np
import pytest

from tests.support import nist


@pytest.mark.parametrize("name", nist.NAMES)
def test_each_model_has_the_certified_sum_of_squares_at_the_certified_values(name):
    data = nist.load(name)
    assert data.rss(data.certified) == pytest.approx(data.certified_rss, rel=1e-8, abs=1e-20)
    np.testing.assert_allclose(data.rss(data.starts), [data.rss(start) for start in data.starts])
