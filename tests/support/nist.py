"""NIST's 27 nonlinear regression data sets (Statistical Reference Datasets, NIST/ITL).

The files are not part of the project. Download them from
https://www.itl.nist.gov/div898/strd/nls/nls_main.shtml, and name their folder in `UQOPT_NIST_DIR`.
"""

import os
import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy import arctan, cos, exp, pi, sin


def _saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _enso(b, x):
    cycles = [(12, b[1], b[2]), (b[3], b[4], b[5]), (b[6], b[7], b[8])]
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def _gauss(b, x):
    peaks = sum(b[i] * exp(-((x - b[i + 1]) ** 2) / b[i + 2] ** 2) for i in (2, 5))
    return b[0] * exp(-b[1] * x) + peaks


def _cubic_ratio(b, x):
    numerator = b[0] + b[1] * x + b[2] * x**2 + b[3] * x**3
    return numerator / (1 + b[4] * x + b[5] * x**2 + b[6] * x**3)


def _lanczos(b, x):
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


_MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubic_ratio,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[:, 0] * exp(-b[2] * x[:, 1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubic_ratio,
}
NAMES = tuple(_MODELS)


@attrs.frozen(eq=False)
class Dataset:
    """One data set with n observations and p parameters. Its methods can be pickled.

    They take parameters `b` of shape (p,) or (k, p). Overflow gives infinity or NaN, silently.
    """

    name: str
    x: np.ndarray  # (n,); Nelson's is (n, 2)
    y: np.ndarray  # (n,); Nelson's is the logarithm of the response, as its model asks
    starts: np.ndarray  # (2, p)
    certified: np.ndarray  # (p,)
    standard_errors: np.ndarray  # (p,)
    certified_rss: float
    residual_sd: float

    def model(self, b, x=None):
        """The prediction at `x`, by default the data's: shape (n,) or (k, n)."""
        parameters = np.asarray(b, dtype=float).T[..., None]
        with np.errstate(all="ignore"):
            return _MODELS[self.name](parameters, self.x if x is None else x)

    def residuals(self, b):
        return self.model(b) - self.y

    def rss(self, b):
        with np.errstate(all="ignore"):
            return (self.residuals(b) ** 2).sum(axis=-1)

    @property
    def target(self):
        """The largest sum of squares that counts as solved. Lanczos1's own is below rounding."""
        return self.certified_rss * (1 + 1e-6) + 1e-20


def load(name):
    """The data set `name`. Skips the calling test if `UQOPT_NIST_DIR` is unset."""
    folder = os.environ.get("UQOPT_NIST_DIR")
    if not folder:
        pytest.skip("set UQOPT_NIST_DIR to the folder of NIST's nonlinear regression .dat files")
    text = (Path(folder) / f"{name}.dat").read_text()
    table = np.loadtxt(re.findall(r"^\s*b\d+\s*=(.*)$", text, re.MULTILINE))
    first, last = map(int, re.search(r"Data\s+\(lines\s+(\d+) to\s+(\d+)\)", text).groups())
    data = np.loadtxt(text.splitlines()[first - 1 : last])
    return Dataset(
        name=name,
        x=data[:, 1:].squeeze(),
        y=np.log(data[:, 0]) if name == "Nelson" else data[:, 0],
        starts=table[:, :2].T,
        certified=table[:, 2],
        standard_errors=table[:, 3],
        certified_rss=float(re.search(r"Residual Sum of Squares:\s*(\S+)", text)[1]),
        residual_sd=float(re.search(r"Residual Standard Deviation:\s*(\S+)", text)[1]),
    )
