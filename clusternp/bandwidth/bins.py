"""Narrow bins of the rows, and the means in them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.rows import Rows

# Rows more than this many boxes from the middle share the outermost box, so that three regressors'
# numbers fit in one integer.
_FARTHEST = 1 << 19
# A further column's variance in a cell is only rounding error if it is below this.
_NO_VARIANCE = 1e-14


def boxes(rows: Rows, middle: Floats, widths: Floats, scored: Bools) -> tuple[Ints, Ints]:
    """Return an order that brings each box's rows together, and where each box starts in it.

    One box is centred on `middle`. None holds both `scored` rows and others.
    """
    keys = scored.astype(np.int64)
    for values, centre, width in zip(rows.x.T, middle, widths, strict=True):
        keys *= 2 * _FARTHEST + 1
        keys += np.rint((values - centre) / width).clip(-_FARTHEST, _FARTHEST).astype(np.int64)
    order = np.argsort(keys)
    return order, np.flatnonzero(np.diff(keys[order], prepend=keys.min() - 1))


@dataclass(frozen=True, eq=False)
class Bins:
    """The runs of `rows` that begin at `starts`. With several regressors the rows go by bin."""

    rows: Rows
    starts: Ints

    @classmethod
    def of(cls, rows: Rows, reach: Floats, scored: slice, per_reach: float) -> "Bins":
        """Cut the rows into `per_reach` bins per reach. No bin straddles an end of `scored`."""
        knots, widths = reach.T
        position = per_reach * np.r_[0, np.cumsum(np.diff(knots) * 2 / (widths[1:] + widths[:-1]))]
        # Half steps keep the edges off the knots, which may be tied values.
        edges = np.searchsorted(rows.lead, np.interp(np.arange(0.5, position[-1]), position, knots))
        starts = np.sort(np.r_[0, edges, scored.start, scored.stop])
        return cls(rows, starts[np.diff(starts, append=len(rows)) > 0])

    def spread(self, per_bin: Floats) -> Floats:
        """Give each row its bin's value."""
        return np.repeat(per_bin, np.diff(self.starts, append=len(self.rows)), axis=-1)

    @cached_property
    def _first(self) -> Floats:
        """Each bin's first row, as (regressors, bins)."""
        return self.rows.x[self.starts].T

    @cached_property
    def _offsets(self) -> Floats:
        """Distances from each bin's first row, which are exactly zero for tied values."""
        firsts = self.spread(self._first)
        return np.subtract(self.rows.x.T, firsts, out=firsts)

    def _totals(self, weight: Floats, values: Floats) -> Floats:
        return np.add.reduceat(weight * values, self.starts, axis=-1)

    @cached_property
    def _places(self) -> tuple[Floats, Floats]:
        """Each bin's weight and mean x."""
        mass = np.add.reduceat(self.rows.weight, self.starts)
        return mass, self._first + self._totals(self.rows.weight, self._offsets) / mass

    def means(self, values: Floats) -> Rows:
        """Return a row for each bin, whose outcome is the mean of `values`."""
        (mass, x), cluster = self._places, np.zeros(len(self.starts), dtype=np.int32)
        y = self._totals(self.rows.weight, values) / mass
        return Rows(np.ascontiguousarray(x.T), y, mass, cluster, 1)

    def cells(self, kept: Ints, errors: Floats) -> tuple[Rows, Ints, Floats]:
        """Split each bin by the `kept` clusters; all others share the last code.

        Returns the cells, and each one's bin and mean error. A further column makes two of each.
        """
        rows, bins = self.rows, len(self.starts)
        codes = np.full(rows.n_clusters, len(kept))
        codes[kept] = np.arange(len(kept))
        own = np.flatnonzero((codes < len(kept))[rows.cluster])
        keys = codes[rows.cluster[own]] * bins + np.searchsorted(self.starts, own, "right") - 1
        pairs, cell = np.unique(keys, return_inverse=True)
        cluster, home = np.divmod(np.r_[len(kept) * bins + np.arange(bins), pairs], bins)
        shared, weight = rows.weight.copy(), rows.weight[own]
        shared[own] = 0
        mass = np.r_[np.add.reduceat(shared, self.starts), np.bincount(cell, weight)]

        def mean(values: Floats) -> Floats:
            totals = np.r_[self._totals(shared, values), np.bincount(cell, weight * values[own])]
            return totals / np.where(mass > 0, mass, 1)

        *offsets, y, error = map(mean, (*self._offsets, rows.y, errors))
        x = self._first[:, home] + offsets
        order = np.argsort(x[0])
        order = order[mass[order] > 0]
        cells = Rows(x.T, y, mass, cluster.astype(np.int32), len(kept) + 1)
        if rows.further is None:
            return cells.take(order), home[order], error[order]
        # Two rows, a standard deviation to either side of the column's mean and on the outcome's
        # line in it, have all the moments that a local regression takes from the cell.
        (d,), order = rows.further.T, np.repeat(order, 2)
        centre, side = mean(d), np.resize([-1.0, 1.0], len(order))
        variance = mean(d * d) - centre**2
        spread = np.sqrt(np.where(variance > _NO_VARIANCE, variance, 0))

        def on_line(values: Floats, means: Floats) -> Floats:
            rise = (mean(d * values) - centre * means) / np.where(spread, spread, np.inf)
            return means[order] + side * rise[order]

        further = (centre[order] + side * spread[order])[:, None]
        halves = replace(cells.take(order), y=on_line(rows.y, y), weight=mass[order] / 2)
        return replace(halves, further=further), home[order], on_line(errors, error)
