"""The half-width of the test for a jump in the density."""

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.bandwidth.profile import FLOOR_MARGIN
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.data.sites import Sites
from clusternp.cutoff.windows.floor import cluster_floor
from clusternp.cutoff.windows.pilot import SidePilot
from clusternp.cutoff.windows.search import Search

# The window takes in at most this share of either side's rows. Beyond it lie long tails and heaps
# at the extremes, such as uncontested elections, which no quartic follows.
_BULK = 0.9
# The pilot's histogram has up to this many bins a side. Fewer would keep the window from narrowing
# in a large sample, and more would only take time.
_BINS = 500
# A quadratic needs this many values of a lattice on each side, with one to spare.
FEWEST_SITES = 4


def histogram(sides: Sides, sites: Sites | None, reach: float, bins: int) -> tuple[Floats, Floats]:
    """Return the edges and the density in up to `bins` bins a side, each of whole sites if any."""
    if sites is None:
        edges = reach / bins * np.arange(-bins, bins + 1)
        cuts = np.searchsorted(sides.x, edges)
        cuts[bins] = sides.split
        totals = np.r_[0, sides.weight.cumsum()][cuts] / sides.weight.sum()
        return edges, np.diff(totals) / np.diff(edges)
    first, last = np.searchsorted(sites.x, [-reach * (1 + 1e-6), reach * (1 + 1e-6)])
    size = -(-max(sites.split - first, last - sites.split) // bins)
    cuts = np.arange(first + (sites.split - first) % size, last + 1, size)
    masses, lengths = (np.diff(np.r_[0, e.cumsum()][cuts]) for e in (sites.masses, sites.lengths))
    edges = np.where(cuts == sites.split, 0.0, sites.edges[cuts])
    return edges, masses / lengths


def density_half_width(sides: Sides, sites: Sites | None) -> float:
    """Choose as for a robust jump, with the heights of a fine histogram as the outcome.

    Where clusters share values, those heights scatter more, and so the window widens.
    """
    bulk = min(float(each[int(_BULK * (len(each) - 1))]) for each in sides.distances)
    floor = cluster_floor(sides)
    least = floor if sites is None else max(floor, FLOOR_MARGIN * sites.reach(FEWEST_SITES))
    if bulk <= least:
        return least
    edges, heights = histogram(sides, sites, bulk, _BINS)
    count = len(heights)
    each_bin = Grouping("bin", np.arange(count, dtype=np.int32), count)
    bins = Sides((edges[1:] + edges[:-1]) / 2, np.ones(count), (each_bin,))
    pilot, search = SidePilot.of(bins, heights), Search(bins, floor)
    linear = search.half_width(pilot.curvature, search.noise(pilot.residuals))
    return min(search.widened(linear), bulk)
