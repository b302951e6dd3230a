"""Fit the tumour growth model of Ribba et al. (2012) to SYNTHETIC data, and profile it.

No patient is behind these numbers: they are the model's own output at typical parameter values,
plus noise. The tumour's size is the sum of proliferative (P), quiescent (Q) and damaged quiescent
(Qp) tissue, and C is the drug's concentration. Time is in months, and size in millimetres.

It prints the fit and the intervals, and draws both in tumour_model.png (needs matplotlib).
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import odeint

import uqopt
from uqopt.analysis import plots, profile

CAPACITY = 100.0
DOSES = 12 + 1.5 * np.arange(6)
TIMES = np.arange(0.0, 97.0, 2.0)
NOISE = 0.5
TYPICAL = {
    "decay": 0.24,
    "efficacy": 0.729,
    "to_quiescent": 0.0295,
    "growth": 0.121,
    "to_proliferative": 0.0031,
    "elimination": 0.00867,
    "p0": 7.13,
    "q0": 41.2,
}


def rates(state, _, decay, efficacy, to_quiescent, growth, to_proliferative, elimination):
    c, p, q, qp = state.tolist()
    damage = decay * efficacy * c
    logistic = growth * p * (1 - (p + q + qp) / CAPACITY)
    return (
        -decay * c,
        logistic + to_proliferative * qp - to_quiescent * p - damage * p,
        to_quiescent * p - damage * q,
        damage * q - to_proliferative * qp - elimination * qp,
    )


def size(theta):
    """The tumour's size at `TIMES`. Each dose adds 1 to C."""
    *constants, p0, q0 = map(float, theta)
    state, sizes = np.array([0, p0, q0, 0]), [p0 + q0]
    for start, end in itertools.pairwise([0, *DOSES, TIMES[-1]]):
        seen = TIMES[(start < TIMES) & (end >= TIMES)]
        path = odeint(rates, state, [start, *seen, end], tuple(constants), rtol=1e-8, atol=1e-8)
        sizes += path[1:-1, 1:].sum(axis=1).tolist()
        state = path[-1] + [1, 0, 0, 0]
    return np.array(sizes)


def main():
    truth = np.array(list(TYPICAL.values()))
    synthetic = size(truth) + np.random.default_rng(1).normal(0, NOISE, TIMES.size)
    space = uqopt.Space(
        uqopt.Real(name, value / 10, value * (2 if name == "q0" else 10), log=True)
        for name, value in TYPICAL.items()
    )
    guess = truth * [1.5, 0.7, 1.3, 0.8, 2, 0.6, 1.2, 0.9]
    fit = uqopt.calibrate(size, synthetic, guess, bounds=space, rng=1)
    print("Fit to synthetic data", fit, sep="\n")
    profiles = profile(fit, parameters=["growth", "elimination"], rng=1)
    print("\nProfile likelihood", profiles, sep="\n")

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    figure.suptitle("Tumour model, fitted to synthetic data")
    plots.fit(fit, TIMES, ax=axes[0, 0]).set(xlabel="months", ylabel="size (mm)")
    plots.residuals(fit, TIMES, ax=axes[0, 1]).set(xlabel="months")
    for name, ax in zip(profiles, axes[1], strict=True):
        plots.profile(profiles, name, ax=ax)
    figure.savefig("tumour_model.png")


if __name__ == "__main__":
    main()
