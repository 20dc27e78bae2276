"""The values that a discrete running variable can take, each with the length that it stands for.

Without sorting, the count at a site is its length times a smooth density. Evenly spaced sites have
one length, whatever the length of a month, and a value that cannot occur is no site.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Floats
from clusternp.cutoff.data.sides import Sides
from clusternp.engine.rows import distinct_values

# x is discrete if, in the `_NEAREST` values on each side or the nearest `_SHARE` of all, a row
# shares its value with `_TIED` others on average. With fewer it makes no difference where between
# two values the sides meet, and ties add little to the variance.
_TIED, _NEAREST, _SHARE = 0.5, 100, 0.1
# Values are evenly spaced if nine gaps in ten are this close to a multiple of the usual one. That
# takes in February, and a day on which the clocks change.
_EVEN = 0.12
# The log of the gap typically changes by 1.1 between values that lie at random, and by far less
# than this on a scale such as the logs of whole numbers.
_RANDOM = 0.55
# A run of empty values cannot occur if its neighbours would lead one to expect this many clusters
# in it. A lower limit would drop many that are empty by chance, and a higher one keep weekends.
_IMPLAUSIBLE, _NEIGHBOURS = 4.0, 11
# A longer run that is empty by chance is stood for by this many sites.
_MOST_FILLED = 10
# The days of the week get lengths of their own in this many weeks or more. In fewer, those would
# absorb the jump.
_FEWEST_WEEKS = 8


@dataclass(frozen=True, eq=False)
class Sites:
    """Ascending sites `x`, measured from the boundary between the two sides.

    Attributes
    ----------
    masses : ndarray
        Each site's share of all the units.
    step : float
        The usual gap; zero if the values are unevenly spaced.
    offset : float
        How far the boundary lies above the cutoff. It is usually midway between two sites.
    random : bool
        Whether the values `lie_at_random`, so that each with all its rows is one draw.
    """

    x: Floats
    lengths: Floats
    masses: Floats
    step: float
    offset: float
    random: bool

    @cached_property
    def split(self) -> int:
        """The number of sites on the left."""
        return int(np.searchsorted(self.x, 0.0))

    @property
    def halves(self) -> tuple[slice, slice]:
        """The sites on the left, and those on the right."""
        return slice(0, self.split), slice(self.split, len(self.x))

    @cached_property
    def edges(self) -> Floats:
        """The bounds of the sites, which are midway between them."""
        padded = np.pad(self.x, 1, "reflect", reflect_type="odd")
        return (padded[1:] + padded[:-1]) / 2

    def reach(self, count: int) -> float:
        """Return the distance that takes in this many sites on each side."""
        return float(max(-self.x[self.split - count], self.x[self.split + count - 1]))

    def by_weekday(self) -> "Sites":
        """Make each day as long as its day of the week is busy, and drop those without rows."""
        if abs(self.step - 1) > _EVEN or np.ptp(self.x) < 7 * _FEWEST_WEEKS:
            return self
        day = np.round(self.x - self.x[0]).astype(int) % 7
        # The first week and the last may be incomplete.
        inner = (self.x > self.x[0] + 6.5) & (self.x < self.x[-1] - 6.5)
        masses, lengths = (np.bincount(day, inner * e, 7) for e in (self.masses, self.lengths))
        rates = (masses / lengths.clip(min=1e-300))[day]
        kept, lengths = rates > 0, self.lengths * rates / rates[rates > 0].mean()
        return replace(self, x=self.x[kept], lengths=lengths[kept], masses=self.masses[kept])


def lie_at_random(values: Floats) -> bool:
    """Whether distinct values look like draws of a continuous variable, rather than a scale."""
    changes = np.abs(np.diff(np.log(np.diff(values))))
    return len(changes) > 0 and not _even_step(values) and bool(np.median(changes) > _RANDOM)


def _even_step(values: Floats) -> float:
    """Return the step between some values, or zero if they have none."""
    gaps = np.diff(values)
    usual = np.quantile(gaps[gaps > np.quantile(gaps, 0.9) / 1000], 0.25, method="lower")
    multiples = (gaps / usual).round()
    even = np.abs(gaps / usual - multiples) <= _EVEN * np.sqrt(multiples.clip(min=1))
    return float(gaps[multiples == 1].mean()) if even.mean() >= 0.9 else 0.0


def _empty_sites(sides: Sides, values: Floats, step: float) -> tuple[Floats, Floats]:
    """Return the places and lengths of the values that have no rows by chance."""
    rank, codes = np.searchsorted(values, sides.x), sides.ways[0].codes
    cells = np.unique(rank * sides.ways[0].count + codes)
    clusters = np.bincount(cells // sides.ways[0].count).astype(float)
    empty = ((np.diff(values) / step).round() - 1).clip(min=0)

    def around(each: Floats) -> Floats:
        return scipy.ndimage.uniform_filter1d(each, _NEIGHBOURS, mode="nearest") * _NEIGHBOURS

    rate = around(clusters[1:]) / np.maximum(around(empty + 1) - empty, 1)
    # A scale that skips the cutoff itself, as from -1 to 1, does so by design.
    skips_cutoff = (empty == 1) & (np.abs(values[1:] + values[:-1]) < _EVEN * step)
    filled = np.where((empty * rate < _IMPLAUSIBLE) & ~skips_cutoff, empty, 0)
    counts = filled.clip(max=_MOST_FILLED).astype(int)
    gap = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(gap)) - (counts.cumsum() - counts)[gap] + 1
    places = values[gap] + np.diff(values)[gap] * place / (counts[gap] + 1)
    return places, step * filled[gap] / counts[gap]


def sites_of(sides: Sides, holds_days: bool) -> Sites | None:
    """Describe a running variable that is discrete near its cutoff; None for any other."""
    values, counts = distinct_values(sides.x)
    split = len(sides.values[0])
    reach = max(_NEAREST, int(_SHARE * len(values)))
    near = slice(max(split - reach, 0), split + reach)
    if np.average(counts[near] - 1, weights=counts[near]) < _TIED:
        return None
    masses = np.add.reduceat(sides.weight, counts.cumsum() - counts) / sides.weight.sum()
    step, lengths, left = _even_step(values[near]), np.gradient(values), values[split - 1]
    x = values
    if step:
        # Values that differ only by rounding share one step.
        apart = np.r_[1, np.diff(values) > _EVEN * step, 1]
        places, empty = _empty_sites(sides, values, step)
        x, order = np.unique(np.r_[values, places], return_index=True)
        lengths = np.r_[step * (apart[1:] + apart[:-1]).clip(min=1e-3) / 2, empty][order]
        masses = np.r_[masses, np.zeros(len(places))][order]
        # An empty site lies on the side where a row of that value would.
        edge = 1e-6 * step if sides.zero_is_left else -1e-6 * step
        left = np.r_[left, places[places < edge]].max()
    right = x[x > left][0]
    offset = float(left + right) / 2
    if (random := lie_at_random(values[near])) and left < 0 < right:
        # Any other value could have occurred, so the sides meet at the cutoff.
        lengths[split - 1 : split + 1] += [-offset, offset]
        offset = 0.0
    found = Sites(x - offset, lengths, masses, step, offset, random)
    return found.by_weekday() if holds_days else found
