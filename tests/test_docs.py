"""Every code block of the README and the docs runs, and so does every example."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import strategy_table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted([*(ROOT / "examples").glob("*.py"), *(ROOT / "examples").glob("*/run.*")])
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
SIMULATORS = {"ngspice": "ngspice", "ccx": "calculix-ccx"}


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def skip_without_simulators(text):
    for program, package in SIMULATORS.items():
        if f'["{program}"' in text and not shutil.which(program):
            pytest.skip(f"needs {program}, from the Debian package {package}")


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


@pytest.mark.parametrize(
    "page", [page for page in PAGES if script_for(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_code_blocks_run(page, tmp_path):
    script = script_for(page.read_text("utf-8"))
    if "subprocess" in script or "Simulator(" in script:
        skip_without_simulators(script)
    (tmp_path / "page.py").write_text(script, "utf-8")
    run([sys.executable, "-W", "error::RuntimeWarning", "page.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: str(path.relative_to(ROOT)))
def test_example_runs(example, tmp_path):
    leftovers = shutil.ignore_patterns("*.db", "*.runs", "__pycache__")
    copy = shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=leftovers)
    script = copy / example.relative_to(ROOT / "examples")
    beside = [] if script.parent == copy else script.parent.glob("*.toml")
    skip_without_simulators("".join(path.read_text("utf-8") for path in [script, *beside]))
    run([sys.executable if script.suffix == ".py" else "bash", script.name], script.parent)


def test_the_table_of_strategies_is_what_they_declare():
    assert strategy_table.table() in (ROOT / "docs" / "choosing.md").read_text("utf-8")
