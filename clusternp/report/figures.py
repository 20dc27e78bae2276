"""What goes into the plots of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._options import Backdrop, check_alpha, choose, generator
from clusternp._typing import Floats, Seed
from clusternp.data.irregular import within
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.estimators.base import Fitted
from clusternp.estimators.curve import Curve
from clusternp.estimators.curve_diagnostics import variance_parts, with_bias
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.levels import Levels
from clusternp.estimators.relative import reference_point, relative, relative_cov_type
from clusternp.exceptions import InputError
from clusternp.report.alerts import warn_of_lost_points
from clusternp.report.canvas import LITERAL, axes_for, figure_of
from clusternp.report.curve_plots import Band, Cloud, Line, Panel, draw_contour, draw_panels
from clusternp.report.diagnostic_plots import draw_criterion, draw_variance, draw_windows
from clusternp.report.notes import place
from clusternp.report.numbers import DERIVATIVE_NAMES, INTERVAL_NAMES, level, listed, window_measure
from clusternp.report.plot_points import broken, gaps_of, plot_points, slices, spanning, through

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS_SHOWN = 5000
_CONTOUR_SIZE = 60


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of ``plot_fit``, as the user gave them."""

    alpha: float
    cov_type: str | Sequence[str] | None = None
    band: bool = False
    deriv: int = 0
    data: str = "none"
    at: Any = None
    relative_to: Any = None
    rng: Seed = None


def _slice_title(sample: Sample, points: Points, q: int) -> str:
    """Say where the other regressors are held."""
    others = sample.x_names[:q] + sample.x_names[q + 1 :]
    if len(others) > 2:
        return "others at their medians"
    return f"at {place(others, np.delete(points.values[0], q))}" if others else ""


def _line(
    label: str, q: int, estimates: Sequence[Estimates], request: Request, gaps: Floats
) -> Line:
    """Turn estimates at the same points, one per interval type, into a curve with bands."""
    first, alpha = estimates[0], check_alpha(request.alpha)
    bands = [
        Band(f"{level(alpha)} pointwise {INTERVAL_NAMES[each.cov_type]}", each.interval(alpha))
        for each in estimates
    ]
    if request.band:
        name = f"{level(alpha)} uniform band ({INTERVAL_NAMES[first.cov_type]})"
        rng = generator(request.rng)
        warn_of_lost_points(first)
        bands.append(Band(name, first.band(alpha, rng), uniform=True))
    at = first.evaluation
    # An adaptive fit treats its edges like any other point.
    boundary = at.boundary & (not at.fitted.adaptive)
    line = Line(label, at.points.values[:, q], first.predicted, boundary, bands)
    return broken(line, at.apart, gaps)


def _cloud(fitted: Fitted, line: Line, q: int, style: str, base: float) -> Cloud | None:
    """Return what lies under a line that has had `base` subtracted."""
    sample = fitted.sample.on_curve
    rows = sample.rows
    if style == "none" or (sample.y is None and sample.dimension > 1):
        return None
    if sample.y is None:
        return Cloud("histogram", "histogram", rows.lead, rows.y, rows.weight)
    y, what = rows.y + (sample.y_centre - base), "data"
    if sample.first_step is not None:
        what = "adjusted outcome"
    if sample.dimension > 1:
        # Raw outcomes vary with the other regressors too, and would not follow the slice.
        along = np.interp(rows.x[:, q], line.x, line.y, left=np.nan, right=np.nan)
        y, what = along + fitted.residuals(), "partial residuals"
    if style == "auto":
        crowded = len(rows) > _MOST_POINTS_SHOWN or len(np.unique(y)) <= 5
        binned = crowded or sample.dimension > 1 or sample.weights is not None
        style = "bins" if binned else "points"
    if style == "points" and fitted.sample.separate:
        rows, y = fitted.sample.rows, fitted.sample.rows.y + (fitted.sample.y_centre - base)
    label = what if style == "points" else "binned means" if what == "data" else f"binned {what}"
    return Cloud(style, label, rows.x[:, q], y, rows.weight)


def _panels(fitted: Fitted, request: Request) -> list[Panel]:
    """Return one panel per regressor."""
    sample, style, deriv = fitted.sample, choose("data", request.data, Backdrop), request.deriv
    asked = request.cov_type
    several = asked if isinstance(asked, list | tuple) and asked else [asked]
    given, panels = request.relative_to, []
    reference = None if given is None else reference_point(fitted, given)
    for q, points in enumerate(plot_points(fitted, request.at, with_means=not deriv)):
        evaluation, base = fitted.evaluate(through(points, reference), deriv, q), 0.0
        if reference is None:
            estimates = [Estimates.of(evaluation, fitted.interval_type(each)) for each in several]
        else:
            cov_types = [relative_cov_type(fitted, each) for each in several]
            changes = [relative(evaluation, reference, each) for each in cov_types]
            estimates = list(map(Estimates.of, changes, cov_types))
            base = changes[0].second.estimate[0]
        line = _line(fitted.name, q, estimates, request, gaps_of([fitted]))
        name, y_label = sample.x_names[q], sample.y_name
        if deriv:
            y_label = f"{DERIVATIVE_NAMES[deriv - 1]} of {y_label}"
            if sample.dimension > 1:
                y_label += f" in {name}"
        elif reference is None or sample.y is not None:
            line = replace(line, cloud=_cloud(fitted, line, q, style, base))
        if reference is not None:
            y_label += f", relative to {place(sample.x_names, reference.values[0])}"
        zero_line = deriv > 0 or reference is not None
        panels.append(Panel(name, y_label, [line], _slice_title(sample, points, q), zero_line))
    return panels


def plot_fit(fitted: Fitted, request: Request, ax: Any) -> "Figure":
    """Draw the curve and its intervals over the data."""
    return draw_panels(_panels(fitted, request), ax)


def plot_together(
    fits: Sequence[Fitted], labels: Sequence[str], request: Request, ax: Any
) -> "Figure":
    """Draw the curves of several fits on shared panels."""
    merged = []
    for panels in zip(*(_panels(fitted, request) for fitted in fits), strict=True):
        lines = [replace(p.lines[0], label=label) for p, label in zip(panels, labels, strict=True)]
        same_place = len({panel.title for panel in panels}) == 1
        title = panels[0].title if same_place else "others at their medians"
        merged.append(replace(panels[0], lines=lines, title=title))
    return draw_panels(merged, ax)


def plot_bandwidths(curve: Curve, request: Request, ax: Any) -> "Figure":
    """Draw the fits at the selected and at the undersmoothed bandwidth."""
    wide, narrow = with_bias(curve, "ignore"), with_bias(curve, "undersmooth")
    labels = f"selected, bw = {listed(wide.bw)}", f"undersmoothed, bw = {listed(narrow.bw)}"
    return plot_together([wide, narrow], labels, request, ax)


def plot_difference(levels: Levels, first: Any, second: Any, request: Request, ax: Any) -> "Figure":
    """Draw one level's curve minus another's."""
    sample, window = levels.sample, levels.overlap(first, second)
    difference = levels.difference(first, second, request.cov_type)
    label, panels = f"{levels.name(first)} minus {levels.name(second)}", []
    gaps = gaps_of([difference.first, difference.second])
    for q, points in enumerate(spanning(sample, gaps, window, with_means=True)):
        estimates = Estimates.of(difference.evaluate(points), difference.cov_type)
        lines = [_line(label, q, [estimates], request, gaps)]
        title = _slice_title(sample, points, q)
        y_label = f"difference in {sample.y_name}"
        panels.append(Panel(sample.x_names[q], y_label, lines, title, zero_line=True))
    return draw_panels(panels, ax)


def plot_contour(fitted: Fitted, ax: Any) -> "Figure":
    """Draw the surface over the weight window."""
    sample = fitted.sample
    if sample.dimension != 2:
        raise InputError(
            f"kind='contour' needs two regressors, not {sample.dimension}. Use slices."
        )
    first, second = (np.linspace(a, b, _CONTOUR_SIZE) for a, b in fitted.choice.window)
    points = Points(np.column_stack([axis.ravel() for axis in np.meshgrid(first, second)]))
    heights = fitted.estimate(points).reshape(len(second), len(first))
    labels = sample.x_names[0], sample.x_names[1], sample.y_name
    return draw_contour(first, second, heights, labels, ax)


def plot_criterion(fitted: Fitted, ax: Any) -> "Figure":
    """Draw the cross-validation criterion."""
    return draw_criterion(fitted.choice, fitted.bw, fitted.sample.x_names, fitted.rule_name, ax)


def plot_criteria(levels: Levels, ax: Any) -> "Figure":
    """Draw each level's criterion, one panel per level and regressor."""
    d = levels.sample.dimension
    axes = axes_for(ax, len(levels.fits) * d, share_y=False)
    for number, (name, fitted) in enumerate(zip(levels.names, levels.fits, strict=True)):
        plot_criterion(fitted, axes[number * d : (number + 1) * d])
        axes[number * d].set_title(name, fontsize="medium", **LITERAL)
    return figure_of(axes[0])


def plot_windows(fits: Sequence[Fitted], labels: Sequence[str], ax: Any) -> "Figure":
    """Draw each fit's half-width across its weight window."""
    sample, kernel, lines = fits[0].sample, fits[0].kernel, []
    if sample.dimension > 1:
        raise InputError("plot_window() is for one regressor. With several, read res.bw.")
    name, scale = window_measure(kernel)
    for label, fitted in zip(labels, fits, strict=True):
        (points,) = slices(fitted.sample, fitted.choice.window)
        x, size = points.values[:, 0], scale * fitted.bw_at(points)[:, 0]
        lines.append((label, x, np.where(within(x, gaps_of([fitted])), np.nan, size)))
    return draw_windows(lines, sample.x_names[0], f"{name} of the window", ax)


def plot_variance(curve: Curve, ax: Any) -> "Figure":
    """Draw the share of the variance that comes from clustering."""
    shares = []
    for q, points in enumerate(plot_points(curve, None, with_means=False)):
        at = curve.evaluate(points)
        line = Line("", points.values[:, q], variance_parts(at)["cluster_share"], at.boundary)
        line = broken(line, at.apart, gaps_of([curve]))
        shares.append((curve.sample.x_names[q], line.x, line.y))
    return draw_variance(shares, ax)
