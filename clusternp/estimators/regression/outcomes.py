"""Simpler views of a fit's rows, which figures draw beside the curve."""

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.working import pilot_index
from clusternp.data.model_sample import ModelSample
from clusternp.engine.newton import rough_index
from clusternp.estimators.local.smoother import Smoother
from clusternp.first_step.glm.margin import Margin

# The outcome is rescaled around the curve at this many quantiles of x.
_QUANTILES = 60


def _rough_index(sample: ModelSample, smoother: Smoother) -> Floats:
    """Return the curve on the link's scale at each row, from a few of its points."""
    found, rows = np.empty(len(sample)), smoother.sample.fitted_rows
    if sample.dimension > 1 or sample.treatment is not None:
        found[sample.order] = pilot_index(sample)
        return found
    knots = np.unique(smoother.sample.quantiles(np.linspace(0, 1, _QUANTILES).tolist()))[:, None]
    index = rough_index(rows, knots, smoother.kernel, smoother.bw_for(knots), smoother.degree)
    return np.interp(sample.x[:, 0], rows.lead, index)


def outcome_on_curve(sample: ModelSample, smoother: Smoother, margin: Margin) -> ModelSample:
    """Return a least-squares sample whose weighted means follow a fit under another loss.

    Each row's residual is rescaled from its own mean to the curve's. For Poisson that divides the
    outcome by what its exposure, controls and effects multiply the mean by.
    """
    loss, y, own = sample.loss, np.asarray(sample.y), np.nan_to_num(sample.own_index)
    if loss.multiplicative or (loss.has_link and not np.any(own)):
        weights = np.exp(np.broadcast_to(own, len(y)) - margin.index(np.zeros(1)))
        return sample.by_least_squares(y / weights, weights)
    index = loss.bounded(_rough_index(sample, smoother))
    residuals, variance = loss.derivatives(y, loss.bounded(index + own))
    shown = margin.index(index)
    weights = variance / loss.slope(shown)
    return sample.by_least_squares(loss.mean(shown) + residuals / weights, weights)
