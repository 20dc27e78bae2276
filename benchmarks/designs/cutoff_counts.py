"""Running variables with no sorting, for the density test.

x, groups, cutoff = DESIGNS["months"](rng)
"""

import numpy as np
import pandas as pd


def pool(values, cutoff, n=4000, shares=None):
    """Each row draws one of some values, whatever its cluster."""
    shares = np.ones(len(values)) if shares is None else np.asarray(shares, dtype=float)

    def draw(rng):
        chosen = rng.choice(len(values), n, p=shares / shares.sum())
        return pd.Series(values[chosen]), np.arange(n) // 20, cutoff

    return draw


def own(values, larger_above=3, nested=1):
    """Units of several rows have one value, and `nested` of them make a cluster."""

    def draw(rng):
        x = values(rng)
        sizes = rng.integers(3, 10, len(x)) * np.where(x >= 0, larger_above, 1)
        return pd.Series(np.repeat(x, sizes)), np.repeat(np.arange(len(x)) // nested, sizes), 0

    return draw


def continuous(rng):
    g = np.arange(4000) // 20
    return pd.Series(0.5 * rng.normal(size=200)[g] + rng.normal(size=4000)), g, 0.4


def lumpy(count, share):
    """A `share` of the values belong to several rows, which are not known to be a cluster."""

    def draw(rng):
        x = np.repeat(rng.normal(0.3, size=count), np.where(rng.random(count) < share, 8, 1))
        return pd.Series(x), np.arange(len(x)), 0

    return draw


WHOLE, GAPPED = np.arange(-20, 21), np.r_[-20:0, 1:21]
MONTHS = pd.date_range("2015-01-01", periods=60, freq="MS")
DAYS = pd.date_range("2021-01-04", "2021-06-25", tz="Europe/Berlin")
WORKING = pd.bdate_range("2021-01-04", "2021-06-25")
HOLIDAYS = WORKING.drop(pd.to_datetime(["2021-04-02", "2021-04-05", "2021-05-13"]))
MINUTES = pd.date_range("2021-02-01", "2021-05-28", freq="min", tz="Europe/Berlin")
OFFICE = MINUTES[(MINUTES.day_of_week < 5) & (MINUTES.hour >= 9) & (MINUTES.hour < 17)]

DESIGNS = {
    "continuous": continuous,
    "integers": pool(WHOLE, 3, shares=np.exp(-(WHOLE**2) / 200)),
    "integers, few and curved": pool(WHOLE, 2, 20_000, np.exp(-(WHOLE**2) / 50)),
    "integers, sparse": pool(np.arange(-200, 200), 0, 800),
    "logs of integers": pool(np.log(np.arange(10, 80)), np.log(30), 10_000),
    "no zero": pool(GAPPED, 0),
    "no zero, 200 rows": pool(GAPPED, 0, 200),
    "months": pool(MONTHS, "2017-03-01", 12_000),
    "ends of quarters": pool(pd.date_range("2010", periods=40, freq="QE"), "2015-01-01"),
    "days, clocks change": pool(DAYS, "2021-03-29", 10_000),
    "working days": pool(WORKING, "2021-03-29", 10_000),
    "working days, sparse": pool(WORKING, "2021-03-29", 400),
    "working days, holidays": pool(HOLIDAYS, "2021-04-01", 10_000),
    "quiet weekends": pool(DAYS, "2021-03-29", 20_000, np.where(DAYS.day_of_week < 5, 1, 0.6)),
    "office hours": pool(OFFICE, "2021-03-29", 10_000),
    "cluster-level": own(lambda rng: rng.normal(0.3, size=400)),
    "cluster-level, 60": own(lambda rng: rng.uniform(-1, 1, 60)),
    "cluster-level, integers": own(lambda rng: rng.integers(-20, 20, 400)),
    "units within clusters": own(lambda rng: rng.normal(0.3, size=600), nested=10),
    "units unknown": lumpy(300, 1),
    "units unknown, a tenth": lumpy(3000, 0.1),
    "heaps at fives": pool(WHOLE, 0, 10_000, np.where(WHOLE % 5, 1, 2)),
}
