"""Bandwidths, grids and weight windows as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.irregular import inside, within
from clusternp.data.points import by_name, in_regressor_order
from clusternp.data.rulers.calendar import each_entry
from clusternp.data.sample import Sample
from clusternp.data.tables import column_names
from clusternp.exceptions import InputError


def _ordered(sample: Sample, value: Any, argument: str) -> Any:
    return in_regressor_order(sample, by_name(sample, value), argument)


def _lengths(sample: Sample, value: Any, argument: str) -> Floats:
    """Read bandwidths, which may be durations along a regressor that is a date."""
    ordered = _ordered(sample, value, argument)
    if sample.dimension == 1:
        ordered = sample.rulers[0].lengths(ordered, argument)
    elif any(sample.calendars):
        # The regressors run along the first axis of a mapping, and the last of anything else.
        axis = 0 if isinstance(by_name(sample, value), Mapping) else -1
        ordered = np.array(each_entry(lambda entry: entry, ordered), dtype=object)
        if ordered.ndim and ordered.shape[axis] == sample.dimension:
            along = np.moveaxis(ordered, axis, 0)
            for q, ruler in enumerate(sample.rulers):
                along[q] = ruler.lengths(along[q], argument)
        ordered = ordered.tolist()
    return _floats(ordered, value, argument)


def _ranges(sample: Sample, value: Any) -> Floats:
    """Read ``bw_window``, whose ends are dates if its regressor is one."""
    ordered = _ordered(sample, value, "bw_window")
    if sample.dimension == 1:
        ordered = sample.rulers[0].places(ordered, "bw_window")
    elif any(sample.calendars) and hasattr(ordered, "__len__") and len(ordered) == sample.dimension:
        pairs = zip(sample.rulers, ordered, strict=True)
        ordered = [ruler.places(pair, "bw_window") for ruler, pair in pairs]
    return np.atleast_2d(_floats(ordered, value, "bw_window"))


def _floats(ordered: Any, value: Any, argument: str) -> Floats:
    try:
        if np.asarray(ordered).dtype.kind in "bcmM":
            raise TypeError
        return np.array(ordered, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{argument}={value!r}: give numbers.") from None


def _check_positive(sample: Sample, values: Floats, argument: str) -> Floats:
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(f"{argument} holds {values[bad][0]:g}: give positive, finite bandwidths.")
    extreme = np.abs(np.log10(values) - np.log10(sample.scales)) > 15
    if extreme.any():
        raise InputError(
            f"{argument} holds {values[extreme][0]:g}, out of all scale with the data: give "
            "bandwidths in the regressors' own units."
        )
    return values


def parse_bandwidth(sample: Sample, value: Any, argument: str) -> Floats:
    """Read a number, one number per regressor, or a mapping from regressors."""
    values = _lengths(sample, value, argument)
    if values.shape not in ((), (sample.dimension,)):
        raise InputError(
            f"{argument}={value!r} has the wrong length: give a number, or one for each of "
            f"{list(sample.x_names)}."
        )
    return _check_positive(sample, np.full(sample.dimension, values), argument)


def parse_grid(sample: Sample, value: Any) -> Floats:
    """Read candidate bandwidths, as (candidates, d)."""
    values = _lengths(sample, value, "bw_grid")
    if isinstance(by_name(sample, value), Mapping):
        values = values.T
    elif sample.dimension > 1 and any(isinstance(name, str) for name in column_names(value) or ()):
        raise InputError(
            f"No column of bw_grid names a regressor. Name them {list(sample.x_names)}, or pass "
            "an array with the columns in that order."
        )
    if values.ndim == 1 and sample.dimension == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != sample.dimension or not len(values):
        raise InputError(
            f"bw_grid has shape {values.shape}: give one row per candidate, with a column for "
            f"each of {list(sample.x_names)}."
        )
    return _check_positive(sample, values, "bw_grid")


def in_criterion(sample: Sample, q: int, x: Floats, window: Floats, degree: int) -> Bools:
    """Mark the values `x` of regressor q that count in cross-validating a constant bandwidth.

    They are those in the weight window, except for any isolated mass point and the sparse tail that
    leads to it. Predicting those would force the bandwidth to span the gap.
    """
    chosen = inside(x[:, None], window[q : q + 1])
    far = sample.patterns[q].stranded(degree)
    far = far[inside(far[:, None], window[q : q + 1])]
    if not len(far):
        return chosen
    aside = np.isin(x, far) | within(x, sample.patterns[q].approaches(far))
    return chosen & ~aside if (chosen & ~aside).any() else chosen


def parse_window(sample: Sample, value: Any) -> Floats:
    """Read the weight window, as (d, 2); by default the 2.5% to 97.5% quantiles."""
    if value is None:
        window = sample.central_range
        window = np.where(window[:, :1] == window[:, 1:], sample.support, window)
        return window if inside(sample.x, window).any() else sample.support
    window = _ranges(sample, value)
    if window.shape != (sample.dimension, 2):
        raise InputError(
            f"bw_window={value!r}: give (low, high) for each of {list(sample.x_names)}."
        )
    window = np.where(np.isinf(window), sample.support, window)
    if not (window[:, 0] < window[:, 1]).all() or not inside(sample.x, window).any():
        spans = zip(sample.rulers, sample.support, strict=True)
        ends = " and ".join(f"{r.text(low, 6)} to {r.text(high, 6)}" for r, (low, high) in spans)
        raise InputError(
            f"bw_window={value!r} is empty. Give low < high with rows between them; the data span "
            f"{ends}."
        )
    return window
