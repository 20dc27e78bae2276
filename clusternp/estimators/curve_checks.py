"""Checks of a one-regressor fit against its data: uneven rows, heaps off the curve, and bias."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from clusternp._typing import Floats
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.profile import Windows, floor_profiles, raised_to
from clusternp.bandwidth.value_effects import shares_values
from clusternp.data.points import points_among_data, slice_points
from clusternp.data.sample import Sample
from clusternp.data.ties import as_given, clustered_by_value
from clusternp.estimators.curve import Curve
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.separate import means_at
from clusternp.estimators.smoother import Smoother
from clusternp.inference.critical import two_sided_pvalue
from clusternp.inference.diagnostics import FEW_CLUSTERS, FEW_EFFECTIVE_CLUSTERS
from clusternp.inference.scores import Scores, ratio
from clusternp.kernels import KERNELS

# A heap is off the curve if chance gives its distance this seldom, and that distance is this share
# of its own outcomes' standard deviation.
_IMPROBABLE, _FAR_OFF = 0.002, 0.2
# A parabola must leave this share of the distance that a line finds, in a window this much wider.
_AGREEMENT, _LINE_WIDENING = 0.75, 1.5
# Where values have effects, a heap must also lie this many of their standard deviations away.
_OUTLYING = 3.5
_MOST_HEAPS, _PROBES = 5, 20
_NARROWER = (1 / 2, 1 / 4)


def unevenness(curve: Curve) -> list[str]:
    """Name what makes the regressor hard for a constant bandwidth."""
    (pattern,), (low, high) = curve.sample.on_curve.patterns, curve.choice.window[0]
    found = {
        "skewed": pattern.skewed,
        "heaped": len(pattern.heaps) or len(pattern.stranded()),
        "tied": curve.discrete[0] or curve.choice.raised,
        "split by a gap": ((pattern.gaps[:, 1] > low) & (pattern.gaps[:, 0] < high)).any(),
    }
    return [word for word, applies in found.items() if applies]


@dataclass(frozen=True)
class Heap:
    """A heaped value's own mean, and the other rows' curve there: NaN if they do not reach it."""

    value: float
    share: float
    mean: float
    others: float


def _gap(marked: Sample, smoother: Smoother) -> tuple[float, bool]:
    """Return the one separate value's mean less the others' curve, and whether it is real."""
    place, ways = np.array([marked.separate]), []
    cov_type = "jackknife" if marked.jackknife_only else "cr1"
    gap = means_at(marked, place[0]).estimate() - smoother.at(place).estimate()
    for way in marked.ways:
        curve = replace(smoother, sample=way.on_curve).at(place)
        ways.append(means_at(way, place[0]).scores(cov_type) - curve.scores(cov_type))
    scores = Scores.of_ways(ways)
    pvalue = two_sided_pvalue(ratio(gap, np.sqrt(scores.variance())), scores.df())
    return float(gap[0]), bool(pvalue[0] < _IMPROBABLE)


def _heap_if_off(sample: Sample, value: float) -> Heap | None:
    marked, place = replace(sample, separate=(value,)), np.array([[value]])
    own, rest = means_at(marked, place[0]), marked.on_curve
    heap = Heap(value, len(own.rows) / len(sample), float(own.estimate()[0]), np.nan)
    if value in sample.patterns[0].stranded():
        return heap
    if len(rest.distinct[0][0]) <= 3 or len(rest.sizes) < 2:
        return None
    # The fit's own bandwidth is no guide, since the heap had a hand in choosing it.
    windows = Windows(rest, KERNELS["epanechnikov"], 1)
    parabola = Smoother(rest, windows.kernel, np.ones(1), 2, windows.pilot())
    gap, real = _gap(marked, parabola)
    if gap**2 <= max(_FAR_OFF**2 * own.rows.y.var(), 1e6 * sample.rounding):
        return None
    if not real:
        # At an end of the data a parabola is too noisy to decide. A line can, if the two agree.
        line = replace(parabola, degree=1, profile=windows.pilot() * [1, _LINE_WIDENING])
        from_line, real = _gap(marked, line)
        real = real and gap / from_line > _AGREEMENT
    return replace(heap, others=heap.mean - gap) if real else None


def _scatter_of_values(curve: Curve) -> float:
    """Return a robust standard deviation of the values' means around the curve."""
    sample = curve.sample.on_curve
    counts = sample.distinct[0][1]
    means = Bins(sample.rows, counts.cumsum() - counts).means(sample.rows.y + sample.y_centre)
    distances = np.abs(means.y - curve.smoother.estimate(means.x))
    return float(np.nanmedian(distances[counts >= np.median(counts)]) / special.ndtri(0.75))


def heaps_off_curve(curve: Curve) -> list[Heap]:
    """Return the largest heaps that lie off the curve of the other rows, or out of their reach."""
    sample = curve.sample.on_curve
    if sample.dimension > 1:
        return []
    (pattern,) = sample.patterns
    suspects = np.unique(np.r_[pattern.heaps, pattern.crowded_ends, pattern.stranded()])
    counts = pattern.counts[np.searchsorted(pattern.values, suspects)]
    largest = suspects[np.argsort(-counts, kind="stable")]
    found = [
        _heap_if_off(as_given(sample), float(value))
        for value in largest[:_MOST_HEAPS]
        if pattern.clusters_at(value) >= FEW_CLUSTERS
    ]
    heaps = [heap for heap in found if heap is not None]
    if not heaps or curve.ties != "trend":
        return heaps
    # Every value strays from a trend, so a heap is named only if it strays much further.
    least = _OUTLYING * _scatter_of_values(curve)
    return [heap for heap in heaps if not abs(heap.mean - heap.others) < least]


@dataclass(frozen=True, eq=False)
class VisibleBias:
    """The point where a narrower fit departs furthest from the one reported, and both estimates."""

    point: Floats
    reported: float
    narrower: float


def _narrower(curve: Curve) -> list[Curve]:
    sample = curve.sample.on_curve
    if sample.dimension > 1:
        return [replace(curve, bw=curve.bw * factor) for factor in _NARROWER]
    profile = curve.smoother.along_the_line
    floors = floor_profiles(
        sample, curve.kernel, curve.degree, profile[:, 1].min() * min(_NARROWER)
    )
    return [replace(curve, profile=raised_to(floors, profile * [1, each])) for each in _NARROWER]


def visible_bias(curve: Curve) -> VisibleBias | None:
    """Find where the 95% interval shares nothing with that of a much narrower, less biased fit."""
    narrower = _narrower(curve)
    found = _furthest_apart(curve, narrower)
    sample = curve.sample.on_curve
    if found is None or sample.dimension > 1 or sample.value_ways or not shares_values(sample):
        return found
    # A narrow fit follows any effects of single values, and those are not bias.
    by_value = clustered_by_value(curve.sample)
    return _furthest_apart(curve, [replace(each, sample=by_value) for each in narrower])


def _furthest_apart(curve: Curve, others: list[Curve]) -> VisibleBias | None:
    sample, window = curve.sample.on_curve, curve.choice.window
    spanning = points_among_data if sample.dimension == 1 else slice_points
    points = spanning(sample, window, _PROBES)
    reported, *narrower = (
        Estimates.of(each.evaluate(points), "jackknife") for each in (curve, *others)
    )
    reach, worst, largest = np.ptp(reported.interval(0.05), axis=1), None, 1.0
    for other in narrower:
        gap = np.abs(reported.predicted - other.predicted)
        apart = ratio(2 * gap, reach + np.ptp(other.interval(0.05), axis=1))
        sound = (other.df >= FEW_EFFECTIVE_CLUSTERS) & ~other.evaluation.no_width("jackknife")
        sound &= ~other.evaluation.extrapolating
        apart = np.where(sound & (gap**2 > 1e6 * sample.rounding), np.nan_to_num(apart), 0)
        if apart.max() > largest:
            j, largest = apart.argmax(), apart.max()
            worst = VisibleBias(points.values[j], reported.predicted[j], other.predicted[j])
    return worst
