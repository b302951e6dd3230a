"""The borehole function, in the unit cube, and the peer that Kriging is compared with on it."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

LOWER = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
UPPER = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])


def borehole(unit):
    rw, r, tu, hu, tl, hl, length, kw = (LOWER + unit * (UPPER - LOWER)).T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def error_over_spread(model):
    x = np.random.default_rng(99).random((2000, 8))
    return np.sqrt(np.mean((model.predict(x) - borehole(x)) ** 2)) / borehole(x).std()


def fit_peer(x, y):
    kernel = ConstantKernel() * Matern(np.ones(8), nu=2.5)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)
