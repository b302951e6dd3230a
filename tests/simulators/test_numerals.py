import math

import pytest

from uqopt.simulators.numerals import parse_local, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+03", 1500),
        ("2.5-101", 2.5e-101),
        ("-.25E-02", -0.0025),
        ("0.1+100", 1e99),
        ("1.q2", 100),
        ("+7", 7),
        ("\u22123.5", -3.5),
    ],
)
def test_printed_forms(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["********", "NaN", "-nan(ind)", "+Infinity", "1.#INF00", "-1.#IND", "1e999"]
)
def test_forms_that_are_not_finite(text):
    assert math.isnan(parse_number(text))


@pytest.mark.parametrize("text", ["", ".", "1_0", "1.5k", "2024-101", "1.5-2", "1e", "1,5"])
def test_other_text_is_no_number(text):
    assert parse_number(text) is None


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("1.234,5", ",", 1234.5),
        ("1\xa0234,5", ",", 1234.5),
        ("1,5E-03", ",", 0.0015),
        ("1,234.5", ".", 1234.5),
        ("1.5", ",", None),
        ("0,234", ".", None),
    ],
)
def test_local_forms(text, mark, value):
    assert parse_local(text, mark) == value
