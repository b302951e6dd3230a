import numpy as np
import pytest

import uqopt
from tests.support.strategies import strategies_with
from uqopt.bounds import Clipping, Penalization, Reflection, Resampling, Search
from uqopt.stopping import TargetValue

GAUSSIAN = [each for each in strategies_with() if issubclass(*each.values, uqopt.GaussianStrategy)]
HANDLERS = ["clipping", "penalization", "reflection", "resampling"]
LOWER, UPPER = np.array([0.0, 0.0, -np.inf]), np.array([1.0, np.inf, np.inf])
SAMPLES = np.array([[0.25, 3.0, -7.0], [1.25, -3.0, 1e30], [-3.25, 0.0, 0.0]])


@pytest.mark.parametrize("handler", [Clipping(), Penalization(), Resampling()], ids=repr)
def test_clipping_moves_to_the_nearest_point(handler):
    assert handler.repair(SAMPLES, LOWER, UPPER).tolist() == [
        [0.25, 3, -7],
        [1, 0, 1e30],
        [0, 0, 0],
    ]


def test_reflection_mirrors_as_often_as_it_takes():
    mirrored = Reflection().repair(SAMPLES, LOWER, UPPER)
    assert mirrored.tolist() == [[0.25, 3, -7], [0.75, 3, 1e30], [0.75, 0, 0]]


def test_reflection_keeps_its_precision_in_a_wide_box():
    assert Reflection().repair(np.array([[-1e-20]]), np.zeros(1), np.array([1e20])).item() == 1e-20


def test_resampling_gives_the_truncated_normal():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((4000, 1))
    kept = Resampling().sample(x, LOWER[1:2], UPPER[1:2], lambda n: rng.standard_normal((n, 1)))
    assert (kept[x >= 0] == x[x >= 0]).all()
    assert kept.min() > 0
    assert kept.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.03)


def test_resampling_does_bounded_work_in_a_corner_of_100_dimensions():
    rng, drawn = np.random.default_rng(0), []

    def draw(n):
        drawn.append(n)
        return rng.standard_normal((n, 100))

    Resampling(attempts=30).sample(-np.ones((5, 100)), np.zeros(100), np.ones(100), draw)
    assert sum(drawn) == 5 * 30


def test_the_penalty_starts_when_the_mean_leaves_the_box():
    x, values = np.array([[0.5], [1.0], [1.5], [2.0], [3.0]]), np.arange(5.0)

    def penalty(mean):
        search = Search(np.array([mean]), np.array([0.5]), 2.0, LOWER[:1], UPPER[:1])
        return Penalization().penalty(x, values, search, {})

    assert penalty(0.9) is None
    # Hansen et al. (2009): gamma = 2 IQR(f) / variance = 2 * 2 / 0.25.
    assert penalty(1.1) == pytest.approx(16 * np.array([0, 0, 0.5, 1, 2]) ** 2)


@pytest.mark.parametrize("handler", HANDLERS)
@pytest.mark.parametrize("cls", GAUSSIAN)
def test_each_handler_finds_an_optimum_inside_on_a_face_and_in_a_corner(cls, handler):
    for centre in np.array([[0.9, 0.2], [1.5, 0.2], [1.5, -0.5]]):
        optimum = centre.clip(0, 1)
        target = TargetValue(np.sum((optimum - centre) ** 2) + 1e-3)
        optimizer = cls(
            bounds=[(0, 1)] * 2, bounds_handler=handler, stop=target, budget=5000, rng=1
        )
        result = optimizer.run(lambda x, centre=centre: np.sum((x - centre) ** 2))
        assert result.converged, centre
        assert 0 <= result.history.x.min() <= result.history.x.max() <= 1


@pytest.mark.parametrize("cls", GAUSSIAN)
def test_a_handler_of_ones_own_may_leave_points_outside(cls):
    rejected = []

    class Reject(uqopt.BoundsHandler):
        def repair(self, x, lower, upper):
            # Beyond one face only, so that the nearest point in the box is this sample's alone.
            rejected.extend(x[((x < lower) | (x > upper)).sum(axis=1) == 1])
            return x

    optimizer = cls(sigma0=0.5, bounds=[(0, 1)] * 2, bounds_handler=Reject(), budget=60, rng=0)
    x = optimizer.run(lambda x: np.abs(x - [0.9, 0.2]).sum()).history.x
    assert len(x) == 60
    assert 0 <= x.min() < x.max() <= 1
    clipped = optimizer.domain.scaling.to_user(np.reshape(rejected, (-1, 2)))
    assert not {*map(tuple, clipped)} & {*map(tuple, x)}
    assert rejected


@pytest.mark.parametrize(
    ("handler", "message"),
    [("reflect", "Did you mean 'reflection'"), (Clipping, "a name or a BoundsHandler instance")],
)
def test_a_bad_handler_is_refused(handler, message):
    with pytest.raises((TypeError, ValueError), match=f"bounds_handler: .*{message}"):
        uqopt.CMAES([0], bounds_handler=handler)
