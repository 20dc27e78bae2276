"""Discontinuities with few values of x, or with rare events, in the form of `cutoff_extensions`."""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from benchmarks.designs.cutoff_designs import HEAD_START, LEE, sides


def errors(rng, g):
    return 0.4 * rng.normal(size=g.max() + 1)[g] + 0.84**0.5 * rng.normal(size=len(g))


def whole_numbers(curve, each_side, n, sd=0.5, **options):
    """x runs from -`each_side` to one less than `each_side`."""

    def draw(rng):
        x, g = rng.integers(-each_side, each_side, n), np.arange(n) // 20
        data = pd.DataFrame({"y": curve(x) + sd * errors(rng, g), "x": x, "g": g})
        return data, {"groups": "g", **options}, float(curve(0.0) - curve(-1e-12))

    return draw


def rare(left, right, n=1500, bell=False):
    def draw(rng):
        x, g = rng.normal(size=n) / 2 if bell else rng.uniform(-1, 1, n), np.arange(n) // 15
        y = norm.cdf(errors(rng, g)) < np.where(x < 0, left(x), right(x))
        return pd.DataFrame({"y": y, "x": x, "g": g}), {"groups": "g"}, right(0.0) - left(0.0)

    return draw


def flat(share):
    return lambda x: share


DESIGNS = {
    "20 values, 20,000 rows": whole_numbers(lambda x: np.sin(x / 3), 10, 20_000),
    "20 values, 4,000 rows": whole_numbers(lambda x: np.sin(x / 3), 10, 4000),
    "20 values, 600 rows": whole_numbers(lambda x: np.sin(x / 3), 10, 600),
    "20 values, line": whole_numbers(lambda x: x / 10 + 0.3 * (x >= 0), 10, 4000),
    "10 values": whole_numbers(lambda x: np.sin(x / 3 + 0.5) + 0.3 * (x >= 0), 5, 4000),
    "6 values": whole_numbers(lambda x: np.log(x + 5) + 0.3 * (x >= 0), 3, 4000),
    "40 values, lee": whole_numbers(lambda x: sides(*LEE)(x / 25), 20, 10_000, 0.13),
    "40 values, head start": whole_numbers(lambda x: sides(*HEAD_START)(x / 25), 20, 2000, 0.13),
    "60 values, wave": whole_numbers(lambda x: np.sin(x / 6), 30, 6000),
    "100 values, lee": whole_numbers(lambda x: sides(*LEE)(x / 60), 50, 4000, 0.13),
    "100 values, wave": whole_numbers(lambda x: np.sin(x / 10), 50, 2000),
    "40 values, noisy": whole_numbers(lambda x: np.sin(x / 5), 20, 1000, 1.5),
    "0.5% and 2%": rare(flat(0.005), flat(0.02)),
    "0% and 3%": rare(flat(0.0), flat(0.03)),
    "2% and 6%": rare(flat(0.02), flat(0.06), bell=True),
    "rare, rising": rare(lambda x: expit(1.5 * x - 4.5), lambda x: expit(1.5 * x - 3.5), 3000),
    "rare, peak": rare(
        lambda x: 0.03 * np.exp(-8 * x**2), lambda x: 0.06 * np.exp(-8 * x**2), 3000
    ),
    "97% and 99%": rare(flat(0.97), flat(0.99), 4500),
    "40 values as the clusters": whole_numbers(
        lambda x: sides(*LEE)(x / 25), 20, 10_000, 0.13, groups="x"
    ),
}
