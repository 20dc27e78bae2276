"""Whether rows that share a value of the regressor also share an effect.

If they do, they predict each other across clusters, and the usual search narrows to one value.
"""

import numpy as np
import pandas as pd
from scipy import special

from clusternp._typing import Floats
from clusternp.bandwidth.adaptive import Search
from clusternp.bandwidth.profile import along
from clusternp.bandwidth.record import Choice
from clusternp.data.sample import Sample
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


def _squared_z(search: Search, bw: float) -> Floats:
    """Return each value's squared distance from the fit, over the variance of its mean."""
    windows, rows = search.windows, search.windows.sample.rows
    judged = rows.take(search.judged)
    fresh = np.append(True, judged.lead[1:] > judged.lead[:-1])
    places, value = judged.x[fresh], fresh.cumsum() - 1
    widths = along(windows.profile(bw), places)
    fits = local_fit(rows, places, windows.kernel, widths, windows.degree + 1)
    scores = judged.weight * (judged.y - fits[value])
    totals = np.bincount(value, scores)
    scores -= judged.weight * (totals / np.bincount(value, judged.weight))[value]
    cell, pairs = pd.factorize(value * rows.n_clusters + judged.cluster)
    clusters = np.bincount(pairs // rows.n_clusters)
    own = np.bincount(pairs // rows.n_clusters, np.bincount(cell, scores) ** 2)
    own = own * clusters / np.maximum(clusters - 1, 1)
    # A value's own rows may show no variance at all, as when a rare outcome never occurs there.
    nearby = np.bincount(value, judged.weight**2 / search.precision)
    return (totals**2 / np.maximum(own, nearby))[clusters >= _FEWEST_CLUSTERS]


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
