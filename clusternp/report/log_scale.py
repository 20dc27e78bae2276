"""A log axis for a long-tailed regressor, and when one helps."""

import numpy as np

from clusternp._typing import Floats
from clusternp.data.sample import Sample
from clusternp.data.transforms import logarithm_of
from clusternp.exceptions import InputError

# A log axis is suggested if the share `_MOST` of the rows takes up less than `_CROWDED` of a linear
# axis, and would take up over `_SPREAD` of a log one. A lognormal with sd 1 just qualifies.
_MOST, _CROWDED, _SPREAD = 0.75, 0.27, 0.5


def shift_for(sample: Sample, q: int, low: float) -> float:
    """Return what an axis that starts at `low` adds before it takes logs: 0 unless `low` is."""
    if sample.rulers[q].unit:
        raise InputError(f"xscale='log' is not for dates, as in {sample.x_names[q]}. Leave it out.")
    if low < 0:
        raise InputError(
            f"xscale='log' cannot show {sample.x_names[q]} = {low:.4g}. Draw values of zero or "
            "more, with at= or with bw_window= in the fit."
        )
    x = sample.x[:, q]
    if low > 0 or not (x > 0).any():
        return 0.0
    # The axis is then linear among the least of the positive values, and logarithmic beyond them.
    return float(10 ** np.floor(np.log10(np.quantile(x[x > 0], 0.1))))


def evenly_in_logs(low: float, high: float, shift: float, size: int) -> Floats:
    """Return points that such an axis spaces evenly."""
    return (np.geomspace(low + shift, high + shift, size) - shift)[1:-1]


def suits_log_axis(sample: Sample, window: Floats) -> bool:
    """Whether most rows crowd the start of a linear axis, and a log one would spread them."""
    low, high = window[0]
    if sample.dimension > 1 or low < 0 or any(sample.calendars) or logarithm_of(sample, 0):
        return False
    shift, most = shift_for(sample, 0, low), np.clip(sample.quantiles([_MOST])[0, 0], low, high)
    start, middle, end = np.log(np.array([low, most, high]) + shift)
    return bool(most - low < _CROWDED * (high - low) and middle - start > _SPREAD * (end - start))
