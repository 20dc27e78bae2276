"""The adaptive search of a large sample, on a few thousand cells in place of its rows.

The criterion is the loss of the fit to all rows, plus the increase that comes from leaving out
clusters. The first part needs only the means in narrow bins. The second is small and varies little,
so a sample of the clusters can estimate it. A cell is the mean of one sampled ("kept") cluster's
rows in one bin. All other clusters share one cell per bin.

``benchmarks/approximations.py`` measures how far the choice differs from the exact search's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth import candidates
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.left_out import left_out_errors, precision
from clusternp.bandwidth.profile import HALF_WIDTH, Windows, along
from clusternp.bandwidth.record import Choice
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit

# Smaller samples are searched exactly, since binning them would save little time.
FEWEST_ROWS = 50_000
# At 100,000 rows there are this many bins per reach, and at least this many rows and clusters keep
# their own cells. All three grow with the cube root of the rows, and by the second factor in
# `_EFFORTS` if the choice is in doubt. Larger values cost time, and smaller ones fall back on the
# exact search more often.
_BINS_PER_REACH, _KEPT_ROWS, _KEPT_CLUSTERS, _EFFORTS = 128, 3000, 150, (1, 5)
# The best window's half-width must span `_FEWEST_BINS` bins, or binning would distort its fit. If
# the cells number more than `_LARGEST_SHARE` of the rows, the exact search is about as fast.
_FEWEST_BINS, _LARGEST_SHARE = 10, 0.4
# To check the choice, the kept clusters are reweighted this many times, by `_SHAKE` times their
# sampling error. A larger factor would reject sound choices, and a smaller one would pass doubtful
# ones.
_REWEIGHTINGS, _SHAKE = 32, 1.5
# Leaving out a cluster with less than this share of the weight hardly changes the wide pilot fit.
_SMALL_CLUSTER = 0.002


@dataclass(frozen=True, eq=False)
class _Loss(candidates.Loss):
    """`parts` are the kept clusters', and `added` is what leaving each out adds to its part."""

    added: Floats


def _kept_clusters(sizes: Floats, count: float) -> tuple[Ints, Floats]:
    """Pick clusters at even steps through their ranked sizes, and return each one's chance."""
    ranked = np.argsort(sizes)[-np.count_nonzero(sizes) :]
    totals = sizes[ranked].cumsum()
    if len(ranked) <= count:
        return ranked, np.ones(len(ranked))
    # The largest are certain to be picked. The step spreads the other picks over the rest.
    certain = np.arange(int(count))
    step = np.min(totals[::-1][certain] / (count - certain))
    chances = np.minimum(sizes[ranked] / step, 1)
    picked = np.flatnonzero(np.diff(np.floor(chances.cumsum() + 0.5), prepend=0))
    return ranked[picked], chances[picked]


def _pilot_errors(windows: Windows, bins: Bins, exact_pilot: Callable[[], Floats]) -> Floats:
    """Return each row's error under the pilot window, from the bins if all clusters are small."""
    rows = windows.sample.rows
    if windows.sample.cluster_weights.max() > _SMALL_CLUSTER * len(rows):
        return exact_pilot()
    means = bins.means(rows.y)
    bw = along(windows.pilot(), means.x)
    fits = local_fit(means, means.x, windows.kernel, bw, windows.degree)
    return np.interp(rows.lead, means.lead, np.nan_to_num(fits)) - rows.y


@dataclass(frozen=True, eq=False)
class _Criterion:
    """The criterion of the `cells`.

    Attributes
    ----------
    scored, kept : Rows
        The cells in the weight window, and those of them that `own` marks as a kept cluster's.
    weight : ndarray
        Each scored cell's weight in the criterion.
    chances : ndarray
        How likely each kept cluster was to be picked.
    scatter : float
        The part of the criterion that lies within cells, and is the same for any bandwidth.
    without_value : bool
        Whether each cell is predicted without its bin, all of whose cells then lie at one place.
    """

    windows: Windows
    cells: Rows
    scored: Rows
    kept: Rows
    own: Bools
    weight: Floats
    chances: Floats
    scatter: float
    without_value: bool

    def loss_at(self, bw: float) -> _Loss:
        windows, scored = self.windows, self.scored
        profile = windows.profile(bw, scored.lead[[0, -1]])
        kernel = windows.kernel.without_ties() if self.without_value else windows.kernel
        setting = kernel, along(profile, scored.x), windows.degree
        whole = self.weight * (local_fit(self.cells, scored.x, *setting) - scored.y) ** 2
        errors = left_out_errors(windows, self.cells, self.kept, profile, self.without_value)
        apart = self.weight[self.own] * errors**2
        parts, added = (
            np.bincount(self.kept.cluster, each, len(self.chances))
            for each in (apart, apart - whole[self.own])
        )
        return _Loss(bw, self.scatter + whole.sum() + np.sum(added / self.chances), parts, added)


def _condense(
    windows: Windows,
    exact_pilot: Callable[[], Floats],
    part: slice,
    effort: float,
    without_value: bool,
) -> _Criterion | None:
    """Return the criterion, unless its cells would be too many to save time."""
    rows, n = windows.sample.rows, len(windows.sample)
    bins = Bins.of(rows, windows.reach, part, _BINS_PER_REACH * effort)
    errors = _pilot_errors(windows, bins, exact_pilot)
    squares = errors**2
    means = bins.means(squares)
    # This turns a row's weighted squared error into its part of the criterion.
    scale = precision(windows, means, means) / n
    scale *= (bins.starts >= part.start) & (bins.starts < part.stop)
    # A cluster matters by its weight, and more so if its errors are large.
    squares *= bins.spread(scale)
    squares += 1 / n
    squares *= rows.weight
    sizes = np.bincount(rows.cluster[part], squares[part], rows.n_clusters)
    count = effort * max(_KEPT_CLUSTERS, _KEPT_ROWS * len(windows.sample.sizes) / n)
    kept, chances = _kept_clusters(sizes, count)
    own_rows = windows.sample.groupings[0].counts[kept]
    if own_rows.clip(max=len(bins.starts)).sum() > _LARGEST_SHARE * n:
        return None
    cells, home, error = bins.cells(kept, errors)
    if without_value:
        cells = replace(cells, x=means.x[home])
    inside = np.flatnonzero(scale[home])
    scored, weight = cells.take(inside), (cells.weight * scale[home])[inside]
    own = scored.cluster < len(kept)
    scatter = np.sum(scale * means.weight * means.y) - np.sum(weight * error[inside] ** 2)
    kept_cells = scored.take(np.flatnonzero(own))
    return _Criterion(
        windows, cells, scored, kept_cells, own, weight, chances, scatter, without_value
    )


def _choices(losses: list[_Loss], chances: Floats, n_clusters: int) -> Ints:
    """Return the first tolerated candidate, then the same under each reweighting."""
    signs = linalg.hadamard(_REWEIGHTINGS)[:, np.arange(len(chances)) % _REWEIGHTINGS]
    signs[0] = 0
    shaken = _SHAKE * signs * np.sqrt(1 - chances) / chances
    parts, added = np.array([(loss.parts, loss.added) for loss in losses]).transpose(1, 0, 2)
    all_totals = [loss.total for loss in losses] + np.einsum("rg,kg->rk", shaken, added)
    found = []
    for totals, change in zip(all_totals, shaken, strict=True):
        best = totals.argmin()
        excess = totals - totals[best]
        squares = (parts - parts[best] - excess[:, None] / n_clusters) ** 2
        variance = np.einsum("kg,g->k", squares, 1 / chances + change) / (1 - 1 / n_clusters)
        found.append(candidates.is_tolerated(excess, variance.clip(min=0)).argmax())
    return np.array(found)


def search(
    windows: Windows,
    exact_pilot: Callable[[], Floats],
    scored: slice,
    top: float,
    window: Floats,
    without_value: bool,
    least: float,
) -> Choice | None:
    """Choose a bandwidth from the cells, or return None if that choice is in doubt.

    It is in doubt if the exact search might end two or more candidates away. With `without_value`,
    each row's bin is left out in place of its value.
    """
    for effort in np.multiply(_EFFORTS, (len(windows.sample) / 100_000) ** (1 / 3)):
        criterion = _condense(windows, exact_pilot, scored, effort, without_value)
        if criterion is None:
            return None
        losses = candidates.try_candidates(criterion.loss_at, top, quick=True, least=least)
        totals = np.array([loss.total for loss in losses])
        bins = HALF_WIDTH * losses[totals.argmin()].bw / windows.typical_reach * _BINS_PER_REACH
        if np.isnan(totals).any() or bins * effort < _FEWEST_BINS:
            continue
        chosen, *shaken = _choices(losses, criterion.chances, len(windows.sample.sizes))
        if np.abs(shaken - chosen).max() <= 1:
            return candidates.record(losses, chosen, window)
    return None
