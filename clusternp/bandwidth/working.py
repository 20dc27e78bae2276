"""The least-squares problem whose window suits a fit under any other loss."""

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.profile import HALF_WIDTH, along, floor_profiles
from clusternp.bandwidth.quantile_pilot import working_quantile
from clusternp.data.model_sample import ModelSample
from clusternp.engine.newton import rough_index
from clusternp.kernels import KERNELS

# The pilot is a local quadratic at `_KNOTS` places, whose half-width is `_PILOT_WIDTH` standard
# deviations of x. It only sets weights, so it can be stiff. A narrower one would be noisy in the
# tails, where a weight that is too small makes a working outcome huge.
_KNOTS, _PILOT_WIDTH = 15, 1.5
# No working weight is below this share of their mean. Smaller ones would cancel in the sweep.
_LEAST_WEIGHT = 1e-3


def pilot_index(sample: ModelSample) -> Floats:
    """Return a stiff fit on the link's scale at each engine row, without any offset."""
    rows, kernel = sample.fitted_rows, KERNELS["epanechnikov"]
    if sample.dimension > 1:
        # One quadratic serves the whole sample.
        centre, everywhere = sample.quantiles([0.5]).T.copy(), np.ptp(sample.support, axis=1)
        return rough_index(rows, centre, KERNELS["uniform"], everywhere, 2)
    knots = np.unique(rows.lead[np.linspace(0, len(rows) - 1, _KNOTS).astype(int)])[:, None]
    least = _PILOT_WIDTH * sample.scales[0] / HALF_WIDTH
    floors = [along(floor, knots) for floor in floor_profiles(sample, kernel, 1, least)]
    bw = np.max(floors, axis=0).clip(min=least)
    return rough_index(rows, knots, kernel, bw, 2)


def working_sample(sample: ModelSample) -> ModelSample:
    """Return the sample itself, or with a family its working outcome and weights at the pilot."""
    if sample.family is None:
        return sample
    if sample.quantile is not None:
        return working_quantile(sample)
    index = np.empty(len(sample))
    index[sample.order] = pilot_index(sample)
    residuals, variance = sample.loss.derivatives(sample.y, index + np.nan_to_num(sample.own_index))
    variance = np.maximum(variance, _LEAST_WEIGHT * variance.mean())
    y = index + residuals / variance
    return sample.by_least_squares(y, variance)
