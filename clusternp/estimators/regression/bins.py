"""A regression in bins: a fit's own model, with a step in each bin in place of its curve.

Each bin's rows are gathered around their mean, where a flat window holds them and no others. So
the bins have the fit's loss, treatment, first step and dependence.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from clusternp._options import finite_numbers, whole_number
from clusternp._typing import Floats, Ints
from clusternp.data.binning import bin_count, bin_means, bin_starts, has_few_values, shown_count
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.dependence.ways import single_ways
from clusternp.estimators.base import Evaluation
from clusternp.estimators.derived.relative import reference_point
from clusternp.estimators.derived.wrapped import Transformed
from clusternp.estimators.local.fewest import needed_rows
from clusternp.estimators.regression.curve import Curve
from clusternp.exceptions import InputError

FEWEST_BINS, MOST_BY_DEFAULT, MOST_BINS = 5, 50, 1000
# By default a bin has on average at least this many rows of each arm, and as many events or, if x
# is constant inside them, clusters. With fewer its interval would be flagged as thin.
_ENOUGH = 10
# About this many of a bin's rows show whether it has that many clusters.
_PROBES = 2000


@dataclass(frozen=True, eq=False)
class _AtLimits(Transformed):
    """Gives a bin whose outcomes are all at a limit that mean, although its index is infinite."""

    @property
    def estimate(self) -> Floats:
        found, rows = super().estimate.copy(), self.fitted.sample.fitted_rows
        for k in np.flatnonzero(np.isnan(found)):
            y = rows.y[rows.lead == self.points.values[k, 0]]
            if len(y) and y.min() == y.max() and y[0] in self.loss.limits:
                found[k] = y[0]
        return found


@dataclass(frozen=True, eq=False)
class Binned:
    """The `fit` in bins, whose rows have the means `centres` and span `ranges`, as (bins, 2)."""

    fit: Curve
    centres: Floats
    ranges: Floats

    def evaluate(self) -> Evaluation:
        """Return the estimate in every bin."""
        found = self.fit.evaluate(Points(self.centres[:, None]))
        sample = self.fit.sample
        if isinstance(found, Transformed) and sample.loss.has_link and sample.treatment is None:
            return _AtLimits(found.fitted, found.points, found.inner, found.loss)
        return found

    def around(self, point: Points) -> Points:
        """Return the centre of the bin that holds a point, or else lies nearest to it."""
        low, high, x = *self.ranges.T, point.values[0, 0]
        return Points(self.centres[np.maximum(low - x, x - high).argmin()].reshape(1, 1))


def _gathered(sample: ModelSample, moved: Floats, separate: Floats) -> ModelSample:
    """Return the sample with the engine's rows at other places."""
    x = np.empty((len(sample), 1))
    x[sample.order, 0] = moved
    order = sample.order[np.argsort(moved, kind="stable")]
    return replace(sample, x=x, order=order, separate=tuple(separate.tolist()), quantile_pilot=None)


def _fit_in(curve: Curve, starts: Ints, shown: Ints | slice = slice(None)) -> Binned:
    """Fit the bins that begin at those of the smoothed rows, and report some of them."""
    sample, rows = curve.sample, curve.sample.on_curve.rows
    separate, x = np.array(sample.separate), sample.rows.lead
    centres, ends = bin_means(starts, rows.lead, rows.weight), np.r_[starts[1:], len(rows)] - 1
    low, high = rows.lead[starts], rows.lead[ends]
    places = np.union1d(centres, separate)
    gaps = np.diff(places) if len(places) > 1 else np.ones(1)
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[places.searchsorted(centres)] / 4
    own, apart = np.searchsorted(low[1:], x, "right"), sample.separate_code(x) >= 0

    def fitted(sloped: Any) -> Curve:
        """Fit a line in the bins that are `sloped`, and a constant in the others."""
        shrink = sloped * room / 4 / np.where(high > low, high - low, 1)
        offsets = (x.clip(low[own], high[own]) - centres[own]) * shrink[own] if any(sloped) else 0
        flat = np.union1d(separate, centres[~sloped]) if any(sloped) else separate
        gathered = _gathered(sample, np.where(apart, x, centres[own] + offsets), flat)
        return curve.in_flat_windows(gathered, np.c_[centres, room], int(any(sloped)))

    # A treatment that goes with x would get the credit for the baseline's rise inside a bin. So
    # each arm has a line there, unless it has too few rows for one.
    sloped = (high > low) & (sample.treatment is not None)
    with curve.working():
        fit = fitted(sloped)
        if sloped.any():
            failed = np.isnan(fit.evaluate(Points(centres[:, None])).se(fit.cov_type))
            fit = fitted(sloped & ~failed) if (failed & sloped).any() else fit
    found = np.vstack([np.c_[centres, low, high][shown], np.tile(separate, (3, 1)).T])
    found = found[np.argsort(found[:, 0])]
    return Binned(fit, found[:, 0], found[:, 1:])


def _equal_starts(curve: Curve, count: int) -> Ints:
    rows = curve.sample.on_curve.rows
    return bin_starts(rows.lead, rows.weight, count, curve.sample.separate)


def _without_thin(curve: Curve, starts: Ints) -> Ints:
    """Join each bin that has few clusters to the next, unless a separate value lies between."""
    sample = curve.sample.on_curve
    needed = [rows for way in single_ways(sample.ways) for rows in needed_rows(way)]
    edges = np.r_[sample.rows.lead[starts], np.inf]
    places = [np.array(np.searchsorted(rows.lead, edges)) for rows in needed]

    def is_thin(first: int, stop: int) -> bool:
        for rows, own in zip(needed, places, strict=True):
            ids = rows.cluster[own[first] : own[stop]]
            # A sample of few clusters must still have several bins.
            enough = min(_ENOUGH, rows.clusters_present // _ENOUGH + 1)
            if len(np.unique(ids[:: len(ids) // _PROBES + 1])) < enough:
                return True
        return False

    ends = np.unique(np.r_[0, np.searchsorted(edges, curve.sample.separate), len(starts)])
    kept = []
    for first, stop in pairwise(ends):
        kept.append(first)
        for k in range(first + 1, stop):
            if not is_thin(kept[-1], k) and not is_thin(k, stop):
                kept.append(k)
    return starts[kept] if len(kept) >= min(FEWEST_BINS, len(starts)) else starts


def _most_supported(sample: ModelSample) -> int:
    """Return how many bins the rows, the events and the clusters allow."""
    rows = min(len(each) for each in [*sample.arms, *sample.events])
    counts = [rows // _ENOUGH]
    for way in single_ways(sample.ways):
        # A cluster whose rows all have one x enters a single bin.
        if sample.cluster_level[0] and not way.way or way.way > len(sample.crossed):
            counts += [arm.clusters_present // _ENOUGH for arm in way.arms]
    most = max(min(counts), FEWEST_BINS)
    return min(most, max(rows // sample.loss.fewest_rows, 2)) if sample.loss.fewest_rows else most


def _best_count(curve: Curve) -> int:
    """Minimise the steps' squared error, whose bias falls as 1 / J² and variance grows as J."""
    sample = curve.sample.on_curve
    most, values = min(_most_supported(sample), MOST_BY_DEFAULT), len(sample.distinct[0][0])
    if has_few_values(values, len(sample)) and values <= most:
        return values
    pilot = _fit_in(curve, _equal_starts(curve, min(bin_count(len(sample)) // 2 + 1, most)))
    count, ends = len(pilot.centres), pilot.ranges.clip(*curve.choice.window[0])
    with curve.working():
        rises = np.diff(curve.estimate(Points(ends.reshape(-1, 1))).reshape(-1, 2))
        # What neighbouring bins share, such as the level's error, does not grow with their number.
        scores = pilot.evaluate().scores(pilot.fit.cov_type)
        variances = scores.combine(np.diff(np.eye(count), axis=0)).variance() / 2
    rises, variances = rises[~np.isnan(rises)], variances[variances > 0]
    if not len(rises) or not len(variances):
        return most
    best = count * np.cbrt(2 * np.mean(rises**2 / 12) / variances.mean())
    return min(max(round(best), FEWEST_BINS), most)


def _between(curve: Curve, given: Any) -> Binned:
    """Fit the bins between the user's edges, each of which has its upper one."""
    sample, x = curve.sample, curve.sample.on_curve.rows.lead
    edges = np.array(finite_numbers("bins", sample.rulers[0].places(given, "bins")))
    if not 2 <= len(edges) <= MOST_BINS + 1 or (np.diff(edges) <= 0).any():
        raise InputError(f"bins: give a number of bins, or from 2 to {MOST_BINS + 1} rising edges.")
    cuts = np.r_[np.searchsorted(x, edges[0]), np.searchsorted(x, edges[1:], "right")]
    if cuts[0] == cuts[-1]:
        raise InputError(f"bins: no row lies between the edges. Give them as {sample.regressors}.")
    starts = np.unique(np.r_[0, cuts, np.searchsorted(x, sample.separate)].astype(int))
    starts = starts[starts < len(x)]
    return _fit_in(curve, starts, np.flatnonzero((starts >= cuts[0]) & (starts < cuts[-1])))


def binned(curve: Curve, bins: Any, which: str = "mean") -> Binned:
    """Carry out ``bins``, which is a number, the edges or None, and read the fit on a scale."""
    if curve.sample.dimension > 1:
        raise InputError(
            f"Bins need one regressor, and there are {list(curve.sample.x_names)}. Keep one and "
            "pass the others as controls=."
        )
    curve.on_scale(which)
    if bins is None:
        found = _fit_in(curve, _without_thin(curve, _equal_starts(curve, _best_count(curve))))
    elif np.iterable(bins) and not isinstance(bins, str):
        found = _between(curve, bins)
    else:
        found = _fit_in(curve, _equal_starts(curve, whole_number("bins", bins, 1, MOST_BINS)))
    return replace(found, fit=found.fit.on_scale(which))


def reference_bin(curve: Curve, found: Binned, relative_to: Any) -> Points | None:
    """Return the bin of ``relative_to``, or of the fit's anchor if it has no level of its own."""
    point = curve.anchor if relative_to is None else reference_point(curve, relative_to)
    return None if point is None else found.around(point)


def bins_within(curve: Curve, low: float, high: float) -> Binned | None:
    """Return the bins that lie under a figure of the curve, if it spans any rows."""
    sample = curve.sample.on_curve
    rows, most = sample.rows, 2 * _most_supported(sample) if sample.loss.fewest_rows else np.inf
    first, stop = np.searchsorted(rows.lead, low), np.searchsorted(rows.lead, high, "right")
    if first == stop:
        return None
    x = rows.lead[first:stop]
    count = int(min(shown_count(x), most))
    inner = first + bin_starts(x, rows.weight[first:stop], count, curve.sample.separate)
    starts = np.unique(np.r_[0, inner, stop])
    return _fit_in(curve, starts[starts < len(rows)], np.searchsorted(starts, inner))
