"""The usual figure of a discontinuity: binned means, each side's fit and the jump."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from clusternp._typing import Floats
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.report.frames import jump_name, polynomial_name
from clusternp.cutoff.report.summaries import format_for, set_text
from clusternp.data.binning import bin_count, bin_means, bin_starts, has_few_values
from clusternp.engine.rows import distinct_values
from clusternp.report.figures.canvas import (
    GREY,
    Place,
    axes_for,
    colour,
    date_axis,
    figure_of,
    label_axes,
)
from clusternp.report.figures.curves import one_each
from clusternp.report.figures.labels import axis_name
from clusternp.report.figures.legend import add_legend, check_legend, listed
from clusternp.report.figures.parts import Look
from clusternp.report.numbers import level, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default the bins extend this many half-widths, so that the fit is seen in its surroundings.
# Much further, and the window would be a small part of the figure.
_CONTEXT = 1.5


def binned_means(sides: Sides, y: Floats, bins: int | None) -> tuple[Floats, Floats]:
    """Return the means of x and y in each bin. `bins` is the number on each side.

    By default the sides share the bins in proportion to their rows, so all are equally precise.
    """
    found = []
    columns = map(sides.outwards, (sides.x, y, sides.weight))
    for x, outcome, weight in (side for side in zip(*columns, strict=True) if len(side[0])):
        distances = np.abs(x)
        share = max(round(1.5 * bin_count(len(sides)) * len(x) / len(sides)), 4)
        values = len(distinct_values(distances)[0])
        usual = values if has_few_values(values, len(x)) else share
        starts = bin_starts(distances, weight, bins or usual)
        found.append([bin_means(starts, each, weight) for each in (x, outcome)])
    x, y = np.hstack(found)
    return x, y


def mark_cutoff(ax: Any, cutoff: float) -> None:
    """Draw the vertical line at a cutoff."""
    ax.axvline(cutoff, color=GREY, lw=0.8, ls="--", zorder=1)


def _draw_bins(
    ax: Any, fit: CutoffFit, place: Place, outcome: int, span: Floats, bins: int | None
) -> None:
    design, found = fit.design, fit.estimate()
    sides, y, label = design.sides, design.outcomes[outcome], "binned means"
    if sides.adjusted:
        # The controls and effects are fitted in the window, and say nothing of rows beyond it.
        sides, y, label = found.window.sides, found.jumps[outcome].outcome, "adjusted binned means"
    shown = slice(np.searchsorted(sides.x, span[0]), np.searchsorted(sides.x, span[1], "right"))
    if shown.start < shown.stop:
        x, means = binned_means(sides.take(shown), y[shown], bins)
        style = {"s": 18, "color": "0.4", "linewidths": 0, "zorder": 2}
        listed(ax.scatter(place(design.cutoff + x), means, **style), label)


def _draw_sides(
    ax: Any, fit: CutoffFit, place: Place, outcome: int, span: Floats, shade: Any
) -> None:
    """Draw each polynomial across its rows in the window, and dotted from there to the cutoff."""
    found, donut = fit.estimate(), fit.design.donut
    window, polynomials = found.window, found.jumps[outcome].polynomials
    for sign, distances, room, polynomial in zip(
        (-1, 1), window.sides.distances, np.abs(span), polynomials, strict=True
    ):
        end = min(distances[-1], room)
        for start, stop, dashes in ((0, min(donut, end), ":"), (min(donut, end), end, "-")):
            if start < stop:
                x = sign * np.linspace(start, stop, 101)
                y = polyval(x / window.half_width, polynomial)
                (line,) = ax.plot(
                    place(fit.design.cutoff + x), y, color=shade, ls=dashes, lw=1.8, zorder=3
                )
    listed(line, f"{polynomial_name(found)} fit", "curve")


def _draw_jump(ax: Any, fit: CutoffFit, place: Place, outcome: int, alpha: float) -> None:
    """Join the two limits, and give the jump with its interval in the legend."""
    found, design = fit.estimate(), fit.design
    ratio, heights = found.ratio_of([outcome]), found.jumps[outcome].polynomials[:, 0]
    show = format_for([ratio.effect], [ratio.se])
    label = f"{jump_name(design)} {show(ratio.effect)}, {level(alpha)} interval "
    label += set_text(ratio, alpha, show)
    style = {"color": colour(1), "mfc": "white", "ms": 5, "mew": 1.3, "lw": 2, "zorder": 4}
    (line,) = ax.plot(
        place(np.full(2, design.cutoff)), heights, "o" if design.deriv else "o-", **style
    )
    listed(line, label.replace("-", "\N{MINUS SIGN}"))


def fit_figure(
    fit: CutoffFit, alpha: float, bins: int | None, xlim: Floats | None, look: Look, ax: Any
) -> "Figure":
    """Draw the outcome, and in a fuzzy design the treatment beside it."""
    design, window = fit.design, fit.window
    (color,), names = one_each(look.color, 1, "color"), design.outcome_names
    check_legend(look.legend)
    span = (
        _CONTEXT * window.half_width * np.array([-1, 1]) if xlim is None else xlim - design.cutoff
    )
    looks, axes = look.for_panels(len(names)), axes_for(ax, len(names), share_y=False)
    for outcome, (axis, name, own) in enumerate(zip(axes, names, looks, strict=True)):
        place = date_axis(axis.xaxis, design.ruler, design.sample.distinct[0][0])
        mark_cutoff(axis, place(np.array([design.cutoff]))[0])
        _draw_bins(axis, fit, place, outcome, span, bins)
        _draw_sides(axis, fit, place, outcome, span, colour(0) if color is None else color)
        _draw_jump(axis, fit, place, outcome, alpha)
        if xlim is not None:
            axis.set_xlim(place(xlim))
        running = axis_name(readable(design.running_name), design.ruler)
        label_axes(axis, running, readable(name), own.xlabel, own.ylabel)
        add_legend(axis, look.legend)
    return figure_of(axes[0])
