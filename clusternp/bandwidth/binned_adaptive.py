"""The adaptive search of a large sample, on its `condensed` rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from clusternp._typing import Floats, Ints
from clusternp.bandwidth import candidates
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.condensed import (
    LARGEST_SHARE,
    Condensed,
    clusters_to_keep,
    kept_clusters,
    usual_effort,
)
from clusternp.bandwidth.criteria import levels_of
from clusternp.bandwidth.left_out import precision
from clusternp.bandwidth.profile import HALF_WIDTH, Windows, along
from clusternp.bandwidth.record import Choice
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.kernels import Kernel

# At 100,000 rows there are this many bins per reach. They and the kept clusters grow by the second
# factor in `_EFFORTS` if the choice is in doubt. Larger values cost time, and smaller ones fall
# back on the exact search more often.
_BINS_PER_REACH, _EFFORTS = 128, (1, 5)
# The best window's half-width must span this many bins, or binning would distort its fit.
_FEWEST_BINS = 10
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


def _pilot_errors(windows: Windows, bins: Bins, exact_pilot: Callable[[], Floats]) -> Floats:
    """Return each row's error under the pilot window, from the bins if all clusters are small."""
    rows = windows.sample.rows
    if windows.sample.cluster_weights.max() > _SMALL_CLUSTER * len(rows):
        return exact_pilot()
    means = bins.means(rows.y)
    bw = along(windows.pilot(), means.x)
    cells = means if rows.further is None else bins.cells(np.empty(0, dtype=int), rows.y)[0]

    def at_rows(mix: Floats | None) -> Floats:
        fits = local_fit(cells, means.x, windows.kernel, bw, windows.degree, mix=mix)
        return np.interp(rows.lead, means.lead, np.nan_to_num(fits))

    if rows.further is None:
        return at_rows(None) - rows.y
    baseline, effect = map(at_rows, np.eye(2)[:, None])
    return baseline + effect * rows.further[:, 0] - rows.y


@dataclass(frozen=True, eq=False)
class _LevelMeans:
    """The part of the criterion that lies between the levels of a fixed effect.

    Leaving a cluster out hardly moves it, so it comes from the fit to the bins' `means`. `weights`
    is (levels, bins), and `totals` holds each level's weighted outcomes.
    """

    means: Rows
    weights: sparse.csr_array
    totals: Floats

    @classmethod
    def of(cls, bins: Bins, rows: Rows, scale: Floats, levels: Ints) -> "_LevelMeans":
        weight = rows.weight * bins.spread(scale)
        # A level's errors then sum to the root of its weight times their mean.
        weight /= np.sqrt(np.bincount(levels, weight).clip(min=1e-300))[levels]
        by_bin = sparse.csc_array((weight, levels, np.append(bins.starts, len(rows))))
        return cls(bins.means(rows.y), by_bin.tocsr(), np.bincount(levels, weight * rows.y))

    def loss(self, windows: Windows, kernel: Kernel, bw: float) -> float:
        each = along(windows.profile(bw), self.means.x)
        fits = local_fit(self.means, self.means.x, kernel, each, windows.degree)
        fits = np.where(np.isnan(fits), self.means.y, fits)
        return float(np.sum((self.weights @ fits - self.totals) ** 2))


@dataclass(frozen=True, eq=False)
class _Criterion:
    """The criterion of the `condensed` rows.

    Attributes
    ----------
    scatter : float
        The part of the criterion that lies within cells, and is the same for any bandwidth.
    without_value : bool
        Whether each cell is predicted without its bin, all of whose cells then lie at one place.
    """

    windows: Windows
    condensed: Condensed
    scatter: float
    without_value: bool
    between: _LevelMeans | None

    def loss_at(self, bw: float) -> _Loss:
        windows, scored = self.windows, self.condensed.scored
        kernel = windows.kernel.without_ties() if self.without_value else windows.kernel
        each = along(windows.profile(bw, scored.lead[[0, -1]]), scored.x)
        errors = self.condensed.errors(kernel, each, windows.degree)
        total, parts, added = self.condensed.loss(*errors)
        if self.between is not None:
            total -= self.between.loss(windows, kernel, bw)
        return _Loss(bw, self.scatter + total, parts, added)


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
    picked = kept_clusters(sizes, clusters_to_keep(n, len(windows.sample.sizes), effort))
    own_rows = windows.sample.groupings[0].counts[picked[0]]
    if own_rows.clip(max=len(bins.starts)).sum() > LARGEST_SHARE * n:
        return None
    found = Condensed.of(bins, scale, errors, picked, means.x if without_value else None)
    scatter = np.sum(scale * means.weight * means.y) - np.sum(found.weight * found.pilot**2)
    levels = levels_of(windows.given)
    between = None if levels is None else _LevelMeans.of(bins, rows, scale, levels)
    return _Criterion(windows, found, scatter, without_value, between)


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
    for effort in np.multiply(_EFFORTS, usual_effort(len(windows.sample))):
        criterion = _condense(windows, exact_pilot, scored, effort, without_value)
        if criterion is None:
            return None
        losses = candidates.try_candidates(criterion.loss_at, top, quick=True, least=least)
        totals = np.array([loss.total for loss in losses])
        bins = HALF_WIDTH * losses[totals.argmin()].bw / windows.typical_reach * _BINS_PER_REACH
        if np.isnan(totals).any() or bins * effort < _FEWEST_BINS:
            continue
        chances = criterion.condensed.chances
        chosen, *shaken = _choices(losses, chances, len(windows.sample.sizes))
        if np.abs(shaken - chosen).max() <= 1:
            return candidates.record(losses, chosen, window)
    return None
