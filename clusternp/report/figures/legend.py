"""Legends, which stand below their axes and so never cover data."""

from collections.abc import Sequence
from typing import Any

from clusternp.exceptions import InputError

_ROLE, _MATH = "clusternp_role", "clusternp_math"
_MOST_COLUMNS = 4
# A line of text takes this many times its font size.
_LINE = 1.5
# Axes that would keep less than this share of their height get their legend inside instead.
_LEAST_LEFT = 0.35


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


def _floor(ax: Any) -> float:
    """Return the height, in pixels, down to which all that belongs to the axes may reach."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    figure, cell = ax.figure, ax.get_subplotspec()
    grid, next_row = cell.get_gridspec(), cell.rowspan.stop
    if next_row < grid.nrows:
        top = grid[next_row, cell.colspan.start].get_position(figure).y1
    else:
        # In a nested grid, the axes beneath belong to another one.
        own, cells = cell.get_position(figure), (each.get_subplotspec() for each in figure.axes)
        boxes = [each.get_position(figure) for each in cells if each is not None]
        tops = [b.y1 for b in boxes if b.y1 <= own.y0 and b.x0 < own.x1 and own.x0 < b.x1]
        if not tops:
            return figure.bbox.y0
        top = max(tops)
    # The title beneath may not have been set yet.
    size = FontProperties(size=rcParams["axes.titlesize"]).get_size_in_points()
    title = (rcParams["axes.titlepad"] + _LINE * size) * figure.dpi / 72
    return figure.bbox.y0 + top * figure.bbox.height + title


def _make_room(ax: Any, legend: Any) -> bool:
    """Raise the foot of the axes until the legend is clear, and say if that leaves them usable."""
    figure, cell = ax.figure, ax.get_subplotspec()
    if cell is None or _is_laid_out(ax):
        return True
    box, shortfall = ax.get_position(original=True), _floor(ax) - legend.get_window_extent().y0
    foot = box.y0 + max(shortfall + 1, 0) / figure.bbox.height
    if box.y1 - foot < _LEAST_LEFT * cell.get_position(figure).height:
        return False
    if foot > box.y0:
        ax.set_position([box.x0, foot, box.width, box.y1 - foot])
        ax.set_in_layout(True)
    return True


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
    if not _make_room(ax, legend):
        _legend(ax, handles, loc="best")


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
