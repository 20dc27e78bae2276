"""Numbers and names as they appear in reports."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.rulers.calendar import Calendar
from clusternp.data.rulers.ruler import Ruler, significant
from clusternp.inference.sandwich import LINEARISED
from clusternp.kernels import Kernel

INTERVAL_NAMES = {
    "iid": "CI",
    "cr": "CI_CR",
    "lambda": "CI_λ",
    "cr1": "CR1",
    "cr2": "CR2",
    "jackknife": "jackknife",
    "cluster": "cluster-robust",
}
TYPESET_NAMES = INTERVAL_NAMES | {
    LINEARISED: "jackknife",
    "cr": r"CI$_\mathrm{CR}$",
    "lambda": r"CI$_\lambda$",
}
DERIVATIVE_NAMES = ("slope", "second derivative", "third derivative")


def listed(values: Iterable[float]) -> str:
    """Join a few numbers, at four significant digits."""
    return ", ".join(map(significant, values))


def lengths(rulers: Sequence[Ruler], values: Floats) -> str:
    """Join a distance along each regressor, with any unit."""
    return ", ".join(ruler.length(value) for ruler, value in zip(rulers, values, strict=True))


def box(rulers: Sequence[Ruler], ends: Floats) -> str:
    """Write a range of each regressor, given as (d, 2)."""
    pairs = zip(rulers, ends, strict=True)
    return " x ".join(f"[{ruler.listed(pair)}]" for ruler, pair in pairs)


def window_measure(kernel: Kernel) -> tuple[str, float]:
    """Return what a window's size is reported as, and that size at a bandwidth of one."""
    return ("half-width", kernel.half_width) if kernel.pieces else ("bandwidth", 1.0)


def difference_names(
    rulers: Sequence[Ruler], points: Floats, pairs: Ints, curve: str
) -> tuple[str, ...]:
    """Name each difference between two points of a curve."""

    places = [", ".join(r.text(x) for r, x in zip(rulers, point, strict=True)) for point in points]
    return tuple(f"{curve}({places[a]}) - {curve}({places[b]})" for a, b in pairs)


def multiple(factor: float) -> str:
    """Name a refit by how many times wider its window is."""
    return "as fitted" if factor == 1 else f"window × {factor:g}"


def level(alpha: float) -> str:
    """Write a confidence level, such as 95%."""
    return f"{100 * (1 - alpha):.6g}%"


def formatter(values: Floats, resolution: float) -> Callable[[float], str]:
    """Return a format that shows two digits of `resolution`, and at least three of the values."""
    finite = np.abs(values[np.isfinite(values)])
    largest = float(finite.max()) if finite.any() else 1.0
    if not resolution > 1e-12 * largest:
        resolution = largest / 100
    decimals = 1 - int(np.floor(np.log10(min(resolution, largest / 10))))
    if 1e-4 <= largest < 1e12 and decimals <= 9:
        return lambda value: f"{value:z.{max(decimals, 0)}f}"
    digits = min(15, decimals + int(np.floor(np.log10(largest))))
    return lambda value: f"{value:z.{digits}e}"


def formatters(estimates: Floats, se: Floats) -> list[Callable[[float], str]]:
    """Return a format for each estimate: one for all, unless it would show an error as zero."""
    known = se[np.isfinite(se)]
    typical = float(np.median(known)) if len(known) else np.nan
    usual = formatter(estimates, typical)
    # An error that is smaller still comes from rounding in an exact fit.
    return [
        formatter(np.array([value, error]), error)
        if error > 1e-9 * typical > 0 and float(usual(error)) == 0
        else usual
        for value, error in zip(estimates, se, strict=True)
    ]


def coordinates(values: Floats, ruler: Ruler) -> list[str]:
    """Format one regressor's values finely enough to tell them apart."""
    if isinstance(ruler, Calendar):
        return ruler.texts(values)
    finite = np.unique(values[np.isfinite(values)])
    if (finite == finite.round()).all() and (np.abs(finite) < 1e12).all():
        return [f"{value:z.0f}" for value in values]
    gap = np.median(np.diff(finite)) if len(finite) > 1 else abs(finite[0]) / 100
    return list(map(formatter(values, gap), values))


def readable(term: str) -> str:
    """Write a formula's term for a reader, without ``np.``, ``Q("...")`` or an outer ``I(...)``."""
    term = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", re.sub(r"\b(np|numpy)\.(?=\w+\()", "", term))
    depth = np.cumsum([(character == "(") - (character == ")") for character in term])
    return term[2:-1] if term.startswith("I(") and depth[1:-1].all() and not depth[-1] else term
