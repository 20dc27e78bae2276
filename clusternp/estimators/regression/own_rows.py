"""A regression at its own rows, which may be on the curve, at a separate value or idle."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.estimators.local.separate import mean_residuals, means_at
from clusternp.estimators.local.smoother import Smoother


def fitted_means(sample: ModelSample, smoother: Smoother) -> Floats:
    """Return each row's fitted outcome, with its own treatment, controls and effects."""
    treatment = sample.treatment
    mix = None if treatment is None else np.c_[np.ones(len(sample)), treatment.column]
    index = smoother.index(Points(sample.fitted_at).safe, mix)
    if sample.separate:
        codes = sample.separate_code(sample.x[:, 0])
        fits = means_at(sample, np.array(sample.separate), smoother.mean_scale())
        means = fits.solved.coefficients[codes]
        own = np.sum(means * (1 if mix is None else mix), axis=1) + sample.fitted_centre
        index = np.where(codes >= 0, own, index)
    return sample.loss.mean(index + sample.own_index)


def least_squares_residuals(sample: ModelSample, smoother: Smoother, leave_out: bool) -> Floats:
    """Return the residuals of the engine's rows, optionally from fits without their cluster."""
    smoothed = smoother.residuals(leave_out)
    if sample.on_curve is sample:
        return smoothed
    apart, on_curve = sample.separate_code(sample.rows.lead) >= 0, sample.smoothed[sample.order]
    values = np.empty(len(sample))
    values[on_curve] = smoothed
    if apart.any():
        values[apart] = mean_residuals(sample, leave_out)
    if (idle := ~(apart | on_curve)).any():
        rows = sample.rows.take(np.flatnonzero(idle))
        y = rows.y + (sample.y_centre - sample.on_curve.y_centre)
        values[idle] = smoother.errors(replace(rows, x=sample.fitted_at[sample.order[idle]], y=y))
    return values
