"""Run the tutorials, and renew the output and the pictures that they show.

    python docs/pictures/make_tutorials.py [NAME ...]

The blocks of a page run in order, in an empty folder, as they do in the tests. A `text` block that
follows a `python` or `bash` block directly is replaced by what that block prints. A picture that
the page shows, and that its code saves under the same name, is stored here with fewer colours.
Read the changes afterwards, since the text between the blocks speaks of their results.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import types
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

PICTURES = Path(__file__).resolve().parent
TUTORIALS = PICTURES.parent / "tutorials"
NEEDS_A_CLUSTER = {"cluster"}
BLOCK = re.compile(
    r'^```(?P<language>\w*)(?: title="(?P<file>[^"]+)")?\n(?P<code>.*?)^```$'
    r"(?:\n\n```text\n(?P<shown>.*?)^```$)?",
    re.MULTILINE | re.DOTALL,
)
STYLE = {"figure.figsize": (6.4, 3.8), "savefig.dpi": 100}


def output_of(block, names):
    if block["file"]:
        Path(block["file"]).write_text(block["code"], "utf-8")
    elif block["language"] == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        return printed.getvalue()
    elif block["language"] == "bash":
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(["bash", "-ec", block["code"]], text=True, check=False, **streams)
        if done.returncode:
            sys.exit(block["code"] + done.stdout)
        return done.stdout
    return None


def renew(page):
    text = page.read_text("utf-8")
    main = sys.modules["__main__"] = types.ModuleType("__main__")  # where pickle finds its classes

    def with_output(block):
        output = output_of(block, vars(main))
        if output is None or block["shown"] is None:
            return block[0]
        lines = output.replace(f"{Path.cwd()}{os.sep}", "").strip("\n").splitlines()
        before = text[block.start() : block.start("shown")]
        return before + "".join(f"{line.rstrip()}\n" for line in lines) + "```"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        renewed = BLOCK.sub(with_output, text)
        for name in re.findall(r"\]\(\.\./pictures/([^)]+)\)", text):
            if Path(name).exists():
                picture = Image.open(name).convert("RGB")
                picture.quantize(256).save(PICTURES / name, optimize=True)
    plt.close("all")
    page.write_text(renewed, "utf-8")
    print(page.name, "is as it was" if renewed == text else "has new output")


if __name__ == "__main__":
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    warnings.simplefilter("error")  # A reader would see a warning that the page does not show.
    sys.path.insert(0, "")  # A page may import a file that it has written.
    plt.switch_backend("agg")
    plt.rcParams.update(STYLE)
    every = {page.stem for page in TUTORIALS.glob("*.md")} - NEEDS_A_CLUSTER
    for name in sys.argv[1:] or sorted(every):
        renew(TUTORIALS / f"{name}.md")
