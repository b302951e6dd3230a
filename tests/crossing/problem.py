"""One convex problem with a known optimum, dressed in any combination of features."""

import zlib

import attrs
import numpy as np
from scipy.optimize import NonlinearConstraint

import uqopt

LOW, HIGH = -4, 5
NOISE = 0.02


@attrs.frozen
class Problem:
    """f = |A (u - best) + b|^2 + 1, where u is x, or its logarithm, without a fixed variable.

    Each constraint is convex and 0 at `best`, and b makes the multipliers 1. By the Karush-Kuhn-
    Tucker conditions `best` is then the optimum; being whole, it is so for integers too.
    """

    dim: int = 3
    integers: str = "none"
    log: bool = False
    fixed: bool = False
    open_bounds: bool = False
    maximize: bool = False
    known: str = "none"
    told: str = "none"
    residuals: bool = False
    failures: str = "none"
    noisy: bool = False

    @property
    def best(self):
        return np.resize([2.0, -1.0, 1.0], self.dim)

    @property
    def whole(self):
        last = np.arange(self.dim) == self.dim - 1
        return (last & (self.integers == "one")) | (self.integers == "all")

    @property
    def logarithmic(self):
        return (np.arange(self.dim) == 0) & self.log & ~self.whole

    def normal(self, source):
        pattern = {"known": [1.0, 1.0, 0.0], "told": [1.0, 0.0, -1.0]}[source]
        return np.resize(pattern, self.dim)

    def settings(self):
        """The optimizer's keywords that describe this problem."""
        variables = []
        for i, (whole, log) in enumerate(zip(self.whole, self.logarithmic, strict=True)):
            low, high = (10.0**LOW, 10.0**HIGH) if log else (LOW, HIGH)
            kind = uqopt.Integer if whole else uqopt.Real
            variables.append(kind(f"u{i}", low, None if self.open_bounds else high, log=bool(log)))
        variables += [uqopt.Real("fixed", 7, 7)] * self.fixed
        settings = {"bounds": uqopt.Space(variables), "maximize": self.maximize}
        if self.open_bounds:
            settings |= {"x0": self.to_x(np.zeros(self.dim)), "sigma0": 1.5}
        if self.known != "none":
            floor = 0 if self.known == "eq" else -np.inf
            settings["constraints"] = NonlinearConstraint(self.known_constraint, floor, 0)
        if self.told == "eq":
            settings["constraint_tol"] = 1e-2
        return settings | {"noisy": self.noisy}

    def to_x(self, u):
        return np.append(np.where(self.logarithmic, 10.0**u, u), [7.0] * self.fixed)

    def offset(self, x):
        u = np.array(x[: self.dim], dtype=float)
        u[self.logarithmic] = np.log10(u[self.logarithmic])
        return u - self.best

    def constraint(self, source, x):
        d = self.offset(x)
        return self.normal(source) @ d + (getattr(self, source) == "ineq") * 0.02 * d @ d

    def known_constraint(self, x):
        return self.constraint("known", x)

    def true_residuals(self, x):
        matrix = np.eye(self.dim) + np.eye(self.dim, k=1) / 2
        sources = [source for source in ("known", "told") if getattr(self, source) != "none"]
        gradient = -sum(map(self.normal, sources), np.zeros(self.dim))
        return np.append(matrix @ self.offset(x) + np.linalg.solve(matrix.T, gradient / 2), 1.0)

    def gap(self, x):
        """How far the true value at `x` is above the optimum. At the centre it is about 3."""
        here, there = self.true_residuals(x), self.true_residuals(self.to_x(self.best))
        return here @ here - there @ there

    def fails(self, x):
        if self.failures == "region":
            # It holds the centre and x0, and ends one unit short of the optimum.
            return self.offset(x)[0] < -1
        at_best = not self.offset(x).any()
        return self.failures == "scattered" and zlib.crc32(x.tobytes()) % 10 == 0 and not at_best

    def outcome(self, x, id_):
        """What the simulator says. Its noise depends on the id alone, so that runs repeat."""
        if self.fails(x):
            return uqopt.Failure("crashed")
        residuals = self.true_residuals(x)
        if self.noisy:
            residuals[-1] += NOISE * np.random.default_rng(id_).standard_normal()
        told = {} if self.told == "none" else {self.told: [self.constraint("told", x)]}
        if self.residuals:
            told["residuals"] = residuals
        value = (-1 if self.maximize else 1) * residuals @ residuals
        return uqopt.Outcome(value, **told) if told else value
