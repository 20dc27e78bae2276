"""Heaps and gaps among one regressor's distinct `values`, which ascend and occur `counts` times."""

import numpy as np

from clusternp._typing import Bools, Floats, Ints

# A heap holds this share of the rows, this many rows, and this many times its neighbours' count.
_HEAP_SHARE, _HEAP_ROWS, _HEAP_HEIGHT = 0.02, 10, 3
# Values are far apart at this many times the usual spacing.
_FAR = 10
# A gap also takes up the first share of the range reported, and the moat of a tall heap the second.
_GAP_SHARE, _STRANDED_SHARE = 0.1, 0.03


def _around(series: Floats, positions: Ints, reach: int) -> Floats:
    """Return the mean of up to `reach` entries on either side of each position."""
    sides = [np.r_[series[max(j - reach, 0) : j], series[j + 1 : j + 1 + reach]] for j in positions]
    return np.array([near.mean() if len(near) else np.inf for near in sides])


def _large(counts: Ints) -> Ints:
    return np.flatnonzero(counts >= max(_HEAP_SHARE * counts.sum(), _HEAP_ROWS))


def heaps(values: Floats, counts: Ints) -> Floats:
    """Return the values that hold many rows, and many more than their neighbours do."""
    large = _large(counts)
    return values[large[counts[large] >= _HEAP_HEIGHT * _around(counts, large, 2)]]


def crowded_ends(values: Floats, counts: Ints) -> Floats:
    """Return the least and greatest values if they hold many rows, as zeros and top codes do."""
    ends = np.intersect1d(_large(counts), [0, len(values) - 1])
    return values[ends[counts[ends] >= 2 * counts.mean()]]


def gaps(values: Floats, extent: float) -> Floats:
    """Return the empty stretches, as (gaps, 2), that are wide beside `extent` and their neighbours.

    The steps of a lattice are no gaps, and neither are those of a thin tail.
    """
    steps = np.diff(values)
    wide = np.flatnonzero(steps > _GAP_SHARE * extent)
    wide = wide[steps[wide] > _FAR * _around(steps, wide, 5)]
    return np.column_stack([values[wide], values[wide + 1]])


def stranded(values: Floats, counts: Ints, extent: float, degree: int) -> Bools:
    """Mark the heaped values that lie far from the `degree` others which a local fit needs.

    They stand alone between gaps, or else are tall and far from their neighbours.
    """
    if not degree or len(values) == counts.sum():
        return np.zeros(len(values), dtype=bool)
    island = np.searchsorted(gaps(values, extent)[:, 0], values)
    alone = (np.bincount(island)[island] <= degree) & (counts > 1)
    tall = counts >= max(_HEAP_HEIGHT * np.median(counts), _HEAP_ROWS)
    usual = max(_FAR * degree * np.median(np.diff(values)), _STRANDED_SHARE * extent)
    far = distance_to_others(values, degree) > usual
    return alone | (tall & far)


def distance_to_others(values: Floats, count: int) -> Floats:
    """Return how far each value must reach to take in `count` others."""
    padded = np.pad(values, count, constant_values=(-np.inf, np.inf))
    shifts = [padded[k : k + len(values)] for k in range(2 * count + 1)]
    return np.sort(np.abs(np.array(shifts) - values), axis=0)[count]


def within(x: Floats, stretches: Floats) -> Bools:
    """Mark the values that lie strictly inside one of the (k, 2) `stretches`."""
    return np.asarray(((x[:, None] > stretches[:, 0]) & (x[:, None] < stretches[:, 1])).any(axis=1))
