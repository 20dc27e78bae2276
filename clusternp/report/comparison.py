"""Several fits at the same points, side by side."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_col

from clusternp.estimators.base import Fitted
from clusternp.estimators.estimates import Estimates
from clusternp.inference.critical import two_sided_pvalue
from clusternp.inference.scores import ratio
from clusternp.report.alerts import warn_of_lost_points
from clusternp.report.document import Summary, Table
from clusternp.report.notes import place
from clusternp.report.numbers import INTERVAL_NAMES, listed


def _as_parameters(estimates: Estimates) -> SimpleNamespace:
    """Dress estimates as the results that statsmodels' ``summary_col`` reads."""
    names = [f"point {j}" for j in range(len(estimates.predicted))]
    warn_of_lost_points(estimates)
    each = estimates.combine(np.eye(len(names)))
    statistic = ratio(each.estimate, each.se)
    return SimpleNamespace(
        params=pd.Series(estimates.predicted, index=names),
        bse=estimates.se,
        tvalues=statistic,
        pvalues=two_sided_pvalue(statistic, each.df),
        conf_int=estimates.interval,
        model=SimpleNamespace(
            endog_names="y", exog_names=names, data=SimpleNamespace(param_names=names)
        ),
    )


def _point_labels(columns: Sequence[Estimates], at: Any) -> list[str]:
    """Name each point as the user gave it."""
    samples = [column.evaluation.fitted.sample for column in columns]
    if not isinstance(at, pd.DataFrame | Mapping):
        return [place(samples[0].x_names, point) for point in columns[0].evaluation.points.values]
    used = {name for sample in samples for name in sample.x_names}
    used |= {name for sample in samples if sample.formula for name in sample.formula.variables}
    given = pd.DataFrame({name: pd.Series(np.ravel(at[name])) for name in at}).ffill()
    given = given[[name for name in given if str(name) in used] or list(given)]
    return [
        ", ".join(f"{n} = {v:g}" if isinstance(v, float) else f"{n} = {v}" for n, v in row.items())
        for row in given.to_dict("records")
    ]


def _bandwidth(fitted: Fitted) -> str:
    return f"adaptive, {listed(fitted.bw)}" if fitted.adaptive else listed(fitted.bw)


def comparison_summary(
    headings: Sequence[str], columns: Sequence[Estimates], at: Any, float_format: str, stars: bool
) -> Summary:
    """Tabulate each fit's estimates at the points `at`, with standard errors beneath."""
    stacked = summary_col(
        [_as_parameters(column) for column in columns],
        float_format=float_format,
        stars=stars,
        include_r2=False,
    ).tables[0]
    stubs = [text for label in _point_labels(columns, at) for text in (label, "")]
    rows = [[stub, *cells] for stub, cells in zip(stubs, stacked.to_numpy().tolist(), strict=True)]
    fits = [column.evaluation.fitted for column in columns]
    rows += [
        ["Rows", *(str(len(fitted.sample)) for fitted in fits)],
        ["Clusters", *(str(len(fitted.sample.sizes)) for fitted in fits)],
        ["Bandwidth", *map(_bandwidth, fits)],
        ["Bias", *(fitted.bias for fitted in fits)],
        ["Interval", *(INTERVAL_NAMES[column.cov_type] for column in columns)],
    ]
    note = "Standard errors in parentheses."
    if stars:
        note += " * p<0.1, ** p<0.05, *** p<0.01."
    return Summary("Estimates at chosen points", [Table(rows, ["", *headings])], [note])
