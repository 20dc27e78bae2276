"""Choosing a plot's axis limits, so that one very wide interval does not flatten the curve."""

import numpy as np

from clusternp._typing import Floats
from clusternp.report.figures.parts import Line

# The axes make room for an interval up to `_USUAL_REACHES` times its median half-width (half as
# many for a uniform band), or `_SHARE_OF_RISE` of the curve's range if that is more. Higher limits
# would flatten the curve, and lower ones would cut off ordinary intervals.
_USUAL_REACHES, _SHARE_OF_RISE = 4, 0.5
# The axes make room for a histogram's bar up to this many times the curve's height.
_TALLEST_BAR = 1.3


def vertical_extent(line: Line) -> Floats:
    """Return the least and greatest height that the curve, its marks and its intervals need."""
    y = np.concatenate([line.y, *(marks.y for marks in line.marks)])
    if np.isnan(y).all():
        return np.zeros(2)
    solid = np.r_[~line.shaky, np.ones(len(y) - len(line.y), dtype=bool)] & ~np.isnan(y)
    heights = [y[solid] if solid.any() else y[~np.isnan(y)]]
    # If the whole curve is unreliable, its intervals may still triple the height of the axes.
    rise = np.ptp(heights[0])
    for number, band in enumerate(line.bands):
        others = [m.bands[number].limits if m.bands else np.c_[m.y, m.y] for m in line.marks]
        reach = np.vstack([band.limits, *others]) - y[:, None]
        counted = np.isfinite(reach).all(axis=1) & (solid | ~solid.any())
        if counted.any():
            times = _USUAL_REACHES / 2 if band.uniform else _USUAL_REACHES
            usual = times * np.median(np.abs(reach[counted])) if solid.any() else rise
            most = max(usual, _SHARE_OF_RISE * rise)
            heights.append((y[counted, None] + reach[counted].clip(-most, most)).ravel())
    found = np.concatenate(heights)
    low, high = found.min(), found.max()
    # An unreliable part of the curve stays in view, unless it would dwarf the rest.
    rest = y[~np.isnan(y)].clip(2 * low - high, 2 * high - low)
    return np.array([min(low, rest.min()), max(high, rest.max())])


def extent(line: Line) -> Floats:
    """Return the corners of what should be in view, with the backdrop, as (2, 2) of x and y."""
    x, y, cloud = np.array(line.span), vertical_extent(line), line.cloud
    if cloud is not None and len(cloud.x):
        bars = np.r_[0, cloud.y.clip(max=_TALLEST_BAR * y[1])]
        x, y = np.r_[x, cloud.x], np.r_[y, bars if cloud.style == "histogram" else cloud.y]
    for overlay in line.overlays:
        # A line that misses the data widely may leave the axes, once it has doubled their height.
        room = np.ptp(y) / 2 or np.inf
        x = np.r_[x, overlay.x]
        y = np.r_[y, overlay.y[np.isfinite(overlay.y)].clip(y.min() - room, y.max() + room)]
    return np.array([[x.min(), y.min()], [x.max(), y.max()]])
