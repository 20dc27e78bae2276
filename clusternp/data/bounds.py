"""Reading ``bounds=``: the limits that a density's variables cannot pass."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusternp._typing import Floats
from clusternp.data.points import by_name, regressor_position
from clusternp.data.rulers.ruler import shown_points
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError

# Rows may pass a bound by this share of it, so that a float32 0.1 lies within (0, 0.1).
_ROUNDING = 1e-7


def _pairs(sample: Sample, given: Any) -> Floats:
    named = by_name(sample, given)
    if isinstance(named, dict):
        found = {regressor_position(sample, name, "bounds"): pair for name, pair in named.items()}
        named = [found.get(q) for q in range(sample.dimension)]
    try:
        single = sample.dimension == 1 and len(named) == 2
        pairs = [(None, None) if pair is None else pair for pair in ([named] if single else named)]
        pairs = [
            ruler.places(pair, "bounds") for ruler, pair in zip(sample.rulers, pairs, strict=True)
        ]
        rows = [[-np.inf if a is None else a, np.inf if b is None else b] for a, b in pairs]
        if np.array(rows).dtype.kind in "iuf" and np.shape(rows) == (sample.dimension, 2):
            return np.array(rows, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"bounds={given!r}: give (low, high) for each of {list(sample.x_names)}, with None for a "
        "side that has no limit."
    )


def parse_bounds(sample: Sample, given: Any) -> Floats | None:
    """Return the bounds as (d, 2), or None if none were given. Separate values may lie beyond."""
    if given is None:
        return None
    bounds, rest = _pairs(sample, given), sample.on_curve
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError(f"bounds={given!r}: give low < high, or None for a side with no limit.")
    slack = _ROUNDING * np.minimum(np.abs(bounds), np.ptp(rest.support, axis=1)[:, None])
    for q, (low, high) in enumerate(bounds + slack * [-1, 1]):
        x, (least, most) = rest.x[:, q], (rest.rulers[q].text(end, 6) for end in rest.support[q])
        if count := np.count_nonzero((x < low) | (x > high)):
            raise InputError(
                f"{count} rows lie outside bounds={given!r}: {rest.x_names[q]} runs from {least} "
                f"to {most}. Give bounds in that scale, or leave those rows out with subset=."
            )
    bounds[:, 0] = np.minimum(bounds[:, 0], rest.support[:, 0])
    bounds[:, 1] = np.maximum(bounds[:, 1], rest.support[:, 1])
    return bounds


def if_any(bounds: Floats | None) -> Floats | None:
    """Return the bounds, or None if no side has one."""
    return bounds if bounds is not None and np.isfinite(bounds).any() else None


def shown_bounds(sample: Sample, bounds: Floats | None) -> NDArray[Any] | None:
    """Give users the bounds in their variables' own types."""
    bounds = if_any(bounds)
    return None if bounds is None else shown_points(sample.rulers, bounds.T.copy()).T
