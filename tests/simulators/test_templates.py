import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Integer, Real, Space
from uqopt.simulators import InputError
from uqopt.simulators.templates import Template

SPACE = Space([Real("x"), Integer("n")])


def fill(text, x=0.5):
    return Template.parse(text, "deck", SPACE).fill({"x": x, "n": 3})


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{ x }} {{n}}", "0.5 3"),
        ("{{ x:.2e }}|{{ x:8.3f }}|{{ n:03d }}|{{ n:.1f }}", "5.00e-01|   0.500|003|3.0"),
        ("{x} {{{ x }}} {{1, 2}, {3}} {{1}}", "{x} {0.5} {{1, 2}, {3}} {{1}}"),
        ('{"a":{"b":{{ n }}}}', '{"a":{"b":3}}'),
        ('{{ "{{" }} x }}', "{{ x }}"),
    ],
)
def test_filling(text, filled):
    assert fill(text) == filled


def test_an_empty_template_is_refused(tmp_path):
    (tmp_path / "deck").touch()
    with pytest.raises(InputError, match="deck: expected a template, got an empty file"):
        Template.read(tmp_path / "deck", SPACE)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(-1e308, 1e308))
def test_the_default_format_fits_20_characters_and_keeps_13_digits(x):
    text = fill("{{ x }}", x)
    assert len(text) <= 20
    assert float(text) == pytest.approx(x, rel=5e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\n{{ X }}", "deck, line 2: unknown variable 'X'. Did you mean 'x'"),
        ("{{ x.real }}", "unknown variable"),
        ("{{ x }", "expected }}"),
        ("{{ x:;>9 }}", "expected a number format"),
        ("{{ x:999999999f }}", "expected a number format"),
        ("{{ x:d }}", "needs an integer variable"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        fill(text)
