"""What goes into the plots of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._options import AxisScale, Backdrop, check_alpha, choose, generator, true_or_false
from clusternp._typing import Seed
from clusternp.data.grids import median_point, with_median
from clusternp.data.irregular import within
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.estimators.base import Fitted
from clusternp.estimators.derived.original_units import logarithm_for, time_factor
from clusternp.estimators.derived.relative import reference_point
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.levels import Levels
from clusternp.estimators.queries import (
    about_level,
    as_ratio,
    estimates_for,
    level_share,
    separate_means,
)
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.diagnostics import variance_parts
from clusternp.estimators.regression.linear import linear_values
from clusternp.estimators.sensitivity import Refits, held_at
from clusternp.exceptions import InputError
from clusternp.inference.sandwich import linearising
from clusternp.report.figures.backdrop import arm_histograms, backdrop
from clusternp.report.figures.canvas import LITERAL, axes_for, figure_of
from clusternp.report.figures.curves import draw_contour, draw_panels
from clusternp.report.figures.diagnostics import draw_criterion, draw_variance, draw_windows
from clusternp.report.figures.labels import (
    interval_name,
    labelled_panel,
    outcome_name,
    plain_outcome,
    regressor_names,
    relative_label,
)
from clusternp.report.figures.parts import Band, Line, Look, Marks, Overlay, Panel
from clusternp.report.figures.points import (
    broken,
    gaps_of,
    is_at_values,
    plot_points,
    shaky_points,
    slices,
    spanning,
    through,
)
from clusternp.report.log_scale import shift_for
from clusternp.report.numbers import (
    DERIVATIVE_NAMES,
    TYPESET_NAMES,
    lengths,
    level,
    multiple,
    readable,
    window_measure,
)
from clusternp.report.text.alerts import lost_point_notes
from clusternp.report.text.note import warn_of
from clusternp.report.text.slopes import linear_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTOUR_SIZE = 60
# If the level that fixed effects leave a curve has this share of its variance, it would hide how
# well the shape is known. The intervals are then those of the differences from the median.
_DOMINANT = 0.5


@dataclass(frozen=True, kw_only=True)
class Request(Look):
    """The arguments of ``plot_fit``, as the user gave them."""

    alpha: float
    cov_type: str | Sequence[str] | None = None
    band: bool = False
    deriv: int = 0
    data: str = "none"
    at: Any = None
    relative_to: Any = None
    units: str = "formula"
    rng: Seed = None
    approximate: bool = True
    linear: bool = False
    level: bool | None = True
    xscale: str = "linear"

    def logged(self, sample: ModelSample) -> list[int]:
        """Return the regressors that ``xscale`` gives a log axis, if ``units`` does not."""
        if choose("xscale", self.xscale, AxisScale) == "linear":
            return []
        return [q for q in range(sample.dimension) if not logarithm_for(sample, q, self.units)]

    def log_shift(self, sample: ModelSample, q: int, line: Line) -> float | None:
        """Return what a line's log axis adds before taking logs, or None if it has none."""
        return shift_for(sample, q, line.span[0]) if q in self.logged(sample) else None


def _line(
    label: str, q: int, estimates: Sequence[Estimates], request: Request, sample: ModelSample
) -> Line:
    """Turn estimates at the same points, one per interval type, into a curve with bands."""
    first, alpha = estimates[0], check_alpha(request.alpha)
    bands = []
    for each in estimates:
        note = ", interpolated" if each.evaluation.interpolated else ""
        name = interval_name(alpha, each.cov_type, not request.level) + note
        bands.append(Band(name, each.interval(alpha)))
    if request.band:
        name = f"{level(alpha)} uniform band ({TYPESET_NAMES[first.cov_type]})"
        rng = generator(request.rng)
        warn_of(lost_point_notes(first.lost()))
        bands.append(Band(name, first.band(alpha, rng), uniform=True))
    at = first.evaluation
    x, (shaky, doubt) = at.points.values[:, q], shaky_points(at)
    line = Line(label, x, first.predicted, at.boundary, shaky, bands, doubt=doubt)
    gaps = gaps_of(at.fits)
    if is_at_values(sample, q, x):
        line, gaps = replace(line, at_values=True), gaps[:0]
    line = broken(line, at.apart, gaps, "mean" if sample.quantile is None else "quantile")
    # A density's separate values are shares, which its axis does not measure.
    return replace(line, marks=[]) if at.fitted.sample.y is None else line


def _shares(fitted: Fitted, alpha: float) -> list[Marks]:
    """Mark each separate value of a density on the x axis, and give its share in the legend."""
    found, (name,) = separate_means(fitted), regressor_names(fitted.sample)
    rows = zip(fitted.sample.separate, found.predicted, *found.interval(alpha).T, strict=True)
    return [
        Marks(
            f"{name} = {fitted.sample.rulers[0].literal(x)}: {share:.1%} [{low:.1%}, {high:.1%}]",
            np.array([x]),
            np.zeros(1),
        )
        for x, share, low, high in rows
    ]


def linear_overlay(
    fitted: Fitted, points: Points, q: int, request: Request, reference: Points | None
) -> Overlay:
    """Return the linear benchmark, on the scale of the curve at those points."""
    if not isinstance(fitted, Curve) or request.deriv > 1:
        raise InputError("linear=True draws a regression's line, or its slope. Leave it out here.")
    x = points.values if reference is None else np.r_[points.values, reference.values]
    values = linear_values(fitted, x, request.deriv, q)
    if request.deriv and (logarithm := logarithm_for(fitted.sample, q, request.units)):
        values = values * logarithm.slope(x[:, q])
    values = values * time_factor(fitted.sample, (request.deriv, q), request.units)
    values = values if reference is None else values[:-1] - values[-1]
    values = np.exp(values) if fitted.which == "ratio" else values
    return Overlay(linear_name(fitted), points.values[:, q], values, "line")


def with_level(fits: Sequence[Fitted], request: Request) -> Request:
    """Decide, unless the user has, whether the intervals include the error of the level."""
    if request.deriv or request.relative_to is not None or any(fit.anchor for fit in fits):
        return replace(request, level=True)
    if request.level is not None:
        return replace(request, level=true_or_false("level", request.level))
    return replace(request, level=bool(np.mean([*map(level_share, fits)]) < _DOMINANT))


def panels_of(fitted: Fitted, request: Request, outcome: str = "") -> list[Panel]:
    """Return one panel per regressor. `outcome` replaces the fit's own name for its curve."""
    sample, style, deriv = fitted.sample, choose("data", request.data, Backdrop), request.deriv
    asked, given, units = request.cov_type, request.relative_to, request.units
    if given is None and not deriv and fitted.anchor is not None:
        given = fitted.anchor
    several = asked if isinstance(asked, list | tuple) and asked else [asked]
    reference, panels = None if given is None else reference_point(fitted, given), []
    held = None if request.level else median_point(sample)
    with_means, quick = not deriv and sample.y is not None, request.approximate
    for q, points in enumerate(plot_points(fitted, request.at, with_means, request.logged(sample))):
        evaluation = fitted.evaluate(through(points, reference or held), deriv, q)
        estimates = [
            about_level(evaluation, held, each, quick)
            if held
            else estimates_for(evaluation, each, given, units, quick, linear=quick)
            for each in several
        ]
        line = _line(fitted.name, q, estimates, request, sample)
        if sample.y is None and sample.separate and reference is None:
            line = replace(line, marks=_shares(fitted, request.alpha))
        if request.linear:
            line = replace(line, overlays=[linear_overlay(fitted, points, q, request, reference)])
        shift = request.log_shift(sample, q, line)
        if sample.reports_effect:
            line = replace(line, arms=arm_histograms(sample, line, q, style, shift))
        elif not deriv and (reference is None or sample.y is not None):
            base = 0.0 if reference is None else fitted.estimate(reference)[0]
            line = replace(line, cloud=backdrop(fitted, line, q, style, base, shift))
        panel = labelled_panel(fitted, points, q, line, units, shift)
        y_label = outcome or panel.y_label
        if deriv:
            y_label = f"{DERIVATIVE_NAMES[deriv - 1]} of {y_label}"
            if sample.dimension > 1 or sample.is_transformed(q) or sample.rulers[q].unit:
                y_label += f" in {readable(estimates[0].evaluation.differentiated_in)}"
        if reference is not None:
            y_label = relative_label(y_label, sample, reference, units)
        zero_line = deriv > 0 or reference is not None or sample.reports_effect
        panels.append(replace(panel, y_label=y_label, zero_line=zero_line))
    return panels


def plot_fit(fitted: Fitted, request: Request, ax: Any) -> "Figure":
    """Draw the curve and its intervals over the data."""
    return draw_panels(panels_of(fitted, with_level([fitted], request)), request, ax)


def shared_panels(
    fits: Sequence[Fitted], labels: Sequence[str], request: Request, outcome: str = ""
) -> list[Panel]:
    """Return one panel per regressor, with a line for each fit."""
    merged, request = [], with_level(fits, request)
    for panels in zip(*(panels_of(fitted, request, outcome) for fitted in fits), strict=True):
        lines = [replace(p.lines[0], label=label) for p, label in zip(panels, labels, strict=True)]
        same_place = len({panel.title for panel in panels}) == 1
        title = panels[0].title if same_place else "others at their medians"
        shifts = [panel.log_shift for panel in panels if panel.log_shift is not None]
        shift = max(shifts, default=None)
        merged.append(replace(panels[0], lines=lines, title=title, log_shift=shift))
    return merged


def plot_together(
    fits: Sequence[Fitted], labels: Sequence[str], request: Request, ax: Any, outcome: str = ""
) -> "Figure":
    """Draw the curves of several fits on shared panels."""
    return draw_panels(shared_panels(fits, labels, request, outcome), request, ax)


def _outlined(line: Line) -> Line:
    """Keep a curve and the limits of its intervals, to stand beside another that has the rest."""
    bands = [replace(band, outlined=True) for band in line.bands]
    return replace(line, bands=bands, cloud=None, arms=())


def _refit_label(refits: Refits, k: int) -> str:
    held, name = held_at(refits.fits[k], refits.own), multiple(refits.factors[k])
    return name if held is None else f"{name}, held at × {held:.2f}"


def plot_sensitivity(found: Sequence[Refits], request: Request, ax: Any) -> "Figure":
    """Draw each level's refits together, with the one nearest to its own first."""
    panels = []
    for refits in found:
        order = np.argsort(np.abs(np.log(refits.factors)), kind="stable")
        labels = [_refit_label(refits, k) for k in order]
        own = replace(request, relative_to=refits.reference(request.relative_to, request.deriv))
        for panel in shared_panels([refits.fits[k] for k in order], labels, own):
            lines = [panel.lines[0], *map(_outlined, panel.lines[1:])]
            panels.append(replace(panel, lines=lines, title=refits.name(panel.title)))
    return draw_panels(panels, request, ax)


def plot_levels(levels: Levels, request: Request, ax: Any, outcome: str = "") -> "Figure":
    """Draw the curve of every level, relative to one point if some have no level of their own."""
    anchors = [fitted.anchor for fitted in levels.fits if fitted.anchor is not None]
    if anchors and request.relative_to is None and not request.deriv:
        request = replace(request, relative_to=anchors[0])
    request = replace(request, relative_to=with_median(levels.sample, request.relative_to))
    treatment, labels = levels.sample.treatment, levels.names
    if treatment is None or not treatment.several_arms:
        return plot_together(levels.fits, labels, request, ax, outcome)
    if len(levels.factors) == 1:
        labels = levels.labels
    labels = [f"{label} against {treatment.labels[0]}" for label in labels]
    name = plain_outcome(levels.sample)
    return plot_together(levels.fits, labels, request, ax, f"effect on {name}")


def plot_bandwidths(curve: Curve, request: Request, ax: Any) -> "Figure":
    """Draw the fits at the selected and at the undersmoothed bandwidth."""
    wide, narrow = (curve.rebuilt(curve.choice, bias) for bias in ("ignore", "undersmooth"))
    sizes = [lengths(curve.sample.rulers, each.bw) for each in (wide, narrow)]
    labels = f"selected, bw = {sizes[0]}", f"undersmoothed, bw = {sizes[1]}"
    return plot_together([wide, narrow], labels, request, ax)


def plot_difference(levels: Levels, first: Any, second: Any, request: Request, ax: Any) -> "Figure":
    """Draw one level's curve minus another's."""
    sample, window = levels.sample, levels.overlap(first, second)
    difference = levels.difference(first, second, request.cov_type)
    difference = replace(difference, cov_type=linearising(difference.cov_type))
    is_ratio = difference.first.which == "ratio"
    label = f"{levels.name(first)} {'against' if is_ratio else 'minus'} {levels.name(second)}"
    panels = []
    fits = difference.first, difference.second
    for fitted in fits:
        fitted.check_level()
    two_quantiles = len({fit.sample.quantile and fit.sample.quantile.level for fit in fits}) > 1
    # A spread is never zero, so a line there would only flatten it.
    is_spread = two_quantiles and not sample.levels and sample.treatment is None
    spans = spanning(sample, fits, window, sample.y is not None, request.logged(sample))
    for q, points in enumerate(spans):
        estimates = Estimates.of(as_ratio(difference.evaluate(points)), difference.cov_type)
        line = _line(label, q, [estimates], request, sample)
        shift = request.log_shift(sample, q, line)
        panel = labelled_panel(difference.first, points, q, line, request.units, shift)
        name = plain_outcome(sample) if two_quantiles else panel.y_label
        y_label = name if is_ratio else f"difference in {name}"
        panels.append(replace(panel, y_label=y_label, zero_line=not is_spread))
    return draw_panels(panels, request, ax)


def plot_contour(fitted: Fitted, request: Request, ax: Any) -> "Figure":
    """Draw the surface over the weight window, except where the fit extrapolates."""
    sample = fitted.sample
    given = request.cov_type, request.at, request.relative_to, request.color, request.label
    asked = (
        request.band,
        request.deriv,
        request.boundary,
        request.linear,
        request.level is False,
        request.units != "formula",
        request.xscale != "linear",
    )
    if any(asked) or any(each is not None for each in given):
        raise InputError("kind='contour' shows the estimate alone. Use slices for the rest.")
    if sample.dimension != 2:
        raise InputError(
            f"kind='contour' needs two regressors, not {sample.dimension}. Use slices."
        )
    fitted.check_level()
    first, second = (np.linspace(a, b, _CONTOUR_SIZE) for a, b in fitted.choice.window)
    points = Points(np.column_stack([axis.ravel() for axis in np.meshgrid(first, second)]))
    heights = fitted.estimate(points)
    # Correlated regressors leave corners without rows, whose wild estimates would set the colours.
    # Each check looks at the most extreme estimates, so it is repeated until it finds none.
    while (wild := fitted.extrapolates(points, heights)).any():
        heights = np.where(wild, np.nan, heights)
    heights = heights.reshape(len(second), len(first))
    labels = [*regressor_names(sample), outcome_name(fitted)]
    return draw_contour(first, second, heights, labels, sample.rulers, request, ax)


def plot_criterion(fitted: Fitted, ax: Any) -> "Figure":
    """Draw the cross-validation criterion."""
    names, rulers = regressor_names(fitted.sample), fitted.sample.rulers
    return draw_criterion(fitted.choice, fitted.bw, names, rulers, fitted.rule_name, ax)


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
    return draw_windows(
        lines, regressor_names(sample)[0], f"{name} of the window", sample.rulers[0], ax
    )


def plot_variance(curve: Curve, ax: Any) -> "Figure":
    """Draw the share of the variance that comes from clustering."""
    shares = []
    for q, points in enumerate(plot_points(curve, None, with_means=False)):
        at = curve.evaluate(points)
        share, nowhere = variance_parts(at)["cluster_share"], np.zeros(len(points), dtype=bool)
        line = Line("", points.values[:, q], share, nowhere, nowhere)
        line = broken(line, at.apart, gaps_of([curve]))
        shares.append((regressor_names(curve.sample)[q], line.x, line.y))
    return draw_variance(shares, curve.sample.rulers, ax)
