"""From the arguments that predictions, tables and plots share to the estimates that they mean."""

from typing import Any

import numpy as np

from clusternp._options import true_or_false
from clusternp.data.points import MANY_POINTS, Points
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.derived.interpolated import Interpolated
from clusternp.estimators.derived.original_units import in_units
from clusternp.estimators.derived.relative import reference_point, relative
from clusternp.estimators.derived.transformed import Transformed
from clusternp.estimators.estimates import Estimates
from clusternp.exceptions import InputError
from clusternp.losses import LOG


def as_ratio(evaluation: Evaluation) -> Evaluation:
    """Carry out ``which="ratio"`` on a difference, if that is the scale of its fit."""
    if evaluation.fitted.which != "ratio":
        return evaluation
    compares = len(evaluation.fits) > 1 or evaluation.fitted.sample.reports_effect
    if evaluation.reference is None and not compares:
        raise InputError("which='ratio' needs a point to compare with. Give it as relative_to=.")
    return Transformed(evaluation.fitted, evaluation.points, evaluation, LOG)


def estimates_for(
    evaluation: Evaluation,
    cov_type: Any,
    relative_to: Any,
    units: Any,
    approximate: Any = True,
    wrt: Any = None,
) -> Estimates:
    """Carry out ``units`` and ``wrt``, then ``relative_to``, and compute the errors."""
    fitted, points, evaluation = (
        evaluation.fitted,
        evaluation.points,
        in_units(evaluation, units, wrt),
    )
    if relative_to is None:
        for each in () if evaluation.direction[0] else evaluation.fits:
            each.check_level()
        chosen = fitted.interval_type(cov_type)
    else:
        chosen = fitted.joint_type(cov_type)
        evaluation = relative(evaluation, reference_point(fitted, relative_to), chosen)
    evaluation = as_ratio(evaluation)
    # The fit's own grid is reported exactly, however many points it has.
    many = len(points) > MANY_POINTS and points is not fitted.grid
    if true_or_false("approximate", approximate) and many:
        evaluation = Interpolated(fitted, points, evaluation, chosen)
    return Estimates.of(evaluation, chosen)


def reported(evaluation: Evaluation, cov_type: str) -> Estimates:
    """Return what a summary gives: the estimates, relative to the fit's anchor if it has one."""
    anchor = evaluation.fitted.anchor
    found = evaluation if anchor is None else relative(evaluation, anchor, cov_type)
    return Estimates.of(found, cov_type)


def separate_means(fitted: Fitted) -> Estimates:
    """Return the means at the separate values."""
    points = Points(np.array(fitted.sample.separate)[:, None])
    return reported(fitted.evaluate(points), fitted.sandwich_type(None))
