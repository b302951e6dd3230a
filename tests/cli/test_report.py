import base64
import html.parser
import os
import re
import shutil
import subprocess
import sys

import pytest

from uqopt.study import read_study, run_study

pytest.importorskip("matplotlib")

NAME = "<b>$x_$ & 幅</b>"
MESSAGE = "</td><script>document.title = 1</script><img src=x onerror=alert(1)>"


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.sources = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [
            value for key, value in attributes if key in ("src", "href") and value[0] != "#"
        ]

    def handle_data(self, text):
        self.texts.append(text.strip())


def text_of(desk):
    """The page's words, with a bar between its elements."""
    source = desk("report", "-o", "-").stdout.partition("<body>")[2]
    return " | ".join(filter(None, Page(source).texts)).replace("\N{NO-BREAK SPACE}", " ")


def holds_in_order(text, *parts):
    for part in parts:
        assert part in text, text[:2000]
        text = text.partition(part)[2]


def add(desk, header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    desk("add", desk.results("\n".join(lines) + "\n"))


@pytest.fixture
def awkward(desk):
    """A study whose names and messages are markup."""
    variables = f'{desk.tables["variables"]}\n"{NAME}" = {{ lower = 0, upper = 1 }}'
    desk.simulate(
        f'if (a > 3) {{ print "{MESSAGE}"; exit 1 }}\nprint "f =", a^2 + b^2',
        variables=variables,
        outputs=f'"{NAME}" = {{ after = "f" }}',
        objective=f'minimize = "{NAME}"',
    )
    desk("run")
    return desk


def test_the_page_has_everything_and_needs_nothing(awkward):
    awkward.store.chmod(0o444)
    done = awkward("report")
    assert (done.stdout, done.stderr) == (f"{awkward.folder / 'study.html'}\n", "")
    page, status = Page((awkward.folder / "study.html").read_text("utf-8")), awkward.status()
    assert {NAME, str(status["params"]["a"]), status["message"].replace("`", "")} <= set(page.texts)
    failures = page.texts.index("awk exited with code 1")
    assert page.texts[failures + 1] == str(status["nfail"])
    assert MESSAGE in page.texts[failures + 3]
    assert not {"script", "b", "link"} & set(page.tags)
    assert len(page.sources) == 4
    for source in page.sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_a_browser_shows_the_pictures_and_takes_names_as_text(awkward, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium, from the Debian package of that name")
    awkward("report", "-o", tmp_path / "report.html")
    # The report runs no script, so a page round it does the looking.
    (tmp_path / "frame.html").write_text("""<!DOCTYPE html><meta charset="utf-8">
        <iframe src="report.html" width="400" onload="const d = this.contentDocument;
        document.querySelector('pre').textContent = [d.title, d.scripts.length,
            [...d.images].filter(image => image.naturalWidth).length, d.images.length,
            d.documentElement.scrollWidth <= 400, d.body.innerText].join('|')">
        </iframe><pre></pre>""")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [chromium, *flags, (tmp_path / "frame.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    *counts, text = max(Page(dom.stdout).texts, key=len).split("|", 5)
    assert counts == [f"Minimizing {NAME}", "0", "4", "4", "true"]
    assert NAME in text
    assert MESSAGE in text


def test_before_the_first_run_and_while_results_are_out(desk):
    page = Page(desk("report", "-o", "-").stdout)
    assert "The study has not started." in page.texts
    assert not desk.store.exists()
    desk.ids("-n", 3)
    desk.tell("id,f\n0,failed\n")
    page = Page(desk("report", "-o", "-").stdout)
    assert "1 of 30 (1 failed, 2 pending)" in page.texts
    assert len(page.sources) == 2


def test_values_too_large_to_draw_leave_the_rest_of_the_page(desk):
    desk.ids("-n", 2)
    desk.tell("id,f\n0,1.7e308\n1,-1.7e308\n")
    assert "has f = -1.7e308" in text_of(desk)


def test_where_it_must_not_or_cannot_write(desk):
    assert "is the study itself" in desk.refusal("report", "-o", desk.path)
    nowhere = desk.folder / "missing" / "report.html"
    assert f"{nowhere} cannot be written" in desk.refusal("report", "-o", nowhere, code=3)


def test_a_missing_matplotlib_names_the_install_command(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in desk.refusal("report", code=3)


def test_the_answer_comes_first_and_the_study_file_last(desk):
    desk.write(
        study='title = "Bracket"\nbudget = 30',
        variables='a = { lower = 1, upper = 5, start = 4, unit = "mm" }\n'
        'b = { choices = ["x", "y"] }',
        outputs='f = { unit = "kg" }\ng = { unit = "MPa" }\nh = {}',
        constraints="g = { upper = 200 }\nh = { lower = 0, upper = 10 }",
    )
    header = "a,b,f,g," + ",".join(f"h[{i}]" for i in range(1, 7))
    h = [1, 2, 3, 4, 5, 9.5]
    add(
        desk,
        header,
        [(4, "x", 8, 100, *h), (1, "y", 2.000012345, 199.99, *h), (2, "x", 1, 250, *h)],
    )
    holds_in_order(
        text_of(desk),
        "Bracket",
        "The best design so far has f = 2 kg, at a = 1 mm and b = y. That is 75% less than the "
        "8 kg of the starting design.",
        "g is at its limit",
        "a | 4 mm | 1 mm | 1 to 5 mm",
        "1; 2; 3; 4; 5; 9.5",
        "g | at most 200 MPa | 200 MPa | 0.01 MPa | active",
        "h[1] | at least 0, at most 10 | 1 | 1 | met",
        "h[6] | at least 0, at most 10 | 9.5 | 0.5 (5%) | met",
        "What to distrust",
        "a is at its lower bound of 1 mm",
        "How the study went",
        "uqopt ask study.toml",
        desk.path.read_text("utf-8").strip(),
    )


def test_when_nothing_is_feasible_and_once_the_file_has_changed(desk):
    desk.write(constraints="g = { lower = 1000 }")
    add(desk, "a,b,f,g", [(0, 0, 1, 900), (1, 1, 2, 999.996)])
    holds_in_order(
        text_of(desk),
        "No design that meets all constraints has been found in 2 runs",
        "misses the limit on g by 0.004",
        "The starting design has no good run.",
        "g | at least 1,000 | 999.996 | -0.004 | not met",
    )
    desk.write(constraints="g = { lower = 1 }")
    text = text_of(desk)
    assert "The study file has changed" in text
    assert "Required" not in text
    desk.write(study='task = "sample"\nbudget = 5', objective="")
    assert text_of(desk).startswith("An optimization")


def test_while_the_study_runs(desk):
    desk.write(study='method = "cmaes"\nbudget = 20\nseed = 1', formulas='f = "a * a + b * b"')
    study, pages = read_study(desk.path), []
    run_study(study, callback=lambda _: pages.append(pages or text_of(desk)))
    holds_in_order(pages[0], "The best design so far", "The study is still running.")


def test_when_all_runs_failed(desk):
    desk.ids("-n", 2)
    desk.tell("id,f\n0,failed\n1,failed\n")
    assert "There is no answer. All 2 runs failed." in text_of(desk)


def test_a_straight_line_has_the_errors_of_least_squares(desk):
    # With t = -1, 0, 1 and a noise of 0.1, the errors are 0.1 / sqrt(3) and 0.1 / sqrt(2).
    desk.write(
        study="budget = 40\nseed = 1",
        formulas='y = { formula = "a + b * [-1, 0, 1]", unit = "V" }',
        objective="match.y = { values = [0.05, 1.9, 4.05], noise = 0.1 }",
    )
    desk("run")
    holds_in_order(
        text_of(desk),
        "Fit of y to the data",
        "a = 2.000 ± 0.058 and b = 2.000 ± 0.071",
        "RMS error of 0.0707 V",
        "y against its data",
        "The checks found none",
    )


def test_under_noise_the_answer_is_no_single_run(desk):
    desk.write(study="noisy = true\nbudget = 50\nseed = 1")
    add(desk, "a,b,f", [(i / 10, 0, 5 + (-1) ** i * (1 + (i == 7))) for i in range(16)])
    text = text_of(desk)
    holds_in_order(text, "The recommended design has an estimated f of", "single run gave 3,")
    assert "estimated f of 3" not in text


NORMAL = "\n".join(
    f'{name} = {{ distribution = "normal", mean = 10, std = {std} }}'
    for name, std in (("a", 3), ("b", 4))
)


@pytest.mark.parametrize(
    ("task", "parts"),
    [
        ("sample", ["Sample of f", "In 16 runs, f ranges from", "Runs that break it"]),
        # f is normal, with a mean of 20 and a standard deviation of 5.
        ("propagate", ["mean of 20 N and a standard deviation of 5 N", "within 11.8 to 28.2 N"]),
        ("reliability", ["The probability of failure is 2.", "or 1 in 4", "a | 10 | 13.6"]),
    ],
)
def test_a_sum_of_two_normal_inputs(desk, task, parts):
    desk.write(
        study=f'task = "{task}"\nbudget = 16\nseed = 1',
        variables="",
        objective="",
        uncertain=NORMAL,
        formulas='f = { formula = "a + b", unit = "N" }',
        constraints="f = { upper = 30 }",
    )
    assert "no run has finished" in text_of(desk)
    desk("run")
    holds_in_order(text_of(desk), *parts, "For f, b matters most.", "b | 64%", "a | 36%")


def test_a_robust_design(desk):
    # The budget is enough for two designs, and the mean of (a + e)^2 + 1 is a^2 + 1.25.
    desk.write(
        study="budget = 100\nseed = 1",
        variables="a = { lower = -5, upper = 5, start = 3 }",
        uncertain='a = { distribution = "normal", std = 0.5 }',
        formulas='f = "a * a + 1"',
    )
    desk("run")
    text, a = text_of(desk), desk.status()["params"]["a"]
    found = re.search(r"For the robust design, the mean of f is (\S+) ± (\S+)", text)
    assert abs(float(found[1]) - (a * a + 1.25)) < 3 * float(found[2]) < 1
    holds_in_order(text, "hardly begun", "2 designs for 1 variable", "The budget is spent")
    assert "has not finished" not in text
    desk.write(study="budget = 200\nseed = 1")
    assert "has not finished" in desk("status").stdout


def test_the_user_is_told_that_the_environment_is_in_the_page(desk):
    desk.simulate(keys='env = { LICENCE = "27000@server" }')
    assert "with its `env`" in desk("report").stderr
