"""Draws the curves that `bbob --save FILE` has kept."""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt

NAMES = {
    "auto": "uqopt Auto",
    "lq-cma": "pycma lq-CMA-ES",
    "ipop-cma": "pycma IPOP",
    "slsqp": "scipy SLSQP",
    "dual-annealing": "scipy dual annealing",
    "bobyqa": "NLopt BOBYQA",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--dims", nargs="+", type=int, default=[5, 10])
    args = parser.parse_args()
    lines = map(json.loads, args.curves.read_text().splitlines())
    curves = {(line["method"], line["dim"]): (line["x"], line["y"]) for line in lines}
    figure, (panels,) = plt.subplots(
        1, len(args.dims), sharey=True, squeeze=False, figsize=(9, 3.6), layout="constrained"
    )
    for axes, dim in zip(panels, args.dims, strict=True):
        for method, name in NAMES.items():
            style = {"color": "black", "linewidth": 2.5} if method == "auto" else {}
            axes.semilogx(*curves[method, dim], label=name, **style)
        axes.set(title=f"BBOB, {dim} variables", xlabel="Runs a variable", ylim=(0, 0.9))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Share of targets reached")
    panels[0].legend(frameon=False)
    figure.savefig(args.picture, dpi=100)


if __name__ == "__main__":
    main()
