import base64
import html.parser
import os
import shutil
import subprocess
import sys

import pytest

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
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text.strip())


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
    assert {NAME, f"{status['params']['a']:.10g}", status["message"]} <= set(page.texts)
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
    assert counts == ["study.toml", "0", "4", "4", "true"]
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
    assert "f = -1.7e+308" in Page(desk("report", "-o", "-").stdout).texts


def test_where_it_must_not_or_cannot_write(desk):
    assert "is the study itself" in desk.refusal("report", "-o", desk.path)
    nowhere = desk.folder / "missing" / "report.html"
    assert f"{nowhere} cannot be written" in desk.refusal("report", "-o", nowhere, code=3)


def test_a_missing_matplotlib_names_the_install_command(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in desk.refusal("report", code=3)
