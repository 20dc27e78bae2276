"""An outcome with ties, spread out so that it has a density.

Each tied value is spread evenly over a cell that reaches halfway to its nearest neighbour. A heap,
whose cell would be far more crowded than those beside it, gets more room by moving the other values
apart. Quantiles keep their order under both steps, so they can be taken back to the outcome.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from clusternp._typing import Bools, Floats

# A value is spread if it has this share of the rows, and at least this many. Rarer ties move a
# quantile by far less than its standard error.
_LEAST_SHARE, _FEWEST_ROWS = 5e-4, 3
# A value with this share of the rows is a mass, and is itself reported as the quantile. Between
# rarer values the curve is interpolated, since steps that small would only look like noise. If
# masses hold most of the rows, as for a count, every tied value is one.
MASS = 0.05
# A mass is a heap if its cell is this many times as crowded as the next rows on either side.
_CROWDED = 4


def _room_for(ordered: Floats, first: int, count: int, width: float) -> float:
    """Return the further length that makes a mass's cell as crowded as the rows beside it."""
    reach, value, found = ceil(MASS * len(ordered)), ordered[first], []
    for side in ordered[:first][::-1], ordered[first + count :]:
        if len(side):
            # The rows beside it are counted to the end of any tie.
            last = side[min(reach, len(side)) - 1]
            rows = np.count_nonzero(np.abs(side - value) <= abs(last - value))
            found.append(rows / (abs(last - side[0]) + min(width, abs(last - value)) or np.inf))
    wanted = count / max(found) if any(found) else 0.0
    return wanted - width if wanted > _CROWDED * width else 0.0


@dataclass(frozen=True, eq=False)
class TiedOutcome:
    """The way between an outcome and its spread form, from which `centre` has been subtracted.

    Attributes
    ----------
    values, half_widths, room : (k,) ndarray
        The tied values in ascending order, half their cells' widths, and the length added to each.
    masses : (k,) ndarray
        Which of them are a mass.
    ends : (2,) ndarray
        The least and greatest outcome if they are tied. Otherwise they are infinite, or zero for
        an outcome that is never negative.
    """

    values: Floats
    half_widths: Floats
    room: Floats
    masses: Bools
    ends: Floats
    centre: float

    @classmethod
    def of(cls, y: Floats) -> "TiedOutcome":
        """Find the ties of an outcome that varies."""
        ordered = np.sort(y)
        starts = np.flatnonzero(np.r_[True, ordered[1:] > ordered[:-1], True])
        distinct, counts = ordered[starts[:-1]], np.diff(starts)
        tied = np.flatnonzero(counts >= max(_FEWEST_ROWS, _LEAST_SHARE * len(y)))
        # The first and last values have one neighbour, so the next gap stands in for the other.
        gaps = np.pad(np.diff(distinct), 1, "reflect")
        widths, masses = np.minimum(gaps[tied], gaps[tied + 1]), counts[tied] >= MASS * len(y)
        room = np.zeros(len(tied))
        for k in np.flatnonzero(masses):
            room[k] = _room_for(ordered, starts[tied[k]], counts[tied[k]], widths[k])
        if 2 * counts[tied[masses]].sum() > len(y):
            masses[:] = True
        least = 0.0 if distinct[0] >= 0 else -np.inf
        ends = np.where(np.isin([0, len(distinct) - 1], tied), distinct[[0, -1]], [least, np.inf])
        return cls(distinct[tied], widths / 2, room, masses, ends, float(ordered[len(y) // 2]))

    @cached_property
    def _heaps(self) -> tuple[Floats, Floats]:
        """The edges of the heaps' cells as outcomes, and how far spreading moves each edge."""
        heaps = self.room > 0
        edges = self.values[heaps, None] + self.half_widths[heaps, None] * [-1, 1]
        moved = self.room[heaps].cumsum()[:, None] - self.room[heaps, None] * [1, 0]
        return edges.ravel(), moved.ravel()

    @cached_property
    def _limits(self) -> Floats:
        return self.ends + [-1, 1] * self.half_widths[[0, -1]] if len(self.values) else self.ends

    def spread(self, y: Floats) -> Floats:
        """Return the middle of each outcome's cell."""
        edges, moved = self._heaps
        return y - self.centre + (np.interp(y, edges, moved) if len(edges) else 0)

    def cells(self, y: Floats) -> Floats:
        """Return half the width of each outcome's cell, which is zero unless it is tied."""
        if not len(self.values):
            return np.zeros(len(y))
        place = np.searchsorted(self.values, y).clip(max=len(self.values) - 1)
        return np.where(self.values[place] == y, (self.half_widths + self.room / 2)[place], 0)

    def restored(self, index: Floats) -> Floats:
        """Undo `spread`. Inside a cell this interpolates between the values that occur."""
        (edges, moved), found = self._heaps, index + self.centre
        if len(edges):
            found = found - np.interp(found, edges + moved, moved)
        return found.clip(*self._limits)

    def slope(self, index: Floats) -> Floats:
        """Return the derivative of `restored`, which is near zero on a heap."""
        (edges, moved), heaps, place = self._heaps, self.room > 0, index + self.centre
        slopes = np.ones(len(edges) + 1)
        slopes[1::2] = 1 / (1 + self.room[heaps] / (2 * self.half_widths[heaps]))
        beyond = np.isin(self.restored(index), self._limits)
        return np.where(beyond, 0, slopes[np.searchsorted(edges + moved, place)])

    def occurring(self, found: Floats, only_masses: bool) -> Floats:
        """Move each result that lies in a cell, or in that of a mass, to the cell's value."""
        found = found.clip(*self.ends)
        if not len(self.values):
            return found
        k = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, found)
        inside = np.abs(found - self.values[k]) <= self.half_widths[k] * (1 + 1e-9)
        return np.where(inside & (self.masses[k] | (not only_masses)), self.values[k], found)
