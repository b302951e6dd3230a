"""Models with known answers, vectorized over rows. The constants were chosen on the TUNING sets."""

import numpy as np
from scipy import stats

pi = np.pi


def uniform(*ranges):
    return [stats.uniform(low, high - low) for low, high in ranges]


def lognormal(mean, std):
    spread = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def named(distributions):
    return {f"x{i + 1}": each for i, each in enumerate(distributions)}


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def sobol_g(x):
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return np.prod((np.abs(4 * x.T - 2) + a) / (1 + a), axis=-1)


def borehole(x):
    rw, r, tu, hu, tl, hl, length, kw = x
    log = np.log(r / rw)
    return 2 * pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def otl_circuit(x):
    b1, b2, f, c1, c2, beta = x
    gain = beta * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * gain + 11.35 * f + 0.74 * f * gain / c1) / (gain + f)


def piston(x):
    m, s, v0, k, p0, ta, t0 = x
    a = p0 * s + 19.62 * m - k * v0 / s
    v = s / (2 * k) * (np.sqrt(a**2 + 4 * k * p0 * v0 * ta / t0) - a)
    return 2 * pi * np.sqrt(m / (k + s**2 * p0 * v0 * ta / (t0 * v**2)))


def wing_weight(x):
    sw, fuel, aspect, sweep, q, taper, tc, nz, gross, paint = x
    cos = np.cos(np.radians(sweep))
    shape = (aspect / cos**2) ** 0.6 * taper**0.04 * (100 * tc / cos) ** -0.3
    return 0.036 * sw**0.758 * fuel**0.0035 * q**0.006 * shape * (nz * gross) ** 0.49 + sw * paint


def morris(x):
    w = 2 * x - 1
    w[[2, 4, 6]] = 2 * (1.1 * x[[2, 4, 6]] / (x[[2, 4, 6]] + 0.1) - 0.5)
    y = sum((20 if i < 10 else (-1) ** (i + 1)) * w[i] for i in range(20))
    y += sum((-15 if j < 6 else (-1) ** (i + j)) * w[i] * w[j] for j in range(20) for i in range(j))
    y -= 10 * sum(w[i] * w[j] * w[k] for k in range(5) for j in range(k) for i in range(j))
    return y + 5 * w[0] * w[1] * w[2] * w[3]


# fmt: off
SENSITIVITY = {
    "Ishigami": (ishigami, uniform(*[(-pi, pi)] * 3)),
    "OTL circuit": (otl_circuit, uniform(
        (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))),
    "Piston": (piston, uniform(
        (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360))),
    "Borehole": (borehole, uniform(
        (0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
        (1120, 1680), (9855, 12045))),
    "Sobol's g": (sobol_g, uniform(*[(0, 1)] * 8)),
    "Wing weight": (wing_weight, uniform(
        (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6),
        (1700, 2500), (0.025, 0.08))),
    "Morris": (morris, uniform(*[(0, 1)] * 20)),
}

SENSITIVITY_TUNING = {
    "Friedman": (lambda x: 10 * np.sin(pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3]
                 + 5 * x[4], uniform(*[(0, 1)] * 6)),
    "waves": (lambda x: np.cos(5 * x[0]) * (1 + x[1] ** 3) + np.sin(4 * x[2] + 1),
              uniform(*[(-1, 1)] * 3)),
    "kinks": (lambda x: (np.abs(x[0] - 0.4) + 0.1) * (np.abs(x[1] - 0.6) + 0.3) * (1 + x[2] / 2)
              + 0.1 * np.maximum(x[3], x[4]), uniform(*[(0, 1)] * 6)),
    "ridge": (lambda x: np.cos(1 + 3 * x[0] + 2 * x[1] + x[2] + x[3] / 2), uniform(*[(0, 1)] * 4)),
    "peak": (lambda x: np.exp(-9 * (x[0] - 0.3) ** 2 - 4 * (x[1] - 0.5) ** 2 - x[2] ** 2),
             uniform(*[(0, 1)] * 4)),
    "beam": (lambda x: x[0] * x[1] ** 3 / (x[2] * x[3] * x[4] ** 3),
             [gumbel(1, 0.3), stats.norm(1, 0.05), lognormal(1, 0.3), stats.weibull_min(8),
              lognormal(1, 0.1)]),
    "normal": (lambda x: x[0] * x[1] + np.sin(x[2]) + 0.5 * x[3] ** 2 + 0.3 * x[4:].sum(axis=0)
               + np.cos(x[5]) + x[0], [stats.norm()] * 10),
    "step": (lambda x: (x[0] + x[1] / 2 > 0.8) + x[2] + x[3] ** 2 / 2, uniform(*[(0, 1)] * 4)),
}
# fmt: on


def reference(model, distributions, n=2**17):
    """Sobol indices (2, d) from scipy, and a large sample of the output."""
    found = stats.sobol_indices(func=lambda x: model(x)[None], n=n, dists=distributions, rng=0)
    shares = stats.qmc.Sobol(len(distributions), rng=1).random(2 * n).clip(1e-12)
    x = np.array([each.ppf(column) for each, column in zip(distributions, shares.T, strict=True)])
    return np.array([found.first_order, found.total_order]), model(x)


def four_branches(x):
    along, across = (x[0] + x[1]) / np.sqrt(2), x[0] - x[1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 7 / np.sqrt(2) - np.abs(across))


def oscillator(x):
    m, c1, c2, r, force, t1 = x
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * force / (m * omega**2) * np.sin(omega * t1 / 2))


def shaft(x):
    return x[0] - 32 / (pi * x[1] ** 3) * np.sqrt(x[2] ** 2 * x[3] ** 2 / 16 + x[4] ** 2)


def two_oscillators(x):
    mp, ms, kp, ks, zp, zs, capacity, s0 = x
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za = (wp + ws) / 2, (zp + zs) / 2
    coupling = za * zs / (zp * zs * (4 * za**2 + ((wp - ws) / wa) ** 2) + ms / mp * za**2)
    square = pi * s0 / (4 * zs * ws**3) * coupling * (zp * wp**3 + zs * ws**3) * wp
    return capacity - 3 * ks * np.sqrt(square / (4 * za * wa**4))


N = stats.norm
# fmt: off
# RP stands for the problems of TNO's black-box reliability challenge, as in otbenchmark.
RELIABILITY = {
    "four branches": (four_branches, [N()] * 2),
    "oscillator": (oscillator, [N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(1, 0.2),
                                N(1, 0.2)]),
    "RP8": (lambda x: x[0] + 2 * x[1] + 2 * x[2] + x[3] - 5 * x[4] - 5 * x[5],
            [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)]),
    "RP14": (shaft, [stats.uniform(70, 10), N(39, 0.1), gumbel(1500, 350), N(400, 0.1),
                     N(250000, 35000)]),
    "RP22": (lambda x: 2.5 - (x[0] + x[1]) / np.sqrt(2) + 0.1 * (x[0] - x[1]) ** 2, [N()] * 2),
    "RP25": (lambda x: np.maximum(x[0] ** 2 - 8 * x[1] + 16, -16 * x[0] + x[1] + 32), [N()] * 2),
    "RP35": (lambda x: np.minimum(2 - x[1] + np.exp(-0.1 * x[0] ** 2) + (0.2 * x[0]) ** 4,
                                  4.5 - x[0] * x[1]), [N()] * 2),
    "RP53": (lambda x: np.sin(5 * x[0] / 2) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
             [N(1.5, 1), N(2.5, 1)]),
    "RP89": (lambda x: np.minimum(8 - x[0] ** 2 - x[1], 6 - x[0] / 5 - x[1]), [N()] * 2),
    "two oscillators": (two_oscillators, [lognormal(*each) for each in [
        (1.5, 0.15), (0.01, 0.001), (1, 0.2), (0.01, 0.002), (0.05, 0.02), (0.02, 0.01), (15, 1.5),
        (100, 10)]]),
}

RELIABILITY_TUNING = {
    "three planes": (lambda x: np.min([3.6 - x[0], 2 * (3.7 + x[1]), 3.8 + (x[0] - x[2]) / 1.414],
                                      axis=0), [N()] * 3),
    "hidden": (lambda x: np.minimum(1 - x[0] / 4, 3 * (3.5 - (x[1] - x[0]) / 1.414)), [N()] * 2),
    "wavy": (lambda x: 3.5 - x[0] + np.sin(2 * x[1]) + 0.2 * x[2], [N()] * 3),
    "sphere": (lambda x: 22 - (x**2).sum(axis=0), [N()] * 4),
    "corner": (lambda x: np.maximum(2 - x[0], 2.3 - x[1] - 0.3 * x[2]), [N()] * 3),
    "beam": (lambda x: 15 - SENSITIVITY_TUNING["beam"][0](x), SENSITIVITY_TUNING["beam"][1]),
    "far": (lambda x: 4.7 - x.sum(axis=0) / np.sqrt(8) + 0.05 * x[0] ** 2, [N()] * 8),
    "resonance": (lambda x: 5 * x[3] - x[2] / np.hypot(1 - (x[0] / x[1]) ** 2, 0.2),
                  [N(0.7, 0.05), lognormal(1, 0.06), gumbel(1, 0.15), lognormal(1, 0.1)]),
}
# fmt: on


def reference_probability(model, distributions, n=2**20):
    """By importance sampling from a widened normal distribution, to about 2%."""
    dim, scores = len(distributions), np.linspace(-8, 8, 8001)
    spread = 1 + 1.6 / np.sqrt(dim)
    u = spread * stats.norm.ppf(stats.qmc.Sobol(dim, rng=0).random(n).clip(1e-12)).T
    tables = [each.ppf(stats.norm.cdf(scores)) for each in distributions]
    x = np.array([np.interp(z, scores, table) for z, table in zip(u, tables, strict=True)])
    weights = spread**dim * np.exp((u**2).sum(axis=0) * (1 / spread**2 - 1) / 2)
    return np.mean(weights * (model(x) <= 0))
