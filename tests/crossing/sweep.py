"""Random combinations beyond the tests': `python -m tests.crossing.sweep COUNT [METHOD ...]`."""

import random
import sys
import tempfile
import warnings

from tests.crossing.design import STRATEGIES, draw, label, levels_of, trial_of


def sweep(method, count):
    levels, faults = levels_of(method), 0
    for seed in range(count):
        features = draw(levels, random.Random(f"{method} {seed}"))
        try:
            with tempfile.TemporaryDirectory() as folder:
                trial_of(method, features, seed).check(f"{folder}/run.db")
        except Exception as error:
            faults += 1
            print(method, seed, label(features), " ".join(repr(error).split()), flush=True)
    print(f"{method}: {count - faults} of {count} work", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    for name in sys.argv[2:] or STRATEGIES:
        sweep(name, int(sys.argv[1]))
