"""Small probabilities of a cheap function of independent standard normal variables u."""

import math
from collections.abc import Callable

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import logsumexp

from uqopt.analysis.uncertainty.inputs import normal_sample
from uqopt.common.arrays import FloatArray

NEGLIGIBLE = 1e-10
CHAIN = 5  # a level keeps one point in this many, and each starts a Markov chain of this length
ACCEPTANCE = 0.44
CENTRES = 24


def subset_simulation(
    margin: Callable[[FloatArray], FloatArray], dim: int, size: int, rng: np.random.Generator
) -> tuple[FloatArray, float]:
    """`size` draws of u where `margin` <= 0, and the probability of that (Au and Beck, 2001).

    If it is `NEGLIGIBLE` or the margin is flat, they come from where the margin is lowest, and the
    probability is 0. The chains' steps adapt as in Papaioannou et al. (2015).
    """
    u = normal_sample(size, dim, rng)
    values, probability, step = margin(u), 1.0, 0.6
    while probability > NEGLIGIBLE:
        level = max(float(np.quantile(values, 1 / CHAIN)), 0.0)
        inside = np.flatnonzero(values <= level)
        if level and len(inside) == len(values):
            break
        probability *= len(inside) / len(values)
        seeds = np.resize(rng.permutation(inside), size // CHAIN)
        chain = [(u[seeds], values[seeds])]
        for _ in range(CHAIN):
            last, last_values = chain[-1]
            trial = math.sqrt(1 - step**2) * last + step * rng.standard_normal(last.shape)
            trial_values = margin(trial)
            moves = trial_values <= level
            chain.append(
                (np.where(moves[:, None], trial, last), np.where(moves, trial_values, last_values))
            )
            step = min(step * math.exp(moves.mean() - ACCEPTANCE), 1.0)
        u, values = (np.concatenate(part) for part in zip(*chain[1:], strict=True))
        if not level:
            return u, probability
    return u, 0.0


def centres_of(u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The centres of clusters of `u` (k, d), and the share of a sample that each should get.

    They start far apart, and small clusters get more than their share, so that a minor region of
    failure is not lost.
    """
    chosen, distances = [0], np.full(len(u), np.inf)
    for _ in range(CENTRES - 1):
        distances = np.minimum(distances, ((u - u[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distances.argmax()))
    centres = u[chosen]
    for _ in range(5):
        labels = vq(u, centres)[0]
        found, counts = np.unique(labels, return_counts=True)
        centres = np.array([u[labels == each].mean(axis=0) for each in found])
    return centres, np.sqrt(counts) / np.sqrt(counts).sum()


def importance_sample(
    centres: FloatArray, shares: FloatArray, size: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """About `size` points round the centres, and weights that add up to a set's probability."""
    counts = np.ceil(shares * size)
    u = np.repeat(centres, counts.astype(int), axis=0)
    u += normal_sample(len(u), u.shape[1], rng)
    exponents = u @ centres.T - (centres**2).sum(axis=1) / 2
    return u, np.exp(-logsumexp(exponents + np.log(counts), axis=1))
