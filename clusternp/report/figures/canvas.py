"""Axes, colours and labels shared by all plots. Matplotlib loads on the first plot."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from clusternp._typing import Floats
from clusternp.data.rulers.calendar import Calendar
from clusternp.data.rulers.ruler import Ruler
from clusternp.exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# This is Okabe and Ito's colour-blind safe palette.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# No style is dotted, because dots mark the unreliable parts of a curve.
LINE_STYLES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
# From this size on, ticks that are written in full would run into each other.
_LONG_TICK = 1e5
# An axis of periods is followed this many days beyond the data, which is ten years.
_BEYOND = 3653
GREY = "0.5"
LITERAL = {"parse_math": False, "usetex": False}

Place = Callable[[Floats], Floats]


def colour(number: int) -> Any:
    """Return a colour from the user's own cycle if they set one, else a colour-blind safe one."""
    import matplotlib

    cycle = matplotlib.rcParams["axes.prop_cycle"]
    own = cycle != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in cycle.keys
    palette = cycle.by_key()["color"] if own else _PALETTE
    return palette[number % len(palette)]


def axes_for(ax: Any, count: int, share_y: bool = True, columns: int = 3) -> list[Any]:
    """Return the user's axes, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count or not all(hasattr(each, "plot") for each in axes):
            raise InputError(f"ax must be {count} matplotlib Axes, one per panel, not {ax!r}.")
        return axes
    import matplotlib.pyplot as plt

    columns = min(count, columns)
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


def label_axes(ax: Any, x: str, y: str, own_x: str | None = None, own_y: str | None = None) -> None:
    """Label both axes literally, or with the user's own text, which may hold mathematics."""
    from matplotlib import rcParams

    theirs = {"parse_math": True, "usetex": rcParams["text.usetex"]}
    for setter, ours, own in ((ax.set_xlabel, x, own_x), (ax.set_ylabel, y, own_y)):
        setter(ours if own is None else own, **(LITERAL if own is None else theirs))


@contextmanager
def in_view(ax: Any, corners: Floats) -> Iterator[None]:
    """Let these points scale the axes, in place of what is drawn meanwhile.

    Earlier and later drawings still count, and limits that the user has set stay.
    """
    before, fresh = ax.dataLim.frozen(), ax.ignore_existing_data_limits
    yield
    ax.dataLim.set(before)
    ax.ignore_existing_data_limits = fresh
    ax.update_datalim(corners)
    ax.autoscale_view()


def _on_periods(axis: Any, ruler: Calendar, observed: Floats) -> Place:
    """Put the first observed date of each period where pandas does, and others in between."""
    days = np.r_[observed.min() - _BEYOND, np.unique(observed), observed.max() + _BEYOND]
    periods = np.asarray(axis.convert_units(ruler.shown(days).tz_localize(None)), dtype=float)
    periods, first = np.unique(periods, return_index=True)
    return lambda values: np.interp(values, days[first], periods)


def date_axis(axis: Any, ruler: Ruler, observed: Floats) -> Place:
    """Mark an axis with dates if the ruler has them, and return what puts values on it."""
    if not isinstance(ruler, Calendar):
        return np.asarray
    # pandas draws a regular series on an axis that counts periods, and gives that axis a frequency.
    shared = axis.axes.get_shared_x_axes().get_siblings(axis.axes) if axis.axis_name == "x" else []
    for each in shared:
        if getattr(each.xaxis, "freq", None) is not None:
            return _on_periods(each.xaxis, ruler, observed)
    from matplotlib import dates

    zone = ruler.shown_one(0).tzinfo or datetime.UTC
    axis.axis_date(zone)
    locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
    # Matplotlib counts days too, but its user may have moved their start.
    return partial(np.add, dates.date2num(np.datetime64("1970-01-01")))


def whole_ticks(ax: Any) -> None:
    """Keep the ticks of the x axis at whole numbers, unless its user has set their own."""
    from matplotlib import ticker

    if isinstance(locator := ax.xaxis.get_major_locator(), ticker.AutoLocator):
        locator.set_params(integer=True, steps=[1, 2, 5, 10])


def _tick(abridged: bool, x: float, _: Any) -> str:
    """Write a tick in full, or else in thousands, millions and so on."""
    size = min(int(np.log10(max(abs(x), 1)) + 1e-9) // 3, 4) if abridged else 0
    return f"{x / 1000**size:,.9g}{('', 'k', 'M', 'B', 'T')[size]}"


def _logged(shift: float, x: Floats) -> Floats:
    return np.log1p(np.asarray(x) / shift)


def _unlogged(shift: float, x: Floats) -> Floats:
    return shift * np.expm1(x)


def log_axis(ax: Any, low: float, high: float, shift: float = 0) -> None:
    """Space the x axis by the log of x plus `shift`, and mark it with plain numbers."""
    from matplotlib import ticker

    decades = np.log10((high + shift) / (low + shift))
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    if shift:
        ax.set_xscale("function", functions=(partial(_logged, shift), partial(_unlogged, shift)))
        powers = np.arange(0, np.log10(high / shift + 1) + 1, decades // 6 + 1)
        locator: Any = ticker.FixedLocator([0, *np.outer(shift * 10**powers, steps).ravel()])
    else:
        ax.set_xscale("log")
        locator = ticker.LogLocator(subs=steps)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if decades < 0.9 else locator)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(partial(_tick, high >= _LONG_TICK)))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
