"""No public name, argument, default, flag or study-file key may disappear."""

import pytest

from tests.release import surface


def lacking(wanted, present):
    return {
        name: sorted(parts - present[name]) if name in present else "all of it"
        for name, parts in wanted.items()
        if name not in present or not parts <= present[name]
    }


@pytest.fixture(scope="module")
def facts():
    return surface.facts()


def test_all_that_was_released_is_still_there(facts):
    assert lacking(surface.read(), facts) == {}


def test_all_that_is_public_is_frozen(facts):
    assert lacking(facts, surface.read()) == {}, surface.__doc__
