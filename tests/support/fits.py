"""Models for calibration, and the ways in which a simulator is imprecise."""

import zlib

import numpy as np

TIMES = np.linspace(0, 3, 20)
HOURS = np.linspace(0, 6, 72)


def decay(x):
    with np.errstate(over="ignore", invalid="ignore"):
        return x[0] * np.exp(-x[1] * TIMES)


def hydrograph(x):
    with np.errstate(over="ignore", invalid="ignore"):
        return x[0] * (np.exp(-x[1] * HOURS) - np.exp(-x[2] * HOURS)) + x[3]


def rounded(model, digits):
    return lambda x: np.array([float(f"{value:.{digits}g}") for value in model(x)])


def jittery(model, *, relative=0.0, absolute=0.0):
    """The same point always gets the same error, and any other point an independent one."""

    def run(x):
        y = model(x)
        z = np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).standard_normal(y.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            return y + z * (relative * y + absolute)

    return run


def exact_errors(model, x, noise):
    """From the Jacobian by complex steps, which is exact."""
    steps = 1e-30 * np.maximum(np.abs(x), 1e-100)
    jacobian = np.transpose([model(x + 1j * move).imag for move in np.diag(steps)]) / steps
    norms = np.linalg.norm(jacobian, axis=0)
    return noise * np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms
