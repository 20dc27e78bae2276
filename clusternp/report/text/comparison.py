"""Several fits at the same points, side by side."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from clusternp._typing import Floats
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.coefficients import Coefficients
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.sensitivity import Refits, held_at
from clusternp.exceptions import InputError
from clusternp.inference.critical import two_sided_pvalue
from clusternp.inference.scores import ratio
from clusternp.report.numbers import DERIVATIVE_NAMES, INTERVAL_NAMES, formatters, lengths, multiple
from clusternp.report.text.alerts import refit_notes
from clusternp.report.text.bandwidth import endangers_coverage, held_note
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.family import scale_name
from clusternp.report.text.note import texts
from clusternp.report.text.treatment import curve_name, effect_name

_STARS = (0.1, 0.05, 0.01)

Cell = tuple[str, str]
Row = list[str]
Writer = Callable[[float], str]


def _in_format(float_format: str, value: float) -> str:
    try:
        return float_format % float(value)
    except (TypeError, ValueError):
        raise InputError(f"float_format={float_format!r}: give one like '%.3f'.") from None


def writers(float_format: str | None, estimates: Floats, se: Floats) -> list[Writer]:
    """Return each estimate's format: the user's, or else one that shows its standard error."""
    if float_format is not None:
        return [partial(_in_format, float_format)] * len(estimates)
    # Three decimals are the custom, and serve if they show two to four digits of every error.
    if ((se >= 0.01) & (se < 10) | ~(se > 0)).all():
        return [partial(_in_format, "%.3f")] * len(estimates)
    return formatters(estimates, se)


def cell(show: Writer, stars: bool, estimate: float, se: float, pvalue: float) -> Cell:
    """Write an estimate, and its standard error for the line below; nothing for a NaN."""
    mark = "*" * sum(pvalue < limit for limit in _STARS) if stars else ""
    value = "" if np.isnan(estimate) else show(estimate) + mark
    error = "" if np.isnan(se) else f"({show(se)})"
    return value, error


def _cells(
    float_format: str | None,
    stars: bool,
    estimate: Floats,
    se: Floats,
    df: Floats,
    ratios: bool = False,
) -> list[Cell]:
    # A ratio is tested against one on the log scale, where its standard error is se / estimate.
    distance = special.xlogy(estimate, estimate) if ratios else estimate
    pvalues = two_sided_pvalue(ratio(distance, se), df)
    rows = zip(writers(float_format, estimate, se), estimate, se, pvalues, strict=True)
    return [cell(show, stars, *numbers) for show, *numbers in rows]


def footnote(stars: bool) -> str:
    """Explain the parentheses and any stars."""
    note = "Standard errors in parentheses."
    return f"{note} * p<0.1, ** p<0.05, *** p<0.01." if stars else note


def two_lines(label: str, cells: Sequence[Cell]) -> list[Row]:
    """Set estimates on one line, and their standard errors on the next."""
    return [[label, *(each[0] for each in cells)], ["", *(each[1] for each in cells)]]


def _as_given(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")


def _point_labels(columns: Sequence[Estimates], given: pd.DataFrame | None) -> list[str]:
    """Name each point as the user gave it."""
    if given is None:
        at = columns[0].evaluation
        return [at.fitted.sample.place(point) for point in at.points.values]
    return [
        ", ".join(f"{name} = {_as_given(value)}" for name, value in row.items())
        for row in given.to_dict("records")
    ]


def _term(column: str) -> str:
    """Return the control that a column belongs to: ``C(region)`` for ``C(region)[T.north]``."""
    return re.sub(r"\[.*?\](?=:|$)", "", column)


def indicators(title: str, present: Sequence[Sequence[str]]) -> list[Row]:
    """Give a line of Yes and No to everything that any fit has."""
    names = dict.fromkeys(name for each in present for name in each)
    return [
        [title.format(name), *("Yes" if name in each else "No" for each in present)]
        for name in names
    ]


def _control_rows(found: Sequence[Coefficients], write: Callable[..., list[Cell]]) -> list[Row]:
    """Give each plain control its coefficient, and each set of dummies or splines one line."""
    # Controls have different units, so each is formatted by itself.
    cells = [
        {name: write(c.estimate[[k]], c.se[[k]], c.df[[k]])[0] for k, name in enumerate(c.names)}
        for c in found
    ]
    rows = []
    for name in dict.fromkeys(name for each in cells for name in each if _term(name) == name):
        rows += two_lines(name, [each.get(name, ("", "")) for each in cells])
    return rows + indicators("{}", [[_term(n) for n in each if _term(n) != n] for each in cells])


def _fact_rows(columns: Sequence[Estimates]) -> list[Row]:
    fits = [column.evaluation.fitted for column in columns]
    steps = [fitted.sample.first_step for fitted in fits]
    factors = [fitted.choice.adjust for fitted in fits]
    rows = indicators("{}", [["Controls"] if step and step.kept.any() else [] for step in steps])
    effects = [[effect.name for effect in step.effects] if step else [] for step in steps]
    if any(fitted.sample.treatment for fitted in fits):
        rows.insert(0, ["Curve", *map(_curve, fits)])
    if any(fitted.sample.family for fitted in fits):
        rows[:0] = [["Family", *map(_family, fits)], ["Scale", *map(_scale, fits)]]
    return [
        *rows,
        *indicators("{} fixed effects", effects),
        ["Rows", *(str(len(fitted.sample)) for fitted in fits)],
        ["Clusters", *map(_clusters, fits)],
        ["Bandwidth", *map(_bandwidth, fits)],
        *([["bw_adjust", *(f"{each:g}" for each in factors)]] if set(factors) != {1} else []),
        ["Bias", *(fitted.bias for fitted in fits)],
        ["Interval", *(INTERVAL_NAMES[column.cov_type] for column in columns)],
    ]


def _curve(fitted: Fitted) -> str:
    treatment, outcome = fitted.sample.treatment, fitted.sample.y_name
    if treatment is None:
        return outcome
    return curve_name(treatment, outcome) if treatment.baseline else effect_name(treatment)


def _family(fitted: Fitted) -> str:
    return "least squares" if fitted.sample.family is None else fitted.sample.family.name


def _scale(fitted: Fitted) -> str:
    return "mean" if fitted.sample.family is None else scale_name(fitted)


def _clusters(fitted: Fitted) -> str:
    return " and ".join(str(len(way.sizes)) for way in fitted.sample.clusterings)


def _bandwidth(fitted: Fitted) -> str:
    bw = lengths(fitted.sample.rulers, fitted.median_bw)
    return f"adaptive, {bw}" if fitted.adaptive else bw


def _title(first: Evaluation, reference: str = "") -> str:
    """Say what the cells hold. `reference` names the point of reference as the user gave it."""
    order = first.direction[0]
    what = f"{DERIVATIVE_NAMES[order - 1].capitalize()}s" if order else "Estimates"
    if first.reference is None:
        return f"{what} at chosen points"
    reference = reference or first.fitted.sample.place(first.reference)
    return f"{what} at chosen points, relative to {reference}"


def _derivative_rows(columns: Sequence[Estimates]) -> list[Row]:
    if not (order := columns[0].evaluation.direction[0]):
        return []
    names = [column.evaluation.differentiated_in for column in columns]
    return [[f"{DERIVATIVE_NAMES[order - 1].capitalize()} in", *names]]


def comparison_summary(
    headings: Sequence[str],
    columns: Sequence[Estimates],
    coefficients: Sequence[Coefficients],
    given: pd.DataFrame | None,
    reference: pd.DataFrame | None,
    float_format: str | None,
    stars: bool,
) -> Summary:
    """Tabulate each fit's estimates; `given` and `reference` hold points that came as tables."""
    write, first = partial(_cells, float_format, stars), columns[0].evaluation
    ratios = first.fitted.which == "ratio"
    cells = [write(column.predicted, column.se, column.df, ratios) for column in columns]
    rows = []
    for label, *each in zip(_point_labels(columns, given), *cells, strict=True):
        rows += two_lines(label, each)
    rows += _control_rows(coefficients, write) + _derivative_rows(columns)
    title = _title(first, "" if reference is None else _point_labels(columns, reference)[0])
    notes = [footnote(stars)]
    if any(
        c.names and e.evaluation.fitted.sample.family
        for c, e in zip(coefficients, columns, strict=True)
    ):
        notes.append("With a family, the controls' coefficients are on the link's scale.")
    if ratios and stars:
        notes.append("A ratio's stars test it against one.")
    return Summary(title, [Table(rows + _fact_rows(columns), ["", *headings])], notes)


def _sensitivity_table(refits: Refits, columns: Sequence[Estimates], form: str | None) -> Table:
    estimates = np.column_stack([each.predicted for each in columns]).ravel()
    errors, cells = np.column_stack([each.se for each in columns]).ravel(), []
    for usual, *pair in zip(formatters(estimates, errors), estimates, errors, strict=True):
        show = usual if form is None else partial(_in_format, form)
        cells.append(cell(show, False, pair[0], pair[1], np.nan))
    rows, count = [], len(columns)
    for k, label in enumerate(_point_labels(columns, None)):
        rows += two_lines(label, cells[k * count : (k + 1) * count])
    rows += _derivative_rows(columns) + _fact_rows(columns)
    return Table(rows, ["", *map(multiple, refits.factors)], refits.level)


def sensitivity_summary(
    found: Sequence[Refits], tables: Sequence[Sequence[Estimates]], float_format: str | None
) -> Summary:
    """Tabulate each level's refits, with a column for each."""
    parts = [_sensitivity_table(*each, float_format) for each in zip(found, tables, strict=True)]
    notes = [footnote(stars=False), *texts(refit_notes(found, tables))]
    notes += [
        f"{refits.name(multiple(factor))}: {held_note(held)}"
        for refits in found
        for factor, fit in zip(refits.factors, refits.fits, strict=True)
        if (held := held_at(fit, refits.own))
    ]
    if any(endangers_coverage(fit.choice) for refits in found for fit in refits.fits):
        notes.append("A much wider window is more biased, which its errors do not allow for.")
    return Summary(_title(tables[0][0].evaluation), parts, notes)
