"""Legends, which stand below their axes and so never cover data."""

from collections.abc import Sequence
from typing import Any

from clusternp.exceptions import InputError

_ROLE, _MATH = "clusternp_role", "clusternp_math"
_MOST_COLUMNS = 4
# A line of text takes this many times its font size.
_LINE = 1.5


def listed(artist: Any, label: str, role: str = "key", math: bool = False) -> Any:
    """Enter an artist for this legend, and for that of any later plot on the same axes.

    A "curve" is listed before the "key" to the rest. Without `math` the label is literal.
    """
    artist.set_label(label)
    vars(artist).update({_ROLE: role, _MATH: math})
    return artist


def curves_on(ax: Any) -> int:
    """Count the curves that earlier plots drew."""
    return sum(getattr(line, _ROLE, "") == "curve" for line in ax.lines)


def _entries(ax: Any) -> list[Any]:
    ours = [artist for artist in ax.get_children() if hasattr(artist, _ROLE)]
    keys = {each.get_label(): each for each in reversed(ours) if getattr(each, _ROLE) == "key"}
    return [
        *(each for each in ours if getattr(each, _ROLE) == "curve"),
        *(each for each in ax.get_legend_handles_labels()[0] if not hasattr(each, _ROLE)),
        *(each for each in ours if keys.get(each.get_label()) is each),
    ]


def _legend(ax: Any, handles: Sequence[Any], **placement: Any) -> Any:
    # Matplotlib would skip a label that starts with an underscore.
    legend = ax.legend(handles, ["."] * len(handles), fontsize="small", **placement)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        if hasattr(handle, _ROLE):
            text.set(parse_math=getattr(handle, _MATH), usetex=False)
    return legend


def _is_laid_out(ax: Any) -> bool:
    """Whether a layout engine will fit the axes and their legend into the figure."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

    engine = ax.figure.figure.get_layout_engine()
    return isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)


def _widest(ax: Any) -> float:
    """Return the room for a legend, in pixels. A layout engine will widen the axes."""
    cell = ax.get_subplotspec()
    if cell is None or not _is_laid_out(ax):
        return 1.1 * ax.bbox.width
    share = len(cell.colspan) / cell.get_gridspec().ncols
    return min(1.35 * ax.bbox.width, 0.9 * share * ax.figure.bbox.width)


def _make_room(ax: Any, legend: Any) -> None:
    """Raise the foot of the axes by the legend's height, unless a layout engine will."""
    figure, cell = ax.figure, ax.get_subplotspec()
    if cell is None or _is_laid_out(ax):
        return
    box = ax.get_position(original=True)
    foot = cell.get_position(figure).y0 + legend.get_window_extent().height / figure.bbox.height
    if box.y0 < foot < box.y1:
        ax.set_position([box.x0, foot, box.width, box.y1 - foot])
        ax.set_in_layout(True)


def _below(ax: Any, handles: Sequence[Any]) -> None:
    from matplotlib.transforms import offset_copy

    ticks = ax.xaxis.get_major_ticks(1)[0]
    drop = ticks.get_tick_padding() + ticks.get_pad() + ax.xaxis.labelpad
    lines = ax.get_xlabel().count("\n") + 1
    drop += ticks.label1.get_size() + _LINE * lines * ax.xaxis.label.get_size()
    under = offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    spacing = {"frameon": False, "borderaxespad": 0, "columnspacing": 1.4}
    for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
        legend = _legend(ax, handles, ncols=columns, **place, **spacing)
        if legend.get_window_extent().width <= _widest(ax):
            break
    _make_room(ax, legend)


def check_legend(where: Any) -> None:
    """Refuse a ``legend`` that is no place."""
    from matplotlib.legend import Legend

    if where not in (True, False, *Legend.codes):
        raise InputError(f"legend={where!r}: give True, False or one of {list(Legend.codes)}.")


def add_legend(ax: Any, where: bool | str = True) -> None:
    """List all that is on the axes: below them, at a matplotlib location, or not at all."""
    if isinstance(where, str):
        _legend(ax, _entries(ax), loc=where)
    elif where:
        _below(ax, _entries(ax))
