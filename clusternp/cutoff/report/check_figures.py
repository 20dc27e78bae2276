"""The figures of a discontinuity's checks: its sensitivity, and the density at its cutoff."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._typing import Floats
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.density import DensityJump
from clusternp.cutoff.estimators.fit import CutoffFit, Trial
from clusternp.cutoff.report.figure import mark_cutoff
from clusternp.cutoff.report.frames import INTERVALS, jump_name
from clusternp.cutoff.windows.density import histogram
from clusternp.data.rulers.ruler import NUMBERS, Ruler
from clusternp.report.figures.backdrop import bin_count
from clusternp.report.figures.canvas import (
    GREY,
    axes_for,
    colour,
    date_axis,
    figure_of,
    in_view,
    label_axes,
)
from clusternp.report.figures.labels import axis_name, in_unit
from clusternp.report.figures.legend import add_legend, listed
from clusternp.report.numbers import level, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An interval sets the axis only if it is at most this many times as long as the fit's own. Longer
# ones, as from a weak first stage, would squash the rest into a line.
_LONGEST = 5
# The histogram extends this many half-widths of the density's window.
_CONTEXT = 1.5


def _vertical_range(own: Trial, trials: Sequence[Trial], alpha: float) -> Floats:
    reach = np.nan_to_num(2 * _LONGEST * own.ratio.se, nan=np.inf) or np.inf
    ends = [end for each in trials for piece in each.ratio.confidence_set(alpha) for end in piece]
    shown = np.array([*ends, *(each.ratio.effect for each in trials)])
    shown = shown.clip(own.ratio.effect - reach, own.ratio.effect + reach)
    shown = np.r_[shown[np.isfinite(shown)], 0]
    return np.array([shown.min(), shown.max()])


def _draw_trials(ax: Any, trials: Sequence[Trial], own: float, alpha: float, y: Floats) -> None:
    """Draw each estimate with its confidence set. An arrowhead marks a set that goes on beyond."""
    x, shade = np.array([getattr(each, each.varied) for each in trials]), colour(0)
    sets = zip(x, (each.ratio.confidence_set(alpha) for each in trials), strict=True)
    places, low, high = np.reshape(
        [(at, *piece) for at, found in sets for piece in found], (-1, 3)
    ).T
    with in_view(ax, np.column_stack([[min(*x, own), max(*x, own)], y])):
        ax.axhline(0, color=GREY, lw=0.8, zorder=1)
        effects = [each.ratio.effect for each in trials]
        listed(ax.plot(x, effects, "o", color=shade, ms=4.5, zorder=3)[0], "estimate", "curve")
        bars = ax.vlines(places, low.clip(*y), high.clip(*y), color=shade, lw=1.4, zorder=2)
        for beyond, edge, marker in ((low < y[0], y[0], "v"), (high > y[1], y[1], "^")):
            if beyond.any():
                ax.plot(places[beyond], np.full(beyond.sum(), edge), marker, color=shade, ms=5)
        listed(bars, f"{level(alpha)} interval, {INTERVALS[trials[0].bias]}")
        listed(ax.axvline(own, color=colour(1), lw=1, ls="--", zorder=1), "as fitted")


def sensitivity_figure(fit: CutoffFit, trials: Sequence[Trial], alpha: float, ax: Any) -> "Figure":
    """Draw a panel for the half-widths, and one for the curvatures."""
    design, own = fit.design, Trial.of("half_width", fit.estimate())
    labels = {
        "half_width": in_unit("half-width", design.ruler),
        "curvature": "curvature M" + design.ruler.per(design.deriv + 2),
    }
    panels = {name: [each for each in trials if each.varied == name] for name in labels}
    panels = {name: each for name, each in panels.items() if each}
    what = f"{jump_name(design)} in {readable(design.sample.y_name)}"
    if design.treatment_name is not None:
        what = f"effect of {design.treatment_name} on {readable(design.sample.y_name)}"
    axes, y = axes_for(ax, len(panels)), _vertical_range(own, trials, alpha)
    for axis, (name, each) in zip(axes, panels.items(), strict=True):
        _draw_trials(axis, each, getattr(own, name), alpha, y)
        label_axes(axis, labels[name], what if axis is axes[0] else "")
        add_legend(axis)
    return figure_of(axes[0])


@dataclass(frozen=True, eq=False)
class DensityPicture:
    """A histogram with an edge at the `boundary`, and each side's density as (x, heights)."""

    name: str
    boundary: float
    edges: Floats
    heights: Floats
    curves: list[tuple[Floats, Floats]]
    ruler: Ruler = NUMBERS

    @classmethod
    def of(cls, design: Discontinuity, found: DensityJump) -> "DensityPicture":
        """Bin the rows in and around the test's window."""
        sides, boundary = found.sides, design.cutoff + found.offset
        ends = np.abs(found.ends)
        reach = min(_CONTEXT * found.half_width, max(ends))
        near = sides.within(reach)
        bins = bin_count(near.stop - near.start) // 2 + 1
        edges, heights = histogram(sides, found.sites, reach, bins)
        curves = []
        for side, (sign, end) in enumerate(zip((-1, 1), ends, strict=True)):
            x = sign * np.linspace(0, min(found.half_width, end), 25)
            curves.append((boundary + x, found.curve(side, x)))
        return cls(design.running_name, boundary, boundary + edges, heights, curves, design.ruler)

    def draw(self, ax: Any) -> "Figure":
        """Draw the densities over the histogram."""
        (axis,) = axes_for(ax, 1)
        place = date_axis(axis.xaxis, self.ruler, self.edges)
        bars = axis.stairs(self.heights, place(self.edges), fill=True, color=GREY, alpha=0.3)
        listed(bars, "histogram")
        mark_cutoff(axis, place(np.array([self.boundary]))[0])
        for x, heights in self.curves:
            (line,) = axis.plot(place(x), heights, color=colour(0), lw=1.8)
        listed(line, "density on each side", "curve")
        label_axes(axis, axis_name(readable(self.name), self.ruler), f"density{self.ruler.per()}")
        add_legend(axis)
        return figure_of(axis)
