"""Curves with their bands, over the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._typing import Floats
from clusternp.data.rulers.ruler import Ruler
from clusternp.engine.spans import with_neighbours
from clusternp.exceptions import InputError
from clusternp.report.figures.canvas import (
    GREY,
    LITERAL,
    Place,
    axes_for,
    colour,
    date_axis,
    figure_of,
    in_view,
    label_axes,
    log_axis,
    whole_ticks,
)
from clusternp.report.figures.legend import add_legend, check_legend, curves_on, listed
from clusternp.report.figures.limits import extent
from clusternp.report.figures.parts import Cloud, Line, Look, Marks, Panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The arms' histograms take this share of the axes' height, below all that the curves need.
_FOOT = 0.17
# The names of a fan's curves lie at least this share of the axes' height apart.
_TAG_SPACING = 0.04
# Each outline is thinner than the last, so that two which coincide both show, in greyscale too.
_OUTLINES: tuple[dict[str, Any], ...] = (
    {"ls": "-", "lw": 2.6, "alpha": 0.5},
    {"ls": (0, (2.5, 2.5)), "lw": 1.1},
    {"ls": ":", "lw": 0.8},
)
_UNIFORM: dict[str, Any] = {"ls": (0, (6, 2)), "lw": 1.1}
_OVERLAYS: dict[str, dict[str, Any]] = {
    "curve": {"lw": 1.3},
    "line": {"ls": "-.", "lw": 1.2},
    "band": _UNIFORM,
}
# Dashes mark a band and dots an unreliable stretch, so every curve is solid. In greyscale, later
# curves are told apart by this many of these markers.
_MARKERS, _MARKS = "os^Dv<>", 8


def _draw_cloud(ax: Any, x: Floats, cloud: Cloud, shade: Any) -> None:
    if cloud.style == "histogram":
        listed(ax.stairs(cloud.y, x, fill=True, color=shade, alpha=0.2), cloud.label)
        return
    size, opacity = 7.0, float(np.clip(14 / np.sqrt(len(x) + 1), 0.05, 0.7))
    if cloud.style == "bins":
        size, opacity = 16, 0.9
    style = {"s": size, "alpha": opacity, "linewidths": 0, "rasterized": len(x) > 2000}
    listed(ax.scatter(x, cloud.y, color=shade, zorder=1.5, **style), cloud.label)


def _draw_arms(ax: Any, line: Line, place: Place, shade: Any, tallest: float) -> None:
    """Stand the histograms on the x axis: the reference's filled and once, the others outlined."""
    drawn = {patch.get_label() for patch in ax.patches}
    for arm in (arm for arm in line.arms if not (arm.reference and arm.label in drawn)):
        look = {"fill": True, "color": GREY, "alpha": 0.3} if arm.reference else {"color": shade}
        heights, foot = 0.9 * _FOOT * arm.heights / tallest, ax.get_xaxis_transform()
        listed(ax.stairs(heights, place(arm.edges), transform=foot, zorder=1, **look), arm.label)


def _draw_band(ax: Any, x: Floats, line: Line, number: int, shade: Any) -> None:
    band = line.bands[number]
    low, high = band.limits.T
    if band.outlined:
        ax.plot(x, band.limits, color=shade, lw=0.6, alpha=0.8)
        return
    if number == 0 and not band.uniform:
        style = {
            "color": shade,
            "alpha": 0.14 if line.at_values or line.tag else 0.28,
            "lw": 0,
            "zorder": 2,
        }
        key = ax.fill_between(x, low, high, where=~line.shaky, **style)
        if line.at_values and not line.tag:
            strokes = np.where(line.shaky, 0.4, 1.1)
            ax.vlines(x, low, high, color=shade, lw=strokes, zorder=2.5)
        listed(key, band.label, math=True)
        return
    style = _UNIFORM if band.uniform else _OUTLINES[(number - 1) % len(_OUTLINES)]
    ax.plot(x, low, color=shade, **style)
    listed(ax.plot(x, high, color=shade, **style)[0], band.label, math=True)


def _draw_shaky(ax: Any, x: Floats, line: Line, shade: Any) -> None:
    """Hatch the interval where it is unreliable, in place of its fill."""
    style = {"facecolor": "none", "edgecolor": shade, "hatch": "////", "alpha": 0.3, "lw": 0}
    limits, where = line.bands[0].limits.T, with_neighbours(line.shaky)
    listed(ax.fill_between(x, *limits, where=where, zorder=2, **style), line.doubt)


def _draw_marks(ax: Any, x: Floats, marks: Marks, shade: Any) -> None:
    for number, band in enumerate(marks.bands):
        if number == 0:
            ax.vlines(x, *band.limits.T, color=shade, lw=1.5, zorder=4)
        else:
            ax.plot(x, band.limits, "_", color=shade, zorder=4)
    style = {"color": shade, "mfc": "white", "ms": 5, "mew": 1.5, "zorder": 5, "clip_on": False}
    listed(ax.plot(x, marks.y, "o" if marks.bands else "^", **style)[0], marks.label)


def _shade_boundary(ax: Any, lines: Sequence[Line], place: Place) -> None:
    """Shade, once, wherever any of the curves is near an edge of its data."""
    x = np.unique(np.concatenate([line.x for line in lines]))
    near = np.zeros(len(x), dtype=bool)
    for line in (line for line in lines if len(line.x)):
        near |= np.interp(x, line.x, line.boundary, left=0, right=0) > 0.5
    cuts = place(np.r_[x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    for start, stop in np.flatnonzero(np.diff(np.r_[False, near, False])).reshape(-1, 2):
        span = ax.axvspan(cuts[start], cuts[stop], color=GREY, alpha=0.13, lw=0, zorder=0)
        listed(span, "boundary region")


def _draw_bins(ax: Any, x: Floats, line: Line, style: dict[str, Any]) -> Any:
    (band,) = line.bands
    ax.vlines(x, *band.limits.T, color=style["color"], lw=1.1, alpha=0.8, zorder=2.5)
    # The bars' own key would lie flat, and look like a curve.
    listed(ax.plot([], [], "|", color=style["color"], ms=9)[0], band.label, math=True)
    return ax.plot(x, line.y, **style | {"ls": "", "ms": 4.5, "zorder": 4})[0]


def _draw_curve(ax: Any, x: Floats, line: Line, style: dict[str, Any], alone: bool) -> Any:
    shade = style["color"]
    if line.tag:
        style = style | {"lw": 2.2 if line.stressed else 1.2, "marker": ""}
    elif line.at_values:
        style = style | {"lw": 1.2}
    elif style["marker"] == _MARKERS[0]:
        style = style | {"marker": None}
    else:
        style = style | {"markevery": slice(len(x) // _MARKS // 2, None, len(x) // _MARKS + 1)}
    (curve,) = ax.plot(x, line.y, **style)
    for k, band in enumerate(line.bands):
        _draw_band(ax, x, line, k, colour(k) if alone and not band.uniform else shade)
    if line.shaky.any():
        curve.set(ls=(0, (1, 2)), alpha=0.8, marker=style["marker"] if line.at_values else "")
        if line.tag:
            # The hatching of several curves would hide them all.
            listed(curve, line.doubt)
        (curve,) = ax.plot(x, np.where(line.shaky, np.nan, line.y), **style)
        if not (line.bands[0].outlined or line.tag):
            _draw_shaky(ax, x, line, shade)
    return curve


def _draw_line(ax: Any, line: Line, place: Place, color: Any, label: Any, alone: bool) -> Any:
    """Draw a curve or its bins with all that belongs to them, and return their colour."""
    number, x = curves_on(ax), place(line.x)
    shade = colour(number) if color is None else color
    style = {"color": shade, "marker": _MARKERS[number % len(_MARKERS)], "ms": 4, "zorder": 3}
    curve = (
        _draw_curve(ax, x, line, style, alone) if line.joined else _draw_bins(ax, x, line, style)
    )
    if not line.tag:
        listed(curve, line.label if label is None else str(label), "curve", math=label is not None)
    if line.cloud is not None:
        _draw_cloud(ax, place(line.cloud.x), line.cloud, GREY if alone or line.tag else shade)
    for marks in line.marks:
        _draw_marks(ax, place(marks.x), marks, shade)
    for overlay in line.overlays:
        ink = colour(1) if alone and overlay.style == "line" else shade
        drawn = ax.plot(place(overlay.x), overlay.y, color=ink, **_OVERLAYS[overlay.style])
        listed(drawn[0], overlay.label, math=overlay.style == "band")
    return shade


def _draw_tags(ax: Any, lines: Sequence[Line], place: Place, styles: list[tuple[Any, Any]]) -> None:
    """Name each curve of a fan at its right end, and move apart the names that would overlap."""
    ends = [(line, style) for line, style in zip(lines, styles, strict=True) if line.tag]
    ends = [(line, style) for line, style in ends if np.isfinite(line.y).any()]
    if not ends:
        return
    last = [np.flatnonzero(np.isfinite(line.y))[-1] for line, _ in ends]
    x = place(np.array([max(line.x[j] for (line, _), j in zip(ends, last, strict=True))]))[0]
    heights = np.array([line.y[j] for (line, _), j in zip(ends, last, strict=True)])
    apart = _TAG_SPACING * np.ptp(ax.get_ylim()) * np.arange(len(ends))
    raised = np.maximum.accumulate(heights - apart) + apart
    lowered = np.minimum.accumulate((heights - apart)[::-1])[::-1] + apart
    for (line, (color, label)), y in zip(ends, (raised + lowered) / 2, strict=True):
        look = {"color": color, "va": "center", "annotation_clip": False, "fontsize": "small"}
        text = line.tag if label is None else str(label)
        ax.annotate(text, (x, y), (4, 0), textcoords="offset points", **look)
    ax.update_datalim([(ax.transAxes + ax.transData.inverted()).transform((1.02, 0.5))])
    ax.autoscale_view()


def one_each(given: Any, count: int, argument: str) -> list[Any]:
    """Read ``color`` or ``label``, which several curves take as a list."""
    from matplotlib.colors import is_color_like

    single = given is None or (is_color_like(given) if argument == "color" else count == 1)
    found = list(given) if not single and isinstance(given, list | tuple) else [given] * count
    if argument == "color" and not all(each is None or is_color_like(each) for each in found):
        raise InputError(f"color={given!r}: give a matplotlib colour, or one for each curve.")
    if len(found) != count or (argument == "label" and not single and isinstance(given, str)):
        raise InputError(f"{argument}={given!r}: give a list with one for each of {count} curves.")
    return found


def _draw_panel(ax: Any, panel: Panel, look: Look, styles: list[tuple[Any, Any]]) -> None:
    place = (
        panel.logarithm.original
        if panel.logarithm
        else date_axis(ax.xaxis, panel.ruler, panel.observed)
    )
    alone = not curves_on(ax) and styles == [(None, None)]
    corners = np.vstack([extent(line) for line in panel.lines])
    if panel.zero_line:
        corners = np.vstack([corners, [corners[0, 0], panel.neutral]])
    tallest = max((arm.heights.max() for line in panel.lines for arm in line.arms), default=0)
    if tallest:
        foot = corners[:, 1].min() - np.ptp(corners[:, 1]) * _FOOT / (1 - _FOOT)
        corners = np.vstack([corners, [corners[0, 0], foot]])
    corners[:, 0] = place(corners[:, 0])
    if panel.log_shift is not None:
        log_axis(ax, corners[:, 0].min(), corners[:, 0].max(), panel.log_shift)
    if all(line.at_values and not (line.x % 1).any() for line in panel.lines):
        whole_ticks(ax)
    with in_view(ax, corners):
        for line, (color, label) in zip(panel.lines, styles, strict=True):
            shade = _draw_line(ax, line, place, color, label, alone)
            if tallest:
                _draw_arms(ax, line, place, shade, tallest)
        if look.boundary:
            _shade_boundary(ax, panel.lines, place)
        if panel.zero_line:
            ax.axhline(panel.neutral, color=GREY, lw=0.8, zorder=1)
    _draw_tags(ax, panel.lines, place, styles)
    label_axes(ax, panel.x_label, panel.y_label, look.xlabel, look.ylabel)
    if panel.title:
        ax.set_title(panel.title, fontsize="medium", **LITERAL)


def draw_panels(panels: Sequence[Panel], look: Look, ax: Any) -> "Figure":
    """Draw each panel on its own axes, and return the figure."""
    count = len(panels[0].lines)
    colors, labels = one_each(look.color, count, "color"), one_each(look.label, count, "label")
    check_legend(look.legend)
    looks = look.for_panels(len(panels))
    axes = axes_for(ax, len(panels), len({panel.y_label for panel in panels}) == 1)
    for axis, panel, own in zip(axes, panels, looks, strict=True):
        _draw_panel(axis, panel, own, list(zip(colors, labels, strict=True)))
    add_legend(axes[0], look.legend)
    return figure_of(axes[0])


def draw_contour(
    first: Floats,
    second: Floats,
    heights: Floats,
    labels: Sequence[str],
    rulers: Sequence[Ruler],
    look: Look,
    ax: Any,
) -> "Figure":
    """Draw a surface over two regressors; `heights` is (second, first)."""
    (axis,) = axes_for(ax, 1)
    first, second = (
        date_axis(axis.xaxis, rulers[0], first)(first),
        date_axis(axis.yaxis, rulers[1], second)(second),
    )
    filled = axis.contourf(first, second, np.ma.masked_invalid(heights), levels=12)
    axis.figure.colorbar(filled, ax=axis).set_label(labels[2], **LITERAL)
    label_axes(axis, labels[0], labels[1], look.xlabel, look.ylabel)
    return figure_of(axis)
