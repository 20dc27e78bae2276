"""The adaptive regression's left-out errors, and the local variance that scales them."""

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.profile import Windows, along
from clusternp.engine.pooled import weight_and_total
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.kernels import KERNELS

# This share of the mean variance is added to every local variance. With less, a range where y
# hardly varies would dominate the criterion. With more, the noisiest range would.
_VARIANCE_FLOOR = 0.01


def left_out_errors(
    windows: Windows, rows: Rows, scored: Rows, profile: Floats, without_value: bool = False
) -> Floats:
    """Return each scored row's error, from the fit to `rows` without its cluster, or value too."""
    kernel = windows.kernel.without_ties() if without_value else windows.kernel
    bw = along(profile, scored.x)
    fits = local_fit(rows, scored.x, kernel, bw, windows.degree, scored.cluster, mix=scored.own_mix)
    return fits - scored.y


def pilot_errors(windows: Windows) -> Floats:
    """Return every row's left-out error under the pilot window."""
    rows = windows.sample.rows
    errors = left_out_errors(windows, rows, rows, windows.pilot())
    # Where no window can spare a cluster, the mean is all that predicts it.
    return np.where(np.isnan(errors), rows.y, errors)


def precision(windows: Windows, squares: Rows, at: Rows) -> Floats:
    """Return one over the local mean squared error at `at`, smoothed over one reach.

    The outcome of `squares` is the squared error.
    """
    knots, reach = np.hsplit(windows.reach, 2)
    mass, total = weight_and_total(squares, knots.copy(), KERNELS["gaussian"], reach)
    variance = np.interp(at.lead, knots[:, 0], total / mass)
    variance += _VARIANCE_FLOOR * np.average(variance, weights=at.weight)
    # An exact fit leaves only rounding, which must not be scaled up into evidence.
    variance = np.maximum(variance, 1e6 * windows.sample.rounding)
    return 1 / np.where(variance > 0, variance, 1)
