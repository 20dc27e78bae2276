"""A binned scatter plot, with the curve or the line over it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp.data.points import Points
from clusternp.estimators.queries import about_level, estimates_for
from clusternp.estimators.regression.bins import binned, reference_bin
from clusternp.estimators.regression.curve import Curve
from clusternp.report.figures.contents import Request, linear_overlay, panels_of, with_level
from clusternp.report.figures.curves import draw_panels
from clusternp.report.figures.labels import (
    interval_name,
    labelled_panel,
    plain_outcome,
    relative_label,
)
from clusternp.report.figures.parts import Band, Line, Overlay, Panel
from clusternp.report.text.alerts import bin_notes
from clusternp.report.text.note import warn_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A line is straight on the link's scale alone, so it is traced through this many points.
_LINE_POINTS = 100


def _curve_overlays(curve: Curve, request: Request) -> list[Overlay]:
    """Return the reliable part of the curve, with its uniform band if that was asked for."""
    (line,) = panels_of(curve, request)[0].lines
    sound = np.where(line.shaky & ~line.shaky.all(), np.nan, 1.0)
    bands = [Overlay(b.label, line.x, b.limits * sound[:, None], "band") for b in line.bands[1:]]
    return [Overlay(line.label, line.x, line.y * sound, "curve"), *bands]


def _panel(fit: Curve, label: str, request: Request, bins: Any, which: str, over: bool) -> Panel:
    found, curve = binned(fit, bins, which), fit.on_scale(which)
    reference, evaluation = reference_bin(fit, found, request.relative_to), found.evaluate()
    if reference is None and not request.level:
        estimates = about_level(evaluation, reference_bin(fit, found, "median"), request.cov_type)
    else:
        estimates = estimates_for(evaluation, request.cov_type, reference, "formula")
    warn_of(bin_notes(estimates))
    name = interval_name(request.alpha, estimates.cov_type, reference is None and not request.level)
    x, nowhere, overlays = found.centres, np.zeros(len(found.centres), dtype=bool), []
    if over:
        overlays += _curve_overlays(curve, replace(request, relative_to=reference, linear=False))
    if request.linear:
        along = Points(np.union1d(x, np.linspace(x[0], x[-1], _LINE_POINTS))[:, None])
        overlays.append(linear_overlay(curve, along, 0, request, reference))
    bands = [Band(name, estimates.interval(request.alpha))]
    line = Line(
        label, x, estimates.predicted, nowhere, nowhere, bands, overlays=overlays, joined=False
    )
    shift = request.log_shift(fit.sample, 0, line)
    panel = labelled_panel(curve, evaluation.points, 0, line, request.units, shift)
    if reference is None:
        return replace(panel, zero_line=fit.sample.reports_effect)
    y_label = relative_label(panel.y_label, fit.sample, reference, request.units, of_bin=True)
    return replace(panel, y_label=y_label, zero_line=True)


def plot_bins(
    fits: Sequence[Curve],
    labels: Sequence[str],
    request: Request,
    ax: Any,
    *,
    bins: Any,
    which: str,
    curve: bool,
) -> "Figure":
    """Draw each fit's bins on one pair of axes."""
    request, over = with_level(fits, request), curve or request.band
    each = [_panel(*pair, request, bins, which, over) for pair in zip(fits, labels, strict=True)]
    shifts = [panel.log_shift for panel in each if panel.log_shift is not None]
    if len({panel.y_label for panel in each}) > 1:
        sample, is_relative = fits[0].sample, request.relative_to is not None or fits[0].anchor
        name = f"effect on {plain_outcome(sample)}" if sample.treatment else plain_outcome(sample)
        each[0] = replace(each[0], y_label=name + (",\nrelative to one bin" if is_relative else ""))
    lines = [panel.lines[0] for panel in each]
    return draw_panels(
        [replace(each[0], lines=lines, log_shift=max(shifts, default=None))], request, ax
    )
