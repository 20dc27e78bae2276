"""Heaped values of a regressor whose rows do not belong on the curve of the others."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.profile import Windows
from clusternp.bandwidth.value_effects import shares_values
from clusternp.bandwidth.working import working_sample
from clusternp.data.model_sample import ModelSample
from clusternp.data.ties import without_value_ways
from clusternp.engine.rows import Rows
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.separate import means_at
from clusternp.estimators.local.smoother import Smoother
from clusternp.inference.critical import two_sided_pvalue
from clusternp.inference.scores import FEW_CLUSTERS, Scores, ratio
from clusternp.kernels import KERNELS

# A heap is off the curve if its distance from it has a p-value below `_IMPROBABLE`, and exceeds
# `_FAR_OFF` standard deviations of its own outcomes. Without the second limit, a large sample would
# flag distances too small to matter.
_IMPROBABLE, _FAR_OFF = 0.002, 0.2
# Where only a local line finds the distance significant, the local parabola's distance must be at
# least `_AGREEMENT` of it, or curvature could explain it. The line's window is `_LINE_WIDENING`
# times as wide.
_AGREEMENT, _LINE_WIDENING = 0.75, 1.5
# Only the largest heaps are tested, since each test needs its own fits.
_MOST_HEAPS = 5


@dataclass(frozen=True)
class Heap:
    """A heaped value's own mean, and the other rows' curve there, or NaN if they are far away."""

    value: float
    share: float
    mean: float
    others: float


def _value_means(sample: ModelSample) -> Rows:
    counts = sample.distinct[0][1]
    return Bins(sample.rows, counts.cumsum() - counts).means(sample.rows.y + sample.y_centre)


def _gap(marked: ModelSample, smoother: Smoother, scatter: float) -> tuple[float, bool]:
    """Return the one separate value's mean less the others' curve, and whether it is real.

    `scatter` is the standard deviation of any effects of the values, which explain a small gap.
    """
    place, ways = np.array([marked.separate]), []
    cov_type = "jackknife" if marked.jackknife_only else "cr1"
    gap = means_at(marked, place[0]).estimate() - smoother.at(place).estimate()
    for way in marked.ways:
        curve = replace(smoother, sample=way.on_curve).at(place)
        ways.append(means_at(way, place[0]).scores(cov_type) - curve.scores(cov_type))
    scores = Scores.of_ways(ways)
    variance = scores.variance()
    if scatter:
        where = place, smoother.kernel, smoother.bw_for(place), smoother.degree
        squares = LocalFits(_value_means(smoother.sample), 0.0, *where).loadings().squares
        variance += scatter**2 * (1 + squares)
    pvalue = two_sided_pvalue(ratio(gap, np.sqrt(variance)), scores.df())
    return float(gap[0]), bool(pvalue[0] < _IMPROBABLE)


def _heap_if_off(sample: ModelSample, value: float) -> Heap | None:
    marked, place = replace(sample, separate=(value,)), np.array([[value]])
    own, rest = means_at(marked, place[0]), marked.on_curve
    heap = Heap(value, len(own.rows) / len(sample), float(own.estimate()[0]), np.nan)
    if value in sample.patterns[0].stranded():
        return heap
    if len(rest.distinct[0][0]) <= 3 or len(rest.sizes) < 2:
        return None
    # The window is a pilot's, since a search would be swayed by the heap.
    windows = Windows(rest, KERNELS["epanechnikov"], 1)
    parabola = Smoother(rest, windows.kernel, np.ones(1), 2, windows.pilot())
    scatter = _scatter_of_values(parabola)
    gap, real = _gap(marked, parabola, scatter)
    if gap**2 <= max(_FAR_OFF**2 * own.rows.y.var(), 1e6 * sample.rounding):
        return None
    if not real:
        # At an end of the data a parabola is too noisy to decide. A line can, if the two agree.
        line = replace(parabola, degree=1, profile=windows.pilot() * [1, _LINE_WIDENING])
        from_line, real = _gap(marked, line, scatter)
        real = real and gap / from_line > _AGREEMENT
    return replace(heap, others=heap.mean - gap) if real else None


def _scatter_of_values(smoother: Smoother) -> float:
    """Return a robust standard deviation of the values' own effects, if many values are tied."""
    sample = smoother.sample
    if not shares_values(sample):
        return 0.0
    counts, means = sample.distinct[0][1], _value_means(sample)
    usual = counts >= max(np.median(counts), 2)
    distances = np.abs(means.y - smoother.estimate(means.x))[usual]
    errors = sample.rows.y + sample.y_centre - np.repeat(means.y, counts)
    within = np.sum(sample.rows.weight * errors**2) / (len(sample) - len(counts))
    chance = within / means.weight[usual]
    # The median resists stray values, but overstates the scatter of a binary outcome's means.
    robust = (np.nanmedian(distances) / special.ndtri(0.75)) ** 2 - np.median(chance)
    return float(np.sqrt(np.fmax(np.minimum(robust, np.nanmean(distances**2 - chance)), 0)))


def heaps_off_curve(sample: ModelSample) -> list[Heap]:
    """Return the largest heaps that lie off the curve of the other rows, or far from them.

    Under a link, the means are those of the working outcome.
    """
    if sample.dimension > 1:
        return []
    sample = sample.on_curve
    (pattern,) = sample.patterns
    suspects = np.unique(np.r_[pattern.heaps, pattern.crowded_ends, pattern.stranded()])
    counts = pattern.counts[np.searchsorted(pattern.values, suspects)]
    largest = suspects[np.argsort(-counts, kind="stable")][:_MOST_HEAPS].tolist()
    tested = [value for value in largest if pattern.clusters_at(value) >= FEW_CLUSTERS]
    if not tested or (sample.first_step is not None and sample.first_step.failed):
        return []
    # A heap is judged by its outcome, whatever the treatment.
    plain = working_sample(without_value_ways(replace(sample, treatment=None)))
    found = [_heap_if_off(plain, value) for value in tested]
    return [heap for heap in found if heap is not None]
