"""Several quantiles as a fan, like a growth chart."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._options import Backdrop, choose
from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import ByLevel
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.report.figures.backdrop import backdrop
from clusternp.report.figures.canvas import colour
from clusternp.report.figures.contents import Request, plot_levels, shared_panels
from clusternp.report.figures.curves import draw_panels
from clusternp.report.figures.labels import plain_outcome
from clusternp.report.figures.limits import vertical_extent
from clusternp.report.figures.parts import Cloud, Line, Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Up to this many rows are drawn under a fan by default. More would be a blot.
_MOST_ROWS = 30_000
# Rows are shown up to this share of the fan's height beyond it, so that outliers do not flatten it.
_ROOM_FOR_ROWS = 0.35


def _rows_under(lines: Sequence[Line], cloud: Cloud | None) -> Cloud | None:
    if cloud is None:
        return None
    low, high = np.quantile([vertical_extent(line) for line in lines], [0, 1])
    room, (left, right) = _ROOM_FOR_ROWS * (high - low), lines[0].span
    shown = (cloud.y >= low - room) & (cloud.y <= high + room)
    shown &= (cloud.x >= left) & (cloud.x <= right)
    return replace(cloud, x=cloud.x[shown], y=cloud.y[shown])


def _fan(fits: Sequence[Fitted], levels: Sequence[float], request: Request) -> list[Panel]:
    """Return the panels of one level's curves."""
    sample, style, panels = fits[0].sample, choose("data", request.data, Backdrop), []
    suits = sample.dimension == 1 and sample.weights is None and len(sample) <= _MOST_ROWS
    with_rows = style == "points" or (style == "auto" and suits)
    name = plain_outcome(sample)
    request = replace(request, data="bins" if style == "bins" else "none")
    for q, panel in enumerate(shared_panels(fits, [""] * len(fits), request, name)):
        lines = [
            replace(line, tag=f"{100 * level:.4g}%", stressed=level == 0.5)
            for line, level in zip(panel.lines, levels, strict=True)
        ]
        if with_rows:
            cloud = backdrop(fits[0], lines[0], q, "points", 0.0, panel.log_shift)
            lines[0] = replace(lines[0], cloud=_rows_under(lines, cloud))
        panels.append(replace(panel, lines=lines))
    return panels


def plot_quantiles(found: Quantiles, request: Request, ax: Any) -> "Figure":
    """Draw a fan for each level. Slopes, effects and changes have no order, and are no fan."""
    count, sample = len(found.parts), found.sample
    if request.deriv or request.relative_to is not None or sample.treatment is not None:
        name = plain_outcome(sample)
        name = f"effect on {name}" if sample.treatment else name
        request = replace(request, data="none" if request.data == "auto" else request.data)
        return plot_levels(found, request, ax, name)
    panels = []
    for number, title in enumerate(ByLevel(sample, ()).names or [""]):
        for panel in _fan(found.fits[number * count :][:count], found.quantiles, request):
            panels.append(replace(panel, title=", ".join(filter(None, [title, panel.title]))))
    return draw_panels(
        panels, replace(request, color=colour(0) if request.color is None else request.color), ax
    )
