"""Robust design on one surrogate, against optima from theory."""

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt.analysis import RobustDesign

LOAD = stats.lognorm(0.2, scale=4)
STRUT = {"bounds": [(1, 8)], "parameters": {"load": LOAD}, "rng": 1}


def strut(x):
    return uqopt.Outcome(x[0], ineq=[x[1] / x[0] - 2])


def test_a_reliable_design_is_found_resumed_and_confirmed(tmp_path):
    options = STRUT | {"reliability": 0.999, "budget": 120, "store": tmp_path / "s.db"}
    first = RobustDesign(**options)
    for _ in range(2):
        batch = first.ask()
        first.tell(batch, [strut(each.x) for each in batch])
    result = RobustDesign(**options).run(strut)
    assert result.success
    assert result.x[0] == pytest.approx(LOAD.ppf(0.999) / 2, rel=0.005)
    low, high = result.reliability_intervals
    assert low[0] <= LOAD.cdf(2 * result.x[0]) <= high[0]
    assert np.sum(np.abs(result.history.ineq[-8:]) < 0.1) >= 6  # The last runs are on the limit.
    with pytest.raises(uqopt.StoreError, match="reliability"):
        RobustDesign(**options | {"reliability": 0.99})


def test_a_quantile_is_maximized_over_a_choice_too():
    space = uqopt.Space([uqopt.Real("stock", 0, 6), uqopt.Choice("site", ["near", "far"])])

    def profit(stock, site, price):
        return stock * price - stock**2 - (site == "far")

    options = {"bounds": space, "parameters": {"price": stats.norm(6, 1)}, "maximize": True}
    design = RobustDesign(**options, quantile=0.9, surrogate=True, budget=70, rng=1)
    best = pytest.approx(stats.norm(6, 1).ppf(0.1) / 2, rel=0.02)
    assert design.run(profit, by_name=True).params == {"stock": best, "site": "near"}


def test_the_check_can_refuse_what_the_surrogate_promised():
    design = RobustDesign(**STRUT, reliability=0.99, budget=52)
    batch = design.ask()
    design.tell(batch, [strut(each.x) for each in batch])
    result = design.run(lambda x: uqopt.Outcome(x[0], ineq=[x[1] / x[0] - 1.5]))
    assert not result.success
    assert "did not confirm" in result.message


def test_what_a_reliability_needs():
    with pytest.raises(ValueError, match="told inequalities"):
        RobustDesign(**STRUT, reliability=0.99).run(lambda x: x[0])
    with pytest.raises(ValueError, match="finite ends"):
        RobustDesign([2], **STRUT | {"bounds": [(1, None)]}, reliability=0.99)
    with pytest.raises(ValueError, match="samples: expected at least 500"):
        RobustDesign(**STRUT, reliability=0.999, surrogate=False)
