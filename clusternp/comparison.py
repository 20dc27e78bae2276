"""Several fits in one table."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from clusternp._options import Units, Which, strict_keywords
from clusternp.cutoff.report.comparison import cutoff_comparison
from clusternp.cutoff.results import ClusterRDResults
from clusternp.data.grids import with_median
from clusternp.data.points import Points, columns_needed, read_table, resolve_points
from clusternp.data.tables import column_names
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import coefficients_of
from clusternp.estimators.estimates import MAX_JOINT_POINTS
from clusternp.estimators.queries import estimates_for
from clusternp.exceptions import InputError
from clusternp.report.text.alerts import coefficient_notes, prediction_notes
from clusternp.report.text.comparison import comparison_summary
from clusternp.report.text.document import Summary
from clusternp.report.text.note import warn_of
from clusternp.report.text.summaries import points_shown
from clusternp.results.base import Results
from clusternp.results.saveable import LevelMapping, Saveable, fitted_value

Comparable: TypeAlias = Results[Any] | ClusterRDResults[Any]


def _shared_table(fits: Sequence[Fitted], at: Any, argument: str) -> pd.DataFrame | None:
    """Line up the columns that any fit reads, so that all get the same rows."""
    if column_names(at) is None:
        return None
    needed = dict.fromkeys(name for fit in fits for name in columns_needed(fit.sample, at)[0])
    order = [str(name) for name in column_names(at) or [] if str(name) in needed]
    return pd.DataFrame(read_table(at, list(dict.fromkeys([*order, *needed])), argument))


def _points(fits: Sequence[Fitted], at: Any) -> list[Points]:
    if at is None:
        if len({fit.sample.x_names for fit in fits}) > 1:
            raise InputError("The fits would be compared at different points. Give at as a dict.")
        at = points_shown(fits[0]) if fits[0].default_grid else fits[0].grid
    found = [resolve_points(fit.sample, at, "at") for fit in fits]
    if len(found[0]) > MAX_JOINT_POINTS:
        raise InputError(
            f"A table of {len(found[0])} points is over the limit of {MAX_JOINT_POINTS}. Give a "
            "few, or use get_prediction(...).summary_frame()."
        )
    same = (np.array_equal(each.values, found[0].values, equal_nan=True) for each in found)
    if column_names(at) is None and not all(same):
        raise InputError("The fits would be compared at different points. Give at as a dict.")
    return found


@strict_keywords
def compare_fits(
    results: Sequence[Comparable] | Mapping[Any, Comparable],
    at: Any = None,
    *,
    cov_type: str | None = None,
    float_format: str | None = None,
    stars: bool = False,
    deriv: int = 0,
    wrt: Any = None,
    relative_to: Any = None,
    units: Units = "formula",
    coefficients: bool = True,
    which: Which = "mean",
) -> Summary:
    """Set several fits side by side, with standard errors in parentheses.

    Parameters
    ----------
    results : sequence or mapping of results
        A mapping's keys head the columns. A fit with ``by=`` is such a mapping. Results of
        `ClusterRD` make a table of their effects, and take only `float_format` and `stars`.
    at : frame, dict or array_like, optional
        The points, as for ``get_prediction``. Use a frame or dict if the fits transform their
        variables differently. By default those of the first fit's summary.
    cov_type : str, optional
        By default each fit's own.
    float_format : str, optional
        Such as ``"%.4f"``. By default three decimals, or as many as show the standard errors.
    stars : bool
        Mark estimates that differ from zero, and ratios that differ from one.
    deriv, wrt, relative_to, units, which
        As for ``get_prediction``.
    coefficients : bool
        List each control's coefficient, and each set of dummies as Yes or No. Otherwise one line
        says which fits have controls. Each fixed effect has such a line either way.

    Returns
    -------
    Summary
    """
    if isinstance(results, LevelMapping) and isinstance(results, Saveable):
        results = dict(zip(fitted_value(results).names, results.values(), strict=True))
    elif not isinstance(results, Mapping):
        listing = results if isinstance(results, Sequence) else [results]
        results = {f"({number})": fit for number, fit in enumerate(listing, 1)}
    fits = list(results.values())
    if not fits or not all(isinstance(fit, Results | ClusterRDResults) for fit in fits):
        raise InputError("results must hold one or more single fits, as returned by fit().")
    fitted, headings = [fitted_value(fit) for fit in fits], list(map(str, results))
    if any(at_cutoff := [isinstance(fit, ClusterRDResults) for fit in fits]):
        for_curves = at, cov_type, wrt, relative_to, deriv or None, which != "mean" or None
        if not all(at_cutoff) or any(each is not None for each in for_curves):
            raise InputError(
                "Results of ClusterRD are compared only with each other, and without at, cov_type, "
                "deriv, wrt, relative_to or which. Make a second table for any curves."
            )
        return cutoff_comparison(headings, fitted, float_format, stars)
    bare = relative_to is not None and column_names(relative_to) is None
    if bare and len({each.sample.x_names for each in fitted}) > 1:
        raise InputError("The fits' regressors differ, so give relative_to as a dict.")
    point = with_median(fitted[0].sample, relative_to)
    given, columns, controls = _shared_table(fitted, at, "at"), [], []
    for each, points in zip(fitted, _points(fitted, at if given is None else given), strict=True):
        evaluation = each.on_scale(which).evaluate(points, deriv, wrt)
        columns.append(estimates_for(evaluation, cov_type, point, units, wrt=wrt))
        warn_of(prediction_notes(columns[-1]))
        with each.working():
            controls.append(coefficients_of(each.first_step if coefficients else None))
        warn_of(coefficient_notes(each.sample, controls[-1]))
    reference = _shared_table(fitted, relative_to, "relative_to")
    return comparison_summary(headings, columns, controls, given, reference, float_format, stars)
