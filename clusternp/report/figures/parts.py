"""What a plot of curves shows, as plain values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.rulers.ruler import NUMBERS, Ruler
from clusternp.data.transforms import Logarithm
from clusternp.exceptions import InputError


@dataclass(frozen=True)
class Band:
    """Lower and upper limits, as (points, 2). The label is mathtext.

    A line's first pointwise band is shaded, unless it is `outlined` like the others.
    """

    label: str
    limits: Floats
    uniform: bool = False
    outlined: bool = False


@dataclass(frozen=True)
class Cloud:
    """The data under a curve: "points", "bins", or a "histogram" whose `x` are its edges."""

    style: str
    label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Histogram:
    """The share of one arm's rows per unit of x, between `edges`."""

    label: str
    edges: Floats
    heights: Floats
    reference: bool


@dataclass(frozen=True)
class Marks:
    """Estimates that stand alone, each with the limits of every band."""

    label: str
    x: Floats
    y: Floats
    bands: Sequence[Band] = ()


@dataclass(frozen=True)
class Overlay:
    """A bare "curve", a straight "line", or the two limits of a "band", drawn over the rest."""

    label: str
    x: Floats
    y: Floats
    style: str


@dataclass(frozen=True)
class Line:
    """One curve, broken at any NaN in `y`. `shaky` marks unreliable points; `doubt` says why.

    An effect may have `arms` beneath it. If the points are `at_values`, the regressor's only few,
    each gets a mark and an interval. So do bins, which are not `joined`. A curve with a `tag` is
    one of a fan, and has that at its end in place of an entry in the legend.
    """

    label: str
    x: Floats
    y: Floats
    boundary: Bools
    shaky: Bools
    bands: Sequence[Band] = ()
    cloud: Cloud | None = None
    marks: Sequence[Marks] = ()
    doubt: str = ""
    arms: Sequence[Histogram] = ()
    overlays: Sequence[Overlay] = ()
    joined: bool = True
    at_values: bool = False
    tag: str = ""
    stressed: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """The least and greatest place drawn."""
        x = np.concatenate([self.x, *(marks.x for marks in self.marks)])
        return x.min(), x.max()


@dataclass(frozen=True)
class Panel:
    """The curves that share one pair of axes. With a `logarithm`, the axis undoes it.

    A log axis adds `log_shift` first; it is None for a linear one. The `zero_line` is drawn at
    `neutral`, which is one for a ratio. `observed` holds the regressor's distinct values.
    """

    x_label: str
    y_label: str
    lines: Sequence[Line]
    title: str = ""
    zero_line: bool = False
    logarithm: Logarithm | None = None
    neutral: float = 0.0
    log_shift: float | None = None
    ruler: Ruler = NUMBERS
    observed: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, kw_only=True)
class Look:
    """What the user asked of the drawing. `color` and `label` are for one curve, or a list."""

    xlabel: Any = None
    ylabel: Any = None
    color: Any = None
    label: Any = None
    legend: bool | str = True
    boundary: bool = False

    def for_panels(self, count: int) -> list["Look"]:
        """Give each panel its own axis labels, if they came as lists."""
        lists = []
        for argument, given in (("xlabel", self.xlabel), ("ylabel", self.ylabel)):
            lists.append(given if isinstance(given, list | tuple) else [given] * count)
            if len(lists[-1]) != count:
                raise InputError(f"{argument}={given!r}: give one for each of {count} panels.")
        return [replace(self, xlabel=x, ylabel=y) for x, y in zip(*lists, strict=True)]
