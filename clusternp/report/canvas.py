"""Axes, colours and labels shared by all plots. Matplotlib loads on the first plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind safe palette.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
LITERAL = {"parse_math": False}


def colour(number: int) -> Any:
    """Return a colour from the user's own cycle if they set one, else a colour-blind safe one."""
    import matplotlib

    cycle = matplotlib.rcParams["axes.prop_cycle"]
    own = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys
    palette = cycle.by_key()["color"] if own else _PALETTE
    return palette[number % len(palette)]


def axes_for(ax: Any, count: int, share_y: bool = True) -> list[Any]:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(hasattr(each, "plot") for each in axes):
            raise InputError(f"ax must be {count} matplotlib Axes, one per panel, not {ax!r}.")
        return axes
    import matplotlib.pyplot as plt

    columns = min(count, 3)
    rows = -(-count // columns)
    width, height = plt.rcParams["figure.figsize"]
    size = (width, height) if count == 1 else (0.75 * width * columns, 0.9 * height * rows)
    grid = plt.subplots(
        rows, columns, figsize=size, sharey=share_y, layout="constrained", squeeze=False
    )[1]
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])


def figure_of(ax: Any) -> "Figure":
    """Return the top-level figure."""
    return ax.figure.figure


def label_axes(ax: Any, x: str, y: str) -> None:
    """Label both axes literally."""
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)


def add_legend(ax: Any, handles: Sequence[Any], place: str = "best") -> None:
    """Add a legend whose labels are literal, even those that start with an underscore."""
    legend = ax.legend(handles, ["."] * len(handles), fontsize="small", loc=place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **LITERAL)
