"""Curves with their bands, over the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.report.canvas import (
    LINE_STYLES,
    LITERAL,
    add_legend,
    axes_for,
    colour,
    figure_of,
    label_axes,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 40
_GREY = "0.5"


@dataclass(frozen=True)
class Band:
    """Lower and upper limits, as (points, 2)."""

    label: str
    limits: Floats
    uniform: bool = False


@dataclass(frozen=True)
class Cloud:
    """The data under a curve, drawn as "points", "bins" or a "histogram"."""

    style: str
    label: str
    x: Floats
    y: Floats
    weight: Floats


@dataclass(frozen=True)
class Marks:
    """Estimates that stand alone, each with the limits of every band."""

    label: str
    x: Floats
    y: Floats
    bands: Sequence[Band]


@dataclass(frozen=True)
class Line:
    """One curve; a NaN in `y` breaks it."""

    label: str
    x: Floats
    y: Floats
    boundary: Bools
    bands: Sequence[Band] = ()
    cloud: Cloud | None = None
    marks: Sequence[Marks] = ()

    @property
    def span(self) -> tuple[float, float]:
        """The least and greatest place drawn."""
        x = np.concatenate([self.x, *(marks.x for marks in self.marks)])
        return x.min(), x.max()


@dataclass(frozen=True)
class Panel:
    """The curves that share one pair of axes."""

    x_label: str
    y_label: str
    lines: Sequence[Line]
    title: str = ""
    zero_line: bool = False


def _draw_cloud(ax: Any, cloud: Cloud, span: tuple[float, float], shade: Any) -> Any:
    # Far outliers would squeeze the curve into a corner.
    margin = span[1] - span[0]
    shown = (cloud.x >= span[0] - margin) & (cloud.x <= span[1] + margin) & np.isfinite(cloud.y)
    x, y, weight = cloud.x[shown], cloud.y[shown], cloud.weight[shown]
    if cloud.style == "histogram":
        mass, edges = np.histogram(x, _BINS, range=span, weights=weight)
        heights = mass / np.diff(edges) / cloud.weight.sum()
        return ax.stairs(heights, edges, fill=True, color=shade, alpha=0.2, label=cloud.label)
    size, opacity = 7.0, float(np.clip(14 / np.sqrt(len(x) + 1), 0.05, 0.7))
    if cloud.style == "bins" and len(x):
        inner = (x >= span[0]) & (x <= span[1])
        x, y, weight = x[inner], y[inner], weight[inner]
        which = (
            np.searchsorted(np.quantile(x, np.arange(1, _BINS) / _BINS), x)
            if len(x)
            else x.astype(int)
        )
        mass = np.bincount(which, weight)
        x, y = (np.bincount(which, weight * v)[mass > 0] / mass[mass > 0] for v in (x, y))
        size, opacity = 16, 0.9
    style = {"s": size, "alpha": opacity, "linewidths": 0, "rasterized": len(x) > 2000}
    return ax.scatter(x, y, color=shade, label=cloud.label, zorder=1.5, **style)


def _draw_band(ax: Any, x: Floats, band: Band, number: int, shade: Any, outline: Any) -> Any:
    low, high = band.limits.T
    if number == 0 and not band.uniform:
        return ax.fill_between(
            x, low, high, color=shade, alpha=0.28, lw=0, label=band.label, zorder=2
        )
    # Outlines in different dashes stay apart in greyscale.
    dashes = (0, (6, 2)) if band.uniform else (":", "-.", (0, (2, 2)))[(number - 1) % 3]
    style = {"color": shade if band.uniform else outline, "ls": dashes, "lw": 1.1}
    ax.plot(x, low, **style)
    return ax.plot(x, high, label=band.label, **style)[0]


def _draw_marks(ax: Any, marks: Marks, shade: Any) -> Any:
    for number, band in enumerate(marks.bands):
        if number == 0:
            ax.vlines(marks.x, *band.limits.T, color=shade, lw=1.5, zorder=4)
        else:
            ax.plot(marks.x, band.limits, "_", color=shade, zorder=4)
    style = {"color": shade, "mfc": "white", "ms": 5, "mew": 1.5, "zorder": 5}
    return ax.plot(marks.x, marks.y, "o", label=marks.label, **style)[0]


def _shade_boundary(ax: Any, line: Line) -> list[Any]:
    if not line.boundary.any():
        return []
    flips = np.flatnonzero(np.diff(np.r_[False, line.boundary, False]))
    cuts = np.r_[line.x[0], (line.x[1:] + line.x[:-1]) / 2, line.x[-1]]
    style = {"color": _GREY, "alpha": 0.13, "lw": 0, "zorder": 0, "label": "boundary region"}
    return [ax.axvspan(cuts[start], cuts[stop], **style) for start, stop in flips.reshape(-1, 2)]


def draw_panels(panels: Sequence[Panel], ax: Any) -> "Figure":
    """Draw each panel on its own axes, and return the figure."""
    axes = axes_for(ax, len(panels), len({panel.y_label for panel in panels}) == 1)
    for axis, panel in zip(axes, panels, strict=True):
        handles, explained, single = [], [], len(panel.lines) == 1
        for number, line in enumerate(panel.lines):
            shade, dashes = colour(number), LINE_STYLES[number % len(LINE_STYLES)]
            handles += axis.plot(line.x, line.y, color=shade, ls=dashes, label=line.label, zorder=3)
            explained += [
                _draw_band(axis, line.x, band, k, shade, colour(k) if single else shade)
                for k, band in enumerate(line.bands)
            ]
            if line.cloud is not None:
                grey = _GREY if single else shade
                explained.append(_draw_cloud(axis, line.cloud, line.span, grey))
            explained += [_draw_marks(axis, marks, shade) for marks in line.marks]
            explained += _shade_boundary(axis, line)
        if panel.zero_line:
            axis.axhline(0, color=_GREY, lw=0.8, zorder=1)
        label_axes(axis, panel.x_label, panel.y_label)
        if panel.title:
            axis.set_title(panel.title, fontsize="medium", **LITERAL)
        if axis is axes[0]:
            once = {handle.get_label(): handle for handle in reversed(explained)}
            order = dict.fromkeys(handle.get_label() for handle in explained)
            add_legend(axis, handles + [once[label] for label in order])
    return figure_of(axes[0])


def draw_contour(
    first: Floats, second: Floats, heights: Floats, labels: tuple[str, str, str], ax: Any
) -> "Figure":
    """Draw a surface over two regressors; `heights` is (second, first)."""
    (axis,) = axes_for(ax, 1)
    filled = axis.contourf(first, second, np.ma.masked_invalid(heights), levels=12)
    axis.figure.colorbar(filled, ax=axis).set_label(labels[2], **LITERAL)
    label_axes(axis, *labels[:2])
    return figure_of(axis)
