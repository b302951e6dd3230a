import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Choice, Discrete, Integer, Real, Space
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


def risks(text, variable):
    start = int(variable.lower) if isinstance(variable, Integer) else max(variable.lower, 1)
    return list(Template.parse(text, "deck", Space([variable])).risks({"x": start}))


@pytest.mark.parametrize(
    ("inside", "filled"),
    [
        *[("0.1*x", "0.05"), ("1-x", "0.5"), ("-x", "-0.5"), ("(x)", "0.5"), ("x/2", "0.25")],
        *[("1e3 * x :8.3f", " 500.000"), ("2*n + 1", "7"), ("n^2:03d", "009"), ("n/2", "1.5")],
        *[("round(10 * x):d", "5"), ("sum([1, 2, x][2:3]):.1f", "2.5")],
        ('if(x > 1, "a:b", "coarse"):<8', "coarse  "),
    ],
)
def test_a_formula_is_worked_out(inside, filled):
    assert fill(f"{{{{ {inside} }}}}") == filled


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ("2x", "expected an operator"),
        ("0,1*x", "decimal point"),
        ("x * N", "unknown name 'N'. Did you mean 'n'"),
        ("n / 2:d", "needs an integer"),
        ("1 / (n - 3)", "division by zero"),
        ("x * [1, 2]", "got a vector"),
    ],
)
def test_a_faulty_formula_is_refused(inside, message):
    with pytest.raises(InputError, match=f"deck, line 2: .*{message}"):
        fill(f"a\n{{{{ {inside} }}}}")


def test_a_formulas_format_is_judged_over_its_own_range():
    assert not risks("{{ x / 1000:6.4f }}", Real("x", 500, 1000))
    assert "loses precision" in risks("{{ x / 1000:.3f }}", Real("x", 1, 10))[0]
    assert "10000.00 takes 8" in risks("{{ x * 1000:7.2f }}", Real("x", 1, 10))[0]


def test_listed_values_and_labels():
    space = Space([Discrete("d", [1.25, 25.4]), Choice("c", ["steel", "007"])])
    template = Template.parse("{{ d:.1f }} {{ c }} {{ c:>4 }}", "deck", space)
    assert template.fill({"d": 25.4, "c": "007"}) == "25.4 007  007"
    rounding, overflow = template.risks({"d": 25.4, "c": "007"})
    assert "gets 1.2 where 1.25 is" in rounding
    assert "steel is longer" in overflow
    with pytest.raises(InputError, match="a format for a label"):
        Template.parse("{{ c:.2f }}", "deck", space)


def test_braces_that_may_be_the_simulators_own_pass_with_a_warning():
    for text in ("{{1, x}}", "{{ 0.1*y }}", "{{ -x }"):
        assert fill(text) == text
        assert "reaches the simulator as it stands" in risks(text, Real("x"))[0]
    assert "unknown name 'X'. Did you mean 'x'" in risks("{{ 2*X }}", Real("x"))[0]
    assert fill("{{ 2*3 }}") == "{{ 2*3 }}"
    assert not risks('{{1, 2e3}} {{1}} {{ "{{" }} x }}', Real("x"))


@pytest.mark.parametrize(
    ("x", "filled"),
    [(1.5, "   1.500"), (25000, "25000.00"), (-1234.567, "-1234.57"), (2.5e9, "2.5000e9")],
)
def test_a_number_is_fitted_where_fields_touch(x, filled):
    assert fill("{{ x:8.3f }}{{ n:2d }}", x) == filled + " 3"


def test_a_number_that_cannot_be_fitted_names_the_width():
    with pytest.raises(InputError, match="deck, line 1: .* -1234567.8 in its width of 6"):
        fill("{{ x:6.1f }}{{ n:2d }}", -1234567.8)


def test_a_field_that_stands_apart_keeps_its_bytes_and_warns():
    with pytest.warns(UserWarning, match="outgrown its width of 8"):
        assert fill("k = {{ x:8.3f }} {{ n }}", 25000) == "k = 25000.000 3"
    with pytest.warns(UserWarning, match="rounded a value by over 1%"):
        assert fill("{{ x:.3f }}", 2e-5) == "0.000"


@pytest.mark.parametrize(
    ("spec", "variable", "risk"),
    [
        ("8.3f", Real("x", 1, 30000), "overflow its width of 8"),
        ("8.3f", Real("x", -1000, 1000), "-1000.000 takes 9"),
        ("8.3f", Real("x", 1, 9999.9999), "10000.000 takes 9"),
        ("9.3e", Real("x", -5, 5), "overflow"),
        ("8g", Real("x", -1, 1), "overflow"),
        ("10", Real("x", 1, 2), "overflow"),
        ("12.3f", Real("x", 1), "open bound"),
        ("2d", Integer("x", 1, 100), "100 takes 3"),
        (".3f", Real("x", 1e-6, 1, log=True), "loses precision"),
        (".3f", Real("x", 0.001, 10), "loses precision"),
        (".1f", Real("x", 0, 1), "loses precision"),
        (".4e", Real("x", 1000, 1001), "loses precision"),
        (".2g", Real("x", 1, 1e6, log=True), "loses precision"),
        (".2f", Real("x", 1.234, 1.234), "gets 1.23 where 1.234 is"),
        ("g", Integer("x", 1, 10**7), "loses precision"),
        (".2e", Integer("x", 1, 5000), "loses precision"),
        ("8.3f", Real("x", 1, 9999), None),
        (".3f", Real("x", 0, 1), None),
        (".6e", Real("x", 1e-9, 1e9, log=True), None),
        (".6e", Real("x"), None),
        ("10.4f", Real("x", -5, 5), None),
        (".1f", Real("x", 2.5, 2.5), None),
        ("3.0f", Integer("x", 1, 999), None),
        ("", Real("x", -1e300, 1e300), None),
    ],
)
def test_a_format_is_judged_over_the_whole_range(spec, variable, risk):
    found = risks(f"{{{{ x:{spec} }}}}", variable)
    assert any(risk in each for each in found) if risk else not found


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.builds("{}.{}{}".format, st.integers(4, 14), st.integers(0, 7), st.sampled_from("feg")),
    st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=3, unique=True).map(sorted),
    st.integers(-14, 0),
)
@pytest.mark.filterwarnings("ignore:.*rounded a value")
def test_a_value_arrives_in_its_field_or_was_warned_of(spec, digits, power):
    low, x, high = (each * 10.0**power for each in digits)
    width = int(spec.partition(".")[0])
    template = Template.parse(f"{{{{ x:{spec} }}}}7", "deck", Space([Real("x", low, high)]))
    warned = " ".join(template.risks({"x": low}))
    assert len(format(x, spec)) == width or "overflow" in warned
    try:
        text = template.fill({"x": x})
    except InputError as error:
        assert f"width of {width}" in str(error)
    else:
        assert len(text) == width + 1
        assert abs(float(text[:-1]) - x) <= 1e-3 * (high - low) or warned
