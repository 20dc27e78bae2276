"""From the arguments that predictions, tables and plots share to the estimates that they mean."""

from typing import Any

from clusternp.estimators.base import Evaluation
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.original_units import in_units
from clusternp.estimators.relative import reference_point, relative, relative_cov_type


def estimates_for(evaluation: Evaluation, cov_type: Any, relative_to: Any, units: Any) -> Estimates:
    """Carry out ``units``, then ``relative_to``, and compute the errors of ``cov_type``."""
    fitted, evaluation = evaluation.fitted, in_units(evaluation, units)
    if relative_to is None:
        return Estimates.of(evaluation, fitted.interval_type(cov_type))
    chosen = relative_cov_type(fitted, cov_type)
    return Estimates.of(relative(evaluation, reference_point(fitted, relative_to), chosen), chosen)
