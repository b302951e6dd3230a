"""Makes the pictures of docs/pictures.md, from the examples and from that page's own code.

It needs Chromium, and the examples' simulators `ccx` and `run-swmm` on the path.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
WIDTH = 900
# For each picture, the study, and the heading of its report above which the picture ends.
REPORTS = {
    "report": ("beam/study.toml", "<footer>"),
    "report-fit": ("catchment/study.toml", "<h2>Which variables matter"),
}
CHROMIUM = [
    *("chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    *("--hide-scrollbars", f"--window-size={WIDTH},2000"),
]


def save_small(source, name):
    """Without the white space at its foot, and in few colours."""
    image = Image.open(source).convert("RGB")
    foot = image.point(lambda value: 255 - value).getbbox()[3]
    image = image.crop((0, 0, image.width, min(foot + 24, image.height)))
    image = image.quantize(64, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    image.save(HERE / f"{name}.png", optimize=True)


def report(folder, name, example, end):
    source = EXAMPLES / example
    shutil.copytree(source.parent, folder, ignore=shutil.ignore_patterns("*.db", "*.runs"))
    study, page, shot = folder / source.name, folder / "top.html", folder / "top.png"
    for command in ["run", "--quiet"], ["report", "--output", page]:
        subprocess.run([sys.executable, "-m", "uqopt.cli", *command, study], check=True)
    page.write_text(page.read_text("utf-8").partition(end)[0], "utf-8")
    options = f"--user-data-dir={folder / 'profile'}", f"--screenshot={shot}"
    subprocess.run([*CHROMIUM, *options, page.as_uri()], check=True, capture_output=True)
    save_small(shot, name)


def plots(folder):
    page = (HERE.parent / "pictures.md").read_text("utf-8")
    with contextlib.chdir(folder):
        exec("\n".join(re.findall(r"^```python\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)), {})
    for picture in folder.glob("*.png"):
        save_small(picture, f"plots-{picture.stem}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        plots(Path(scratch))
        for name, (example, end) in REPORTS.items():
            report(Path(scratch) / name, name, example, end)
