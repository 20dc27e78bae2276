"""What the density test counts: the units that have a value of the running variable."""

from dataclasses import replace

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Ints
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.data.sites import lie_at_random
from clusternp.data.rulers.calendar import Calendar

# Times are counted by the day if each side spans this many days. Fewer would leave the test too few
# values, and with more the hours of business would look like sorting.
_FEWEST_DAYS = 7


def _cells(sides: Sides, codes: Ints) -> Ints:
    """Number the combinations of a value and a cluster, in ascending order of the values."""
    rank = np.r_[0, np.cumsum(np.diff(sides.x) > 0)]
    return np.unique(rank * (int(codes.max()) + 1) + codes, return_inverse=True)[1]


def _one_row_each(sides: Sides, cells: Ints) -> Sides:
    first = np.unique(cells, return_index=True)[1]
    weight = np.bincount(cells, sides.weight) / np.bincount(cells)
    return replace(sides.take(first), weight=weight)


def units_of(design: Discontinuity) -> tuple[Sides, str]:
    """Return one row for each unit, and the units' name if they are not the rows.

    A value that is a cluster's own counts once, however many rows repeat it. So does one that a
    cluster's rows share, unless x is rounded and they may do so by chance.
    """
    sides = replace(design.all_sides, deriv=0)
    if len(design.sample.distinct[0][0]) == len(sides):
        return sides, ""
    if any(design.clustered_by_value) and not lie_at_random(design.sample.distinct[0][0]):
        # There is one such cluster at each value, so counting them could show nothing.
        pairs = zip(sides.clusterings, design.clustered_by_value, strict=True)
        others = tuple(way for way, by_value in pairs if not by_value)
        each_row = Grouping("row", np.arange(len(sides), dtype=np.int32), len(sides))
        return replace(sides, ways=others or (each_row,)), ""
    by_way = [_cells(sides, way.codes) for way in sides.clusterings]
    for way, cells in zip(sides.clusterings, by_way, strict=True):
        if cells.max() + 1 == len(way.sizes) < len(sides):
            return _one_row_each(replace(sides, ways=(way,)), cells), f"clusters of {way.name}"
    if design.sample.patterns[0].rounded or 2 * by_way[0].max() > len(sides):
        return sides, ""
    return _one_row_each(sides, by_way[0]), f"values within each {sides.ways[0].name}"


def by_the_day(design: Discontinuity, sides: Sides, half_width: float | None) -> Sides:
    """Move times of day to the middle of their day, counted from the cutoff on the local clock."""
    ruler, reach = design.ruler, min(-sides.x[0], sides.x[-1], half_width or np.inf)
    if not isinstance(ruler, Calendar) or reach < _FEWEST_DAYS:
        return sides
    days = ruler.on_the_clock(design.cutoff + np.r_[0, sides.x])
    # Rounding to the millisecond keeps a time that is whole days from the cutoff in its day.
    days = np.round(days[1:] - days[0], 8)
    if not np.ptp(days % 1):
        return sides
    days = np.ceil(days) - 0.5 if sides.zero_is_left else np.floor(days) + 0.5
    left, right = sides.halves
    # An hour that the clocks repeat must not change the order of the rows, or their side.
    return replace(sides, x=np.sort(np.r_[days[left].clip(max=-0.5), days[right].clip(min=0.5)]))
