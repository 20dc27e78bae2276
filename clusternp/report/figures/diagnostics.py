"""The cross-validation curve, the window and the variance decomposition."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.data.rulers.ruler import Ruler
from clusternp.estimators.reaches import Reaches
from clusternp.exceptions import InputError
from clusternp.report.figures.canvas import (
    GREY,
    LINE_STYLES,
    axes_for,
    colour,
    date_axis,
    figure_of,
    label_axes,
    log_axis,
    whole_ticks,
)
from clusternp.report.figures.labels import axis_name, in_unit
from clusternp.report.figures.legend import add_legend, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _profile(choice: Choice, q: int) -> tuple[Floats, Floats]:
    """Return the criterion along one regressor's bandwidth, with the others held fixed."""
    grid = choice.grid.reshape(len(choice.grid), -1)
    others = np.delete(grid, q, axis=1)
    # The coordinate search leaves its longest line of candidates where the others were held.
    lines, which, counts = np.unique(others, axis=0, return_inverse=True, return_counts=True)
    on_line = which.ravel() == counts.argmax() if counts.max() > 2 else np.ones(len(grid), bool)
    order = np.argsort(grid[on_line, q])
    return grid[on_line, q][order], choice.criterion[on_line][order]


def draw_criterion(
    choice: Choice,
    used: Floats,
    names: Sequence[str],
    rulers: Sequence[Ruler],
    rule_name: str,
    ax: Any,
) -> "Figure":
    """Draw the criterion against each regressor's bandwidth."""
    if not len(choice.grid):
        raise InputError(
            f"There is no criterion to plot, since the bandwidth is {choice.method!r}. Fit with "
            "bw='cr-cv' or bw='cv'."
        )
    axes = axes_for(ax, len(names), share_y=False)
    for q, axis in enumerate(axes):
        bw, values = _profile(choice, q)
        label = f"{choice.method} criterion"
        if len(names) > 1:
            label += ", other bandwidths fixed"
        listed(axis.plot(bw, values, ".-", color=colour(0), markersize=4)[0], label)
        marks = [("selected", choice.selected[q], "-")]
        if choice.method == ADAPTIVE:
            marks.append(("least criterion", bw[values.argmin()], "--"))
        if choice.rule_of_thumb is not None:
            marks.append((rule_name, choice.rule_of_thumb[q], "--"))
        if used[q] != choice.selected[q]:
            marks.append(("used", used[q], ":"))
        for number, (name, value, dashes) in enumerate(marks, 1):
            style = {"color": colour(number), "ls": dashes, "lw": 1.3}
            listed(axis.axvline(value, **style), f"{name}: {value:.3g}")
        log_axis(axis, bw.min(), bw.max())
        # The criterion explodes at narrow bandwidths, which would flatten the part that matters.
        finite = values[np.isfinite(values)]
        rise = 3 * (np.quantile(finite, 0.75) - finite.min()) if len(finite) else 0
        if rise > 0 and finite.max() > finite.min() + rise:
            axis.set_ylim(finite.min() - 0.05 * rise, finite.min() + rise)
        what = "typical bandwidth" if choice.method == ADAPTIVE else "bandwidth"
        label_axes(axis, in_unit(f"{what} for {names[q]}", rulers[q]), "cross-validation criterion")
        add_legend(axis)
    return figure_of(axes[0])


def draw_windows(
    lines: Sequence[tuple[str, Floats, Floats]], x_label: str, y_label: str, ruler: Ruler, ax: Any
) -> "Figure":
    """Draw the size of the window along the regressor, for each (label, x, size)."""
    (axis,) = axes_for(ax, 1)
    place = date_axis(axis.xaxis, ruler, lines[0][1])
    for number, (label, x, size) in enumerate(lines):
        dashes = LINE_STYLES[number % len(LINE_STYLES)]
        listed(axis.plot(place(x), size, color=colour(number), ls=dashes)[0], label)
    axis.set_ylim(0, 1.08 * max(np.nanmax(size) for _, _, size in lines))
    label_axes(axis, axis_name(x_label, ruler), in_unit(y_label, ruler))
    if len(lines) > 1:
        add_legend(axis)
    return figure_of(axis)


def draw_variance(
    slices: Sequence[tuple[str, Floats, Floats]], rulers: Sequence[Ruler], ax: Any
) -> "Figure":
    """Draw the share of the variance due to clustering, for each (name, x, share)."""
    axes = axes_for(ax, len(slices))
    for axis, (name, values, share), ruler in zip(axes, slices, rulers, strict=True):
        x = date_axis(axis.xaxis, ruler, values)(values)
        top = np.where(np.isnan(share), np.nan, 100)
        rows = axis.fill_between(x, 100 * share.clip(0), top, color=colour(0), alpha=0.25, lw=0)
        pairs = axis.fill_between(x, 100 * share, color=colour(1), alpha=0.6, lw=0)
        listed(rows, "individual rows")
        listed(pairs, "within-cluster covariance")
        axis.plot(x, 100 * share, color=colour(1))
        axis.margins(0)
        label_axes(axis, axis_name(name, ruler), "share of the estimate's variance (%)")
        if axis is axes[0]:
            add_legend(axis)
    return figure_of(axes[0])


def draw_reaches(lines: Sequence[tuple[str, Reaches]], y_label: str, ax: Any) -> "Figure":
    """Draw standard errors against how far dependence reaches, for each (label, errors).

    Several points get their median, and if there is one fit, a faint line each.
    """
    (axis,), rule = axes_for(ax, 1), lines[0][1].rule
    for number, (label, found) in enumerate(lines):
        style = {"color": colour(number), "ls": LINE_STYLES[number % len(LINE_STYLES)]}
        if (count := found.se.shape[1]) > 1 and len(lines) == 1:
            listed(axis.plot(found.reaches, found.se, alpha=0.3, lw=0.8, **style)[0], "each point")
            label = f"median of {count} points"
        if count:
            line = axis.plot(found.reaches, np.median(found.se, axis=1), "o", ms=3.5, lw=2, **style)
            listed(line[0], label or "standard error")
    listed(axis.axvline(rule.reach, color=GREY, ls="--", lw=1), f"reported: {rule.reach:g}")
    axis.set_ylim(bottom=0)
    if rule.tapered:
        whole_ticks(axis)
    label_axes(axis, rule.reach_name, y_label)
    add_legend(axis)
    return figure_of(axis)
