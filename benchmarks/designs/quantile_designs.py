"""Clustered designs with known conditional quantiles.

A design takes a generator, and returns the data, the model's options and the true quantile, which
is a function of x and the level.
"""

import numpy as np
import pandas as pd
from scipy import special, stats


def even(z):
    return special.ndtr(z)


def normal(u):
    return special.ndtri(u)


def same(z):
    return z


def clustered(rng, groups, share):
    own = rng.normal(size=len(groups))
    return share**0.5 * rng.normal(size=groups[-1] + 1)[groups] + (1 - share) ** 0.5 * own


def simulated(regressor, outcome, sizes, shared=0.3):
    """`outcome` takes x and a rank, and rises with the rank. `shared` is the ranks' correlation."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = regressor(clustered(np.random.default_rng(1), g, 0.3))

    def draw(rng):
        u = even(clustered(rng, g, shared))
        return pd.DataFrame({"y": outcome(x, u), "x": x, "g": g, "u": u}), {}, outcome

    return draw


def weighted(design):
    """Rows of low rank are sampled less often, and weigh more."""

    def draw(rng):
        data, _, truth = design(rng)
        chance = 0.25 + 0.75 * data.u
        return data.assign(w=1 / chance)[rng.random(len(data)) < chance], {"weights": "w"}, truth

    return draw


def controlled(regressor, outcome, sizes):
    """A control that goes with x, and effects of five regions. Both have mean zero."""
    g = np.repeat(np.arange(len(sizes)), sizes)

    def draw(rng):
        score, own, rank = (clustered(rng, g, 0.3) for _ in range(3))
        data = pd.DataFrame({"x": regressor(score), "z": score + own, "g": g})
        data["region"] = rng.integers(-2, 3, len(sizes))[g]
        data["y"] = outcome(data.x, even(rank)) + 0.5 * data.z + 0.3 * data.region
        return data, {"controls": "z", "absorb": "region"}, outcome

    return draw


def treated(design, effect):
    """Half of the clusters are treated, and the effect depends on x and on the rank."""

    def draw(rng):
        data, _, _ = design(rng)
        d = data.g % 2
        return data.assign(y=data.y + d * effect(data.x, data.u), d=d), {"effect_of": "d"}, effect

    return draw


def sine(x, u):
    return np.sin(6.28 * x) + 0.5 * normal(u)


def spending(x, u):
    return np.maximum(np.exp(1.5 * x + 0.6 * normal(u)) - 1.6, 0)


ENGEL = lambda z: np.exp(0.7 * z), lambda x, u: x**0.6 * np.exp(0.5 * normal(u)), [15] * 130
DESIGNS = {
    "sine": simulated(even, sine, [20] * 60),
    "growth": simulated(
        even, lambda x, u: (1 + 3 * np.sqrt(x + 0.05)) * np.exp(0.15 * normal(u)), [8] * 250, 0.8
    ),
    "engel": simulated(*ENGEL),
    "outliers": simulated(
        same, lambda x, u: np.tanh(2 * x) + 0.3 * stats.t.ppf(u, 1.5), [20] * 100
    ),
    "spread": simulated(even, lambda x, u: (1 + 0.6 * np.sin(6.28 * x)) * normal(u), [20] * 100),
    "bump": simulated(
        same, lambda x, u: np.sin(2 * x) + 2 * np.exp(-16 * x * x) + 0.5 * normal(u), [20] * 100
    ),
    "30 unequal": simulated(
        even, lambda x, u: x * x - np.log1p(-u) / 2, np.geomspace(4, 200, 30).astype(int)
    ),
    "small": simulated(even, lambda x, u: x + 0.4 * normal(u), [8] * 50),
    "weights": weighted(simulated(even, sine, [30] * 100)),
    "controls": controlled(even, sine, [20] * 100),
    "engel, controls": controlled(*ENGEL),
    "a treatment": treated(simulated(even, sine, [20] * 120), lambda x, u: x + 0.2 * normal(u)),
    "counts": simulated(even, lambda x, u: stats.poisson.ppf(u, np.exp(1 + x)), [20] * 100),
    "whole numbers": simulated(
        same, lambda x, u: np.round(50 + 8 * np.tanh(x) + 10 * normal(u)), [20] * 100
    ),
    "a heap at zero": simulated(even, spending, [20] * 100),
    "a cluster's own outcome": simulated(even, lambda x, u: x + normal(u), [20] * 60, 0.995),
    "little noise": simulated(even, lambda x, u: np.sin(9 * x) + 0.01 * normal(u), [20] * 100),
}
