"""What lies under a curve: its rows, their binned means, or a histogram."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.bandwidth.density import rounding_steps
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Fitted
from clusternp.exceptions import InputError
from clusternp.losses.quantile import Quantile, weighted_quantiles
from clusternp.report.figures.limits import vertical_extent
from clusternp.report.figures.parts import Cloud, Histogram, Line
from clusternp.report.log_scale import evenly_in_logs

# More points than this would merge into a blot, and more bins would be as noisy as the points.
_MOST_POINTS, _MOST_BINS = 2000, 40
# Rows are shown only if the curve and its intervals span this share of the rows' vertical range.
# Otherwise the curve would look flat, so binned means are shown instead.
_LEAST_FILLED = 0.5
# No value counts for more than this share of the rows when bins are laid out, or a mass point would
# use up most of the bins.
_LARGEST_SHARE = 0.05


def bin_count(rows: int) -> int:
    """Return how many bins suit a number of rows."""
    return int(np.clip(2 * rows ** (1 / 3), 8, _MOST_BINS))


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
        edges = start + width * np.arange(max(1, round((high - start) / width)) + 1)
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


def means_by_bin(which: Ints, x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the weighted means of x and y in each bin that has rows."""
    mass = np.bincount(which, weight)
    x, y = (np.bincount(which, weight * each)[mass > 0] / mass[mass > 0] for each in (x, y))
    return x, y


def _binned(x: Floats, y: Floats, weight: Floats, loss: Quantile | None) -> tuple[Floats, Floats]:
    """Return the means, or quantiles, in bins of about equal counts or at each of a few values."""
    values, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    if len(values) > min(_MOST_BINS, len(x) / 5):
        shares = np.minimum(counts, np.ceil(_LARGEST_SHARE * len(x)))
        middles = (shares.cumsum() - shares / 2) / shares.sum()
        most = np.inf if loss is None else max(2 * len(x) // loss.fewest_rows, 2)
        which = (middles * min(bin_count(len(x)), most)).astype(int)[which]
    places, means = means_by_bin(which, x, y, weight)
    if loss is None:
        return places, means
    bins = (which == k for k in np.unique(which))
    return places, np.array([weighted_quantiles(y[k], weight[k], loss.level) for k in bins])


def _rows_suit(sample: ModelSample, line: Line, x: Floats, y: Floats) -> bool:
    """Whether the rows can be drawn as points without hiding the curve."""
    if len(x) > _MOST_POINTS or sample.dimension > 1 or sample.weights is not None:
        return False
    stacked = min(len(np.unique(x)), len(np.unique(y))) <= min(_MOST_BINS, len(x) / 5)
    return not stacked and np.ptp(vertical_extent(line)) >= _LEAST_FILLED * np.ptp(y)


def _of_outcome(
    fitted: Fitted, line: Line, q: int, style: str, base: float, adjusted: bool
) -> Cloud | None:
    """Return the rows of a fit's least-squares form, or what they give in bins."""
    plain, loss, (low, high) = fitted.by_least_squares, fitted.sample.quantile, line.span
    whole, sample = plain.sample, plain.sample.on_curve
    rows = whole.rows
    x, y = rows.x[:, q], rows.y + (whole.y_centre - base)
    what = "adjusted outcome" if adjusted else "data"
    if sample.dimension > 1 or sample.treatment is not None:
        # Raw outcomes vary with the other variables too, and would not follow the curve.
        # They are left out where the curve is unreliable, since they would only repeat its swings.
        sound = line.y if line.shaky.all() else np.where(line.shaky, np.nan, line.y)
        along = np.interp(x, line.x, sound, left=np.nan, right=np.nan)
        y, what = along + (fitted if loss else plain).residuals(), "partial residuals"
    # With data="points" the rows beyond the curve are drawn too, except for far outliers.
    margin = high - low if style == "points" else 1e-9 * (high - low)
    shown = (x >= low - margin) & (x <= high + margin) & np.isfinite(y)
    if whole.idle is not None:
        shown &= ~whole.idle[whole.order]
    if not shown.any():
        return None
    if style == "points" or (style == "auto" and _rows_suit(sample, line, x[shown], y[shown])):
        return Cloud("points", what, x[shown], y[shown])
    shown &= whole.separate_code(x) < 0
    label = "binned means" if what == "data" else f"binned {what}"
    label = label if loss is None else f"{loss.scale_names['mean']}s in bins"
    return Cloud("bins", label, *_binned(x[shown], y[shown], rows.weight[shown], loss))


def _with_family(fitted: Fitted, line: Line, q: int, style: str, base: float) -> Cloud | None:
    """Return the adjusted outcome, or on the link's scale its binned means."""
    sample, plain = fitted.sample, fitted.by_least_squares
    adjusted = sample.first_step is not None
    if fitted.which == "mean":
        return _of_outcome(fitted, line, q, style, base, adjusted)
    if sample.dimension > 1 or sample.treatment is not None:
        # Partial residuals exist only on the outcome's scale.
        return None
    if style == "points":
        raise InputError(
            f"data='points': an outcome at a limit has no place on the scale of "
            f"which={fitted.which!r}. Use 'bins' or 'none'."
        )
    if (cloud := _of_outcome(fitted, line, 0, "bins", 0.0, adjusted)) is None:
        return None
    y = sample.loss.index(cloud.y) - base
    # A mean that is at a limit, but for rounding, is left out.
    shown = sample.loss.slope(y + base) > 1e-12 * plain.sample.y_centre
    return replace(cloud, x=cloud.x[shown], y=(np.exp(y) if fitted.which == "ratio" else y)[shown])


def backdrop(
    fitted: Fitted, line: Line, q: int, style: str, base: float, shift: float | None
) -> Cloud | None:
    """Return what lies under a line that has had `base` subtracted. A log axis has a `shift`."""
    sample = fitted.sample
    if style == "none" or (sample.y is None and sample.dimension > 1):
        return None
    if sample.y is None:
        return _histogram(sample, (line.x[0], line.x[-1]), shift) if len(line.x) else None
    if sample.family is not None:
        cloud = _with_family(fitted, line, q, style, base)
    else:
        cloud = _of_outcome(fitted, line, q, style, base, sample.first_step is not None)
    if cloud is None or shift is None:
        return cloud
    on_axis = (cloud.x >= 0) & (cloud.x + shift > 0)
    return replace(cloud, x=cloud.x[on_axis], y=cloud.y[on_axis])
