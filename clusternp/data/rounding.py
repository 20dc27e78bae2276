"""Which values differ from a cutoff only by floating-point error.

A grade of 2.3 in float32 is 2.29999995. That error is measured from the data, since a cutoff that
is moved on purpose, as to 30.0001, must stay where it is.
"""

from collections.abc import Iterable

import numpy as np

from clusternp._typing import Floats

# The error is measured in this many distinct values on each side of the cutoff.
_NEAREST = 20
# Values are evenly spaced if no gap misses a multiple of their step by over this share of it. A
# larger share would take the uneven lengths of years for error.
_UNEVEN = 2e-3


def is_single(values: Floats) -> bool:
    """Whether most of some values were rounded to float32, which holds 30 and 2.5 exactly."""
    with np.errstate(over="ignore", invalid="ignore"):
        inexact = np.mean(values % 0.125 > 0)
        return bool((values.astype(np.float32) == values).all() and inexact > 0.3)


def _unevenness(values: Floats, step: float) -> float:
    """Return how far the gaps miss multiples of a step, if that is little; otherwise zero."""
    gaps = np.diff(values)
    multiples = (gaps / step).round()
    if multiples.sum() < 3:
        return 0.0
    error = float(np.abs(gaps - multiples * gaps.sum() / multiples.sum()).max())
    return error if error < _UNEVEN * step else 0.0


def rounding_error(values: Floats, cutoff: float, sources: Iterable[Floats] = ()) -> float:
    """Return how far from a cutoff one of the ascending, distinct `values` may be and equal it.

    `sources` are the variables that the values were computed from.
    """
    place = int(np.searchsorted(values, cutoff))
    near = values[max(place - _NEAREST, 0) : place + _NEAREST]
    if len(near) < 2:
        return 0.0
    gaps, size = np.diff(near), max(abs(cutoff), np.abs(near).max())
    step = float(np.quantile(gaps[gaps >= gaps.mean() / 100], 0.25, method="lower"))
    others = near[np.abs(near - cutoff) > step / 100]
    errors = [4 * np.spacing(size), 2 * _unevenness(others, step)]
    if any(map(is_single, [near, *sources])):
        # A variable that was centred on its cutoff has the error of the larger values it had.
        size = size if cutoff else max(size, np.quantile(np.abs(values), 0.9))
        errors.append(2 * np.finfo(np.float32).eps * size)
    return float(min(max(errors), 0.4 * step))


def from_cutoff(ordered: Floats, cutoff: float, error: float) -> Floats:
    """Measure values from a cutoff. Those within the rounding `error` of it become zero."""
    x = ordered - cutoff
    x[np.abs(x) <= error] = 0
    return x
