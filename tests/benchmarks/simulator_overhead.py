"""What the driver adds to a bare command: a folder, a template, a timeout and one output."""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from uqopt.simulators import Output, Simulator


def seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    repeats = 3 if parser.parse_args().quick else 3000
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text("f = {{ x }}\n")
        command = ["cat", "in"]
        simulator = Simulator(
            command,
            variables=["x"],
            templates=["in"],
            outputs={"f": Output(after="f")},
            timeout=60,
            runs="runs",
            base=folder,
        )
        if simulator([0.5]) != 0.5:
            raise SystemExit("the simulator does not work")
        calls = (
            lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True),
            lambda: simulator([0.5]),
        )
        pairs = [[seconds(call) for call in calls] for _ in range(repeats)]
    bare, driven = (1e3 * statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"medians of {repeats}: bare {bare:.2f} ms, driven {driven:.2f} ms")
    print(f"added {driven - bare:.2f} ms, ratio {driven / bare:.2f}")


if __name__ == "__main__":
    main()
