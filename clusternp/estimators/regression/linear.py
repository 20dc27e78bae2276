"""The linear benchmark: a fit's own model, with one global line in place of its curve.

That line is the local linear fit whose flat window holds every row. It therefore has the fit's
loss, treatment and dependence, and its jackknife deletes each cluster from any first step too.
"""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats
from clusternp.data.points import Points
from clusternp.estimators.estimates import Combinations, Estimates
from clusternp.estimators.regression.curve import Curve


def _straightened(curve: Curve) -> Curve:
    """Return the fit of the line. Only values that the user made separate stay off it."""
    sample, step = curve.sample, curve.sample.first_step
    kept = () if sample.separate_source == "found" else sample.separate
    step = step and step.with_lines(1 if kept else len(sample.separate) + 1)
    if step is not None or kept != sample.separate:
        sample = replace(sample, separate=kept, first_step=step)
    line = curve.in_flat_windows(sample, 2 * np.ptp(sample.support, axis=1), 1)
    return replace(line, unlinked=None, in_range=False, scale="mean")


def _middle(line: Curve) -> Points:
    return Points(line.sample.on_curve.quantiles([0.5]).T)


def linear_slopes(curve: Curve, cov_type: str) -> Combinations:
    """Return the line's slope in each regressor, on the scale of the loss's index."""
    with curve.working():
        line = replace(_straightened(curve).on_scale("linear"), scale="linear")
        slopes = (line.evaluate(_middle(line), 1, q) for q in range(line.sample.dimension))
        each = [Estimates.of(slope, cov_type) for slope in slopes]
    return Combinations(*np.hstack([(part.predicted, part.se, part.df) for part in each]))


def linear_values(curve: Curve, points: Floats, deriv: int, wrt: int) -> Floats:
    """Return the line, or its slope, on the scale that the curve is read on; a ratio as its log."""
    with curve.working():
        line = _straightened(curve).on_scale(curve.scale)
        middle = _middle(line).values
        fits = line.smoother.at(middle, deriv, wrt)
        solved, distances = fits.solved, (points - middle) / (line.kernel.unit * line.bw)
    # Every point has the same polynomials, which need only be written around it.
    size = 1 + line.sample.dimension
    coefficients = np.tile(solved.coefficients.reshape(-1, size), (len(points), 1, 1))
    coefficients[:, :, 0] += np.einsum("pkq,pq->pk", coefficients[:, :, 1:], distances)
    moved = replace(
        solved,
        coefficients=coefficients.reshape(len(points), -1),
        pick=np.tile(solved.pick, (len(points), 1)),
    )
    values = replace(fits, points=points, twin=lambda: moved).estimate()
    return line.sample.loss.mean(values) if line.is_transformed and not deriv else values
