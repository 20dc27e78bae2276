"""Several fits in one table."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_col

from clusternp._options import strict_keywords
from clusternp.base.levels import ResultsByLevel
from clusternp.base.prediction import Prediction
from clusternp.base.results import Results
from clusternp.exceptions import InputError
from clusternp.report.document import Summary, Table
from clusternp.report.notes import place
from clusternp.report.numbers import INTERVAL_NAMES, listed


def _as_parameters(prediction: Prediction) -> SimpleNamespace:
    """Dress a prediction as the results that statsmodels' ``summary_col`` reads."""
    names = [f"point {j}" for j in range(len(prediction.predicted))]
    test = prediction.t_test(np.eye(len(names)))
    return SimpleNamespace(
        params=pd.Series(prediction.predicted, index=names),
        bse=prediction.se,
        tvalues=test.statistic,
        pvalues=test.pvalue,
        conf_int=prediction.conf_int,
        model=SimpleNamespace(
            endog_names="y", exog_names=names, data=SimpleNamespace(param_names=names)
        ),
    )


@strict_keywords
def compare_fits(
    results: Sequence[Results] | Mapping[Any, Results],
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
        results = {results._name(level): fit for level, fit in results.items()}
    elif not isinstance(results, Mapping):
        listing = results if isinstance(results, Sequence) else [results]
        results = {f"({number})": fit for number, fit in enumerate(listing, 1)}
    fits = list(results.values())
    if not fits or not all(isinstance(fit, Results) for fit in fits):
        raise InputError("results must hold one or more single fits, as returned by fit().")
    predictions = [fit.get_prediction(at, cov_type=cov_type) for fit in fits]
    stacked = summary_col(
        [_as_parameters(prediction) for prediction in predictions],
        float_format=float_format,
        stars=stars,
        include_r2=False,
    ).tables[0]
    if isinstance(at, pd.DataFrame | Mapping):
        given = pd.DataFrame({name: pd.Series(np.ravel(at[name])) for name in at}).ffill()
        used = {name for fit in fits for name in fit._variables()}
        given = given[[name for name in given if str(name) in used] or list(given)]
        labels = [
            ", ".join(
                f"{n} = {v:g}" if isinstance(v, float) else f"{n} = {v}" for n, v in row.items()
            )
            for row in given.to_dict("records")
        ]
    else:
        labels = [place(fits[0].exog_names, point) for point in predictions[0].points]
    stubs = [text for label in labels for text in (label, "")]
    rows = [[stub, *cells] for stub, cells in zip(stubs, stacked.to_numpy().tolist(), strict=True)]
    rows += [
        ["Rows", *(str(fit.nobs) for fit in fits)],
        ["Clusters", *(str(fit.n_groups) for fit in fits)],
        ["Bandwidth", *(listed(fit.bw) for fit in fits)],
        ["Bias", *(fit.bias for fit in fits)],
        ["Interval", *(INTERVAL_NAMES[prediction.cov_type] for prediction in predictions)],
    ]
    note = "Standard errors in parentheses."
    if stars:
        note += " * p<0.1, ** p<0.05, *** p<0.01."
    return Summary("Estimates at chosen points", [Table(rows, ["", *map(str, results)])], [note])
