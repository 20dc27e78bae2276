"""Designs with a link, as data frames: those of `link_designs`, further ones, and with controls.

``design.draw(rng)`` has the columns y, x and g. ``design.mean(x)`` is the curve that a fit reports.
With controls that is a mean over the rows, and ``design.index(x)`` gives the ratios.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import gamma, nbinom, norm, poisson

from benchmarks.designs import link_designs


@dataclass(frozen=True)
class Design:
    """`straight` is the scale on which the curve is a line, or "flat", if it is one."""

    draw: Callable
    mean: Callable
    family: str
    options: dict = field(default_factory=dict)
    straight: str = ""
    index: Callable | None = None


def basic(make):
    _, _, _, mean, family = make(np.random.default_rng(0))
    return Design(lambda rng: pd.DataFrame(dict(zip("xyg", make(rng), strict=False))), mean, family)


def clustered(rng, g, share=0.3):
    """Standard normals, of whose variance the cluster holds this share."""
    return share**0.5 * rng.normal(size=g.max() + 1)[g] + (1 - share) ** 0.5 * rng.normal(
        size=len(g)
    )


# Each turns a mean and a uniform number into an outcome.
OUTCOMES = {
    "binary": lambda mean, u: 1.0 * (u < mean),
    "share": lambda mean, u: norm.cdf(2**0.5 * norm.ppf(mean) + norm.ppf(u)),
    "count": lambda mean, u: poisson.ppf(u, mean),
    "visits": lambda mean, u: nbinom.ppf(u, 0.8, 0.8 / (0.8 + mean)),
    "cost": lambda mean, u: mean * gamma.ppf(u, 0.5) / 0.5,
    "sales": lambda mean, u: mean * np.exp(0.8 * norm.ppf(u) - 0.32),
}


def family_of(outcome):
    return "binomial" if outcome in ("binary", "share") else "poisson"


def further(regressor, index, outcome, sizes):
    """A design whose regressor is drawn anew each time."""
    g, family = np.repeat(np.arange(len(sizes)), sizes), family_of(outcome)

    def mean(x):
        return (expit if family == "binomial" else np.exp)(index(x))

    def draw(rng):
        x = regressor(clustered(rng, g))
        y = OUTCOMES[outcome](mean(x), norm.cdf(clustered(rng, g)))
        return pd.DataFrame({"y": y, "x": x, "g": g})

    return Design(draw, mean, family)


def adjusted(
    index, outcome, units, periods, unit_effect=0.0, exposure=False, memory=0.6, **options
):
    """A panel with two controls and period effects, all of which move with x."""
    g, t = np.divmod(np.arange(units * periods), periods)
    family, shocks = family_of(outcome), np.sin(2.0 * np.arange(periods))
    shocks = 0.3 * (shocks - shocks.mean())[t] * ("t" in options.get("absorb", ""))
    inverse = expit if family == "binomial" else np.exp

    def draw(rng):
        unit = rng.normal(size=units)[g]
        x = 0.5 * unit + shocks + 0.8 * rng.normal(size=len(g))
        z, d = 0.5 * x + rng.normal(size=len(g)), rng.random(len(g)) < norm.cdf(x)
        part = 0.4 * z - 0.5 * (d - 0.5) + unit_effect * unit + shocks
        size = np.exp(rng.normal(size=units)[g] + 0.2 * rng.normal(size=len(g))) ** exposure
        # Errors follow each other within a unit, so that its effect does not take them up.
        errors = rng.normal(size=(units, periods))
        for period in range(1, periods):
            errors[:, period] *= (1 - memory**2) ** 0.5
            errors[:, period] += memory * errors[:, period - 1]
        y = OUTCOMES[outcome](size * inverse(index(x) + part), norm.cdf(errors.ravel()))
        columns = {"z": z, "d": d, "t": t, "size": size, "part": part}
        return pd.DataFrame({"y": y, "x": x, "g": g} | columns)

    @cache
    def population():
        """What the controls and effects add to the rows, and the share of them that a fit keeps."""
        rng = np.random.default_rng(0)
        rows = pd.concat([draw(rng) for _ in range(500)], keys=range(500), names=["draw", "row"])
        kept = (rows.groupby(["draw", "g"]).y.transform("max") > 0).mean() if unit_effect else 1
        # A thousand means of equal slices stand for all the rows.
        return np.array([each.mean() for each in np.array_split(np.sort(rows.part), 1000)]), kept

    def margin(x):
        """Units without an event are dropped, and the others then hold the whole total."""
        parts, kept = population()
        return inverse(index(x)[:, None] + parts).mean(axis=1) / kept

    options |= {"controls": "z + d"} | ({"exposure": "size"} if exposure else {})
    return Design(draw, margin, family, options, index=index)


UNEQUAL = np.geomspace(5, 150, 40).astype(int)
BASIC = {name: basic(make) for name, make in link_designs.DESIGNS.items()}
FURTHER = {
    "default": further(np.exp, lambda x: -1.5 - np.log1p(x), "binary", [12] * 300),
    "ages": further(
        lambda z: np.ceil(18 + 30 * norm.cdf(z)),
        lambda x: -(((x - 33) / 11) ** 2),
        "binary",
        UNEQUAL,
    ),
    "turnout": further(lambda z: z, lambda x: 0.5 + np.tanh(1.5 * x), "share", [8] * 100),
    "visits": further(np.exp, lambda x: 1 - 1.5 * np.exp(-x), "visits", [5] * 500),
    "costs": further(norm.cdf, lambda x: 5 + 3 * x**2, "cost", [20] * 80),
    "sales": further(lambda z: z, lambda x: 2 - x - 0.5 * np.tanh(2 * x), "sales", [10] * 120),
}
ADJUSTED = {
    "logit, controls": adjusted(lambda x: np.sin(1.5 * x) - 0.5, "binary", 150, 12),
    "rare logit, period effects": adjusted(lambda x: 0.7 * x - 3, "binary", 500, 8, absorb="t"),
    "logit, 500 groups of 30": adjusted(
        lambda x: np.sin(1.5 * x) - 0.5, "binary", 500, 30, 0.5, memory=0, absorb="g"
    ),
    "counts, unit effects": adjusted(
        lambda x: 0.6 * np.tanh(x) - 0.3, "count", 400, 5, 0.6, absorb="g + t"
    ),
    "rates, two ways": adjusted(
        lambda x: 1 + 0.5 * x - 0.15 * x * x, "visits", 80, 25, 0.4, True,
        absorb="g + t", groups=["g", "t"],
    ),
}  # fmt: skip
DESIGNS = BASIC | FURTHER | ADJUSTED
COEFFICIENT_OF_Z = 0.4


def nulls(name, level, slope, make):
    """Return a flat curve and a line on each scale, for x in (0, 1)."""
    logistic = make(lambda x: x).family == "binomial"
    inverse, link = (expit, logit) if logistic else (np.exp, np.log)
    ends = inverse([level - slope / 2, level + slope / 2])
    curves = {
        "flat": lambda x: level + 0 * x,
        "linear": lambda x: level + slope * (x - 0.5),
        "mean": lambda x: link(ends[0] + x * (ends[1] - ends[0])),
    }
    return {f"{name}: {key}": replace(make(curve), straight=key) for key, curve in curves.items()}


NULLS = (
    nulls("common", 0, 3, lambda index: further(norm.cdf, index, "binary", [20] * 60))
    | nulls("rare", -3.2, 2, lambda index: further(norm.cdf, index, "binary", [25] * 120))
    | nulls("visits", 0.5, 2, lambda index: further(norm.cdf, index, "visits", UNEQUAL))
    | nulls("sales", 2, 2, lambda index: further(norm.cdf, index, "sales", [10] * 120))
)
