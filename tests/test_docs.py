"""Every code block of the README and the docs runs, and so does every example."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.support import strategy_table

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
EXAMPLES = sorted([*(ROOT / "examples").glob("*.py"), *(ROOT / "examples").glob("*/run.*")])
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
# Each outside program, and what shows that a page's code or an example needs it.
OUTSIDE = {
    "ngspice": r'\["ngspice"',
    "ccx": r'\["ccx"',
    "sbatch": r'\bsbatch |scheduler = "slurm"|SLURMCluster\(',
    "dakota": r'\["dakota"|\bdakota -i',
    "dprepro": r"\bdprepro\b",
}
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def run(command, folder):
    environment = os.environ | {"PATH": PATH, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def case(path, text):
    """A test of `path`, which is marked if `text` starts an outside program."""
    needed = [program for program, sign in OUTSIDE.items() if re.search(sign, text)]
    absent = [program for program in needed if not shutil.which(program, path=PATH)]
    marks = [pytest.mark.outside] if needed else []
    marks += [pytest.mark.skip(f"needs {program}") for program in absent]
    return pytest.param(path, id=name_of(path), marks=marks)


def text_of_example(script):
    beside = [] if script.parent.name == "examples" else script.parent.glob("*.toml")
    return "".join(path.read_text("utf-8") for path in [script, *beside])


def prose_of(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def script_for(page):
    """One Python program that runs the page's blocks in order."""
    steps = []
    for language, title, code in BLOCK.findall(page):
        if title:
            steps.append(f"__import__('pathlib').Path({title!r}).write_text({code!r}, 'utf-8')")
        elif language == "python":
            steps.append(code)
        elif language == "bash":
            steps.append(f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)")
    return "\n".join(steps)


SCRIPTS = {page: script_for(page.read_text("utf-8")) for page in PAGES}


@pytest.mark.slow
@pytest.mark.parametrize("page", [case(page, script) for page, script in SCRIPTS.items() if script])
def test_code_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text(SCRIPTS[page], "utf-8")
    run([sys.executable, "-W", "error::RuntimeWarning", "page.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", prose_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("example", [case(script, text_of_example(script)) for script in EXAMPLES])
def test_example_runs(example, tmp_path):
    leftovers = shutil.ignore_patterns("*.db", "*.runs", "__pycache__")
    copy = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=leftovers)
    script = copy / example.relative_to(ROOT / "examples")
    run([sys.executable if script.suffix == ".py" else "bash", script.name], script.parent)


def test_the_table_of_strategies_is_what_they_declare():
    assert strategy_table.table() in (DOCS / "choosing.md").read_text("utf-8")


def test_the_layers_of_the_architecture_are_those_of_the_import_contract():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    within, around = settings["tool"]["importlinter"]["contracts"]
    section = prose_of(DOCS / "architecture.md").split("## Layers")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    assert [re.findall(r"\w+", cell) for cell in cells] == [
        re.findall(r"\w+", layer) for layer in within["layers"]
    ]
    assert set(re.findall(r"`(uqopt_\w+)`", section)) == set(around["layers"][-1].split(" | "))


def test_every_citation_has_an_entry_among_the_references():
    entries = prose_of(DOCS / "references.md").split("\n- ")[1:]
    # The last author that is named, and the year, as in "Gao and Han (2012)" or "Deb et al. 2002".
    citation = re.compile(
        r"\b([A-Z][^\W\dA-Z]+)(?:\s+et\s+al\.|'s)?,?\s+\(?((?:19|20)\d\d)[ab]?[);\]]"
    )
    cited = {found for page in PAGES for found in citation.findall(prose_of(page))}
    assert ("Hansen", "2016") in cited
    assert [
        (author, year)
        for author, year in sorted(cited)
        if not any(author in entry and f"({year}" in entry for entry in entries)
    ] == []


def test_the_pictures_are_small_and_each_is_shown():
    pictures = [path for path in DOCS.rglob("*") if path.suffix in (".png", ".svg")]
    prose = "".join(map(prose_of, PAGES))
    assert [path.name for path in pictures if path.name not in prose] == []
    assert [path.name for path in pictures if path.stat().st_size > 150_000] == []
