"""Designs whose clusters are not independent: near each other in space, or in time.

A design takes a generator, and returns the data and the model's options. The curve is `curve`.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from clusternp import Serial, Spatial

JUMP = 0.5


def curve(x):
    return np.sin(1.5 * x)


@cache
def _map(count, range_km, towns):
    """Places on 1000 km by 1000 km, whose shocks have the correlation exp(-distance / range)."""
    rng = np.random.default_rng(1)
    km = rng.uniform(0, 1000, (count, 2))
    if towns:
        centres = rng.uniform(0, 1000, (towns, 2))[rng.integers(towns, size=count)]
        km = centres + 40 * rng.normal(size=(count, 2))
    distance = np.hypot(*(km[:, None] - km).T)
    return km, np.linalg.cholesky(np.exp(-distance / range_km) + 1e-9 * np.eye(count))


def places(count, range_km, cutoff_km, rows=8, towns=0):
    g = np.repeat(np.arange(count), rows)

    def draw(rng):
        km, root = _map(count, range_km, towns)

        def field(share):
            shared = (root @ rng.normal(size=count))[g]
            return share**0.5 * shared + (1 - share) ** 0.5 * rng.normal(size=len(g))

        data = pd.DataFrame({"x": field(0.6), "e": field(0.4), "z": field(0.5), "g": g})
        data = data.assign(y=curve(data.x) + data.e, lat=km[g, 0] / 111.2, lon=km[g, 1] / 111.2)
        return data, {"dependence": Spatial("lat", "lon", km=cutoff_km)}

    return draw


def periods(count, persistence, lags, units=40):
    """A panel with unit effects, and shocks that all units share and that last."""
    (g, t), steps = np.divmod(np.arange(units * count), count), np.arange(count)
    root = np.linalg.cholesky(persistence ** np.abs(steps[:, None] - steps))

    def draw(rng):
        def field():
            shock = (root @ rng.normal(size=count))[t]
            return 0.5 * rng.normal(size=units)[g] + 0.55 * shock + 0.67 * rng.normal(size=len(g))

        data = pd.DataFrame({"x": field(), "e": field(), "z": field(), "g": g, "t": t})
        return data.assign(y=curve(data.x) + data.e), {"dependence": Serial("t", lags)}

    return draw


def changed(design, options=None, **columns):
    """Give a design further options, and columns that are functions of its data and generator."""

    def draw(rng):
        data, own = design(rng)
        for name, column in columns.items():
            data[name] = column(data, rng)
        return data, own | (options or {})

    return draw


def with_effects(design, varying=0.0):
    """Add a control, and unit effects that go with x. The slope may have shared shocks too."""

    def y(data, rng):
        effect, slope = data.x.groupby(data.g).transform("mean"), design(rng)[0].e
        return data.y + 0.5 * data.z + effect + varying * slope * data.x

    return changed(design, {"absorb": "g", "controls": "z"}, y=y)


def logit(design):
    """Errors are standard normal, so the probability of a success is expit(curve)."""

    def y(data, rng):
        return norm.cdf(data.e) < expit(curve(data.x))

    return changed(design, {"family": "binomial"}, y=y)


def treated(design):
    """The treatment goes with the shocks of its own, and its effect is the curve."""
    columns = {"d": lambda data, _: 1.0 * (data.z > 0)}
    columns["y"] = lambda data, _: data.x / 2 + data.d * curve(data.x) + data.e
    return changed(design, {"effect_of": "d"}, **columns)


def along(design, column):
    """The regressor is the time or the latitude itself, so shocks look like part of the curve."""

    def x(data, rng):
        return 4 * (data[column] - data[column].min()) / np.ptp(data[column]) - 2

    return changed(design, x=x, y=lambda data, _: curve(data.x) + data.e)


def jumping(design, fuzzy=False):
    """The effect at zero is `JUMP`, and it varies with shocks that neighbours share."""

    def d(data, rng):
        return 1.0 * (data.e / 2 + rng.normal(size=len(data)) < 2 * (data.x >= 0) - 1)

    def y(data, rng):
        taken = data.d if fuzzy else data.x >= 0
        return data.x / 2 - data.x**2 / 10 + taken * (JUMP + data.w) + data.e

    def w(data, rng):
        return design(rng)[0].e

    return changed(design, {"treatment": "d"} if fuzzy else {}, d=d, w=w, y=y)


VILLAGES, YEARS = places(400, 25, 150), periods(40, 0.5, 6)
TOWNS, MONTHS = places(400, 25, 150, towns=25), periods(150, 0.7, 15, units=15)
DAYS = periods(700, 0.8, 25, units=5)
CURVES = {
    "villages": VILLAGES,
    "wide shocks": places(400, 50, 300),
    "towns": TOWNS,
    "one row each": places(1500, 20, 120, rows=1),
    "independent": places(400, 0.01, 150),
    "years": YEARS,
    "months": MONTHS,
    "no memory": periods(40, 0.0, 6),
    "years, default lags": periods(30, 0.4, None, units=60),
    "towns, unit effects": with_effects(TOWNS),
    "years, unit effects": with_effects(YEARS),
    "towns, unit effects and slopes": with_effects(TOWNS, 1.0),
    "years, unit effects and slopes": with_effects(YEARS, 1.0),
    "villages, logit": logit(VILLAGES),
    "months, logit": logit(MONTHS),
    "towns, a treatment": treated(TOWNS),
    "months, a treatment": treated(MONTHS),
    "along the latitude": along(VILLAGES, "lat"),
    "along the months": along(MONTHS, "t"),
    "along the days": along(DAYS, "t"),
}
CUTOFFS = {
    "villages": jumping(VILLAGES),
    "towns": jumping(TOWNS),
    "towns, fuzzy": jumping(TOWNS, fuzzy=True),
    "years": jumping(YEARS),
    "months": jumping(MONTHS),
    "a border": jumping(along(VILLAGES, "lat")),
    "a month": jumping(along(MONTHS, "t")),
    "a day": jumping(along(DAYS, "t")),
}
DENSITIES = {"towns": TOWNS, "months": MONTHS}
