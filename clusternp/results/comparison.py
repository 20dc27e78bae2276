"""Several fits in one table."""

from collections.abc import Mapping, Sequence
from typing import Any

from clusternp._options import strict_keywords
from clusternp.estimators.estimates import Estimates
from clusternp.exceptions import InputError
from clusternp.report.alerts import warn_of_intervals
from clusternp.report.comparison import comparison_summary
from clusternp.report.document import Summary
from clusternp.results.base import Results, fitted_value
from clusternp.results.levels import ResultsByLevel


@strict_keywords
def compare_fits(
    results: Sequence[Results[Any]] | Mapping[Any, Results[Any]],
    at: Any,
    *,
    cov_type: str | None = None,
    float_format: str = "%.3f",
    stars: bool = False,
) -> Summary:
    """Set several fits side by side, with standard errors in parentheses.

    Parameters
    ----------
    results : sequence or mapping of results
        A mapping's keys head the columns. A fit with ``by=`` is such a mapping.
    at : frame, dict or array_like
        The points, as for ``get_prediction``. Use a frame or dict if the fits transform their
        variables differently.
    cov_type : str, optional
        By default each fit's own.
    float_format : str
    stars : bool
        Mark estimates that differ from zero.

    Returns
    -------
    Summary
    """
    if isinstance(results, ResultsByLevel):
        results = dict(zip(fitted_value(results).names, results.values(), strict=True))
    elif not isinstance(results, Mapping):
        listing = results if isinstance(results, Sequence) else [results]
        results = {f"({number})": fit for number, fit in enumerate(listing, 1)}
    fits = list(results.values())
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise InputError("results must hold one or more single fits, as returned by fit().")
    columns = []
    for fitted in map(fitted_value, fits):
        chosen = fitted.interval_type(cov_type)
        columns.append(Estimates.of(fitted.evaluate_at(at), chosen))
        warn_of_intervals(columns[-1])
    return comparison_summary([str(name) for name in results], columns, at, float_format, stars)
