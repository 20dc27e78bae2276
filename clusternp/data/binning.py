"""Cutting a regressor into bins of about equal weight."""

from collections.abc import Sequence

import numpy as np

from clusternp._typing import Floats, Ints

# A figure shows up to this many bins by default. More would be as noisy as the rows.
MOST_SHOWN = 40
# With few enough values, each is a bin of its own if it has this many rows on average.
_ROWS_PER_VALUE = 5
# Values that differ by less than this share of their size are tied but for rounding.
_ROUNDING = 1e-12


def bin_count(rows: int) -> int:
    """Return how many bins suit a figure of that many rows."""
    return int(np.clip(2 * rows ** (1 / 3), 8, MOST_SHOWN))


def has_few_values(values: int, rows: int) -> bool:
    """Whether each value of a regressor makes a bin by default."""
    return values <= min(MOST_SHOWN, rows / _ROWS_PER_VALUE)


def shown_count(x: Floats) -> int:
    """Return how many bins a figure shows of some sorted rows."""
    values = int(np.count_nonzero(np.diff(x))) + 1
    return values if has_few_values(values, len(x)) else bin_count(len(x))


def _capped(masses: Floats, count: int) -> Floats:
    """Lower the largest masses to one bin's share, so that a heap does not use up several."""
    while masses.max() > (share := masses.sum() / count) * (1 + 1e-9):
        heavy = masses >= share
        masses = np.where(heavy, masses[~heavy].sum() / (count - heavy.sum()), masses)
    return masses


def _first_values(masses: Floats, count: int) -> Ints:
    if len(masses) <= count:
        return np.arange(len(masses))
    masses = _capped(masses, count)
    totals = masses.cumsum()
    # A value belongs to the bin that holds the middle of its mass.
    return np.unique(np.searchsorted(totals - masses / 2, totals[-1] * np.arange(count) / count))


def bin_starts(x: Floats, weight: Floats, count: int, breaks: Sequence[float] = ()) -> Ints:
    """Return the first of the sorted rows in each bin. No bin splits a value, or spans a break."""
    firsts = np.flatnonzero(np.r_[True, np.diff(x) > _ROUNDING * np.abs(x[1:])])
    if len(firsts) <= count:
        return firsts
    masses = np.add.reduceat(weight, firsts)
    ends = np.unique(np.r_[0, np.searchsorted(x[firsts], breaks), len(firsts)])
    shares = np.add.reduceat(_capped(masses, count), ends[:-1]).cumsum()
    counts = np.diff(np.round(count * shares / shares[-1]).astype(int), prepend=0).clip(min=1)
    runs = zip(ends[:-1], ends[1:], counts, strict=True)
    return firsts[np.concatenate([a + _first_values(masses[a:b], own) for a, b, own in runs])]


def bin_means(starts: Ints, values: Floats, weight: Floats) -> Floats:
    """Return each bin's weighted mean, which is exact where its values are all the same."""
    first = np.repeat(values[starts], np.diff(starts, append=len(values)))
    totals = np.add.reduceat(weight * (values - first), starts)
    return values[starts] + totals / np.add.reduceat(weight, starts)
