"""How one regressor's rows are spread: its skew, its heaps and its gaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Bools, Floats, Ints

QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
# A regressor is skewed if its 2.5% or 97.5% quantile lies this many interquartile ranges from the
# median. The figure is 1.45 for normal data and 2.7 for exponential data.
_LONG_TAIL = 2.5
# A heap is a value with at least this share of the rows, this many rows and clusters, and this many
# times the count of the neighbouring values. Lower limits would report chance ties as heaps.
_HEAP_SHARE, _HEAP_ROWS, _HEAP_CLUSTERS, _HEAP_HEIGHT = 0.02, 10, 3, 3
# Heaps that are too small to report still mislead a density's cross-validation, once they hold this
# many tied pairs per row of the sample.
_TIED_PAIRS = 0.05
# Two values are far apart at this many times the usual spacing. Smaller ratios are common by
# chance.
_FAR = 10
# A gap must also span `_GAP_SHARE` of the central 95% of the data, and the space around an isolated
# mass point `_STRANDED_SHARE` of it. Smaller shares would break the curve where any window bridges
# the space well.
_GAP_SHARE, _STRANDED_SHARE = 0.1, 0.03
# Values are brackets (of income, say) if they average `_BRACKET_ROWS` rows each and are evenly
# spaced. That means that the log of their spacing typically changes by less than `_REGULAR` from
# one to the next, where values placed at random give 1.1. It takes `_FEWEST_BRACKETS` changes to
# tell the two apart.
_BRACKET_ROWS, _REGULAR, _FEWEST_BRACKETS = 3, 0.55, 30


def inside(x: Floats, window: Floats) -> Bools:
    """Mark the rows in a weight window, edges included whatever the rounding."""
    slack = 1e-12 * (window[:, 1] - window[:, 0])
    return ((x >= window[:, 0] - slack) & (x <= window[:, 1] + slack)).all(axis=1)


def within(x: Floats, stretches: Floats) -> Bools:
    """Mark the values that lie strictly inside one of the (k, 2) `stretches`."""
    return np.asarray(((x[:, None] > stretches[:, 0]) & (x[:, None] < stretches[:, 1])).any(axis=1))


def distance_to_others(values: Floats, count: int) -> Floats:
    """Return how far each of the ascending `values` must reach to take in `count` others."""
    padded = np.pad(values, count, constant_values=(-np.inf, np.inf))
    shifts = [padded[k : k + len(values)] for k in range(2 * count + 1)]
    return np.sort(np.abs(np.array(shifts) - values), axis=0)[count]


def _around(series: Floats, positions: Ints, reach: int) -> Floats:
    """Return the mean of up to `reach` entries on either side of each position."""
    sides = [np.r_[series[max(j - reach, 0) : j], series[j + 1 : j + 1 + reach]] for j in positions]
    return np.array([near.mean() if len(near) else np.inf for near in sides])


@dataclass(frozen=True, eq=False)
class Pattern:
    """One regressor: its rows and their clusters, its distinct values, and its `QUANTILES`."""

    x: Floats
    cluster: Ints
    values: Floats
    counts: Ints
    quantiles: Floats

    @property
    def _extent(self) -> float:
        return float(np.ptp(self.quantiles))

    @property
    def skewed(self) -> bool:
        """Whether a tail is long beside the middle half."""
        low, first, median, third, high = self.quantiles
        return bool(max(high - median, median - low) > _LONG_TAIL * (third - first))

    def clusters_at(self, value: float) -> int:
        """Count the clusters that have this value."""
        return int(np.count_nonzero(np.bincount(self.cluster[self.x == value])))

    @cached_property
    def _large(self) -> Ints:
        return np.flatnonzero(self.counts >= max(_HEAP_SHARE * len(self.x), _HEAP_ROWS))

    @cached_property
    def heaps(self) -> Floats:
        """The values with many more rows than their neighbours, and not from one large cluster."""
        large, counts = self._large, self.counts
        tall = self.values[large[counts[large] >= _HEAP_HEIGHT * _around(counts, large, 2)]]
        return tall[[self.clusters_at(value) >= _HEAP_CLUSTERS for value in tall]]

    @cached_property
    def _codes(self) -> Ints:
        return np.searchsorted(self.values, self.x)

    @cached_property
    def _shared(self) -> Bools:
        """Which values occur in more than one cluster."""
        member = np.empty(len(self.values), dtype=self.cluster.dtype)
        member[self._codes] = self.cluster
        return np.bincount(self._codes, member[self._codes] != self.cluster) > 0

    @property
    def rounded(self) -> bool:
        """Whether most rows are tied with a row of another cluster."""
        return bool(2 * self.counts[self._shared].sum() > len(self.x))

    @property
    def lattice_step(self) -> float:
        """The step between the values, if they are rounded to multiples of one; otherwise 0."""
        if 2 * len(self.values) > len(self.x) or not self.rounded:
            return 0.0
        gaps = np.diff(self.values)
        usual = np.quantile(gaps, 0.25, method="lower")
        multiples = gaps / usual
        if (np.abs(multiples - multiples.round()) > 0.01 * multiples).any():
            return 0.0
        return float(gaps[multiples < 1.5].mean()) if multiples.min() > 0.5 else 0.0

    @cached_property
    def bracket_width(self) -> float:
        """The usual step between one cluster's values, if each has brackets of its own; else 0.

        A survey's brackets are like that once each year's are deflated.
        """
        if _BRACKET_ROWS * len(self.values) > len(self.x) or self.rounded:
            return 0.0
        cells = self.cluster.astype(np.int64) * len(self.values) + self._codes
        cells, counts = np.unique(cells, return_counts=True)
        cluster, code = np.divmod(cells, len(self.values))
        steps = np.where(np.diff(cluster) == 0, np.diff(self.values[code]), np.nan)
        changes = np.abs(np.diff(np.log(steps)))
        changes = changes[~np.isnan(changes)]
        if len(changes) < _FEWEST_BRACKETS or np.median(changes) > _REGULAR:
            return 0.0
        return float(np.nanmedian(np.repeat(steps, counts[1:])))

    @property
    def thinning(self) -> Floats | None:
        """Each row's weight once every heap is as low as its neighbours; None if none matters."""
        if len(self.values) == len(self.x):
            return None
        counts = self.counts.astype(float)
        usual = scipy.ndimage.percentile_filter(counts, 70, size=21, mode="mirror")
        tall = self._shared & (counts >= 2 * usual + 3 * np.sqrt(usual))
        if np.sum(counts[tall] * (counts - usual)[tall]) < _TIED_PAIRS * len(self.x):
            return None
        return np.where(tall, usual / counts, 1.0)[self._codes]

    @property
    def crowded_ends(self) -> Floats:
        """The least and greatest values if they hold many rows, as zeros and top codes do."""
        ends = np.intersect1d(self._large, [0, len(self.values) - 1])
        return self.values[ends[self.counts[ends] >= 2 * self.counts.mean()]]

    @cached_property
    def gaps(self) -> Floats:
        """The wide ranges without data, as (gaps, 2). Rounding and thin tails do not count."""
        return self.empty_stretches(_GAP_SHARE * self._extent)

    def empty_stretches(self, least: float) -> Floats:
        """Return the empty ranges wider than `least`, and far wider than the nearby spacing."""
        steps = np.diff(self.values)
        wide = np.flatnonzero(steps > least)
        wide = wide[steps[wide] > _FAR * _around(steps, wide, 5)]
        return np.column_stack([self.values[wide], self.values[wide + 1]])

    def stranded(self, degree: int = 1) -> Floats:
        """Return the isolated mass points: those far from the `degree` others that a fit needs.

        They stand alone between gaps, or else are tall and far from their neighbours.
        """
        values, counts = self.values, self.counts
        if not degree or len(values) == len(self.x):
            return values[:0]
        island = np.searchsorted(self.gaps[:, 0], values)
        alone = (np.bincount(island)[island] <= degree) & (counts > 1)
        tall = counts >= max(_HEAP_HEIGHT * np.median(counts), _HEAP_ROWS)
        if not tall.any():
            return values[alone]
        usual = max(_FAR * degree * np.median(np.diff(values)), _STRANDED_SHARE * self._extent)
        return values[alone | (tall & (distance_to_others(values, degree) > usual))]

    def approaches(self, far: Floats) -> Floats:
        """Return the ranges, as (k, 2), from the other rows' central 95% to the `far` values."""
        rest = self.x[~np.isin(self.x, far)] if len(far) else far
        if not len(rest):
            return np.empty((0, 2))
        low, high = np.quantile(rest, [0.025, 0.975])
        below, above = np.r_[far[far < low], low], np.r_[high, far[far > high]]
        return np.column_stack([np.r_[below[:-1], above[:-1]], np.r_[below[1:], above[1:]]])

    @cached_property
    def blanks(self) -> Floats:
        """The ranges not reported by default: gaps, and tails that lead to isolated mass points."""
        thin = self.approaches(self.stranded())
        found = np.vstack([thin, self.gaps[~within(self.gaps.mean(axis=1), thin)]])
        return found[np.argsort(found[:, 0])]
