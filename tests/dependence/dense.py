"""Each rule of dependence from refits and dense matrices, with no code of the package."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from clusternp import ClusterKernelReg

KM, LAGS, HALF_WIDTH = 130.0, 3, 1.2
BW = HALF_WIDTH / np.sqrt(5)


@cache
def _villages():
    rng, (g, wave) = np.random.default_rng(38), np.divmod(np.arange(48 * 14), 14)
    n, lat, lon = len(g), rng.uniform(-3, 3, 48)[g] + 40, rng.uniform(-4, 4, 48)[g] + 20
    # The years have two gaps.
    year = 1990 + wave + (wave > 4) + 2 * (wave > 9)
    shock = np.sin(lat) + np.cos(lon) + np.sin(year / 2)
    x, z = rng.normal(size=n) + 0.3 * shock, rng.normal(size=n) + 0.5 * shock
    y = np.sin(x) + 0.3 * z + 0.5 * shock * (1 + x / 2) + 0.5 * rng.normal(size=n)
    stratum = np.digitize(lat, [38, 39.5, 41.5])
    columns = {"g": g, "year": year, "lat": lat, "lon": lon, "stratum": stratum, "x": x, "z": z}
    return pd.DataFrame(columns).assign(
        y=y,
        took=1.0 * (rng.random(n) < expit(y)),
        d=1.0 * (rng.random(n) < 0.5),
        size=np.array([40, 20, 100, 60])[stratum],
        w=rng.uniform(0.5, 2, n),
        sex=rng.choice(["f", "m"], n),
    )


def villages():
    """A panel of villages on a map, in strata, with shocks in space and in time."""
    return _villages().copy()


def fit(data, formula="y ~ x", groups="g", **options):
    return ClusterKernelReg.from_formula(formula, data, groups, **options).fit(BW)


def kilometres(lat, lon):
    """The haversine distances between all pairs."""
    lat, lon = np.radians(lat), np.radians(lon)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))


def loadings(data, point, coefficient=0):
    """The weights on the outcomes that give a coefficient of the local line."""
    u = data.x.to_numpy() - point
    mass, terms = (1 - (u / HALF_WIDTH) ** 2).clip(min=0), np.vander(u, 2, increasing=True)
    return np.linalg.solve(terms.T * mass @ terms, terms.T * mass)[coefficient]


def deletions(data, by, point):
    """Return each cluster's move of the local line's value, and its sum of squared weights."""
    own, ids = loadings(data, point), data.groupby(by).ngroup().to_numpy()
    rests = (data[ids != k] for k in range(ids.max() + 1))
    moves = [loadings(rest, point) @ rest.y - own @ data.y for rest in rests]
    return np.array(moves), np.bincount(ids, own**2)


def scores(moves, sizes):
    return moves * np.sqrt(1 - 1 / np.count_nonzero(sizes))


def clustered(scores, sizes):
    """Return the variance and the degrees of freedom of independent clusters."""
    return scores @ scores, min(np.count_nonzero(sizes) - 1, sizes.sum() ** 2 / (sizes @ sizes))


def linked(scores, sizes, kernel):
    p, (variance, df) = sizes / sizes.sum(), clustered(scores, sizes)
    between = scores @ kernel @ scores / (1 - p @ kernel @ p)
    return max(variance, between), min(df, 1 / (p @ kernel**2 @ p))


def in_strata(moves, sizes, stratum, shares=0.0):
    table = pd.DataFrame({"move": moves, "size": sizes, "kept": 1 - shares}).groupby(stratum)
    count, kept = table.size(), table.kept.first()
    parts = kept * table["size"].sum()
    df = min(clustered(moves, sizes)[1], parts.sum() ** 2 / (parts**2 / (count - 1)).sum())
    return (kept * count * table.move.var()).sum(), df


def near(data, km=KM):
    places = data.groupby("g")[["lat", "lon"]].first()
    return 1.0 * (kilometres(places.lat.to_numpy(), places.lon.to_numpy()) <= km)


def lagged(data, lags=LAGS):
    years = np.unique(data.year)
    return (1 - np.abs(years[:, None] - years) / (lags + 1)).clip(min=0)


def in_time(data, parts, lags=LAGS):
    """`parts` gives the scores and sizes of the clusters that some columns define."""
    (unit, unit_df), (cell, _) = clustered(*parts("g")), clustered(*parts(["g", "year"]))
    time, time_df = linked(*parts("year"), lagged(data, lags))
    total = max(time + max(unit - cell, 0), unit)
    return total, total / (time / time_df + (total - time) / unit_df)
