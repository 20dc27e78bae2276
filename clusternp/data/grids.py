"""The points that are chosen from the data when the user names none."""

from typing import Any

import numpy as np

from clusternp._typing import Floats
from clusternp.data.irregular import inside
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.data.voids import merged

GRID_SIZE = 50
# Up to this many values each get a mark and an interval in a figure. More would crowd its axes.
_FEW_VALUES = 30


def slice_points(sample: Sample, window: Floats, size: int = GRID_SIZE) -> Points:
    """Span the window along each regressor in turn, the others at their medians."""
    values = np.tile(sample.quantiles([0.5]).T, (sample.dimension, size, 1))
    for q, (low, high) in enumerate(window):
        values[q, :, q] = np.linspace(low, high, size)
    return Points(values.reshape(-1, sample.dimension))


def points_among_data(
    sample: Sample, window: Floats, size: int = GRID_SIZE, voids: Floats | None = None
) -> Points:
    """Span the window of one regressor evenly, stepping over its gaps and any further `voids`."""
    skipped = sample.patterns[0].blanks
    if voids is not None:
        skipped = merged(np.vstack([skipped, voids]))
    (low, high), gaps = window[0], skipped.clip(*window[0])
    widths = np.ptp(gaps, axis=1)
    if not 0 < widths.sum() < (high - low) * (1 - 1e-9):
        return slice_points(sample, window, size)
    closed_up = np.linspace(low, high - widths.sum(), size)
    passed = closed_up[:, None] > gaps[:, 0] - (widths.cumsum() - widths)
    values = closed_up + passed @ widths
    values[-1] = high
    for start, stop in skipped:
        # An end of the window, or rounding, may leave a point inside.
        values[(values > start) & (values < stop)] = start if start >= low else stop
    return Points(values[:, None])


def few_values(sample: Sample, q: int, span: Floats) -> Floats | None:
    """Return a regressor's values in a range, if a curve between so few would mean nothing."""
    rest = sample.on_curve
    if sample.y is None or not rest.spacing[q]:
        return None
    values = rest.distinct[q][0]
    values = values[inside(values[:, None], span[None])]
    return values if 2 <= len(values) <= _FEW_VALUES else None


def nearest_values(sample: Sample, q: int, x: Floats) -> Floats:
    """Return the value of a regressor that lies nearest to each place."""
    own = sample.distinct[q][0]
    return own[np.searchsorted((own[1:] + own[:-1]) / 2, x)]


def at_natural_places(sample: Sample, grid: Points) -> Points:
    """Move a default grid to a regressor's few values, and its dates to round or observed ones."""
    values = grid.values.copy()
    for q, calendar in enumerate(sample.calendars or [None] * sample.dimension):
        own, x = sample.distinct[q][0], values[:, q]
        few = few_values(sample, q, np.array([x.min(), x.max()]))
        if few is not None and sample.dimension == 1:
            return Points(few[:, None])
        # A cluster-level regressor may have few values only because the clusters are few.
        is_discrete = few is not None and 2 * len(few) <= len(sample.sizes)
        if is_discrete or (calendar and sample.spacing[q]):
            values[:, q] = nearest_values(sample, q, x)
        elif calendar:
            rounded = calendar.rounded(x)
            values[:, q] = np.where((rounded >= own[0]) & (rounded <= own[-1]), rounded, x)
    dated = sample.dimension == 1 and any(sample.calendars)
    return Points(np.unique(values, axis=0) if dated else values)


def median_point(sample: Sample) -> Points:
    """Return a point at the regressors' medians, or a rounder one close by."""
    found = []
    for ruler, (values, counts) in zip(sample.rulers, sample.on_curve.distinct, strict=True):
        x = np.repeat(values, counts)
        # A short number can be typed back, and one of the data's own always has rows around it.
        middle = x[len(x) // 2]
        short = ruler.round_number(middle)
        close = x[len(x) * 9 // 20] <= short <= x[len(x) * 11 // 20]
        found.append(short if close else middle)
    return Points(np.array([found]))


def with_median(sample: Sample, relative_to: Any) -> Any:
    """Carry out ``relative_to="median"``, and leave any other point as it is."""
    is_median = isinstance(relative_to, str) and relative_to.strip().lower() == "median"
    return median_point(sample) if is_median else relative_to
