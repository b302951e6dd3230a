import math
import types

import attrs
import numpy as np
import pytest
from scipy import stats

from uqopt import SelfAdaptiveES
from uqopt.analysis import problems
from uqopt.strategies.self_adaptive_es import Signature, rotate
from uqopt_sampling import NormalSampler


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("(5/2,35)", (5, 2, 35, False, True, False)),
        ("(5/2_DI, 35)-ES", (5, 2, 35, False, True, False)),
        ("(20/2I+20)", (20, 2, 20, True, False, False)),
        ("20/2dd+10", (20, 2, 10, True, True, True)),
        ("(1,10)", (1, 1, 10, False, True, False)),
    ],
)
def test_signatures(text, meaning):
    assert attrs.astuple(Signature.parse(text)) == meaning


@pytest.mark.parametrize("text", ["(5/6,35)", "(5,5)", "(0+3)", "(3+0)", "(5/2X,35)", "", 5])
def test_bad_signatures(text):
    with pytest.raises((ValueError, TypeError), match="signature: expected"):
        SelfAdaptiveES([0, 0], signature=text)


def test_population_scales_the_parents():
    plan = SelfAdaptiveES([0, 0], population=70).state.plan
    assert (plan.parents, plan.mixing, plan.offspring) == (10, 2, 70)


def family(signature, **options):
    """Parents (0, 0) and (2, 4), with step sizes 1 and 3 and values 1 and 2."""
    opt = SelfAdaptiveES([9, 9], 1.0, signature=signature, rng=1, **options)
    batch = opt.ask()
    opt.tell(batch, [9, *range(1, len(batch))])
    opt.state.x[:] = np.array([[0, 0], [2, 4]]) - 9
    opt.state.sigma[:] = [[1], [3]]
    return opt


@pytest.mark.parametrize(
    ("individual", "sigma"), [(False, 2 * math.exp(0.5)), (True, 2 * math.exp(0.5 + 8**-0.25))]
)
def test_the_step_size_mutates_before_the_point(individual, sigma):
    class Ones(NormalSampler):
        def draw(self, n, dim, rng):
            return np.ones((n, dim))

    opt = family("(2/2I,3)", individual_steps=individual, sampler=Ones())
    opt.rng = types.SimpleNamespace(random=np.zeros, standard_normal=np.ones)
    opt.tell(batch := opt.ask(), [0.0])  # The three offspring are the same point.
    np.testing.assert_allclose(batch.x, [[1 + sigma, 2 + sigma]])
    np.testing.assert_allclose(opt.state.sigma, sigma)


def test_discrete_recombination_takes_each_variable_from_either_parent():
    opt = family("(2/2,400)")
    opt.state.sigma[:] = 1e-6
    corners, counts = np.unique(opt.ask().x.round() + 0, axis=0, return_counts=True)
    np.testing.assert_array_equal(corners, [[0, 0], [0, 4], [2, 0], [2, 4]])
    assert counts.min() > 70


@pytest.mark.parametrize(
    ("signature", "told", "kept"),
    [
        ("(2/2,3)", [7, 1.5, 5], [1.5, 5]),
        ("(2/2+3)", [7, 1.5, 5], [1, 1.5]),
        ("(2/2,3)", [None, 5, None], [1, 5]),
    ],
)
def test_selection(signature, told, kept):
    opt = family(signature)
    opt.tell(opt.ask(), told)
    assert [value for _, value in opt.state.standings] == kept


def test_steps_shrink_when_no_offspring_is_selected():
    opt = family("(2/2+3)")
    opt.tell(opt.ask(), [7, 8, None])
    np.testing.assert_allclose(opt.state.sigma[:, 0], [0.85, 2.55])


def test_individual_steps_learn_the_scales():
    f = problems.ellipsoid(5, condition=1e6, rotated=False)
    one, each = (
        SelfAdaptiveES(np.ones(5), individual_steps=flag, budget=5000, rng=1).run(
            f, vectorized=True
        )
        for flag in (False, True)
    )
    assert each.fun < 1e-6 < one.fun


def test_the_default_selects_5_of_35_offspring_of_2_parents_each():
    assert SelfAdaptiveES([0, 0]).state.plan == Signature.parse("(5/2DI,35)")


def offspring_steps(opt):
    opt.ask()
    return np.ravel(list(opt.state.awaited.values()))


@pytest.mark.parametrize(("signature", "steps"), [("(2/2DI,40)", {2}), ("(2/2DD,40)", {1, 3})])
def test_step_sizes_are_recombined_from_different_parents(signature, steps):
    assert set(offspring_steps(family(signature, tau=0))) == steps


def test_each_offspring_has_its_own_lognormal_factor():
    steps = offspring_steps(family("(2/2,400)"))
    assert stats.kstest(steps, stats.lognorm(0.5, scale=2).cdf).pvalue > 0.01


def test_the_first_population_has_mu_points_if_that_is_more_than_lambda():
    assert len(SelfAdaptiveES(bounds=[(0, 1)], signature="(7/2+3)", rng=1).ask()) == 7


def test_x0_competes_with_the_first_population_under_comma_selection():
    opt = SelfAdaptiveES([9, 9], 1.0, signature="(2/2,3)", rng=1)
    opt.tell(opt.ask(), [1, 4, 3, 2])
    assert [value for _, value in opt.state.standings] == [1, 2]


def test_a_uniform_first_population_can_have_a_given_step():
    options = {"bounds": [(0, 60)], "first_population": "uniform", "tau": 0, "rng": 1}
    opt = SelfAdaptiveES(sigma0=0.01, signature="(1,400)", **options)
    first = opt.ask()
    assert stats.kstest(first.x[:, 0], stats.uniform(0, 60).cdf).pvalue > 0.01
    opt.tell(first, np.abs(first.x[:, 0] - 20))
    assert stats.kstest(opt.ask().x[:, 0], stats.norm(opt.result.x[0], 0.01).cdf).pvalue > 0.01


def test_a_normal_first_population_lies_about_x0():
    opt = SelfAdaptiveES(bounds=[(0, 60)], first_population="normal", population=900, rng=1)
    assert opt.ask().x.std() == pytest.approx(10, rel=0.07)


def test_a_uniform_first_population_needs_a_box():
    with pytest.raises(ValueError, match="needs finite bounds"):
        SelfAdaptiveES([0, 0], first_population="uniform")


@pytest.mark.parametrize("correlated", [False, True])
def test_mirrored_offspring_lie_on_either_side_of_one_recombinant(correlated):
    x = family("(2/2,41)", sampler="mirrored", correlated=correlated).ask().x
    middles = (x[:-1:2] + x[1::2]) / 2
    assert set(map(tuple, middles.round(9))) == {(0, 0), (0, 4), (2, 0), (2, 4)}


def test_the_angles_turn_one_plane_after_another():
    np.testing.assert_allclose(rotate(np.array([[2.0, 0]]), np.array([math.pi / 6])), [[3**0.5, 1]])
    # By right angles: x to y and y to -x; x to z and z to -x; y to z and z to -y.
    turned = rotate(np.eye(3), np.full(3, math.pi / 2))
    np.testing.assert_allclose(turned, [[0, 0, 1], [0, 1, 0], [-1, 0, 0]], atol=1e-12)


def test_each_angle_mutates_by_five_degrees_and_turns_the_step():
    opt = family("(2/2II,2000)", correlated=True, tau=0)
    opt.state.sigma[:], opt.state.angles[:] = [1, 1e-9], [[0.2], [0.6]]
    steps = opt.ask().x - [1, 2]
    directions = np.arctan(steps[:, 1] / steps[:, 0])
    assert stats.kstest(directions, stats.norm(0.4, math.radians(5)).cdf).pvalue > 0.01


def test_correlated_mutations_learn_a_rotation():
    def valley(x):
        return (x[:, 0] + x[:, 1]) ** 2 + 1e4 * (x[:, 0] - x[:, 1]) ** 2

    scaled, rotated = (
        np.median(
            [
                SelfAdaptiveES(
                    [3, 3], 1, signature="(5,35)", budget=2000, rng=seed, **{option: True}
                )
                .run(valley, vectorized=True)
                .fun
                for seed in range(5)
            ]
        )
        for option in ("individual_steps", "correlated")
    )
    assert rotated < 1e-3 * scaled
