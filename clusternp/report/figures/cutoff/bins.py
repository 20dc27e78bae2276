"""Binned means on each side of a cutoff."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.cutoff.sides import Sides
from clusternp.engine.rows import distinct_values
from clusternp.report.figures.backdrop import bin_count, means_by_bin

# A side with up to this many values, each shared by several rows, shows the mean at every one.
_MOST_VALUES, _ROWS_PER_VALUE = 40, 5


def _bin_of_each(distances: Floats, bins: int, by_value: bool) -> Ints:
    """Number bins of about equal counts outwards from the cutoff, keeping tied rows together."""
    values, counts = distinct_values(distances)
    few = len(values) <= min(_MOST_VALUES, len(distances) / _ROWS_PER_VALUE)
    if len(values) <= bins or (by_value and few):
        return np.repeat(np.arange(len(values)), counts)
    middles = (counts.cumsum() - counts / 2) / len(distances)
    return np.repeat((middles * bins).astype(int), counts)


def binned_means(sides: Sides, y: Floats, bins: int | None) -> tuple[Floats, Floats]:
    """Return the means of x and y in each bin. `bins` is the number on each side.

    By default the sides share the bins in proportion to their rows, so all are equally precise.
    """
    found = []
    columns = map(sides.outwards, (sides.x, y, sides.weight))
    for x, outcome, weight in (side for side in zip(*columns, strict=True) if len(side[0])):
        share = round(1.5 * bin_count(len(sides)) * len(x) / len(sides))
        which = _bin_of_each(np.abs(x), bins or max(share, 4), bins is None)
        found.append(means_by_bin(which, x, outcome, weight))
    x, y = np.hstack(found)
    return x, y
