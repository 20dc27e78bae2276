"""Where a curve is drawn, and where it is broken."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.grids import few_values, points_among_data, slice_points
from clusternp.data.irregular import within
from clusternp.data.points import Points, resolve_points
from clusternp.data.sample import Sample
from clusternp.data.voids import merged
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.exceptions import InputError
from clusternp.inference.scores import FEW_CLUSTERS, FEW_EFFECTIVE_CLUSTERS
from clusternp.report.figures.parts import Band, Line, Marks
from clusternp.report.log_scale import evenly_in_logs, shift_for

_LINE_SIZE = 200
# A reliable part of a curve between two unreliable ones is hatched too if it is shorter than the
# line divided by this. Otherwise the hatching would flicker on and off.
_SHORT = 8
# If a line's windows would hold more than `_MOST_VISITS` rows in all, it is drawn through fewer
# points to save time. It keeps `_PER_HALF_WIDTH` points per half-width and `_FEWEST_POINTS` in all,
# below which corners would show.
_MOST_VISITS, _PER_HALF_WIDTH, _FEWEST_POINTS = 2_000_000, 4, 50


def line_size(fits: Sequence[Fitted], window: Floats) -> int:
    """Return how many points trace the curves of one regressor."""
    points = Points(np.linspace(window[:, 0], window[:, 1], _LINE_SIZE))
    visits, needed = 0, _FEWEST_POINTS
    for fitted in fits:
        bw = fitted.bw_at(points)[:, 0]
        low, high = fitted.sample.rows.window(points.values[:, 0], fitted.kernel.reach * bw)
        visits += int((high - low).sum())
        half_widths = np.ptp(window[0]) / (fitted.kernel.spread * bw.min())
        needed = max(needed, _PER_HALF_WIDTH * half_widths)
    return int(min(_LINE_SIZE, max(needed, _LINE_SIZE * _MOST_VISITS / max(visits, 1))))


def is_at_values(sample: Sample, q: int, x: Floats) -> bool:
    """Whether a line runs through a regressor's few values, and at most one point besides."""
    x = x[sample.separate_code(x) < 0]
    values = few_values(sample, q, x[[0, -1]]) if len(x) else None
    return values is not None and len(np.setxor1d(x, values)) <= 1


def slices(sample: Sample, window: Floats, size: int = _LINE_SIZE) -> list[Points]:
    """Return the points of each regressor's panel."""
    values = slice_points(sample, window, size if sample.dimension == 1 else 100).values
    return [Points(part) for part in np.split(values, sample.dimension)]


def gaps_of(fits: Sequence[Fitted]) -> Floats:
    """Return the stretches, as (gaps, 2), across which no regression line is drawn."""
    samples = [fitted.sample.on_curve for fitted in fits]
    if samples[0].y is None or samples[0].dimension > 1:
        return np.empty((0, 2))
    own = [ranges for each in fits for ranges in (each.holes, each.voids)]
    return merged(np.vstack([each.patterns[0].blanks for each in samples] + own))


def _along(
    sample: Sample, fits: Sequence[Fitted], window: Floats, q: int, x: Floats, logged: bool
) -> Floats:
    """Take even points `x` up to the edges of gaps but not inside; add more for a log axis."""
    (low, high), gaps, size = window[q], gaps_of(fits), len(x)
    if len(gaps):
        x = points_among_data(sample.on_curve, window, size).values[:, 0]
        x = np.r_[x, gaps[(gaps >= low) & (gaps <= high)]]
    if logged:
        x = np.r_[x, evenly_in_logs(low, high, shift_for(sample, q, low), size)]
    return np.unique(x[~within(x, gaps)])


def spanning(
    sample: Sample,
    fits: Sequence[Fitted],
    window: Floats,
    with_means: bool,
    logged: Sequence[int] = (),
) -> list[Points]:
    """Return each panel's points: across the window or at its few values, and separate values.

    The regressors that are `logged` have a log axis.
    """
    found = []
    for q, even in enumerate(slices(sample, window, line_size(fits, window))):
        x = few_values(sample, q, window[q])
        if x is None:
            x = _along(sample, fits, window, q, even.values[:, q], q in logged)
        if with_means and sample.separate:
            x = np.union1d(x, sample.separate)
        values = np.tile(even.values[0], (len(x), 1))
        values[:, q] = x
        found.append(Points(values))
    return found


def plot_points(
    fitted: Fitted, at: Any, with_means: bool, logged: Sequence[int] = ()
) -> list[Points]:
    """Return each panel's points: the user's, or else those that span the weight window."""
    sample = fitted.sample
    if at is not None and sample.dimension > 1:
        raise InputError("at= plots one regressor only. For slices, set their range by bw_window.")
    if at is None and (fitted.default_grid or sample.dimension > 1 or len(fitted.grid) < 10):
        return spanning(sample, [fitted], fitted.choice.window, with_means, logged)
    points = fitted.grid if at is None else resolve_points(sample, at, "at")
    if not points.known.any():
        raise InputError("at has no finite point to plot. Give some.")
    return [Points(np.unique(points.values[points.known], axis=0))]


def through(points: Points, reference: Points | None) -> Points:
    """Add the reference to one regressor's points, if it lies among them."""
    x = points.values[:, 0]
    if reference is None or points.values.shape[1] > 1 or not x[0] < reference.values[0, 0] < x[-1]:
        return points
    return Points(np.union1d(x, reference.values[0])[:, None])


def broken(line: Line, apart: Bools, gaps: Floats, what: str = "mean") -> Line:
    """Break a line at gaps, and turn separate values and those alone between gaps into marks."""

    def select(chosen: Ints, blank: Bools | bool = False) -> tuple[Floats, Floats, list[Band]]:
        hidden = np.where(blank, np.nan, np.ones(len(chosen)))
        bands = [replace(b, limits=b.limits[chosen] * hidden[:, None]) for b in line.bands]
        return line.x[chosen], line.y[chosen] * hidden, bands

    joined = np.flatnonzero(~apart)
    x = line.x[joined, None]
    crossing = ((x[:-1] <= gaps[:, 0]) & (x[1:] >= gaps[:, 1])).any(axis=1)
    alone = joined[np.r_[True, crossing] & np.r_[crossing, True]] if crossing.any() else joined[:0]
    kinds = {
        f"separate {what}": np.flatnonzero(apart),
        "lone value": alone[~np.isnan(line.y[alone])],
    }
    marks = [Marks(label, *select(chosen)) for label, chosen in kinds.items() if len(chosen)]
    # Matplotlib breaks a line at a NaN, so one is inserted at each gap.
    after = np.flatnonzero(crossing) + 1
    kept = np.insert(joined, after, joined[after])
    x, y, bands = select(kept, np.insert(np.zeros(len(joined), dtype=bool), after, True))
    boundary, shaky = line.boundary[kept], line.shaky[kept]
    return replace(line, x=x, y=y, boundary=boundary, shaky=shaky, bands=bands, marks=marks)


def shaky_points(at: Evaluation) -> tuple[Bools, str]:
    """Mark the unreliable estimates and short stretches between them, and give the main cause."""
    (n_obs, _, df), defined = at.counts(), ~np.isnan(at.estimate)
    thin, few = ~(df >= FEW_EFFECTIVE_CLUSTERS) & (n_obs > 0), at.fewest_clusters() < FEW_CLUSTERS
    one_sided = at.bridged | at.extrapolating
    causes = {
        "thin: an arm is nearly absent": at.scarce,
        "too few clusters": thin & few & ~at.scarce,
        "a few clusters dominate": thin & ~few & ~one_sided & ~at.scarce,
        "extrapolated": one_sided & ~(thin & few) & ~at.scarce,
    }
    shaky = (thin | one_sided | at.scarce) & defined
    closed = scipy.ndimage.binary_closing(shaky, np.ones(len(shaky) // _SHORT + 1))
    doubt = max(causes, key=lambda cause: np.count_nonzero(causes[cause] & defined))
    return shaky | (closed & ~at.apart & defined), doubt
