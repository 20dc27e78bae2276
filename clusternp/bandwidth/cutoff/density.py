"""The half-width of the test for a jump in the density."""

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.bandwidth.cutoff.floor import cluster_floor
from clusternp.bandwidth.cutoff.pilot import SidePilot
from clusternp.bandwidth.cutoff.search import Search
from clusternp.data.cutoff.sides import Sides

# The window takes in at most this share of either side's rows. Beyond it lie long tails and heaps
# at the extremes, such as uncontested elections, which no quartic follows.
_BULK = 0.9
# The pilot's histogram has up to this many bins a side. Fewer would keep the window from narrowing
# in a large sample, and more would only take time.
_BINS = 500
# A quadratic needs this many values of a lattice on each side, with one to spare.
FEWEST_SITES = 4


def histogram(sides: Sides, reach: float, bins: int, step: float) -> tuple[Floats, Floats]:
    """Return the edges and the density in up to `bins` bins a side, of whole steps if rounded."""
    width = reach / bins
    if step:
        width = step * np.ceil(width / step)
        bins = max(int(reach / width + 1e-6), 1)
    edges = width * np.arange(-bins, bins + 1)
    totals = np.r_[0, sides.weight.cumsum()][np.searchsorted(sides.x, edges)]
    return edges, np.diff(totals) / width / sides.weight.sum()


def density_half_width(sides: Sides, step: float) -> float:
    """Choose as for a robust jump, with the heights of a fine histogram as the outcome.

    Where clusters share values, those heights scatter more, and so the window widens.
    """
    bulk = min(float(each[int(_BULK * (len(each) - 1))]) for each in sides.distances)
    floor = cluster_floor(sides)
    least = max(floor, FEWEST_SITES * step)
    if bulk <= least:
        return least
    edges, heights = histogram(sides, bulk, _BINS, step)
    count = len(heights)
    each_bin = Grouping("bin", np.arange(count, dtype=np.int32), count)
    bins = Sides((edges[1:] + edges[:-1]) / 2, np.ones(count), (each_bin,))
    pilot, search = SidePilot.of(bins, heights), Search(bins, floor)
    linear = search.half_width(pilot.curvature, search.noise(pilot.residuals))
    return min(search.widened(linear), bulk)
