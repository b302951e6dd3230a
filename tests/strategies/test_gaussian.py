"""A bounds handler in a user's own strategy."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uqopt


class Tolled(uqopt.BoundsHandler):
    """Charges 10 for each unit outside the box, times the number of generations so far."""

    keeps_repair = False

    def repair(self, x, lower, upper):
        return np.clip(x, lower, upper)

    def penalty(self, x, values, search, memory):
        memory["calls"] = memory.get("calls", 0) + np.ones(1)
        return 10 * memory["calls"] * np.abs(x - self.repair(x, search.lower, search.upper))[:, 0]


@attrs.define(kw_only=True)
class Listener(uqopt.GaussianStrategy):
    def start(self):
        return []

    def propose(self):
        return np.array([[-3.0], [-0.5], [2.0]]) + len(self.state) / 10

    def update(self, generation):
        self.state.append(generation)


@attrs.define(kw_only=True)
class Averager(uqopt.GaussianStrategy):
    def start(self):
        return {"mean": self.domain.x0.copy(), "step": 1.0}

    def propose(self):
        def draw(n):
            mean, std = self.distribution()
            return mean + std * self.rng.standard_normal((n, self.domain.dim))

        return self.confine(draw(8), draw)

    def update(self, generation):
        mean = generation.x[generation.order[:3]].mean(axis=0)
        self.state = {"mean": mean, "step": 0.97 * self.state["step"]}

    def distribution(self):
        return self.state["mean"], self.state["step"] * self.domain.sigma0


def listen(handler, **options):
    optimizer = Listener(sigma0=1, bounds=[(-1, 1)], bounds_handler=handler, rng=0, **options)
    optimizer.tell(batch := optimizer.ask(), batch.x[:, 0])
    return optimizer


def test_it_learns_from_the_points_as_drawn_and_their_penalised_values():
    optimizer = listen(Tolled())
    (generation,) = optimizer.state
    assert_allclose(generation.x[:, 0], [-3, -0.5, 2])
    assert_allclose(generation.values, [-1 + 20, -0.5, 1 + 10])
    assert_array_equal(generation.order, [1, 2, 0])
    assert_allclose(
        [optimizer.result.history.x[:, 0], optimizer.result.history.fun], [[-1, -0.5, 1]] * 2
    )


def test_a_handler_that_keeps_its_repair_changes_nothing():
    (generation,) = listen("clipping").state
    assert_allclose([generation.x[:, 0], generation.values], [[-1, -0.5, 1]] * 2)


def test_the_handlers_memory_survives_a_resume(tmp_path):
    listen(Tolled(), store=tmp_path / "study.db")
    second = listen(Tolled(), store=tmp_path / "study.db").state[1]
    assert_allclose(second.values, [-1 + 20 * 1.9, -0.4, 1 + 20 * 1.1])


@pytest.mark.parametrize("handler", ["penalization", "reflection"])
def test_it_finds_an_optimum_on_a_bound_with_a_built_in_handler(handler):
    optimizer = Averager(bounds=[(0, 1)] * 2, bounds_handler=handler, budget=500, rng=0)
    assert_allclose(optimizer.run(lambda x: x[0] + (x[1] - 0.7) ** 2).x, [0, 0.7], atol=0.02)
