"""Open ranges of the regressor, as (k, 2), in which the data say nothing of the curve."""

from collections.abc import Callable

import numpy as np

from clusternp._typing import Floats
from clusternp.data.model_sample import ModelSample

# A fit reaches into a gap by this share of its half-width, or of the gap if that is less. Further
# in, its error outgrows its interval.
_MARGIN = 0.1
# An unlinked range is passed over if it spans less than this share of the half-width, as the
# curve on either side then fixes its height.
_BRIDGED = 0.5
# A gap that a half-width spans is smoothed over like any other stretch, as chance leaves such gaps
# among few clusters. One that takes `_WIDE` of the data's range, between two sides of `_SIDE`
# clusters, never is.
_WIDE, _SIDE = 0.25, 10


def merged(ranges: Floats) -> Floats:
    """Sort some ranges, and join those that overlap."""
    if not len(ranges):
        return ranges
    lows, highs = ranges[np.argsort(ranges[:, 0])].T
    highs = np.maximum.accumulate(highs)
    fresh = np.r_[True, lows[1:] >= highs[:-1]]
    return np.column_stack([lows[fresh], highs[np.r_[fresh[1:], True]]])


def wide_gaps(sample: ModelSample) -> Floats:
    """Return the gaps that no window should bridge, however wide it is."""
    gaps, x = sample.patterns[0].gaps, sample.x[:, 0]
    gaps = gaps[np.ptp(gaps, axis=1) > _WIDE * np.ptp(sample.quantiles([0.025, 0.975]))]
    sides = [(sample.cluster[x <= low], sample.cluster[x > low]) for low in gaps[:, 0]]
    return gaps[[min(len(np.unique(side)) for side in both) >= _SIDE for both in sides]]


def depths_of(gaps: Floats, half_width: Callable[[Floats], Floats]) -> Floats:
    """Return the part of each gap that lies too far from the rows on either side."""
    gaps = merged(gaps)
    widths = half_width(gaps.ravel()).reshape(gaps.shape)
    return gaps + _MARGIN * np.minimum(widths, np.diff(gaps)) * [1, -1]


def unlinked_ranges(sample: ModelSample, half_width: Callable[[Floats], Floats]) -> Floats:
    """Return the ranges whose height the effects absorb, each up to the nearest linked values."""
    step, found = sample.first_step, []
    if step is None or step.failed:
        return np.empty((0, 2))
    values = np.r_[-np.inf, sample.distinct[0][0], np.inf]
    own = np.zeros(len(step.x), dtype=bool)
    own[sample.origin] = True
    for stretch in step.unlinked:
        if len(x := step.x[stretch.members[own[stretch.members]], 0]):
            low, high = values[np.searchsorted(values, [x.min(), x.max()]) + np.array([-1, 1])]
            if high - low > _BRIDGED * half_width(x[:1])[0]:
                found.append((low, high))
    return merged(np.reshape(found, (-1, 2)))
