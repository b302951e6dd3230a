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
    # An argument that had to be given may gain a default.
    accepted = {
        name: parts | {part.partition("=")[0] for part in parts} for name, parts in facts.items()
    }
    assert lacking(surface.read(), accepted) == {}


def test_all_that_is_public_is_frozen(facts):
    assert lacking(facts, surface.read()) == {}, surface.__doc__
