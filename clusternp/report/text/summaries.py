"""A fit as a summary, and as data frames."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from clusternp._options import PAPER_COV_TYPES
from clusternp._typing import Ints
from clusternp.bandwidth.value_effects import shares_values
from clusternp.data.grids import nearest_values, points_among_data
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.data.rulers.ruler import significant
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import coefficients_of
from clusternp.estimators.density import Density
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.levels import Levels
from clusternp.estimators.queries import reported, separate_means
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.diagnostics import Candidate
from clusternp.report.numbers import INTERVAL_NAMES, box
from clusternp.report.text import tables
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.family import family_facts
from clusternp.report.text.first_step import coefficient_table, first_step_facts
from clusternp.report.text.slopes import slope_tables
from clusternp.report.text.treatment import treatment_facts

_MOST_ROWS_SHOWN = 25


def _rows_shown(fitted: Fitted) -> Ints:
    count, d = len(fitted.grid), fitted.sample.dimension
    if fitted.default_grid:
        size = count // d
        along = np.linspace(0, size - 1, min(size, 8 if d == 1 else 4)).round().astype(int)
        rows = (size * np.arange(d)[:, None] + along).ravel()
        # A regressor with few values may repeat a point.
        return rows[np.sort(np.unique(fitted.grid.values[rows], axis=0, return_index=True)[1])]
    return np.linspace(0, count - 1, count if count <= _MOST_ROWS_SHOWN else 8).round().astype(int)


def _shows_own_values(fitted: Fitted) -> bool:
    """Whether a summary's rows move from the grid to the nearest values of a tied regressor."""
    sample = fitted.sample.on_curve
    is_curve = sample.y is not None and sample.dimension == 1
    return bool(fitted.default_grid and is_curve and sample.spacing[0])


def points_shown(fitted: Fitted) -> Points:
    """Return the points that a summary shows."""
    rows, labels, sample = _rows_shown(fitted), fitted.grid.index, fitted.sample.on_curve
    if _shows_own_values(fitted):
        return Points(np.unique(nearest_values(sample, 0, fitted.grid.values[rows, 0]))[:, None])
    return Points(fitted.grid.values[rows], None if labels is None else labels[rows])


def _intervals(fitted: Fitted) -> tuple[str, ...]:
    """Return the paper's three intervals for the paper's fit, and any other fit's own alone."""
    usual = fitted.shown_cov_types
    return usual if fitted.cov_type in usual else (fitted.cov_type,)


def _tie_facts(curve: Curve) -> tables.Facts:
    """Say what the curve is at values that several clusters share."""
    sample = curve.sample.on_curve
    if curve.ties == "means" and not (sample.spacing[0] or shares_values(sample)):
        return []
    count = len(sample.distinct[0][0])
    usual = "means" if sample.quantile is None else "quantiles"
    return [("Ties", f"{'trend' if curve.ties == 'trend' else usual} of {count} values")]


def _facts(fitted: Fitted) -> tables.Facts:
    facts = [*tables.sample_facts(fitted.sample), *treatment_facts(fitted.sample)]
    facts += family_facts(fitted.sample)
    if fitted.anchor is not None:
        facts.append(("Relative to", fitted.sample.place(fitted.anchor.values[0], 6)))
    facts += [*first_step_facts(fitted.sample.first_step), ("Estimator", fitted.name)]
    if isinstance(fitted, Curve) and fitted.sample.dimension == 1:
        facts += _tie_facts(fitted)
    if isinstance(fitted, Density) and fitted.bounds_used is not None:
        facts.append(("Bounds", box(fitted.sample.rulers, fitted.bounds_used)))
    if fitted.adaptive:
        spanning = points_among_data(fitted.sample.on_curve, fitted.choice.window, 200)
        facts += tables.window_facts(fitted, fitted.bw_at(spanning))
    else:
        facts += tables.bandwidth_facts(fitted)
    ways = ("", ", two-way", ", three-way")[len(fitted.sample.clusterings) - 1]
    ways = "" if fitted.cov_type in PAPER_COV_TYPES else ways
    facts.append(("Std err", INTERVAL_NAMES[fitted.cov_type] + ways))
    if isinstance(fitted, Curve) and len(_intervals(fitted)) > 1:
        facts.append(
            ("λ̂", f"{significant(fitted.conditions.lambda_)} (cov_term {fitted.cov_term})")
        )
    return facts


def _tables(fitted: Fitted, alpha: float, heading: str = "") -> list[Table]:
    shown, at = _rows_shown(fitted), fitted.at_grid
    if _shows_own_values(fitted):
        at = fitted.evaluate(points_shown(fitted))
        shown = np.arange(len(at.points))
    estimates = {cov_type: reported(at, cov_type) for cov_type in _intervals(fitted)}
    own = estimates[fitted.cov_type]
    values = tables.estimates_table(
        fitted.sample,
        at.points.values[shown],
        own.predicted[shown],
        own.se[shown],
        {cov_type: each.interval(alpha)[shown] for cov_type, each in estimates.items()},
        at.boundary[shown] & (not fitted.adaptive),
        own.df[shown],
        alpha,
        tables.quantity(fitted, "estimate"),
    )
    facts = _facts(fitted) + tables.df_facts(fitted.sample, own.df[shown])
    found = [Table(facts, title=heading), values]
    if fitted.sample.separate:
        means = separate_means(fitted)
        found.append(tables.separate_table(fitted.sample.x_names[0], means, alpha))
    if isinstance(fitted, Curve):
        found += slope_tables(fitted, alpha)
    if others := [each for each in fitted.shown_cov_types if each not in estimates]:
        in_rows = at.at(Points(at.points.values[shown]))
        found.append(tables.papers_table([Estimates.of(in_rows, each) for each in others], alpha))
    return found


def _coefficient_tables(fitted: Fitted | Levels, alpha: float) -> list[Table]:
    steps = fitted.first_steps if isinstance(fitted, Levels) else {"": fitted.first_step}
    with fitted.working():
        each = {name: coefficients_of(step) for name, step in steps.items()}
    return [coefficient_table(c, alpha, fitted.sample, name) for name, c in each.items() if c.names]


def fit_summary(fitted: Fitted, alpha: float, notes: Sequence[str]) -> Summary:
    """Summarise the sample, the bandwidth and the estimates at a few points."""
    return Summary(fitted.title, _tables(fitted, alpha) + _coefficient_tables(fitted, alpha), notes)


def _with_one_header(each: list[list[Table]]) -> list[list[Table]]:
    """Give the facts that all the fits of one sample share once, ahead of them."""
    shared = [fact for fact in each[0][0].rows if all(fact in own[0].rows for own in each)]
    found = [[Table(shared)]]
    for header, *others in each:
        own = [fact for fact in header.rows if fact not in shared]
        found.append([Table(own), *others] if own else others)
    return found


def levels_summary(levels: Levels, alpha: float, notes: Sequence[str]) -> Summary:
    """Summarise each level in turn."""
    named = zip(levels.names, levels.fits, strict=True)
    each = [_tables(fitted, alpha, name) for name, fitted in named]
    if not levels.sample.levels:
        each = _with_one_header(each)
    parts = [table for own in each for table in own] + _coefficient_tables(levels, alpha)
    return Summary(f"{levels.fits[0].title}, by {levels.by_name}", parts, notes)


def grid_frame(fitted: Fitted, own: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Put the grid before the fit's `own` columns, and its usual intervals after them."""
    columns = {str(name): own[name].to_numpy() for name in own.columns[fitted.sample.dimension :]}
    for cov_type in fitted.shown_cov_types:
        estimates = Estimates.of(fitted.at_grid, cov_type)
        low, high = estimates.interval(alpha).T
        columns[f"{cov_type}_se"] = estimates.se
        columns |= {f"{cov_type}_ci_lower": low, f"{cov_type}_ci_upper": high}
    return fitted.grid.frame(fitted.sample, columns)


def selectors_frame(sample: ModelSample, found: Mapping[str, Candidate]) -> pd.DataFrame:
    """Set the selectors side by side, with a column per regressor if there are several."""
    suffixes = [f"[{name}]" for name in sample.x_names] if sample.dimension > 1 else [""]
    columns = [kind + suffix for kind in ("selected", "undersmoothed") for suffix in suffixes]
    rows = {key: [*c.selected, *c.undersmoothed, c.criterion] for key, c in found.items()}
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=[*columns, "cr_cv_criterion"])
    subsample = max(each.subsample for each in found.values())
    remarks = ["dates in days"] if any(sample.calendars) else []
    remarks += [f"criterion at {subsample:,} rows"] if subsample else []
    frame = frame.rename_axis("selector")
    frame.attrs["note"] = ", ".join(remarks) or None
    return frame
