"""Designs for bins, and for tests across levels.

A design takes a generator and a multiple of its usual size, and returns the data and the model's
options. The column `m` is what a bin averages: the curve at the mean controls, or the effect.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from benchmarks.designs.dependent_designs import TOWNS, YEARS, curve


def rows(sizes, regressor=lambda z: z, shared=0.3):
    def draw(rng, times=1):
        g = np.repeat(np.arange(times * len(sizes)), np.tile(sizes, times))

        def field(share):
            own = rng.normal(size=len(g))
            return share**0.5 * rng.normal(size=g[-1] + 1)[g] + (1 - share) ** 0.5 * own

        score, unit = field(shared), rng.normal(size=g[-1] + 1)[g]
        data = pd.DataFrame(
            {"x": regressor(score), "e": field(0.3), "z": score + field(0.3), "g": g}
        )
        data = data.assign(m=curve(score), unit=unit, coin=rng.random(len(g)))
        return data.assign(y=data.m + data.e), {}

    return draw


def changed(design, options=None, **columns):
    """Give a design options, and columns that are expressions or functions of its data."""

    def draw(rng, times=1):
        data, own = design(rng, times)
        for name, column in columns.items():
            data[name] = data.eval(column) if isinstance(column, str) else column(data)
        return data, own | (options or {})

    return draw


def dependent(design):
    def draw(rng, times=1):
        each = [design(rng) for _ in range(times)]
        data = pd.concat([data for data, _ in each])
        return data.assign(m=curve(data.x)), each[0][1]

    return draw


USUAL, LARGE = rows([20] * 100), rows([40] * 500)
UNEQUAL = rows(np.geomspace(4, 200, 30).astype(int))
BINS = {
    "100 clusters": USUAL,
    "20,000 rows": LARGE,
    "30 unequal": UNEQUAL,
    "skewed": rows([10] * 200, np.exp),
    "whole numbers": rows([10] * 200, lambda z: np.round(3 * z).clip(-6, 6)),
    "a heap at zero": rows([10] * 200, lambda z: z.clip(min=0)),
    "a cluster's own x": changed(USUAL, x="unit", m=lambda d: curve(d.unit), y="m + e"),
    "weights": changed(USUAL, {"weights": "w"}, w="exp(z / 3)"),
    "a control and effects": changed(USUAL, {"controls": "z", "absorb": "g"}, y="y + z + unit"),
    "logit": changed(
        USUAL, {"family": "binomial"}, m=lambda d: expit(d.m), y=lambda d: ndtr(d.e) < d.m
    ),
    "Poisson, a control": changed(
        USUAL,
        {"family": "poisson", "controls": "unit"},
        y="exp(m + e / 2 - 0.125 + unit / 3)",
        m="exp(m + 1 / 18)",
    ),
    "the median": changed(USUAL, {"quantile": 0.5}),
    "the ninth decile": changed(USUAL, {"quantile": 0.9}),
    "clusters treated": changed(USUAL, {"effect_of": "d"}, d="g % 2", y="x + d * m + e"),
    "a treatment that goes with x": changed(
        LARGE, {"effect_of": "d"}, d=lambda d: d.coin < expit(d.x), y="2 * x + d * m + e"
    ),
    "towns": dependent(TOWNS),
    "years": dependent(YEARS),
}


def in_levels(design, level, **options):
    return changed(design, {"by": "level"} | options, level=level)


LEVELS = {
    "2 levels of clusters": in_levels(USUAL, "g % 2"),
    "2 levels that share clusters": in_levels(USUAL, "coin < 0.5"),
    "5 levels of clusters": in_levels(rows([15] * 200), "g % 5"),
    "10 levels that share clusters": in_levels(rows([50] * 100), "floor(10 * coin)"),
    "3 levels with different x": in_levels(USUAL, "1 * (z > -0.8) + 1 * (z > 0.8)"),
    "a small level": in_levels(rows([15] * 200), "g < 25"),
    "30 unequal clusters": in_levels(UNEQUAL, "floor(3 * coin)"),
    "skewed": in_levels(BINS["skewed"], "g % 3"),
    "a control and effects": in_levels(BINS["a control and effects"], "floor(3 * coin)"),
    "logit": in_levels(BINS["logit"], "floor(3 * coin)"),
    "the median": in_levels(BINS["the median"], "floor(3 * coin)"),
    "effects of a treatment": in_levels(BINS["clusters treated"], "coin < 0.5"),
    "years": in_levels(BINS["years"], "g % 2"),
}
