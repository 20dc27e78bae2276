"""What lies under a curve: its rows, their binned means, or a histogram."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.density import rounding_steps
from clusternp.data.binning import bin_count, bin_means, bin_starts, has_few_values, shown_count
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Fitted
from clusternp.estimators.regression.bins import bins_within
from clusternp.estimators.regression.curve import Curve
from clusternp.exceptions import InputError
from clusternp.losses.quantile import weighted_quantiles
from clusternp.report.figures.labels import bins_name
from clusternp.report.figures.limits import vertical_extent
from clusternp.report.figures.parts import Cloud, Histogram, Line
from clusternp.report.log_scale import evenly_in_logs

# More points than this would merge into a blot.
_MOST_POINTS = 2000
# Rows are shown only if the curve and its intervals span this share of the rows' vertical range.
# Otherwise the curve would look flat, so binned means are shown instead.
_LEAST_FILLED = 0.5


def _edges(
    sample: ModelSample, q: int, span: tuple[float, float], bins: int, shift: float | None
) -> Floats:
    """Return bins that look equally wide, on a log axis too if there is a `shift`."""
    (low, high), step = span, rounding_steps(sample)[q]
    edges = np.linspace(low, high, bins + 1)
    if shift is not None:
        edges = np.r_[low, evenly_in_logs(low, high, shift, bins + 1), high]
        if step:
            # Each edge moves to midway between two rounded values, unless that is off the axis.
            origin = sample.support[q, 0] + step / 2
            edges = np.unique(origin + step * np.floor((edges - origin) / step))
            edges = edges[edges + shift > 0]
    elif step:
        # Bins that hold unequal numbers of rounded values would look like a comb.
        values, width = sample.distinct[q][0], np.ceil((edges[1] - low) / step) * step
        start = values[np.abs(values - low).argmin()] - step / 2
        edges = start + width * np.arange(max(1, np.ceil((high - start) / width)) + 1)
    return edges


def _histogram(whole: ModelSample, span: tuple[float, float], shift: float | None) -> Cloud | None:
    if span[0] == span[1]:
        return None
    edges = _edges(whole.on_curve, 0, span, bin_count(8 * len(whole.on_curve)), shift)
    weights = whole.rows.weight * (whole.separate_code(whole.rows.lead) < 0)
    mass = np.histogram(whole.rows.lead, edges, weights=weights)[0]
    return Cloud("histogram", "histogram", edges, mass / np.diff(edges) / len(whole))


def arm_histograms(
    sample: ModelSample, line: Line, q: int, style: str, shift: float | None
) -> list[Histogram]:
    """Return the regressor's distribution in each arm, or below and above the median dose."""
    treatment, rows, (low, high) = sample.treatment, sample.rows, line.span
    if style not in ("auto", "none"):
        raise InputError(f"data={style!r}: no row shows an effect. Use 'auto' or 'none'.")
    if style == "none" or treatment is None or low == high:
        return []
    d = treatment.values[sample.order]
    cut = min(np.median(d), d[d < d.max()].max())
    names = [f"{treatment.name} {sign} {cut:.3g}" for sign in "≤>"]
    edges = _edges(sample.on_curve, q, line.span, bin_count(len(sample)), shift)
    found: list[Histogram] = []
    for name, chosen in zip(
        treatment.arm_names if treatment.binary else names, (d <= cut, d > cut), strict=True
    ):
        weights = rows.weight[chosen] / rows.weight[chosen].sum()
        mass = np.histogram(rows.x[chosen, q], edges, weights=weights)[0]
        widths = np.diff(edges if shift is None else np.log(edges + shift))
        found.append(Histogram(f"rows with {name}", edges, mass / widths, not found))
    return found


def _rows_suit(sample: ModelSample, line: Line, x: Floats, y: Floats) -> bool:
    """Whether the rows can be drawn as points without hiding the curve."""
    if len(x) > _MOST_POINTS or sample.dimension > 1 or sample.weights is not None:
        return False
    stacked = has_few_values(min(len(np.unique(x)), len(np.unique(y))), len(x))
    return not stacked and np.ptp(vertical_extent(line)) >= _LEAST_FILLED * np.ptp(y)


def _rows_under(fitted: Fitted, line: Line, q: int, style: str, base: float) -> Cloud | None:
    """Return the rows of a fit's least-squares form, as their partial residuals if need be."""
    plain, (low, high) = fitted.by_least_squares, line.span
    sample = plain.sample
    x, y = sample.rows.x[:, q], sample.rows.y + (sample.y_centre - base)
    what = "data" if fitted.sample.first_step is None else "adjusted outcome"
    if sample.dimension > 1 or sample.treatment is not None:
        # Raw outcomes vary with the other variables too, and would not follow the curve.
        # They are left out where the curve is unreliable, since they would only repeat its swings.
        sound = line.y if line.shaky.all() else np.where(line.shaky, np.nan, line.y)
        along = np.interp(x, line.x, sound, left=np.nan, right=np.nan)
        residuals = (fitted if fitted.sample.quantile else plain).residuals()
        y, what = along + residuals, "partial residuals"
    # With data="points" the rows beyond the curve are drawn too, except for far outliers.
    margin = high - low if style == "points" else 1e-9 * (high - low)
    shown = (x >= low - margin) & (x <= high + margin) & np.isfinite(y)
    if sample.idle is not None:
        shown &= ~sample.idle[sample.order]
    if not shown.any():
        return None
    if sample.dimension == 1 or style == "points":
        return Cloud("points", what, x[shown], y[shown])
    order = np.flatnonzero(shown)[np.argsort(x[shown])]
    x, y, weight = x[order], y[order], sample.rows.weight[order]
    starts, loss = bin_starts(x, weight, shown_count(x)), fitted.sample.quantile
    if loss is None:
        return Cloud("bins", f"binned {what}", *(bin_means(starts, v, weight) for v in (x, y)))
    each = zip(np.split(y, starts[1:]), np.split(weight, starts[1:]), strict=True)
    heights = np.array([weighted_quantiles(*own, loss.level) for own in each])
    return Cloud("bins", bins_name(fitted), bin_means(starts, x, weight), heights)


def _bins_under(curve: Curve, line: Line, base: float) -> Cloud | None:
    """Return the fit in bins across the line. Separate values have their own marks."""
    rounding = 1e-9 * np.ptp(line.span)
    if (found := bins_within(curve, line.span[0] - rounding, line.span[1] + rounding)) is None:
        return None
    with curve.working():
        y = found.evaluate().as_reported().estimate - base
    shown = np.isfinite(y) & (curve.sample.separate_code(found.centres) < 0)
    y = np.exp(y) if curve.which == "ratio" else y
    return Cloud("bins", bins_name(curve), found.centres[shown], y[shown])


def _of_outcome(fitted: Fitted, line: Line, q: int, style: str, base: float) -> Cloud | None:
    """Return the rows or their bins, whichever is asked for or suits the line."""
    sample, has_rows = fitted.sample, fitted.which == "mean"
    if style == "points" and not has_rows:
        raise InputError(
            f"data='points': an outcome at a limit has no place on the scale of "
            f"which={fitted.which!r}. Use 'bins' or 'none'."
        )
    if style == "points" or sample.dimension > 1 or not isinstance(fitted, Curve):
        return _rows_under(fitted, line, q, style, base) if has_rows else None
    if style == "auto" and has_rows and len(sample) <= 2 * _MOST_POINTS:
        rows = _rows_under(fitted, line, q, style, base)
        if rows is not None and _rows_suit(fitted.by_least_squares.sample, line, rows.x, rows.y):
            return rows
    return _bins_under(fitted, line, base)


def backdrop(
    fitted: Fitted, line: Line, q: int, style: str, base: float, shift: float | None
) -> Cloud | None:
    """Return what lies under a line that has had `base` subtracted. A log axis has a `shift`."""
    sample = fitted.sample
    if style == "none" or (sample.y is None and sample.dimension > 1):
        return None
    if sample.y is None:
        return _histogram(sample, (line.x[0], line.x[-1]), shift) if len(line.x) else None
    cloud = _of_outcome(fitted, line, q, style, base)
    if cloud is None or shift is None:
        return cloud
    on_axis = (cloud.x >= 0) & (cloud.x + shift > 0)
    return replace(cloud, x=cloud.x[on_axis], y=cloud.y[on_axis])
