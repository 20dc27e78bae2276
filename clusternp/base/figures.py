"""What goes into the plots of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._options import Backdrop, check_alpha, choose
from clusternp._typing import Floats, Seed
from clusternp.base.prediction import Prediction
from clusternp.data.points import Points, slice_points
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError
from clusternp.report.curve_plots import Band, Cloud, Line, Panel, draw_contour
from clusternp.report.notes import place
from clusternp.report.numbers import INTERVAL_NAMES, level

if TYPE_CHECKING:
    from clusternp.base.results import Results

_MOST_POINTS_SHOWN = 5000
_CONTOUR_SIZE = 60


def slices(sample: Sample, window: Floats) -> list[Points]:
    """Return the points of each regressor's panel."""
    size = 200 if sample.dimension == 1 else 100
    return [
        Points(part)
        for part in np.split(slice_points(sample, window, size).values, sample.dimension)
    ]


def slice_title(sample: Sample, points: Points, q: int) -> str:
    """Say where the other regressors are held."""
    others = sample.x_names[:q] + sample.x_names[q + 1 :]
    if len(others) > 2:
        return "others at their medians"
    return f"at {place(others, np.delete(points.values[0], q))}" if others else ""


def line_of(
    label: str, q: int, predictions: Sequence[Prediction], alpha: float, band: bool, rng: Seed
) -> Line:
    """Turn predictions at the same points, one per interval type, into a curve with bands."""
    first, percent = predictions[0], level(check_alpha(alpha))
    bands = [
        Band(f"{percent} pointwise {INTERVAL_NAMES[each.cov_type]}", each.conf_int(alpha))
        for each in predictions
    ]
    if band:
        name = f"{percent} uniform band ({INTERVAL_NAMES[first.cov_type]})"
        bands.append(Band(name, first.conf_band(alpha, rng), uniform=True))
    return Line(label, first.points[:, q], first.predicted, first.boundary, bands)


def _cloud(results: "Results", line: Line, q: int, style: str) -> Cloud | None:
    sample = results.model._sample
    rows = sample.rows
    if style == "none" or (sample.y is None and sample.dimension > 1):
        return None
    if sample.y is None:
        return Cloud("histogram", "histogram", rows.lead, rows.y, rows.weight)
    y, what = rows.y + sample.y_centre, "data"
    if sample.dimension > 1:
        # Raw outcomes vary with the other regressors too, and would not follow the slice.
        along = np.interp(rows.x[:, q], line.x, line.y, left=np.nan, right=np.nan)
        y, what = along + results._sorted_residuals(), "partial residuals"
    if style == "auto":
        crowded = len(rows) > _MOST_POINTS_SHOWN or len(np.unique(y)) <= 5
        style = (
            "bins" if crowded or sample.dimension > 1 or sample.weights is not None else "points"
        )
    label = what if style == "points" else "binned means" if what == "data" else f"binned {what}"
    return Cloud(style, label, rows.x[:, q], y, rows.weight)


def fit_panels(
    results: "Results",
    *,
    cov_type: str | Sequence[str] | None,
    alpha: float,
    band: bool,
    deriv: int,
    data: str,
    rng: Seed,
    at: Any = None,
) -> list[Panel]:
    """Return one panel per regressor."""
    sample, style = results.model._sample, choose("data", data, Backdrop)
    several = isinstance(cov_type, list | tuple) and len(cov_type) > 0
    cov_types = [results._cov_type(each) for each in (cov_type if several else [cov_type])]  # type: ignore[union-attr]
    panels = []
    for q, points in enumerate(results._plot_points(at)):
        evaluation = results._evaluate(points, deriv, q)
        predictions = [results._prediction(evaluation, each) for each in cov_types]
        line = line_of(results._estimator, q, predictions, alpha, band, rng)
        name, y_label = sample.x_names[q], sample.y_name
        if deriv:
            order = ("slope", "second derivative", "third derivative")[deriv - 1]
            y_label = f"{order} of {y_label}" + f" in {name}" * (sample.dimension > 1)
        else:
            line = replace(line, cloud=_cloud(results, line, q, style))
        panels.append(Panel(name, y_label, [line], slice_title(sample, points, q), deriv > 0))
    return panels


def overlay(panel_sets: Sequence[Sequence[Panel]], labels: Sequence[str]) -> list[Panel]:
    """Put the curves of several fits on shared panels."""
    merged = []
    for panels in zip(*panel_sets, strict=True):
        lines = [replace(p.lines[0], label=label) for p, label in zip(panels, labels, strict=True)]
        same_place = len({panel.title for panel in panels}) == 1
        title = panels[0].title if same_place else "others at their medians"
        merged.append(replace(panels[0], lines=lines, title=title))
    return merged


def contour(results: "Results", ax: Any) -> Any:
    """Draw the surface over the weight window."""
    sample = results.model._sample
    if sample.dimension != 2:
        raise InputError(
            f"kind='contour' needs two regressors, not {sample.dimension}. Use slices."
        )
    first, second = (np.linspace(a, b, _CONTOUR_SIZE) for a, b in results.bandwidth.window)
    points = Points(np.column_stack([axis.ravel() for axis in np.meshgrid(first, second)]))
    heights = results._estimate(points).reshape(len(second), len(first))
    return draw_contour(
        first, second, heights, (sample.x_names[0], sample.x_names[1], sample.y_name), ax
    )
