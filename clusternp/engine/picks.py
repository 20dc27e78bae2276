"""Systematic samples of rows that avoid any periodic pattern in the data."""

from math import isqrt

import numpy as np
from scipy import special

from clusternp._typing import Floats, Ints

_GOLDEN = (5**0.5 - 1) / 2
# Equally spaced picks are rejected as unrepresentative below this p-value. A higher level would
# change the picks on ordinary data, and a lower one would miss weak periodic patterns.
_IMPROBABLE = 1e-4
# The chi-squared test has at most this many bins. With more, each would expect too few picks.
_MOST_BINS = 24


def staggered(mass: Floats, count: int) -> Ints:
    """Pick a row from each of `count` equal shares of the mass, at offsets that never repeat."""
    totals = mass.cumsum()
    places = np.arange(count) + (0.5 + _GOLDEN * np.arange(count)) % 1
    return np.searchsorted(totals, totals[-1] / count * places)


def _drifts(values: Floats, mass: Floats, picked: Ints) -> bool:
    """Whether runs of successive picks have other means than the rows that they represent."""
    runs = isqrt(len(picked)) // 2 + 1
    of_row = ((mass.cumsum() - mass / 2) / mass.sum() * runs).astype(int)
    weight = mass / np.bincount(of_row, mass)[of_row]
    centred = values - np.bincount(of_row, weight * values)[of_row]
    variance = np.bincount(of_row, weight * centred**2, runs)
    expected = variance * np.bincount(of_row[picked], minlength=runs)
    found, varies = np.bincount(of_row[picked], centred[picked], runs), expected > 1e-12
    statistic = np.sum(found[varies] ** 2 / expected[varies])
    return bool(special.chdtrc(runs, statistic) < _IMPROBABLE)


def _skips_values(rank: Floats, mass: Floats, picked: Ints) -> bool:
    """Whether the picks as a whole have another distribution than the rows."""
    bins = (rank * min(len(picked) // 5, _MOST_BINS)).astype(int)
    expected = np.bincount(bins, mass) / mass.sum() * len(picked)
    found, used = np.bincount(bins[picked], minlength=len(expected)), expected >= 1
    statistic = np.sum((found - expected)[used] ** 2 / expected[used])
    return bool(special.chdtrc(used.sum(), statistic) < _IMPROBABLE)


def out_of_step(points: Floats, mass: Floats, even: Ints) -> Ints:
    """Return the `even` picks from sorted points, or staggered ones if those miss a period.

    Equal steps through the first regressor can meet the same value of another every time.
    """
    for values in points.T[1:]:
        _, codes = np.unique(values, return_inverse=True)
        shares = np.bincount(codes, mass) / mass.sum()
        rank = (shares.cumsum() - shares / 2)[codes]
        if _drifts(rank, mass, even) or _skips_values(rank, mass, even):
            return staggered(mass, len(even))
    return even


def evenly_spread(x: Floats, count: int) -> Floats:
    """Return `count` of some points, which are sorted by their first regressor, at equal steps."""
    even = (2 * np.arange(count) + 1) * len(x) // (2 * count)
    if x.shape[1] == 1:
        return x[even]
    x = x[np.lexsort(x.T[::-1])]
    return x[out_of_step(x, np.ones(len(x)), even)]
