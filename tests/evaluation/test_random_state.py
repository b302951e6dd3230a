import functools
import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import uqopt
from uqopt.evaluation.random_state import watching_draws

SHARED = np.random.default_rng(1)


def search():
    return uqopt.RandomSearch(bounds=[(0, 1)], budget=6, noisy=True, rng=1)


@attrs.define
class Model:
    noise: object

    def __call__(self, x):
        return self.noise.random()


def closure(rng):
    return lambda x: rng.random()


@pytest.mark.parametrize(
    ("fun", "name"),
    [
        (lambda x: [SHARED.random() for _ in x], "SHARED"),
        (closure(np.random.RandomState(1)), "rng"),
        (lambda x, source=random.Random(1): source.random(), "source"),  # noqa: B008
        (functools.partial(lambda x, g: g.random(), g=np.random.default_rng(1)), "g"),
        (Model(np.random.default_rng(1)), "fun.noise"),
        (lambda x: random.random(), "random"),
    ],
)
def test_the_generator_that_a_call_draws_from_is_named(fun, name):
    with watching_draws(fun) as none:
        pass
    with watching_draws(fun) as draws, watching_draws(fun) as seen_by_a_second_thread:
        fun([0])
    assert name in {draw.name for draw in draws}
    assert none == seen_by_a_second_thread == set()


def test_workers_that_draw_the_same_numbers_are_reported():
    copied, unused = np.random.default_rng(), np.random.default_rng()
    with pytest.warns(UserWarning, match="random generator `copied`\\.") as caught:
        result = search().run(lambda x: unused and copied.random(), workers=2)
    assert len(caught) == 1
    assert len(set(result.history.fun)) < 6


def test_independent_draws_are_not_reported():
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(2) as threads:
        search().run(lambda x: SHARED.random(), workers=2, executor=threads)
        search().run(lambda x: np.random.default_rng().random() + random.random(), workers=2)
