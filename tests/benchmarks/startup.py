"""The wall time of `uqopt ask` on a CMAES study, as a ratio to `python -c "import numpy"`."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = """
[study]
method = "cmaes"
seed = 1
[variables]
{variables}
[objective]
minimize = "f"
"""
SIMULATOR = """
[simulator]
command = ["echo", "{{ x0 }}"]
[outputs]
f = {}
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 1 if parser.parse_args().quick else 40
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, whatever this shell says about writing it.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def timed(*command, given=None):
            started = time.perf_counter()
            done = subprocess.run(
                command, cwd=folder, env=environment, input=given, capture_output=True, check=True
            )
            return time.perf_counter() - started, done.stdout

        uqopt = Path(sys.executable).with_name("uqopt")
        variables = "\n".join(f"x{i} = {{ lower = -5, upper = 5 }}" for i in range(10))
        for name, tables in {"ask": "", "ask, with a [simulator]": SIMULATOR}.items():
            Path(folder, "study.toml").write_text(STUDY.format(variables=variables) + tables)
            Path(folder, "study.db").unlink(missing_ok=True)
            pairs = []
            for _ in range(1 + repeats):
                asking, points = timed(uqopt, "ask", "study.toml")
                pairs.append((timed(sys.executable, "-c", "import numpy")[0], asking))
                # The value told is the first variable, under the output's name.
                timed(uqopt, "tell", "study.toml", "-", given=points.replace(b"x0", b"f"))
            bare, asked = (statistics.median(times) for times in zip(*pairs[1:], strict=True))
            print(
                f"{name}: {1e3 * asked:.0f} ms, numpy {1e3 * bare:.0f} ms, ratio {asked / bare:.2f}"
            )


if __name__ == "__main__":
    main()
