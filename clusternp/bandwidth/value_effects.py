"""Whether rows that share a value of the regressor also share an effect.

If they do, they predict each other across clusters, and the usual search narrows to one value.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.adaptive import Search
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.left_out import precision
from clusternp.bandwidth.profile import along
from clusternp.bandwidth.record import Choice
from clusternp.data.sample import Sample
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit

# With this few values, a curve through their means is what users want.
_FEW_VALUES = 30
# Ties cannot steer the search unless this share of the rows has them.
_TIED_SHARE = 0.02
# Values have effects if leaving them out doubles the choice, to within rounding.
_PLAINLY_WIDER = 1.999
# The values' means are compared with a fit at least this much wider than the usual choice.
_WIDER = 1.414
# Only a mean over this many clusters is compared, and its squared z counts up to the cap.
_FEWEST_CLUSTERS, _CAP = 5, 4.0
# The mean and the variance of a chi-squared with one degree of freedom, cut off at that cap.
_NULL_MEAN = special.chdtr(3, _CAP) + _CAP * special.chdtrc(1, _CAP)
_NULL_VARIANCE = 3 * special.chdtr(5, _CAP) + _CAP**2 * special.chdtrc(1, _CAP) - _NULL_MEAN**2
_IMPROBABLE = 0.001


def shares_values(sample: Sample) -> bool:
    """Whether there are many values, and rows of different clusters share them."""
    values, counts = sample.distinct[0]
    if len(values) <= _FEW_VALUES or len(sample) - len(values) < _TIED_SHARE * len(sample) / 2:
        return False
    starts, cluster = counts.cumsum() - counts, sample.rows.cluster
    shared = np.maximum.reduceat(cluster, starts) > np.minimum.reduceat(cluster, starts)
    return bool(counts[shared].sum() >= _TIED_SHARE * len(sample))


def _by_cluster(values: Floats, rows: Rows, starts: Ints) -> sparse.csr_array:
    """Sum some values over each cluster's rows in each run, as (runs, clusters)."""
    shape = len(starts), rows.n_clusters
    repeated = sparse.csr_array((values, rows.cluster, np.append(starts, len(rows))), shape=shape)
    # A product adds up repeated entries without sorting them.
    return repeated @ sparse.csr_array(sparse.identity(rows.n_clusters))


def _squared_z(search: Search, bw: float) -> Floats:
    """Return each value's squared distance from the fit, over the variance of its mean."""
    windows, rows = search.windows, search.windows.sample.rows
    counts = windows.sample.distinct[0][1]
    values = Bins(rows, counts.cumsum() - counts)
    means = values.means(rows.y)
    widths = along(windows.profile(bw), means.x)
    gaps = means.y - local_fit(means, means.x, windows.kernel, widths, windows.degree + 1)
    errors = rows.y - values.spread(means.y)
    clusters = np.diff(_by_cluster(rows.weight, rows, values.starts).indptr)
    own = _by_cluster(rows.weight * errors, rows, values.starts).power(2).sum(axis=1)
    own = own * clusters / np.maximum(clusters - 1, 1)
    # A value's own rows may show no variance at all, as when a rare outcome never occurs there.
    squares = replace(means, y=values.means(errors**2).y + np.nan_to_num(gaps) ** 2)
    nearby = np.add.reduceat(rows.weight**2, values.starts) / precision(windows, squares, means)
    judged = (values.starts >= search.judged.start) & (values.starts < search.judged.stop)
    squared_z = (means.weight * gaps) ** 2 / np.maximum(own, nearby)
    return squared_z[judged & (clusters >= _FEWEST_CLUSTERS)]


def _means_scatter(search: Search, bw: float) -> bool:
    """Whether the values' means stray from the fit. The cap stops one heap or jump deciding."""
    excess = np.minimum(np.nan_to_num(_squared_z(search, bw)), _CAP) - _NULL_MEAN
    return bool(excess.sum() > -special.ndtri(_IMPROBABLE) * np.sqrt(len(excess) * _NULL_VARIANCE))


def select_adaptive(search: Search, ties: str) -> tuple[Choice, str]:
    """Carry out ``ties=``: return the choice, and whether it is for the "trend" or the "means"."""
    if ties == "trend":
        return search.without_values(), ties
    usual = search.without_clusters()
    bw, widest = usual.selected[0], usual.grid.max()
    if ties == "means" or _WIDER * bw > widest or not shares_values(search.windows.sample):
        return usual, "means"
    # Candidates far below the usual choice could only confirm it.
    trend = search.without_values(least=bw / _WIDER)
    wider = trend.selected[0]
    if wider >= _PLAINLY_WIDER * bw or _means_scatter(search, max(wider, _WIDER * bw)):
        cut_short = wider == trend.grid.min()
        return search.without_values() if cut_short else trend, "trend"
    return usual, "means"
