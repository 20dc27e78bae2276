"""Several fits at the same points, side by side."""

from collections.abc import Sequence
from types import SimpleNamespace

import pandas as pd
from statsmodels.iolib.summary2 import summary_col

from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import estimates_of
from clusternp.estimators.estimates import Estimates
from clusternp.first_step.step import FirstStep
from clusternp.inference.critical import two_sided_pvalue
from clusternp.inference.scores import ratio
from clusternp.report.document import Summary, Table
from clusternp.report.notes import place
from clusternp.report.numbers import INTERVAL_NAMES, listed


def _as_parameters(estimates: Estimates) -> SimpleNamespace:
    """Dress estimates as the results that statsmodels' ``summary_col`` reads."""
    names = [f"point {j}" for j in range(len(estimates.predicted))]
    statistic = ratio(estimates.predicted, estimates.se)
    return SimpleNamespace(
        params=pd.Series(estimates.predicted, index=names),
        bse=estimates.se,
        tvalues=statistic,
        pvalues=two_sided_pvalue(statistic, estimates.df),
        conf_int=estimates.interval,
        model=SimpleNamespace(
            endog_names="y", exog_names=names, data=SimpleNamespace(param_names=names)
        ),
    )


def _point_labels(columns: Sequence[Estimates], given: pd.DataFrame | None) -> list[str]:
    """Name each point as the user gave it."""
    if given is None:
        at = columns[0].evaluation
        return [place(at.fitted.sample.x_names, point) for point in at.points.values]
    return [
        ", ".join(f"{n} = {v:g}" if isinstance(v, float) else f"{n} = {v}" for n, v in row.items())
        for row in given.to_dict("records")
    ]


def _clusters(fitted: Fitted) -> str:
    return " and ".join(str(len(way.sizes)) for way in fitted.sample.clusterings)


def _effects(step: FirstStep | None) -> str:
    return ", ".join(effect.name for effect in step.effects) if step and step.effects else "none"


def _bandwidth(fitted: Fitted) -> str:
    return f"adaptive, {listed(fitted.bw)}" if fitted.adaptive else listed(fitted.bw)


def comparison_summary(
    headings: Sequence[str],
    columns: Sequence[Estimates],
    given: pd.DataFrame | None,
    float_format: str,
    stars: bool,
) -> Summary:
    """Tabulate each fit's estimates; `given` holds the points if they came as a table."""
    stacked = summary_col(
        [_as_parameters(column) for column in columns],
        float_format=float_format,
        stars=stars,
        include_r2=False,
    ).tables[0]
    stubs = [text for label in _point_labels(columns, given) for text in (label, "")]
    rows = [[stub, *cells] for stub, cells in zip(stubs, stacked.to_numpy().tolist(), strict=True)]
    fits = [column.evaluation.fitted for column in columns]
    rows += [
        ["Rows", *(str(len(fitted.sample)) for fitted in fits)],
        ["Clusters", *map(_clusters, fits)],
        ["Bandwidth", *map(_bandwidth, fits)],
        ["Bias", *(fitted.bias for fitted in fits)],
        ["Interval", *(INTERVAL_NAMES[column.cov_type] for column in columns)],
    ]
    steps = [fitted.sample.first_step for fitted in fits]
    if any(steps):
        rows += [
            ["Controls", *(str(len(estimates_of(step)[0])) for step in steps)],
            ["Fixed effects", *map(_effects, steps)],
        ]
    note = "Standard errors in parentheses."
    if stars:
        note += " * p<0.1, ** p<0.05, *** p<0.01."
    return Summary("Estimates at chosen points", [Table(rows, ["", *headings])], [note])
