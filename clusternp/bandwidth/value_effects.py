"""Whether rows that share a value of the regressor also share an effect.

If they do, they predict each other across clusters, and the usual search narrows to one value.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from clusternp._typing import Bools, Floats
from clusternp.bandwidth.adaptive import Search
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.left_out import precision
from clusternp.bandwidth.profile import Windows, along
from clusternp.bandwidth.record import Choice
from clusternp.data.sample import Sample
from clusternp.engine.clusters.cell_loops import tied_cells
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit

# With this few values, users want a curve through each value's mean. With more, such a curve would
# mostly show the values' own effects.
_FEW_VALUES = 30
# Ties cannot steer the search unless this share of the rows has them.
_TIED_SHARE = 0.02
# The values have effects of their own if leaving them out at least doubles the chosen bandwidth.
# The figure is just under 2 to allow for rounding.
_PLAINLY_WIDER = 1.999
# The values' means are compared with a fit at least this many times wider than the usual choice.
# The usual fit may pass through the means, and would then show no scatter.
_WIDER = 1.414
# A quick first test compares them with a fit this many times narrower than the widest candidate.
_NARROW = 6
# A value's mean is tested only if it has `_FEWEST_CLUSTERS` clusters, as fewer give no usable
# standard error. Its squared z statistic is capped at `_CAP`, so that one heap or jump cannot
# decide the test.
_FEWEST_CLUSTERS, _CAP = 5, 4.0
# These are the mean and variance of a chi-squared with one degree of freedom, capped likewise.
_NULL_MEAN = special.chdtr(3, _CAP) + _CAP * special.chdtrc(1, _CAP)
_NULL_VARIANCE = 3 * special.chdtr(5, _CAP) + _CAP**2 * special.chdtrc(1, _CAP) - _NULL_MEAN**2
# This is the level of the test. A higher one would more often smooth over real features of the
# curve.
_IMPROBABLE = 0.001


def shares_values(sample: Sample) -> bool:
    """Whether there are many values, and rows of different clusters share them."""
    values, counts = sample.distinct[0]
    if len(values) <= _FEW_VALUES or len(sample) - len(values) < _TIED_SHARE * len(sample) / 2:
        return False
    starts, cluster = counts.cumsum() - counts, sample.rows.cluster
    shared = np.maximum.reduceat(cluster, starts) > np.minimum.reduceat(cluster, starts)
    return bool(counts[shared].sum() >= _TIED_SHARE * len(sample))


@dataclass(frozen=True, eq=False)
class _ValueMeans:
    """Each value's mean outcome, with what the variance of its weighted total needs.

    Attributes
    ----------
    clustered : ndarray
        That variance, from the clusters of the value's own rows.
    within, squared_weights : ndarray
        The variance of those rows, and the sum of their squared weights.
    compared : ndarray
        Which values lie in the weight window and have enough clusters.
    """

    windows: Windows
    means: Rows
    clustered: Floats
    within: Floats
    squared_weights: Floats
    compared: Bools

    @classmethod
    def of(cls, search: Search) -> "_ValueMeans":
        sample = search.windows.sample
        rows, counts = sample.rows, sample.distinct[0][1]
        starts = counts.cumsum() - counts
        values = Bins(rows, starts)
        means = values.means(rows.y)
        errors = rows.y - values.spread(means.y)
        cells = tied_cells(counts, rows.cluster)
        totals = np.bincount(cells, rows.weight * errors)
        clusters = np.diff(cells[starts], append=len(totals))
        squares = np.add.reduceat(totals**2, cells[starts])
        scored = (starts >= search.scored.start) & (starts < search.scored.stop)
        return cls(
            search.windows,
            means,
            clustered=squares * clusters / np.maximum(clusters - 1, 1),
            within=values.means(errors**2).y,
            squared_weights=np.add.reduceat(rows.weight**2, starts),
            compared=scored & (clusters >= _FEWEST_CLUSTERS),
        )

    def scatter(self, bw: float) -> bool:
        """Whether the values' means scatter around the fit by more than sampling error explains."""
        windows, means = self.windows, self.means
        widths = along(windows.profile(bw), means.x)
        fits = local_fit(means, means.x, windows.kernel, widths, windows.degree + 1)
        gaps = np.nan_to_num(means.y - fits)
        # A value's own rows may show no variance at all, as when a rare outcome never occurs there.
        squares = replace(means, y=self.within + gaps**2)
        nearby = self.squared_weights / precision(windows, squares, means)
        squared_z = (means.weight * gaps) ** 2 / np.maximum(self.clustered, nearby)
        excess = np.minimum(squared_z[self.compared], _CAP) - _NULL_MEAN
        limit = -special.ndtri(_IMPROBABLE) * np.sqrt(len(excess) * _NULL_VARIANCE)
        return bool(excess.sum() > limit)


def select_adaptive(search: Search, ties: str) -> tuple[Choice, str]:
    """Carry out ``ties=``: return the choice, and whether it is for the "trend" or the "means"."""
    if ties == "trend":
        return search.choose(without_value=True), ties
    if ties == "means" or not shares_values(search.windows.sample):
        return search.choose(), "means"
    values, trend = _ValueMeans.of(search), None
    # If the means scatter even around a narrow fit, the usual search is seldom needed.
    if values.scatter(search.top / _NARROW):
        trend = search.choose(without_value=True)
        if values.scatter(trend.selected[0]):
            return trend, "trend"
    usual = search.choose()
    bw = usual.selected[0]
    if _WIDER * bw > usual.grid.max():
        return usual, "means"
    # Candidates far below the usual choice could only confirm it.
    trend = trend or search.choose(without_value=True, least=bw / _WIDER)
    wider = trend.selected[0]
    if wider >= _PLAINLY_WIDER * bw or values.scatter(max(wider, _WIDER * bw)):
        cut_short = wider == trend.grid.min()
        return search.choose(without_value=True) if cut_short else trend, "trend"
    return usual, "means"
